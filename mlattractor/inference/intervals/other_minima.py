"""Look for other optima, far from the best one, that fit about as well."""

import numpy as np
from scipy.optimize import minimize

from mlattractor.arrays import Array
from mlattractor.inference.sampling.adaptive_importance import Cloud, CostsAt

_APART = 0.1  # of a range


def separate_modes(cloud: Cloud, threshold: float) -> list[Array]:
    """The best point beyond each wide gap among the cloud's plausible points."""
    order = np.argsort(cloud.costs)
    points = cloud.points[order[cloud.costs[order] <= cloud.costs.min() + threshold]]
    for column in points.T:
        ordered = np.sort(column)
        groups = np.searchsorted(ordered[1:][np.diff(ordered) > 2 * _APART], column, side="right")
        if groups.any():
            return [points[np.argmax(groups == group)] for group in np.unique(groups) if group != groups[0]]
    return []


def distant_minima(costs: CostsAt, best: Array, intervals: Array, threshold: float, tried: Array) -> list[Array]:
    """Optima outside the intervals. `tried` holds the search's first points, best first, in the unit cube."""
    margin = np.maximum(intervals[:, 1] - intervals[:, 0], _APART) / 2

    def distant(points: Array) -> Array:
        return ((points < intervals[:, 0] - margin) | (points > intervals[:, 1] + margin)).any(axis=-1)

    def cost(point: Array) -> float:
        return min(float(costs(point[None])[0]), 1e100) if distant(point) else 1e100

    lowest, others, starts = float(costs(best[None])[0]), [], tried[distant(tried)]
    for _ in range(2):
        if not len(starts):
            break
        start, dimension = starts[0], len(best)
        simplex = np.vstack([start, start + np.diag(np.where(start > 0.5, -1.0, 1.0)) * 0.3 * 0.03 ** (1 / dimension)])
        options = {"initial_simplex": simplex, "maxfev": 30 * dimension, "xatol": np.inf, "fatol": 0.1}
        found = minimize(cost, start, method="Nelder-Mead", bounds=[(0, 1)] * dimension, options=options)
        if found.fun < lowest + threshold:
            others.append(found.x)
        starts = starts[np.abs(starts - found.x).max(axis=1) > 2 * _APART]
    return others


def distinct_minima(best: Array, others: list[Array]) -> list[Array]:
    """Each optimum once, since both ways of looking may find it."""
    kept = [best]
    for found_point in others:
        if all(np.abs(found_point - other).max() > _APART / 2 for other in kept):
            kept.append(found_point)
    return kept[1:]
