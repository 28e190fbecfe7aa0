"""The whole-series likelihood, chiefly with no process noise, against brute force and published values."""

import warnings

import numpy as np
import pytest
from paths import DATA
from random_models import bound_case
from scipy.special import logsumexp
from settings import batch_estimates
from twins import at_level, batch, log_observation, packed

import mlattractor as mla
from mlattractor.errors import AccuracyWarning
from mlattractor.filters.attractor.filter import AttractorFilter
from mlattractor.filters.likelihood import Likelihood
from mlattractor.models.design.parameters import check_values
from mlattractor.models.design.study import Study
from mlattractor.models.orbits.invariant_measure import orbit

LOGISTIC = mla.Model("logistic")

POMP = DATA / "ricker_pomp_simulated.csv"
quietly = pytest.mark.filterwarnings("ignore::mlattractor.errors.AccuracyWarning")


def brute_force(model, values, series):
    """Average the series' density over first states from the invariant measure, each followed exactly."""
    n, (model, values) = len(series), packed(model, check_values(model, values))
    points = orbit(model, values, 1_000_000, extra=n - 1)
    scales, sds = (size * np.ones(model.observed) for size in (values.scale, values.noise_sd))
    terms = 0.0
    for (t, c), y in np.ndenumerate(series.reshape(n, -1)):
        if not np.isnan(y):
            clean = values["offset"] + scales[c] * points[t : len(points) - n + 1 + t, c]
            terms = terms + log_observation(model.family.name, y, clean, sds[c], model.family.limit)
    return np.log(terms.size) - logsumexp(terms)


@quietly
@pytest.mark.parametrize(
    ("model", "values"),
    [
        (LOGISTIC, {"a": 1.85, "noise_sd": 0.12}),
        (LOGISTIC, {"a": 2.0, "noise_sd": 0.3}),
        (LOGISTIC, {"a": 1.3, "noise_sd": 0.05}),
        (mla.Model("tent", "uniform"), {"a": 2.0, "noise_sd": 0.1}),
        (mla.Model("logistic", observe="x^2"), {"a": 1.85, "noise_sd": 0.1}),
        (mla.Model("ricker"), {"a": 3.7, "noise_sd": 0.25}),
        (mla.Model("ricker", "lognormal"), {"a": 3.3, "noise_sd": 0.3, "scale": 50}),
        (mla.Model("ricker", "poisson"), {"a": 3.3, "scale": 20}),
        (mla.Model("ricker", "poisson", "lognormal"), {"a": 2.8, "scale": 5, "process_sd": 0.2}),
        (mla.Model("henon"), {"a": 1.4, "b": 0.3, "noise_sd": 0.15}),
        (mla.Model("ikeda", observe="x"), {"u": 0.8, "noise_sd": 0.15}),
        (mla.Model("x*exp(a - x - 0.3*x[-1])", "poisson", "lognormal"), {"a": 2.5, "scale": 5, "process_sd": 0.1}),
        (mla.Model("x*exp(a - x - 0.3*x[-1])", "lognormal"), {"a": 3.0, "noise_sd": 0.3}),
        (mla.Model("x*exp(a - x - 0.3*x[-1])", "poisson"), {"a": 3.6, "scale": 10}),
        (mla.Model("x*exp(a - x - 0.3*x[-1])", "negbin"), {"a": 3.6, "scale": 30, "noise_sd": 0.4}),
        (mla.Model("x*exp(a - x - 0.3*x[-1])", "lognormal", detection_limit=1), {"a": 3.6, "noise_sd": 0.4}),
        (mla.Model("henon", detection_limit=0.1), {"a": 1.4, "b": 0.3, "noise_sd": 0.15}),
        (mla.Model("ikeda"), {"u": 0.8, "noise_sd.x": 0.3, "noise_sd.y": 5.0, "scale.y": 10}),
        (
            mla.Model("logistic", observe=["x", "x^2"]),
            {"a": 1.85, "noise_sd": 0.3, "noise_sd.x": 2.0, "scale.x": 10},
        ),
        (mla.Model("a - x[-1]^2 - 0.1*x[-2]"), {"a": 1.76, "noise_sd": 0.4}),
    ],
)
def test_short_series_against_brute_force(model, values):
    series = mla.simulate(model, values, 8, seed=1)
    series[4] = np.nan
    assert mla.cost("full", model, values, series) == pytest.approx(
        brute_force(Study.of(model), values, series), abs=0.1
    )


@quietly
@pytest.mark.parametrize(
    ("rule", "truth", "initial"), [("logistic", {"a": 1.85}, 0.3), ("henon", {"a": 1.4, "b": 0.3}, [0.3, 0.1])]
)
def test_a_known_start_follows_the_one_orbit(rule, truth, initial):
    model, values = mla.Model(rule, initial=initial), truth | {"noise_sd": 0.1}
    series, clean = (mla.simulate(model, values | {"noise_sd": sd}, 300, seed=1) for sd in (0.1, 0))
    exact = -log_observation("normal", series[:20], clean[:20], 0.1).sum()
    assert mla.cost("full", model, values, series[:20]) == pytest.approx(exact, abs=1e-4)
    assert mla.cost("full", model, values, series) < mla.cost("full", mla.Model(rule), values, series)


