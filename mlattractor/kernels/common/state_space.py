"""A state-space model at one set of parameter values, in the one form that the kernels take.

    z[t + 1] = g(f(x[t])) + kick_scales[t] * process_sds * (correlated standard normals),    z = g(x)
    y[t] ~ noise(offset + scale * H(x[t]))

f is the map and H the observation function. The filters work in the coordinate z, in which process noise is additive:
g is the logarithm, the square root or the identity.

Five words are used throughout the kernels.

- The *signal* is the noise-free observation, `offset + scale * H(x)`, on the scale where the noise family's density
  is simplest. For lognormal noise, say, it is the logarithm divided by noise_sd.
- A *reading* is an observation in the form that the density takes it. It is NaN where it is missing.
- A reading's *ceiling* is its log-density at the signal that suits it best. It does not depend on the state.
- A *fit* is a log-density less that ceiling. So it is never above 0, and its exponential cannot overflow.
- A reading's *weight* multiplies its fit, as a prior weight does in a generalised linear model. It is 1, unless the
  observation pools repeated measurements, is a share of some trials, or has a standard error of its own.

Arrays of points have axes (coordinate, point), are C-contiguous and equally wide, and only their first n columns are
used.
"""

import math
from typing import NamedTuple

import numpy as np

from mlattractor.arrays import Array
from mlattractor.kernels.common.primitives import (
    ESCAPE,
    LEAST_STATE,
    call_density,
    call_rule,
    fast_exp,
    fast_log,
    unsigned,
)
from mlattractor.kernels.runtime.jit import by_reference, inline, lean

LOGARITHM, ROOT, IDENTITY = 0.0, 0.5, 1.0  # the powers of the state that z can be
LEAST_LOG = math.log(LEAST_STATE)
_ESCAPE_LOG = math.log(ESCAPE)
_NO_NUMBERS, _NO_TABLE = np.empty(0), np.empty((0, 0))


@by_reference
class System(NamedTuple):
    """The model in the equations above. An orbit needs only the fields that have no default."""

    step: int  # the address of the compiled map f
    observe: int  # the address of H
    parameters: Array  # (time, parameter) for the step from that time; one row if they never change
    undelayed: int  # leading coordinates that the map computes; the rest are delayed copies
    power: float  # which g it is: LOGARITHM, ROOT or IDENTITY
    process_sds: Array  # (coordinate), in z; zero for a delayed copy
    kick_scales: Array  # (time) for the step from that time; one entry if it never changes
    correlations: Array = _NO_TABLE  # (coordinate, coordinate): of the process noise
    sign: float = 1.0  # of the state, where z is the logarithm of its size
    scales: Array = _NO_NUMBERS  # (quantity)
    offset: float = 0.0
    logarithmic: Array = np.empty(0, bool)  # (quantity): whether the signal comes from log(offset + scale * H(x))
    gains: Array = _NO_NUMBERS  # (quantity): the factor that then gives the signal
    densities: Array = np.empty(0, np.int64)  # (quantity): the address of its noise family's `add_fits`
    shapes: Array = _NO_NUMBERS  # (quantity): an argument of `add_fits`,
    limits: Array = _NO_TABLE  # (time, quantity): and the next; one row if they never change
    weights: Array = _NO_TABLE  # (time, quantity) of the readings, all above zero; one row if they never change


@by_reference
class Observations(NamedTuple):
    """One series. Each array has axes (time, quantity)."""

    readings: Array
    centres: Array  # the mean of a normal approximation to each reading's likelihood, as a function of the signal
    widths: Array  # and its s.d.


@inline
def _row(table: Array, t: int) -> int:
    """Of a table that may have one row for all times."""
    return min(max(t, 0), len(table) - 1)


@lean
def to_states(system: System, z: Array, n: int, x: Array) -> None:
    """Write the states at z into x."""
    for j in range(len(z)):
        if system.power == LOGARITHM:
            for i in range(unsigned(n)):
                root = fast_exp(min(0.5 * z[j, i], 300.0))  # squaring doubles the range of fast_exp
                x[j, i] = system.sign * root * root
        elif system.power == ROOT:
            for i in range(unsigned(n)):
                x[j, i] = z[j, i] * z[j, i]
        else:
            for i in range(unsigned(n)):
                x[j, i] = z[j, i]


