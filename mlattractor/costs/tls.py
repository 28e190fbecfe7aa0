"""Total least squares, Eq. 11 of the paper."""

from functools import cache

import numpy as np

from mlattractor.arrays import Array, Values
from mlattractor.costs.base import Accuracy, Cost
from mlattractor.costs.transitions import refusal, span, squared_scale, total, transitions
from mlattractor.kernels.tls.curve_distance import sum_curve_distances
from mlattractor.kernels.tls.surface_distance import surface_distances
from mlattractor.models.bound import BoundModel


@cache
def _directions(dimension: int) -> Array:
    axes = np.vstack([np.eye(dimension), -np.eye(dimension)])
    return np.vstack([0.9 * axes, 0.45 * axes])


def evaluate(model: BoundModel, values: Values, series: Array, accuracy: Accuracy) -> Array:
    """sum_i min_x |s_i - x|^2 + |s_{i+1} - F(x)|^2, over the transitions with no missing value.

    The minimum is the global one. The paper's rule for Eq. 15, a root with positive curvature, can leave two.
    """
    rule, p, sketch = model.rules.step, model.vector(values), accuracy.resolution < 0
    if model.map.dimension == 1:
        data = model.in_state_units(values, series)[:, :, 0]
        return sum_curve_distances(rule, p, data, not sketch) * squared_scale(model, values)
    states, targets = transitions(model, values, series)
    directions = _directions(len(states))[: 0 if sketch else None]
    squares = surface_distances(rule, p, states, targets, directions, 4 if sketch else 10)
    return total(squares, states, targets, len(series)) * squared_scale(model, values)


TLS = Cost(
    "tls",
    "total least squares: distances to the map's graph (Eq. 11); biased",
    evaluate,
    False,
    span,
    resolutions=lambda model, n: (-1, 0),
    refusal=refusal,
)
