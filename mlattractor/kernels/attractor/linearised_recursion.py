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
from mlattractor.kernels.common.cholesky import SINGULAR, factorise_in_place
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
from mlattractor.kernels.gaussian_sum.mixture_moments import match_pair, state_moments
from mlattractor.kernels.runtime.jit import by_reference, inline, kernel

_SPACING = math.sqrt(3.0)  # s.d.; at this distance the differences match a normal's fourth moment
_LEAST_VARIANCE = 1e-30  # of a signal
_ESCAPED = 1e4  # a component's mean square, in u
_DIFFERENCE = 0.02  # of the components' size: the step over which a signal's slopes are taken
_RESTART_MARGIN = 100.0  # times the restart chance: above this density, a restart adds far less than 1%


@by_reference
class LinearisedSettings(NamedTuple):
    """How finely to follow a model, and in which coordinates."""

    origin: Array
    unit: Array
    normal: bool  # every reading is its signal plus a normal error
    size: float  # the components' s.d.
    restart_chance: float  # the probability per step of a restart; lighter components are dropped
    capacity: int  # the most components; a power of two


@kernel
def images_or_signals(system: System, settings: LinearisedSettings, u: Array, observing: bool) -> Array:
    """The signals at the columns of u, or else their images, which are NaN where they escape."""
    (d, n), origin, unit = u.shape, settings.origin, settings.unit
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


@kernel
def _predict(system: System, settings: LinearisedSettings, components: Array) -> None:
    """Carry each component through the map by central differences. Curvature widens it, which is the blur."""
    d, n = len(settings.origin), len(components)
    u, root, slope, curvature = np.empty((d, (2 * d + 1) * n)), np.zeros((3, 3)), np.zeros((3, 3)), np.zeros((3, 3))
    for i in range(n):
        for a in range(3):
            for b in range(a + 1):
                root[a, b] = components[i, COVARIANCE + 3 * a + b]
        factorise_in_place(root, 3, SINGULAR)
        for a in range(d):
            u[a, i] = components[i, MEAN + a]
            for b in range(d):
                u[a, (2 * b + 1) * n + i] = u[a, i] + _SPACING * root[a, b]
                u[a, (2 * b + 2) * n + i] = u[a, i] - _SPACING * root[a, b]
    images = images_or_signals(system, settings, u, observing=False)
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
def _linearise(system: System, settings: LinearisedSettings, components: Array) -> Array:
    """Each component's signal and its three slopes, with axes (quantity, 4, component)."""
    d, n, h = len(settings.origin), len(components), _DIFFERENCE * min(settings.size, 1.0)
    u = np.empty((d, (d + 1) * n))
    for a in range(d):
        for b in range(d + 1):
            for i in range(n):
                u[a, b * n + i] = components[i, MEAN + a] + (h if b == a + 1 else 0.0)
    signals = images_or_signals(system, settings, u, observing=True)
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
def _update(
    system: System, settings: LinearisedSettings, components: Array, data: Observations, row: int, t: int
) -> float:
    """Condition on one row of the data, which is at time t of its series, and normalise the weights. Returns its
    log-density."""
    tangents, fits, nodes = _linearise(system, settings, components), np.zeros(len(components)), np.empty(SCRATCH)
    for c in range(len(tangents)):
        reading = Reading(t, c, data.readings[row, c], data.centres[row, c], data.widths[row, c], linked=False)
        if math.isnan(reading.value):
            continue
        for i in range(len(components)):
            mean, (cross, variance) = tangents[c, 0, i], _signal_covariance(components, i, tangents, c)
            if settings.normal:
                found = absorb_normal(reading.value, reading.width, mean, variance)
            else:
                found = absorb(system, reading, mean, variance, nodes)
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


@kernel
def _record(system: System, settings: LinearisedSettings, components: Array, record: Array) -> None:
    """(mean, variance) of each signal, and then of each state coordinate."""
    tangents, total = _linearise(system, settings, components), 0.0
    record[:] = 0.0
    for i in range(len(components)):
        total += components[i, WEIGHT]
        share = components[i, WEIGHT] / total
        for c in range(len(tangents)):
            match_pair(record[c], tangents[c, 0, i], _signal_covariance(components, i, tangents, c)[1], share)
        for j in range(len(settings.origin)):
            z = settings.origin[j] + settings.unit[j] * components[i, MEAN + j]
            mean, variance = state_moments(system, z, settings.unit[j] ** 2 * components[i, COVARIANCE + 4 * j])
            match_pair(record[len(tangents) + j], mean, variance, share)


@kernel
def filter_gaussians(
    system: System,
    settings: LinearisedSettings,
    start: Array,
    restart: Array,
    data: Observations,
    n: int,
    first: int,
    record: Array,
    lost: Array,
) -> tuple[Array, Array]:
    """What `filter_cells` does, with components for cells. The data hold series of length n, end to end. Returns their
    log-likelihoods, and the last one's final components."""
    restart_chance, scratch = settings.restart_chance, merging_workspace(settings.capacity)
    prior, restarted = np.empty((settings.capacity, COLUMNS)), np.empty((len(restart), COLUMNS))
    kept = np.empty((settings.capacity + len(restart), COLUMNS))
    totals, count = np.zeros(len(data.readings) // n), 0
    for r in range(len(totals)):
        for t in range(n):
            if t:
                _predict(system, settings, kept[:count])
                components = prior[: split_and_merge(kept[:count], settings.size, restart_chance, scratch, prior)]
            else:
                components = prior[: _append(start, 1.0, 0.0, prior, 0)]
            fit, restart_fit = _update(system, settings, components, data, r * n + t, first + t), -math.inf
            if fit < math.log(_RESTART_MARGIN * restart_chance):
                _append(restart, 1.0, 0.0, restarted, 0)
                restart_fit = _update(system, settings, restarted, data, r * n + t, first + t) + math.log(
                    restart_chance
                )
            both = np.logaddexp(fit, restart_fit)
            totals[r] += both
            if not both > -math.inf:
                break
            count = _append(components, math.exp(fit - both), restart_chance, kept, 0)
            if restart_fit > -math.inf:
                count = _append(restarted, math.exp(restart_fit - both), restart_chance, kept, count)
            if len(record):
                lost[t] = restart_fit > fit
                _record(system, settings, kept[:count], record[t])
    return totals, kept[:count]
