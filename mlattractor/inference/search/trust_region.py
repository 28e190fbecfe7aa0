"""Local minimisation of a smooth cost on the unit cube, by quasi-Newton steps within a trust region.

Each step minimises the quadratic model  g's + s'Hs / 2  over the part of the cube within a radius of the current
point, so a descent can end exactly on a bound (Nocedal & Wright 2006, chapters 4 and 6). While whole steps go down,
only the gradient g is measured and H follows by BFGS updates. Otherwise H is measured too, as it is at the end.

A filter's likelihood can have small, irregular errors. Short finite differences read those as curvature, so they grow
shorter still, and the descent ends in a dent with a Hessian that is far too large. So after an erratic step the
errors are measured, and allowed for (Berahas, Byrd & Nocedal 2019, SIAM J. Optim. 29, 965).

Most descents here begin from a neighbour's Hessian, and hand theirs on. SciPy's L-BFGS-B and SLSQP, which take bounds,
cannot be started from one. From cold starts they also missed more minima, and L-BFGS-B took more evaluations.

A point has the axis (coordinate), and a Hessian two such axes.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mlattractor.arrays import Array
from mlattractor.inference.box import SHARED, clip_to_cube
from mlattractor.inference.objective import CostFunction
from mlattractor.inference.search.finite_differences import Derivatives, Order, bfgs_update, differentiate, error_size

_FIRST_CURVATURE = 100.0  # when nothing is known: a standard error of a tenth of the cube
_FIRST_RADIUS = 0.2  # of the trust region, which is a box
_LARGEST_RADIUS = 0.5
_BACKTRACKS = 6
_LONGEST_EXTENSION = 8  # times a step that gains more than was predicted
_ITERATIONS = 60  # and four more for each coordinate; a descent that needs more is reported as not converged
_WELL_PREDICTED = 0.2  # a gain within this share of the predicted one leaves less than a tenth of itself to gain
_SMALL_GAIN = 10.0  # tolerances; so a step that gains less than this, and was well predicted, can be the last
_NEARLY_THERE = 0.5  # nats; after a smaller gain the next step may be the last, so the Hessian is measured for it
_ERRATIC = 0.05  # nats; a step that gains less, and not what was predicted, may have been misled by errors
_SLIGHT_ERROR = 0.001  # nats; the s.d. of errors that do not disturb a short difference
_WITHIN_ERROR = 4.0  # times their s.d.; a smaller gain may be no gain
LONG_DIFFERENCE = 0.5  # standard errors, over which a cost curves by more than a filter's errors vary


class Iterate(NamedTuple):
    """A point of the cube, with what is known there."""

    point: Array
    cost: float
    hessian: Array
    converged: bool = True  # False if the descent to it was given up, or ran out of iterations

    @classmethod
    def unexplored(cls, point: Array, cost: float) -> "Iterate":
        return cls(point, cost, _FIRST_CURVATURE * np.eye(len(point)))


class Precision(NamedTuple):
    """How exactly to minimise."""

    tolerance: float  # nats; the descent stops when a step is predicted to gain less
    difference: float = 0.2  # the length of a finite difference in standard errors; more for a noisier cost
    warm_start: bool = False  # the start's Hessian is about right, so it is measured only if a step says otherwise
    largest_hessian: float = math.inf  # in coordinates; with more, only the Hessian's diagonal is ever measured
    noise: float = 0.001  # nats; a step that gains less, and not what was predicted, has stalled on the cost's errors
    most_stalls: int = 3  # steps in a row that gain nothing, after which even a doubtful Hessian is accepted

    def allowing_for(self, error: float) -> "Precision":
        """Where the cost has irregular errors with this s.d."""
        if error < _SLIGHT_ERROR or self.difference >= LONG_DIFFERENCE:
            return self
        return self._replace(difference=LONG_DIFFERENCE, noise=max(self.noise, _WITHIN_ERROR * error), most_stalls=2)


@dataclass
class MeasuredError:
    """The s.d. of a cost's irregular errors. Neighbouring descents share one, so that each need not find them anew."""

    size: float = 0.0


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


class _Step(NamedTuple):
    """The step that the quadratic model at a point proposes."""

    start: Iterate  # with the Hessian as it is now known
    measured: Derivatives
    move: Array
    radius: float  # within which that was sought

    @property
    def slope(self) -> float:
        return float(self.measured.gradient @ self.move)

    @property
    def predicted(self) -> float:
        """The gain, in nats."""
        return -self.slope - float(self.move @ self.start.hessian @ self.move) / 2


class _Outcome(NamedTuple):
    """What came of taking a step."""

    end: Iterate
    gain: float  # nats
    radius: float  # for the next one
    whole: bool  # none of it had to be taken back
    stalled: bool  # it gained nothing that counts
    erratic: bool  # it gained little, and not what was predicted
    little_left: bool  # it gained so little, and so nearly as predicted, that the next would gain under the tolerance


