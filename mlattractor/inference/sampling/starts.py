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
_DISTANT = 0.1  # of the cube; the least distance at which another peak is looked for
_CLIMBS = 2  # in search of one
_CLIMB_EFFORT = 30  # evaluations in a climb, for each coordinate
_FIRST_STEP = 0.05  # of the cube, in a climb


class Start(NamedTuple):
    point: Array
    curvature: Array  # minus the second derivatives of the density's logarithm. A rough guess will do.

    def distances(self, points: Array) -> Array:
        """How far away these points are, in widths of the peak."""
        offsets = points - self.point
        return np.sqrt(np.abs(((offsets @ self.curvature) * offsets).sum(axis=-1)))

    def is_near(self, points: Array) -> Array:
        """Which of these points lie on the same peak."""
        return self.distances(points) < _APART

    def normal_draws(self, count: int, rng: np.random.Generator) -> Array:
        """From Laplace's approximation to the peak. Those that fall outside the cube are put on its faces."""
        normals = rng.standard_normal((len(self.point), count))
        return np.clip(self.point + np.linalg.solve(np.linalg.cholesky(self.curvature).T, normals).T, 0, 1)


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


def distant_peaks(log_density: LogDensity, best: Array, tried: Array) -> Array:
    """High points far from the `best`, by Nelder and Mead's method from the first such points among those `tried`.

    A search drops a peak as soon as another is ahead, so none of its points need be near that peak's top.
    """
    from scipy.optimize import minimize  # slow to import, and only a rough density needs it

    widths = _probed(log_density, best, log_density(best[None])[0]).curvature.diagonal() ** -0.5
    margins, dimension = np.maximum(_APART * widths, _DISTANT), len(best)

    def is_distant(points: Array, centre: Array) -> Array:
        return (np.abs(points - centre) > margins).any(axis=-1)

    def depth(point: Array) -> float:
        return min(-float(log_density(point[None])[0]), 1e100) if is_distant(point, best) else 1e100

    peaks, left = np.empty((0, dimension)), tried[is_distant(tried, best)]
    while len(left) and len(peaks) < _CLIMBS:
        simplex = np.vstack([left[0], left[0] + np.diag(np.where(left[0] > 0.5, -_FIRST_STEP, _FIRST_STEP))])
        options = {"initial_simplex": simplex, "maxfev": _CLIMB_EFFORT * dimension, "xatol": np.inf, "fatol": 0.1}
        peak = minimize(depth, left[0], method="Nelder-Mead", bounds=[(0, 1)] * dimension, options=options).x
        peaks, left = np.vstack([peaks, peak]), left[is_distant(left, peak) & is_distant(left, left[0])]
    return peaks
