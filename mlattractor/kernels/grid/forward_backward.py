"""Forward and backward passes over nodes that are given in advance, all in logarithms, so that no tail underflows.

The nodes of every step lie in one array, step after step and in rising z. Step k holds starts[k] to starts[k + 1].
"""

import math
from typing import NamedTuple

import numpy as np

from mlattractor.arrays import Array
from mlattractor.kernels.common.primitives import fast_exp, unsigned
from mlattractor.kernels.common.state_space import System, fit_signals, map_states, observe_states, to_states
from mlattractor.kernels.runtime.jit import kernel

_NEGLIGIBLE = 20.0  # nats below the largest term of a sum
_NOWHERE = 1e140  # stands in for the image of a node that escapes


class Chain(NamedTuple):
    starts: Array
    z: Array
    images: Array
    order: Array  # the nodes again, each step's in rising image
    gains: Array  # each node's own log-weight
    precision: float  # of the process noise
    reflected: bool  # at z = 0


@kernel
def survey(system: System, readings: Array, first: int, starts: Array, z: Array) -> tuple[Array, Array, Array]:
    """Each node's image, its log-fit to its step's readings, and its signals. Step 0 is at time `first`."""
    images, fits, signals = np.empty(len(z)), np.empty(len(z)), np.empty((len(system.scales), len(z)))
    for k in range(len(starts) - 1):
        low, n = starts[k], starts[k + 1] - starts[k]
        x, out, seen = np.empty((1, n)), np.empty((1, n)), np.empty((len(signals), n))
        for i in range(n):
            out[0, i] = z[low + i]
        to_states(system, out, n, x)
        map_states(system, first + k, x, n, out)
        observe_states(system, first + k, x, n, seen)
        fit_signals(system, first + k, readings[k], seen, n, fits[low:])
        for i in range(n):
            images[low + i] = out[0, i]
            for c in range(len(signals)):
                signals[c, low + i] = seen[c, i]
    return images, fits, signals


@kernel
def _transfer(sources: Array, heights: Array, targets: Array, precision: float, summing: bool) -> Array:
    """For each target, the greatest of height - precision * (target - source)^2 / 2, or the log of their summed
    exponentials. Both lists rise, so the best source never moves left, nor do the first and last that matter."""
    m, half = len(targets), 0.5 * precision
    best, winners = np.full(m, -math.inf), np.zeros(m, np.int64)
    stride = 1
    while 2 * stride <= m:
        stride *= 2
    while stride:
        for j in range(stride - 1, m, 2 * stride):
            winners[j] = winners[j - stride] if j >= stride else 0
            for i in range(winners[j], winners[j + stride] + 1 if j + stride < m else len(sources)):
                term = heights[i] - half * (targets[j] - sources[i]) ** 2
                if term > best[j]:
                    best[j], winners[j] = term, i
        stride //= 2
    if not summing:
        return best
    lasts, first, last = np.empty(m, np.int64), 0, len(sources) - 1
    for j in range(m - 1, -1, -1):
        while last > winners[j] and heights[last] - half * (targets[j] - sources[last]) ** 2 < best[j] - _NEGLIGIBLE:
            last -= 1
        lasts[j] = last
    for j in range(m):
        while first < winners[j] and heights[first] - half * (targets[j] - sources[first]) ** 2 < best[j] - _NEGLIGIBLE:
            first += 1
        if best[j] > -math.inf:
            total, target, peak = 0.0, targets[j], best[j]
            for i in range(unsigned(first), unsigned(lasts[j] + 1)):
                total += fast_exp(min(heights[i] - half * (target - sources[i]) ** 2 - peak, 0.0))
            best[j] += math.log(max(total, 1.0))
    return best


@kernel
def _step(chain: Chain, sources: Array, heights: Array, targets: Array, summing: bool) -> Array:
    """`_transfer`, with the mirror images of the sources too if z is reflected. They never give the greatest term."""
    found = _transfer(sources, heights, targets, chain.precision, summing)
    if chain.reflected and summing:
        mirrors, mirror_heights = np.empty(len(sources)), np.empty(len(sources))
        for i in range(len(sources)):
            mirrors[i], mirror_heights[i] = -sources[-1 - i], heights[-1 - i]
        extra = _transfer(mirrors, mirror_heights, targets, chain.precision, summing)
        for j in range(len(found)):
            if found[j] > -math.inf:
                found[j] += math.log1p(math.exp(min(extra[j] - found[j], 0.0)))
    return found


@kernel
def _sorted_images(chain: Chain, k: int) -> Array:
    images = np.empty(chain.starts[k + 1] - chain.starts[k])
    for i in range(len(images)):
        image = chain.images[chain.order[chain.starts[k] + i]]
        images[i] = _NOWHERE if math.isnan(image) else image
    return images


@kernel
def pass_both_ways(chain: Chain, summing: bool) -> Array:
    """For each node, the log-weight of all the paths through it, or of the best one, less the normal's constant."""
    starts, order, steps = chain.starts, chain.order, len(chain.starts) - 1
    forward, backward = chain.gains.copy(), np.zeros(len(chain.z))
    for k in range(steps - 1):
        heights = np.empty(starts[k + 1] - starts[k])
        for i in range(len(heights)):
            node = order[starts[k] + i]
            heights[i] = -math.inf if math.isnan(chain.images[node]) else forward[node]
        found = _step(chain, _sorted_images(chain, k), heights, chain.z[starts[k + 1] : starts[k + 2]], summing)
        for j in range(len(found)):
            forward[starts[k + 1] + j] += found[j]
    for k in range(steps - 2, -1, -1):
        heights = np.empty(starts[k + 2] - starts[k + 1])
        for j in range(len(heights)):
            heights[j] = backward[starts[k + 1] + j] + chain.gains[starts[k + 1] + j]
        found = _step(chain, chain.z[starts[k + 1] : starts[k + 2]], heights, _sorted_images(chain, k), summing)
        for i in range(len(found)):
            node = order[starts[k] + i]
            backward[node] = -math.inf if math.isnan(chain.images[node]) else found[i]
    for i in range(len(forward)):
        forward[i] += backward[i]
    return forward
