"""The filter for process noise past one dimension, and for a free start without it: a sum of Gaussians that follows
the data. docs/dimensions.md describes it."""

import math

import numpy as np

from mlattractor import terms
from mlattractor.arrays import Array, Values
from mlattractor.costs.full.base import Track, log_constant
from mlattractor.costs.full.mixture.beginning import Beginning, begin
from mlattractor.costs.full.mixture.running import Run
from mlattractor.costs.full.mixture.tracking import follow_and_record
from mlattractor.models.model import Model

_TOLERANCE = 0.2  # nats that the finest grade may move the likelihood without a warning


def grades(model: Model, n: int) -> tuple[int, ...]:
    """The sketch is a single Gaussian."""
    return (-1, 0)


def _has_density(run: Run) -> bool:
    """Exact observations need process noise, and must be states that it can give."""
    if not run.plan.exact:
        return True
    present = ~np.isnan(run.series)
    if not run.model.is_stochastic(run.values) or np.isnan(run.data.centres[present]).any():
        return False
    return run.coordinate.power > 0 or not (run.series == run.system.offset).any()


def _begin(run: Run) -> tuple[Beginning, float] | None:
    """Where the run begins, and the constant of its log-likelihood. None if the likelihood is zero."""
    if not _has_density(run):
        return None
    beginning = begin(run)
    if not run.count:
        return None
    return beginning, log_constant(run.model, run.values, run.series[beginning.time + beginning.conditioned :])


def _log_likelihood(run: Run) -> float:
    begun = _begin(run)
    if begun is None:
        return -math.inf
    (time, conditioned), constant = begun
    return constant + run.follow(time + conditioned, len(run.series), moving=conditioned)


def log_likelihoods(model: Model, values: Values, series: Array, grade: int) -> Array:
    with np.errstate(all="ignore"):
        return np.array([_log_likelihood(Run(model, values, one, grade)) for one in series])


def track(model: Model, values: Values, series: Array) -> Track | None:
    with np.errstate(all="ignore"):
        run = Run(model, values, series, 0)
        begun = _begin(run)
        return None if begun is None else follow_and_record(run, *begun)


def doubt(model: Model, values: Values, series: Array) -> str | None:
    """Compute the value again with several times the components."""
    coarse, fine = (log_likelihoods(model, values, series[None], grade)[0] for grade in (0, 1))
    if coarse == fine or abs(coarse - fine) <= _TOLERANCE:
        return None
    return (
        f"the likelihood has not converged: a finer filter moves it by {abs(coarse - fine):.2g}. Do not trust "
        f"differences of that size, as when comparing AIC. {terms.option('process_noise')}"
    )
