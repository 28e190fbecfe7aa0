"""The likelihood of a whole series on an attractor in two or three dimensions, by a sum of small Gaussians.

Components live in coordinates u, in which the attractor has unit size: z = origin + unit * u. The noise's ceilings are
left to the caller.
"""

import math
from typing import NamedTuple

import numpy as np

from mlattractor.arrays import Array
from mlattractor.kernels.attractor.split_and_merge import COLUMNS, COVARIANCE, MEAN, WEIGHT, regroup, workspace
from mlattractor.kernels.common.observation_update import SCRATCH, Reading, absorb, absorb_normal
from mlattractor.kernels.common.primitives import fast_exp
from mlattractor.kernels.common.state_space import (
    LOGARITHM,
    Observations,
    System,
    map_states,
    observe_states,
    reading_weight,
    to_states,
)
from mlattractor.kernels.runtime.jit import inline, kernel

_REACH = math.sqrt(3.0)  # s.d.; at this distance the differences match a normal's fourth moment
_SINGULAR, _LEAST_VARIANCE = 1e-12, 1e-30  # a pivot is at least this share of its variance, and at least this
_ESCAPED = 1e4  # a component's mean square, in u
_DIFFERENCE = 0.02  # of the components' size: the step over which a signal's slopes are taken
_SAFE = 100.0  # times the floor: above this density, a fresh start adds far less than 1%


class Frame(NamedTuple):
    """A model, and how finely to follow it."""

    system: System
    origin: Array
    unit: Array
    normal: bool  # every reading is its signal plus a normal error
    size: float  # the components' s.d.
    floor: float  # the probability per step of a fresh start; lighter components are dropped
    capacity: int  # the most components; a power of two


@kernel
def evaluate(frame: Frame, u: Array, observing: bool) -> Array:
    """The signals at the columns of u, or else their images, which are NaN where they escape."""
    (d, n), system, origin, unit = u.shape, frame.system, frame.origin, frame.unit
    x, out = np.empty((d, n)), np.empty((len(system.scales) if observing else d, n))
    for j in range(d):
        for i in range(n):
            x[j, i] = origin[j] + unit[j] * u[j, i]
    if system.power == LOGARITHM:
        to_states(system, x, n, x)
    if observing:
        observe_states(system, 0, x, n, out)
        return out
    map_states(system, 0, x, n, out)
    for j in range(d):
        shift, factor = origin[j], 1 / unit[j]
        for i in range(n):
            out[j, i] = (out[j, i] - shift) * factor
    return out


@inline
def _factorise(parts: Array, i: int, root: Array) -> None:
    """Cholesky's factor of a component's covariance, which may be singular."""
    for a in range(3):
        for b in range(a + 1):
            rest = parts[i, COVARIANCE + 3 * a + b]
            for k in range(b):
                rest -= root[a, k] * root[b, k]
            if a == b:
                root[a, a] = math.sqrt(max(rest, _SINGULAR * parts[i, COVARIANCE + 4 * a] + _LEAST_VARIANCE))
            else:
                root[a, b] = rest / root[b, b]


@kernel
def _predict(frame: Frame, parts: Array) -> None:
    """Carry each component through the map by central differences. Curvature widens it, which is the blur."""
    d, n = len(frame.origin), len(parts)
    u, root, slope, bend = np.empty((d, (2 * d + 1) * n)), np.zeros((3, 3)), np.zeros((3, 3)), np.zeros((3, 3))
    for i in range(n):
        _factorise(parts, i, root)
        for a in range(d):
            u[a, i] = parts[i, MEAN + a]
            for b in range(d):
                u[a, (2 * b + 1) * n + i] = u[a, i] + _REACH * root[a, b]
                u[a, (2 * b + 2) * n + i] = u[a, i] - _REACH * root[a, b]
    images = evaluate(frame, u, observing=False)
    for i in range(n):
        for a in range(d):
            parts[i, MEAN + a] = images[a, i]
            for b in range(d):
                up, down = images[a, (2 * b + 1) * n + i], images[a, (2 * b + 2) * n + i]
                slope[a, b], bend[a, b] = (up - down) / (2 * _REACH), (up + down - 2 * images[a, i]) / (2 * _REACH**2)
                parts[i, MEAN + a] += bend[a, b]
        square = 0.0
        for a in range(3):
            for b in range(3):
                total = 0.0
                for k in range(3):
                    total += slope[a, k] * slope[b, k] + 2 * bend[a, k] * bend[b, k]
                parts[i, COVARIANCE + 3 * a + b] = total
            square += parts[i, MEAN + a] ** 2 + parts[i, COVARIANCE + 4 * a]
        if not square < _ESCAPED:
            parts[i, WEIGHT] = 0.0


@kernel
def _linearise(frame: Frame, parts: Array) -> Array:
    """Each component's signal and its three slopes, with axes (quantity, 4, component)."""
    d, n, h = len(frame.origin), len(parts), _DIFFERENCE * min(frame.size, 1.0)
    u = np.empty((d, (d + 1) * n))
    for a in range(d):
        for b in range(d + 1):
            for i in range(n):
                u[a, b * n + i] = parts[i, MEAN + a] + (h if b == a + 1 else 0.0)
    signals = evaluate(frame, u, observing=True)
    lines = np.zeros((len(signals), 4, n))
    for c in range(len(signals)):
        for i in range(n):
            lines[c, 0, i] = signals[c, i]
        for b in range(1, d + 1):
            for i in range(n):
                lines[c, b, i] = (signals[c, b * n + i] - signals[c, i]) / h
    return lines


