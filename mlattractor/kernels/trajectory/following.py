"""Follow trajectories of a map or a flow from their first states, through the times of a series' rows.

There is one for each *set* of parameters. Neighbouring sets are solved together, as the lanes that `flow` describes.
"""

import math
from typing import NamedTuple

import numpy as np

from mlattractor.arrays import Array
from mlattractor.kernels.common.primitives import ESCAPE, call_rule, unsigned
from mlattractor.kernels.runtime.jit import inline, kernel, lean
from mlattractor.kernels.trajectory.flow import START, Flow, Workspace, make_workspace
from mlattractor.kernels.trajectory.landmarks import find_pieces
from mlattractor.kernels.trajectory.solver import ESCAPED, SOLVED, Progress, integrate
from mlattractor.kernels.trajectory.twins import put_back

_FIRST_STEP = 0.1  # of the first interval
_PIECES_PER_ROW = 200  # into which the forcing may cut a row, on average, besides the spare ones
_MOST_LANES = 16  # more gain little, and all must slow down wherever any one of them meets a sudden change
_NEAR = 0.75  # two sets are neighbours if no input differs by more than this share of the larger of its values
_STEPS_PER_E_FOLD = 2  # by which a twin's gap shrinks. It may end below the tolerance, which then asks for none.


class Course(NamedTuple):
    """A model along the rows of one series."""

    first: int  # the address of the rule that gives the first state, or 0 if that is in the paths already
    step: int  # the address of a compiled map, or 0 for a flow
    flow: Flow  # of which a map makes no use
    jump: int  # the address of the rule that applies a flow's events, or 0
    observe: int  # the address of the observation function H
    spare: int  # steps, and pieces, that a flow may have beyond the allowance of each row
    covariates: Array  # (time, input): the inputs with every parameter at zero, in one row if they never change
    spans: Array  # (time): from each row to the next


class Pull(NamedTuple):
    """What is done to the states at each row, before they go on."""

    gain: float  # the share of the way to its target that a state is moved, unless that is NaN
    targets: Array  # (set, time, coordinate)
    scales: Array  # (coordinate), or empty. With these, every second set is the twin of the one before it.


NO_PULL = Pull(0.0, np.empty((0, 0, 0)), np.empty(0))


class Paths(NamedTuple):
    """From the row at which a trajectory fails, its states are NaN."""

    states: Array  # (set, time, coordinate)
    seen: Array  # (set, time, quantity): H of each state
    steps: Array  # (set, time): how many the solver took from each row
    stretches: Array  # (set, time): for a twin, the log of the factor by which its gap grew from the last row
    endings: Array  # (set, status / steps / implicit steps)

    @classmethod
    def empty(cls, sets: int, rows: int, dimension: int, quantities: int) -> "Paths":
        states, seen = np.empty((sets, rows, dimension)), np.empty((sets, rows, quantities))
        return cls(states, seen, np.empty((sets, rows)), np.empty((sets, rows)), np.empty((sets, 3)))


@lean
def _visit_row(course: Course, sets: Array, pull: Pull, paths: Paths, t: int, work: Workspace, group: Array) -> int:
    """Observe each lane at row t, and put in the workspace its inputs and where it sets out from, or where a map takes
    it. Returns the fewest steps in which the next row may be reached."""
    states, lanes, fewest_steps = paths.states, work.lanes, course.flow.fewest_steps
    dimension, covariates = unsigned(states.shape[2]), course.covariates[min(t, len(course.covariates) - 1)]
    inputs, x, image = work.inputs, work.errors, work.allowed  # which the solver does not keep between rows
    for lane in range(lanes):
        k = group[lane]
        for j in range(len(covariates)):
            work.held[j * lanes + lane] = inputs[j] = covariates[j] + sets[k, j]
        if course.first and t == 0:
            call_rule(course.first, inputs, inputs, states[k, 0], 1, 1)  # the rule reads no state
        call_rule(course.observe, states[k, t], inputs, paths.seen[k, t], 1, 1)
        if len(pull.scales) and lane % 2:
            paths.stretches[k, t] = put_back(states[k - 1], states[k, t], t, pull.scales)
            fewest_steps = max(fewest_steps, int(-_STEPS_PER_E_FOLD * paths.stretches[k, t]))
        for j in range(dimension):
            x[j] = states[k, t, j]
            if pull.gain > 0 and not math.isnan(pull.targets[k, t, j]):
                x[j] += pull.gain * (pull.targets[k, t, j] - x[j])
            image[j] = x[j]
        if course.step or course.jump:
            call_rule(course.step or course.jump, x, inputs, image, 1, 1)
        for j in range(states.shape[2]):
            work.points[START, j * lanes + lane] = image[j]
    return fewest_steps


