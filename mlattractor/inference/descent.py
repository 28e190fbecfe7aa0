"""A local descent of a smooth cost on the unit cube: Newton steps within a trusted box, which may end on a bound."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mlattractor.arrays import Array
from mlattractor.inference.layout import width
from mlattractor.inference.slopes import Costs, learn, measure

_FIRST_CURVATURE = 100.0  # when nothing is known: a standard error of a tenth of the cube
_FIRST_RADIUS, _LARGEST_RADIUS = 0.2, 0.5  # of the box that a step may not leave
_BACKTRACKS = 6
_ITERATIONS = 60
_LAST_STEP = 10.0  # tolerances; a step that gains less than this, and just what it promised, leaves less than one
_AS_PROMISED = 0.2  # of the promise
_STALLS = 3  # steps in a row that gain nothing, after which even a doubtful curvature is accepted


class Place(NamedTuple):
    """A point of the cube, with what is known there."""

    point: Array
    cost: float
    curvature: Array

    @classmethod
    def unexplored(cls, point: Array, cost: float) -> "Place":
        return cls(point, cost, _FIRST_CURVATURE * np.eye(len(point)))


class Care(NamedTuple):
    """How exactly to descend."""

    tolerance: float  # nats; it stops when Newton's step promises less
    reach: float = 0.2  # of a finite difference, in standard errors; more for a cost with more jitter
    warm: bool = False  # the start's curvature is about right, so it need not be measured whole


class Slice(Costs):
    """A cost over the free coordinates alone, with the `held` ones as they are at one point."""

    def __init__(self, costs: Costs, point: Array, held: list[int]) -> None:
        self.point = point
        self.free = np.array([j for j in range(len(point)) if j not in held], dtype=int)
        super().__init__(lambda points: costs(self.whole(points)), costs.owners[self.free])

    def whole(self, points: Array) -> Array:
        """Points of the slice as points of the cube."""
        filled = self.point[None].repeat(len(points), axis=0)
        filled[:, self.free] = points
        return filled


# (where the descent is, what its next step promises, the steps made) to whether it is pointless to go on
Pointless = Callable[[Place, float, int], bool]


def newton_step(gradient: Array, curvature: Array, low: Array, high: Array) -> Array:
    """The minimum of a convex quadratic between `low` and `high`, which enclose zero, by the active-set method."""
    step = np.linalg.solve(curvature, -gradient)
    if ((low <= step) & (step <= high)).all():
        return step
    step, held = np.zeros(len(step)), ((low == 0) & (gradient > 0)) | ((high == 0) & (gradient < 0))
    for _ in range(4 * len(step)):
        free, move = np.flatnonzero(~held), np.zeros(len(step))
        move[free] = np.linalg.solve(curvature[free[:, None], free], -(gradient + curvature @ step)[free])
        walls = np.where(move > 0, high, low)
        room = np.divide(walls - step, move, out=np.full(len(step), np.inf), where=np.abs(move) > 1e-100)
        first = room.argmin()
        if room[first] < 1:
            step += room[first] * move
            step[first], held[first] = walls[first], True
            continue
        step += move
        inward_pull = held * (gradient + curvature @ step) * np.where(step >= high, 1, -1)
        if inward_pull.max() <= 0:
            break
        held[inward_pull.argmax()] = False
    return step


def inside(point: Array) -> Array:
    """The nearest point of the cube."""
    return np.minimum(np.maximum(point, 0.0), 1.0)


def _along(costs: Costs, here: Place, step: Array, slope: float, promise: float) -> tuple[float, float]:
    """How much of the step to take, and the cost there. None of it, if no part goes down."""

    def at(share: float) -> float:
        return float(costs(inside(here.point + share * step)[None])[0])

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


def descend(costs: Costs, start: Place, care: Care, pointless: Pointless | None = None) -> Place:
    """The local minimum below `start`, or wherever `pointless` says to give up."""
    here, radius, dimension = start, _FIRST_RADIUS, width(costs.owners)
    if not dimension or not np.isfinite(start.cost):
        return start
    period = max(1, dimension // 2)  # of whole measurements, which then take under half of the evaluations
    due, stalls = period + 1 if care.warm else 0, 0
    before: tuple[Array, Array] | None = None
    for count in range(_ITERATIONS + 4 * dimension):
        whole = count >= due
        slopes = measure(costs, *here, reach=care.reach, whole=whole)
        gradient, curvature = slopes.gradient, slopes.curvature
        if whole:
            due = count + period
        elif before:
            curvature = learn(curvature, here.point - before[0], gradient - before[1])
        here, before = Place(here.point, here.cost, curvature), (here.point, gradient)

        step = newton_step(gradient, curvature, np.maximum(-here.point, -radius), np.minimum(1 - here.point, radius))
        slope = float(gradient @ step)
        promise = -slope - float(step @ curvature @ step) / 2
        if pointless and pointless(here, promise, count):
            break
        share, cost = 0.0, here.cost
        if promise > care.tolerance / 4:
            share, cost = _along(costs, here, step, slope, promise)
        point = inside(here.point + share * step)
        if slopes.lowest_cost < cost - care.tolerance:
            point, cost = inside(slopes.lowest_point), slopes.lowest_cost
        gain, here = here.cost - cost, Place(point, cost, curvature)
        as_promised = share == 1 and abs(gain - promise) < _AS_PROMISED * promise and np.abs(step).max() < radius
        if as_promised and gain < _LAST_STEP * care.tolerance and slopes.expected and (whole or care.warm):
            break

        if share < 1:
            radius = max(2 * share * float(np.abs(step).max()), radius / 4)
        else:
            radius = min(2 * radius, _LARGEST_RADIUS)
        stalls = stalls + 1 if gain < care.tolerance else 0
        if stalls:
            trusted = slopes.expected and (whole or (care.warm and promise < care.tolerance))
            if trusted or stalls == _STALLS:
                break
            due = 0  # a wrong curvature may be hiding the way on
    return here