@pytest.mark.skipif(not POMP.exists(), reason="the public series is not beside this checkout")
def test_the_published_ricker_likelihoods_and_their_maximum():
    counts = np.loadtxt(POMP, delimiter=";", skiprows=1)[:, 1]
    model = mla.Model("r*x*exp(-x)", "poisson", "lognormal", initial=7)
    for r, sd, scale, published in [(44.701, 0.3, 10, -139.03), (45.244, 0.2268, 10.096, -137.40)]:
        assert -mla.cost("full", model, {"r": r, "process_sd": sd, "scale": scale}, counts) == pytest.approx(
            published, abs=0.1
        )
    fit = mla.fit(model, counts, search={"r": (2, 200), "scale": None}, intervals=False)
    assert fit.log_likelihood == pytest.approx(-137.18, abs=0.05)


@pytest.mark.parametrize(("model", "truth"), [(LOGISTIC, {"a": 1.85}), (mla.Model("henon"), {"a": 1.4, "b": 0.3})])
def test_where_no_orbit_can_follow_the_cost_stays_finite_and_says_where(model, truth):
    values = at_level(model, truth, 0.02)
    series = mla.simulate(model, values, 100, seed=1)
    series[60:] = mla.simulate(model, values, 40, seed=5)
    assert list(AttractorFilter().filter_series(*bound_case(model, values, series)[1:]).lost) == [60]
    with pytest.warns(AccuracyWarning, match=r"no orbit.*\(number 61\)"):
        joined = mla.cost("full", model, values, series)
    with warnings.catch_warnings(action="ignore"):
        assert (
            10
            < joined - mla.cost("full", model, values, series[:60]) - mla.cost("full", model, values, series[60:])
            < 22
        )
        series[10] = 1e6
        assert np.isfinite(mla.cost("full", model, values, series))


def test_process_noise_finer_than_the_midpoint_rule_is_not_dropped():
    model, values = mla.Model("ricker", "lognormal", "lognormal"), {"a": 3.7, "noise_sd": 0.01, "process_sd": 0.008}
    series = mla.simulate(model, values, 100, seed=1)
    fit = mla.fit(model, series, fixed={"a": 3.7, "noise_sd": 0.01}, intervals=False)
    assert fit.estimates["process_sd"] == pytest.approx(0.008, rel=0.25)
    case = bound_case(model, values, series)
    assert not len(Likelihood.of_series(case.program, case.series).filter_series(case.values).lost)


@quietly
def test_a_known_start_of_zero_is_like_one_beside_it():
    values, rule = {"a": 1.85, "noise_sd": 0.1}, "logistic"
    series = mla.simulate(mla.Model(rule, initial=0.0), values, 200, seed=1)
    at_zero, beside = (mla.cost("full", mla.Model(rule, initial=x), values, series) for x in (0.0, 1e-9))
    assert at_zero == pytest.approx(beside, abs=5)
    rule, values = (
        {"state": {"x": "x*exp(a*(1-x)) + 0.1*y", "y": "0.5*x"}},
        {"a": 2.3, "noise_sd": 0.1, "process_sd": 0.1},
    )
    models = [mla.Model(rule, "normal", "lognormal", [0.5, y]) for y in (0.0, 1e-4)]
    series = mla.simulate(models[0], values, 30, seed=1)
    assert mla.cost("full", models[0], values, series) == pytest.approx(
        mla.cost("full", models[1], values, series), abs=0.5
    )


def test_a_known_start_whose_orbit_misses_the_data_warns():
    model, values = mla.Model("logistic", initial=0.3), {"a": 1.85, "noise_sd": 0.1}
    with pytest.warns(AccuracyWarning, match="the one orbit"):
        mla.cost("full", model, values | {"a": 1.8501}, mla.simulate(model, values, 100, seed=1))


def test_noise_too_small_to_resolve_warns():
    values = {"a": 1.85, "noise_sd": 1e-7}
    with pytest.warns(AccuracyWarning, match="not converged"):
        mla.cost("full", LOGISTIC, values, mla.simulate(LOGISTIC, values, 20, seed=1))


@pytest.mark.parametrize("unit", [1e-9, 1e9])
@quietly
def test_the_units_of_an_attractor_do_not_matter(unit):
    model, values = mla.Model("u - 1.4*x^2/u + 0.3*x[-1]"), {"u": 1.0, "noise_sd": 0.1}
    series = mla.simulate(model, values, 30, seed=1)
    scaled = mla.cost("full", model, {name: unit * value for name, value in values.items()}, unit * series)
    assert scaled - 30 * np.log(unit) == pytest.approx(mla.cost("full", model, values, series), abs=0.3)


def test_four_dimensions_are_refused_and_escapes_are_infinite():
    with pytest.raises(mla.InputError, match="Use ml3"):
        mla.cost("full", mla.Model("1 - a*x^2 + 0.1*x[-3]"), {"a": 1.4, "noise_sd": 0.1}, np.zeros(20))
    assert mla.cost("full", LOGISTIC, {"a": 2.01, "noise_sd": 0.1}, np.zeros(20)) == np.inf


@pytest.mark.slow
@pytest.mark.parametrize(("name", "a", "span"), [("logistic", 1.7, (0.1, 3)), ("a*sin(pi*x)", 0.97, (0.1, 1.5))])
def test_the_gain_over_ml_holds_on_other_maps_and_values(name, a, span):
    model = mla.Model(name)
    values = at_level(model, {"a": a}, 0.2)
    series = batch(model, values, 100, 60)
    ml, full = (batch_estimates(model, c, values, series, a=span) - a for c in ("ml", "full"))
    assert np.mean(ml**2) > 4 * np.mean(full**2)
