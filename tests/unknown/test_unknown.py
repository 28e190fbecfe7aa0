"""Fits with an unknown map, as a user meets them."""

import json
import pickle

import numpy as np
import pytest
from paths import FIXTURES
from scipy.stats import truncnorm

import mlattractor as mla
from mlattractor.unknown.chaos import CHAOTIC, highest_probability
from mlattractor.unknown.drivers import Drivers
from mlattractor.unknown.embedding import nonlinear_evidence
from mlattractor.unknown.prediction import StoredMaps, future_observations

UNKNOWN = mla.Model("unknown")

FIXTURE = FIXTURES / "v2_learnt.npz"


def henon(n=100):
    return mla.simulate(mla.Model("henon"), {"a": 1.4, "b": 0.3, "noise_sd": 0.07}, n, seed=1)


@pytest.fixture(scope="module")
def learnt():
    return mla.fit(UNKNOWN, henon())


def test_a_chaotic_map_is_found_with_its_exponent_and_its_noise(learnt):
    assert learnt.chaotic is True and learnt.chaos_probability > 0.95 and not learnt.warnings
    assert learnt.lyapunov_interval[0] < 0.419 < learnt.lyapunov_interval[1]
    assert learnt.lyapunov_deterministic == pytest.approx(0.419, abs=0.12)
    assert learnt.lags[:2] == [1, 2] and learnt.transform == "raw"
    assert learnt.estimates["noise_sd"] == pytest.approx(0.07, rel=0.25)
    clean = mla.simulate(mla.Model("henon"), {"a": 1.4, "b": 0.3, "noise_sd": 0.0}, 100, seed=1)
    assert np.std(learnt.smoothed_signal[:, 0, 0] - clean) < 0.75 * np.std(henon() - clean)


def test_a_stable_population_is_not_chaotic_and_its_forecast_is_the_true_one():
    model = mla.Model("gompertz", "lognormal", "lognormal")
    data = mla.simulate(model, {"a": 0.5, "noise_sd": 0.1, "process_sd": 0.6}, 300, seed=1)
    fit = mla.fit(UNKNOWN, data)
    assert fit.chaotic is False and fit.transform == "log"
    ahead = fit.forecast(20)
    assert np.log(ahead["q50"][0]) == pytest.approx(0.5 * np.log(data[-1]), abs=0.2)
    assert np.log(ahead["q95"][-1] / ahead["q5"][-1]) == pytest.approx(2 * 1.645 * 0.7, rel=0.2)


def test_counts_with_zeros_and_gaps():
    counts = mla.simulate(mla.Model("ricker", "poisson"), {"a": 3.5, "scale": 30}, 150, seed=1).astype(float)
    counts[[0, 20, 21, 50, *range(90, 104), 148, 149]] = np.nan
    assert (counts == 0).sum() > 5
    fit = mla.fit(UNKNOWN, counts)
    assert fit.chaotic is True and fit.missing == 20
    assert np.isfinite(fit.smoothed_signal[20]).all() and np.isnan(fit.smoothed_signal[95]).all()
    ahead = fit.forecast(10)
    assert (ahead["q2.5"] >= 0).all() and 10 < ahead["mean"][-1] < 60


def test_the_unit_does_not_matter(learnt):
    other = mla.fit(UNKNOWN, henon() * 2.0**-40)
    assert other.lyapunov == pytest.approx(learnt.lyapunov, abs=0.04)
    assert other.estimates["noise_sd"] * 2.0**40 == pytest.approx(learnt.estimates["noise_sd"], rel=0.1)


def test_a_slip_is_set_aside_and_named():
    data = henon()
    data[40] = 4.0
    fit = mla.fit(UNKNOWN, data)
    assert fit.chaotic is True and "value 41" in fit.warnings[0]


def test_growth_is_not_chaos():
    fit = mla.fit(UNKNOWN, 1.08 ** np.arange(50) + np.random.default_rng(1).normal(0, 0.3, 50) - 5)
    assert fit.chaotic is not True and "mostly rises" in fit.warnings[0]


