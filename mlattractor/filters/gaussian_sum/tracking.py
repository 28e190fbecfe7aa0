"""Keep what the Gaussian-sum filter sees along a series, and smooth it."""

from functools import partial

import numpy as np

from mlattractor.arrays import Array
from mlattractor.filters.base import FilteredSeries
from mlattractor.filters.gaussian_sum.beginning import Beginning
from mlattractor.filters.gaussian_sum.running import Run
from mlattractor.kernels.gaussian_sum.layout import MEAN
from mlattractor.kernels.gaussian_sum.summary import Record, blend_signals, summarise

_SMOOTHED = 20_000_000  # numbers that the backward pass may keep
_SINGULAR = 1e-10  # of the largest eigenvalue of a correlation matrix


def follow_and_record(run: Run, beginning: Beginning, constant: float) -> FilteredSeries | None:
    """Filter the run's series from its beginning. `constant` is what the kernels leave out of the log-likelihood."""
    (n, quantities), d, first = run.series.shape, run.dimension, beginning.time
    both = np.zeros((2 * d + 1, 2 * d))
    smoothing = n * both.size <= _SMOOTHED
    record = Record(
        signals=np.zeros((n, 2, quantities, 2)),
        states=np.zeros((n, d, 2)),
        joint=np.zeros((n if smoothing else 1, *both.shape)),
    )
    predicted, total = np.full((n, quantities, 2), np.nan), constant
    if not beginning.conditioned:
        summarise(run.system, run.plan, first, run.count, run.pool, run.scratch, record, both)
        predicted[first] = record.signals[first, 0]
        total += run.follow(first, first + 1, moving=False)
    for t in range(first, n):
        if t > first:
            total += run.follow(t, t + 1, moving=True)
        if not run.count:
            return None
        summarise(run.system, run.plan, t, run.count, run.pool, run.scratch, record, both)
    predicted[first + 1 :] = record.signals[first:-1, 1]
    record.signals[:first], record.states[:first] = np.nan, np.nan
    return FilteredSeries(
        log_likelihood=total,
        predicted=predicted,
        filtered=record.signals[:, 0],
        states=record.states,
        lost=np.empty(0, int),
        sample_last_state=partial(sample_state, run),
        smoothed=_smooth(run, record, first) if smoothing else None,
    )


def _scaled(covariances: Array) -> tuple[Array, Array]:
    """Correlations and s.d., so that no coordinate's unit can hide another."""
    sds = np.sqrt(np.diagonal(covariances, axis1=1, axis2=2).clip(0))
    sds = np.where(sds > 0, sds, 1.0)
    return covariances / sds[:, :, None] / sds[:, None], sds


def sample_state(run: Run, count: int, rng: np.random.Generator) -> Array:
    """Draws of the state that the run now holds, with axes (coordinate, draw)."""
    log_weights, means, covariances = run.components()
    weights = np.exp(log_weights)
    chosen = rng.choice(run.count, count, p=weights / weights.sum())
    correlations, sds = _scaled(covariances[chosen])
    variances, axes = np.linalg.eigh(correlations)
    kicks = np.einsum("nab,nb->na", axes, np.sqrt(variances.clip(0)) * rng.standard_normal(variances.shape))
    return np.ascontiguousarray(run.system.sign * run.coordinate.outward(means[chosen] + sds * kicks).T)


def _smooth(run: Run, record: Record, first: int) -> Array:
    """The Rauch-Tung-Striebel pass, on the moments of the whole sum at each step. It is exact for a linear model."""
    d, joint = run.dimension, record.joint
    smoothed = record.signals[:, 0].copy()
    correlations, sds = _scaled(joint[:, d : 2 * d, d:])
    gains = (joint[:, :d, d:] / sds[:, None]) @ np.linalg.pinv(correlations, _SINGULAR, hermitian=True) / sds[:, None]
    g = np.zeros(run.pool.before.shape[1:])
    mean, covariance = g[MEAN, :d], g[:d, :d]
    log_weights, means, covariances = run.components()
    mean[:] = np.exp(log_weights) @ means
    covariance[:] = np.einsum("n,nab->ab", np.exp(log_weights), covariances + _squares(means - mean))
    for t in range(len(joint) - 2, first - 1, -1):
        mean[:] = joint[t, MEAN, :d] + gains[t] @ (mean - joint[t, MEAN, d:])
        covariance[:] = joint[t, :d, :d] + gains[t] @ (covariance - joint[t, d : 2 * d, d:]) @ gains[t].T
        blend_signals(run.system, run.plan, t, g, 1.0, smoothed[t], run.scratch)
    return smoothed


def _squares(gaps: Array) -> Array:
    return gaps[:, :, None] * gaps[:, None]
