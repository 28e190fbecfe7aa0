"""The forward-backward algorithm (Rabiner 1989, Proc. IEEE 77, 257), on nodes that are given in advance.

A path has one node at each step. Its log-weight is

    sum_k own_weights[node_k] - precision / 2 * sum_k (z[node_{k+1}] - images[node_k])^2.

For each node this gives the sum over all the paths through it, or else the best of them, as in Viterbi's algorithm.
Everything is kept in logarithms, so that no tail underflows.

The nodes of every step lie in one array, step after step and in rising z. Step k holds starts[k] to starts[k + 1].
"""

import math
from typing import NamedTuple

import numpy as np

from mlattractor.arrays import Array
from mlattractor.kernels.common.primitives import fast_exp, unsigned
from mlattractor.kernels.common.state_space import System, fit_signals, map_states, observe_states, to_states
from mlattractor.kernels.runtime.jit import by_reference, kernel

_NEGLIGIBLE = 20.0  # nats below the largest term of a sum
_NOWHERE = 1e140  # stands in for the image of a node that escapes


@by_reference
class Trellis(NamedTuple):
    """The nodes of all the steps. Each array but the first has one entry for each node."""

    starts: Array
    z: Array
    images: Array
    order: Array  # the nodes again, each step's in rising image
    own_weights: Array  # in logarithms
    precision: float  # of the process noise
    reflected: bool  # at z = 0


@kernel
def evaluate_nodes(system: System, readings: Array, first: int, starts: Array, z: Array) -> tuple[Array, Array, Array]:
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
def _transfer(sources: Array, log_weights: Array, targets: Array, precision: float, summing: bool) -> Array:
    """For each target, the greatest of log_weight - precision * (target - source)^2 / 2, or the log of their summed
    exponentials. Both lists rise, so the best source never moves left, nor do the first and last that matter."""
    m, half = len(targets), 0.5 * precision
    # Find the best source of the middle target, then of the middle of each half, and so on.
    best, winners = np.full(m, -math.inf), np.zeros(m, np.int64)
    stride = 1
    while 2 * stride <= m:
        stride *= 2
    while stride:
        for j in range(stride - 1, m, 2 * stride):
            winners[j] = winners[j - stride] if j >= stride else 0
            for i in range(winners[j], winners[j + stride] + 1 if j + stride < m else len(sources)):
                term = log_weights[i] - half * (targets[j] - sources[i]) ** 2
                if term > best[j]:
                    best[j], winners[j] = term, i
        stride //= 2
    if not summing:
        return best
    # Sum over the sources that are not negligible beside the best.
    lasts, first, last = np.empty(m, np.int64), 0, len(sources) - 1
    for j in range(m - 1, -1, -1):
        least = best[j] - _NEGLIGIBLE
        while last > winners[j] and log_weights[last] - half * (targets[j] - sources[last]) ** 2 < least:
            last -= 1
        lasts[j] = last
    for j in range(m):
        least = best[j] - _NEGLIGIBLE
        while first < winners[j] and log_weights[first] - half * (targets[j] - sources[first]) ** 2 < least:
            first += 1
        if best[j] > -math.inf:
            total, target, peak = 0.0, targets[j], best[j]
            for i in range(unsigned(first), unsigned(lasts[j] + 1)):
                total += fast_exp(min(log_weights[i] - half * (target - sources[i]) ** 2 - peak, 0.0))
            best[j] += math.log(max(total, 1.0))
    return best


@kernel
def _step(trellis: Trellis, sources: Array, log_weights: Array, targets: Array, summing: bool) -> Array:
    """`_transfer`, with the mirror images of the sources too if z is reflected. They never give the greatest term."""
    found = _transfer(sources, log_weights, targets, trellis.precision, summing)
    if trellis.reflected and summing:
        mirrors, mirror_weights = np.empty(len(sources)), np.empty(len(sources))
        for i in range(len(sources)):
            mirrors[i], mirror_weights[i] = -sources[-1 - i], log_weights[-1 - i]
        extra = _transfer(mirrors, mirror_weights, targets, trellis.precision, summing)
        for j in range(len(found)):
            if found[j] > -math.inf:
                found[j] += math.log1p(math.exp(min(extra[j] - found[j], 0.0)))
    return found


@kernel
def _sorted_images(trellis: Trellis, k: int) -> Array:
    images = np.empty(trellis.starts[k + 1] - trellis.starts[k])
    for i in range(len(images)):
        image = trellis.images[trellis.order[trellis.starts[k] + i]]
        images[i] = _NOWHERE if math.isnan(image) else image
    return images


@kernel
def forward_backward(trellis: Trellis, summing: bool) -> Array:
    """For each node, the log-weight of all the paths through it, or of the best one, less the normal's constant."""
    starts, order, steps = trellis.starts, trellis.order, len(trellis.starts) - 1
    forward, backward = trellis.own_weights.copy(), np.zeros(len(trellis.z))
    for k in range(steps - 1):
        log_weights = np.empty(starts[k + 1] - starts[k])
        for i in range(len(log_weights)):
            node = order[starts[k] + i]
            log_weights[i] = -math.inf if math.isnan(trellis.images[node]) else forward[node]
        found = _step(
            trellis, _sorted_images(trellis, k), log_weights, trellis.z[starts[k + 1] : starts[k + 2]], summing
        )
        for j in range(len(found)):
            forward[starts[k + 1] + j] += found[j]
    for k in range(steps - 2, -1, -1):
        log_weights = np.empty(starts[k + 2] - starts[k + 1])
        for j in range(len(log_weights)):
            log_weights[j] = backward[starts[k + 1] + j] + trellis.own_weights[starts[k + 1] + j]
        found = _step(
            trellis, trellis.z[starts[k + 1] : starts[k + 2]], log_weights, _sorted_images(trellis, k), summing
        )
        for i in range(len(found)):
            node = order[starts[k] + i]
            backward[node] = -math.inf if math.isnan(trellis.images[node]) else found[i]
    for i in range(len(forward)):
        forward[i] += backward[i]
    return forward