@inline
def _arrive(paths: Paths, t: int, steps: int, is_solved: bool, work: Workspace, group: Array) -> bool:
    """Record the lanes' states at row t. Returns whether they are solved, and none has escaped."""
    for j in range(unsigned(work.points.shape[1])):
        is_solved &= abs(work.points[START, j]) < ESCAPE
    for lane in range(work.lanes):
        paths.steps[group[lane], t - 1] = max(steps, 1)
        for j in range(paths.states.shape[2]):
            paths.states[group[lane], t, j] = work.points[START, j * work.lanes + lane] if is_solved else math.nan
    return is_solved


@kernel
def _follow_together(course: Course, sets: Array, pull: Pull, paths: Paths, group: Array) -> bool:
    """The sets whose numbers are in the `group`. Returns whether all were solved. If one fails, they all do."""
    flow, lanes, (_, rows, dimension) = course.flow, len(group), paths.states.shape
    work, pieces = make_workspace(flow, dimension, lanes), np.zeros((1, 2))
    progress, pieces_left = Progress(SOLVED, _FIRST_STEP * course.spans[0], False, 0, 0, course.spare), course.spare
    work.peaks.fill(0.0)
    for t in range(rows - 1):
        fewest_steps, steps_before = _visit_row(course, sets, pull, paths, t, work, group), progress.steps
        if progress.status == SOLVED and not course.step:
            if flow.landmarks:
                pieces = find_pieces(flow, work.held, course.spans[t], pieces_left + _PIECES_PER_ROW, lanes)
                pieces_left += _PIECES_PER_ROW - len(pieces)
            else:
                pieces[0, 1] = course.spans[t]
            progress = integrate(flow, pieces, fewest_steps, progress, work)
        is_solved = progress.status == SOLVED
        if _arrive(paths, t + 1, progress.steps - steps_before, is_solved, work, group) != is_solved:
            progress = Progress(ESCAPED, 0.0, False, progress.steps, 0, 0)
    _visit_row(course, sets, pull, paths, rows - 1, work, group)
    for k in group:
        ending, paths.steps[k, -1] = paths.endings[k], 1.0
        ending[0], ending[1], ending[2] = progress.status, progress.steps, progress.implicit_steps
    return progress.status == SOLVED


@inline
def _are_neighbours(one: Array, other: Array) -> bool:
    """A set that is far faster than the others would decide the steps of them all."""
    are_far = False
    for j in range(len(one)):
        are_far |= abs(one[j] - other[j]) > _NEAR * max(abs(one[j]), abs(other[j]))
    return not are_far


@kernel
def follow(course: Course, sets: Array, pull: Pull, paths: Paths) -> None:
    """Fill in the paths. `sets` has axes (set, input), with zero for each covariate."""
    group, is_done = np.empty(_MOST_LANES, np.int64), np.zeros(len(sets))
    fewest = 2 if len(pull.scales) else 1
    for first in range(len(sets)):
        lanes = 0
        for k in range(first, first if is_done[first] else len(sets)):
            if not is_done[k] and _are_neighbours(sets[first], sets[k]):
                group[lanes], is_done[k] = k, True
                lanes += 1
            if lanes == _MOST_LANES:
                break
        if lanes and not _follow_together(course, sets, pull, paths, group[:lanes]) and lanes > fewest:
            for lane in range(0, lanes, fewest):
                _follow_together(course, sets, pull, paths, group[lane : lane + fewest])
