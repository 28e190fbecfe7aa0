"""`full` with no process noise, where the data need not be on an attractor: a free start, and covariates."""

import numpy as np
import pytest
from reference_filters import over_first_states
from twins import driven_by, log_observation, packed

import mlattractor as mla
from mlattractor.costs import cost
from mlattractor.errors import AccuracyWarning
from mlattractor.models.design.parameters import check_values
from mlattractor.models.design.study import Study

GROWTH, FORCED = "x*exp(r*(1 - x/K))", "x*exp(r*(1 - x/K) + c*w)"


def first_states(model, values, series):
    """A grid that is even in the coordinate of the flat prior."""
    opening = series[: model.map.memory][::-1].ravel()
    steps = values.get("noise_sd", 0.7) * np.linspace(-10, 10, 20_001 if len(opening) == 1 else 301)
    axes = [y * np.exp(steps) if model.family.logarithmic else y + steps for y in opening]
    return np.reshape(np.meshgrid(*axes), (len(axes), -1))


@pytest.mark.parametrize(
    ("rule", "noise", "truth", "start"),
    [
        (GROWTH, "lognormal", {"r": 0.8, "K": 500, "noise_sd": 0.2}, 2),
        (GROWTH, "poisson", {"r": 0.8, "K": 500}, 5),
        (GROWTH, "normal", {"r": 0.8, "K": 500, "noise_sd": 20}, 5),
        (FORCED, "negbin", {"r": 0.5, "K": 500, "c": 0.3, "noise_sd": 0.2}, 20),
        ("r*x", "negbin", {"r": 0.9, "noise_sd": 0.3}, 300),
        ("x*exp(a - x - 0.5*x[-1])", "lognormal", {"a": 1.5, "noise_sd": 0.2}, [0.02, 0.01]),
        ({"state": {"x": "x*exp(a - y)", "y": "0.5*y + 0.3*x"}}, "lognormal", {"a": 0.5, "noise_sd": 0.3}, [0.1, 2]),
    ],
)
@pytest.mark.parametrize("change", [1.0, 0.95, 1.1])
def test_a_free_start_against_quadrature(rule, noise, truth, start, change):
    weather = {"w": np.sin(np.arange(25.0))} if rule == FORCED else {}
    source = mla.Model(rule, noise, None, start, covariates=weather)
    series = np.array(mla.simulate(source, truth, 25, seed=1, covariates=weather))
    model, name = mla.Model(rule, noise, None, "free", covariates=weather), next(iter(truth))
    bound = driven_by(Study.of(model), weather)
    series[[7, 8]] = np.nan
    values = check_values(bound, truth | {name: change * truth[name]})
    expected = over_first_states(*packed(bound, values), series, first_states(model, values, series))
    assert -cost("full", bound, values, series) == pytest.approx(expected, abs=0.02)


@pytest.mark.filterwarnings("ignore::mlattractor.errors.AccuracyWarning")
@pytest.mark.parametrize(
    ("rule", "truth", "start", "n"),
    [("logistic", {"a": 1.85}, 0.3, 12), ("henon", {"a": 1.4, "b": 0.3}, [0.3, 0.1], 8)],
)
def test_a_free_start_under_chaos(rule, truth, start, n):
    model = mla.Model(rule, initial="free")
    values = check_values(Study.of(model), truth | {"noise_sd": 0.1})
    for seed in range(3):
        series = mla.simulate(mla.Model(rule, initial=start), values, n, seed=seed)
        expected = over_first_states(*packed(model, values), series, first_states(model, values, series))
        assert -mla.cost("full", model, values, series) == pytest.approx(expected, abs=0.3)


def test_chaos_that_cannot_follow_the_data_warns():
    series = mla.simulate(mla.Model("logistic"), {"a": 1.85, "noise_sd": 0.1}, 100, seed=1)
    with pytest.warns(AccuracyWarning, match="not converged.*process_noise"):
        mla.cost("full", mla.Model("logistic", initial="free"), {"a": 1.7, "noise_sd": 0.1}, series)


@pytest.mark.parametrize("start", [None, 40.0])
def test_a_covariate_drives_the_one_orbit(start):
    weather, values = np.sin(np.arange(30.0) + 1), {"r": 0.5, "K": 500, "c": 0.3, "noise_sd": 0.2}
    x = [start or 500 * (1 + 0.3 * weather[0] / 0.5)]  # by default, where the first value would hold it
    for w in weather[:-1]:
        x.append(x[-1] * np.exp(0.5 * (1 - x[-1] / 500) + 0.3 * w))
    series = x * np.random.default_rng(0).lognormal(0, 0.2, 30)
    model = driven_by(Study.of(mla.Model(FORCED, "lognormal", initial=start, covariates=["w"])), {"w": weather})
    expected = sum(log_observation("lognormal", y, mean, 0.2) for y, mean in zip(series, x, strict=True))
    assert -cost("full", model, values, series) == pytest.approx(expected, abs=1e-4)


def test_a_decline_is_fitted_as_one():
    counts = mla.simulate(mla.Model("r*x", "poisson", initial=400), {"r": 0.9}, 30, seed=1)
    fit = mla.fit(mla.Model("r*x", "poisson", initial="free"), counts, search={"r": (0.5, 1.5)}, intervals=False)
    assert fit.estimates["r"] == pytest.approx(0.9, abs=0.01)


def test_a_known_start_is_followed_in_any_dimension_for_as_long_as_rounding_allows():
    model, values = mla.Model("1 - a*x^2 + 0.05*x[-3]", initial=0.3), {"a": 1.7, "noise_sd": 0.1}
    x = [0.3] * 4
    while len(x) < 23:
        x.append(1 - 1.7 * x[-1] ** 2 + 0.05 * x[-4])
    series = mla.simulate(model, values, 300, seed=1)
    expected = log_observation("normal", series[:20], np.array(x[3:]), 0.1).sum()
    assert -mla.cost("full", model, values, series[:20]) == pytest.approx(expected, abs=1e-4)
    with pytest.warns(AccuracyWarning, match="not converged"):
        mla.cost("full", model, values, series)