@inline
def _along(parts: Array, i: int, lines: Array, c: int) -> tuple[tuple[float, float, float], float]:
    """The covariance of the state with one signal, and that signal's variance."""
    u, v, w, k = lines[c, 1, i], lines[c, 2, i], lines[c, 3, i], COVARIANCE
    first = parts[i, k] * u + parts[i, k + 1] * v + parts[i, k + 2] * w
    second = parts[i, k + 3] * u + parts[i, k + 4] * v + parts[i, k + 5] * w
    third = parts[i, k + 6] * u + parts[i, k + 7] * v + parts[i, k + 8] * w
    return (first, second, third), max(first * u + second * v + third * w, _LEAST_VARIANCE)


@kernel
def _update(frame: Frame, parts: Array, data: Observations, row: int, t: int) -> float:
    """Condition on one row of the data, which is at time t of its series, and normalise the weights. Returns its
    log-density."""
    lines, fits, nodes = _linearise(frame, parts), np.zeros(len(parts)), np.empty(SCRATCH)
    for c in range(len(lines)):
        weight = reading_weight(frame.system, t, c)
        reading = Reading(c, data.readings[row, c], weight, data.centres[row, c], data.widths[row, c], linked=False)
        if math.isnan(reading.value):
            continue
        for i in range(len(parts)):
            mean, (cross, variance) = lines[c, 0, i], _along(parts, i, lines, c)
            if frame.normal:
                found = absorb_normal(reading.value, reading.width, mean, variance)
            else:
                found = absorb(frame.system, reading, mean, variance, nodes)
            inverse = 1 / variance
            shift, shrink = (found.mean - mean) * inverse, (variance - found.variance) * inverse * inverse
            fits[i] += found.fit
            for a in range(3):
                parts[i, MEAN + a] += shift * cross[a]
                for later in range(c + 1, len(lines)):
                    lines[later, 0, i] += lines[later, 1 + a, i] * shift * cross[a]
                for b in range(3):
                    parts[i, COVARIANCE + 3 * a + b] -= shrink * cross[a] * cross[b]
    peak, total = -math.inf, 0.0
    for fit in fits:
        peak = fit if fit > peak else peak
    for i in range(len(parts)):
        parts[i, WEIGHT] *= fast_exp(fits[i] - peak)
        total += parts[i, WEIGHT]
    for i in range(len(parts)):
        parts[i, WEIGHT] /= total
    return peak + math.log(total) if total > 0 else -math.inf


@inline
def _append(parts: Array, share: float, floor: float, out: Array, count: int) -> int:
    """Copy those components that this share leaves above the floor to out[count:]. Returns the new count."""
    for i in range(len(parts)):
        weight = share * parts[i, WEIGHT]
        if weight > floor:
            for column in range(COLUMNS):
                out[count, column] = parts[i, column]
            out[count, WEIGHT] = weight
            count += 1
    return count


@inline
def _add_moments(pair: Array, weight: float, total: float, mean: float, variance: float) -> None:
    """Bring one more component into a running (mean, variance). `total` includes its weight."""
    share, gap = weight / total, mean - pair[0]
    pair[0] += share * gap
    pair[1] += share * (variance - pair[1] + (1 - share) * gap * gap)


@kernel
def _record(frame: Frame, parts: Array, signals: Array, states: Array) -> None:
    """(mean, variance) of each signal, and of each state coordinate that `states` has room for."""
    lines, total = _linearise(frame, parts), 0.0
    signals[:], states[:] = 0.0, 0.0
    for i in range(len(parts)):
        weight = parts[i, WEIGHT]
        total += weight
        for c in range(len(signals)):
            _add_moments(signals[c], weight, total, lines[c, 0, i], _along(parts, i, lines, c)[1])
        for j in range(len(states)):
            mean = frame.origin[j] + frame.unit[j] * parts[i, MEAN + j]
            variance = frame.unit[j] ** 2 * parts[i, COVARIANCE + 4 * j]
            if frame.system.power == LOGARITHM:
                mean = math.exp(mean + variance / 2)
                variance = mean**2 * math.expm1(variance)
            _add_moments(states[j], weight, total, mean, variance)


@kernel
def filter_gaussians(
    frame: Frame, start: Array, fallback: Array, data: Observations, n: int, record: Array, lost: Array
) -> tuple[Array, Array]:
    """What `filter_cells` does, with components for cells. The data hold series of length n, end to end. Returns their
    log-likelihoods, and the last one's final components."""
    floor, quantities, scratch = frame.floor, len(frame.system.scales), workspace(frame.capacity)
    prior, fresh = np.empty((frame.capacity, COLUMNS)), np.empty((len(fallback), COLUMNS))
    kept = np.empty((frame.capacity + len(fallback), COLUMNS))
    totals, count = np.zeros(len(data.readings) // n), 0
    for r in range(len(totals)):
        for t in range(n):
            if t:
                _predict(frame, kept[:count])
                parts = prior[: regroup(kept[:count], frame.size, floor, scratch, prior)]
            else:
                parts = prior[: _append(start, 1.0, 0.0, prior, 0)]
            if len(record) and len(parts):
                _record(frame, parts, record[t, :quantities], record[t, :0])
            fit, again = _update(frame, parts, data, r * n + t, t), -math.inf
            if fit < math.log(_SAFE * floor):
                _append(fallback, 1.0, 0.0, fresh, 0)
                again = _update(frame, fresh, data, r * n + t, t) + math.log(floor)
            both = np.logaddexp(fit, again)
            totals[r] += both
            if not both > -math.inf:
                break
            count = _append(parts, math.exp(fit - both), floor, kept, 0)
            if again > -math.inf:
                count = _append(fresh, math.exp(again - both), floor, kept, count)
            if len(record):
                lost[t] = again > fit
                _record(frame, kept[:count], record[t, quantities : 2 * quantities], record[t, 2 * quantities :])
    return totals, kept[:count]
