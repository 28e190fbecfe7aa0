"""Where the sampler starts: points of high density, each with a curvature that says how wide its peak is.

A search of a smooth density gives both. A rough one has no useful derivatives, so its peaks' widths are probed here.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mlattractor.arrays import Array

# Points of the unit cube, with axes (point, coordinate), to the density's logarithm at each. It may be minus infinity.
LogDensity = Callable[[Array], Array]

_PROBES = 0.3 * 3.0 ** -np.arange(14)  # steps along an axis, longest first
_DROP = 2.0  # nats; a peak reaches as far as the longest step that loses less than this
_APART = 4.0  # widths, within which two points are taken to lie on one peak


class Start(NamedTuple):
    point: Array
    curvature: Array  # minus the second derivatives of the density's logarithm. A rough guess will do.

    def is_near(self, points: Array) -> Array:
        """Which of these points lie on the same peak."""
        offsets = points - self.point
        return ((offsets @ self.curvature) * offsets).sum(axis=-1) < _APART**2


def _probed(log_density: LogDensity, point: Array, height: float) -> Start:
    """The probes go from long to short, so that a spike on a broad peak gets the width of the broad peak."""
    dimension = len(point)
    widths = np.full(dimension, _PROBES[-1])
    unknown = np.ones(dimension, bool)
    for step in _PROBES:
        trials = point + np.multiply.outer([step, -step], np.eye(dimension))  # (direction, axis, coordinate)
        tried = unknown & ((trials >= 0) & (trials <= 1)).all(axis=2)
        heights = np.full((2, dimension), -np.inf)
        if tried.any():
            heights[tried] = log_density(trials[tried])
        reached = heights.max(axis=0) > height - _DROP
        widths[reached] = step
        unknown &= ~reached
    return Start(point, np.diag(1 / widths**2))


def rough_starts(log_density: LogDensity, candidates: Array, *, most: int, depth: float) -> list[Start]:
    """Up to `most` starts on separate peaks, from the candidates that are within `depth` nats of the highest."""
    heights = log_density(candidates)
    order = np.argsort(-heights, kind="stable")
    order = order[heights[order] > heights.max() - depth]
    starts: list[Start] = []
    while len(order) and len(starts) < most:
        starts.append(_probed(log_density, candidates[order[0]], heights[order[0]]))
        order = order[~starts[-1].is_near(candidates[order])]
    return starts
