"""Risks, scenarios and clean forecasts, against closed forms. A risk from 2,000 members has an s.d. of up to 0.011."""

import csv

import numpy as np
import pytest
from scipy import stats

import mlattractor as mla

PAST = np.array([38.0, 45, 31, 36, 52, 40])
WALK = mla.Model("x*exp(mu)", "none", "lognormal", "free")


def held(model, data, fixed, **options):
    return mla.fit(model, data, fixed=fixed, jobs=1, **options)


def first_passage(distance, drift, sd, t):
    """The probability that Brownian motion, which drifts towards a level, has reached it."""
    spread = sd * np.sqrt(t)
    reflected = np.exp(2 * drift * distance / sd**2) * stats.norm.cdf((-distance - drift * t) / spread)
    return stats.norm.cdf((drift * t - distance) / spread) + reflected


def test_a_symmetric_walk_has_sparre_andersen_s_risk():
    fit, steps = held(WALK, PAST, {"mu": 0, "process_sd": 0.2}), np.arange(1, 11)
    ahead, exact = fit.forecast(10, below=40, above=40), 1 - stats.binom.pmf(steps, 2 * steps, 0.5)
    assert ahead["p_below"] == pytest.approx(exact, abs=0.035) and ahead["p_above"] == pytest.approx(exact, abs=0.035)
    assert fit.forecast(times=[15], below=40)["p_below"][0] == ahead["p_below"][-1]


@pytest.mark.parametrize("times", [[6.0, 7, 10, 25], [25.0]])
@pytest.mark.parametrize("kind", ["normal", "lognormal"])
def test_a_diffusion_may_reach_its_level_between_rows(kind, times):
    rate, sd, distances = ("mu + 0*x", 6, (10, 20)) if kind == "normal" else ("mu*x/30", 0.2, np.log([4 / 3, 1.5]))
    model = mla.Model({"flow": rate}, "none", kind, "free", diffusion=True)
    ahead = held(model, PAST, {"mu": -0.6, "process_sd": sd}).forecast(times=times, below=30, above=60)
    drift, t = 0.1 * sd, np.array(times) - 5
    assert ahead["p_below"] == pytest.approx(first_passage(distances[0], drift, sd, t), abs=0.035)
    assert ahead["p_above"] == pytest.approx(first_passage(distances[1], -drift, sd, t), abs=0.035)


def test_a_flow_s_peak_between_the_times_asked_for_counts():
    model = mla.Model({"flow": "cos(t)"}, initial=0, covariates=["t"])
    fit = held(model, {"t": np.arange(6), "y": np.sin(np.arange(6))}, {"noise_sd": 0.1})
    assert fit.forecast(times=[7, 9], above=0.99)["p_above"].tolist() == [0, 1]
    assert fit.forecast(times=[7, 9], above=1.01)["p_above"].tolist() == [0, 0]


def test_a_risk_allows_for_the_uncertainty_of_the_parameters():
    """With sd known, the drift is normal about the mean step. A future is then a walk with a drift drawn from that."""
    fit = held(WALK, PAST, {"process_sd": 0.2}, search={"mu": (-1, 1)})
    rng, mean = np.random.default_rng(0), np.log(PAST[-1] / PAST[0]) / 5
    steps = rng.normal(mean, 0.2 / np.sqrt(5), (50_000, 1)) + 0.2 * rng.standard_normal((50_000, 30))
    exact = np.mean(steps.cumsum(axis=1).min(axis=1) <= np.log(5 / 40))
    assert exact > 0.2 and fit.forecast(30, below=5)["p_below"][-1] == pytest.approx(exact, abs=0.07)
    assert fit.forecast(30, below=5, fixed={"mu": mean})["p_below"][-1] < 0.05


@pytest.fixture(scope="module")
def noisy():
    model = mla.Model("a*x + h*u", process_noise="normal", initial="free", covariates=["u"])
    return held(model, {"y": PAST, "u": np.arange(6) % 2}, {"a": 1, "h": 0, "process_sd": 3, "noise_sd": 4})


def test_a_clean_forecast_and_a_risk_have_no_measurement_error(noisy):
    variance = 16.0
    for _ in PAST[1:]:
        variance = 1 / (1 / (variance + 9) + 1 / 16)
    measured, clean = (noisy.forecast(1, clean=clean, below=38) for clean in (False, True))
    assert clean.members.std() == pytest.approx(np.sqrt(variance + 9), rel=0.05)
    assert measured.members.std() == pytest.approx(np.sqrt(variance + 25), rel=0.05)
    assert measured["p_below"][0] == np.mean(clean.members <= 38)


def test_a_scenario_begins_from_the_state_that_was_fitted(noisy):
    now = noisy.filtered_state[-1, 0, 0]
    ahead = noisy.forecast(2, fixed={"a": 0.5, "h": 2, "u": 3})
    assert ahead["mean"] == pytest.approx([now / 2 + 6, now / 4 + 9], abs=0.4)


def test_a_scenario_s_plain_name_serves_every_series():
    table = {"site": np.repeat(["a", "b"], 6), "y": np.tile(PAST, 2)}
    fit = held(WALK, table, {"mu.a": 0, "mu.b": 0.1, "process_sd": 0.2}, by="site", per_series=["mu"])
    for fixed, rates in (({"mu": -1}, [-1, -1]), ({"mu.a": -1}, [-1, 0.1])):
        ahead = fit.forecast(1, fixed=fixed | {"process_sd": 0})
        assert [ahead[site]["q50"][0] for site in "ab"] == pytest.approx(40 * np.exp(rates))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fixed": {"kk": 1}}, "kk"),
        ({"fixed": {"x0": 1}}, "only the first state"),
        ({"fixed": {"t": 1}}, "is the time"),
        ({"fixed": {"k": "a"}}, "finite number"),
        ({"fixed": ["k"]}, "must map names"),
        ({"below": np.nan}, "finite number"),
        ({"clean": "yes"}, "True or False"),
    ],
)
def test_a_request_that_means_nothing_is_refused(options, message):
    model = mla.Model({"flow": "-k*t"}, initial="x0", covariates=["t"])
    fit = held(model, {"t": np.arange(6), "y": PAST}, {"k": 0.1, "x0": 40, "noise_sd": 5})
    with pytest.raises(mla.InputError, match=message):
        fit.forecast(2, **options)


def test_the_command_writes_what_python_gives_and_draws_the_risk(cli, noisy):
    noisy.save("fit.npz")
    options = ["--fix", "u=1", "--fix", "h=-2", "--below", "30", "--above", "50", "--clean"]
    code, out, _ = cli("forecast", "fit.npz", "--steps", "5", *options)
    ahead = noisy.forecast(5, fixed={"u": 1, "h": -2}, below=30, above=50, clean=True)
    written = [{key: float(cell) for key, cell in row.items()} for row in csv.DictReader(out.splitlines())]
    assert code == 0 and written == ahead.rows()
    assert np.array_equal(ahead.plot().axes[1].lines[0].get_ydata(), ahead["p_below"])
