"""The cost along each parameter, as a fit's figure draws it."""

import numpy as np

from mlattractor.arrays import Array
from mlattractor.inference.estimator import Estimator
from mlattractor.inference.line_search import Spread, scan
from mlattractor.inference.plausible import valley


def cost_profiles(
    estimator: Estimator, series: Array, estimate: Array, intervals: Array | None, draws: Array | None, spread: Spread
) -> tuple[Array, Array]:
    """Each parameter's values around its interval, and the cost there in nats above the best, with axes (parameter,
    point). The other parameters follow their regression on this one among the draws: the floor of the valley."""
    best, objective = estimator.to_unit(estimate).clip(0, 1), estimator.objective(series[None], batched=False)
    ends = np.c_[best - 0.04, best + 0.04] if intervals is None else estimator.to_unit(intervals.T).T
    covariance = 1e-24 * np.eye(len(best)) + (0 if draws is None else np.cov(estimator.to_unit(draws).T))
    values, costs = [], []
    for j, (low, high) in enumerate(ends):
        count = 80 if len(series) <= 1_000 else 20
        along = np.sort(
            np.append(np.linspace(max(1.6 * low - 0.6 * high, 0), min(1.6 * high - 0.6 * low, 1), count), best[j])
        )
        points = valley(best, covariance, j, along)
        values.append(estimator.from_unit(points)[:, j])
        costs.append(scan(objective, points, np.arange(1), 0, spread)[0])
    return np.array(values), np.array(costs) - objective(best, np.arange(1), 0)[0]
