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
    lanes = marks.shape[1]
    move_inputs(flow, inputs, time, lanes, moved)
    call_rule(flow.landmarks, moved, moved, marks, lanes, lanes)  # the rule reads no state
    for k in range(len(marks)):
        for lane in range(lanes):
            if math.isnan(marks[k, lane]):
                marks[k, lane] = math.inf


@inline
def _first_changed(before: Array, after: Array, watched: Array, lane: int) -> int:
    """The number of landmarks, if none of the watched ones differs."""
    for k in range(len(watched)):
        if watched[k, lane] and before[k, lane] != after[k, lane]:
            return k
    return len(watched)


@lean
def _has_changed(before: Array, after: Array, watched: Array) -> bool:
    changed = False
    for lane in range(watched.shape[1]):
        changed |= _first_changed(before, after, watched, lane) < len(watched)
    return changed


@kernel
def find_pieces(flow: Flow, inputs: Array, span: float, most: int, lanes: int) -> Array:
    """Each piece's first and last time, with axes (piece, first / last). It is empty if there are more than `most`.

    A formula that has saturated may flicker in its last digit. So a turn that has been found is not watched again
    until an earlier landmark changes, which is all that could truly turn it back.
    """
    count = flow.jumps + flow.turns
    pieces, moved = np.empty((_FIRST_CAPACITY, 2)), np.empty(len(inputs))
    before, after, watched = np.empty((count, lanes)), np.empty((count, lanes)), np.empty((count, lanes))
    for k in range(len(inputs)):
        moved[k] = inputs[k]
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
        if not _has_changed(before, after, watched):
            return pieces[: n + 1]
        low, high = start, span
        while high - low > _RESOLUTION * span:
            middle = 0.5 * (low + high)
            _read(flow, inputs, middle, moved, after)
            if not _has_changed(before, after, watched):
                low = middle
            else:
                high = middle
        _read(flow, inputs, high, moved, after)
        for lane in range(lanes):
            for k in range(max(_first_changed(before, after, watched, lane), flow.jumps), count):
                watched[k, lane] = before[k, lane] == after[k, lane]
        pieces[n, 1], start = low, high
    return pieces[:0]
