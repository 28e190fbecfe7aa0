"""Check whether a prior, or the end of its range, decides the posterior where the data should.

A prior's pull is how far the posterior mean would move if the prior were counted twice, to first order: the
posterior covariance of the parameter with the prior's logarithm (Kallioinen, Paananen, Buerkner & Vehtari 2024,
Stat. Comput. 34:57).
"""

import numpy as np

from mlattractor import terms
from mlattractor.arrays import Array
from mlattractor.inference.bayes.priors import Prior
from mlattractor.inference.checks.base import FitToCheck
from mlattractor.inference.checks.search_ranges import NEGLIGIBLE
from mlattractor.models.parameter_table import Parameter

_HARDLY_NARROWER = 0.7  # the posterior's width over the prior's, at which the prior gives half of the precision
_SLICES = 20  # of a posterior, with equal shares of its draws
_STRONG_PULL = 1.0  # posterior s.d.
_NEAR_THE_END = 0.1  # of the 95% interval; a normal law that is cut off this near to it loses over 2% of its mass


def check(fit: FitToCheck) -> list[str]:
    """One warning for each of the three ways in which that can happen."""
    if fit.posterior is None:
        return []
    unlearnt, pulled, cut_off = [], [], {}
    for name, draws in zip(fit.problem.ranges, fit.posterior.draws.T, strict=True):
        prior = fit.posterior.priors[name]
        if abs(_pull(prior, draws)) > _STRONG_PULL:
            pulled.append(name)
        elif _is_hardly_narrower(prior, draws):
            unlearnt.append(name)
        elif (end := _deciding_end(fit.study.table[name], prior, draws)) is not None:
            cut_off[name] = end

    warnings = []
    if pulled:
        warnings.append(
            f"the prior of {terms.listed(pulled)} conflicts with the data, and pulls the posterior more than one s.d. "
            "from where they alone would put it. Check the prior's units, and compare with a wider one."
        )
    if unlearnt:
        warnings.append(
            f"the data add little to the prior of {terms.listed(unlearnt)}, so the prior or its range decides the "
            "answer. State it with the result, and try another."
        )
    if cut_off:
        ends = terms.listed([f"{name} at {end:.4g}" for name, end in cut_off.items()])
        names = dict.fromkeys(fit.study.table.shared_name(name) for name in cut_off)
        warnings.append(
            f"the end of a range cuts off the posterior of {ends}, and so decides the answer. Unless values beyond "
            f"it are impossible, give a wider prior or {terms.listed([terms.search_range(name) for name in names])}."
        )
    return warnings


def _pull(prior: Prior, draws: Array) -> float:
    """In posterior standard deviations."""
    if not draws.std():
        return 0.0
    logs = prior.log_density(draws)
    if prior.low >= 0 and draws.min() > 0:  # a prior that is flat in either the value or its logarithm does not pull
        return min(_covariance(draws, logs), _covariance(draws, logs + np.log(draws)), key=abs)
    return _covariance(draws, logs)


def _covariance(draws: Array, logs: Array) -> float:
    return float(np.mean((draws - draws.mean()) / draws.std() * (logs - logs.mean())))


def _is_hardly_narrower(prior: Prior, draws: Array) -> bool:
    """Width is measured by the prior's own probability, so neither a logarithmic scale nor several peaks matter.

    The narrowest half of the posterior holds half of the prior if the data add nothing, and less the more they add.
    """
    slices = np.diff(np.quantile(prior.levels(draws), np.linspace(0, 1, _SLICES + 1)))
    return bool(np.sort(slices)[: _SLICES // 2].sum() > _HARDLY_NARROWER / 2)


def _deciding_end(parameter: Parameter, prior: Prior, draws: Array) -> float | None:
    """An end of the prior's range against which the posterior lies. Zero is a natural end, and does not count."""
    low, high = np.quantile(draws, [0.025, 0.975])
    if prior.high - high < _NEAR_THE_END * (high - low):
        return prior.high
    is_size = parameter.is_noise_size
    stands_for_zero = (is_size and prior.low <= NEGLIGIBLE * prior.high) or (prior.low == 0 and not prior.default)
    if low - prior.low < _NEAR_THE_END * (high - low) and not stands_for_zero:
        return prior.low
    return None
