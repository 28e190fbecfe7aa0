"""The one trajectory that a model with no process noise follows from its first state.

A flow is integrated by our own explicit method, and by SciPy's LSODA if that finds it stiff.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mlattractor.arrays import Array, Values
from mlattractor.kernels.trajectory.dormand_prince import SOLVED, STIFF
from mlattractor.kernels.trajectory.following import Course, follow, observe_along
from mlattractor.models.design.bound import BoundModel
from mlattractor.models.dynamics.stiff import follow_stiff

_NO_TARGETS = np.empty((0, 0))
_REMEMBERED = 256  # series, of which a study may have many
_NUDGE = 1e-7  # of the state, to see how errors grow,
_NUDGED_ROWS = 3  # at this many first rows, since the very first state may be zero
_CHAOTIC_GROWTH = 1e4  # an error that grows this many times, and stays so, makes the likelihood too narrow to search
_FLOW_CHAOS_DIMENSION = 3  # with fewer variables, counting a driver as one, a flow cannot be chaotic


class Trajectory(NamedTuple):
    """Its rows are those of the series. From where it failed, if it did, they are NaN."""

    states: Array  # (time, coordinate)
    seen: Array  # (time, quantity): H of each state, before scale and offset
    status: int  # as in `dormand_prince`
    steps: Array  # (time): how many the explicit integrator took from each row; infinite if the flow is stiff
    spans: Array  # (time): the time from each row to the next

    @property
    def solved(self) -> bool:
        return self.status == SOLVED

    @property
    def pace(self) -> float:
        """The most steps that were needed in a unit of time."""
        return float(((self.steps - 1) / self.spans).max())


@lru_cache(maxsize=_REMEMBERED)
def _course_without_inputs(model: BoundModel, n: int) -> Course:
    """All that the kernels need of a model along n rows, and that no parameter changes."""
    described, rules, timeline = model.map, model.rules, model.timeline
    return Course(
        rule=rules.rates if described.flow else rules.step,
        observe=rules.observe,
        is_flow=described.flow,
        inputs=np.empty((0, 0)),
        slopes=model.input_slopes,
        spans=timeline.spans_of(n),
        reset=np.array(described.reset, np.int64),
        resets=timeline.resets_of(n),
    )


def trajectory(
    model: BoundModel,
    values: Values,
    n: int,
    *,
    first: Array | None = None,
    targets: Array = _NO_TARGETS,
    gain: float = 0.0,
) -> Trajectory:
    """The first n rows of one series, from the model's first state at t0 or from `first`.

    With a `gain`, the state is pulled that share of the way to `targets`, with axes (time, coordinate), after each
    row. NaN is no target.
    """
    model, lead = model.from_t0
    if lead and gain:
        targets = np.vstack([np.full((lead, targets.shape[1]), np.nan), targets])
    rows = lead + n
    course = _course_without_inputs(model, rows)._replace(inputs=model.inputs(values))
    states, seen, steps = np.empty((rows, model.map.dimension)), np.empty((rows, model.observed)), np.empty(rows)
    if first is None:
        assert model.definition.first_state
        first = model.definition.first_state.at(course.inputs[0])
    states[0] = first
    status = follow(course, targets, gain, states, seen, steps)
    if status == STIFF:
        status, steps[:] = follow_stiff(course, targets, gain, states), math.inf
        observe_along(course, states, seen)
    return Trajectory(states[lead:], seen[lead:], status, steps, course.spans)


def can_be_chaotic(model: BoundModel) -> bool:
    """False if the Poincare-Bendixson theorem rules it out."""
    if not model.map.flow:
        return True
    return model.map.dimension - len(model.map.reset) + model.has_changing_covariates >= _FLOW_CHAOS_DIMENSION


def is_chaotic(model: BoundModel, values: Values, found: Trajectory) -> bool:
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
