"""The log-density of a window of observations under a mixture of nodes, summing only the nodes that matter.

Normal noise has unit s.d. here, and constants are left to the caller: a coordinate contributes -(y - m)^2 / 2, or
y log m - m for Poisson counts. A NaN coordinate contributes nothing, which integrates it out.
"""

import math
from typing import NamedTuple

import numpy as np

from mlattractor.arrays import Array
from mlattractor.kernels.jit import kernel
from mlattractor.kernels.nodes import label_cells
from mlattractor.kernels.primitives import fast_exp, unsigned

_BLOCK_WIDTH = 3.0  # in noise s.d.
_NEGLIGIBLE = 9.0  # a block is skipped if all of it weighs this many e-folds less than one node already found


class Mixture(NamedTuple):
    """Nodes sorted into compact blocks, with each block's bounding box."""

    nodes: Array  # (coordinate, node)
    log_nodes: Array  # for Poisson noise; otherwise the nodes again
    log_weights: Array
    starts: Array  # block b holds nodes starts[b] to starts[b + 1]
    boxes: Array  # (low / high / log low / log high, coordinate, block)
    log_masses: Array
    terms: Array  # scratch, one per node
    bounds: Array  # scratch, one per block
    poisson: bool


@kernel
def build_mixture(nodes: Array, weights: Array, poisson: bool) -> Mixture:
    """Sort nodes into blocks by their first, middle and last coordinates."""
    size, count = nodes.shape
    position = 2.0 * np.sqrt(nodes) if poisson else nodes
    offsets = np.array([0, size // 2, size - 1]) * count
    labels, blocks = label_cells(position.reshape(-1), offsets, count, 1.0 / _BLOCK_WIDTH)
    starts, masses = np.zeros(blocks + 1, np.int64), np.zeros(blocks)
    for k in range(count):
        starts[labels[k] + 1] += 1
        masses[labels[k]] += weights[k]
    starts = np.cumsum(starts)
    free = starts.copy()
    ordered, log_weights = np.empty_like(nodes), np.empty(count)
    boxes = np.empty((4, size, blocks))
    boxes[0], boxes[1] = np.inf, -np.inf
    for k in range(count):
        b = labels[k]
        log_weights[free[b]] = math.log(weights[k])
        for j in range(size):
            ordered[j, free[b]] = nodes[j, k]
            boxes[0, j, b] = min(boxes[0, j, b], nodes[j, k])
            boxes[1, j, b] = max(boxes[1, j, b], nodes[j, k])
        free[b] += 1
    log_nodes = ordered
    if poisson:
        log_nodes = np.log(ordered)
        for j in range(size):
            for b in range(blocks):
                boxes[2, j, b], boxes[3, j, b] = math.log(boxes[0, j, b]), math.log(boxes[1, j, b])
    return Mixture(
        ordered, log_nodes, log_weights, starts, boxes, np.log(masses), np.empty(count), np.empty(blocks), poisson
    )


@kernel
def bound_blocks(mixture: Mixture, window: Array) -> int:
    """Fill in an upper bound on each block's log-contribution, and return the most promising block."""
    bounds, boxes = mixture.bounds, mixture.boxes
    for b in range(len(bounds)):
        bounds[b] = mixture.log_masses[b]
    for j in range(len(window)):
        y = window[j]
        if math.isnan(y):
            continue
        if mixture.poisson:
            log_y = math.log(max(y, 1e-300))
            for b in range(len(bounds)):
                nearest = min(max(y, boxes[0, j, b]), boxes[1, j, b])
                bounds[b] += y * min(max(log_y, boxes[2, j, b]), boxes[3, j, b]) - nearest
        else:
            for b in range(len(bounds)):
                below, above = boxes[0, j, b] - y, y - boxes[1, j, b]
                gap = below if below > above else above
                bounds[b] -= 0.5 * gap * gap if gap > 0 else 0.0
    best, top = 0, bounds[0]
    for b in range(len(bounds)):
        if bounds[b] > top:
            best, top = b, bounds[b]
    return best


@kernel
def log_density(mixture: Mixture, window: Array) -> float:
    """log sum_k w_k p(window | node k), by log-sum-exp, so it stays finite far from every node."""
    nodes, log_nodes, log_weights, starts, _, _, terms, bounds, poisson = mixture
    first = bound_blocks(mixture, window)
    peak, total = -np.inf, 0.0
    for turn in range(-1, len(bounds)):
        b = first if turn < 0 else turn
        if turn >= 0 and (bounds[b] < peak - _NEGLIGIBLE or b == first):
            continue
        low, high = unsigned(starts[b]), unsigned(starts[b + 1])
        for k in range(low, high):
            terms[k] = log_weights[k]
        for j in range(len(window)):
            y = window[j]
            if math.isnan(y):
                continue
            if poisson:
                for k in range(low, high):
                    terms[k] += y * log_nodes[j, k] - nodes[j, k]
            else:
                for k in range(low, high):
                    terms[k] -= 0.5 * (y - nodes[j, k]) ** 2
        if bounds[b] > peak + 30.0:  # otherwise the old peak is a safe scale for this block too
            top = peak
            for k in range(low, high):
                top = max(top, terms[k])
            total *= math.exp(peak - top)
            peak = top
        for k in range(low, high):
            total += fast_exp(terms[k] - peak)
    return peak + math.log(total)


@kernel
def sum_windows(nodes: Array, weights: Array, poisson: bool, series: Array, gain: float, stride: int) -> Array:
    """For each row of series * gain, the summed log-density of the windows that start every `stride` values."""
    mixture = build_mixture(nodes, weights, poisson)
    window = np.empty(len(nodes))
    totals = np.zeros(len(series))
    for r in range(len(series)):
        for start in range(0, series.shape[1] - len(window) + 1, stride):
            for j in range(len(window)):
                window[j] = series[r, start + j] * gain
            totals[r] += log_density(mixture, window)
    return totals
