"""Fits to one series: defaults, intervals, checks, warnings and forecasts."""

import math

import numpy as np
import pytest
from twins import at_level, packed

import mlattractor as mla
from mlattractor.inference.lyapunov import lyapunov_exponent
from mlattractor.models.orbits.invariant_measure import orbit

LOGISTIC, RICKER = mla.Model("logistic"), mla.Model("ricker")
TRUTH = {"a": 1.85, "noise_sd": 0.125}


def warned(fit, words):
    return any(words in warning for warning in fit.warnings)


@pytest.fixture(scope="module")
def default_fit():
    return mla.fit(LOGISTIC, mla.simulate(LOGISTIC, TRUTH, 100, seed=1))


def test_the_default_fit(default_fit):
    fit, series = default_fit, mla.simulate(LOGISTIC, TRUTH, 100, seed=1)
    assert fit.cost == "full" and list(fit.estimates) == ["a", "noise_sd"] and (fit.n, fit.missing) == (100, 0)
    assert all(low <= fit.estimates[name] <= high < low + 0.08 for name, (low, high) in fit.intervals.items())
    assert fit.log_likelihood == -mla.cost("full", LOGISTIC, fit.estimates, series)
    assert fit.aic == pytest.approx(4 - 2 * fit.log_likelihood)
    assert 0.3 < fit.lyapunov_interval[0] <= fit.lyapunov <= fit.lyapunov_interval[1] < 0.6
    clean = mla.simulate(LOGISTIC, TRUTH | {"noise_sd": 0}, 100, seed=1)
    assert np.std(fit.filtered_state[:, 0, 0] - clean) < 0.9 * np.std(series - clean)


def test_jobs_change_nothing():
    series = mla.simulate(LOGISTIC, TRUTH, 60, seed=2)
    one, two = (mla.fit(LOGISTIC, series, fixed={"noise_sd": 0.125}, jobs=jobs).as_dict() for jobs in (1, 2))
    assert one == two


@pytest.mark.parametrize(
    ("model", "values", "expected"),
    [
        (LOGISTIC, {"a": 2.0}, math.log(2)),
        (mla.Model("tent"), {"a": 1.5}, math.log(1.5)),
        (RICKER, {"a": 0.5}, math.log(0.5)),
        (mla.Model("henon"), {"a": 1.4, "b": 0.3}, 0.419),
        (mla.Model("x^0.5", process_noise="lognormal"), {"process_sd": 0.3}, math.log(0.5)),
    ],
)
def test_lyapunov_exponents(model, values, expected):
    assert lyapunov_exponent(*packed(model, values)) == pytest.approx(expected, abs=0.005)


@pytest.mark.parametrize("a", [3.7, 5.5])
def test_lyapunov_exponent_through_tiny_slopes(a):
    x = orbit(*packed(RICKER, {"a": a}), 200_000)
    assert lyapunov_exponent(*packed(RICKER, {"a": a})) == pytest.approx(
        np.mean(np.log(abs(1 - a * x)) + a * (1 - x)), abs=0.02
    )


def test_small_noises_are_resolved_by_their_intervals():
    model, truth = mla.Model("ricker", "lognormal", "lognormal"), {"a": 3.7, "noise_sd": 0.03, "process_sd": 0.05}
    fit = mla.fit(model, mla.simulate(model, truth, 100, seed=1), fixed={"a": 3.7, "noise_sd": 0.03})
    low, high = fit.intervals["process_sd"]
    assert 0.025 < low < 0.05 < high < 0.08 and not fit.warnings


@pytest.fixture(scope="module")
def many_fits():
    """Each is fitted to 60 values, and keeps the 3 that follow."""
    series = [mla.simulate(LOGISTIC, TRUTH, 63, seed=seed) for seed in range(100, 140)]
    return [(mla.fit(LOGISTIC, s[:60], fixed={"noise_sd": 0.125}, seed=k), s[60:]) for k, s in enumerate(series)]


@pytest.mark.slow
@pytest.mark.xdist_group("many_fits")
def test_intervals_cover_and_the_right_model_passes(many_fits):
    assert sum(fit.intervals["a"][0] <= 1.85 <= fit.intervals["a"][1] for fit, _ in many_fits) >= 34
    assert np.median([np.ptp(fit.intervals["a"]) for fit, _ in many_fits]) < 0.06
    assert sum(fit.adequacy_p <= 0.05 for fit, _ in many_fits) <= 4


