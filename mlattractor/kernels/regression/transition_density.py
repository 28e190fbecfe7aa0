"""The likelihood of states that are seen exactly: the sum over t of log Normal(z_{t+1}; g(f(x_t)), process_sds^2).

`state_space` defines z, g and f.
"""

import math

import numpy as np

from mlattractor.arrays import Array
from mlattractor.kernels.common.state_space import System, map_states
from mlattractor.kernels.runtime.jit import kernel


@kernel
def transitions_log_density(system: System, times: Array, before: Array, after: Array) -> float:
    """Of the z in `after`, given the states in `before`, at these times. Both have axes (transition, coordinate)."""
    x, image, total = np.empty((before.shape[1], 1)), np.empty((before.shape[1], 1)), 0.0
    for t in range(len(before)):
        for j in range(len(x)):
            x[j, 0] = before[t, j]
        map_states(system, times[t], x, 1, image)
        for j in range(after.shape[1]):
            total -= 0.5 * ((after[t, j] - image[j, 0]) / system.process_sds[j]) ** 2
    for j in range(after.shape[1]):
        total -= len(after) * math.log(math.sqrt(2 * math.pi) * system.process_sds[j])
    return total
