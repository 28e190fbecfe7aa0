"""The small grid, against the Kalman filter, one dense grid and the model's own filter."""

import numpy as np
import pytest
from random_models import bound_case
from second_order import dense_grid, second_order_case

import mlattractor as mla
from mlattractor.costs import FULL
from mlattractor.costs.base import Accuracy
from mlattractor.filters.base import COARSE, STANDARD
from mlattractor.filters.gaussian_sum.filter import kalman_log_likelihood
from mlattractor.filters.small_grid import small_grid_value
from mlattractor.models.design.study import driven_by
from mlattractor.models.orbits.starts import condition_on_first

RICKER = mla.Model("ricker", "poisson", "lognormal", "free")


def cost(model, values, series, resolution):
    return FULL.evaluate(model, values, series[None], Accuracy(1_000, resolution))[0]


def sparse_chaos():
    source = mla.Model("ricker", "poisson", "lognormal", 1.5)
    return mla.simulate(source, {"a": 3.2, "scale": 3, "process_sd": 0.3}, 60, seed=0)


@pytest.mark.parametrize("rule", ["0.8*x + w", "0.9*x - 0.6*x[-1] + w"])
@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
@pytest.mark.parametrize("process_sd", [1e-4, 0.1, 1.0, 300.0])
def test_a_driven_linear_map_with_gaps_gives_the_kalman_filter(rule, unit, process_sd):
    rng = np.random.default_rng(1)
    series = unit * np.hypot(process_sd, 1) * rng.standard_normal(60)
    series[[0, 20, 21]] = np.nan
    model = mla.Model(rule, "normal", "normal", "free", covariates=["w"])
    _, bound, values, series = bound_case(model, {"process_sd": unit * process_sd, "noise_sd": unit}, series)
    bound = driven_by(bound, {"w": unit * rng.uniform(-0.2, 0.2, 60)})
    found = small_grid_value(bound, values, series)
    assert found.weight == 1
    assert found.log_likelihood == pytest.approx(kalman_log_likelihood(bound, values, series), abs=0.03)


@pytest.mark.parametrize("seed", range(9))
def test_a_nonlinear_second_order_map_with_zeros_against_a_dense_grid(seed):
    case = second_order_case(seed)
    expected = dense_grid(case, np.linspace(-12, 6, 140))
    assert small_grid_value(*case[1:]).log_likelihood == pytest.approx(expected, abs=0.3)


@pytest.mark.parametrize(
    ("noise", "limit", "process_noise", "is_enough"),
    [
        ("negbin", None, "lognormal", True),
        ("lognormal", 2.0, "lognormal", True),
        ("normal", None, "lognormal", True),
        ("negbin", None, "normal", False),  # the first state's posterior has a tail too long for so few nodes
    ],
)
@pytest.mark.parametrize("given", [0, 5])
def test_a_first_order_map_on_other_data_against_the_grid_filter(noise, limit, process_noise, is_enough, given):
    series = np.random.default_rng(2).negative_binomial(3, 0.3, 50).astype(float)
    series[[0, 7, 8, 30]] = 9, 0, 0, np.nan
    values = {"r": 2.0, "scale": 7.0, "process_sd": 0.2, "noise_sd": 2.0 if noise == "normal" else 0.5}
    model = mla.Model("beverton_holt", noise, process_noise, "free", detection_limit=limit)
    _, bound, values, series = bound_case(model, values, series)
    bound = condition_on_first(bound, series, given)
    assert (small_grid_value(bound, values, series).weight == 1) == is_enough
    assert cost(bound, values, series, COARSE) == pytest.approx(cost(bound, values, series, STANDARD), abs=0.04)


def test_an_outlier_costs_what_it_should():
    series = np.random.default_rng(3).standard_normal(20)
    series[10] = 200
    _, *case = bound_case(mla.Model("0.1*x", "normal", "normal", "free"), {"process_sd": 1, "noise_sd": 1}, series)
    assert small_grid_value(*case).log_likelihood == pytest.approx(kalman_log_likelihood(*case), rel=0.01)


def test_the_small_grid_fades_out_smoothly_as_the_map_bends_more():
    _, bound, values, series = bound_case(RICKER, {"a": 1.0, "scale": 3.0, "process_sd": 0.5}, sparse_chaos())
    along = [values | {"a": a} for a in np.linspace(0.1, 3.2, 156)]
    weights = np.array([small_grid_value(bound, one, series).weight for one in along])
    errors = np.array([cost(bound, one, series, COARSE) - cost(bound, one, series, STANDARD) for one in along])
    assert weights[0] == 1 and weights[-1] == 0 and ((weights > 0) & (weights < 1)).sum() > 2
    assert np.abs(errors).max() < 0.3 and np.abs(np.diff(errors)).max() < 0.1


@pytest.mark.parametrize(
    "model",
    [
        mla.Model("ricker", "poisson", "lognormal"),
        mla.Model("ricker", "poisson", "sqrt", "free"),
        mla.Model("x*exp(a*(1 - x[-2]))", "poisson", "lognormal", "free"),
    ],
)
def test_other_models_are_left_to_their_own_filters(model):
    _, *case = bound_case(model, {"a": 0.3, "scale": 5.0, "process_sd": 0.3}, np.tile([4.0, 6.0, 5.0], 5))
    assert small_grid_value(*case).weight == 0


def test_a_run_of_gaps_under_a_map_that_can_crash_leaves_the_likelihood_smooth():
    series = np.tile([40.0, 300.0, 90.0, np.nan, np.nan, np.nan, 15.0, 20.0], 3)
    values = {"b": 0.3, "noise_sd": 0.3, "process_sd": 2.0, "scale": 100.0, "a": 0.5}
    _, bound, values, series = bound_case(mla.Model("delayed_ricker", "lognormal", "lognormal", "free"), values, series)
    along = [small_grid_value(bound, values | {"a": a}, series).log_likelihood for a in np.linspace(0.5, 0.52, 12)]
    assert np.abs(np.diff(along, 2)).max() < 0.01


def test_values_under_a_detection_limit_leave_the_likelihood_smooth_however_small_the_noise():
    series = np.tile([4.0, 9.0, 0.0, 0.0, 2.0, 0.0, 3.0, 6.0], 3)
    model = mla.Model("delayed_gompertz", "lognormal", "lognormal", "free", detection_limit=1.0)
    values = {"a": 0.2, "b": -0.3, "noise_sd": 0.01, "process_sd": 1.0, "scale": 2.0}
    _, bound, values, series = bound_case(model, values, series)
    along = [-cost(bound, values | {"a": a}, series, COARSE) for a in np.linspace(0.2, 0.3, 20)]
    assert np.abs(np.diff(along, 2)).max() < 0.01
    assert along[0] == pytest.approx(-cost(bound, values, series, STANDARD), abs=0.3)
