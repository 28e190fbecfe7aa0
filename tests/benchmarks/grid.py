"""The grid filters against brute force, on more random models than the tests can afford."""

import warnings

import numpy as np
from quadrature import brute_force, random_case
from second_order import dense_grid, second_order_case

import mlattractor as mla
from mlattractor.filters.base import STANDARD
from mlattractor.filters.gaussian_sum.filter import GaussianSumFilter
from mlattractor.filters.likelihood import Likelihood
from tests.benchmarks.rows import rows

SEEDS = range(100, 160)
_CONVERGED = 0.01  # nats; brute force that moves more than this when it is refined is no reference


def _error(seed):
    model, f, values, series = random_case(seed)
    expected, change = brute_force(model, f, values, series)
    with warnings.catch_warnings(record=True) as doubts:
        warnings.simplefilter("always")
        found = -mla.cost("full", model, values, series)
    return {"error": float(abs(found - expected)), "usable": bool(change < _CONVERGED), "doubted": bool(doubts)}


def _second_order_errors(seed):
    _, model, values, series = case = second_order_case(seed, n=40)
    expected = dense_grid(case, np.linspace(-16, 6, 170))
    on_grid = Likelihood.of_series(model, series)(values)[0]
    by_sum = GaussianSumFilter().log_likelihoods(model, values, series[None], STANDARD)[0]
    return {"grid": float(abs(on_grid - expected)), "sum": float(abs(by_sum - expected))}


def measure():
    found = rows("second_order_grid", _second_order_errors, list(SEEDS))
    for key, name in (("grid", "the second-order grid"), ("sum", "a Gaussian sum")):
        median, largest = np.quantile([row[key] for row in found], [0.5, 1])
        yield f"{len(found)} second-order maps, {name}: median error; largest", f"{median:.1g}; {largest:.2g}", ""
    found = [row for row in rows("grid", _error, list(SEEDS)) if row["usable"]]
    errors = np.array([row["error"] for row in found])
    yield "Random models on which brute force converges", f"{len(found)} of {len(SEEDS)}", ""
    yield "Within 0.05 nat of it; the largest error", f"{np.sum(errors <= 0.05)}; {errors.max():.2g}", "all"
    yield "With a warning", str(sum(row["doubted"] for row in found)), ""
