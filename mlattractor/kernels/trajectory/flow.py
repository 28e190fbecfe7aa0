"""A flow dx/dt = f(x, p(t)) as the solver's kernels take it, and the arrays in which they work.

The solver carries one or more *lanes*, each of which is a copy of the flow with its own state and inputs. They make one
large system, and take the same steps. So the loops vectorise, and the difference between two lanes is smooth in their
inputs, however coarse the tolerance (internal differentiation: Bock 1981, Springer Ser. Chem. Phys. 18, 102).

An *entry* is one coordinate of one lane. Entry j * lanes + i is coordinate j of lane i, and the inputs are laid out in
the same way. They move as p(t) = p + t * slopes, where t is the time since the last row. `models/dynamics/forcing.py`
says what guards and landmarks are.
"""

import math
from typing import NamedTuple

import numpy as np

from mlattractor.arrays import Array
from mlattractor.kernels.common.primitives import call_rule, unsigned
from mlattractor.kernels.runtime.jit import inline, kernel, lean

START, END, SPARE, CLIPPED = 0, 6, 7, 8  # rows of `Workspace.points`. Those between START and END are for stages.
_IMPLICIT_STAGES = 8


class Flow(NamedTuple):
    """Its rules read each lane's own inputs."""

    rates: int  # the address of the rule that gives f, and after it the guards
    guards: int  # how many of those there are
    rounding: int  # the address of the rule that bounds f's rounding errors, in units of the machine's epsilon
    landmarks: int  # the address of the rule that gives the jumps, and after them the turns
    jumps: int  # how many there are
    turns: int
    fewest_steps: int  # between two rows
    tolerance: float  # the error allowed in one step, as a share of a variable's own size
    depth: float  # a variable is followed in proportion to its size, down to this share of the largest it has been
    slopes: Array  # (input)


class Workspace(NamedTuple):
    lanes: int
    points: Array  # (row, entry)
    rates: Array  # (row, entry and then guard): at each of the points
    held: Array  # (input): as they are at the last row
    inputs: Array  # (input): as they were at the last evaluation
    peaks: Array  # (entry): the largest size that each has had
    errors: Array  # (entry): the estimate of a step's local error
    allowed: Array  # (entry): and how large that may be
    matrix: Array  # (coordinate, coordinate, lane): the implicit method's,
    is_filled: Array  # (coordinate, coordinate): which says where any lane's is not zero
    increments: Array  # (stage, entry): the implicit method's


@kernel
def make_workspace(flow: Flow, dimension: int, lanes: int) -> Workspace:
    entries = dimension * lanes
    return Workspace(
        lanes,
        np.empty((CLIPPED + 1, entries)),
        np.empty((CLIPPED + 1, entries + flow.guards * lanes)),
        np.empty(len(flow.slopes) * lanes),
        np.empty(len(flow.slopes) * lanes),
        np.empty(entries),
        np.empty(entries),
        np.empty(entries),
        np.empty((dimension, dimension, lanes)),
        np.empty((dimension, dimension)),
        np.empty((_IMPLICIT_STAGES, entries)),
    )


@inline
def move_inputs(flow: Flow, held: Array, time: float, lanes: int, moved: Array) -> None:
    """Those that do not move must be in place already."""
    for k in range(len(flow.slopes)):
        if flow.slopes[k] != 0:
            for i in range(unsigned(k * lanes), unsigned((k + 1) * lanes)):
                moved[i] = held[i] + time * flow.slopes[k]


@lean
def _evaluate_clipped(rates: int, lanes: int, points: Array, inputs: Array, row: int, out: Array) -> None:
    """A stage may carry a variable that is running out to just below zero, where its root is undefined."""
    for j in range(points.shape[1]):
        has_run_out = points[row, j] < 0 <= points[START, j]
        points[CLIPPED, j] = 0.0 if has_run_out else points[row, j]
    call_rule(rates, points[CLIPPED], inputs, out, lanes, lanes)


@inline
def evaluate(flow: Flow, time: float, row: int, work: Workspace) -> None:
    """Fill in the rates at one of the workspace's points."""
    move_inputs(flow, work.held, time, work.lanes, work.inputs)
    call_rule(flow.rates, work.points[row], work.inputs, work.rates[row], work.lanes, work.lanes)
    is_undefined = False
    for j in range(unsigned(work.points.shape[1])):
        is_undefined |= math.isnan(work.rates[row, j])
    if is_undefined:
        _evaluate_clipped(flow.rates, work.lanes, work.points, work.inputs, row, work.rates[row])
