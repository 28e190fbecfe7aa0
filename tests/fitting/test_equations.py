"""Differential equations fitted to data at uneven times, from the search to forecasts and files."""

import numpy as np
import pytest
from diffusions import uneven_times
from equations import EQUATIONS, FORCED, ROBERTSON_FIT
from paths import DATA

import mlattractor as mla

DECAY = mla.Model({"flow": "-k*x"}, initial="x0")
needs_data = pytest.mark.skipif(not DATA.exists(), reason="needs the public series")


def fit(model, data, **options):
    return mla.fit(model, data, jobs=1, **options)


@needs_data
@pytest.mark.parametrize("name", EQUATIONS)
def test_the_known_maximum_is_reached(name):
    known = EQUATIONS[name]
    found = known.fit(intervals=False)
    assert found.log_likelihood == pytest.approx(known.log_likelihood, abs=0.02)
    assert {name: found.estimates[name] for name in known.estimates} == pytest.approx(known.estimates, rel=0.01)


@needs_data
def test_the_report_says_when_two_sets_of_parameters_fit_equally_well():
    assert any("ka" in text and "ke" in text for text in EQUATIONS["theophylline, one subject"].fit().warnings)


def test_a_forced_oscillator_at_uneven_times():
    found = fit(FORCED.model, FORCED.simulate(seed=1), search=FORCED.search)
    for name, (low, high) in found.intervals.items():
        assert abs(found.estimates[name] - FORCED.truth[name]) < high - low < FORCED.truth[name]
    assert not found.warnings


@pytest.mark.parametrize(("frequency", "forced"), [(0.4, False), (7.0, False), (5.0, True)])
def test_a_frequency_is_found_in_a_wide_range(frequency, forced):
    rates = {"x": "y", "y": "-x - 0.5*y + 9*cos(w*t)" if forced else "-w^2*x"}
    model = mla.Model({"flow": rates, "observe": ["x"]}, initial=["x0", 0], covariates=["t"] * forced)
    plan = {"times": uneven_times(120, 0.6 / frequency, seed=2), "covariates": {"t": "time"} if forced else {}}
    data = mla.simulate(model, {"w": frequency, "x0": 1.0, "noise_sd": 0.2}, seed=3, **plan)
    found = fit(model, data, search={"w": (0.05, 20), "x0": (-5, 5)}, intervals=False)
    assert found.estimates["w"] == pytest.approx(frequency, rel=0.01)


@pytest.mark.slow
def test_a_stiff_system_is_fitted():
    found = fit(ROBERTSON_FIT.model, ROBERTSON_FIT.simulate(seed=1), search=ROBERTSON_FIT.search, intervals=False)
    assert found.estimates == pytest.approx(ROBERTSON_FIT.truth, rel=0.3)


def test_each_series_has_its_own_times_and_its_own_first_state():
    times = {"a": np.array([0, 0.4, 1.1, 3.0, 3.2]), "b": np.array([0.7, 0.8, 2.0, 5.5])}
    first, noise = {"a": 10.0, "b": 40.0}, 0.01 * np.random.default_rng(4).standard_normal(9)
    table = {
        "flask": ["a"] * 5 + ["b"] * 4,
        "time": np.r_[times["a"], times["b"]],
        "x": np.concatenate([first[label] * np.exp(-0.5 * own) for label, own in times.items()]) + noise,
    }
    model, search = mla.Model({"flow": "-k*x"}, initial="x0", t0=0), {"k": (0.01, 5), "x0": (1, 100)}
    found = fit(model, table, by="flask", per_series=["x0"], search=search, intervals=False)
    assert [found.estimates[name] for name in ("k", "x0.a", "x0.b")] == pytest.approx([0.5, 10, 40], rel=0.01)


def test_t0_may_be_a_date():
    days, values = np.array([2, 3, 7, 8, 20]), {"k": 0.1, "noise_sd": 1.0}
    table = {"date": np.datetime64("2020-03-01") + days, "x": 100 * np.exp(-0.1 * days)}
    model = mla.Model({"flow": "-k*x"}, initial=100, t0="2020-03-01")
    assert mla.cost("full", model, values, table) == pytest.approx(2.5 * np.log(2 * np.pi), abs=1e-6)


def test_a_fit_forecasts_at_the_times_wanted_and_draws_its_curve_from_memory_and_from_a_file(tmp_path):
    data = mla.simulate(DECAY, {"k": 0.3, "x0": 50, "noise_sd": 0.2}, times=uneven_times(12, 0.5, seed=5), seed=6)
    found = fit(DECAY, data, search={"k": (0.01, 5), "x0": (1, 200)})
    found.save(tmp_path / "fit.npz")
    wanted = data.times[-1] + np.array([0.1, 0.5, 4.0])
    expected = found.estimates["x0"] * np.exp(-found.estimates["k"] * (wanted - data.times[0]))
    for one in (found, mla.load(tmp_path / "fit.npz")):
        ahead = one.forecast(times=wanted)
        assert ahead.times == pytest.approx(wanted) and ahead["mean"] == pytest.approx(expected, abs=0.1)
        assert max(len(line.get_xdata()) for line in one.plot().axes[0].lines) > 5 * len(data)
    with pytest.raises(mla.InputError, match="after"):
        found.forecast(times=[data.times[-1] - 1])


def test_a_solution_that_blows_up_everywhere_is_explained():
    model = mla.Model({"flow": "r*x^2"}, initial=1)
    with pytest.raises(mla.InputError, match="blows up"):
        fit(model, {"time": [0, 1, 2.5, 3, 7, 8], "x": [1, 2, 3, 4, 5, 6]}, search={"r": (1, 2)})


def test_the_command_line_takes_a_first_state_t0_and_times(cli, tmp_path):
    (tmp_path / "decay.yaml").write_text("flow: -k*x")
    model = ["--map", "decay.yaml", "--initial", "x0", "--t0", "-1"]
    fixed = ["--fix", "k=0.5", "--fix", "x0=20", "--fix", "noise_sd=0.01"]
    assert cli("simulate", *model, *fixed, "--times", "0,0.3,1,1.2,2.5,4", "--out", "x.csv")[0] == 0
    code, out, _ = cli("fit", "x.csv", *model, "--search", "k=0.01:5", "--search", "x0=1:100", "--out", "fit.npz")
    assert code == 0 and mla.load("fit.npz").meta["report"]["estimates"]["x0"] == pytest.approx(20, rel=0.01), out
    code, out, _ = cli("forecast", "fit.npz", "--times", "4.5,9")
    assert code == 0 and "4.5" in out
