"""The grid filter for second-order maps, against the Kalman filter and against one dense grid."""

import numpy as np
import pytest
from random_models import bound_case
from reference_filters import reference
from second_order import RICKER, dense_grid, second_order_case

import mlattractor as mla
from mlattractor.filters.base import FINE, STANDARD
from mlattractor.filters.gaussian_sum.filter import GaussianSumFilter, kalman_log_likelihood
from mlattractor.filters.likelihood import Likelihood
from mlattractor.filters.second_order_grid import SecondOrderGridFilter, grid_log_likelihood


@pytest.mark.parametrize("seed", range(9))
def test_a_nonlinear_map_with_zeros_and_a_gap_against_a_dense_grid(seed):
    case = second_order_case(seed)
    expected = dense_grid(case, np.linspace(-12, 6, 140))
    assert grid_log_likelihood(*case[1:], STANDARD) == pytest.approx(expected, abs=0.01)
    assert grid_log_likelihood(*case[1:], FINE) == pytest.approx(expected, abs=0.002)
    assert Likelihood.of_series(case.program, case.series)(case.values)[0] == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
@pytest.mark.parametrize("process_sd", [0.3, 1.0, 30.0])
def test_a_driven_linear_map_gives_the_kalman_filter(unit, process_sd):
    rng = np.random.default_rng(1)
    model = mla.Model("0.9*x - 0.6*x[-1] + w", "normal", "normal", "free", covariates=["w"])
    series = unit * process_sd * rng.standard_normal(60)
    series[[0, 20, 21]] = np.nan
    _, bound, values, series = bound_case(model, {"process_sd": unit * process_sd, "noise_sd": unit * 0.5}, series)
    bound = bound.on(bound.schedule.driven_by(bound.map, {"w": unit * process_sd * rng.uniform(-1, 1, 60)}))
    expected = kalman_log_likelihood(bound, values, series)
    assert grid_log_likelihood(bound, values, series, STANDARD) == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("changed", [{"process_sd": 1e-4}, {"r": 200.0}])
def test_the_gaussian_sum_takes_over_where_the_grid_gives_up(changed):
    values = {"r": 0.5, "a": 0.2, "b": 0.3, "scale": 5.0, "process_sd": 0.3} | changed
    _, *case = bound_case(mla.Model(RICKER, "poisson", "lognormal", "free"), values, np.tile([4.0, 6.0, 5.0], 5))
    assert grid_log_likelihood(*case, STANDARD) is None
    batch = (*case[:2], case[2][None])
    assert SecondOrderGridFilter().serves(case[0], stochastic=True) and SecondOrderGridFilter().accepts(*batch)
    found, expected = (one.log_likelihoods(*batch, STANDARD) for one in (SecondOrderGridFilter(), GaussianSumFilter()))
    assert found == expected


@pytest.mark.parametrize("process_sd", [1.0, 3.0])
def test_outbreaks_that_could_crash_far_below_the_next_count_against_a_particle_filter(process_sd):
    series = np.tile([40.0, 900.0, 0.0, 0.0, 0.0, 12.0, 3.0, 0.0], 3)
    values = {"r": 0.3, "a": 0.1, "b": 0.4, "scale": 100.0, "noise_sd": 1.5, "process_sd": process_sd}
    _, *case = bound_case(mla.Model(RICKER, "negbin", "lognormal", "free"), values, series)
    expected, error = reference(*case, count=200_000, runs=4)
    assert error < 0.03 and grid_log_likelihood(*case, STANDARD) == pytest.approx(expected, abs=3 * error)


@pytest.mark.parametrize("rule", ["x^0.2 * x[-1]^-0.9", "x^-1.2 * x[-1]^-0.5", "x^1.6 * x[-1]^-0.7"])
def test_looking_ahead_through_gaps_keeps_low_states_that_bounce_back(rule):
    series = np.exp(2 * np.random.default_rng(2).standard_normal(30))
    series[[4, 5, 11, 17, 18, 19]] = np.nan
    _, *case = bound_case(mla.Model(rule, "lognormal", "lognormal", "free"), {"noise_sd": 1, "process_sd": 1}, series)
    assert grid_log_likelihood(*case, STANDARD) == pytest.approx(kalman_log_likelihood(*case), abs=0.01)


@pytest.mark.parametrize("process_sd", [0.03, 0.1])
def test_small_process_noise_gives_the_kalman_filter(process_sd):
    """Each normal then covers only a few of the nodes."""
    model = mla.Model("0.9*x - 0.6*x[-1]", "normal", "normal", "free")
    series = 0.3 * np.random.default_rng(3).standard_normal(40)
    _, *case = bound_case(model, {"process_sd": process_sd, "noise_sd": 0.3}, series)
    assert grid_log_likelihood(*case, STANDARD) == pytest.approx(kalman_log_likelihood(*case), abs=0.01)
