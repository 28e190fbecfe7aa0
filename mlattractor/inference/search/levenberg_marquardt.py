"""Nonlinear least squares on the unit cube, by the method of Levenberg and Marquardt.

The errors are found for many points at once, as a list that has an array with axes (point, error) for each series. A
parameter that belongs to one series of a study moves only that series' errors, so one point gives its derivative in all
of them.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mlattractor.arrays import Array
from mlattractor.inference.box import SHARED, Box, clip_to_cube
from mlattractor.inference.search.trust_region import newton_step

Errors = Callable[[Array], list[Array]]

_ITERATIONS = 100  # a curved valley can take most of these
_CONVERGED = 0.01  # nats; a step that gains less is the last
_DIFFERENCE = 1e-6  # of the cube, for derivatives
_FIRST_DAMPING = 1e-3
_MOST_DAMPING = 1e3
_LESS_DAMPING = 0.1  # after a step that goes down
_MORE_DAMPING = 30.0  # after one that does not


class Solution(NamedTuple):
    point: Array
    cost: float


def one_at_a_time(errors_at: Callable[[Array], list[Array]]) -> Errors:
    """For a function of one point. The last is remembered, since a step's end is the next one's start."""
    remembered = lru_cache(maxsize=1)(lambda *point: errors_at(np.array(point)))

    def at_each(points: Array) -> list[Array]:
        by_point = [remembered(*point) for point in points.tolist()]
        return [np.array(of_series) for of_series in zip(*by_point, strict=True)]

    return at_each


def squares_cost(errors: Array) -> float:
    """Minus the log-likelihood of normal errors of unknown size, up to a constant. Infinite if any is not finite."""
    squares = float(errors @ errors)
    return len(errors) / 2 * math.log(squares + 1e-300) if squares < math.inf else math.inf


def least_squares(errors_at: Errors, box: Box, start: Array) -> Solution:
    """The local minimum below `start`."""
    local = box.around(start)
    if local.axes == box.axes:
        return _descend(errors_at, box, start)
    end = _descend(lambda points: errors_at(box.points_from(local, points)), local, local.points_from(box, start))
    return end._replace(point=box.points_from(local, end.point))


def _descend(errors_at: Errors, box: Box, start: Array) -> Solution:
    by_series = errors_at(start[None])
    series = np.repeat(np.arange(len(by_series)), [errors.size for errors in by_series])
    moves = (box.owners[:, None] == SHARED) | (box.owners[:, None] == series)  # (coordinate, error)
    stencil = np.arange(-1, box.kind_count)[:, None] == box.kinds  # the point itself, and then each kind moved
    point, errors, damping = start, np.concatenate(by_series, axis=1)[0], _FIRST_DAMPING
    cost = squares_cost(errors)
    for _ in range(_ITERATIONS if math.isfinite(cost) else 0):
        changes = np.where(point < 0.5, _DIFFERENCE, -_DIFFERENCE)
        around = np.concatenate(errors_at(point + changes * stencil), axis=1)
        jacobian = (around[1:] - around[0])[box.kinds] * moves / changes[:, None]
        normal, gain = jacobian @ jacobian.T, 0.0
        if not np.isfinite(normal).all() or not normal.any():
            break
        while gain <= 0 and damping < _MOST_DAMPING:
            damped = normal + np.diag(damping * normal.diagonal() + 1e-12 * normal.trace())
            trial = clip_to_cube(point + newton_step(jacobian @ errors, damped, -point, 1 - point))
            found = np.concatenate(errors_at(trial[None]), axis=1)[0]
            gain = cost - squares_cost(found)
            damping *= _LESS_DAMPING if gain > 0 else _MORE_DAMPING
        if gain > 0:
            point, errors, cost = trial, found, cost - gain
        if gain < _CONVERGED:
            break
    return Solution(point, cost)
