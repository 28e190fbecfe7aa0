"""Slow, obvious filters: Kalman's, a bootstrap particle filter, and quadrature over a free first state."""

import numpy as np
from scipy.linalg import solve_discrete_lyapunov
from scipy.special import logsumexp
from scipy.stats import norm

from mlattractor.kernels.common.primitives import apply_rule
from mlattractor.models.orbits.invariant_measure import orbit

SETTLING = 15  # steps that part the particles from the orbit that they were taken from


def kalman(matrix, seen, process_sds, noise_sds, series, start=None, pushes=None):
    """Each step's log-density, and the smoothed signals' (mean, variance). `start` is a mean and a covariance, and
    pushes[t] is added to the step from t."""
    matrix, seen, q = np.array(matrix, float), np.array(seen, float), np.diag(np.square(process_sds))
    pushes = np.zeros((len(series), len(q))) if pushes is None else pushes
    mean, cov = start or (np.linalg.solve(np.eye(len(q)) - matrix, pushes[0]), solve_discrete_lyapunov(matrix, q))
    logs, history = np.zeros(len(series)), []
    for t, row in enumerate(series.reshape(len(series), -1)):
        for y, h, sd in zip(row, seen, noise_sds * np.ones(len(row)), strict=True):
            variance = h @ cov @ h + sd**2
            if variance > 0 and not np.isnan(y):
                logs[t] -= 0.5 * (np.log(2 * np.pi * variance) + (y - h @ mean) ** 2 / variance)
                gain = cov @ h / variance
                kept = np.eye(len(q)) - np.outer(gain, h)
                mean, cov = mean + gain * (y - h @ mean), kept @ cov @ kept.T + np.outer(gain, gain) * sd**2
        history.append((mean, cov))
        mean, cov = matrix @ mean + pushes[t], matrix @ cov @ matrix.T + q
    for t in range(len(series) - 2, -1, -1):
        (mean, cov), (later, later_cov) = history[t : t + 2]
        ahead = matrix @ cov @ matrix.T + q
        gain = cov @ matrix.T @ np.linalg.pinv(ahead)
        history[t] = mean + gain @ (later - matrix @ mean - pushes[t]), cov + gain @ (later_cov - ahead) @ gain.T
    return logs, np.array([np.c_[seen @ mean, np.diag(seen @ cov @ seen.T)] for mean, cov in history])


def _apply(rule, model, values, x, rows, t):
    out, schedule = np.empty((rows, x.shape[1])), model.rule_inputs(values)
    apply_rule(rule, np.ascontiguousarray(x), schedule[min(t, len(schedule) - 1)], out)
    return out


def step(model, values, x, t, rng, arrival=None):
    """States with axes (coordinate, particle), one step on from time t, and NaN where one escapes. They are made to
    land on any exact observations in `arrival`, whose log-density comes with them."""
    x, sds, logs = _apply(model.rules.step, model, values, x, len(x), t), values.process_sds, 0.0
    landings = {}
    if arrival is not None:
        landings = dict(zip(model.map.seen, values.in_state_units(arrival), strict=True))
    for j in np.flatnonzero(sds):
        z, landing = model.process.inward(x[j]), np.array([landings.get(j, np.nan)])
        if np.isnan(landing):
            x[j] = model.process.outward(z + sds[j] * rng.standard_normal(len(z)))
            continue
        fits = norm.logpdf(model.process.inward(landing), z, sds[j])
        if model.process.name == "sqrt":
            fits = np.logaddexp(fits, norm.logpdf(-np.sqrt(landing), z, sds[j]))
        logs = logs + fits + model.process.log_slopes(landing) - np.log(values.scale)
        x[j] = landing + 0 * z
    return np.where(np.abs(x) < 1e100, x, np.nan), logs


def log_fits(model, values, x, row, t):
    clean = values.in_data_units(_apply(model.rules.observe, model, values, x, model.observed, t).T).T
    sds, fits = values.noise_sd * np.ones(len(row)), np.zeros(x.shape[1])
    for y, signal, sd in zip(row, clean, sds, strict=True):
        if not np.isnan(y):
            fits += model.family.log_density(np.array([y]), np.nan_to_num(signal), float(sd))
    return np.where(np.isnan(x).any(axis=0), -np.inf, fits)


