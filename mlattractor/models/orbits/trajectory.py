"""The one trajectory that a model with no process noise follows from its first state."""

from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mlattractor.arrays import Array
from mlattractor.kernels.trajectory.following import Course, follow
from mlattractor.kernels.trajectory.many import follow_many
from mlattractor.kernels.trajectory.solver import SOLVED
from mlattractor.models.design.program import Program
from mlattractor.models.dynamics.adaptive import NO_FLOW, adaptive_flow
from mlattractor.models.parameter_array import ParameterArray

_NO_TARGETS = np.empty((0, 0))
_SPARE_STEPS = 20_000  # beyond the allowance of each row. A search meets many hopeless flows, and must drop them soon.
_PATIENT_SPARE_STEPS = 10_000_000  # for a trajectory that is wanted for its own sake; they take some seconds
_REMEMBERED = 256  # series, of which a study may have many
_NUDGE = 1e-7  # of the state, to see how errors grow,
_NUDGED_ROWS = 3  # at this many first rows, since the very first state may be zero
_CHAOTIC_GROWTH = 1e4  # an error that grows this many times, and stays so, makes the likelihood too narrow to search
_FLOW_CHAOS_DIMENSION = 3  # with fewer variables, counting a driver as one, a flow cannot be chaotic


class Trajectory(NamedTuple):
    """Its rows are those of the series. From where it failed, if it did, they are NaN."""

    states: Array  # (time, coordinate)
    seen: Array  # (time, quantity): H of each state, before scale and offset
    status: int  # as in `solver`
    is_stiff: bool  # whether the implicit method took most of the steps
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
def _course_without_inputs(model: Program, n: int) -> Course:
    """All that the kernels need of a model along n rows, and that no parameter changes."""
    described, rules, schedule = model.map, model.rules, model.schedule
    return Course(
        step=0 if described.flow else rules.step,
        flow=adaptive_flow(described, model.input_slopes) if described.flow else NO_FLOW,
        observe=rules.observe,
        spare=_SPARE_STEPS,
        inputs=np.empty((0, 0)),
        spans=schedule.spans_of(n),
        jump=rules.jump,
    )


def trajectory(
    model: Program,
    values: ParameterArray,
    n: int,
    *,
    first: Array | None = None,
    targets: Array = _NO_TARGETS,
    gain: float = 0.0,
    patient: bool = False,
) -> Trajectory:
    """The first n rows of one series, from the model's first state at t0 or from `first`.

    With a `gain`, the state is pulled that share of the way to `targets`, with axes (time, coordinate), after each
    row. NaN is no target. If `patient`, the solver may take far longer before it gives up.
    """
    model, places = model.extended, model.places(n)
    rows = int(places[-1]) + 1
    if gain and rows > n:
        targets, own_targets = np.full((rows, targets.shape[1]), np.nan), targets
        targets[places] = own_targets[:n]
    course = _course_without_inputs(model, rows)._replace(inputs=model.inputs(values))
    if patient:
        course = course._replace(spare=_PATIENT_SPARE_STEPS)
    states, seen, steps = np.empty((rows, model.map.dimension)), np.empty((rows, model.observed)), np.empty(rows)
    if first is None:
        assert model.definition.first_state
        first = model.definition.first_state.at(course.inputs[0])
    states[0] = first
    ending = follow(course, targets, gain, states, seen, steps)
    is_stiff = 2 * ending.implicit_steps > ending.steps
    if rows > n:
        states, seen = states[places], seen[places]
    return Trajectory(states, seen, ending.status, is_stiff, steps, course.spans)


def trajectories(model: Program, values: ParameterArray, n: int, changes: Mapping[str, Array]) -> Array:
    """H along the first n rows, for each set of the `changes` to the values. The axes are (set, time, quantity)."""
    model, places, first_state = model.extended, model.places(n), model.definition.first_state
    assert first_state
    count, names = len(next(iter(changes.values()))), [name for name in changes if name in model.map.inputs]
    columns = np.array([model.map.inputs.index(name) for name in names], np.int64)
    inputs, changed = model.inputs(values), np.array([changes[name] for name in names]).reshape(-1, count).T.copy()
    if first_state.reads.isdisjoint(names):
        firsts = np.repeat(first_state.at(inputs[0])[None], count, axis=0)
    else:
        openings = np.repeat(inputs[:1], count, axis=0)
        openings[:, columns] = changed
        firsts = np.array([first_state.at(opening) for opening in openings])
    rows = int(places[-1]) + 1
    seen = np.empty((count, rows, model.observed))
    follow_many(_course_without_inputs(model, rows)._replace(inputs=inputs), columns, changed, firsts, seen)
    return seen if rows == n else seen[:, places]


def can_be_chaotic(model: Program) -> bool:
    """False if the Poincare-Bendixson theorem rules it out."""
    if not model.map.flow or model.map.listed_events:
        return True
    return model.map.dimension - len(model.map.reset) + model.schedule.has_changing_covariates >= _FLOW_CHAOS_DIMENSION


def is_chaotic(model: Program, values: ParameterArray, found: Trajectory) -> bool:
    """Whether a tiny change of the first states has grown very large by the last quarter of this trajectory."""
    if not (can_be_chaotic(model) and found.solved):
        return False
    sizes, targets = np.abs(found.states).max(axis=0), np.full_like(found.states, np.nan)
    unequal_shares = 1 / np.arange(1, len(sizes) + 1)  # an equal share of each might lie along a symmetry
    targets[:_NUDGED_ROWS] = found.states[:_NUDGED_ROWS] * (1 - unequal_shares)
    nudged = trajectory(model, values, len(found.states), targets=targets, gain=_NUDGE)
    late = slice(3 * len(found.states) // 4, None)
    apart = np.abs(nudged.states[late] - found.states[late]) > _CHAOTIC_GROWTH * _NUDGE * sizes
    return bool(2 * apart.any(axis=1).sum() > len(apart))