@pytest.mark.slow
@pytest.mark.xdist_group("many_fits")
def test_ninety_percent_bands_cover_about_ninety_percent(many_fits):
    bands = [(fit.forecast(3), future) for fit, future in many_fits]
    assert 0.82 < np.mean([(band["q5"] <= future) & (future <= band["q95"]) for band, future in bands]) < 0.97
    assert np.median([band["q95"][0] - band["q5"][0] for band, _ in bands]) < 1.0  # the attractor's own is 2


def test_far_ahead_a_forecast_relaxes_to_the_invariant_measure(default_fit):
    far, points = default_fit.forecast(100), orbit(*packed(LOGISTIC, default_fit.estimates), 200_000).ravel()
    noisy = points + default_fit.estimates["noise_sd"] * np.random.default_rng(0).standard_normal(len(points))
    found = [far[key][50:].mean() for key in ("q5", "q25", "q50", "q75", "q95")]
    assert found == pytest.approx(np.quantile(noisy, [0.05, 0.25, 0.5, 0.75, 0.95]), abs=0.04)


def test_a_state_too_large_to_filter_is_fitted_and_forecast_by_analogues():
    model, values = mla.Model("1 - a*x^2 + 0.05*x[-3]"), {"a": 1.6, "noise_sd": 0.1}
    series = mla.simulate(model, values, 61, seed=1)
    fit = mla.fit(model, series[:60], search={"a": (1.3, 1.8)}, fixed={"noise_sd": 0.1}, orbit_length=10_000)
    band = fit.forecast(1)
    assert fit.cost == "ml3" and fit.aic is None
    assert band["q2.5"] < series[60] < band["q97.5"] < band["q2.5"] + 1.2


@pytest.mark.parametrize("wrong", ["shuffled", "ricker"])
def test_misfits_are_rejected(wrong):
    if wrong == "shuffled":
        series = np.random.default_rng(0).permutation(mla.simulate(LOGISTIC, TRUTH, 200, seed=1))
    else:
        series = mla.simulate(RICKER, at_level(RICKER, {"a": 3.2}, 0.1) | {"scale": 0.6, "offset": -0.6}, 200, seed=1)
    fit = mla.fit(LOGISTIC, series)
    assert fit.adequacy_p <= 0.05 and warned(fit, "misfit")


def test_counts_with_gaps_and_an_unknown_scale():
    model = mla.Model("ricker", "poisson", "lognormal")
    counts = mla.simulate(model, {"a": 2.2, "process_sd": 0.2, "scale": 150}, 60, seed=1)
    counts[[7, 8, 30]] = np.nan
    with pytest.raises(mla.InputError, match='search={"scale": None}'):
        mla.fit(model, counts)
    fit = mla.fit(model, counts, search=["scale"])
    assert fit.missing == 3 and fit.estimates == pytest.approx({"a": 2.2, "process_sd": 0.2, "scale": 150}, rel=0.25)


def test_warnings():
    known = {"noise_sd": 0.125}
    series = mla.simulate(LOGISTIC, TRUTH, 100, seed=1)
    assert warned(mla.fit(LOGISTIC, series, "ls", {"a": (1.95, 2.5)}), "on a bound")
    biased = mla.fit(LOGISTIC, series, "tls")
    assert warned(biased, "biased") and biased.log_likelihood is None and np.isnan(biased.intervals["a"]).all()
    twins = mla.fit(mla.Model("1 - b^2*x^2"), series, search={"b": (-2, 2)}, fixed=known)
    assert warned(twins, "several distant optima") and twins.intervals["b"][0] < -1.3 < 1.3 < twins.intervals["b"][1]
    resting = mla.fit(RICKER, mla.simulate(RICKER, {"a": 1.0, **known}, 50, seed=1), fixed=known)
    assert warned(resting, "do not pin down a") and resting.intervals["a"][0] < 0.4 < 1.6 < resting.intervals["a"][1]


@pytest.mark.parametrize(
    ("model", "change", "arguments", "words"),
    [
        (mla.Model("r*x*(1-x)"), 1, {}, 'search={"r": '),
        (LOGISTIC, 100, {}, 'search={"scale": None}'),
        (LOGISTIC, 0.001, {"search": {"a": (1.5, 2)}}, 'search={"scale": None}'),
        (LOGISTIC, 0, {}, "every value of the series is the same"),
        (LOGISTIC, 1, {"search": {"a": (2.1, 3)}, "fixed": {"noise_sd": 0.1}}, "escapes"),
        (LOGISTIC, 1, {"search": {"a": (1, 2)}, "fixed": {"a": 1}}, "both fixed and searched"),
    ],
)
def test_refusals(model, change, arguments, words):
    with pytest.raises(mla.InputError, match=words):
        mla.fit(model, change * mla.simulate(LOGISTIC, TRUTH, 100, seed=1), **arguments)
