"""What a forecast states of its members, which lie along the first axis. NaN is a number that they do not settle."""

import numpy as np

from mlattractor.arrays import Array

QUANTILES = (0.025, 0.05, 0.25, 0.5, 0.75, 0.95, 0.975)
_FEW_UNKNOWN = 0.0025  # of the members. So few move a quantile or a risk by less than its own sampling error.
_HUGE = 1e300  # stands for infinity, with which no quantile can be interpolated
_BATCHES = 100  # of successive members, each of which has about one set of parameters
_WORST_ERROR = 0.1  # of a mean that is stated


def is_unsettled(members: Array) -> Array:
    """Where the values of too many members are unknown."""
    return np.isnan(members).mean(axis=0) > _FEW_UNKNOWN


def summarise(members: Array) -> dict[str, Array]:
    """The mean and the quantiles, by their names."""
    unsettled = is_unsettled(members)
    known = np.where(unsettled, 0.0, members.clip(-_HUGE, _HUGE))
    quantiles = np.nanquantile(known, QUANTILES, axis=0) if np.isnan(known).any() else np.quantile(known, QUANTILES, 0)
    quantiles = np.where(np.abs(quantiles) > _HUGE**0.5, np.copysign(np.inf, quantiles), quantiles)
    quantiles = np.where(unsettled, np.nan, quantiles)
    return {"mean": _mean(members)} | {f"q{100 * level:g}": q for level, q in zip(QUANTILES, quantiles, strict=True)}


def _mean(members: Array) -> Array:
    """NaN where a few large members decide it, so that another seed would give quite another.

    Its standard error is judged against its own size or, as it may be near zero, the spread of the middle half. Zeros
    are not held against it, since their share is well estimated.
    """
    batches = np.array_split(members, min(_BATCHES, len(members)))
    with np.errstate(invalid="ignore", over="ignore"):
        mean = members.mean(axis=0)
        error = np.std([batch.mean(axis=0) for batch in batches], axis=0) / np.sqrt(len(batches))
        error *= np.sqrt((members != 0).mean(axis=0))
        size = np.maximum(np.abs(mean), np.ptp(np.quantile(members, [0.25, 0.75], axis=0), axis=0))
    return np.where(np.isfinite(mean) & (error <= _WORST_ERROR * size), mean, np.nan)


def risk(reached: Array) -> Array:
    """The share of the members that have reached a level."""
    unsettled = is_unsettled(reached)
    return np.where(unsettled, np.nan, np.nanmean(np.where(unsettled, 0.0, reached), axis=0))
