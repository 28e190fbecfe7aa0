"""Cells on a line, and Ulam's approximation to the transfer (Perron-Frobenius) operator of a map f on them:

    P[i, j] = length(f(cell i) within cell j) / length(f(cell i)).

A cell's image is an interval, so each row of P is one run of neighbouring cells. With m cells there are m + 1 edges,
and a density is held as the m cells' masses.
"""

import math
from typing import NamedTuple

import numpy as np

from mlattractor.arrays import Array
from mlattractor.kernels.common.primitives import unsigned
from mlattractor.kernels.runtime.jit import kernel

_WIDTH_RATIO = 3.0  # the most that a cell may be wider than its neighbour
_THINNEST = 1e-7  # of its place; a cell's image would be lost in rounding
_JUMP = 100.0  # the map jumps inside a cell if one half's image is this many times longer than the other's
_HELD_BACK = 0.2  # of the mass, at each step towards the invariant measure, which damps a cycle's swing
_CONVERGED = 1e-4  # a measure that changes less than this has settled


class Operator(NamedTuple):
    """Cell i sends the shares weights[starts[i] : starts[i + 1]] of its mass to the cells from firsts[i] on."""

    firsts: Array
    starts: Array
    weights: Array
    sources: Array  # each weight's two cells, since rows are too short to loop over
    targets: Array


@kernel
def _limit_width_ratios(edges: Array, smallest: float) -> Array:
    """Split cells until none is far wider than the one before it. Merge those too thin to mean much."""
    kept, width = [edges[0]], np.inf
    for edge in edges[1:]:
        least = smallest * abs(edge) + 1e-200
        if abs(edge - kept[-1]) < least:
            width = least
            continue
        while abs(edge - kept[-1]) > _WIDTH_RATIO * width:
            width *= 2
            kept.append(kept[-1] + math.copysign(width, edge - kept[-1]))
        width = abs(edge - kept[-1])
        kept.append(edge)
    return np.array(kept)


@kernel
def place_edges(knots: Array, wanted: Array) -> Array:
    """Edges that put about wanted[k] cells between knots k and k + 1."""
    cells = max(2, math.ceil(wanted.sum()))
    step, edges = wanted.sum() / cells, np.empty(cells + 1)
    k, passed = 0, 0.0
    for i in range(cells):
        while k < len(wanted) - 1 and passed + wanted[k] <= i * step:
            passed += wanted[k]
            k += 1
        edges[i] = knots[k] + (knots[k + 1] - knots[k]) * (i * step - passed) / (wanted[k] + 1e-300)
    edges[cells] = knots[-1]
    return _limit_width_ratios(_limit_width_ratios(edges, _THINNEST)[::-1].copy(), _THINNEST / 10)[::-1].copy()


@kernel
def _locate(edges: Array, x: float, cell: int) -> int:
    """The cell that holds x, found by walking from a guess, since neighbours have neighbouring images."""
    while cell > 0 and edges[cell] > x:
        cell -= 1
    while cell < len(edges) - 2 and edges[cell + 1] <= x:
        cell += 1
    return cell


@kernel
def ulam_operator(edges: Array, edge_images: Array, centre_images: Array) -> Operator:
    """Ulam's method: each cell's mass spreads evenly over its image, which is kept inside the grid."""
    cells = len(centre_images)
    spans, firsts, starts = np.empty((cells, 2)), np.empty(cells, np.int64), np.zeros(cells + 1, np.int64)
    guess = 0
    for i in range(cells):
        left, middle, right = edge_images[i], centre_images[i], edge_images[i + 1]
        width = edges[i + 1] - edges[i]
        if abs(right - middle) > _JUMP * (abs(middle - left) + width):
            right = middle
        elif abs(middle - left) > _JUMP * (abs(right - middle) + width):
            left = middle
        if math.isnan(left + middle + right):
            firsts[i], starts[i + 1] = 0, starts[i]
            continue
        spans[i, 0] = min(max(min(left, middle, right), edges[0]), edges[-1])
        spans[i, 1] = min(max(max(left, middle, right), edges[0]), edges[-1])
        firsts[i] = guess = _locate(edges, spans[i, 0], guess)
        starts[i + 1] = starts[i] + _locate(edges, spans[i, 1], guess) - guess + 1
    weights, sources, targets = np.ones(starts[-1]), np.empty(starts[-1], np.uint32), np.empty(starts[-1], np.uint32)
    for i in range(cells):
        low, high = spans[i, 0], spans[i, 1]
        for k in range(starts[i], starts[i + 1]):
            j = firsts[i] + k - starts[i]
            sources[k], targets[k] = i, j
            if starts[i + 1] - starts[i] > 1:
                weights[k] = (min(high, edges[j + 1]) - max(low, edges[j])) / (high - low)
    return Operator(firsts, starts, weights, sources, targets)


@kernel
def apply_operator(operator: Operator, mass: Array, low: int, high: int, scale: float, out: Array) -> tuple[int, int]:
    """Write the image of scale * mass[low:high] into `out`. Returns the range of `out` that it defines."""
    firsts, starts, weights, sources, targets = operator
    first, stop = len(out), 0
    for i in range(unsigned(low), unsigned(high)):
        first, stop = min(first, firsts[i]), max(stop, firsts[i] + starts[i + unsigned(1)] - starts[i])
    for j in range(unsigned(min(first, stop)), unsigned(stop)):
        out[j] = 0.0
    for k in range(unsigned(starts[low]), unsigned(starts[high])):
        out[targets[k]] += scale * weights[k] * mass[sources[k]]
    return min(first, stop), stop


@kernel
def power_iteration(operator: Operator, mass: Array, steps: int) -> Array:
    """Iterate a rough invariant measure towards the operator's own, stopping early once it holds still."""
    image = np.zeros_like(mass)
    for _ in range(steps):
        image[:] = 0.0
        apply_operator(operator, mass, 0, len(mass), 1.0, image)
        total, change = image.sum(), 0.0
        if not total > 0:
            break
        for i in range(len(mass)):
            new = _HELD_BACK * mass[i] + (1 - _HELD_BACK) * image[i] / total
            change += abs(new - mass[i])
            mass[i] = new
        if change < _CONVERGED:
            break
    return mass
