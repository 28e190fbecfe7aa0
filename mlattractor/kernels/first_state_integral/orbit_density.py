"""The log-density of a series along the noise-free orbit from each of many first states z: sum_t log p(y_t | x_t(z)).

The readings have axes (time, quantity), and z has axes (coordinate, first state).
"""

import math

import numpy as np

from mlattractor.arrays import Array
from mlattractor.kernels.common.state_space import System, fit_signals, map_states, observe_states, to_states
from mlattractor.kernels.runtime.jit import kernel


@kernel
def fit_orbits(system: System, readings: Array, first: int, memory: int, z: Array) -> Array:
    """The log-density of the readings, less their ceilings, for each column of z. It is -inf if the orbit escapes.

    The readings begin at time `first`, and z is the state once `memory` of them are made. So if that is more than one,
    z holds delays.
    """
    d, n = z.shape
    x, image, signals = np.empty((d, n)), np.empty((d, n)), np.empty((len(system.scales), n))
    totals, fits = np.zeros(n), np.empty(n)
    for k in range(len(readings)):
        if k < memory:
            for j in range(d):
                for i in range(n):
                    image[j, i] = z[(j + memory - 1 - k) % d, i]
        else:
            map_states(system, first + k - 1, x, n, image)
            for j in range(d):
                for i in range(n):
                    totals[i] = -math.inf if math.isnan(image[j, i]) else totals[i]
        to_states(system, image, n, x)
        observe_states(system, first + k, x, n, signals)
        fit_signals(system, first + k, readings[k], signals, n, fits)
        for i in range(n):
            totals[i] += fits[i]
    for i in range(n):
        totals[i] = totals[i] if totals[i] > -math.inf else -math.inf
    return totals
