"""With the whole state seen exactly, no gap and a free start, there is nothing to filter: the likelihood is that of a
regression of each state on the one before."""

import numpy as np

from mlattractor.arrays import Array, Values
from mlattractor.costs.full.base import log_constant, make_system
from mlattractor.kernels.regression import transitions_log_density
from mlattractor.models.model import Model


def serves(model: Model, values: Values, series: Array) -> bool:
    """For a batch of series."""
    if not (model.free_start and model.map.sees_state and model.family_at(values).noiseless):
        return False
    return bool(model.process_sds(values)[: model.map.fresh].all()) and not np.isnan(series).any()


def log_likelihood(model: Model, values: Values, series: Array) -> float:
    """Of one series, with axes (time, quantity), given as many first observations as make a state."""
    assert model.process
    system, memory = make_system(model, values, series), model.map.memory
    states = model.in_state_units(values, series)[:, [model.map.seen.index(j) for j in range(model.map.fresh)]]
    before = np.hstack([states[memory - 1 - lag : len(states) - 1 - lag] for lag in range(memory)])
    if model.process.unsupported(system.sign * states)[0].any():
        return -np.inf
    after = np.ascontiguousarray(model.process.inward(system.sign * states[memory:]))
    density = transitions_log_density(system, memory - 1, np.ascontiguousarray(before), after)
    return density + log_constant(model, values, series[memory:])
