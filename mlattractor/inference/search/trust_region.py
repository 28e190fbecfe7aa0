"""Local minimisation of a smooth cost on the unit cube, by quasi-Newton steps within a trust region.

Each step minimises the quadratic model  g's + s'Hs / 2  over the part of the cube within a radius of the current
point, so a descent can end exactly on a bound (Nocedal & Wright 2006, chapters 4 and 6). While whole steps go down,
only the gradient g is measured and H follows by BFGS updates. Otherwise H is measured too, as it is at the end.

Most descents here begin from a neighbour's Hessian, and hand theirs on. SciPy's L-BFGS-B and SLSQP, which take bounds,
cannot be started from one. From cold starts they also missed more minima, and L-BFGS-B took more evaluations.

A point has the axis (coordinate), and a Hessian two such axes.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mlattractor.arrays import Array
from mlattractor.inference.box import SHARED, clip_to_cube
from mlattractor.inference.objective import CostFunction
from mlattractor.inference.search.finite_differences import Order, bfgs_update, differentiate

_FIRST_CURVATURE = 100.0  # when nothing is known: a standard error of a tenth of the cube
_FIRST_RADIUS = 0.2  # of the trust region, which is a box
_LARGEST_RADIUS = 0.5
_BACKTRACKS = 6
_LONGEST_EXTENSION = 8  # times a step that gains more than was predicted
_ITERATIONS = 60  # and four more for each coordinate; a descent that needs more is reported as not converged
_WELL_PREDICTED = 0.2  # a gain within this share of the predicted one leaves less than a tenth of itself to gain
_SMALL_GAIN = 10.0  # tolerances; so a step that gains less than this, and was well predicted, can be the last
_NEARLY_THERE = 0.5  # nats; after a smaller gain the next step may be the last, so the Hessian is measured for it
_STALLS = 3  # steps in a row that gain nothing, after which even a doubtful Hessian is accepted


class Iterate(NamedTuple):
    """A point of the cube, with what is known there."""

    point: Array
    cost: float
    hessian: Array
    converged: bool = True  # False if the descent to it ran out of iterations

    @classmethod
    def unexplored(cls, point: Array, cost: float) -> "Iterate":
        return cls(point, cost, _FIRST_CURVATURE * np.eye(len(point)))


class Precision(NamedTuple):
    """How exactly to minimise."""

    tolerance: float  # nats; the descent stops when a step is predicted to gain less
    difference: float = 0.2  # the length of a finite difference in standard errors; more for a noisier cost
    warm_start: bool = False  # the start's Hessian is about right, so it is measured only if a step says otherwise


# From where a descent is, the gain predicted for its next step, and the steps made so far, to whether it should stop.
GiveUp = Callable[[Iterate, float, int], bool]


def newton_step(gradient: Array, hessian: Array, low: Array, high: Array) -> Array:
    """The minimum of a convex quadratic between `low` and `high`, which enclose zero, by the active-set method."""
    step = np.linalg.solve(hessian, -gradient)
    if ((low <= step) & (step <= high)).all():
        return step
    step, held = np.zeros(len(step)), ((low == 0) & (gradient > 0)) | ((high == 0) & (gradient < 0))
    for _ in range(4 * len(step)):
        free, move = np.flatnonzero(~held), np.zeros(len(step))
        move[free] = np.linalg.solve(hessian[free[:, None], free], -(gradient + hessian @ step)[free])
        bounds = np.where(move > 0, high, low)
        room = np.divide(bounds - step, move, out=np.full(len(step), np.inf), where=np.abs(move) > 1e-100)
        first = room.argmin()
        if room[first] < 1:
            step += room[first] * move
            step[first], held[first] = bounds[first], True
            continue
        step += move
        inward_pull = held * (gradient + hessian @ step) * np.where(step >= high, 1, -1)
        if inward_pull.max() <= 0:
            break
        held[inward_pull.argmax()] = False
    return step


def largest_term(owners: Array) -> int:
    """The most coordinates that one series' cost depends on."""
    return int(np.sum(owners == SHARED) + np.bincount(owners[owners != SHARED], minlength=1).max())


