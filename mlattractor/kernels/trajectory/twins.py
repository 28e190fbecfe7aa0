"""Measure how fast a trajectory's neighbours part from it, by the method of Benettin et al. (1980, Meccanica 15, 9).

A *twin* has the same parameters as the trajectory, and is put back close to it at each row, in the direction in which
it has moved away. That distance is far above the solver's tolerance, so the solver follows the gap too.
"""

import math

from mlattractor.arrays import Array
from mlattractor.kernels.runtime.jit import inline

_OFFSET = 1e-5  # of the state's size,
_LEAST_OFFSET = 1e-20  # or of its scale if that is more, so that the solver still follows it
_FLAT = -20.0  # the log of a stretch too small for a difference to see


@inline
def _offset(state: Array, scales: Array) -> float:
    size = 0.0
    for j in range(len(state)):
        size = max(size, abs(state[j]) / scales[j])
    return max(_OFFSET * size, _LEAST_OFFSET)


@inline
def _distance(state: Array, twin: Array, scales: Array) -> float:
    squares = 0.0
    for j in range(len(state)):
        squares += ((twin[j] - state[j]) / scales[j]) ** 2
    return math.sqrt(squares)


@inline
def put_back(states: Array, twin: Array, t: int, scales: Array) -> float:
    """Move the twin at row t of the states, and return the log of the factor by which their gap grew since the last."""
    state, distance = states[t], _distance(states[t], twin, scales)
    stretch = _FLAT
    if distance > 0:
        stretch = math.log(distance / _offset(states[t - 1], scales))
    else:  # they have merged, or have not yet set out
        for j in range(len(state)):
            twin[j] = state[j] + (scales[j] + abs(state[j])) / math.sqrt(j + 1.0)
        distance = _distance(state, twin, scales)
    share = _offset(state, scales) / distance
    for j in range(len(state)):
        twin[j] = state[j] + share * (twin[j] - state[j])
    return stretch
