"""With the whole state seen exactly, no gap and a free start, there is nothing to filter. The likelihood is that of a
regression of each state on the one before, in the coordinate z = g(x) where the process noise is added:

    log p = sum_t log Normal(z_{t+1}; g(f(x_t)), process_sds^2) + log |dz_{t+1} / dy_{t+1}|.

A series has axes (time, quantity), and the series of a study lie end to end.
"""

from dataclasses import replace

import numpy as np

from mlattractor.arrays import Array, Values
from mlattractor.filters.gaussian_sum.filter import GaussianSumFilter
from mlattractor.filters.kernel_inputs import log_constant, make_system
from mlattractor.kernels.regression.transition_density import transitions_log_density
from mlattractor.models.design.bound import BoundModel


def _as_one(model: BoundModel) -> BoundModel:
    """A study as one series, whose covariates lie end to end."""
    if not (model.replicates and model.covariates):
        return model
    drivers = np.empty((model.replicates[-1].rows.stop, len(model.covariates)))
    for one in model.replicates:
        drivers[one.rows] = one.model.covariate_values
    return replace(model, replicates=(), covariate_values=drivers)


def _log_likelihood(model: BoundModel, values: Values, series: Array) -> float:
    """Of data with axes (time, quantity), given as many first observations of each series as make a state."""
    assert model.process
    system, memory = make_system(_as_one(model), values, series), model.map.memory
    states = model.in_state_units(values, series)[:, [model.map.seen.index(j) for j in range(model.map.undelayed)]]
    if model.process.unsupported(system.sign * states)[0].any():
        return -np.inf
    spans = [one.rows for one in model.replicates] or [slice(0, len(series))]
    times = np.concatenate([np.arange(rows.start + memory - 1, rows.stop - 1) for rows in spans])
    before = np.ascontiguousarray(np.hstack([states[times - lag] for lag in range(memory)]))
    after = np.ascontiguousarray(model.process.inward(system.sign * states[times + 1]))
    constant = sum(log_constant(model, values, series[rows][memory:]) for rows in spans)
    return constant + transitions_log_density(system, times, before, after)


class Regression(GaussianSumFilter):
    """The Gaussian-sum filter still supplies the moments, which are seldom wanted."""

    takes_studies = True

    def serves(self, model: BoundModel, *, stochastic: bool) -> bool:
        return stochastic and model.free_start and model.map.sees_state and not model.definition.correlated

    def accepts(self, model: BoundModel, values: Values, batch: Array) -> bool:
        """The series of a study must share every parameter."""
        if model.per_series or (model.replicates and model.given):
            return False
        if not model.family_at(values).noiseless:
            return False
        return bool(model.process_sds(values)[: model.map.undelayed].all()) and not np.isnan(batch).any()

    def log_likelihoods(self, model: BoundModel, values: Values, batch: Array, resolution: int) -> Array:
        return np.array([_log_likelihood(model, values, series) for series in batch])

    def doubt(self, model: BoundModel, values: Values, series: Array) -> str | None:
        """Nothing is approximated."""
        return None
