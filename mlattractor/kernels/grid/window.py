"""The stretch of z that a step's grid must cover: where both the prediction and the observation allow the state.

Each is cut off where its density is `depth` nats below its peak.
"""

import math

import numpy as np

from mlattractor.arrays import Array
from mlattractor.kernels.common.primitives import LEAST_STATE, fast_log, unsigned
from mlattractor.kernels.common.state_space import Observations, System, add_fit, signal_to_z
from mlattractor.kernels.grid.arrays import Grid, Nodes, PassSettings
from mlattractor.kernels.runtime.jit import lean

# Where an observation's density is tried on each side of its centre, as multiples of where a normal one would end
_OFFSETS = np.array([0.5, 0.65, 0.8, 0.9, 1.01, 1.15, 1.35, 1.7, 2.2, 3.0, 5.0, 10.0, 30.0, 100.0, 1e3, 1e4])


@lean
def observed_window(
    system: System, data: Observations, t: int, settings: PassSettings, grid: Grid
) -> tuple[float, float]:
    """The stretch that the observation at time t allows. The grid is used as scratch."""
    c, count = settings.seen, len(_OFFSETS)
    if c < 0 or t >= len(data.readings) or math.isnan(data.readings[t, c]):
        return -math.inf, math.inf
    signals, fits = grid.knots, grid.spacings
    reach = data.widths[t, c] * math.sqrt(2 * settings.depth)
    for k in range(count):
        signals[k] = data.centres[t, c] - reach * _OFFSETS[k]
        signals[count + k] = data.centres[t, c] + reach * _OFFSETS[k]
        fits[k] = fits[count + k] = 0.0
    add_fit(system, t, c, data.readings[t, c], signals, 2 * count, fits)
    low, high = -math.inf, math.inf
    for k in range(count - 1, -1, -1):
        if fits[k] < -settings.depth:
            low = signals[k]
        if fits[count + k] < -settings.depth:
            high = signals[count + k]
    low, high = signal_to_z(system, c, low), signal_to_z(system, c, high)
    return min(low, high), max(low, high)


@lean
def predicted_window(nodes: Nodes, count: int, depth: float, reaches: Array) -> tuple[float, float, float]:
    """The stretch that the prediction allows, and the highest density that any one node gives it.

    Fills `reaches` with the number of s.d. over which each node's normal matters. It is zero if that is nowhere.
    """
    heaviest, highest = 0.0, 0.0
    for i in range(unsigned(count)):
        heaviest = max(heaviest, nodes.weights[i])
        highest = max(highest, nodes.weights[i] / nodes.spreads[i])
    for i in range(unsigned(count)):
        drop = -fast_log(max(nodes.weights[i] / heaviest, LEAST_STATE))
        reaches[i] = 0.0 if math.isnan(nodes.images[i]) else math.sqrt(2 * max(depth - drop, 0.0))
    low, high = math.inf, -math.inf
    for i in range(unsigned(count)):
        if reaches[i] > 0:
            low = min(low, nodes.images[i] - reaches[i] * nodes.spreads[i])
            high = max(high, nodes.images[i] + reaches[i] * nodes.spreads[i])
    return low, high, highest / math.sqrt(2 * math.pi)
