"""A local descent of a smooth cost on the unit cube: Newton steps within a trusted box, which may end on a bound."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mlattractor.arrays import Array
from mlattractor.inference.box import SHARED, clip_to_cube
from mlattractor.inference.objective import CostFunction
from mlattractor.inference.search.finite_differences import learn, measure

_FIRST_CURVATURE = 100.0  # when nothing is known: a standard error of a tenth of the cube
_FIRST_RADIUS, _LARGEST_RADIUS = 0.2, 0.5  # of the box that a step may not leave
_BACKTRACKS = 6
_ITERATIONS = 60
_LAST_STEP = 10.0  # tolerances; a step that gains less than this, and just what it promised, leaves less than one
_AS_PROMISED = 0.2  # of the promise
_STALLS = 3  # steps in a row that gain nothing, after which even a doubtful hessian is accepted


class Iterate(NamedTuple):
    """A point of the cube, with what is known there."""

    point: Array
    cost: float
    hessian: Array

    @classmethod
    def unexplored(cls, point: Array, cost: float) -> "Iterate":
        return cls(point, cost, _FIRST_CURVATURE * np.eye(len(point)))


class Precision(NamedTuple):
    """How exactly to minimise."""

    tolerance: float  # nats; it stops when Newton's step promises less
    reach: float = 0.2  # of a finite difference, in standard errors; more for a cost with more jitter
    warm_start: bool = False  # the start's hessian is about right, so it need not be measured whole


# (where the descent is, what its next step promises, the steps made) to whether it is give_up to go on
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
        walls = np.where(move > 0, high, low)
        room = np.divide(walls - step, move, out=np.full(len(step), np.inf), where=np.abs(move) > 1e-100)
        first = room.argmin()
        if room[first] < 1:
            step += room[first] * move
            step[first], held[first] = walls[first], True
            continue
        step += move
        inward_pull = held * (gradient + hessian @ step) * np.where(step >= high, 1, -1)
        if inward_pull.max() <= 0:
            break
        held[inward_pull.argmax()] = False
    return step


def _largest_term(owners: Array) -> int:
    """The most coordinates that one series' cost depends on."""
    return int(np.sum(owners == SHARED) + np.bincount(owners[owners != SHARED], minlength=1).max())


def _along(costs: CostFunction, here: Iterate, step: Array, slope: float, promise: float) -> tuple[float, float]:
    """How much of the step to take, and the cost there. None of it, if no part goes down."""

    def at(share: float) -> float:
        return float(costs(clip_to_cube(here.point + share * step)[None])[0])

    share, cost = 1.0, at(1.0)
    if here.cost - cost > 1.3 * promise:  # flatter than was thought, so there is more to be had further on
        while share < 8 and (further := at(2 * share)) < cost:
            share, cost = 2 * share, further
        return share, cost
    for _ in range(_BACKTRACKS):
        if cost < here.cost + 0.05 * share * slope:
            return share, cost
        vertex = -slope * share / (2 * (cost - here.cost - slope * share))
        share *= min(max(vertex, 0.2), 0.5)
        cost = at(share)
    return (share, cost) if cost < here.cost else (0.0, here.cost)


def minimise(costs: CostFunction, start: Iterate, precision: Precision, give_up: GiveUp | None = None) -> Iterate:
    """The local minimum below `start`, or wherever `give_up` says to give up."""
    here, radius, dimension = start, _FIRST_RADIUS, _largest_term(costs.owners)
    if not dimension or not np.isfinite(start.cost):
        return start
    period = max(1, dimension // 2)  # of whole measurements, which then take under half of the evaluations
    due, stalls = period + 1 if precision.warm_start else 0, 0
    before: tuple[Array, Array] | None = None
    for count in range(_ITERATIONS + 4 * dimension):
        whole = count >= due
        slopes = measure(costs, *here, reach=precision.reach, whole=whole)
        gradient, hessian = slopes.gradient, slopes.hessian
        if whole:
            due = count + period
        elif before:
            hessian = learn(hessian, here.point - before[0], gradient - before[1])
        here, before = Iterate(here.point, here.cost, hessian), (here.point, gradient)

        step = newton_step(gradient, hessian, np.maximum(-here.point, -radius), np.minimum(1 - here.point, radius))
        slope = float(gradient @ step)
        promise = -slope - float(step @ hessian @ step) / 2
        if give_up and give_up(here, promise, count):
            break
        share, cost = 0.0, here.cost
        if promise > precision.tolerance / 4:
            share, cost = _along(costs, here, step, slope, promise)
        point = clip_to_cube(here.point + share * step)
        if slopes.lowest_cost < cost - precision.tolerance:
            point, cost = clip_to_cube(slopes.lowest_point), slopes.lowest_cost
        gain, here = here.cost - cost, Iterate(point, cost, hessian)
        as_promised = share == 1 and abs(gain - promise) < _AS_PROMISED * promise and np.abs(step).max() < radius
        if (
            as_promised
            and gain < _LAST_STEP * precision.tolerance
            and slopes.expected
            and (whole or precision.warm_start)
        ):
            break

        if share < 1:
            radius = max(2 * share * float(np.abs(step).max()), radius / 4)
        else:
            radius = min(2 * radius, _LARGEST_RADIUS)
        stalls = stalls + 1 if gain < precision.tolerance else 0
        if stalls:
            trusted = slopes.expected and (whole or (precision.warm_start and promise < precision.tolerance))
            if trusted or stalls == _STALLS:
                break
            due = 0  # a wrong hessian may be hiding the way on
    return here
