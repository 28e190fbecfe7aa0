"""The filtering recursion on an attractor in two or three dimensions, for a sum of small Gaussians.

At each step, every component N(m, C) is

1. carried through the map by central differences, at m and at m +- sqrt(3) times each column of C's Cholesky factor;
2. split if it has grown too wide, and merged with any others in its cell, by `split_and_merge`;
3. conditioned on the readings as in an extended Kalman filter, and weighted by their predictive density.

The step's likelihood is the sum of the weights. The state may also restart from a broad density, with a tiny
probability, so that an outlier leaves the likelihood above zero. The noise's ceilings are left to the caller.

Components have axes (component, column). They are in coordinates u, in which the attractor has unit size:
z = origin + unit * u. Points have axes (coordinate, point).
"""

import math
from typing import NamedTuple

import numpy as np

from mlattractor.arrays import Array
from mlattractor.kernels.attractor.split_and_merge import (
    COLUMNS,
    COVARIANCE,
    MEAN,
    WEIGHT,
    merging_workspace,
    split_and_merge,
)
from mlattractor.kernels.common.observation_update import SCRATCH, Reading, absorb, absorb_normal
from mlattractor.kernels.common.primitives import fast_exp
from mlattractor.kernels.common.state_space import (
    LOGARITHM,
    Observations,
    System,
    map_states,
    observe_states,
    to_states,
)
from mlattractor.kernels.runtime.jit import by_reference, inline, kernel

_SPACING = math.sqrt(3.0)  # s.d.; at this distance the differences match a normal's fourth moment
_SINGULAR, _LEAST_VARIANCE = 1e-12, 1e-30  # a pivot is at least this share of its variance, and at least this
_ESCAPED = 1e4  # a component's mean square, in u
_DIFFERENCE = 0.02  # of the components' size: the step over which a signal's slopes are taken
_RESTART_MARGIN = 100.0  # times the restart chance: above this density, a restart adds far less than 1%


@by_reference
class LinearisedModel(NamedTuple):
    """A model, and how finely to follow it."""

    system: System
    origin: Array
    unit: Array
    normal: bool  # every reading is its signal plus a normal error
    size: float  # the components' s.d.
    restart_chance: float  # the probability per step of a restart; lighter components are dropped
    capacity: int  # the most components; a power of two


@kernel
def images_or_signals(linearised: LinearisedModel, u: Array, observing: bool) -> Array:
    """The signals at the columns of u, or else their images, which are NaN where they escape."""
    (d, n), system, origin, unit = u.shape, linearised.system, linearised.origin, linearised.unit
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
def _factorise(components: Array, i: int, root: Array) -> None:
    """Cholesky's factor of a component's covariance, which may be singular."""
    for a in range(3):
        for b in range(a + 1):
            rest = components[i, COVARIANCE + 3 * a + b]
            for k in range(b):
                rest -= root[a, k] * root[b, k]
            if a == b:
                root[a, a] = math.sqrt(max(rest, _SINGULAR * components[i, COVARIANCE + 4 * a] + _LEAST_VARIANCE))
            else:
                root[a, b] = rest / root[b, b]


@kernel
def _predict(linearised: LinearisedModel, components: Array) -> None:
    """Carry each component through the map by central differences. Curvature widens it, which is the blur."""
    d, n = len(linearised.origin), len(components)
    u, root, slope, curvature = np.empty((d, (2 * d + 1) * n)), np.zeros((3, 3)), np.zeros((3, 3)), np.zeros((3, 3))
    for i in range(n):
        _factorise(components, i, root)
        for a in range(d):
            u[a, i] = components[i, MEAN + a]
            for b in range(d):
                u[a, (2 * b + 1) * n + i] = u[a, i] + _SPACING * root[a, b]
                u[a, (2 * b + 2) * n + i] = u[a, i] - _SPACING * root[a, b]
    images = images_or_signals(linearised, u, observing=False)
    for i in range(n):
        for a in range(d):
            components[i, MEAN + a] = images[a, i]
            for b in range(d):
                up, down = images[a, (2 * b + 1) * n + i], images[a, (2 * b + 2) * n + i]
                slope[a, b], curvature[a, b] = (
                    (up - down) / (2 * _SPACING),
                    (up + down - 2 * images[a, i]) / (2 * _SPACING**2),
                )
                components[i, MEAN + a] += curvature[a, b]
        square = 0.0
        for a in range(3):
            for b in range(3):
                total = 0.0
                for k in range(3):
                    total += slope[a, k] * slope[b, k] + 2 * curvature[a, k] * curvature[b, k]
                components[i, COVARIANCE + 3 * a + b] = total
            square += components[i, MEAN + a] ** 2 + components[i, COVARIANCE + 4 * a]
        if not square < _ESCAPED:
            components[i, WEIGHT] = 0.0


@kernel
def _linearise(linearised: LinearisedModel, components: Array) -> Array:
    """Each component's signal and its three slopes, with axes (quantity, 4, component)."""
    d, n, h = len(linearised.origin), len(components), _DIFFERENCE * min(linearised.size, 1.0)
    u = np.empty((d, (d + 1) * n))
    for a in range(d):
        for b in range(d + 1):
            for i in range(n):
                u[a, b * n + i] = components[i, MEAN + a] + (h if b == a + 1 else 0.0)
    signals = images_or_signals(linearised, u, observing=True)
    tangents = np.zeros((len(signals), 4, n))
    for c in range(len(signals)):
        for i in range(n):
            tangents[c, 0, i] = signals[c, i]
        for b in range(1, d + 1):
            for i in range(n):
                tangents[c, b, i] = (signals[c, b * n + i] - signals[c, i]) / h
    return tangents


