"""What least squares and total least squares share: the data read as states, and the values that follow them.

Series have axes (series, time, quantity). States and targets have axes (coordinate, transition), with the transitions
of the first series first. A state holds the delayed copies too, and a target only what the map computes.
"""

import numpy as np

from mlattractor import terms
from mlattractor.arrays import Array
from mlattractor.errors import InputError
from mlattractor.models.design.model_of_data import ModelOfData
from mlattractor.models.design.program import Program
from mlattractor.models.parameter_array import ParameterArray


def transition_span(model: ModelOfData) -> int:
    """One state's worth of observations, and the next one."""
    return model.map.memory + 1


def transition_refusal(program: Program) -> str | None:
    """These costs apply the map to the data, so the data must be the state."""
    if program.schedule.driven:
        return f"a season, an event, a covariate or uneven times change each step. Use {terms.option('cost', 'full')}."
    if program.map.sees_state:
        return None
    return (
        f"it applies the map to the data, but only {', '.join(program.map.observed_names)} of the state "
        f"({', '.join(program.map.state)}) is observed, so part of it is hidden. Use ml, which needs no such step."
    )


def transitions(program: Program, values: ParameterArray, series: Array) -> tuple[Array, Array]:
    """States and the values that follow them."""
    data, memory = values.in_state_units(series), program.map.memory
    n = data.shape[1]
    columns = [data[:, :, program.map.seen.index(j)] for j in range(program.map.undelayed)]
    coordinates = []
    for lag in range(memory):
        coordinates += [column[:, memory - 1 - lag : n - 1 - lag] for column in columns]
    states = np.array(coordinates)
    targets = np.array([column[:, memory:] for column in columns])
    return states.reshape(len(states), -1), targets.reshape(len(targets), -1)


def squared_scale(program: Program, values: ParameterArray) -> float:
    """What turns a squared distance between states into one in the data's units."""
    scale = values.scale
    if isinstance(scale, np.ndarray):
        raise InputError(f"ls and tls need one scale for all variables. Use {terms.option('cost', 'full')}.")
    return scale**2


def sum_by_series(squares: Array, states: Array, targets: Array, count: int) -> Array:
    """Each series' sum. Terms with a missing value are left out; one that overflows is inf."""
    sums = squares.reshape(count, -1).sum(axis=1)
    if np.isnan(sums).any() or np.isnan(states.sum()):
        missing = np.isnan(states).any(axis=0) | np.isnan(targets).any(axis=0)
        sums = np.where(missing, 0.0, squares).reshape(count, -1).sum(axis=1)
    return np.where(np.isnan(sums), np.inf, sums)
