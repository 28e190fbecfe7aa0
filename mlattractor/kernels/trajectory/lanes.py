"""The adaptive solver as a C function, to which a flow's compiled step hands the points that equal steps cannot serve.

That step is a rule, as `primitives` defines one. Its parameters are the flow's inputs, and then the entries below.
"""

import math
from functools import cache
from typing import Any

import numpy as np

from mlattractor.kernels.common.primitives import ESCAPE, RULE_SIGNATURE, call_rule
from mlattractor.kernels.runtime.jit import compile_c_function
from mlattractor.kernels.trajectory.flow import START, Flow, make_workspace
from mlattractor.kernels.trajectory.landmarks import find_pieces
from mlattractor.kernels.trajectory.solver import SOLVED, Progress, integrate

STEP = 0  # the length of the equal steps, or of the whole row if there are none
SUBSTEPS = 1  # how many there are
JUMP = 2  # the address of the rule that applies a row's events, or 0 if there are none
SOLVER = 3  # this function's address, or 0 if it is not to be called
INPUTS, DIMENSION = 4, 5  # how many of each there are
FLOW = 6  # the first of the numbers of a `Flow`
SLOPES = FLOW + len(Flow._fields) - 1  # the first of its slopes

_SPARE_STEPS = 20_000
_MOST_PIECES = 20_000


def _solve_lanes(x: Any, entries: Any, out: Any, n: int, stride: int) -> None:
    """Solve from x for each point that is NaN in `out`. `entries` points just past the inputs."""
    count, dimension = int(entries[INPUTS]), int(entries[DIMENSION])
    inputs, slopes = np.empty(count), np.empty(count)
    for k in range(count):
        inputs[k], slopes[k] = entries[k - count], entries[SLOPES + k]
    flow = Flow(
        rates=int(entries[FLOW]),
        guards=int(entries[FLOW + 1]),
        rounding=int(entries[FLOW + 2]),
        landmarks=int(entries[FLOW + 3]),
        jumps=int(entries[FLOW + 4]),
        turns=int(entries[FLOW + 5]),
        fewest_steps=int(entries[FLOW + 6]),
        tolerance=entries[FLOW + 7],
        depth=entries[FLOW + 8],
        slopes=slopes,
    )
    span = entries[STEP] * max(entries[SUBSTEPS], 1.0)
    pieces, work = find_pieces(flow, inputs, span, _MOST_PIECES, 1), make_workspace(flow, dimension, 1)
    seen, point = np.empty(dimension), work.points[START]
    for k in range(count):
        work.held[k] = inputs[k]
    for i in range(n):
        is_wanted, is_bounded = False, True
        for j in range(dimension):
            seen[j] = point[j] = x[j * stride + i]
            work.peaks[j] = 0.0
            is_wanted |= math.isnan(out[j * stride + i])
        if entries[JUMP]:
            call_rule(int(entries[JUMP]), seen, inputs, point, 1, 1)
        for j in range(dimension):
            is_bounded &= abs(point[j]) < ESCAPE
        if is_wanted and is_bounded:
            progress = Progress(SOLVED, span, False, 0, 0, _SPARE_STEPS)
            status = integrate(flow, pieces, flow.fewest_steps, progress, work).status
            for j in range(dimension):
                out[j * stride + i] = point[j] if status == SOLVED else math.nan


@cache
def lane_solver() -> Any:
    """The C function, kept for as long as the process lives."""
    return compile_c_function(_solve_lanes, RULE_SIGNATURE)
