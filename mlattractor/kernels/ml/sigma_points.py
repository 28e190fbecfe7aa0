"""Reduce the short windows in each cell of a grid to a few nodes with the same mean and covariance.

A centroid alone loses the variance within its cell, so its cells must be small. These can be several times wider.
"""

import math

import numpy as np

from mlattractor.arrays import Array
from mlattractor.kernels.common.primitives import unsigned
from mlattractor.kernels.ml.simd import add_quartet
from mlattractor.kernels.runtime.jit import inline, kernel, lean

LONGEST_WINDOW = 3  # with a 1 after them, a window's values fill a vector of four
_CHUNK = 512  # points placed at a time, few enough to stay in the fastest cache
_MIX = np.uint64(0x9E3779B97F4A7C15)
_SIDE = 2.0**17  # cells along each axis, so that a cell's three indices make one whole number that a float can hold
_WHOLE = 2.0**52  # added to such a number, this moves it into the float's lowest bits
_TABLE_BITS = (16, 19, 21)  # sizes of the hash table, tried in turn
_SHIFT = np.uint64(64 - _TABLE_BITS[-1])
_SLOTS_PER_CELL = 8  # a fuller table is slow
# A cell has a row of sums for each coordinate: of that times (x, y, z, 1), the places of its points within it. Row y
# leaves its products with x and z to their rows, and holds the count.
_ONE = 3
_COUNT = (1, 0)


@lean
def _place(values: Array, n: int, inverse_width: float, origin: float, keys: Array, within: Array) -> bool:
    """Append one coordinate's cell indices to the keys, and fill in the places within the cells. False if a point is
    off the grid, which begins at cell `origin`."""
    outside = 0
    for i in range(unsigned(n)):
        position = values[i] * inverse_width
        cell = np.floor(position)
        index = cell - origin
        within[i], keys[i] = position - cell, keys[i] * _SIDE + index
        outside += not (index >= 0) & (index < _SIDE)
    return outside == 0


@lean
def _label(keys: Array, labels: Array, slots: Array, known: Array, cells: int) -> int:
    """Look each key up in a hash table, adding the new ones. Returns how many it then holds."""
    mask = unsigned(len(slots) - 1)
    for i in range(unsigned(len(labels))):
        key = keys[i]
        slot = (key * _MIX >> _SHIFT) & mask
        label = slots[slot]
        while label >= 0 and known[unsigned(label)] != key:
            slot = (slot + unsigned(1)) & mask
            label = slots[slot]
        if label < 0:
            label = slots[slot] = cells
            known[cells] = key
            cells += 1
        labels[i] = label
    return cells


@inline
def _add_point(sums: Array, label: int, within: Array, i: int, rows: int) -> None:
    x, y, z, first = within[0, i], within[1, i], within[2, i], 4 * rows * label
    add_quartet(sums, first, x, (x, y, z, 1.0))
    add_quartet(sums, first + 4, 1.0, (1.0, y * y, 0.0, y))
    if rows > 2:
        add_quartet(sums, first + 8, z, (x, y, z, 1.0))


@lean
def _add_points(sums: Array, labels: Array, within: Array) -> None:
    """Four labels are read ahead of their sums, since a processor may hold back a read until it knows where every
    earlier write goes."""
    whole, rows = len(labels) // 4 * 4, sums.shape[1]
    for i in range(unsigned(0), unsigned(whole), unsigned(4)):
        j, k, m = i + unsigned(1), i + unsigned(2), i + unsigned(3)
        ahead = labels[i], labels[j], labels[k], labels[m]
        _add_point(sums, ahead[0], within, i, rows)
        _add_point(sums, ahead[1], within, j, rows)
        _add_point(sums, ahead[2], within, k, rows)
        _add_point(sums, ahead[3], within, m, rows)
    for rest in range(whole, len(labels)):
        _add_point(sums, labels[rest], within, rest, rows)


