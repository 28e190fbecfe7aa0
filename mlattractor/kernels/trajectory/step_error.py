"""Judge a step: by its error in each variable, and by whether it has passed over something that it should have met."""

import math
import sys

from mlattractor.kernels.common.primitives import call_rule, unsigned
from mlattractor.kernels.runtime.jit import inline, lean
from mlattractor.kernels.trajectory.flow import END, SPARE, START, Flow, Workspace, evaluate
from mlattractor.kernels.trajectory.rosenbrock import solve_factorised

LEAST_ERROR = 1e-60  # is nothing in any unit. The far tail of a pulse would otherwise be followed up from 1e-308.
_ROUNDING = 4 * sys.float_info.epsilon  # times a rate's bound: no step can be asked to do better than that


@inline
def _largest_ratio(is_instant: bool, work: Workspace) -> float:
    """A variable that sets out from rest at zero may grow as a high power of the time. However short its first step,
    the error is then a fixed share of its size. So it is excused for one instant."""
    worst = 0.0
    for j in range(unsigned(len(work.errors))):
        ratio = abs(work.errors[j]) / work.allowed[j]
        if not (ratio < math.inf and abs(work.rates[END, j]) < math.inf):
            return math.inf
        if not (is_instant and work.points[START, j] == 0 and work.rates[START, j] == 0):
            worst = max(worst, ratio)
    return worst


@inline
def _allow_for_rounding(flow: Flow, h: float, is_implicit: bool, work: Workspace) -> None:
    """A rate that is the difference of large terms has few digits. Their effect on an implicit step is damped, and is
    passed on to other variables, just as that of the rates is."""
    call_rule(flow.rounding, work.points[END], work.inputs, work.rates[SPARE], work.lanes, work.lanes)
    effects = work.points[SPARE]
    for j in range(len(effects)):
        effects[j] = work.rates[SPARE, j] if work.rates[SPARE, j] < math.inf else 0.0
    if is_implicit:
        solve_factorised(work.matrix, work.is_filled, effects)
    for j in range(len(effects)):
        work.allowed[j] += _ROUNDING * abs(effects[j]) * (1.0 if is_implicit else h)


@inline
def relative_error(flow: Flow, h: float, is_implicit: bool, is_instant: bool, work: Workspace) -> float:
    """The largest of the variables' errors, each as a multiple of what it is allowed. Infinite if any is undefined."""
    for j in range(unsigned(len(work.peaks))):
        size = max(abs(work.points[START, j]), abs(work.points[END, j]), flow.depth * work.peaks[j])
        work.allowed[j] = flow.tolerance * size + LEAST_ERROR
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


@inline
def _changes_sign(j: int, work: Workspace) -> bool:
    old, new = work.points[START, j], work.points[END, j]
    return bool(((new < 0) & (old >= 0)) | ((old < 0) & (new > 0)))


@lean
def _put_back_to_zero(flow: Flow, time: float, work: Workspace) -> bool:
    for j in range(len(work.allowed)):
        work.points[SPARE, j] = 0.0 if _changes_sign(j, work) else work.points[END, j]
    evaluate(flow, time, SPARE, work)
    stopped, overshot = False, False
    for j in range(len(work.allowed)):
        new, rate_at_zero = work.points[END, j], work.rates[SPARE, j]
        is_carried_across = rate_at_zero < 0 if new < 0 else rate_at_zero > 0
        if _changes_sign(j, work) and not (is_carried_across or math.isnan(rate_at_zero)):
            work.points[END, j] = 0.0
            stopped, overshot = True, overshot or abs(new) > work.allowed[j]
    if stopped:
        evaluate(flow, time, END, work)
    return overshot


@inline
def stop_at_zero(flow: Flow, time: float, work: Workspace) -> bool:
    """Put back to zero each variable that the step has carried through a zero which the flow never crosses. Those that
    feed one another may run out together, so all are tried at zero at once. Returns whether any had gone further than
    its error may be."""
    any_changed = False
    for j in range(unsigned(len(work.allowed))):
        any_changed |= _changes_sign(j, work)
    return any_changed and _put_back_to_zero(flow, time, work)
