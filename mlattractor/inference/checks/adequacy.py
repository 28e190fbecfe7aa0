"""Could the fitted model have made these data? A Monte Carlo test against series simulated from it.

The data are treated as one more simulation. Each series is summarised in several ways, each summary gets a distance
from the crowd, and the p-value is the data's rank by its most unusual one.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mlattractor.arrays import Array
from mlattractor.models.bound import BoundModel
from mlattractor.models.observation_noise import Noise

MISFIT = 0.05  # the p at or below which a model is said not to fit
_TWO_STEP, _AUTOCORRELATIONS = "the two-step return map", "the autocorrelations"
_RARE = 0.1  # keeps a single visit to a rarely visited bin from outweighing everything else
_TINY = 1e-12


class Adequacy(NamedTuple):
    p: float
    worst: str  # the summary in which the data stand out most
    distance: float  # how far they stand out, in s.d. of the simulations' scores
    by_series: dict[str, float] | None = None  # each replicate's own p
    misfits: tuple[str, ...] = ()  # those that stand out even from the worst of a whole simulated study

    @property
    def in_memory(self) -> bool:
        """Whether that summary looks more than one step back."""
        return self.worst in (_TWO_STEP, _AUTOCORRELATIONS)


def _bins(values: Array, shares: Array) -> Array:
    """Each value's bin between pooled quantiles, or -1 if it is missing."""
    return np.where(np.isnan(values), -1, np.searchsorted(np.nanquantile(values[:, :2_000], shares), values))


def _counts(labels: Array, size: int) -> Array:
    """Each series' histogram, on the square-root scale where counts have equal variances."""
    return np.sqrt(np.array([np.bincount(row[row >= 0], minlength=size) for row in labels]) + 0.375)


def _summaries(values: Array) -> Iterator[tuple[str, Array, float]]:
    """Named summaries of one quantity, each with axes (series, component), and a variance to add to theirs."""
    n = values.shape[1]
    z = (values - np.nanmean(values, axis=1, keepdims=True)) / (np.nanstd(values, axis=1, keepdims=True) + 1e-300)
    shares = np.array([0.02, 0.06, 0.15, 0.3, 0.5, 0.7, 0.85, 0.94, 0.98])
    yield "the distribution of values", _counts(_bins(values, shares), len(shares) + 1), _RARE
    yield (
        "the shape of the distribution",
        np.c_[np.nanmean(z**3, axis=1), np.log(np.nanmean(z**4, axis=1) + 1e-9)],
        _TINY,
    )
    yield (
        "the range of values",
        np.c_[np.nanmin(values, axis=1), np.nanmax(values, axis=1)] / (np.nanstd(values) + _TINY),
        _TINY,
    )
    size = 3 if n < 60 else 4 if n < 150 else 6
    labels, z = _bins(values, np.arange(1, size) / size), np.nan_to_num(z)
    for lag, name in ((1, "the return map"), (2, _TWO_STEP)):
        earlier, later = labels[:, :-lag], labels[:, lag:]
        yield name, _counts(np.where((earlier < 0) | (later < 0), -1, earlier * size + later), size * size), _RARE
    lags = range(1, min(10, max(1, n // 5)) + 1)
    yield _AUTOCORRELATIONS, np.array([(z[:, lag:] * z[:, :-lag]).mean(axis=1) for lag in lags]).T, _TINY
    yield "the return map's curvature", np.array([(z[:, 1:] * z[:, :-1] ** k).mean(axis=1) for k in (1, 2, 3)]).T, _TINY


def _scores(family: Noise, series: Array, simulated: Array) -> tuple[list[str], Array]:
    """Each summary's name, and how far each series is from the crowd in it, with axes (summary, series)."""
    everything = family.to_scale(np.concatenate([series[None], simulated]))
    names, scores = [], []
    for c in np.flatnonzero(~np.isnan(series).all(axis=0)):
        for name, summary, floor in _summaries(everything[:, :, c]):
            centred = summary - summary.mean(axis=0)
            covariance = centred.T @ centred / len(centred)
            covariance += np.diag(0.05 * np.diag(covariance) + floor)
            distances = np.cbrt((centred * np.linalg.solve(covariance, centred.T).T).sum(axis=1))  # near normal
            names.append(name)
            scores.append(_standardised(distances))
    return names, np.array(scores)


def _standardised(distances: Array) -> Array:
    low, middle, high = np.quantile(distances, [0.1, 0.5, 0.9])
    return (distances - middle) / ((high - low) / 2.56 + 0.05)


def _ranked(names: list[str], scores: Array) -> Adequacy:
    worst = scores.max(axis=0)
    return Adequacy(float(np.mean(worst >= worst[0])), names[int(np.argmax(scores[:, 0]))], float(worst[0]))


def check_adequacy(family: Noise, series: Array, simulated: Array) -> Adequacy:
    """`series` has axes (time, quantity), and `simulated` (series, time, quantity)."""
    return _ranked(*_scores(family, series, simulated))


def check_study(model: BoundModel, series: Array, simulated: Array) -> Adequacy:
    """The same for replicates. A misfit may be one series' own, or a small one that all of them share."""
    if not model.replicates:
        return check_adequacy(model.family, series, simulated)
    found = {one.label: _scores(model.family, series[one.rows], simulated[:, one.rows]) for one in model.replicates}
    names = [name for own, _ in found.values() for name in own]
    scores = np.concatenate([own for _, own in found.values()])
    kinds = list(dict.fromkeys(names))
    shared = [_standardised(scores[[name == kind for name in names]].sum(axis=0)) for kind in kinds]
    overall, worst = _ranked(names + kinds, np.r_[scores, shared]), scores.max(axis=0)
    return overall._replace(
        by_series={label: _ranked(*own).p for label, own in found.items()},
        misfits=tuple(label for label, (_, own) in found.items() if np.mean(worst >= own[:, 0].max()) <= MISFIT),
    )
