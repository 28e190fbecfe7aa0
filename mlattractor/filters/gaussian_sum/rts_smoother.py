"""The Gaussian-sum filter's moments along a series, and Rauch, Tung and Striebel's smoother (1965) on them.

The whole sum is reduced to one mean m and covariance C at each step. With m-, C- the prediction for step t + 1,
and D the covariance of the state at t with that at t + 1, the backward pass is

    G = D (C-)^-1,    smoothed m_t = m_t + G (smoothed m_{t+1} - m-),
                      smoothed C_t = C_t + G (smoothed C_{t+1} - C-) G^T.

Moments of the signal have axes (time, quantity, mean / variance).
"""

from functools import partial

import numpy as np

from mlattractor.arrays import Array
from mlattractor.filters.base import FilteredSeries, StateLaws
from mlattractor.filters.gaussian_sum.initial_distribution import FirstTime
from mlattractor.filters.gaussian_sum.mixture import GaussianSum
from mlattractor.filters.kernel_inputs import states_within_range
from mlattractor.kernels.gaussian_sum.components import MEAN
from mlattractor.kernels.gaussian_sum.mixture_moments import MomentRecord, add_signal_moments, record_mixture

_SMOOTHED = 20_000_000  # numbers that the backward pass may keep
_SINGULAR = 1e-10  # of the largest eigenvalue of a correlation matrix


def filter_and_smooth(mixture: GaussianSum, start: FirstTime) -> FilteredSeries | None:
    """Filter the mixture's series from its start. None if the likelihood is zero."""
    (n, quantities), d, first = mixture.series.shape, mixture.dimension, start.time
    both = np.zeros((2 * d + 1, 2 * d))
    smoothing = n * both.size <= _SMOOTHED
    record = MomentRecord(
        signals=np.zeros((n, quantities, 2)),
        states=np.zeros((n, d, 2)),
        joint=np.zeros((n if smoothing else 1, *both.shape)),
    )
    for t in range(first, n):
        if t > first or not start.conditioned:
            mixture.filter_times(t, t + 1, moving=t > first)
        if not mixture.count:
            return None
        record_mixture(
            mixture.system, mixture.settings, t, mixture.count, mixture.components, mixture.work, record, both
        )
    record.signals[:first], record.states[:first] = np.nan, np.nan
    smoothed, smoothed_states = _smooth(mixture, record, first) if smoothing else (None, None)
    return FilteredSeries(record.signals, record.states, np.empty(0, int), smoothed, smoothed_states)


def _scaled(covariances: Array) -> tuple[Array, Array]:
    """Correlations and s.d., so that no coordinate's unit can hide another."""
    sds = np.sqrt(np.diagonal(covariances, axis1=1, axis2=2).clip(0))
    sds = np.where(sds > 0, sds, 1.0)
    return covariances / sds[:, :, None] / sds[:, None], sds


def sample_state(mixture: GaussianSum, count: int, rng: np.random.Generator) -> Array:
    """Draws of the state that the mixture now holds, with axes (coordinate, draw)."""
    log_weights, means, covariances = mixture.moments()
    weights = np.exp(log_weights)
    chosen = rng.choice(mixture.count, count, p=weights / weights.sum())
    correlations, sds = _scaled(covariances[chosen])
    variances, axes = np.linalg.eigh(correlations)
    kicks = np.einsum("nab,nb->na", axes, np.sqrt(variances.clip(0)) * rng.standard_normal(variances.shape))
    return np.ascontiguousarray(mixture.system.sign * mixture.coordinate.outward(means[chosen] + sds * kicks).T)


def _smooth(mixture: GaussianSum, record: MomentRecord, first: int) -> tuple[Array, StateLaws]:
    """The Rauch-Tung-Striebel pass, on the moments of the whole sum at each step. It is exact for a linear model."""
    d, joint = mixture.dimension, record.joint
    smoothed = record.signals.copy()
    correlations, sds = _scaled(joint[:, d : 2 * d, d:])
    gains = (joint[:, :d, d:] / sds[:, None]) @ np.linalg.pinv(correlations, _SINGULAR, hermitian=True) / sds[:, None]
    g = np.zeros(mixture.components.before.shape[1:])
    mean, covariance = g[MEAN, :d], g[:d, :d]
    mean[:], covariance[:] = mixture.as_one_gaussian()
    states = np.full((len(joint), d, 2), np.nan)
    states[-1, :, 0], states[-1, :, 1] = mean, covariance.diagonal()
    for t in range(len(joint) - 2, first - 1, -1):
        mean[:] = joint[t, MEAN, :d] + gains[t] @ (mean - joint[t, MEAN, d:])
        covariance[:] = joint[t, :d, :d] + gains[t] @ (covariance - joint[t, d : 2 * d, d:]) @ gains[t].T
        add_signal_moments(mixture.system, mixture.settings, t, g, 1.0, smoothed[t], mixture.work)
        states[t, :, 0], states[t, :, 1] = mean, covariance.diagonal()
    return smoothed, StateLaws(states, partial(states_within_range, mixture.coordinate, mixture.system.sign))
