"""Cut the time between two rows into pieces, in each of which a flow's forcing neither jumps nor turns.

Each landmark is a number that is constant between its changes, and `models/dynamics/forcing.py` chooses them so that
if none differs at two times, none changes in between. So bisection finds the first change, to the last digit.
"""

import math
import sys

import numpy as np

from mlattractor.arrays import Array
from mlattractor.kernels.common.primitives import call_rule
from mlattractor.kernels.runtime.jit import inline, kernel, lean
from mlattractor.kernels.trajectory.flow import Flow, move_inputs

_RESOLUTION = sys.float_info.epsilon  # of the time between the rows
_FIRST_CAPACITY = 8


@lean
def _read(flow: Flow, inputs: Array, time: float, moved: Array, marks: Array) -> None:
    move_inputs(flow, inputs, time, moved)
    call_rule(flow.landmarks, moved, moved, marks, 1, 1)  # the rule reads no state
    for k in range(len(marks)):
        if math.isnan(marks[k]):
            marks[k] = math.inf


@inline
def _first_changed(before: Array, after: Array, watched: Array) -> int:
    """-1 if none of the watched landmarks differs."""
    for k in range(len(watched)):
        if watched[k] and before[k] != after[k]:
            return k
    return -1


@kernel
def find_pieces(flow: Flow, inputs: Array, span: float, most: int) -> Array:
    """Each piece's first and last time, with axes (piece, first / last). It is empty if there are more than `most`.

    A formula that has saturated may flicker in its last digit. So a turn that has been found is not watched again
    until an earlier landmark changes, which is all that could truly turn it back.
    """
    count = flow.jumps + flow.turns
    pieces, moved = np.empty((_FIRST_CAPACITY, 2)), np.empty(len(flow.slopes))
    before, after, watched = np.empty(count), np.empty(count), np.empty(count)
    watched.fill(1.0)
    start = 0.0
    for n in range(most):
        if n == len(pieces):
            fewer, pieces = pieces, np.empty((2 * n, 2))
            for k in range(n):
                pieces[k, 0], pieces[k, 1] = fewer[k, 0], fewer[k, 1]
        pieces[n, 0], pieces[n, 1] = start, span
        if count:
            _read(flow, inputs, start, moved, before)
            _read(flow, inputs, span, moved, after)
        if _first_changed(before, after, watched) < 0:
            return pieces[: n + 1]
        low, high = start, span
        while high - low > _RESOLUTION * span:
            middle = 0.5 * (low + high)
            _read(flow, inputs, middle, moved, after)
            if _first_changed(before, after, watched) < 0:
                low = middle
            else:
                high = middle
        _read(flow, inputs, high, moved, after)
        for k in range(max(_first_changed(before, after, watched), flow.jumps), count):
            watched[k] = before[k] == after[k]
        pieces[n, 1], start = low, high
    return pieces[:0]