def test_it_behaves_like_any_fit(learnt, tmp_path):
    assert isinstance(learnt, mla.Fit) and "chaotic: small" in str(learnt) and "verdict" in learnt._repr_html_()
    assert mla.fit(UNKNOWN, henon()).as_dict() == learnt.as_dict() != mla.fit(UNKNOWN, henon(), seed=1).as_dict()
    named = mla.fit(mla.Model("henon"), henon(), cost="ls", intervals=False)
    assert set(named.as_dict()) < set(learnt.as_dict())
    assert [name for name in dir(named) if not name.startswith("_") and not hasattr(learnt, name)] == []
    learnt.save(tmp_path / "f.npz")
    for copy in (pickle.loads(pickle.dumps(learnt)), mla.load(tmp_path / "f.npz")):
        assert str(copy) == str(learnt) and copy.forecast(3).rows() == learnt.forecast(3).rows()


def test_from_a_file_to_a_forecast_on_the_command_line(cli, tmp_path):
    rows = "".join(f"{1900 + t}-06-01,{value}\n" for t, value in enumerate(henon(60)))
    (tmp_path / "d.csv").write_text(f"date,x\n{rows}")
    code, out, _ = cli("fit", "d.csv", "--map", "unknown", "--json", "--out", "f.npz")
    report = json.loads(out)
    assert code == 0 and report["chaotic"] is True and report["dimension"] == len(report["lags"])
    assert json.loads(cli("summary", "f.npz", "--json")[1]) == report
    assert "1961-06-01" in cli("forecast", "f.npz", "--steps", 2)[1]


@pytest.mark.parametrize(
    "option",
    [
        "--cost ls",
        "--noise poisson",
        "--process-noise normal",
        "--initial free",
        "--detection-limit 1",
        "--fix noise_sd=1",
        "--search scale",
        "--no-intervals",
        "--by site",
        "--per-series noise_sd",
        "--dt 0.1",
        "--orbit-length 5000",
    ],
)
def test_options_with_no_meaning_are_refused(cli, tmp_path, option):
    np.savetxt(tmp_path / "d.txt", np.c_[np.arange(100) // 50, henon()], header="site x", comments="")
    code, _, err = cli("fit", "d.txt", "--column", "x", "--map", "unknown", *option.split())
    assert code == 2 and f"{option.split()[0]} has no meaning for an unknown map" in err


def test_only_fit_takes_an_unknown_map(cli, config_file):
    for command in (["simulate", "--map", "unknown", "--fix", "a=1"], ["run", config_file(map="unknown")]):
        code, _, err = cli(*command)
        assert code == 2 and "only `fit` can take it" in err
    with pytest.raises(mla.InputError, match="only `fit`"):
        mla.cost("ls", UNKNOWN, {}, henon())
    for extra in ({"observe": "x"}, {"dt": 1}, {"start": 0.1}):
        with pytest.raises(mla.InputError, match="no meaning"):
            mla.Model("unknown", **extra)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (np.arange(10.0), "too few"),
        (np.ones(40), "every value is 1"),
        (np.where(np.arange(60) % 2, np.nan, np.sin(np.arange(60))), "directly follow"),
        (1e200 * np.sin(np.arange(60)), "Change their unit"),
        (np.sin(np.arange(60_000)), "past the limit"),
    ],
)
def test_series_that_can_teach_nothing_are_refused(data, message):
    with pytest.raises(mla.InputError, match=message):
        mla.fit(UNKNOWN, data)


def test_a_kept_file_forecasts_and_a_damaged_one_is_refused(tmp_path):
    assert np.isfinite(mla.load(FIXTURE).forecast(2)["mean"]).all()
    arrays = dict(np.load(FIXTURE))
    np.savez(tmp_path / "f.npz", **arrays | {"lags": arrays["lags"] + 1000})
    with pytest.raises(mla.InputError, match="damaged"):
        mla.load(tmp_path / "f.npz").forecast(2)


@pytest.mark.parametrize("sign", [1, -1])
def test_skewed_noise_with_no_natural_zero_is_not_chaos(sign):
    model = mla.Model("gompertz", "lognormal", "lognormal")
    data = sign * (mla.simulate(model, {"a": 0.3, "noise_sd": 0.1, "process_sd": 1.0}, 150, seed=1) - 3)
    fit = mla.fit(UNKNOWN, data)
    assert fit.chaotic is False and fit.transform == "shifted log" and fit.origin == pytest.approx(-3 * sign, abs=0.2)
    assert np.corrcoef(fit.smoothed_signal[:, 0, 0], data)[0, 1] > 0.9
    assert fit.estimates["process_sd"] == pytest.approx(1, rel=0.3)