def _line_search(
    costs: CostFunction, here: Iterate, step: Array, slope: float, predicted: float
) -> tuple[float, float]:
    """How much of the step to take, and the cost there. None of it, if no part goes down."""

    def at(share: float) -> float:
        return costs.at(clip_to_cube(here.point + share * step))

    share, cost = 1.0, at(1.0)
    if here.cost - cost > 1.3 * predicted:  # flatter than was thought, so there is more to be had further on
        while share < _LONGEST_EXTENSION and (further := at(2 * share)) < cost:
            share, cost = 2 * share, further
        return share, cost
    for _ in range(_BACKTRACKS):
        if cost < here.cost + 0.05 * share * slope:  # Armijo's condition
            return share, cost
        vertex = -slope * share / (2 * (cost - here.cost - slope * share))
        share *= min(max(vertex, 0.2), 0.5)
        cost = at(share)
    return (share, cost) if cost < here.cost else (0.0, here.cost)


def minimise(costs: CostFunction, start: Iterate, precision: Precision, give_up: GiveUp | None = None) -> Iterate:
    """The local minimum below `start`, or the point at which `give_up` says to stop."""
    dimension, tolerance = largest_term(costs.owners), precision.tolerance
    if not dimension or not np.isfinite(start.cost):
        return start
    here, radius, stalls = start, _FIRST_RADIUS, 0
    warm = precision.warm_start  # until a step shows that the Hessian was not about right after all
    order = Order.GRADIENT if warm else Order.HESSIAN
    period = dimension // 2  # steps between measurements of the Hessian, which then take under half of the work
    hessian_due = period + 1
    previous: tuple[Array, Array] | None = None  # the last point and its gradient
    for count in range(_ITERATIONS + 4 * dimension):
        found = differentiate(costs, here.point, here.cost, here.hessian, length=precision.difference, order=order)
        gradient, hessian = found.gradient, found.hessian
        if order == Order.HESSIAN:
            hessian_due = count + period
        elif previous:
            hessian = bfgs_update(hessian, here.point - previous[0], gradient - previous[1])
        here, previous = Iterate(here.point, here.cost, hessian), (here.point, gradient)

        step = newton_step(gradient, hessian, np.maximum(-here.point, -radius), np.minimum(1 - here.point, radius))
        slope, size = float(gradient @ step), float(np.abs(step).max())
        predicted = -slope - float(step @ hessian @ step) / 2
        if give_up and give_up(here, predicted, count):
            return here
        share, cost = 0.0, here.cost
        if predicted > tolerance / 4:
            share, cost = _line_search(costs, here, step, slope, predicted)
        point = clip_to_cube(here.point + share * step)
        if found.lowest_cost < cost - tolerance:
            point, cost = clip_to_cube(found.lowest_point), found.lowest_cost
        gain, here = here.cost - cost, Iterate(point, cost, hessian)

        misprediction = abs(gain / predicted - 1) if share == 1 else np.inf
        little_left = misprediction < _WELL_PREDICTED and gain < _SMALL_GAIN * tolerance and size < radius
        stalls = stalls + 1 if gain < tolerance else 0
        if order == Order.HESSIAN:
            done = little_left or stalls > 0
        else:
            done = warm and (little_left or max(gain, predicted) < tolerance)
        if (done and found.as_expected) or stalls == _STALLS:
            return here

        warm = warm and (share >= 1 or predicted < _SMALL_GAIN * tolerance)
        radius = max(2 * share * size, radius / 4) if share < 1 else min(2 * radius, _LARGEST_RADIUS)
        if stalls:  # a wrong Hessian may be hiding the way on
            order = Order.HESSIAN
        elif share >= 1 and (warm or gain > _NEARLY_THERE):
            order = Order.GRADIENT
        else:
            order = Order.HESSIAN if count + 1 >= hessian_due else Order.DIAGONAL
    return here._replace(converged=False)