def _propose(
    costs: CostFunction, here: Iterate, last: _Step | None, order: Order, radius: float, precision: Precision
) -> _Step:
    found = differentiate(costs, here.point, here.cost, here.hessian, length=precision.difference, order=order)
    hessian = found.hessian
    if last and order != Order.HESSIAN:
        hessian = bfgs_update(hessian, here.point - last.start.point, found.gradient - last.measured.gradient)
    move = newton_step(found.gradient, hessian, np.maximum(-here.point, -radius), np.minimum(1 - here.point, radius))
    return _Step(Iterate(here.point, here.cost, hessian), found, move, radius)


def _take(costs: CostFunction, step: _Step, precision: Precision) -> _Outcome:
    """Go as far as does good, or to a point of the finite differences if that is lower."""
    start, predicted, tolerance = step.start, step.predicted, precision.tolerance
    share, cost = 0.0, start.cost
    if predicted > tolerance / 4:
        share, cost = _line_search(costs, start, step.move, step.slope, predicted)
    point = start.point + share * step.move
    if step.measured.lowest_cost < cost - tolerance:
        point, cost = step.measured.lowest_point, step.measured.lowest_cost
    size, gain = float(np.abs(step.move).max()), start.cost - cost
    well_predicted = share == 1 and abs(gain / predicted - 1) < _WELL_PREDICTED
    return _Outcome(
        end=Iterate(clip_to_cube(point), cost, start.hessian),
        gain=gain,
        radius=max(2 * share * size, step.radius / 4) if share < 1 else min(2 * step.radius, _LARGEST_RADIUS),
        whole=share >= 1,
        stalled=gain < tolerance or (gain < precision.noise and not well_predicted),
        erratic=not well_predicted and predicted > tolerance and gain < max(_ERRATIC, precision.noise),
        little_left=well_predicted and gain < _SMALL_GAIN * tolerance and size < step.radius,
    )


class _Measuring:
    """Decides which derivatives each step measures, and so whether a step that gains little can be believed."""

    def __init__(self, dimension: int, precision: Precision) -> None:
        self._highest = Order.DIAGONAL if dimension > precision.largest_hessian else Order.HESSIAN
        self._period = dimension // 2  # steps between Hessians, which then take under half of the work
        self._steps_to_hessian = self._period + 1
        self._is_warm = precision.warm_start  # until a step shows that the Hessian was not about right after all
        self._tolerance = precision.tolerance
        self.order = Order.GRADIENT if self._is_warm else self._highest

    def has_arrived(self, step: _Step, outcome: _Outcome) -> bool:
        """That is believed only with a Hessian that was just measured, or that has been right so far."""
        if not step.measured.as_expected:
            return False
        if self.order == self._highest:
            return outcome.stalled or outcome.little_left
        return self._is_warm and (outcome.little_left or max(outcome.gain, step.predicted) < self._tolerance)

    def plan_after(self, step: _Step, outcome: _Outcome) -> None:
        if self.order == self._highest:
            self._steps_to_hessian = self._period
        self._steps_to_hessian -= 1
        if not outcome.whole and step.predicted >= _SMALL_GAIN * self._tolerance:
            self._is_warm = False

        if outcome.stalled:  # a wrong Hessian may be hiding the way on
            self.order = self._highest
        elif outcome.whole and (self._is_warm or outcome.gain > _NEARLY_THERE):
            self.order = Order.GRADIENT
        elif self._steps_to_hessian <= 0:
            self.order = self._highest
        else:
            self.order = Order.DIAGONAL


def minimise(
    costs: CostFunction,
    start: Iterate,
    wanted: Precision,
    give_up: GiveUp | None = None,
    error: MeasuredError | None = None,
) -> Iterate:
    """The local minimum below `start`, or the point at which `give_up` says to stop."""
    dimension = largest_term(costs.owners)
    if not dimension or not np.isfinite(start.cost):
        return start
    error, measuring = error or MeasuredError(), _Measuring(dimension, wanted)
    may_measure_error = wanted.difference < LONG_DIFFERENCE
    here, step, radius, stalls = start, None, _FIRST_RADIUS, 0
    for count in range(_ITERATIONS + 4 * dimension):
        precision = wanted.allowing_for(error.size)
        step = _propose(costs, here, step, measuring.order, radius, precision)
        if give_up and give_up(step.start, step.predicted, count):
            return step.start._replace(converged=False)

        outcome = _take(costs, step, precision)
        here, radius = outcome.end, outcome.radius
        stalls = stalls + 1 if outcome.stalled else 0
        if measuring.has_arrived(step, outcome) or stalls >= precision.most_stalls:
            return here

        if may_measure_error and outcome.erratic and not step.measured.as_expected:
            error.size = error_size(costs, here.point, here.hessian)
            may_measure_error = error.size < _SLIGHT_ERROR
        measuring.plan_after(step, outcome)
    return here._replace(converged=False)