def test_lumpy_noise_cannot_pass_for_chaos():
    rng = np.random.default_rng(1)
    lumpy = (rng.random(100) < 0.5) + 0.1 * rng.standard_normal(100)
    assert highest_probability(nonlinear_evidence(lumpy, np.empty((0, 100)), 1), trending=False) <= CHAOTIC
    assert highest_probability(nonlinear_evidence(henon(), np.empty((0, 100)), 1), trending=False) > 0.99


def test_a_yearly_season_of_samples_can_be_forecast_across_its_gaps():
    months = np.arange(240)
    data = np.tile(np.random.default_rng(1).standard_normal(12), 20) + 0.1 * np.sin(months**2)
    fit = mla.fit(UNKNOWN, np.where(months % 12 < 6, data, np.nan))
    assert fit.chaotic is not True and np.isfinite(fit.forecast(3)["q50"]).all()


@pytest.mark.parametrize("cell", [(0.8, 0.8), (0.2, 1.4), (-np.inf, -0.5)])
def test_newer_observations_are_absorbed_as_in_closed_form(cell):
    """For x' = 0.7 x from 1, with both s.d. 0.5, an observation is N(0.7, 0.5), and tells half of the state."""
    count, sd = 300, 0.5**0.5
    each = np.ones((count, 1))
    arrays = {"lags": [1], "centres": [[0]], "relevances": each, "bump_weights": 0 * each, "lag_weights": 0.7 * each}
    arrays |= {"constants": np.zeros(count), "process_sds": each[:, 0] / 2, "noise_sds": each[:, 0] / 2}
    maps, rng = StoredMaps.restored(arrays | {"last_states": each}, Drivers()), np.random.default_rng(0)
    _, paths = future_observations(maps, rng, driven=np.empty((0, 3)), cells=np.array([cell]), steps=1)
    seen, variance = cell[0], 0.0
    if cell[0] < cell[1]:
        seen, variance = truncnorm.stats(*(np.array(cell) - 0.7) / sd, loc=0.7, scale=sd)
    assert paths.mean() == pytest.approx(0.7 * (0.7 + seen) / 2, abs=0.03)
    assert paths.var() == pytest.approx(0.5 + 0.49 * (0.125 + variance / 4), rel=0.06)


def test_a_forecast_goes_on_from_newer_values():
    series, clean = henon(110), mla.simulate(mla.Model("henon"), {"a": 1.4, "b": 0.3, "noise_sd": 0.0}, 110, seed=1)
    series[104] = np.nan
    fit = mla.fit(UNKNOWN, series[:100])
    errors = [fit.forecast(1, after=series[:t])["q50"][0] - clean[t] for t in range(100, 110)]
    assert np.sqrt(np.mean(np.square(errors))) < 0.25 * clean.std()
    with pytest.raises(mla.InputError, match="newer values at its end"):
        fit.forecast(1, after=series[1:])


def test_a_newer_value_that_the_scale_cannot_hold_counts_as_an_extreme():
    model = mla.Model("gompertz", "lognormal", "lognormal")
    data = mla.simulate(model, {"a": 0.3, "noise_sd": 0.05, "process_sd": 0.8}, 80, seed=1)
    fit = mla.fit(UNKNOWN, data)
    zero, least = (fit.forecast(1, after=np.r_[data, value])["q50"][0] for value in (0.0, data.min()))
    assert "log" in fit.transform and zero == least < np.median(data)


@pytest.mark.parametrize("counts", [{23: 1, 61: 2}, dict.fromkeys(range(3, 80, 7), 1) | {40: 3}])
def test_a_nearly_empty_series_gets_no_verdict(counts):
    fit = mla.fit(UNKNOWN, [counts.get(t, 0) for t in range(80)])
    assert fit.chaotic is None and fit.chaos_probability == 0.5 and "too little in it" in fit.warnings[0]


def test_chaos_is_not_ruled_out_in_a_population_that_is_seldom_caught():
    fit = mla.fit(UNKNOWN, mla.simulate(mla.Model("ricker", "poisson"), {"a": 3.5, "scale": 0.4}, 100, seed=2))
    assert fit.chaotic is None and "78% of the values are 0" in fit.warnings[0]
