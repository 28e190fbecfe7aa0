"""The cost `full`: minus the log-likelihood of the whole series, which the filters compute.

The first state is known, free, or drawn from the stationary law. A study's likelihood is the product of its series',
unless they have synchrony or random effects.
"""

from collections.abc import Sequence

import numpy as np

from mlattractor import terms
from mlattractor.arrays import Array, Values
from mlattractor.costs import random_effects
from mlattractor.costs.base import Accuracy, Cost, JointCost, SeriesCost
from mlattractor.filters import likelihood, regression
from mlattractor.filters.attractor.filter import DIMENSIONS
from mlattractor.filters.gaussian_sum import synchronous
from mlattractor.filters.likelihood import Likelihood
from mlattractor.filters.trajectory import log_likelihoods_of_sets
from mlattractor.models.design.program import Program
from mlattractor.models.design.study import Study
from mlattractor.models.parameter_array import ParameterArray

_CHECKED = 3  # series of a batch whose accuracy is checked


def _as_cost(log_likelihoods: Array) -> Array:
    return np.fmin(-log_likelihoods, np.inf)  # NaN becomes infinite


def _of_series(program: Program, batch: Array) -> SeriesCost:
    log_likelihoods = Likelihood(program, batch)
    return lambda values, accuracy: _as_cost(log_likelihoods(values, accuracy.resolution))


def _of_study(study: Study, batch: Array) -> JointCost | None:
    def joint(values: Sequence[ParameterArray], accuracy: Accuracy) -> Array | None:
        if study.random:
            found = [random_effects.log_likelihood(study, values, one, accuracy.resolution) for one in batch]
        elif study.synchrony and any(own.is_stochastic for own in values):
            found = [synchronous.log_likelihood(study, values, one, accuracy.resolution) for one in batch]
        elif regression.takes_whole_study(study, values[0], batch):
            found = [regression.study_log_likelihood(study, values[0], one) for one in batch]
        else:
            return None
        return _as_cost(np.array(found))

    return joint if len(study.members) > 1 else None


def of_trajectories(study: Study, series: Array, sets: Array, resolution: int) -> Array:
    """The cost at many sets of values, with axes (set, series, slot), where each series follows one trajectory."""
    if study.random:
        return _as_cost(random_effects.log_likelihoods(study, sets, series, resolution))
    each = [
        log_likelihoods_of_sets(member.program, series[member.rows], sets[:, k])
        for k, member in enumerate(study.members)
    ]
    return _as_cost(sum(each[1:], each[0]))


def _series_doubt(program: Program, values: ParameterArray, batch: Array, accuracy: Accuracy) -> str | None:
    for index, one in enumerate(batch[:_CHECKED]):
        if found := Likelihood.of_series(program, one).doubt(values):
            return found if len(batch) == 1 else f"in series {index + 1}, {found}"
    return None


def _study_doubt(study: Study, values: Values, batch: Array) -> str | None:
    if study.random:
        return random_effects.doubt(study, study.pack(values), batch[0])
    if study.synchrony and study.is_stochastic(values):
        return synchronous.doubt(study, study.pack(values), batch[0])
    return None


def refusal(program: Program) -> str | None:
    """With no process noise to blur it, the work of following an attractor grows exponentially with the dimension."""
    if program.map.dimension <= DIMENSIONS or program.process or program.initial or program.schedule.driven:
        return None
    return (
        f"with no process noise it follows attractors in up to {DIMENSIONS} dimensions, and this one has "
        f"{program.map.dimension}. Use ml3 instead, or add {terms.option('process_noise')}."
    )


FULL = Cost(
    name="full",
    summary="the likelihood of the whole series, by filtering; past 3 dimensions it needs process noise or a start",
    of_series=_of_series,
    likelihood=True,
    span=lambda model: 1,
    whole_series=True,
    series_resolutions=likelihood.resolutions,
    series_refusal=refusal,
    series_doubt=_series_doubt,
    of_study=_of_study,
    study_doubt=_study_doubt,
)
