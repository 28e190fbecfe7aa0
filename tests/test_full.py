"""The whole-series likelihood, against the Kalman filter, brute force, a particle filter and published values."""

import warnings
from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import solve_discrete_lyapunov
from scipy.special import logsumexp
from twins import at_level, batch, log_observation

import mlattractor as mla
from mlattractor.costs import find_cost
from mlattractor.costs.full import track
from mlattractor.errors import AccuracyWarning
from mlattractor.inference.estimator import Estimator
from mlattractor.models.measure import orbit

LOGISTIC = mla.Model("logistic")
POMP = Path(__file__).parents[2] / "shared/data/ricker_pomp_simulated.csv"
quietly = pytest.mark.filterwarnings("ignore::mlattractor.errors.AccuracyWarning")


def kalman(matrix, seen, fresh, values, series, initial):
    """The exact cost, and the filtered means and covariances."""
    matrix, seen = np.array(matrix), np.array(seen)
    q = np.diag(np.arange(len(matrix)) < fresh) * values["process_sd"] ** 2
    mean, cov = (
        (np.zeros(len(q)), solve_discrete_lyapunov(matrix, q)) if initial is None else (np.array(initial), 0 * q)
    )
    total, history = 0.0, []
    for row in series.reshape(len(series), -1):
        for y, h in zip(row, seen, strict=True):
            if not np.isnan(y):
                variance = h @ cov @ h + values["noise_sd"] ** 2
                total -= log_observation("normal", y, h @ mean, variance**0.5)
                gain = cov @ h / variance
                mean, cov = mean + gain * (y - h @ mean), cov - np.outer(gain, gain) * variance
        history.append((mean, np.diag(cov)))
        mean, cov = matrix @ mean, matrix @ cov @ matrix.T + q
    return total, np.transpose(history, (0, 2, 1))


LINEAR = [
    ("0.9*x", [[0.9]], [[1]], 1),
    ("-0.5*x", [[-0.5]], [[1]], 1),
    ("0.5*x - 0.3*x[-1]", [[0.5, -0.3], [1, 0]], [[1, 0]], 1),
    (
        {"state": {"x": "0.5*x + 0.4*y", "y": "-0.6*z", "z": "0.7*x"}, "observe": ["x + y", "z"]},
        [[0.5, 0.4, 0], [0, 0, -0.6], [0.7, 0, 0]],
        [[1, 1, 0], [0, 0, 1]],
        3,
    ),
]


@pytest.mark.parametrize(("rule", "matrix", "seen", "fresh"), LINEAR)
@pytest.mark.parametrize("known", [False, True])
@pytest.mark.parametrize("sds", [(0.3, 0.5), (0.05, 0.5), (1.0, 0.1)])
def test_a_linear_map_gives_the_kalman_filter(rule, matrix, seen, fresh, known, sds):
    initial = [1.5, 1.0, -1.0][: len(matrix)] if known else None
    model = mla.Model(rule, process_noise="normal", initial=initial)
    values = model.check_values({"noise_sd": sds[0], "process_sd": sds[1]})
    series = mla.simulate(model, values, 100, seed=1)
    series.flat[[5, 30, 31]] = np.nan
    expected, states = kalman(matrix, seen, fresh, values, series, initial)
    # Past one dimension, the first state's measure comes from an orbit, and has its sampling error.
    tolerance = 0.01 if known or len(matrix) == 1 else 0.15
    assert mla.cost("full", model, values, series) == pytest.approx(expected, abs=tolerance)
    assert track(model, values, series.reshape(100, -1)).states[20:] == pytest.approx(states[20:], abs=5e-3)


def brute_force(model, values, series):
    """Average the series' density over first states from the invariant measure, each followed exactly."""
    n = len(series)
    clean = values["offset"] + values["scale"] * orbit(model, values, 2_000_000, extra=n - 1)[:, 0]
    terms = sum(
        log_observation(model.noise, y, clean[t : len(clean) - n + 1 + t], values.get("noise_sd"))
        for t, y in enumerate(series)
        if not np.isnan(y)
    )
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
        (mla.Model("a - x[-1]^2 - 0.1*x[-2]"), {"a": 1.76, "noise_sd": 0.4}),
    ],
)
def test_short_series_against_brute_force(model, values):
    values = model.check_values(values)
    series = mla.simulate(model, values, 8, seed=1)
    series[4] = np.nan
    assert mla.cost("full", model, values, series) == pytest.approx(brute_force(model, values, series), abs=0.1)


@quietly
def test_a_long_noisy_series_against_a_particle_filter():
    model, values = (
        mla.Model("henon", process_noise="normal"),
        {"a": 1.2, "b": 0.2, "noise_sd": 0.1, "process_sd": 0.02},
    )
    series, rng, total = mla.simulate(model, values, 50, seed=1), np.random.default_rng(0), 0.0
    x, y = orbit(model, values, 300_000, states=True).transpose(1, 0, 2).reshape(2, -1)
    for value in series:
        weights = np.exp(log_observation("normal", value, x, 0.1))
        total -= np.log(weights.mean())
        keep = np.searchsorted(np.cumsum(weights) / weights.sum(), (np.arange(len(x)) + rng.random()) / len(x))
        x, y = 1 - 1.2 * x[keep] ** 2 + 0.2 * y[keep] + 0.02 * rng.standard_normal(len(x)), x[keep]
    assert mla.cost("full", model, values, series) == pytest.approx(total, abs=0.2)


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
    assert list(track(model, values, series[:, None]).lost) == [60]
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
    assert not len(track(model, model.check_values(values), series[:, None]).lost)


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


def test_four_dimensions_are_refused_and_escapes_are_infinite():
    with pytest.raises(mla.InputError, match="Use ml3"):
        mla.cost("full", mla.Model("1 - a*x^2 + 0.1*x[-3]"), {"a": 1.4, "noise_sd": 0.1}, np.zeros(20))
    assert mla.cost("full", LOGISTIC, {"a": 2.01, "noise_sd": 0.1}, np.zeros(20)) == np.inf


@pytest.mark.parametrize(("name", "a", "span"), [("logistic", 1.7, (0.1, 3)), ("a*sin(pi*x)", 0.97, (0.1, 1.5))])
def test_the_gain_over_ml_holds_on_other_maps_and_values(name, a, span):
    model = mla.Model(name)
    values = at_level(model, {"a": a}, 0.2)
    series, known = batch(model, values, 100, 60)[:, :, None], {k: v for k, v in values.items() if k != "a"}
    ml, full = (Estimator(model, find_cost(c), {"a": span}, known).estimate(series) - a for c in ("ml", "full"))
    assert np.mean(ml**2) > 4 * np.mean(full**2)
