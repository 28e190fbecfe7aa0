"""With the whole state seen exactly, no gap and a free start, there is nothing to filter. The likelihood is that of a
regression of each state on the one before, in the coordinate z = g(x) where the process noise is added:

    log p = sum_t log Normal(z_{t+1}; g(f(x_t)), process_sds^2) + log |dz_{t+1} / dy_{t+1}|.

A series has axes (time, quantity), and the series of a study lie end to end.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from mlattractor.arrays import Array
from mlattractor.filters.gaussian_sum.filter import GaussianSumFilter
from mlattractor.filters.kernel_inputs import log_constant, make_system
from mlattractor.kernels.regression.transition_density import transitions_log_density
from mlattractor.models.design.program import Program
from mlattractor.models.design.study import Study
from mlattractor.models.parameter_array import ParameterArray


@lru_cache(maxsize=4)
def _as_one(study: Study) -> Program:
    """A study as one series, whose covariates lie end to end."""
    first = study.members[0].program
    if not study.map.covariates:
        return first
    drivers = np.empty((study.members[-1].rows.stop, len(study.map.covariates)))
    for one in study.members:
        drivers[one.rows] = one.program.schedule.covariates
    return first.on(replace(first.schedule, covariates=drivers))


def _log_likelihood(program: Program, values: ParameterArray, series: Array, spans: list[slice]) -> float:
    """Of the series that have these rows, given as many first observations of each as make a state."""
    assert program.process
    system, memory = make_system(program, values, series), program.map.memory
    states = values.in_state_units(series)[:, [program.map.seen.index(j) for j in range(program.map.undelayed)]]
    if program.process.unsupported(system.sign * states)[0].any():
        return -np.inf
    times = np.concatenate([np.arange(rows.start + memory - 1, rows.stop - 1) for rows in spans])
    before = np.ascontiguousarray(np.hstack([states[times - lag] for lag in range(memory)]))
    after = np.ascontiguousarray(program.process.inward(system.sign * states[times + 1]))
    constant = sum(log_constant(program, values, series[rows][memory:]) for rows in spans)
    return constant + transitions_log_density(system, times, before, after)


class Regression(GaussianSumFilter):
    """The Gaussian-sum filter still supplies the moments, which are seldom wanted."""

    def serves(self, program: Program, *, stochastic: bool) -> bool:
        return stochastic and program.free_start and program.map.sees_state and not program.model.correlated

    def accepts(self, program: Program, values: ParameterArray, batch: Array) -> bool:
        if not program.family_at(values).noiseless:
            return False
        return bool(values.process_sds[: program.map.undelayed].all()) and not np.isnan(batch).any()

    def log_likelihoods(self, program: Program, values: ParameterArray, batch: Array, resolution: int) -> Array:
        return np.array([_log_likelihood(program, values, series, [slice(0, len(series))]) for series in batch])

    def doubt(self, program: Program, values: ParameterArray, series: Array) -> str | None:
        """Nothing is approximated."""
        return None


def takes_whole_study(study: Study, values: ParameterArray, batch: Array) -> bool:
    """Whether its series can be taken all at once, which is far quicker. They must share every parameter."""
    first, regression = study.members[0].program, Regression()
    if not (regression.serves(first, stochastic=values.is_stochastic) and regression.accepts(first, values, batch)):
        return False
    has_extra_rows = any(one.program.extended is not one.program for one in study.members)
    return not (study.per_series or study.given or study.is_diffusion or has_extra_rows)


def study_log_likelihood(study: Study, values: ParameterArray, series: Array) -> float:
    return _log_likelihood(_as_one(study), values, series, [one.rows for one in study.members])
