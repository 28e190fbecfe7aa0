"""Integrate a flow from one row to the next, with steps that adapt to each variable's error.

The explicit method is several times cheaper for each step, and the implicit one can take far longer steps where the
flow is stiff. Now and then the one that is not in use tries a step that would make it the cheaper, and takes over if
that passes. So stiffness is noticed by its effect, whatever the variables' units.

A step that passes a guard is halved until it finds the place to within an instant.
"""

import math
from typing import NamedTuple

from mlattractor.arrays import Array
from mlattractor.kernels.common.primitives import ESCAPE, unsigned
from mlattractor.kernels.runtime.jit import inline, lean
from mlattractor.kernels.trajectory.dormand_prince import explicit_step
from mlattractor.kernels.trajectory.flow import END, START, Flow, Workspace, evaluate
from mlattractor.kernels.trajectory.rosenbrock import implicit_step
from mlattractor.kernels.trajectory.step_error import has_changed_guard, relative_error, stop_at_zero

SOLVED, ESCAPED, UNDEFINED, TOO_FAST = range(4)  # how an integration ends. The last is the solver's own failure.

_INSTANT = 1e-12  # of the time between the rows
_LEAST_SIZE = 1e-290  # smaller numbers are about to lose their digits, and are slow to compute with
_SAFETY = 0.9  # the next step is this share of the one that should just meet the tolerance,
_LEAST_CHANGE = 0.1  # but no less than this many times the last,
_MOST_CHANGE = 10.0  # and no more than this
_OVERSHOT = 100.0  # the error of a step that has passed a zero which cannot be crossed; it is cut to about a third
_MOST_UNDEFINED = 40  # instant steps that may meet undefined rates, before the solution is taken to have reached them
_TRIAL_EVERY = 64  # steps; each trial of the implicit method costs about four explicit steps
_IMPLICIT_TRIAL = 4.0  # times the explicit step
_EXPLICIT_TRIAL = 0.5  # times the implicit step. With the last, this leaves a margin in which neither takes over.
_STEPS_PER_PIECE = 2_000  # which is some fifty cycles of an oscillation


class Progress(NamedTuple):
    """What one piece of time hands on to the next."""

    status: int
    step: float  # the length to try first
    is_implicit: bool
    steps: int  # that have been tried so far
    implicit_steps: int  # that have been taken
    most_steps: int  # after which the flow is given up as too fast. Each piece adds to this.


@inline
def _next_step(h: float, error: float) -> float:
    return h * min(max(_SAFETY * (error + 1e-30) ** -0.2, _LEAST_CHANGE), _MOST_CHANGE)


@inline
def _take_step(work: Workspace) -> bool:
    """Make the step's end the next one's start. Returns whether the solution has escaped."""
    escaped = False
    for j in range(unsigned(len(work.peaks))):
        size = abs(work.points[END, j])
        work.points[START, j] = work.points[END, j] if size > _LEAST_SIZE else 0.0
        work.peaks[j] = max(work.peaks[j], size)
        escaped |= max(size, abs(work.rates[END, j])) > ESCAPE
    for k in range(unsigned(work.rates.shape[1])):
        work.rates[START, k] = work.rates[END, k]
    return escaped


@inline
def _cross_piece(
    flow: Flow, first: float, last: float, span: float, fewest_steps: int, before: Progress, work: Workspace
) -> Progress:
    """Advance the point at START from the time `first` to `last`, in a row whose whole length is `span`."""
    status, proposed, is_implicit, steps, implicit_steps, most_steps = before
    most_steps += _STEPS_PER_PIECE
    instant, elapsed, undefined = _INSTANT * span, 0.0, 0
    horizon = math.inf  # a guard changes within this time
    evaluate(flow, first, START, work)
    while status == SOLVED and elapsed < last - first:
        steps += 1
        left = last - first - elapsed
        longest = min(left, span / fewest_steps, max(0.5 * horizon, instant))
        h, tries_implicit = min(proposed, longest), is_implicit
        trial = h * (_EXPLICIT_TRIAL if is_implicit else _IMPLICIT_TRIAL)
        is_trial = steps % _TRIAL_EVERY == 0 and trial < longest
        if is_trial:
            h, tries_implicit = trial, not is_implicit
        if tries_implicit:
            implicit_step(flow, first + elapsed, h, last, work)
        else:
            explicit_step(flow, first + elapsed, h, last, work)

        is_instant = h <= instant
        error = relative_error(flow, h, tries_implicit, is_instant, work)
        passed_guard = error < math.inf and has_changed_guard(work)
        if passed_guard and is_instant:  # no step is short enough to make a jump's error small
            error = min(error, 1.0)
        if error <= 1 and stop_at_zero(flow, min(first + elapsed + h, last), work) and not is_instant:
            error = _OVERSHOT

        if error > 1:
            undefined += is_instant and error == math.inf
            if not is_trial:
                proposed = _next_step(h, error)
        elif passed_guard and not is_instant:
            horizon = h
        else:
            if h < longest:  # a step that was cut short says little of the next
                proposed = _next_step(h, error)
            horizon = horizon - h if horizon > h and not passed_guard else math.inf
            elapsed = last - first if h == left else elapsed + h
            is_implicit, implicit_steps = tries_implicit, implicit_steps + tries_implicit
            undefined *= is_instant
            if _take_step(work):
                status = ESCAPED
        if undefined > _MOST_UNDEFINED:
            status = UNDEFINED
        elif steps > most_steps:
            status = TOO_FAST
    return Progress(status, proposed, is_implicit, steps, implicit_steps, most_steps)


@lean
def integrate(flow: Flow, pieces: Array, fewest_steps: int, progress: Progress, work: Workspace) -> Progress:
    """Advance the point at START through one row's pieces, as `find_pieces` gives them. The workspace must hold the
    row's inputs, and the peaks so far."""
    if not len(pieces):
        return Progress(TOO_FAST, 0.0, False, progress.steps, progress.implicit_steps, 0)
    for k in range(unsigned(len(work.held))):
        work.inputs[k] = work.held[k]
    for j in range(unsigned(len(work.peaks))):
        work.peaks[j] = max(work.peaks[j], abs(work.points[START, j]))
    for k in range(len(pieces)):
        progress = _cross_piece(flow, pieces[k, 0], pieces[k, 1], pieces[-1, 1], fewest_steps, progress, work)
    return progress