def _resample(x, logs, rng, count):
    weights = np.cumsum(np.exp(logs - logs.max()))
    return x[:, np.searchsorted(weights / weights[-1], (np.arange(count) + rng.random()) / count)]


def _stationary(model, values, count, rng):
    x = orbit(model.before_series(), values, count, states=True).transpose(1, 0, 2).reshape(model.map.dimension, -1)
    for _ in range(SETTLING):
        x = step(model, values, x, 0, rng)[0]
        if np.isnan(x).any():
            x = _resample(x, np.where(np.isnan(x).any(axis=0), -np.inf, 0.0), rng, count)
    return x


def _flat(model, values, window, count, rng):
    """States given the opening observations, which are of the whole state, under a prior that is flat in z."""
    observed, sd = window[::-1].ravel(), values.noise_sd
    states = values.in_state_units(observed)
    if model.family.noiseless:
        return np.repeat(states[:, None], count, axis=1)
    drawn = []
    for y, state in zip(observed, states, strict=True):
        ends = {
            "lognormal": lambda state=state: np.log(abs(state)) + np.array([-12, 30]),
            "sqrt": lambda state=state: np.sqrt([0, 30 * abs(state) + 10 * sd]),
            "normal": lambda state=state: state + np.array([-10, 10]) * (abs(state) + sd),
        }
        grid = model.process.outward(np.linspace(*ends[model.process.name](), 20_001))
        fits = model.family.log_density(np.array([y]), values.in_data_units(grid), sd)
        drawn.append(rng.permutation(_resample(grid[None], fits, rng, count)[0]))
    return np.array(drawn)


def particles(model, values, series, count, rng):
    """Each step's log-density, and a rough s.e. for their sum, from the weights. A free start must open at once."""
    series, first, logs, variance = series.reshape(len(series), -1), 0, np.zeros(len(series)), 0.0
    with np.errstate(all="ignore"):
        if model.free_start:
            first = model.map.memory
            x = _flat(model, values, series[:first], count, rng)
        elif model.known_start:
            first, x = int(model.family.noiseless), np.repeat(model.first_state(values)[:, None], count, axis=1)
        else:
            x = _stationary(model, values, count, rng)
        for t in range(first, len(series)):
            if model.family.noiseless:
                x, fits = step(model, values, x, max(t - 1, 0), rng, series[t])
                fits = np.where(np.isnan(x).any(axis=0), -np.inf, fits)
            else:
                x = step(model, values, x, t - 1, rng)[0] if t else x
                fits = log_fits(model, values, x, series[t], t)
            if not np.isfinite(fits.max()):
                return logs - np.inf, np.inf
            weights = np.exp(fits - fits.max())
            logs[t] = fits.max() + np.log(weights.mean())
            variance += (weights**2).sum() / weights.sum() ** 2
            x = _resample(x, fits, rng, count)
    return logs, np.sqrt(variance)


def reference(model, values, series, *, count, runs):
    """The log-likelihood by several particle filters, and its s.e. from their weights or, if more, their spread."""
    found = [particles(model, values, series, count, np.random.default_rng(run)) for run in range(runs)]
    totals, errors = [logs.sum() for logs, _ in found], [error for _, error in found]
    with np.errstate(invalid="ignore"):
        return logsumexp(totals) - np.log(runs), np.fmax(np.mean(errors), np.std(totals, ddof=1)) / np.sqrt(runs)


def over_first_states(model, values, series, first):
    """log p(later values | the opening), with no process noise, from a grid of states at the opening's last step
    that is even in z. The observations are of the whole state."""
    series, memory, x = series.reshape(len(series), -1), model.map.memory, first
    with np.errstate(all="ignore"):
        earlier = [np.roll(x, -lag, axis=0) for lag in reversed(range(memory))]
        totals = sum(log_fits(model, values, state, series[t], t) for t, state in enumerate(earlier))
        opening = logsumexp(totals)
        for t in range(memory, len(series)):
            x = step(model, values, x, t - 1, None)[0]
            totals = totals + log_fits(model, values, x, series[t], t)
    return logsumexp(totals) - opening
