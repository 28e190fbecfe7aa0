"""Follow one trajectory of a map or a flow from its first state, through the times of a series' rows.

States have axes (time, coordinate), and what is seen of them (time, quantity).
"""

import math
from typing import NamedTuple

import numpy as np

from mlattractor.arrays import Array
from mlattractor.kernels.common.primitives import ESCAPE, call_rule
from mlattractor.kernels.runtime.jit import kernel
from mlattractor.kernels.trajectory.flow import Flow, make_workspace
from mlattractor.kernels.trajectory.landmarks import find_pieces
from mlattractor.kernels.trajectory.solver import ESCAPED, SOLVED, Progress, integrate

_FIRST_STEP = 0.1  # of the first interval
_PIECES_PER_ROW = 200  # into which the forcing may cut a row, on average, besides the spare ones


class Course(NamedTuple):
    """A model at one set of values, along the rows of one series."""

    step: int  # the address of a compiled map, or 0 for a flow
    flow: Flow  # of which a map makes no use
    observe: int  # the address of the observation function H
    spare: int  # steps, and pieces, that a flow may have beyond the allowance of each row
    inputs: Array  # (time, input), with one row if they never change
    spans: Array  # (time): from each row to the next
    jump: int  # the address of the rule that applies a flow's events, or 0


@kernel
def follow(course: Course, targets: Array, gain: float, states: Array, seen: Array, steps: Array) -> Progress:
    """Fill in `states` from its first row on, H of each in `seen`, and in `steps` the integrator's steps from each row.

    With a `gain` above zero, each state is moved that share of the way to its row of `targets` before it goes on,
    wherever that is not NaN. Returns how the integration ended. If it failed, the later states are NaN.
    """
    n, dimension = states.shape
    x, peaks, work = np.empty(dimension), np.empty(dimension), make_workspace(course.flow, dimension)
    progress = Progress(SOLVED, _FIRST_STEP * course.spans[0], False, 0, 0, course.spare)
    pieces_left = course.spare
    peaks.fill(0.0)
    steps.fill(1.0)
    for t in range(n - 1):
        inputs = course.inputs[min(t, len(course.inputs) - 1)]
        for j in range(dimension):
            x[j] = states[t, j]
            if gain > 0 and not math.isnan(targets[t, j]):
                x[j] += gain * (targets[t, j] - x[j])
        if course.jump:
            call_rule(course.jump, x, inputs, states[t + 1], 1, 1)
            for j in range(dimension):
                x[j] = states[t + 1, j]
        if course.step:
            call_rule(course.step, x, inputs, states[t + 1], 1, 1)
        else:
            pieces = find_pieces(course.flow, inputs, course.spans[t], pieces_left + _PIECES_PER_ROW)
            pieces_left += _PIECES_PER_ROW - len(pieces)
            steps_before = progress.steps
            progress = integrate(course.flow, inputs, pieces, x, peaks, progress, work)
            steps[t] = progress.steps - steps_before
            for j in range(dimension):
                states[t + 1, j] = x[j]
        for j in range(dimension):
            if progress.status == SOLVED and not abs(states[t + 1, j]) < ESCAPE:
                progress = Progress(ESCAPED, 0.0, False, 0, 0, 0)
        if progress.status != SOLVED:
            for later in range(t + 1, n):
                for j in range(dimension):
                    states[later, j] = math.nan
            break
    for t in range(n):
        call_rule(course.observe, states[t], course.inputs[min(t, len(course.inputs) - 1)], seen[t], 1, 1)
    return progress
