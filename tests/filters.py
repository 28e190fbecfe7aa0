"""Slow, obvious filters: Kalman's, a bootstrap particle filter, and quadrature over a free first state."""

import numpy as np
from scipy.linalg import solve_discrete_lyapunov
from scipy.special import logsumexp
from scipy.stats import norm

from mlattractor.kernels.primitives import apply_rule


def kalman(matrix, seen, process_sds, noise_sd, series, start=None):
    """Each step's log-density, and the smoothed signals' (mean, variance). `start` is a mean and a covariance."""
    matrix, seen, q = np.array(matrix, float), np.array(seen, float), np.diag(np.square(process_sds))
    mean, cov = start or (np.zeros(len(q)), solve_discrete_lyapunov(matrix, q))
    logs, history = np.zeros(len(series)), []
    for t, row in enumerate(series.reshape(len(series), -1)):
        for y, h in zip(row, seen, strict=True):
            if not np.isnan(y):
                variance = h @ cov @ h + noise_sd**2
                logs[t] += norm.logpdf(y, h @ mean, variance**0.5)
                gain = cov @ h / variance
                mean, cov = mean + gain * (y - h @ mean), cov - np.outer(gain, gain) * variance
        history.append((mean, cov))
        mean, cov = matrix @ mean, matrix @ cov @ matrix.T + q
    for t in range(len(series) - 2, -1, -1):
        (mean, cov), (later, later_cov) = history[t : t + 2]
        ahead = matrix @ cov @ matrix.T + q
        gain = cov @ matrix.T @ np.linalg.pinv(ahead)
        history[t] = mean + gain @ (later - matrix @ mean), cov + gain @ (later_cov - ahead) @ gain.T
    return logs, np.array([np.c_[seen @ mean, np.diag(seen @ cov @ seen.T)] for mean, cov in history])


def _apply(rule, model, values, x, rows):
    out = np.empty((rows, x.shape[1]))
    apply_rule(rule, np.ascontiguousarray(x), model.vector(values), out)
    return out


def step(model, values, x, rng):
    """States with axes (coordinate, particle), one step on. NaN where one escapes."""
    x, fresh = _apply(model.rules.step, model, values, x, len(x)), model.map.fresh
    if model.is_stochastic(values):
        kicks = model.process_sds(values)[:fresh, None] * rng.standard_normal(x[:fresh].shape)
        x[:fresh] = model.process.outward(model.process.inward(x[:fresh]) + kicks)
    return np.where(np.abs(x) < 1e100, x, np.nan)


def log_fits(model, values, x, row):
    clean = model.in_data_units(values, _apply(model.rules.observe, model, values, x, model.observed).T).T
    fits = sum(
        model.family.log_density(np.array([y]), np.nan_to_num(signal), model.noise_sd(values))
        for y, signal in zip(row, clean, strict=True)
    )
    return np.where(np.isnan(x).any(axis=0), -np.inf, fits)


def _resample(x, logs, rng):
    weights = np.cumsum(np.exp(logs - logs.max()))
    return x[:, np.searchsorted(weights / weights[-1], (np.arange(len(logs)) + rng.random()) / len(logs))]


def particles(model, values, series, first, rng, settling=0):
    """Each step's log-density, from particles `first`, which are given `settling` steps to become stationary."""
    x, logs = first, np.zeros(len(series))
    with np.errstate(all="ignore"):
        for _ in range(settling):
            x = step(model, values, x, rng)
            if np.isnan(x).any():
                x = _resample(x, np.where(np.isnan(x).any(axis=0), -np.inf, 0.0), rng)
        for t, row in enumerate(series.reshape(len(series), -1)):
            fits = log_fits(model, values, x, row)
            logs[t] = logsumexp(fits) - np.log(len(fits))
            x = step(model, values, _resample(x, fits, rng), rng)
    return logs


def over_first_states(model, values, series, first):
    """log p(later values | the first), with no process noise, from a grid of first states that is even in z."""
    x, totals, opening = first, 0.0, None
    with np.errstate(all="ignore"):
        for row in series.reshape(len(series), -1):
            totals = totals + log_fits(model, values, x, row)
            opening = logsumexp(totals) if opening is None else opening
            x = step(model, values, x, None)
    return logsumexp(totals) - opening
