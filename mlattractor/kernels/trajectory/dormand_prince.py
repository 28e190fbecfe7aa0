"""Integrate dx/dt = f(x, p(t)) over one interval, by the Runge-Kutta pair of Dormand and Prince (1980).

The step is adapted so that each coordinate's local error stays below TOLERANCE, relative to its own size. Stiffness is
detected as in Hairer and Wanner, Solving Ordinary Differential Equations II, section IV.2, and left to another solver.

A state has shape (coordinate,). The inputs have shape (input,), and move as p(t) = p + t * slopes.
"""

import math
from typing import NamedTuple

import numpy as np

from mlattractor.arrays import Array
from mlattractor.kernels.common.primitives import ESCAPE, call_rule
from mlattractor.kernels.runtime.jit import inline, lean

SOLVED, ESCAPED, STIFF, TOO_FAST = range(4)  # how an integration ends
TOLERANCE = 1e-8
ROUNDING = 1e-15  # of the largest coordinate; no smaller error is asked of any

# A row for each stage. The last is the fifth-order result, at which the next step's first stage is evaluated.
WEIGHTS = np.array(
    [
        [0, 0, 0, 0, 0, 0],
        [1 / 5, 0, 0, 0, 0, 0],
        [3 / 40, 9 / 40, 0, 0, 0, 0],
        [44 / 45, -56 / 15, 32 / 9, 0, 0, 0],
        [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729, 0, 0],
        [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656, 0],
        [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84],
    ]
)
STAGE_TIMES = np.array([0, 1 / 5, 3 / 10, 4 / 5, 8 / 9, 1, 1])  # as shares of the step
_ERROR_WEIGHTS = np.array([71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40])
_STAGES = 7

_SAFETY = 0.9  # the next step is this share of the one that should just meet the tolerance,
_LEAST_CHANGE = 0.1  # but no less than this many times the last,
_MOST_CHANGE = 10.0  # and no more than this
_SHORTEST = 1e-13  # of the interval; such a step is always accepted, so that a jump in the rates can be crossed
_UNSTABLE = 1.0  # a step longer than this many of the fastest time scale is limited by stability, not by accuracy
_STIFF_STEPS = 3_000  # such steps take about as long as a whole solution by an implicit method


class Workspace(NamedTuple):
    rates: Array  # (stage, coordinate)
    points: Array  # (stage, coordinate): where the rates were evaluated
    inputs: Array  # (input)


class Progress(NamedTuple):
    """What one interval hands on to the next."""

    status: int
    step: float  # the length to try first
    steps_left: int  # before the flow is given up as too fast
    stiff_steps: int  # so far


@lean
def _evaluate(rule: int, inputs: Array, slopes: Array, time: float, stage: int, work: Workspace) -> None:
    for k in range(len(slopes)):
        work.inputs[k] = inputs[k] + time * slopes[k]
    call_rule(rule, work.points[stage], work.inputs, work.rates[stage], 1, 1)


@inline
def _relative_error(h: float, work: Workspace) -> float:
    """The largest of the coordinates' errors, as a multiple of what is allowed. Infinite if any is undefined."""
    old, new = work.points[0], work.points[_STAGES - 1]
    largest = 0.0
    for j in range(len(old)):
        largest = max(largest, abs(old[j]), abs(new[j]))
    worst = 0.0
    for j in range(len(old)):
        error = 0.0
        for stage in range(_STAGES):
            error += _ERROR_WEIGHTS[stage] * work.rates[stage, j]
        allowed = TOLERANCE * max(abs(old[j]), abs(new[j])) + ROUNDING * largest + 1e-300
        ratio = abs(h * error) / allowed
        if not (ratio < math.inf and abs(new[j]) < ESCAPE):
            return math.inf
        worst = max(worst, ratio)
    return worst


@inline
def _is_limited_by_stability(h: float, work: Workspace) -> bool:
    """The last two stages share a time, so their difference shows the Jacobian's largest eigenvalue."""
    rate_gap, point_gap = 0.0, 0.0
    for j in range(work.points.shape[1]):
        rate_gap += (work.rates[_STAGES - 1, j] - work.rates[_STAGES - 2, j]) ** 2
        point_gap += (work.points[_STAGES - 1, j] - work.points[_STAGES - 2, j]) ** 2
    return h * h * rate_gap > _UNSTABLE**2 * point_gap


@lean
def integrate(
    rule: int, x: Array, inputs: Array, slopes: Array, span: float, progress: Progress, work: Workspace
) -> Progress:
    """Advance x in place by the time `span`. `rule` is the address of the compiled rates."""
    _, proposed, steps_left, stiff_steps = progress
    dimension, time = len(x), 0.0
    for j in range(dimension):
        work.points[0, j] = x[j]
    _evaluate(rule, inputs, slopes, 0.0, np.int64(0), work)
    while time < span:
        if steps_left == 0:
            return Progress(TOO_FAST, proposed, steps_left, stiff_steps)
        steps_left -= 1
        is_last = proposed >= span - time
        h = span - time if is_last else proposed
        for stage in range(1, _STAGES):
            for j in range(dimension):
                slope = 0.0
                for earlier in range(stage):
                    slope += WEIGHTS[stage, earlier] * work.rates[earlier, j]
                work.points[stage, j] = x[j] + h * slope
            _evaluate(rule, inputs, slopes, time + STAGE_TIMES[stage] * h, stage, work)
        error, is_shortest = _relative_error(h, work), h <= _SHORTEST * span
        if error == math.inf and is_shortest:
            return Progress(ESCAPED, proposed, steps_left, stiff_steps)
        change = min(max(_SAFETY * (error + 1e-30) ** -0.2, _LEAST_CHANGE), _MOST_CHANGE)
        if error > 1 and not is_shortest:
            proposed = max(h * change, _SHORTEST * span)
            continue
        if not is_last:  # a step that was cut short to land on the interval's end says little of the next
            proposed = max(h * change, _SHORTEST * span)
            stiff_steps += _is_limited_by_stability(h, work)
        time = span if is_last else time + h
        for j in range(dimension):
            x[j] = work.points[0, j] = work.points[_STAGES - 1, j]
            work.rates[0, j] = work.rates[_STAGES - 1, j]
        if stiff_steps > _STIFF_STEPS:
            return Progress(STIFF, proposed, steps_left, stiff_steps)
    return Progress(SOLVED, proposed, steps_left, stiff_steps)
