"""Each cost against its slow twin, and the numerical traps of the likelihood."""

import numpy as np
import pytest
from twins import at_level, batch, dense_tls, eq14, eq15

import mlattractor as mla
from mlattractor.errors import AccuracyWarning

LOGISTIC, RICKER, HENON = mla.Model("logistic"), mla.Model("ricker"), mla.Model("henon")
CASES = [(LOGISTIC, {"a": 1.85}, 2), (RICKER, {"a": 3.7}, 2), (HENON, {"a": 1.4, "b": 0.3}, 3)]


def test_ls_is_eq_2():
    s = mla.simulate(HENON, {"a": 1.4, "b": 0.3, "noise_sd": 0.1}, 50, seed=1)
    expected = np.sum((s[2:] - (1 - 1.3 * s[1:-1] ** 2 + 0.2 * s[:-2])) ** 2)
    assert mla.cost("ls", HENON, {"a": 1.3, "b": 0.2}, s) == pytest.approx(expected)
    assert mla.cost("ls", HENON, {"a": 1.3, "b": 0.2, "scale": 3, "offset": 7}, 7 + 3 * s) == pytest.approx(
        9 * expected
    )


@pytest.mark.parametrize("level", [0.05, 0.3, 1.0])
@pytest.mark.parametrize("a", [0.3, 1.85, 2.9])
def test_tls_takes_the_lowest_root_of_the_cubic(level, a):
    series = batch(LOGISTIC, at_level(LOGISTIC, {"a": 1.85}, level), 60, 3)
    expected = [sum(eq15(a, u, v)[0] for u, v in zip(s[:-1], s[1:], strict=True)) for s in series]
    assert mla.cost("tls", LOGISTIC, {"a": a}, series) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("value", [0.0, 0.3])
def test_tls_on_a_constant_series(value):
    assert mla.cost("tls", LOGISTIC, {"a": 1.85}, [value] * 3) == pytest.approx(
        2 * eq15(1.85, value, value)[0], rel=1e-4
    )


def test_tls_when_two_roots_are_minima():
    roots = eq15(1.85, 0.05, -0.5)
    assert len(roots) == 3 and roots[1] > 1.1 * roots[0]
    assert mla.cost("tls", LOGISTIC, {"a": 1.85}, [0.05, -0.5]) == pytest.approx(roots[0], rel=1e-7)


@pytest.mark.parametrize(
    ("rule", "a", "f", "tolerance"),
    [
        ("ricker", 3.7, lambda x: x * np.exp(3.7 * (1 - x)), 1e-3),
        ("tent", 1.8, lambda x: 1.8 * np.minimum(x, 1 - x), 1e-3),
        ("mod(a*x, 1)", 2.3, lambda x: 2.3 * x % 1, 1e-2),
    ],
)
def test_tls_is_global_on_steep_kinked_and_broken_graphs(rule, a, f, tolerance):
    model = mla.Model(rule)
    s = mla.simulate(model, at_level(model, {"a": a}, 0.3), 80, seed=2)
    assert mla.cost("tls", model, {"a": a}, s) == pytest.approx(dense_tls(f, s, -1, 6), rel=tolerance)


@pytest.mark.parametrize("level", [0.05, 0.7])
def test_henon_tls_against_a_dense_search(level):
    s = mla.simulate(HENON, at_level(HENON, {"a": 1.4, "b": 0.3}, level), 100, seed=3)
    x = np.linspace(-4, 4, 200_001)[:, None]  # the earlier coordinate enters linearly, so it is solved exactly
    squares = (s[1:-1] - x) ** 2 + (s[2:] - 1 + 1.4 * x**2 - 0.3 * s[:-2]) ** 2 / (1 + 0.3**2)
    assert mla.cost("tls", HENON, {"a": 1.4, "b": 0.3}, s) == pytest.approx(squares.min(axis=0).sum(), rel=1e-4)


def test_tls_of_a_linear_vector_map_is_a_projection():
    model, s = mla.Model({"state": {"x": "a*x + y", "y": "0.3*x - y"}}), np.random.default_rng(0).normal(size=(20, 2))
    matrix = np.array([[0.5, 1], [0.3, -1]])
    misses = s[1:] - s[:-1] @ matrix.T
    expected = np.einsum("ti,ij,tj", misses, np.linalg.inv(np.eye(2) + matrix @ matrix.T), misses)
    assert mla.cost("tls", model, {"a": 0.5}, s) == pytest.approx(expected)


@pytest.mark.parametrize(("model", "truth", "span"), CASES)
@pytest.mark.parametrize("level", [0.05, 0.2, 1.0])
def test_ml_is_within_two_hundredths_of_eq_14(model, truth, span, level):
    values = at_level(model, truth, level)
    series = batch(model, values, 100, 8)
    expected = eq14(model, values, series[0], span)
    assert mla.cost("ml", model, values, series[0]) == pytest.approx(expected, abs=0.02)
    assert mla.cost("ml", model, values, series)[0] == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize("a", [0.5, 1.3, 1.5, 1.76])
def test_ml_far_from_the_attractor_does_not_underflow(a):
    values = at_level(LOGISTIC, {"a": 1.85}, 0.03)
    series, values["a"] = batch(LOGISTIC, values, 100, 8), a
    series[0, 50] = 3.0  # a hundred noise s.d. from anything
    expected = eq14(LOGISTIC, values, series[0], length=20_000)
    assert expected > 5_000
    for data in (series[:1], series):
        assert mla.cost("ml", LOGISTIC, values, data, orbit_length=20_000)[0] == pytest.approx(expected, rel=1e-3)


