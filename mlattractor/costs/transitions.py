"""What least squares and total least squares share: the data read as states and their successors."""

import numpy as np

from mlattractor import terms
from mlattractor.arrays import Array, Values
from mlattractor.errors import InputError
from mlattractor.models.bound import BoundModel


def span(model: BoundModel) -> int:
    """One state's worth of observations, and the next one."""
    return model.map.memory + 1


def refusal(model: BoundModel) -> str | None:
    """These costs apply the map to the data, so the data must be the state."""
    if model.driven:
        return f"a covariate or uneven times change the map from step to step. Use {terms.option('cost', 'full')}."
    if model.map.sees_state:
        return None
    return (
        f"it applies the map to the data, but only {', '.join(model.map.observed_names)} of the state "
        f"({', '.join(model.map.state)}) is observed, so part of it is hidden. Use ml, which needs no such step."
    )


def transitions(model: BoundModel, values: Values, series: Array) -> tuple[Array, Array]:
    """States and the values that follow them, each with axes (coordinate, series and time)."""
    data, memory = model.in_state_units(values, series), model.map.memory
    n = data.shape[1]
    columns = [data[:, :, model.map.observe.index(f"x{j}")] for j in range(model.map.fresh)]
    states = np.array([column[:, memory - 1 - lag : n - 1 - lag] for lag in range(memory) for column in columns])
    targets = np.array([column[:, memory:] for column in columns])
    return states.reshape(len(states), -1), targets.reshape(len(targets), -1)


def squared_scale(model: BoundModel, values: Values) -> float:
    """What turns a squared distance between states into one in the data's units."""
    scale = model.scale(values)
    if isinstance(scale, np.ndarray):
        raise InputError(f"ls and tls need one scale for all variables. Use {terms.option('cost', 'full')}.")
    return scale**2


def total(squares: Array, states: Array, targets: Array, count: int) -> Array:
    """Each series' sum. Terms with a missing value are left out; one that overflows is inf."""
    sums = squares.reshape(count, -1).sum(axis=1)
    if np.isnan(sums + states.sum()).any():
        missing = np.isnan(states).any(axis=0) | np.isnan(targets).any(axis=0)
        sums = np.where(missing, 0.0, squares).reshape(count, -1).sum(axis=1)
    return np.where(np.isnan(sums), np.inf, sums)
