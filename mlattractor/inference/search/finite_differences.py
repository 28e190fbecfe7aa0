"""The gradient and Hessian of a cost on the unit cube, by finite differences along conjugate directions.

The directions s_k are chosen so that s_j' H s_k is zero for j != k, where H is the Hessian as it is known so far, and
each is a fixed fraction of a standard error long. So a filter's numerical noise does the same small harm in a narrow
ridge as in a round minimum. With r(s) = cost(x + s) - cost(x), the differences are

    s_k' H s_k = r(s_k) + r(-s_k)
    s_k' g     = r(s_k) - s_k' H s_k / 2
    s_j' H s_k = r(s_j + s_k) - r(s_j) - r(s_k)

In a study, the direction of one series' own parameter moves no other series, and so filters that series alone.
A point and a gradient have the axis (coordinate), and `steps` have axes (direction, coordinate).
"""

from contextlib import suppress
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from mlattractor.arrays import Array
from mlattractor.inference.box import SHARED
from mlattractor.inference.objective import CostFunction

_LONGEST_STEP = 0.08  # of the cube; longer ones see a flat direction through more noise, but blur its shape
_LEAST_CURVATURE = 0.25  # a Hessian's eigenvalues are kept between these two, so that it can be inverted
_GREATEST_CURVATURE = 1e14
_RETRIES = 4  # times that a step is shortened, if it meets an infinite cost or a far steeper one than expected
_TOO_STEEP = 100.0  # times the expected curvature
_SHORTENING = 6.0
_AS_EXPECTED = 0.25  # the change in the Hessian, as a share of itself, beyond which the steps were badly chosen
_ERROR_SPACING = 0.25  # standard errors with the other coordinates held, between the points that show a cost's errors
_WIDEST_ERROR_SPACING = 0.01  # of the cube
_FOURTH_DIFFERENCE = 0.674 * 70**0.5  # its median size, for independent errors with an s.d. of 1


class Order(IntEnum):
    """How much is measured. The rest of the Hessian is taken to be as it was known."""

    GRADIENT = 1  # one evaluation for each coordinate
    DIAGONAL = 2  # two, which also give the curvature along each direction
    HESSIAN = 3  # and one more for each pair of directions


class Derivatives(NamedTuple):
    gradient: Array
    hessian: Array  # made positive definite
    signed_hessian: Array  # as it was measured
    lowest_point: Array  # the best of the points that were evaluated
    lowest_cost: float
    as_expected: bool  # nothing contradicted the known Hessian, so the steps were well chosen


def positive_definite(hessian: Array) -> Array:
    """With each eigenvalue replaced by its size, within limits. Most need no change, which is far quicker to test."""
    if hessian.trace() < _GREATEST_CURVATURE:
        with suppress(np.linalg.LinAlgError):
            np.linalg.cholesky(hessian - _LEAST_CURVATURE * np.eye(len(hessian)))
            return (hessian + hessian.T) / 2
    sizes, axes = np.linalg.eigh(hessian)
    return (axes * np.minimum(np.maximum(np.abs(sizes), _LEAST_CURVATURE), _GREATEST_CURVATURE)) @ axes.T


def _conjugate_steps(metric: Array, owners: Array) -> Array:
    """Steps of unit length that are orthogonal in this metric. One series' own steps move only its own coordinates."""
    own = owners != SHARED
    if not own.any():
        return np.linalg.inv(np.linalg.cholesky(metric))
    order, steps = np.argsort(~own, kind="stable"), np.empty_like(metric)
    steps[order[:, None], order] = np.linalg.inv(np.linalg.cholesky(metric[order[:, None], order]))
    steps[own] = np.linalg.inv(np.linalg.cholesky(metric * (owners[:, None] == owners)))[own]
    return steps


def steps_in_cube(point: Array, hessian: Array, owners: Array, length: float) -> tuple[Array, Array]:
    """Steps of `length` standard errors, and whether there is room to take each backwards too.

    A coordinate near a bound is moved by one step only, inwards, with the inner coordinates following it.
    """
    metric = hessian / length**2 + np.eye(len(point)) / _LONGEST_STEP**2
    steps = _conjugate_steps(metric, owners)
    room = np.minimum(point, 1 - point)
    near_bound = room < 2 * np.sqrt(np.square(steps).sum(axis=0))
    if not near_bound.any():
        return steps, ~near_bound
    inner, steps = np.flatnonzero(~near_bound), np.eye(len(point))
    steps[inner[:, None], inner] = _conjugate_steps(metric[inner[:, None], inner], owners[inner])
    for k in np.flatnonzero(near_bound):
        following = inner if owners[k] == SHARED else inner[owners[inner] == owners[k]]
        steps[k, following] = -np.linalg.solve(metric[following[:, None], following], metric[following, k])
        inwards = 1 if point[k] < 0.5 else -1
        steps[k] *= inwards / np.sqrt(steps[k] @ metric @ steps[k])
    return steps, ~near_bound | (room >= np.abs(steps.diagonal()))


