"""Follow one trajectory of a map or a flow from its first state, through the times of a series' rows.

States have axes (time, coordinate), and what is seen of them (time, quantity).
"""

import math
from typing import NamedTuple

import numpy as np

from mlattractor.arrays import Array
from mlattractor.kernels.common.primitives import ESCAPE, call_rule
from mlattractor.kernels.runtime.jit import kernel
from mlattractor.kernels.trajectory.dormand_prince import ESCAPED, SOLVED, Progress, Workspace, integrate

_FIRST_STEP = 0.1  # of the first interval
_SPARE_STEPS = 20_000  # a flow may take this many steps in all,
_STEPS_PER_ROW = 2_000  # and this many more for each row, which is some fifty cycles between two observations


class Course(NamedTuple):
    """A model at one set of values, along the rows of one series."""

    rule: int  # the address of a compiled map, or of a flow's rates
    observe: int  # and that of the observation function H
    is_flow: bool
    inputs: Array  # (time, input), with one row if they never change
    slopes: Array  # (input): how fast each moves between rows, which is zero but for the time itself
    spans: Array  # (time): from each row to the next
    reset: Array  # coordinates that return to zero once they are seen,
    resets: Array  # (time): at these rows


@kernel
def observe_along(course: Course, states: Array, seen: Array) -> None:
    """Write H of each state into `seen`."""
    for t in range(len(states)):
        call_rule(course.observe, states[t], course.inputs[min(t, len(course.inputs) - 1)], seen[t], 1, 1)


@kernel
def follow(course: Course, targets: Array, gain: float, states: Array, seen: Array, steps: Array) -> int:
    """Fill in `states` from its first row on, H of each in `seen`, and in `steps` the integrator's steps from each row.

    With a `gain` above zero, each state is moved that share of the way to its row of `targets` before it goes on,
    wherever that is not NaN. Returns how the integration ended. If it failed, the later states are NaN.
    """
    n, dimension = states.shape
    x = states[0].copy()
    work = Workspace(np.empty((7, dimension)), np.empty((7, dimension)), np.empty(len(course.slopes)))
    progress = Progress(SOLVED, _FIRST_STEP * course.spans[0], _SPARE_STEPS, 0)
    status = SOLVED
    steps.fill(1.0)
    for t in range(n - 1):
        inputs = course.inputs[min(t, len(course.inputs) - 1)]
        for j in range(dimension):
            x[j] = states[t, j]
            if gain > 0 and not math.isnan(targets[t, j]):
                x[j] += gain * (targets[t, j] - x[j])
        if course.resets[t]:
            for j in course.reset:
                x[j] = 0.0
        if course.is_flow:
            allowed = progress.steps_left + _STEPS_PER_ROW
            progress = Progress(SOLVED, progress.step, allowed, progress.stiff_steps)
            progress = integrate(course.rule, x, inputs, course.slopes, course.spans[t], progress, work)
            status, steps[t] = progress.status, allowed - progress.steps_left
            for j in range(dimension):
                states[t + 1, j] = x[j]
        else:
            call_rule(course.rule, x, inputs, states[t + 1], 1, 1)
        for j in range(dimension):
            if not abs(states[t + 1, j]) < ESCAPE:
                status = ESCAPED
        if status != SOLVED:
            for later in range(t + 1, n):
                for j in range(dimension):
                    states[later, j] = math.nan
            break
    observe_along(course, states, seen)
    return status


@kernel
def rates_at(x: Array, time: float, rule: int, inputs: Array, slopes: Array) -> Array:
    """A flow's rates of change, in the form that SciPy's `odeint` calls."""
    moved, rates = np.empty(len(inputs)), np.empty(len(x))
    for k in range(len(inputs)):
        moved[k] = inputs[k] + time * slopes[k]
    call_rule(rule, x, moved, rates, 1, 1)
    return rates
