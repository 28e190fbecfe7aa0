"""The largest Lyapunov exponent along stored orbits, by the method of Benettin et al. (1980, Meccanica 15, 9).

A tangent vector is carried along each orbit by finite differences, and the logarithms of its stretching are averaged.
`iteration` gives the arrays' shapes. The lanes are the inner loops, so that they vectorise.
"""

import math

import numpy as np

from mlattractor.arrays import Array
from mlattractor.kernels.common.primitives import LEAST_STATE, call_rule, fast_log, unsigned
from mlattractor.kernels.common.state_space import IDENTITY, LOGARITHM, System
from mlattractor.kernels.runtime.jit import exact_inline, exact_lean

SKIPPED = 10  # one step in this many is left out at the start, while the tangent finds the unstable direction
_FLAT = -20.0  # the log of a slope too small for a finite difference to see
_DIFFERENCE = 1e-7  # of the state's size


@exact_inline
def _largest(vectors: Array, out: Array) -> None:
    """The size of each lane's largest coordinate."""
    for i in range(unsigned(len(out))):
        out[i] = abs(vectors[0, i])
    for j in range(1, len(vectors)):
        for i in range(unsigned(len(out))):
            out[i] = max(out[i], abs(vectors[j, i]))


@exact_inline
def _lengths(vectors: Array, scales: Array, out: Array) -> None:
    """Each lane's Euclidean length. It is scaled first, since a square could underflow."""
    _largest(vectors, scales)
    for i in range(unsigned(len(out))):
        out[i], scales[i] = 0.0, max(scales[i], LEAST_STATE)
    for j in range(len(vectors)):
        for i in range(unsigned(len(out))):
            out[i] += (vectors[j, i] / scales[i]) ** 2
    for i in range(unsigned(len(out))):
        out[i] = scales[i] * math.sqrt(out[i])


def mean_log_stretch(system: System, states: Array) -> float:
    """In nats per step. Process noise that is added to a power of the state also stretches the tangent."""
    steps, dimension, lanes = states.shape
    tangent = np.ones((dimension, lanes)) / np.sqrt(np.arange(1, dimension + 1))[:, None]
    totals, skipped = np.zeros(lanes), steps // SKIPPED
    _add_log_stretches(
        system, states, skipped, tangent, totals, *np.empty((3, dimension, lanes)), *np.empty((2, lanes))
    )
    return float(totals.mean()) / (steps - 1 - skipped)


@exact_lean
def _add_log_stretches(
    system: System,
    states: Array,
    skipped: int,
    tangent: Array,
    totals: Array,
    moved: Array,
    image: Array,
    moved_image: Array,
    h: Array,
    lengths: Array,
) -> None:
    """Add each lane's to its total. The arrays after that are scratch."""
    (steps, dimension, lanes), signed = states.shape, system.power != IDENTITY
    for t in range(steps - 1):
        x = states[t]
        _largest(x, h)
        for i in range(unsigned(lanes)):
            h[i] = max(LEAST_STATE, _DIFFERENCE * h[i])
        for j in range(dimension):
            for i in range(unsigned(lanes)):
                near = x[j, i] + h[i] * tangent[j, i]
                moved[j, i] = x[j, i] if signed & (near * x[j, i] < 0) else near  # stay on the state's side of 0
        p = system.parameters[t % len(system.parameters)]
        call_rule(system.step, x, p, image, lanes, lanes)
        call_rule(system.step, moved, p, moved_image, lanes, lanes)
        for j in range(dimension):
            for i in range(unsigned(lanes)):
                moved[j, i] = (moved_image[j, i] - image[j, i]) / h[i]
        for j in range(system.undelayed if signed else 0):
            for i in range(unsigned(lanes)):
                kicked = abs(states[t + 1, j, i] / image[j, i]) if image[j, i] != 0 else 1.0
                moved[j, i] *= kicked if system.power == LOGARITHM else math.sqrt(kicked)
        _lengths(moved, h, lengths)
        for j in range(dimension):
            for i in range(unsigned(lanes)):
                tangent[j, i] = moved[j, i] / lengths[i] if lengths[i] > 0 else tangent[j, i]
        for i in range(unsigned(lanes if t >= skipped else 0)):
            stretch = fast_log(max(lengths[i], LEAST_STATE)) if lengths[i] < math.inf else lengths[i]
            totals[i] += stretch if lengths[i] != 0 else _FLAT
