"""The log-density of windows of observations, for any noise family and any length of window.

    log p(window) = log sum_k weights[k] * prod_j p(window[j] | nodes[j, k])

The nodes are sorted into compact blocks. A block's bounding box gives an upper bound on what it adds to the sum, so
most blocks can be skipped. The sum is a log-sum-exp, and stays finite however far a window is from the nodes.

Nodes are signals, with axes (coordinate, node), and windows are readings. The noise's ceilings are left to the caller;
`common/state_space` defines these words. A missing coordinate is left out of the product, which integrates it out.
"""

import math
from typing import NamedTuple

import numpy as np

from mlattractor.arrays import Array
from mlattractor.kernels.common.primitives import Density, call_density, fast_exp, unsigned
from mlattractor.kernels.ml.cells import find_cells
from mlattractor.kernels.runtime.jit import kernel

_BLOCK_WIDTH = 3.0  # in noise s.d.; narrower blocks have tighter bounds, but there are more to bound
_NEGLIGIBLE = 9.0  # a block is skipped if all of it weighs this many e-folds less than one node already found
_SAFE_EXCESS = 30.0  # up to this many e-folds above it, the peak so far is a safe scale for a block


class Blocks(NamedTuple):
    """Nodes sorted into compact blocks, with each block's bounding box."""

    nodes: Array  # (coordinate, node)
    log_weights: Array
    starts: Array  # block b holds nodes starts[b] to starts[b + 1]
    boxes: Array  # (low / high, coordinate, block)
    log_masses: Array  # (block): the logarithm of its total weight
    terms: Array  # scratch, one per node
    bounds: Array  # scratch, one per block
    nearest: Array  # scratch, one per block
    density: Density


@kernel
def sort_into_blocks(nodes: Array, positions: Array, weights: Array, density: Density) -> Blocks:
    """Sort nodes into blocks by the first, middle and last coordinates of their positions, which are in noise s.d."""
    size, count = nodes.shape
    offsets = np.array([0, size // 2, size - 1]) * count
    labels, first_points = find_cells(positions.reshape(-1), offsets, count, 1.0 / _BLOCK_WIDTH)
    block_count = len(first_points)
    starts, masses = np.zeros(block_count + 1, np.int64), np.zeros(block_count)
    for k in range(count):
        starts[labels[k] + 1] += 1
        masses[labels[k]] += weights[k]
    starts = np.cumsum(starts)
    free = starts.copy()
    ordered, log_weights = np.empty_like(nodes), np.empty(count)
    boxes = np.empty((2, size, block_count))
    boxes[0], boxes[1] = np.inf, -np.inf
    for k in range(count):
        b = labels[k]
        log_weights[free[b]] = math.log(weights[k])
        for j in range(size):
            ordered[j, free[b]] = nodes[j, k]
            boxes[0, j, b] = min(boxes[0, j, b], nodes[j, k])
            boxes[1, j, b] = max(boxes[1, j, b], nodes[j, k])
        free[b] += 1
    return Blocks(
        nodes=ordered,
        log_weights=log_weights,
        starts=starts,
        boxes=boxes,
        log_masses=np.log(masses),
        terms=np.empty(count),
        bounds=np.empty(block_count),
        nearest=np.empty(block_count),
        density=density,
    )


@kernel
def bound_blocks(blocks: Blocks, window: Array) -> int:
    """Fill in an upper bound on each block's log-contribution, and return the most promising block. A density falls
    away on both sides of its reading, so the bound is at the nearest point of the box."""
    bounds, boxes, nearest, density = blocks.bounds, blocks.boxes, blocks.nearest, blocks.density
    for b in range(len(bounds)):
        bounds[b] = blocks.log_masses[b]
    for j in range(len(window)):
        y = window[j]
        if math.isnan(y):
            continue
        for b in range(len(bounds)):
            raised = y if y > boxes[0, j, b] else boxes[0, j, b]
            nearest[b] = raised if raised < boxes[1, j, b] else boxes[1, j, b]
        call_density(density.address, y, nearest, bounds, len(bounds), density.shape, density.limit)
    best, top = 0, bounds[0]
    for b in range(len(bounds)):
        if bounds[b] > top:
            best, top = b, bounds[b]
    return best


@kernel
def window_log_density(blocks: Blocks, window: Array) -> float:
    """log sum_k w_k p(window | node k), by log-sum-exp, so it stays finite far from every node."""
    nodes, log_weights, starts, density = blocks.nodes, blocks.log_weights, blocks.starts, blocks.density
    terms, bounds = blocks.terms, blocks.bounds
    best = bound_blocks(blocks, window)
    peak, total = -np.inf, 0.0  # the sum so far is total * exp(peak)
    for turn in range(-1, len(bounds)):
        b = best if turn < 0 else turn  # the best block goes first, so that most of the others can be skipped
        if turn >= 0 and (b == best or bounds[b] < peak - _NEGLIGIBLE):
            continue
        low, high = unsigned(starts[b]), unsigned(starts[b + 1])
        for k in range(low, high):
            terms[k] = log_weights[k]
        for j in range(len(window)):
            if not math.isnan(window[j]):
                call_density(
                    density.address, window[j], nodes[j, low:], terms[low:], high - low, density.shape, density.limit
                )
        if bounds[b] > peak + _SAFE_EXCESS:
            top = peak
            for k in range(low, high):
                top = max(top, terms[k])
            total *= math.exp(peak - top)
            peak = top
        for k in range(low, high):
            total += fast_exp(terms[k] - peak)
    return peak + math.log(total)


@kernel
def sum_by_blocks(blocks: Blocks, readings: Array, stride: int) -> Array:
    """For each row of readings, the summed log-density of the windows that start every `stride` values."""
    window = np.empty(len(blocks.nodes))
    totals = np.zeros(len(readings))
    for r in range(len(readings)):
        for start in range(0, readings.shape[1] - len(window) + 1, stride):
            for j in range(len(window)):
                window[j] = readings[r, start + j]
            totals[r] += window_log_density(blocks, window)
    return totals
