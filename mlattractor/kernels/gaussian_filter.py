"""The likelihood of a whole series for a state of two or three dimensions, by a Gaussian-sum filter.

Components live in working coordinates z, where the state is x = origin + unit * z, or the exponential of that. As
in `mixture`, normal noise has unit s.d. here and constants are left to the caller.
"""

import math
from typing import NamedTuple

import numpy as np

from mlattractor.arrays import Array
from mlattractor.kernels.gaussians import COLUMNS, COVARIANCE, MEAN, WEIGHT, regroup, workspace
from mlattractor.kernels.jit import inline, kernel
from mlattractor.kernels.primitives import call_rule, fast_exp

_ROOT_3 = math.sqrt(3.0)


class System(NamedTuple):
    """A model in working coordinates."""

    step: int
    observe: int
    p: Array
    origin: Array
    unit: Array
    logarithmic: bool
    process_variances: Array  # three, in working coordinates
    scale: float
    offset: float
    log_signal: bool  # the noise is lognormal or Poisson, so the filter follows the signal's logarithm
    gain: float  # 1 / noise s.d.
    poisson: bool
    quantities: int


@kernel
def evaluate(system: System, z: Array, observing: bool) -> Array:
    """The map, or the signal on the noise's scale, at the columns of z."""
    (dimension, n), origin, unit = z.shape, system.origin, system.unit
    x, out = np.empty_like(z), np.empty((system.quantities if observing else dimension, n))
    for j in range(dimension):
        for i in range(n):
            x[j, i] = origin[j] + unit[j] * z[j, i]
        for i in range(n if system.logarithmic else 0):
            x[j, i] = fast_exp(min(x[j, i], 300.0))
    call_rule(system.observe if observing else system.step, x, system.p, out, n, n)
    for j in range(len(out)):
        for i in range(n if observing else 0):
            out[j, i] = system.offset + system.scale * out[j, i]
        for i in range(n if (system.log_signal if observing else system.logarithmic) else 0):
            out[j, i] = math.log(max(out[j, i], 1e-140))
        shift, factor = (0.0, system.gain) if observing else (origin[j], 1 / unit[j])
        for i in range(n):
            out[j, i] = (out[j, i] - shift) * factor
    return out


@kernel
def _predict(system: System, parts: Array) -> None:
    """Carry each component through the map by central differences. Curvature widens it, which is the blur."""
    d, n = len(system.origin), len(parts)
    z, root = np.empty((d, (2 * d + 1) * n)), np.zeros((3, 3))
    for i in range(n):
        for a in range(3):  # Cholesky's factor, tolerating a singular covariance
            for b in range(a + 1):
                rest = parts[i, COVARIANCE + 3 * a + b]
                for k in range(b):
                    rest -= root[a, k] * root[b, k]
                tiny = 1e-12 * parts[i, COVARIANCE + 4 * a] + 1e-30
                root[a, b] = math.sqrt(max(rest, tiny)) if a == b else rest / root[b, b]
        for a in range(d):
            z[a, i] = parts[i, MEAN + a]
            for b in range(d):
                z[a, (2 * b + 1) * n + i] = z[a, i] + _ROOT_3 * root[a, b]
                z[a, (2 * b + 2) * n + i] = z[a, i] - _ROOT_3 * root[a, b]
    images, slope, bend, noise = (
        evaluate(system, z, False),
        np.zeros((3, 3)),
        np.zeros((3, 3)),
        system.process_variances,
    )
    for i in range(n):
        for a in range(d):
            parts[i, MEAN + a] = images[a, i]
            for b in range(d):
                up, down = images[a, (2 * b + 1) * n + i], images[a, (2 * b + 2) * n + i]
                slope[a, b], bend[a, b] = (up - down) / (2 * _ROOT_3), (up + down - 2 * images[a, i]) / 6
                parts[i, MEAN + a] += bend[a, b]
        magnitude = 0.0
        for a in range(3):
            for b in range(3):
                total = noise[a] if a == b else 0.0
                for k in range(3):
                    total += slope[a, k] * slope[b, k] + 2 * bend[a, k] * bend[b, k]
                parts[i, COVARIANCE + 3 * a + b] = total
            magnitude += parts[i, MEAN + a] ** 2 + parts[i, COVARIANCE + 4 * a]
        if not magnitude < 1e4:  # it has escaped
            parts[i, WEIGHT] = 0.0


@inline
def _absorb(y: float, mean: float, variance: float, poisson: bool) -> tuple[float, float, float]:
    """For a normal signal: the log-density of y, and the gains by which the mean and the variance then move."""
    if not poisson:
        inverse = 1 / (1 + variance)
        return 0.5 * (math.log(inverse) - (y - mean) ** 2 * inverse), (y - mean) * inverse, inverse
    mode = min(max(mean, min(math.log(y + 1e-300), mean + variance * y)), 300.0)  # from above, Newton is monotone
    rate = math.exp(mode)
    for _ in range(30):
        move = (variance * (y - rate) - (mode - mean)) / (1 + variance * rate)
        mode += move
        rate = math.exp(mode)
        if abs(move) < 1e-6:
            break
    inverse = 1 / (1 + variance * rate)  # Laplace's approximation, with the mean corrected for skew
    fit = y * mode - rate - 0.5 * variance * (y - rate) ** 2 + 0.5 * math.log(inverse)
    return fit, y - rate - 0.5 * rate * variance * inverse**2, rate * inverse