@inline
def _signal_covariance(components: Array, i: int, tangents: Array, c: int) -> tuple[tuple[float, float, float], float]:
    """The covariance of the state with one signal, and that signal's variance."""
    u, v, w, k = tangents[c, 1, i], tangents[c, 2, i], tangents[c, 3, i], COVARIANCE
    first = components[i, k] * u + components[i, k + 1] * v + components[i, k + 2] * w
    second = components[i, k + 3] * u + components[i, k + 4] * v + components[i, k + 5] * w
    third = components[i, k + 6] * u + components[i, k + 7] * v + components[i, k + 8] * w
    return (first, second, third), max(first * u + second * v + third * w, _LEAST_VARIANCE)


@kernel
def _update(linearised: LinearisedModel, components: Array, data: Observations, row: int, t: int) -> float:
    """Condition on one row of the data, which is at time t of its series, and normalise the weights. Returns its
    log-density."""
    tangents, fits, nodes = _linearise(linearised, components), np.zeros(len(components)), np.empty(SCRATCH)
    for c in range(len(tangents)):
        reading = Reading(t, c, data.readings[row, c], data.centres[row, c], data.widths[row, c], linked=False)
        if math.isnan(reading.value):
            continue
        for i in range(len(components)):
            mean, (cross, variance) = tangents[c, 0, i], _signal_covariance(components, i, tangents, c)
            if linearised.normal:
                found = absorb_normal(reading.value, reading.width, mean, variance)
            else:
                found = absorb(linearised.system, reading, mean, variance, nodes)
            inverse = 1 / variance
            shift, shrink = (found.mean - mean) * inverse, (variance - found.variance) * inverse * inverse
            fits[i] += found.fit
            for a in range(3):
                components[i, MEAN + a] += shift * cross[a]
                for later in range(c + 1, len(tangents)):
                    tangents[later, 0, i] += tangents[later, 1 + a, i] * shift * cross[a]
                for b in range(3):
                    components[i, COVARIANCE + 3 * a + b] -= shrink * cross[a] * cross[b]
    peak, total = -math.inf, 0.0
    for fit in fits:
        peak = fit if fit > peak else peak
    for i in range(len(components)):
        components[i, WEIGHT] *= fast_exp(fits[i] - peak)
        total += components[i, WEIGHT]
    for i in range(len(components)):
        components[i, WEIGHT] /= total
    return peak + math.log(total) if total > 0 else -math.inf


@inline
def _append(components: Array, share: float, restart_chance: float, out: Array, count: int) -> int:
    """Copy those components that this share leaves above the restart chance to out[count:]. Returns the new count."""
    for i in range(len(components)):
        weight = share * components[i, WEIGHT]
        if weight > restart_chance:
            for column in range(COLUMNS):
                out[count, column] = components[i, column]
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
def _record(linearised: LinearisedModel, components: Array, signals: Array, states: Array) -> None:
    """(mean, variance) of each signal, and of each state coordinate that `states` has room for."""
    tangents, total = _linearise(linearised, components), 0.0
    signals[:], states[:] = 0.0, 0.0
    for i in range(len(components)):
        weight = components[i, WEIGHT]
        total += weight
        for c in range(len(signals)):
            _add_moments(
                signals[c], weight, total, tangents[c, 0, i], _signal_covariance(components, i, tangents, c)[1]
            )
        for j in range(len(states)):
            mean = linearised.origin[j] + linearised.unit[j] * components[i, MEAN + j]
            variance = linearised.unit[j] ** 2 * components[i, COVARIANCE + 4 * j]
            if linearised.system.power == LOGARITHM:
                mean = math.exp(mean + variance / 2)
                variance = mean**2 * math.expm1(variance)
            _add_moments(states[j], weight, total, mean, variance)


@kernel
def filter_gaussians(
    linearised: LinearisedModel, start: Array, restart: Array, data: Observations, n: int, record: Array, lost: Array
) -> tuple[Array, Array]:
    """What `filter_cells` does, with components for cells. The data hold series of length n, end to end. Returns their
    log-likelihoods, and the last one's final components."""
    restart_chance, quantities, scratch = (
        linearised.restart_chance,
        len(linearised.system.scales),
        merging_workspace(linearised.capacity),
    )
    prior, restarted = np.empty((linearised.capacity, COLUMNS)), np.empty((len(restart), COLUMNS))
    kept = np.empty((linearised.capacity + len(restart), COLUMNS))
    totals, count = np.zeros(len(data.readings) // n), 0
    for r in range(len(totals)):
        for t in range(n):
            if t:
                _predict(linearised, kept[:count])
                components = prior[: split_and_merge(kept[:count], linearised.size, restart_chance, scratch, prior)]
            else:
                components = prior[: _append(start, 1.0, 0.0, prior, 0)]
            if len(record) and len(components):
                _record(linearised, components, record[t, :quantities], record[t, :0])
            fit, restart_fit = _update(linearised, components, data, r * n + t, t), -math.inf
            if fit < math.log(_RESTART_MARGIN * restart_chance):
                _append(restart, 1.0, 0.0, restarted, 0)
                restart_fit = _update(linearised, restarted, data, r * n + t, t) + math.log(restart_chance)
            both = np.logaddexp(fit, restart_fit)
            totals[r] += both
            if not both > -math.inf:
                break
            count = _append(components, math.exp(fit - both), restart_chance, kept, 0)
            if restart_fit > -math.inf:
                count = _append(restarted, math.exp(restart_fit - both), restart_chance, kept, count)
            if len(record):
                lost[t] = restart_fit > fit
                _record(linearised, kept[:count], record[t, quantities : 2 * quantities], record[t, 2 * quantities :])
    return totals, kept[:count]
