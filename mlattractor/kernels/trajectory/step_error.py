"""Judge a step: by its error in each variable, and by whether it has passed over something that it should have met."""

import math
import sys

from mlattractor.arrays import Array
from mlattractor.kernels.common.primitives import call_rule
from mlattractor.kernels.runtime.jit import inline, lean
from mlattractor.kernels.trajectory.flow import END, SPARE, START, Flow, Workspace, evaluate

TOLERANCE = 1e-8  # of a variable's own size
LEAST_SIZE = 1e-290  # smaller numbers are about to lose their digits
_ROUNDING = 4 * sys.float_info.epsilon  # times a rate's bound: no step can be asked to do better than that


@inline
def _largest_ratio(is_instant: bool, work: Workspace) -> float:
    """A variable that sets out from rest at zero may grow as a high power of the time. However short its first step,
    the error is then a fixed share of its size. So it is excused for one instant."""
    worst = 0.0
    for j in range(len(work.errors)):
        ratio = abs(work.errors[j]) / work.allowed[j]
        if not (ratio < math.inf and abs(work.rates[END, j]) < math.inf):
            return math.inf
        if not (is_instant and work.points[START, j] == 0 and work.rates[START, j] == 0):
            worst = max(worst, ratio)
    return worst


@lean
def _allow_for_rounding(flow: Flow, h: float, is_implicit: bool, work: Workspace) -> None:
    """A rate that is the difference of large terms has few digits. The implicit method damps their effect, by the
    pivot whose reciprocal is on its matrix's diagonal."""
    call_rule(flow.rounding, work.points[END], work.inputs, work.rates[SPARE], 1, 1)
    for j in range(len(work.allowed)):
        duration = min(h, abs(work.matrix[j, j])) if is_implicit else h
        if work.rates[SPARE, j] < math.inf:
            work.allowed[j] += _ROUNDING * duration * work.rates[SPARE, j]


@inline
def relative_error(flow: Flow, h: float, is_implicit: bool, is_instant: bool, peaks: Array, work: Workspace) -> float:
    """The largest of the variables' errors, each as a multiple of what it is allowed. Infinite if any is undefined."""
    for j in range(len(peaks)):
        size = max(abs(work.points[START, j]), abs(work.points[END, j]), flow.depth * peaks[j])
        work.allowed[j] = TOLERANCE * size + LEAST_SIZE
    error = _largest_ratio(is_instant, work)
    if 1 < error < math.inf:
        _allow_for_rounding(flow, h, is_implicit, work)
        error = _largest_ratio(is_instant, work)
    return error


@inline
def has_changed_guard(work: Workspace) -> bool:
    changed = False
    for k in range(work.points.shape[1], work.rates.shape[1]):
        changed |= work.rates[START, k] != work.rates[END, k]
    return changed


@lean
def _cannot_cross_zero(flow: Flow, inputs: Array, time: float, j: int, work: Workspace) -> bool:
    """Whether nothing would carry variable j from zero to the side where the step has left it."""
    for i in range(work.points.shape[1]):
        work.points[SPARE, i] = work.points[END, i]
    work.points[SPARE, j] = 0.0
    evaluate(flow, inputs, time, SPARE, work)
    return bool(work.rates[SPARE, j] >= 0 if work.points[END, j] < 0 else work.rates[SPARE, j] <= 0)


@inline
def stop_at_zero(flow: Flow, inputs: Array, time: float, work: Workspace) -> bool:
    """Put back to zero each variable that the step has carried through a zero which the flow never crosses. Returns
    whether any had gone further than its error may be."""
    stopped, overshot = False, False
    for j in range(len(work.allowed)):
        old, new = work.points[START, j], work.points[END, j]
        if (new < 0 <= old or old < 0 < new) and _cannot_cross_zero(flow, inputs, time, j, work):
            work.points[END, j] = 0.0
            stopped, overshot = True, overshot or abs(new) > work.allowed[j]
    if stopped:
        evaluate(flow, inputs, time, END, work)
    return overshot
