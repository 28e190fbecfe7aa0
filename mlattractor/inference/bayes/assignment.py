"""Give each free parameter of a model its prior, and choose the ranges in which to search for starting points.

Those ranges only guide the search. The posterior is bounded by nothing but the priors.
"""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from mlattractor import terms
from mlattractor.arrays import Array, Ranges, Values
from mlattractor.costs import FULL
from mlattractor.costs.base import Cost
from mlattractor.errors import InputError, blame
from mlattractor.inference.bayes.priors import Prior, default_prior, read_prior
from mlattractor.inference.preparation.ranges import listed_search, plan_search
from mlattractor.models.design.parameters import check_name
from mlattractor.models.design.study import Study
from mlattractor.models.parameter_table import Parameter, Role

_TAIL = 0.01  # of a prior, at each open end, that the search leaves out; less spreads the search over remote values
_NEAR_ZERO = 1e-4  # of a range's far end; where a size or a scale stops short of zero


def check_posterior_options(study: Study, cost: Cost, *, intervals: bool) -> None:
    """Refuse the options that a posterior cannot go with."""
    if not intervals:
        raise InputError(
            f"a posterior comes with its intervals. Leave out {terms.choose('--no-intervals', 'intervals=False')}, "
            "or fit with no prior and no posterior."
        )
    if cost.whole_series:
        return
    if FULL.refusal(study):
        cure = f"That cannot serve this model as it stands, so add {terms.option('process_noise')}."
    else:
        cure = f"Use {terms.option('cost', 'full')}."
    raise InputError(f"a posterior needs the likelihood of the whole series, which {cost.name} is not. {cure}")


def plan_posterior(
    study: Study, cost: Cost, series: Array, *, search: Any, fixed: Any, priors: Any
) -> tuple[Ranges, Values, dict[str, Prior]]:
    """The ranges to search, the values to hold, and the prior of each parameter that has a range."""
    asked = listed_search(search)
    given = _given_priors(study, priors, asked, fixed)
    from_priors = {name: _search_range(study.table[name], prior) for name, prior in given.items()}
    # The model and the data know better than a vague prior where the likelihood is high.
    from_model = {
        name: None
        for name in given
        if _asked_range(study, asked, name) is None
        and (not study.table[name].is_in_map or study.table[name].plain in study.map.ranges)
    }
    try:
        found, held = plan_search(study, cost, series, asked | from_priors | from_model, fixed)
    except InputError:  # if the fault is not a missing default range, this raises it again
        found, held = plan_search(study, cost, series, asked | from_priors, fixed)
    if not found:
        raise InputError("every parameter is fixed, so there is no posterior to sample. Leave one free.")

    ranges, assigned = {}, {}
    for name, (low, high) in found.items():
        prior = given.get(name) or given.get(study.table.shared_name(name))
        if prior is None:
            assigned[name] = _default_prior(study.table[name], low, high)
            ranges[name] = (low, high)
        else:
            assigned[name] = prior
            ranges[name] = _reconciled(study.table[name], prior, low, high)
    return ranges, held, assigned


def with_default_priors(study: Study, priors: Mapping[str, Prior], ranges: Ranges) -> dict[str, Prior]:
    """With each default prior spread over its range as that now is, since the search may have widened it."""
    return {
        name: _default_prior(study.table[name], *ranges[name]) if prior.default else prior
        for name, prior in priors.items()
    }


def _default_prior(parameter: Parameter, low: float, high: float) -> Prior:
    return default_prior(low, high, logarithmic=parameter.role is Role.SCALE and low > 0)


def _given_priors(study: Study, priors: Any, asked: Mapping[str, Any], fixed: Any) -> dict[str, Prior]:
    """Each cut to its parameter's support and to the user's range."""
    priors = {} if priors is None else priors
    if not isinstance(priors, Mapping) or not all(isinstance(name, str) for name in priors):
        raise InputError('priors must map names to distributions, as in {"a": "normal(1, 0.5)"}.')
    # A series that has a range of its own gets its own copy of a shared prior.
    copies = {name: priors[study.table.shared_name(name)] for name in asked if study.table.shared_name(name) in priors}
    given = {}
    for name, description in (copies | dict(priors)).items():
        with blame(f"the prior of {name}"):
            check_name(study, name)
            if isinstance(fixed, Mapping) and name in fixed:
                raise InputError(f"{name} is fixed as well. Keep the prior or the value.")
            given[name] = _cut(study, study.table[name], read_prior(description), _asked_range(study, asked, name))
    return given


def _asked_range(study: Study, asked: Mapping[str, Any], name: str) -> Any:
    own = asked.get(name)
    return asked.get(study.table.shared_name(name)) if own is None else own


def _cut(study: Study, parameter: Parameter, prior: Prior, ends: Any) -> Prior:
    """A noise size is positive. So is a scale, unless its prior or its range lies wholly below zero."""
    if ends is not None:
        is_pair = isinstance(ends, list | tuple | np.ndarray) and len(ends) == 2
        if not (is_pair and all(isinstance(end, Real) for end in ends) and ends[0] < ends[1]):
            raise InputError(f"the range of {parameter.name} must be two numbers, with the low end first.")
        try:
            prior = prior.cut(float(ends[0]), float(ends[1]))
        except InputError as error:
            raise InputError(f"{error} Change it, or the range in {terms.option('search')}.") from None
    if parameter.role is Role.CORRELATION:
        return prior.cut(study.least_correlation(parameter.name), 1.0)
    if parameter.is_noise_size or (parameter.role is Role.SCALE and prior.high > 0):
        try:
            prior = prior.cut(0.0, math.inf)
        except InputError:
            raise InputError(f"{prior.text} has no mass above zero, where {parameter.name} lies. Change it.") from None
    return prior


def _search_range(parameter: Parameter, prior: Prior) -> tuple[float, float]:
    """All of a bounded prior, and the bulk of any other."""
    low, high = prior.low, prior.high
    if math.isinf(high - low):
        low, high = prior.quantiles([_TAIL, 1 - _TAIL]).tolist()
    if parameter.is_size:
        return low or _NEAR_ZERO * high, high or _NEAR_ZERO * low
    return low, high


def _reconciled(parameter: Parameter, prior: Prior, low: float, high: float) -> tuple[float, float]:
    """The part of a range that the prior allows, stretched to hold the prior's median."""
    low, high = max(low, prior.low), min(high, prior.high)
    if low >= high:
        return _search_range(parameter, prior)
    median = float(prior.quantiles(0.5))
    return min(low, max(median, _NEAR_ZERO * low) if prior.low >= 0 else median), max(high, median)
