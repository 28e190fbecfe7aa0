"""Exact and brute-force likelihoods of diffusions, which share no code with the filters."""

import numpy as np
from scipy.linalg import expm, solve_continuous_lyapunov
from scipy.special import logsumexp
from scipy.stats import multivariate_normal


def uneven_times(count, mean_gap, seed):
    return np.cumsum(np.random.default_rng(seed).exponential(mean_gap, count)).round(4)


def linear_transition(drift, sds, span):
    """For dx = drift x dt + diag(sds) dW, the matrix that moves the mean and the covariance that builds up."""
    stationary = solve_continuous_lyapunov(drift, -np.diag(np.square(sds)))
    moved = expm(drift * span)
    return moved, stationary - moved @ stationary @ moved.T


def linear_log_likelihood(drift, sds, noise_sd, times, series, *, seen, first=None, t0=None, flat=False):
    """By the Kalman filter. The start is `first` at t0, or stationary, or with `flat` so wide that it says nothing.
    Returns each row's term."""
    d = len(drift)
    mean, covariance = np.zeros(d), solve_continuous_lyapunov(drift, -np.diag(np.square(sds)))
    if first is not None:
        mean, covariance = np.array(first, float), np.zeros((d, d))
    if flat:
        covariance = 1e7 * np.eye(d)
    terms, sensor = [], np.eye(d)[seen]
    for span, y in zip(np.diff(times, prepend=times[0] if t0 is None else t0), series, strict=True):
        moved, added = linear_transition(drift, sds, span)
        mean, covariance = moved @ mean, moved @ covariance @ moved.T + added
        spread = sensor @ covariance @ sensor.T + noise_sd**2 * np.eye(len(seen))
        terms.append(multivariate_normal.logpdf(y, sensor @ mean, spread))
        gain = covariance @ sensor.T @ np.linalg.inv(spread)
        mean, covariance = mean + gain @ (y - sensor @ mean), covariance - gain @ sensor @ covariance
    return np.array(terms)


def particle_log_likelihood(log_rates, first, sd, noise_sd, times, series, *, count, step, seed):
    """For d log x = log_rates(x) dt + sd dW, seen whole under lognormal noise. The steps are Heun's."""
    rng, z, total = np.random.default_rng(seed), np.log(first)[:, None] + np.zeros(count), 0.0
    for span, y in zip(np.diff(times, prepend=times[0]), np.log(series), strict=True):
        steps = int(np.ceil(span / step))
        for _ in range(steps):
            h, slope = span / steps, log_rates(np.exp(z))
            kicked = z + sd * np.sqrt(h) * rng.standard_normal(z.shape)
            z = kicked + h * (slope + log_rates(np.exp(kicked + h * slope))) / 2
        fits = (-0.5 * ((y[:, None] - z) / noise_sd) ** 2 - np.log(noise_sd * np.sqrt(2 * np.pi)) - y[:, None]).sum(0)
        total += logsumexp(fits) - np.log(count)
        shares = np.cumsum(np.exp(fits - logsumexp(fits)))
        z = z[:, np.searchsorted(shares[:-1], (np.arange(count) + rng.random()) / count)]
    return total
