"""The cost along each parameter, as a fit's file holds it and its figure draws it."""

import numpy as np

from mlattractor.arrays import Array
from mlattractor.inference.estimator import Estimator
from mlattractor.inference.line_search import Spread, scan
from mlattractor.inference.smooth_intervals import profile_curves
from mlattractor.inference.uncertainty import CURVE_POINTS, Curve

_SLICE = 0.088  # of a range, either way from the estimate
_LONG = 1_000  # values; a longer series gets a quarter of the points in a slice


def _slices(estimator: Estimator, series: Array, estimate: Array, spread: Spread) -> list[Curve]:
    """Each with the other parameters held at their estimates."""
    best, objective = estimator.to_unit(estimate).clip(0, 1), estimator.objective(series[None], batched=False)
    count, curves = (CURVE_POINTS - 1) // (1 if len(series) <= _LONG else 4), []
    lowest = objective(best, np.arange(1), 0)[0]
    for j, centre in enumerate(best):
        points = np.tile(best, (count + 1, 1))
        points[:, j] = np.sort(np.r_[np.linspace(max(centre - _SLICE, 0), min(centre + _SLICE, 1), count), centre])
        costs = scan(objective, points, np.arange(1), 0, spread)[0]
        curves.append(Curve(estimator.from_unit(points)[:, j], costs - lowest))
    return curves


def cost_profiles(
    estimator: Estimator, series: Array, estimate: Array, curves: list[Curve], spread: Spread
) -> tuple[Array, Array]:
    """Each parameter's values, and the cost there in nats above the best, with axes (parameter, point).

    They are the `curves` that the intervals were read from. A fit with none gets profiles if its likelihood is
    smooth, and slices if not.
    """
    if not estimator.ranges:
        return np.empty((0, CURVE_POINTS)), np.empty((0, CURVE_POINTS))
    if not curves and estimator.smooth and (found := estimator.search(series, spread)).landscape:
        curves = profile_curves(found.landscape, list(found.peaks))
    curves = curves or _slices(estimator, series, estimate, spread)
    longest = max(len(curve.values) for curve in curves)
    padded = np.array([np.pad(curve, ((0, 0), (0, longest - len(curve.values))), mode="edge") for curve in curves])
    return padded[:, 0], padded[:, 1]