@kernel
def _linearise(system: System, parts: Array, size: float) -> Array:
    """Each component's signal and its three slopes, with axes (quantity, 4, component)."""
    d, n, h = len(system.origin), len(parts), 0.02 * min(size, 1.0)
    z = np.empty((d, (d + 1) * n))
    for a in range(d):
        for b in range(d + 1):
            for i in range(n):
                z[a, b * n + i] = parts[i, MEAN + a] + (h if b == a + 1 else 0.0)
    signals, lines = evaluate(system, z, True), np.zeros((system.quantities, 4, n))
    for c in range(system.quantities):
        for b in range(d + 1):
            for i in range(n):
                lines[c, b, i] = (signals[c, b * n + i] - signals[c, i]) / h if b else signals[c, i]
    return lines


@inline
def _along(parts: Array, i: int, lines: Array, c: int) -> tuple[tuple[float, float, float], float]:
    """The covariance of the state with one signal, and that signal's variance."""
    u, v, w, k = lines[c, 1, i], lines[c, 2, i], lines[c, 3, i], COVARIANCE
    first = parts[i, k] * u + parts[i, k + 1] * v + parts[i, k + 2] * w
    second = parts[i, k + 3] * u + parts[i, k + 4] * v + parts[i, k + 5] * w
    third = parts[i, k + 6] * u + parts[i, k + 7] * v + parts[i, k + 8] * w
    return (first, second, third), max(first * u + second * v + third * w, 0.0)


@kernel
def _update(system: System, parts: Array, y: Array, size: float) -> float:
    """Condition on one observation, and normalise the weights. Returns its log-density."""
    lines, logs, peak = _linearise(system, parts, size), np.zeros(len(parts)), -np.inf
    for i in range(len(parts)):
        for c in range(len(y)):
            if math.isnan(y[c]):
                continue
            cross, variance = _along(parts, i, lines, c)
            fit, shift, shrink = _absorb(y[c], lines[c, 0, i], variance, system.poisson)
            logs[i] += fit
            for a in range(3):
                parts[i, MEAN + a] += shift * cross[a]
                for later in range(c + 1, len(y)):
                    lines[later, 0, i] += lines[later, 1 + a, i] * shift * cross[a]
                for b in range(3):
                    parts[i, COVARIANCE + 3 * a + b] -= shrink * cross[a] * cross[b]
        peak = logs[i] if logs[i] > peak else peak
    total = 0.0
    for i in range(len(parts)):
        parts[i, WEIGHT] *= fast_exp(logs[i] - peak)
        total += parts[i, WEIGHT]
    for i in range(len(parts)):
        parts[i, WEIGHT] /= total
    return peak + math.log(total) if total > 0 else -np.inf


@kernel
def _record(system: System, parts: Array, size: float, signals: Array, states: Array) -> None:
    """(mean, variance) of each signal, and of each state coordinate if `states` has room for them."""
    lines, total = _linearise(system, parts, size), parts[:, WEIGHT].sum()
    means, variances = np.empty(len(parts)), np.empty(len(parts))
    for c in range(len(signals) + len(states)):
        j = c - len(signals)
        for i in range(len(parts)):
            if j < 0:
                means[i], variances[i] = lines[c, 0, i], _along(parts, i, lines, c)[1]
            else:
                means[i] = system.origin[j] + system.unit[j] * parts[i, MEAN + j]
                variances[i] = system.unit[j] ** 2 * parts[i, COVARIANCE + 4 * j]
            if j >= 0 and system.logarithmic:
                means[i] = math.exp(means[i] + variances[i] / 2)
                variances[i] = means[i] ** 2 * math.expm1(variances[i])
        out = signals[c] if j < 0 else states[j]
        out[0] = (parts[:, WEIGHT] * means).sum() / total
        out[1] = (parts[:, WEIGHT] * (variances + (means - out[0]) ** 2)).sum() / total


@kernel
def filter_gaussians(
    system: System, start: Array, fallback: Array, size: float, floor: float, capacity: int, series: Array,
    record: Array, lost: Array,
) -> tuple[Array, Array]:  # fmt: skip
    """What `filter_cells` does, with components for cells. Returns the log-likelihoods and the final components."""
    scratch, pool, q = workspace(capacity), np.empty((capacity, COLUMNS)), system.quantities
    totals, parts = np.zeros(len(series)), start.copy()
    for r in range(len(series)):
        parts = start.copy()
        for t in range(series.shape[1]):
            y = series[r, t]
            if t:
                _predict(system, parts)
                parts = pool[: regroup(parts, size, floor, scratch, pool)].copy()
            if len(record) and len(parts):
                _record(system, parts, size, record[t, :q], record[t, :0])
            ceiling = np.nansum(y * np.log(y + 1e-300) - y) if system.poisson else 0.0
            fit = _update(system, parts, y, size)
            if fit < ceiling + math.log(100 * floor):
                fresh = fallback.copy()
                again = _update(system, fresh, y, size) + math.log(floor)
                both = np.logaddexp(fit, again)
                if not both > -np.inf:
                    totals[r] = -np.inf
                    break
                parts = parts if fit > -np.inf else parts[:0]
                parts[:, WEIGHT] *= math.exp(fit - both)
                fresh[:, WEIGHT] *= math.exp(again - both)
                if len(record):
                    lost[t] = again > fit
                parts, fit = np.vstack((parts, fresh)), both
            totals[r] += fit
            parts = parts[parts[:, WEIGHT] > floor]
            if len(record):
                _record(system, parts, size, record[t, q : 2 * q], record[t, 2 * q :])
    return totals, parts
