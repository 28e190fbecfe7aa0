"""The gradient and hessian of a cost on the unit cube, by finite differences.

Each difference is taken along one of a set of directions that the known hessian makes independent, over a fixed
fraction of a standard error. So a filter's jitter does the same small harm in a narrow ridge as in a round bowl.
In a study, a direction for one series' own parameter moves no other series, and so costs that series alone.
"""

from typing import NamedTuple

import numpy as np

from mlattractor.arrays import Array
from mlattractor.inference.box import SHARED
from mlattractor.inference.objective import CostFunction

_LONGEST_PROBE = 0.08  # of the cube; longer ones see a flat direction through more jitter, but blur its shape
_FLATTEST, _STEEPEST = 0.25, 1e14  # curvatures are kept between these, so that they can be inverted
_RETRIES = 4  # times that probes are shortened, if they meet an infinite cost or a far steeper one than expected
_TOO_STEEP = 100.0  # times the expected hessian
_SHORTENING = 6.0
_SURPRISE = 0.25  # the change in the hessian, as a share of itself, beyond which the steps were badly chosen


class Slopes(NamedTuple):
    gradient: Array
    hessian: Array  # positive definite
    signed: Array  # the hessian as it was measured
    lowest_point: Array  # the best of the probes
    lowest_cost: float
    expected: bool  # the hessian was about as guessed, so the steps were well chosen and the figures are good


def bounded(hessian: Array) -> Array:
    """Made safely positive definite."""
    sizes, axes = np.linalg.eigh(hessian)
    return (axes * np.minimum(np.maximum(np.abs(sizes), _FLATTEST), _STEEPEST)) @ axes.T


def _independent(stiff: Array, owners: Array) -> Array:
    """Steps of unit stiffness, one in each row, of which none changes the slope along another."""
    own = owners != SHARED
    if not own.any():
        return np.linalg.inv(np.linalg.cholesky(stiff))
    order, steps = np.argsort(~own, kind="stable"), np.empty_like(stiff)
    steps[order[:, None], order] = np.linalg.inv(np.linalg.cholesky(stiff[order[:, None], order]))
    steps[own] = np.linalg.inv(np.linalg.cholesky(stiff * (owners[:, None] == owners)))[own]
    return steps


def _directions(point: Array, hessian: Array, owners: Array, reach: float) -> tuple[Array, Array]:
    """Steps of `reach` standard errors, one in each row, and whether there is room to take each backwards too.

    A coordinate near a bound is moved by one step only, inwards, with the inner coordinates following it.
    """
    stiff = hessian / reach**2 + np.eye(len(point)) / _LONGEST_PROBE**2
    steps = _independent(stiff, owners)
    room = np.minimum(point, 1 - point)
    near = room < 2 * np.sqrt(np.square(steps).sum(axis=0))
    if not near.any():
        return steps, ~near
    inner, steps = np.flatnonzero(~near), np.eye(len(point))
    steps[inner[:, None], inner] = _independent(stiff[inner[:, None], inner], owners[inner])
    for k in np.flatnonzero(near):
        following = inner if owners[k] == SHARED else inner[owners[inner] == owners[k]]
        steps[k, following] = -np.linalg.solve(stiff[following[:, None], following], stiff[following, k])
        steps[k] /= np.sqrt(steps[k] @ stiff @ steps[k]) * (1 if point[k] < 0.5 else -1)
    return steps, ~near | (room >= np.abs(steps.diagonal()))


def _pairs(owners: Array) -> tuple[Array, ...]:
    """Of the directions that some series' cost depends on together."""
    shared, order = owners == SHARED, np.arange(len(owners))
    return np.nonzero((order[:, None] < order) & (shared[:, None] | shared | (owners[:, None] == owners)))


def measure(costs: CostFunction, point: Array, cost: float, hessian: Array, *, reach: float, whole: bool) -> Slopes:
    """Correct a guess at the hessian, and find the gradient, with two evaluations for each coordinate.

    With `whole`, one more for each pair of coordinates measures the hessian afresh.
    """
    steps, two_sided = _directions(point, hessian, costs.owners, reach)
    second = np.where(two_sided, -1.0, 2.0)  # where along its step each direction's second probe lies
    count = len(point)
    probes = np.concatenate([point + steps, point + second[:, None] * steps])
    rises = costs(probes) - cost
    with np.errstate(invalid="ignore", over="ignore"):
        for retry in range(_RETRIES + 1):
            bends = 2 * (rises[count:] / second - rises[:count]) / (second - 1)
            wrong = ~(np.abs(bends) < _TOO_STEEP * reach**2)
            if retry == _RETRIES or not wrong.any():
                break
            steps[wrong] /= _SHORTENING
            again = np.tile(wrong, 2)
            probes = np.concatenate([point + steps, point + second[:, None] * steps])
            rises[again] = costs(probes[again]) - cost
        slopes = rises[:count] - bends / 2

    known = steps @ hessian @ steps.T  # from here on, the steps are the basis
    blocked = ~np.isfinite(bends)  # by a wall of infinite costs, which the descent should keep off
    if blocked.any():
        slopes[blocked], bends[blocked] = 0.0, reach**2
    factors = np.sqrt(np.abs(bends) / known.diagonal())
    signed = found = known * factors * factors[:, None]
    if whole and not blocked.any():
        i, j = _pairs(costs.owners)
        mixed = costs(point + steps[i] + steps[j]) - cost - rises[i] - rises[j]
        if np.isfinite(mixed).all():
            signed = np.diag(bends)
            signed[i, j] = signed[j, i] = mixed
            sizes, axes = np.linalg.eigh(signed)
            found = (axes * np.abs(sizes)) @ axes.T
    back, lowest = np.linalg.inv(steps), rises.argmin()
    expected = not retry and np.abs(found - known).max() < _SURPRISE * reach**2
    return Slopes(
        gradient=back @ slopes,
        hessian=bounded(back @ found @ back.T),
        signed=back @ signed @ back.T,
        lowest_point=probes[lowest],
        lowest_cost=cost + rises[lowest],
        expected=expected,
    )


def learn(hessian: Array, step: Array, change: Array) -> Array:
    """Powell's damped BFGS update, for a step that changed the gradient by `change`."""
    expected = hessian @ step
    bend, seen = step @ expected, step @ change
    if not 0 < bend < np.inf:
        return hessian
    if seen < 0.2 * bend:
        share = 0.8 * bend / (bend - seen)
        change, seen = share * change + (1 - share) * expected, 0.2 * bend
    return bounded(hessian - np.outer(expected, expected / bend) + np.outer(change, change / seen))