def test_ml_is_a_normalised_density():
    axis = np.linspace(-2, 2, 81)
    pairs = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    density = np.exp(-mla.cost("ml", LOGISTIC, {"a": 1.85, "noise_sd": 0.15}, pairs))
    assert density.sum() * 0.05**2 == pytest.approx(1, abs=1e-3)


def test_ml_is_a_function_of_the_parameters():
    values = at_level(LOGISTIC, {"a": 1.85}, 0.2)
    s = mla.simulate(LOGISTIC, values, 100, seed=1)
    first = mla.cost("ml", LOGISTIC, values, s)
    assert (
        mla.cost("ml", LOGISTIC, {**values, "a": 1.9}, s) != first == mla.cost("ml", mla.Model("logistic"), values, s)
    )


def test_monte_carlo_error_falls_with_the_orbit_length():
    values = at_level(LOGISTIC, {"a": 1.85}, 0.2)
    s = mla.simulate(LOGISTIC, values, 100, seed=1)
    spreads = [
        np.std([mla.cost("ml", LOGISTIC, {**values, "a": 1.85 + 1e-11 * k}, s, orbit_length=tau) for k in range(30)])
        for tau in (10_000, 1_000_000)
    ]
    assert 0.1 < spreads[0] < 0.5 and spreads[1] < 0.05


@pytest.mark.parametrize(("model", "values"), [(LOGISTIC, {"a": 2.001}), (HENON, {"a": 1.5, "b": 0.4})])
def test_ml_is_infinite_where_orbits_escape(model, values):
    assert mla.cost("ml", model, {**values, "noise_sd": 0.1}, [0.1, 0.5, 0.2, 0.3]) == np.inf


@pytest.mark.parametrize(
    ("name", "model", "values", "span"),
    [
        ("ml0", LOGISTIC, {"a": 1.85, "noise_sd": 0.1}, 1),
        ("ml3", LOGISTIC, {"a": 1.85, "noise_sd": 0.1}, 4),
        ("ml2", HENON, {"a": 1.4, "b": 0.3, "noise_sd": 0.15}, 4),
        ("ml", mla.Model("logistic", "uniform"), {"a": 1.85, "noise_sd": 2, "scale": -20, "offset": 100}, 2),
        ("ml", mla.Model("ricker", "lognormal"), {"a": 3.2, "noise_sd": 0.2, "scale": 40}, 2),
        ("ml", mla.Model("ricker", "poisson"), {"a": 3.7, "scale": 15}, 2),
        ("ml", mla.Model("ricker", process_noise="lognormal"), {"a": 3.2, "noise_sd": 0.2, "process_sd": 0.1}, 2),
        ("ml", mla.Model("ikeda"), {"u": 0.8, "noise_sd": 0.15}, 2),
        ("ml", mla.Model("ikeda", observe="x + y"), {"u": 0.8, "noise_sd": 0.15}, 3),
    ],
)
def test_every_window_and_noise_against_the_twin_with_gaps(name, model, values, span):
    series = batch(model, values, 40, 8)
    series[0].flat[[0, 7, 20, 21, 22]] = np.nan
    expected = eq14(model, values, series[0], span, length=30_000)
    for data in (series[:1], series):
        assert mla.cost(name, model, values, data, orbit_length=30_000)[0] == pytest.approx(expected, abs=0.04)


@pytest.mark.parametrize("name", ["ls", "tls"])
@pytest.mark.parametrize(("model", "truth", "span"), CASES)
def test_a_gap_splits_a_sum_of_squares(name, model, truth, span):
    s = mla.simulate(model, at_level(model, truth, 0.1), 60, seed=1)
    s[30] = np.nan
    parts = mla.cost(name, model, truth, s[:30]) + mla.cost(name, model, truth, s[31:])
    assert mla.cost(name, model, truth, s) == pytest.approx(parts, rel=1e-4)


def test_a_window_too_long_for_the_orbit_warns():
    values = at_level(LOGISTIC, {"a": 1.85}, 0.1)
    with pytest.warns(AccuracyWarning, match="too short"):
        mla.cost("ml20", LOGISTIC, values, mla.simulate(LOGISTIC, values, 50, seed=1))


@pytest.mark.parametrize(
    ("name", "model", "values", "series", "words"),
    [
        ("ls", mla.Model("ikeda", observe="x"), {"u": 0.8}, [0.1] * 5, "hidden. Use ml"),
        ("mll", LOGISTIC, {"a": 1.8}, [0.1] * 5, "Did you mean"),
        ("ml", LOGISTIC, {"a": 1.8}, [0.1] * 5, "no value for noise_sd"),
        ("ml", LOGISTIC, {"a": 1.8, "noise_sd": 0}, [0.1] * 5, "noise above zero"),
        ("ml", LOGISTIC, {"a": 1.8, "noise_sd": 1}, [np.nan] * 5, "missing"),
        ("ls", LOGISTIC, {"a": 1.8}, [0.1, np.nan, 0.2], "successive"),
        ("ml", mla.Model("ricker", "poisson"), {"a": 3}, [1, 2.5], "value 2 is 2.5"),
        ("ml", mla.Model("ricker", "lognormal"), {"a": 3, "noise_sd": 1}, [1, 0], "above zero"),
        ("ml", mla.Model("ikeda"), {"u": 0.8, "noise_sd": 1}, [0.1] * 5, "observes x, y"),
    ],
)
def test_refusals(name, model, values, series, words):
    with pytest.raises(mla.InputError, match=words):
        mla.cost(name, model, values, series)