@kernel
def _cell_sums(values: Array, offsets: Array, count: int, inverse_width: float, bits: int) -> tuple[Array, Array]:
    """Each cell's lowest corner and its sums. There are none if the points do not fit the grid, or the table."""
    size, most = len(offsets), (1 << bits) // _SLOTS_PER_CELL
    slots, known = np.empty(1 << bits, np.int32), np.empty(most + _CHUNK, np.uint64)
    slots.fill(-1)
    sums, origins = np.empty((most + _CHUNK, max(size, 2), 4)), np.empty(size)
    for j in range(size):
        origins[j] = np.floor(values[offsets[j]] * inverse_width) - _SIDE / 2
    keys, within, cells = np.empty(_CHUNK), np.zeros((LONGEST_WINDOW, _CHUNK)), 0
    key_bits, labels = keys.view(np.uint64), np.empty(_CHUNK, np.uint32)
    for start in range(0, count, _CHUNK):
        n, fits = min(_CHUNK, count - start), cells <= most
        keys.fill(0.0)
        for j in range(size):
            fits &= _place(values[start + offsets[j] :], n, inverse_width, origins[j], keys, within[j])
        if not fits:
            cells = 0
            break
        for i in range(_CHUNK):
            keys[i] += _WHOLE
        met, cells = cells, _label(key_bits, labels[:n], slots, known, cells)
        sums[met:cells].fill(0.0)
        _add_points(sums, labels[:n], within)
    corners, codes = np.zeros((cells, LONGEST_WINDOW)), known.view(np.float64)
    for k in range(cells):
        code = codes[k] - _WHOLE
        for j in range(size - 1, -1, -1):
            rest = np.floor(code / _SIDE)
            corners[k, j], code = origins[j] + (code - rest * _SIDE), rest
    return corners, sums[:cells]


@inline
def _factor(covariance: Array, axes: Array, negligible: float) -> int:
    """Fill rows of `axes` whose outer products sum to the covariance, by pivoted Cholesky. Returns how many it took."""
    for rank in range(LONGEST_WINDOW):
        pivot = 0
        for j in range(1, LONGEST_WINDOW):
            pivot = j if covariance[j, j] > covariance[pivot, pivot] else pivot
        if not covariance[pivot, pivot] > negligible:
            return rank
        inverse_sd = 1.0 / math.sqrt(covariance[pivot, pivot])
        for j in range(LONGEST_WINDOW):
            axes[rank, j] = covariance[pivot, j] * inverse_sd
        for j in range(LONGEST_WINDOW):
            for m in range(LONGEST_WINDOW):
                covariance[j, m] -= axes[rank, j] * axes[rank, m]
    return LONGEST_WINDOW


@inline
def _moments(sums: Array, k: int, mean: Array, covariance: Array) -> float:
    """Fill in those of cell k, and return its count. A coordinate that the window lacks is zero, so that every loop
    has a fixed length."""
    points, triple = sums[k, _COUNT[0], _COUNT[1]], sums.shape[1] > 2
    inverse = 1.0 / points
    for j in range(LONGEST_WINDOW):
        mean[j] = sums[k, j, _ONE] * inverse if j < 2 or triple else 0.0
    for j in range(LONGEST_WINDOW):
        for m in range(j, LONGEST_WINDOW):
            product = 0.0
            if m < 2 or triple:
                product = sums[k, m, j] if j == 1 else sums[k, j, m]
            covariance[j, m] = covariance[m, j] = product * inverse - mean[j] * mean[m]
    return points


@kernel
def sigma_points(
    values: Array, offsets: Array, count: int, inverse_width: float, negligible: float
) -> tuple[Array, Array]:
    """Nodes with axes (coordinate, node), and their shares of `count` points, where point i is values[i + offsets].

    A cell gets two nodes for each direction in which its variance, in squared widths, is more than `negligible`, or
    else its centroid. There are no nodes if the points spread over too many cells.
    """
    for bits in _TABLE_BITS:
        corners, sums = _cell_sums(values, offsets, count, inverse_width, bits)
        if len(sums):
            break
    cells, size, width = len(sums), len(offsets), 1 / inverse_width
    found, shares, made = np.empty((2 * size * cells, LONGEST_WINDOW)), np.empty(2 * size * cells), 0
    square = (LONGEST_WINDOW, LONGEST_WINDOW)
    mean, covariance, axes = np.empty(LONGEST_WINDOW), np.empty(square), np.zeros(square)
    for k in range(cells):
        points = _moments(sums, k, mean, covariance)
        rank = _factor(covariance, axes, negligible)
        own = max(1, 2 * rank)
        reach, share = math.sqrt(rank), points / (own * count)
        for n in range(own):
            reach = -reach
            for j in range(LONGEST_WINDOW):
                found[made, j] = (corners[k, j] + mean[j] + reach * axes[n // 2, j]) * width
            shares[made] = share
            made += 1
    nodes = np.empty((size, made))
    for j in range(size):
        for n in range(made):
            nodes[j, n] = found[n, j]
    return nodes, shares[:made]
