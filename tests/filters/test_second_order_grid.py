"""The grid filter for second-order maps, against the Kalman filter and against one dense grid."""

import numpy as np
import pytest
from random_models import bound_case

import mlattractor as mla
from mlattractor.filters.base import FINE, STANDARD
from mlattractor.filters.gaussian_sum.filter import GaussianSumFilter, kalman_log_likelihood
from mlattractor.filters.registry import choose_filter
from mlattractor.filters.second_order_grid import SecondOrderGridFilter, grid_log_likelihood
from mlattractor.models.study import driven_by

RICKER = "x*exp(r - a*x - b*x[-1])"


def dense_grid(case, image, z):
    """The log-likelihood by summing over every triple of the evenly spaced z. The series must open at once."""
    values, sd = case.values, case.values["process_sd"]
    transition = np.exp(-0.5 * ((z[:, None, None] - image(z[:, None], z)) / sd) ** 2)  # (next, now, before)
    transition *= (z[1] - z[0]) / (sd * np.sqrt(2 * np.pi))
    clean = values["scale"] * case.model.process.outward(z)
    densities = [
        np.ones(len(z)) if np.isnan(y) else np.exp(case.model.family.log_density(y, clean, values.get("noise_sd", 0)))
        for y in case.series
    ]
    table, total = np.outer(densities[1], densities[0]), 0.0
    for density in densities[2:]:
        table = density[:, None] * np.einsum("kij,ij->ki", transition, table / table.sum())
        total += np.log(table.sum())
    return total


@pytest.mark.parametrize("seed", range(9))
def test_a_nonlinear_map_with_zeros_and_a_gap_against_a_dense_grid(seed):
    """The data come from no such map."""
    rng = np.random.default_rng(seed)
    noise, limit = [("poisson", None), ("negbin", None), ("lognormal", 0.5)][seed % 3]
    values = {"r": rng.uniform(0, 1.5), "a": rng.uniform(0, 0.6), "b": rng.uniform(0, 0.6)}
    values |= {"scale": 2.0, "process_sd": rng.uniform(0.7, 1.5)}
    if noise != "poisson":
        values["noise_sd"] = rng.uniform(0.3, 0.7)
    series = rng.poisson(rng.gamma(1.5, 1.5, 14)).astype(float)
    series[:2], series[8] = (3, 4), np.nan
    case = bound_case(mla.Model(RICKER, noise, "lognormal", "free", detection_limit=limit), values, series)
    expected = dense_grid(
        case,
        lambda now, before: now + values["r"] - values["a"] * np.exp(now) - values["b"] * np.exp(before),
        np.linspace(-12, 6, 140),
    )
    assert grid_log_likelihood(*case[1:], STANDARD) == pytest.approx(expected, abs=0.01)
    assert grid_log_likelihood(*case[1:], FINE) == pytest.approx(expected, abs=0.002)
    assert -mla.cost("full", case.model.definition, values, series) == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
@pytest.mark.parametrize("process_sd", [0.3, 1.0, 30.0])
def test_a_driven_linear_map_gives_the_kalman_filter(unit, process_sd):
    rng = np.random.default_rng(1)
    model = mla.Model("0.9*x - 0.6*x[-1] + w", "normal", "normal", "free", covariates=["w"])
    series = unit * process_sd * rng.standard_normal(60)
    series[[0, 20, 21]] = np.nan
    _, bound, values, series = bound_case(model, {"process_sd": unit * process_sd, "noise_sd": unit * 0.5}, series)
    bound = driven_by(bound, {"w": unit * process_sd * rng.uniform(-1, 1, 60)})
    expected = kalman_log_likelihood(bound, values, series)
    assert grid_log_likelihood(bound, values, series, STANDARD) == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("changed", [{"process_sd": 1e-4}, {"r": 200.0}])
def test_the_gaussian_sum_takes_over_where_the_grid_gives_up(changed):
    values = {"r": 0.5, "a": 0.2, "b": 0.3, "scale": 5.0, "process_sd": 0.3} | changed
    _, *case = bound_case(mla.Model(RICKER, "poisson", "lognormal", "free"), values, np.tile([4.0, 6.0, 5.0], 5))
    assert grid_log_likelihood(*case, STANDARD) is None
    batch = (*case[:2], case[2][None])
    assert isinstance(choose_filter(*batch), SecondOrderGridFilter)
    found, expected = (one.log_likelihoods(*batch, STANDARD) for one in (SecondOrderGridFilter(), GaussianSumFilter()))
    assert found == expected
