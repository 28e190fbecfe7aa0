"""The log-density of successive pairs under normal noise, interpolated from a table that many series share.

    log p(u, v) = log sum_k weights[k] * exp(-((u - nodes[0, k])^2 + (v - nodes[1, k])^2) / 2)

is tabulated on a square lattice, and read at each pair by bicubic Lagrange interpolation. Once the table is made, a
pair costs the same however many nodes there are. Entry (i, j) is at u = (first + i) * step, v = (first + j) * step.
That lattice is anchored at zero, so a series gets the same value whichever others are in its batch.

Nodes have axes (2, node) and are in units of the noise's s.d. Series have axes (series, time).
"""

import math

import numpy as np

from mlattractor.arrays import Array
from mlattractor.kernels.common.primitives import Density, fast_exp, fast_log, unsigned
from mlattractor.kernels.ml.block_sums import Blocks, bound_blocks, sort_into_blocks, window_log_density
from mlattractor.kernels.ml.simd import weigh_patch
from mlattractor.kernels.runtime.jit import kernel, lean

_STEP = 0.3  # of the lattice, in noise s.d.; the error of interpolation grows as its fourth power
_COARSE_STEP = 1.0
_REACH = 8.0  # each node adds to the entries within this many noise s.d.
_TRUSTED = 1e-10  # below this the cut-off tails matter, and the entry is summed directly when first needed
_FARTHEST = 900  # lattice steps from the attractor's mean; a series that goes further is summed directly


@kernel
def _tabulate(nodes: Array, weights: Array, step: float, first: int, size: int) -> Array:
    """The log-density on the lattice, or NaN where it is too small to trust. The Gaussian is separable."""
    width = 8 * math.ceil(2 * _REACH / step / 8)
    padded = np.zeros((size, size + 2 * width))
    along, across = np.empty(width), np.empty(width)
    for k in range(len(weights)):
        u, v = nodes[0, k] / step - first, nodes[1, k] / step - first
        if min(u, v) < -width / 2 or max(u, v) > size + width / 2 - 2:
            continue
        row, column = math.floor(u) - width // 2 + 1, math.floor(v) - width // 2 + 1
        for i in range(width):
            along[i] = weights[k] * fast_exp(-0.5 * ((row + i - u) * step) ** 2)
            across[i] = fast_exp(-0.5 * ((column + i - v) * step) ** 2)
        base = unsigned(column + width)
        for i in range(max(0, -row), min(width, size - row)):
            target, factor = unsigned(row + i), along[i]
            for j in range(width):
                padded[target, base + unsigned(j)] += factor * across[j]
    table = np.empty((size, size))
    for i in range(size):
        for j in range(size):
            density = padded[i, unsigned(j + width)]
            table[i, j] = fast_log(density) if density > _TRUSTED else np.nan
    return table


@lean
def _locate(values: Array, stretch: float, first: int, cells: Array, basis: Array) -> None:
    """Fill in the first of the four lattice points around each value, and their weights in a cubic."""
    for i in range(len(values)):
        u = values[i] * stretch
        cells[i] = np.int32(np.floor(u)) - np.int32(1 + first)
        t = u - np.floor(u)
        basis[4 * i] = t * (t - 1) * (t - 2) * (-1 / 6)
        basis[4 * i + 1] = (t + 1) * (t - 1) * (t - 2) * 0.5
        basis[4 * i + 2] = (t + 1) * t * (t - 2) * -0.5
        basis[4 * i + 3] = (t + 1) * t * (t - 1) * (1 / 6)


@lean
def _interpolate(table: Array, cells: Array, basis: Array, values: Array) -> float:
    """Fill in each pair's log-density, and return their sum."""
    total, size = 0.0, len(table)
    for i in range(len(values)):
        values[i] = weigh_patch(table, cells[i] * size + cells[i + 1], size, basis, 4 * i)
    for i in range(len(values)):
        total += values[i]
    return total


@kernel
def _complete(table: Array, blocks: Blocks, cells: Array, values: Array, first: int, step: float, coarse: bool) -> None:
    """Fill the entries that the NaN values lacked. A coarse table takes the nearest block's bound for the sum."""
    pair = np.empty(2)
    for t in range(len(values)):
        if not math.isnan(values[t]):
            continue
        for i in range(cells[t], cells[t] + 4):
            for j in range(cells[t + 1], cells[t + 1] + 4):
                if math.isnan(table[i, j]):
                    pair[0], pair[1] = (i + first) * step, (j + first) * step
                    if coarse:
                        table[i, j] = min(blocks.bounds[bound_blocks(blocks, pair)], math.log(_TRUSTED))
                    else:
                        table[i, j] = window_log_density(blocks, pair)


@kernel
def _extent(series: Array, stretch: float, middle: float) -> tuple[Array, int, int]:
    """Which series stay near enough to the lattice point `middle` to be tabled, and the first and last lattice points
    that those need."""
    tabled = np.zeros(len(series), np.bool_)
    first, last = 2**62, -(2**62)
    for r in range(len(series)):
        low, high = np.int32(2**30), np.int32(-(2**30))
        for i in range(series.shape[1]):
            u = series[r, i] * stretch
            cell = np.int32(np.floor(u if abs(u) < 1e9 else 1e9))  # NaN counts as far away
            low, high = min(low, cell), max(high, cell)
        tabled[r] = max(high - middle, middle - low) < _FARTHEST
        if tabled[r]:
            first, last = min(first, int(low) - 1), max(last, int(high) + 2)
    return tabled, first, last


@kernel
def sum_by_table(nodes: Array, weights: Array, density: Density, series: Array, gain: float, coarse: bool) -> Array:
    """Each series' summed log-density of its pairs. `gain` turns its values into noise s.d."""
    count, n = series.shape
    step = _COARSE_STEP if coarse else _STEP
    stretch = gain / step
    tabled, first, last = _extent(series, stretch, (nodes[0] * weights).sum() / step)
    table = _tabulate(nodes, weights, step, first, last - first + 1) if tabled.any() else np.empty((0, 0))
    blocks = sort_into_blocks(nodes, nodes, weights, density)
    totals, pair = np.zeros(count), np.empty(2)
    cells, basis, values = np.empty(n, np.int32), np.empty(4 * n), np.empty(n - 1)
    for r in range(count):
        if not tabled[r]:
            for i in range(n - 1):
                pair[0], pair[1] = series[r, i] * gain, series[r, i + 1] * gain
                totals[r] += window_log_density(blocks, pair)
            continue
        _locate(series[r], stretch, first, cells, basis)
        totals[r] = _interpolate(table, cells, basis, values)
        if math.isnan(totals[r]):
            _complete(table, blocks, cells, values, first, step, coarse)
            totals[r] = _interpolate(table, cells, basis, values)
    return totals
