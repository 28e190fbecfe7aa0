"""Replace the points in each cell of a grid by sigma points: a few nodes with the same mean and covariance.

If a cell's points have mean m and covariance sum_r a_r a_r^T, of rank R, its nodes are m ± sqrt(R) a_r, with equal
weights. These are the points of the spherical cubature rule (Arasaratnam and Haykin 2009, IEEE Trans. Autom. Control
54, 1254). A centroid loses the variance within its cell, so its cells must be small. These can be five times wider.

Points have at most three coordinates, called x, y and z, and are laid out as in `cells`. Positions within a cell are
measured from its lowest corner, in cell widths. Nodes have axes (coordinate, node).
"""

import math

import numpy as np

from mlattractor.arrays import Array
from mlattractor.kernels.common.cholesky import add_column, unexplained
from mlattractor.kernels.common.primitives import unsigned
from mlattractor.kernels.ml.cells import find_cells
from mlattractor.kernels.ml.simd import add_quartet
from mlattractor.kernels.runtime.jit import inline, kernel, lean

LONGEST_WINDOW = 3  # with a 1 after them, a window's values fill a vector of four
_CHUNK = 512  # points placed at a time, few enough to stay in the fastest cache


@inline
def _add_point(sums: Array, label: int, within: Array, i: int, rows: int) -> None:
    """Add point i to its cell's sums. `sums` has axes (cell, row, 4), and points without a z have no third row.

    row 0: xx, xy, xz, x
    row 1: 1,  yy, 0,  y
    row 2: xz, yz, zz, z
    """
    x, y, z, first = within[0, i], within[1, i], within[2, i], 4 * rows * label
    add_quartet(sums, first, x, (x, y, z, 1.0))
    add_quartet(sums, first + 4, 1.0, (1.0, y * y, 0.0, y))
    if rows > 2:
        add_quartet(sums, first + 8, z, (x, y, z, 1.0))


@lean
def _add_points(sums: Array, labels: Array, within: Array) -> None:
    rows = sums.shape[1]
    for i in range(unsigned(len(labels))):
        _add_point(sums, labels[i], within, i, rows)


@kernel
def _cell_sums(values: Array, offsets: Array, labels: Array, occupied: int, inverse_width: float) -> Array:
    """The sums that `_add_point` describes, over all the points."""
    sums = np.zeros((occupied, max(len(offsets), 2), 4))
    within = np.zeros((LONGEST_WINDOW, _CHUNK))
    for start in range(0, len(labels), _CHUNK):
        chunk = labels[start : start + _CHUNK]
        for j in range(len(offsets)):
            base = unsigned(start + offsets[j])
            for i in range(unsigned(len(chunk))):
                position = values[base + i] * inverse_width
                within[j, i] = position - np.floor(position)
        _add_points(sums, chunk, within)
    return sums


@inline
def _moments(sums: Array, cell: int, mean: Array, covariance: Array) -> float:
    """Fill in a cell's mean and covariance, and return its count. A coordinate that the points lack is zero, so that
    every loop has a fixed length."""
    count, has_z = sums[cell, 1, 0], sums.shape[1] > 2
    inverse = 1.0 / count
    for j in range(LONGEST_WINDOW):
        mean[j] = sums[cell, j, 3] * inverse if j < 2 or has_z else 0.0
    for j in range(LONGEST_WINDOW):
        for m in range(j, LONGEST_WINDOW):
            product = 0.0
            if m < 2 or has_z:
                product = sums[cell, m, j] if j == 1 else sums[cell, j, m]
            covariance[j, m] = covariance[m, j] = product * inverse - mean[j] * mean[m]
    return count


@inline
def _find_axes(covariance: Array, axes: Array, negligible: float) -> int:
    """Fill columns of Cholesky's factor, each with the greatest variance left as its pivot. Returns how many."""
    for rank in range(LONGEST_WINDOW):
        pivot, greatest = -1, negligible
        for j in range(LONGEST_WINDOW):
            variance = unexplained(covariance, axes, rank, j, j)
            if variance > greatest:
                pivot, greatest = j, variance
        if pivot < 0:
            return rank
        add_column(covariance, axes, rank, pivot, (0, LONGEST_WINDOW), singular=0.0)
    return LONGEST_WINDOW


@kernel
def sigma_points(
    values: Array, offsets: Array, count: int, inverse_width: float, negligible: float
) -> tuple[Array, Array]:
    """Nodes for the first `count` points, and each node's share of them.

    A cell gets two nodes for each direction in which its variance, in squared widths, is more than `negligible`. If
    there is no such direction, it gets its centroid.
    """
    labels, first_points = find_cells(values, offsets, count, inverse_width)
    occupied, size, width = len(first_points), len(offsets), 1 / inverse_width
    sums = _cell_sums(values, offsets, labels, occupied, inverse_width)

    square = (LONGEST_WINDOW, LONGEST_WINDOW)
    corner, mean = np.zeros(LONGEST_WINDOW), np.empty(LONGEST_WINDOW)
    covariance, axes = np.empty(square), np.zeros(square)
    found, shares, made = np.empty((2 * size * occupied, LONGEST_WINDOW)), np.empty(2 * size * occupied), 0
    for cell in range(occupied):
        for j in range(size):
            corner[j] = np.floor(values[first_points[cell] + offsets[j]] * inverse_width)
        points = _moments(sums, cell, mean, covariance)
        rank = _find_axes(covariance, axes, negligible)
        own_nodes = max(1, 2 * rank)
        distance, share = math.sqrt(rank), points / (own_nodes * count)
        for n in range(own_nodes):
            distance = -distance
            for j in range(LONGEST_WINDOW):
                found[made, j] = (corner[j] + mean[j] + distance * axes[j, n // 2]) * width
            shares[made] = share
            made += 1

    nodes = np.empty((size, made))
    for j in range(size):
        for n in range(made):
            nodes[j, n] = found[n, j]
    return nodes, shares[:made]