@lean
def map_states(system: System, t: int, x: Array, n: int, out: Array) -> None:
    """Write the images of the states x into `out`, as z. NaN where one escapes, is undefined, or has no z."""
    call_rule(system.step, x, system.parameters[_row(system.parameters, t)], out, n, x.shape[1])
    for j in range(len(x)):
        if system.power == LOGARITHM:
            for i in range(unsigned(n)):
                size = system.sign * out[j, i]
                logarithm = fast_log(max(size, LEAST_STATE))
                out[j, i] = logarithm if (size >= 0) & (size < ESCAPE) else math.nan
        elif system.power == ROOT:
            for i in range(unsigned(n)):
                out[j, i] = math.sqrt(out[j, i]) if out[j, i] < ESCAPE else math.nan
        else:
            for i in range(unsigned(n)):
                out[j, i] = out[j, i] if abs(out[j, i]) < ESCAPE else math.nan


@lean
def observe_states(system: System, t: int, x: Array, n: int, out: Array) -> None:
    """Write the signals of the states x into `out`, with axes (quantity, point). Where H is undefined, the signal
    is far from any data."""
    call_rule(system.observe, x, system.parameters[_row(system.parameters, t)], out, n, x.shape[1])
    for c in range(len(system.scales)):
        scale, gain = system.scales[c], system.gains[c]
        for i in range(unsigned(n)):
            clean = system.offset + scale * out[c, i]
            out[c, i] = clean if abs(clean) < ESCAPE else ESCAPE
        if system.logarithmic[c]:
            for i in range(unsigned(n)):
                out[c, i] = fast_log(max(out[c, i], LEAST_STATE))
        for i in range(unsigned(n)):
            out[c, i] *= gain


@inline
def z_to_signals(system: System, c: int, z: Array, n: int, out: Array) -> None:
    """Write the signals at the first n of z into `out`, for a quantity c that is the state variable itself."""
    scale, gain = system.scales[c], system.gains[c]
    if system.power == LOGARITHM and system.logarithmic[c] and system.offset == 0 and system.sign * scale > 0:
        intercept = fast_log(abs(scale))
        for i in range(unsigned(n)):
            out[i] = gain * (z[i] + intercept)
        return
    for i in range(unsigned(n)):
        value = z[i]
        if system.power == LOGARITHM:
            value = system.sign * fast_exp(min(value, 300.0))
        elif system.power == ROOT:
            value *= value
        value = min(system.offset + scale * value, ESCAPE)
        if system.logarithmic[c]:
            value = fast_log(max(value, LEAST_STATE))
        out[i] = gain * value


@lean
def signal_to_z(system: System, c: int, signal: float) -> float:
    """The z whose signal this is, for a quantity c that is the state itself."""
    clean = signal / system.gains[c]
    if system.logarithmic[c]:
        if clean < LEAST_LOG:  # a mean below zero reads as zero
            return -math.inf * system.scales[c] * system.sign
        if system.power == LOGARITHM:  # very wide noise sets no upper limit short of where the state escapes
            clean = min(clean, _ESCAPE_LOG)
        clean = math.exp(clean)
    x = system.sign * (clean - system.offset) / system.scales[c]
    if system.power == LOGARITHM:
        return math.log(x) if x > 0 else -math.inf
    if system.power == ROOT:
        return math.sqrt(x) if x > 0 else -math.inf
    return x


@inline
def process_covariance(system: System, t: int, a: int, b: int) -> float:
    """Of the noise that the step from time t adds to coordinates a and b."""
    scale = system.kick_scales[_row(system.kick_scales, t)]
    return float(scale**2 * system.process_sds[a] * system.process_sds[b] * system.correlations[a, b])


@lean
def add_fit(system: System, t: int, c: int, reading: float, signals: Array, n: int, out: Array) -> None:
    """Add to out[:n] the weighted fit of quantity c's reading at time t, at each of n signals."""
    weight, limit = system.weights[_row(system.weights, t), c], system.limits[_row(system.limits, t), c]
    if weight == 1.0:
        call_density(system.densities[c], reading, signals, out, n, system.shapes[c], limit)
        return
    # The density can only add an unweighted fit. So what `out` already holds is divided by the weight first.
    for i in range(unsigned(n)):
        out[i] /= weight
    call_density(system.densities[c], reading, signals, out, n, system.shapes[c], limit)
    for i in range(unsigned(n)):
        out[i] *= weight


@lean
def fit_signals(system: System, t: int, readings: Array, signals: Array, n: int, out: Array) -> None:
    """Write each point's log-density of time t's readings into `out`, less the ceiling, so that none is above 0."""
    for i in range(unsigned(n)):
        out[i] = 0.0
    for c in range(len(readings)):
        if not math.isnan(readings[c]):
            add_fit(system, t, c, readings[c], signals[c], n, out)
