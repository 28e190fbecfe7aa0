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
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from mlattractor.arrays import Array
from mlattractor.inference.box import SHARED, clip_to_cube
from mlattractor.inference.objective import CostFunction
from mlattractor.inference.search.finite_differences import Derivatives, Order, bfgs_update, differentiate, error_size

_FIRST_CURVATURE = 100.0  # when nothing is known: a standard error of a tenth of the cube
_ITERATIONS = 60  # and four more for each coordinate; a descent that needs more is reported as not converged

# The trust region, which is a box, and the search along a step.
_FIRST_RADIUS = 0.2
_LARGEST_RADIUS = 0.5
_MOST_SHRINKING = 4.0  # the factor by which one step may shrink it
_WORTH_TRYING = 0.25  # of the tolerance; a step that is predicted to gain less is not taken
_FLATTER = 1.3  # times the predicted gain; a step that gains more is doubled, for as long as it goes down,
_LONGEST_EXTENSION = 8  # or until it is this many times as long
_SUFFICIENT = 0.05  # of the gain that the slope promises; a step that gains less is shortened (Armijo's condition),
_SHORTENING = (0.2, 0.5)  # to a share of itself between these,
_BACKTRACKS = 6  # at most so many times

# What a step's gain shows.
_WELL_PREDICTED = 0.2  # a gain within this share of the predicted one leaves less than a tenth of itself to gain
_SMALL_GAIN = 10.0  # tolerances; so a step that gains less than this, and was well predicted, can be the last
_NEARLY_THERE = 0.5  # nats; after a smaller gain the next step may be the last, so the Hessian is measured for it
_ERRATIC = 0.05  # nats; a step that gains less, and not what was predicted, may have been misled by errors

# A cost's irregular errors.
_SLIGHT_ERROR = 0.001  # nats; the s.d. of errors that do not disturb a short difference
_WITHIN_ERROR = 4.0  # times their s.d.; a smaller gain may be no gain
LONG_DIFFERENCE = 0.5  # standard errors, over which a cost curves by more than a filter's errors vary


class Iterate(NamedTuple):
    """A point of the cube, with what is known there."""

    point: Array
    cost: float
    hessian: Array
    converged: bool = True  # False if the descent to it was given up, or ran out of iterations
    error: float = 0.0  # the s.d. of the cost's irregular errors, if the descent had cause to measure it

    @classmethod
    def unexplored(cls, point: Array, cost: float) -> "Iterate":
        return cls(point, cost, _FIRST_CURVATURE * np.eye(len(point)))

    def moved(self, point: Array, cost: float) -> "Iterate":
        """Another point, near enough for the rest of what is known to serve there."""
        return Iterate(point, cost, self.hessian, error=self.error)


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


# From where a descent is, the gain predicted for its last step, and the steps made so far, to whether it should stop.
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


class _Step(NamedTuple):
    """The step that the quadratic model at a point proposes."""

    start: Iterate  # with the Hessian as it is now known
    measured: Derivatives
    move: Array
    radius: float  # within which that was sought
    slope: float  # of the cost, over the whole move
    predicted: float  # the gain, in nats

    def reached(self, share: float) -> Array:
        """By this share of the move, with axes (point, coordinate)."""
        return clip_to_cube(self.start.point + share * self.move)[None]


class _Outcome(NamedTuple):
    """What came of taking a step."""

    end: Iterate
    gain: float  # nats
    radius: float  # for the next one
    whole: bool  # none of it had to be taken back
    stalled: bool  # it gained nothing that counts
    erratic: bool  # it gained little, and not what was predicted
    little_left: bool  # it gained so little, and so nearly as predicted, that the next would gain under the tolerance


class _Plan(NamedTuple):
    """Which derivatives a step measures."""

    order: Order
    highest: Order  # that this descent ever measures
    is_warm: bool  # the first Hessian has been about right so far
    steps_since_highest: int = 0


def _propose(here: Iterate, measured: Derivatives, last: _Step | None, radius: float) -> _Step:
    """`last` is the step before, if its gradient should update the Hessian."""
    gradient, hessian = measured.gradient, measured.hessian
    if last:
        hessian = bfgs_update(hessian, here.point - last.start.point, gradient - last.measured.gradient)
    move = newton_step(gradient, hessian, np.maximum(-here.point, -radius), np.minimum(1 - here.point, radius))
    slope = float(gradient @ move)
    return _Step(here._replace(hessian=hessian), measured, move, radius, slope, -slope - move @ hessian @ move / 2)


def _line_search(costs: CostFunction, step: _Step) -> tuple[float, float]:
    """How much of the step to take, and the cost there. None of it, if no part goes down."""
    first, share, cost = step.start.cost, 1.0, costs(step.reached(1.0)).item()
    if first - cost > _FLATTER * step.predicted:
        while share < _LONGEST_EXTENSION and (further := costs(step.reached(2 * share)).item()) < cost:
            share, cost = 2 * share, further
        return share, cost
    for _ in range(_BACKTRACKS):
        promised = -share * step.slope
        if first - cost > _SUFFICIENT * promised:
            return share, cost
        vertex = promised / (2 * (cost - first + promised))  # of the parabola with that slope, through this cost
        share *= min(max(vertex, _SHORTENING[0]), _SHORTENING[1])
        cost = costs(step.reached(share)).item()
    return (share, cost) if cost < first else (0.0, first)


