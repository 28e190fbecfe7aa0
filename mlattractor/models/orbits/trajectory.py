"""The one trajectory that a model with no process noise follows from its first state."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mlattractor.arrays import Array
from mlattractor.kernels.trajectory.following import NO_PULL, Course, Paths, Pull, follow
from mlattractor.kernels.trajectory.solver import SOLVED
from mlattractor.models.design.program import Program
from mlattractor.models.dynamics.adaptive import TOLERANCE, adaptive_flow, no_flow
from mlattractor.models.dynamics.compiler import compile_rule
from mlattractor.models.parameter_array import ParameterArray

_SPARE_STEPS = 20_000  # beyond the allowance of each row. A search meets many hopeless flows, and must drop them soon.
_PATIENT_SPARE_STEPS = 10_000_000  # for a trajectory that is wanted for its own sake; they take some seconds
_REMEMBERED = 2_048  # courses; a study may have many series, and a search follows each in a few ways
_NUDGE = 1e-7  # of the state, to see how errors grow,
_NUDGED_ROWS = 3  # at this many first rows, since the very first state may be zero
_CHAOTIC_GROWTH = 1e4  # an error that grows this many times, and stays so, makes the likelihood too narrow to search
_FLOW_CHAOS_DIMENSION = 3  # with fewer variables, counting a driver as one, a flow cannot be chaotic


class Trajectory(NamedTuple):
    """Its rows are those of the series. From where it failed, if it did, they are NaN."""

    states: Array  # (time, coordinate)
    seen: Array  # (time, quantity): H of each state, before scale and offset
    status: int  # as in `solver`
    steps: Array  # (time): how many the integrator took from each row
    spans: Array  # (time): the time from each row to the next

    @property
    def solved(self) -> bool:
        return self.status == SOLVED

    @property
    def pace(self) -> float:
        """The most steps that were needed in a unit of time."""
        return float(((self.steps - 1) / self.spans).max())


@lru_cache(maxsize=_REMEMBERED)
def course_of(program: Program, rows: int, tolerance: float = TOLERANCE) -> Course:
    """All that the kernels need of a model along so many rows, and that no parameter changes."""
    described, rules, first_state = program.map, program.rules, program.model.first_state
    flow = (adaptive_flow if described.flow else no_flow)(described, program.input_slopes)
    return Course(
        first=compile_rule(described, first_state.formulas) if first_state else 0,
        step=0 if described.flow else rules.step,
        flow=flow._replace(tolerance=tolerance),
        jump=rules.jump,
        observe=rules.observe,
        spare=_SPARE_STEPS,
        covariates=program.covariate_inputs,
        spans=program.schedule.spans_of(rows),
    )


def trajectory(
    program: Program, values: ParameterArray, n: int, *, first: Array | None = None, patient: bool = False
) -> Trajectory:
    """The first n rows of one series, from the model's first state at t0 or from `first`. If `patient`, the solver may
    take far longer before it gives up."""
    places = program.places(n)
    rows = int(places[-1]) + 1
    course, paths = course_of(program.extended, rows), Paths.empty(1, rows, program.map.dimension, program.observed)
    if patient:
        course = course._replace(spare=_PATIENT_SPARE_STEPS)
    if first is not None:
        course, paths.states[0, 0] = course._replace(first=0), first
    follow(course, values.inputs[None].copy(), NO_PULL, paths)
    states, seen, status = paths.states[0, places], paths.seen[0, places], int(paths.endings[0, 0])
    return Trajectory(states, seen, status, paths.steps[0], course.spans)


def trajectories(
    program: Program, inputs: Array, n: int, *, tolerance: float = TOLERANCE, pull: Pull = NO_PULL
) -> Paths:
    """The same for many sets of `inputs`, with axes (set, input). Neighbouring sets cost far less than so many alone.

    The targets of a `pull`, and the states and H of the result, have the series' own rows.
    """
    places = program.places(n)
    rows = int(places[-1]) + 1
    if pull.gain and rows > n:
        targets = np.full((len(inputs), rows, program.map.dimension), np.nan)
        targets[:, places] = pull.targets
        pull = pull._replace(targets=targets)
    paths = Paths.empty(len(inputs), rows, program.map.dimension, program.observed)
    follow(course_of(program.extended, rows, tolerance), inputs.copy(), pull, paths)
    return paths if rows == n else paths._replace(states=paths.states[:, places], seen=paths.seen[:, places])


def can_be_chaotic(program: Program) -> bool:
    """False if the Poincare-Bendixson theorem rules it out."""
    if not program.map.flow or program.map.listed_events:
        return True
    return (
        program.map.dimension - len(program.map.reset) + program.schedule.has_changing_covariates
        >= _FLOW_CHAOS_DIMENSION
    )


def is_chaotic(program: Program, values: ParameterArray, found: Trajectory) -> bool:
    """Whether a tiny change of the first states has grown very large by the last quarter of this trajectory."""
    if not (can_be_chaotic(program) and found.solved):
        return False
    sizes, targets = np.abs(found.states).max(axis=0), np.full_like(found.states, np.nan)
    unequal_shares = 1 / np.arange(1, len(sizes) + 1)  # an equal share of each might lie along a symmetry
    targets[:_NUDGED_ROWS] = found.states[:_NUDGED_ROWS] * (1 - unequal_shares)
    pull = NO_PULL._replace(gain=_NUDGE, targets=targets[None])
    nudged = trajectories(program, values.inputs[None], len(found.states), pull=pull).states[0]
    late = slice(3 * len(found.states) // 4, None)
    apart = np.abs(nudged[late] - found.states[late]) > _CHAOTIC_GROWTH * _NUDGE * sizes
    return bool(2 * apart.any(axis=1).sum() > len(apart))