def _interacting_pairs(owners: Array) -> tuple[Array, ...]:
    """The pairs of directions that some series' cost depends on together."""
    shared, order = owners == SHARED, np.arange(len(owners))
    return np.nonzero((order[:, None] < order) & (shared[:, None] | shared | (owners[:, None] == owners)))


def differentiate(
    costs: CostFunction, point: Array, cost: float, hessian: Array, *, length: float, order: Order
) -> Derivatives:
    """The derivatives at a point whose `cost` is known, given a guess at its Hessian, by steps of `length` standard
    errors. If a step meets an infinite cost, more is measured than `order` asks."""
    steps, two_sided = steps_in_cube(point, hessian, costs.owners, length)
    multiples = np.where(two_sided, -1.0, 2.0)  # of each step, at which its second evaluation lies
    moves = steps if order == Order.GRADIENT else np.concatenate([steps, multiples[:, None] * steps])
    rises = costs(point + moves) - cost  # in one call, which may be much quicker than two
    forward, second = rises[: len(steps)], rises[len(steps) :]
    if order == Order.GRADIENT and np.isfinite(forward).all():
        slopes = forward - np.sum(steps @ hessian * steps, axis=1) / 2
        lowest = forward.argmin()
        gradient = np.linalg.solve(steps, slopes)
        return Derivatives(gradient, hessian, hessian, point + steps[lowest], cost + forward[lowest], as_expected=True)

    if order == Order.GRADIENT:
        second = costs(point + multiples[:, None] * steps) - cost
    with np.errstate(invalid="ignore", over="ignore"):
        for retry in range(_RETRIES + 1):
            curvatures = 2 * (second / multiples - forward) / (multiples - 1)
            too_long = ~(np.abs(curvatures) < _TOO_STEEP * length**2)
            if retry == _RETRIES or not too_long.any():
                break
            steps[too_long] /= _SHORTENING
            forward[too_long] = costs(point + steps[too_long]) - cost
            second[too_long] = costs(point + (multiples[:, None] * steps)[too_long]) - cost
        slopes = forward - curvatures / 2

    # These matrices are in the basis of the steps.
    blocked = ~np.isfinite(curvatures)  # by infinite costs, which a descent should keep away from
    slopes[blocked], curvatures[blocked] = 0.0, length**2
    known = steps @ hessian @ steps.T
    factors = np.sqrt(np.abs(curvatures) / known.diagonal())
    signed = found = known * factors * factors[:, None]
    if order == Order.HESSIAN and not blocked.any():
        i, j = _interacting_pairs(costs.owners)
        mixed = costs(point + steps[i] + steps[j]) - cost - forward[i] - forward[j]
        if np.isfinite(mixed).all():
            signed = np.diag(curvatures)
            signed[i, j] = signed[j, i] = mixed
            sizes, axes = np.linalg.eigh(signed)
            found = (axes * np.abs(sizes)) @ axes.T

    to_cube = np.linalg.inv(steps)
    rises = np.concatenate([forward, second])
    lowest = rises.argmin()
    return Derivatives(
        gradient=to_cube @ slopes,
        hessian=positive_definite(to_cube @ found @ to_cube.T),
        signed_hessian=to_cube @ signed @ to_cube.T,
        lowest_point=point + np.concatenate([steps, multiples[:, None] * steps])[lowest],
        lowest_cost=cost + rises[lowest],
        as_expected=not retry and np.abs(found - known).max() < _AS_EXPECTED * length**2,
    )


def error_size(costs: CostFunction, point: Array, hessian: Array, count: int = 7) -> float:
    """About the s.d. of the cost's irregular errors, from `count` evaluations along a line. A smooth cost cancels in
    their fourth differences (Moré & Wild 2011, SIAM J. Sci. Comput. 33, 1292). Zero if any is infinite.

    The line follows the best determined coordinate, unless that is on a bound, where a cost is least like a parabola.
    """
    j = np.argmax(hessian.diagonal() * ((point > 0) & (point < 1)))
    spacing = min(_ERROR_SPACING / np.sqrt(hessian[j, j]), _WIDEST_ERROR_SPACING)
    points = np.tile(point, (count, 1))
    points[:, j] += (spacing if point[j] < 0.5 else -spacing) * np.arange(count)
    found = costs(points)
    return float(np.median(np.abs(np.diff(found, 4)))) / _FOURTH_DIFFERENCE if np.isfinite(found).all() else 0.0


def bfgs_update(hessian: Array, step: Array, change: Array) -> Array:
    """For a step that changed the gradient by `change`, with Powell's damping (Nocedal & Wright 2006, section 18.3)."""
    expected_change = hessian @ step
    expected, seen = step @ expected_change, step @ change
    if not 0 < expected < np.inf:
        return hessian
    if seen < 0.2 * expected:
        share = 0.8 * expected / (expected - seen)
        change, seen = share * change + (1 - share) * expected_change, 0.2 * expected
    removed = np.outer(expected_change, expected_change / expected)
    return positive_definite(hessian - removed + np.outer(change, change / seen))