def _judge(step: _Step, share: float, cost: float, precision: Precision) -> _Outcome:
    """After this share of a step has led to this cost. A point of the finite differences is taken if it is lower."""
    tolerance, point = precision.tolerance, step.start.point + share * step.move
    if step.measured.lowest_cost < cost - tolerance:
        point, cost = step.measured.lowest_point, step.measured.lowest_cost
    size, gain = float(np.abs(step.move).max()), step.start.cost - cost
    well_predicted = share == 1 and abs(gain / step.predicted - 1) < _WELL_PREDICTED
    shrunk, grown = max(2 * share * size, step.radius / _MOST_SHRINKING), min(2 * step.radius, _LARGEST_RADIUS)
    return _Outcome(
        end=step.start.moved(clip_to_cube(point), cost),
        gain=gain,
        radius=shrunk if share < 1 else grown,
        whole=share >= 1,
        stalled=gain < tolerance or (gain < precision.noise and not well_predicted),
        erratic=not well_predicted and step.predicted > tolerance and gain < max(_ERRATIC, precision.noise),
        little_left=well_predicted and gain < _SMALL_GAIN * tolerance and size < step.radius,
    )


def _has_arrived(plan: _Plan, step: _Step, outcome: _Outcome, tolerance: float) -> bool:
    """A small gain is believed only with a Hessian that was just measured, or that has been right so far."""
    if not step.measured.as_expected:
        return False
    if plan.order == plan.highest:
        return outcome.stalled or outcome.little_left
    return plan.is_warm and (outcome.little_left or max(outcome.gain, step.predicted) < tolerance)


def _next_plan(plan: _Plan, step: _Step, outcome: _Outcome, tolerance: float, dimension: int) -> _Plan:
    is_warm = plan.is_warm and (outcome.whole or step.predicted < _SMALL_GAIN * tolerance)
    steps = 1 if plan.order == plan.highest else plan.steps_since_highest + 1
    if outcome.stalled:  # a wrong Hessian may be hiding the way on
        order = plan.highest
    elif outcome.whole and (is_warm or outcome.gain > _NEARLY_THERE):
        order = Order.GRADIENT
    elif steps >= dimension // 2:  # so that Hessians take under half of the work
        order = plan.highest
    else:
        order = Order.DIAGONAL
    return _Plan(order, plan.highest, is_warm, steps)


def _with_held(found: Iterate, start: Iterate, costs: CostFunction) -> Iterate:
    """In all the coordinates. The held ones stand apart in its Hessian, since how the others follow them is unknown."""
    if costs.free is None:
        return found
    hessian = np.diag(start.hessian.diagonal())
    hessian[costs.free[:, None], costs.free] = found.hessian
    return found._replace(point=costs.embed(found.point), hessian=hessian)


def minimise(
    costs: CostFunction, start: Iterate, wanted: Precision, give_up: GiveUp | None = None, held: Sequence[int] = ()
) -> Iterate:
    """The local minimum below `start` with these coordinates `held`, or the point at which `give_up` says to stop."""
    costs = costs.holding(start.point, held) if len(held) else costs
    dimension, here = largest_term(costs.owners), start
    if not dimension or not np.isfinite(start.cost):
        return start
    if costs.free is not None:
        here = start._replace(point=start.point[costs.free], hessian=start.hessian[costs.free[:, None], costs.free])
    highest = Order.DIAGONAL if dimension > wanted.largest_hessian else Order.HESSIAN
    plan = _Plan(Order.GRADIENT if wanted.warm_start else highest, highest, wanted.warm_start, steps_since_highest=-1)
    step, radius, stalls = None, _FIRST_RADIUS, 0
    for count in range(_ITERATIONS + 4 * dimension):
        if give_up and give_up(_with_held(here, start, costs), step.predicted if step else math.inf, count):
            break
        precision = wanted.allowing_for(here.error)
        found = differentiate(costs, here.point, here.cost, here.hessian, length=precision.difference, order=plan.order)
        step = _propose(here, found, None if plan.order == Order.HESSIAN else step, radius)
        is_worth_trying = step.predicted > _WORTH_TRYING * wanted.tolerance
        share, cost = _line_search(costs, step) if is_worth_trying else (0.0, here.cost)
        outcome = _judge(step, share, cost, precision)
        here, radius, stalls = outcome.end, outcome.radius, stalls + 1 if outcome.stalled else 0
        if _has_arrived(plan, step, outcome, wanted.tolerance) or stalls >= precision.most_stalls:
            return _with_held(here, start, costs)

        if outcome.erratic and not found.as_expected and precision.difference < LONG_DIFFERENCE:
            here = here._replace(error=error_size(costs, here.point, here.hessian))
        plan = _next_plan(plan, step, outcome, wanted.tolerance, dimension)
    return _with_held(here, start, costs)._replace(converged=False)
