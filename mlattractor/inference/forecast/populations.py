"""Which variables are populations, in that they die out at zero and mean nothing below it."""

from copy import copy
from dataclasses import replace
from functools import lru_cache

import numpy as np

from mlattractor.arrays import Array
from mlattractor.kernels.common.primitives import LEAST_STATE
from mlattractor.kernels.trajectory.solver import ESCAPED, UNDEFINED
from mlattractor.models.design.program import Program
from mlattractor.models.dynamics.expression import STATE, apply, coordinate, indices_read
from mlattractor.models.model import Model
from mlattractor.models.orbits.trajectory import trajectory
from mlattractor.models.parameter_array import ParameterArray

_JUST_BELOW = 0.01  # of a variable's size: how far below zero a trial orbit starts,
_TRIAL_ROWS = 1_000  # and how long it is given to come back or to be lost
_TRIED_DRAWS = 5


def find_populations(program: Program, draws: list[ParameterArray], states: Array) -> Array:
    """True for each coordinate that is one. `states` has axes (draw, coordinate, member).

    It must be positive now. And either its noise can act only on positive values, or the model never brings it back
    from below zero, and breaks down there.
    """
    typical, undelayed = np.median(states, axis=(0, 2)), program.map.undelayed
    found = typical >= 0
    for j in np.flatnonzero(found[:undelayed]).tolist():
        if program.process:
            needs_sign = program.process.power < 1
        else:
            needs_sign = (
                j in program.map.seen and program.logarithmic[program.map.seen.index(j)] and not draws[0]["offset"]
            )
        found[j] = needs_sign or any(
            _is_lost_below_zero(program, values, typical, j) for values in draws[:_TRIED_DRAWS]
        )
    found[undelayed:] = found[0]
    return found


def _is_lost_below_zero(program: Program, values: ParameterArray, state: Array, j: int) -> bool:
    first = state.copy()
    first[j] *= -_JUST_BELOW
    trial = trajectory(program.before_series(), values, _TRIAL_ROWS, first=first)
    return trial.status in (ESCAPED, UNDEFINED) and not (trial.states[:, j] > 0).any()


def sees_only_populations(program: Program, is_population: Array) -> Array:
    """True for each observed quantity that is made from them alone."""
    return np.array([is_population[list(indices_read([formula], STATE))].all() for formula in program.map.observe])


@lru_cache(maxsize=8)
def stopped_at_zero(model: Model, populations: tuple[int, ...]) -> Model:
    """The model in which neither an event nor a flow takes these variables further than just below zero, even within a
    step. From there only its own formula can bring them back."""
    described, step, events = model.map, list(model.map.step), []
    for j in populations:
        rise = apply("where", apply(">", step[j], 0), step[j], 0 if described.flow else coordinate(j))
        step[j] = apply("where", apply(">", coordinate(j), 0), step[j], rise)
    for event in described.events:
        changes = {j: apply("max", new, -LEAST_STATE) if j in populations else new for j, new in event.changes.items()}
        events.append(replace(event, changes=changes))
    stopped = copy(model)
    # A frozen class cannot assign to its own attributes.
    vars(stopped)["map"] = replace(described, step=tuple(step), events=tuple(events))
    return stopped
