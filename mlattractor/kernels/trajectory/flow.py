"""A flow dx/dt = f(x, p(t)) as the solver's kernels take it, and the arrays in which they work.

A state has shape (coordinate,). The inputs have shape (input,), and move as p(t) = p + t * slopes, where t is the time
since the last row. `models/dynamics/forcing.py` says what guards and landmarks are.
"""

import math
from typing import NamedTuple

import numpy as np

from mlattractor.arrays import Array
from mlattractor.kernels.common.primitives import call_rule
from mlattractor.kernels.runtime.jit import inline, kernel, lean

START, END, SPARE, CLIPPED = 0, 6, 7, 8  # rows of `Workspace.points`. Those between START and END are for stages.
_IMPLICIT_STAGES = 8


class Flow(NamedTuple):
    rates: int  # the address of the rule that gives f, and after it the guards
    guards: int  # how many of those there are
    rounding: int  # the address of the rule that bounds f's rounding errors, in units of the machine's epsilon
    landmarks: int  # the address of the rule that gives the jumps, and after them the turns
    jumps: int  # how many there are
    turns: int
    fewest_steps: int  # between two rows
    depth: float  # a variable is followed in proportion to its size, down to this share of the largest it has been
    slopes: Array  # (input)


class Workspace(NamedTuple):
    points: Array  # (row, coordinate)
    rates: Array  # (row, coordinate and then guard): at each of the points
    inputs: Array  # (input): as they were at the last evaluation
    errors: Array  # (coordinate): the estimate of a step's local error
    allowed: Array  # (coordinate): and how large that may be
    matrix: Array  # (coordinate, coordinate): the implicit method's
    increments: Array  # (stage, coordinate): the implicit method's


@kernel
def make_workspace(flow: Flow, dimension: int) -> Workspace:
    return Workspace(
        np.empty((CLIPPED + 1, dimension)),
        np.empty((CLIPPED + 1, dimension + flow.guards)),
        np.empty(len(flow.slopes)),
        np.empty(dimension),
        np.empty(dimension),
        np.empty((dimension, dimension)),
        np.empty((_IMPLICIT_STAGES, dimension)),
    )


@inline
def move_inputs(flow: Flow, inputs: Array, time: float, moved: Array) -> None:
    for k in range(len(moved)):
        moved[k] = inputs[k] + time * flow.slopes[k]


@lean
def _evaluate_clipped(flow: Flow, row: int, work: Workspace) -> None:
    """A stage may carry a variable that is running out to just below zero, where its root is undefined."""
    for j in range(work.points.shape[1]):
        has_run_out = work.points[row, j] < 0 <= work.points[START, j]
        work.points[CLIPPED, j] = 0.0 if has_run_out else work.points[row, j]
    call_rule(flow.rates, work.points[CLIPPED], work.inputs, work.rates[row], 1, 1)


@inline
def evaluate(flow: Flow, inputs: Array, time: float, row: int, work: Workspace) -> None:
    """Fill in the rates at one of the workspace's points."""
    move_inputs(flow, inputs, time, work.inputs)
    call_rule(flow.rates, work.points[row], work.inputs, work.rates[row], 1, 1)
    total = 0.0
    for j in range(work.points.shape[1]):
        total += work.rates[row, j]
    if math.isnan(total):
        _evaluate_clipped(flow, row, work)
