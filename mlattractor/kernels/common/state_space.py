"""A model at one set of values, as the filters that follow the data see it.

They work in the coordinate z where process noise is additive. Arrays of points have axes (coordinate, point), are
C-contiguous and equally wide, and only their first n columns are used.
"""

import math
from typing import NamedTuple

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
from mlattractor.kernels.runtime.jit import inline, lean

LOGARITHM, ROOT, IDENTITY = 0.0, 0.5, 1.0  # the powers of the state that z can be


class System(NamedTuple):
    step: int  # addresses of the compiled map,
    observe: int  # of H,
    density: int  # and of the noise family's `add_fits`
    parameters: Array  # (time, parameter) for the step from that time; one row if they never change
    power: float
    sign: float  # of the state, where z is the logarithm of its size
    process_sds: Array  # (coordinate), in z; zero for a delayed copy
    scales: Array  # (quantity): the clean observation is offset + scale * H(x),
    offset: float
    logarithmic: bool  # and the signal is that, or its logarithm,
    gains: Array  # (quantity): times this
    shapes: Array  # (quantity), for `add_fits`


class Observations(NamedTuple):
    """One series, with axes (time, quantity), as its noise family reads and locates it."""

    readings: Array
    centres: Array
    widths: Array


@inline
def _row(system: System, t: int) -> int:
    return min(max(t, 0), len(system.parameters) - 1)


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
    call_rule(system.step, x, system.parameters[_row(system, t)], out, n, x.shape[1])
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
    call_rule(system.observe, x, system.parameters[_row(system, t)], out, n, x.shape[1])
    for c in range(len(system.scales)):
        scale, gain = system.scales[c], system.gains[c]
        for i in range(unsigned(n)):
            clean = system.offset + scale * out[c, i]
            out[c, i] = clean if abs(clean) < ESCAPE else ESCAPE
        if system.logarithmic:
            for i in range(unsigned(n)):
                out[c, i] = fast_log(max(out[c, i], LEAST_STATE))
        for i in range(unsigned(n)):
            out[c, i] *= gain


@lean
def fit_signals(system: System, readings: Array, signals: Array, n: int, out: Array) -> None:
    """Write each point's log-density of one time's readings into `out`, less the ceiling, so that none is above 0."""
    for i in range(unsigned(n)):
        out[i] = 0.0
    for c in range(len(readings)):
        if not math.isnan(readings[c]):
            call_density(system.density, readings[c], signals[c], out, n, system.shapes[c])
