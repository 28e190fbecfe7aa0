"""Cells on a line, and the transfer operator that carries probability between them."""

import math
from typing import NamedTuple

import numpy as np

from mlattractor.arrays import Array
from mlattractor.kernels.jit import kernel
from mlattractor.kernels.primitives import fast_exp, unsigned

_REACH = 8.0  # process noise is cut off at this many s.d.


class Operator(NamedTuple):
    """Cell i sends the shares weights[starts[i] : starts[i + 1]] of its mass to the cells from firsts[i] on."""

    firsts: Array
    starts: Array
    weights: Array
    sources: Array  # each weight's two cells; kept only where rows are too short to vectorise
    targets: Array


@kernel
def _grade(edges: Array, smallest: float) -> Array:
    """Split cells until none is over three times as wide as the one before it. Merge those too thin to mean much."""
    graded, width = [edges[0]], np.inf
    for edge in edges[1:]:
        least = smallest * abs(edge) + 1e-200
        if abs(edge - graded[-1]) < least:
            width = least
            continue
        while abs(edge - graded[-1]) > 3 * width:
            width *= 2
            graded.append(graded[-1] + math.copysign(width, edge - graded[-1]))
        width = abs(edge - graded[-1])
        graded.append(edge)
    return np.array(graded)


@kernel
def place_edges(knots: Array, wanted: Array, graded: bool) -> Array:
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
    if graded:
        return _grade(_grade(edges, 1e-7)[::-1].copy(), 1e-8)[::-1].copy()
    return edges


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
        if abs(right - middle) > 100 * (abs(middle - left) + width):  # the map jumps inside this cell
            right = middle
        elif abs(middle - left) > 100 * (abs(right - middle) + width):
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
def noisy_operator(edges: Array, images: Array, sd: float) -> Operator:
    """Row i is the normal density around images[i], by the midpoint rule. On cells under an s.d. wide, that rule
    is almost exact."""
    rows = len(images)
    firsts, starts = np.zeros(rows, np.int64), np.zeros(rows + 1, np.int64)
    first, last = 0, 0
    for i in range(rows):
        starts[i + 1] = starts[i]
        if edges[0] - _REACH * sd < images[i] < edges[-1] + _REACH * sd:
            first, last = _locate(edges, images[i] - _REACH * sd, first), _locate(edges, images[i] + _REACH * sd, last)
            firsts[i], starts[i + 1] = first, starts[i] + last - first + 1
    centres, widths = 0.5 * (edges[1:] + edges[:-1]), (edges[1:] - edges[:-1]) / (sd * math.sqrt(2 * math.pi))
    weights = np.empty(starts[-1])
    for i in range(rows):
        row, cell, image, total = unsigned(starts[i]), unsigned(firsts[i]), images[i], 0.0
        for k in range(unsigned(starts[i + 1] - starts[i])):
            weights[row + k] = widths[cell + k] * fast_exp(-0.5 * ((centres[cell + k] - image) / sd) ** 2)
            total += weights[row + k]
        if edges[0] + 5 * sd < image < edges[-1] - 5 * sd and total > 0:
            for k in range(row, unsigned(starts[i + 1])):
                weights[k] /= total
    return Operator(firsts, starts, weights, np.empty(0, np.uint32), np.empty(0, np.uint32))


@kernel
def blurred_operator(edges: Array, edge_images: Array, centre_images: Array, sd: float) -> Operator:
    """For process noise too fine for the midpoint rule. Row i is a normal with the variances of the noise and of
    the cell's image, integrated over each target cell."""
    cells = len(centre_images)
    sds = np.sqrt(sd * sd + np.minimum(np.abs(np.diff(edge_images)), 0.05 * (edges[-1] - edges[0])) ** 2 / 12)
    firsts, starts = np.zeros(cells, np.int64), np.zeros(cells + 1, np.int64)
    first = 0
    for i in range(cells):
        starts[i + 1] = starts[i]
        if math.isfinite(centre_images[i] + sds[i]):
            firsts[i] = first = _locate(edges, centre_images[i] - 6 * sds[i], first)
            starts[i + 1] += _locate(edges, centre_images[i] + 6 * sds[i], first) - first + 1
    weights = np.empty(starts[-1])
    for i in range(cells):
        passed = 0.0
        for k in range(starts[i], starts[i + 1]):
            z = (edges[firsts[i] + k - starts[i] + 1] - centre_images[i]) / sds[i]
            below = 0.5 * math.erfc(-z / math.sqrt(2.0)) if k < starts[i + 1] - 1 else 1.0
            weights[k], passed = below - passed, below
    return Operator(firsts, starts, weights, np.empty(0, np.uint32), np.empty(0, np.uint32))


@kernel
def push(operator: Operator, mass: Array, low: int, high: int, scale: float, out: Array) -> tuple[int, int]:
    """Write the image of scale * mass[low:high] into `out`. Returns the range of `out` that it defines."""
    firsts, starts, weights, sources, targets = operator
    first, stop = len(out), 0
    for i in range(unsigned(low), unsigned(high)):
        first, stop = min(first, firsts[i]), max(stop, firsts[i] + starts[i + unsigned(1)] - starts[i])
    for j in range(unsigned(min(first, stop)), unsigned(stop)):
        out[j] = 0.0
    if len(sources):
        for k in range(unsigned(starts[low]), unsigned(starts[high])):
            out[targets[k]] += scale * weights[k] * mass[sources[k]]
    else:
        for i in range(low, high):
            row, cell, amount = unsigned(starts[i]), unsigned(firsts[i]), scale * mass[i]
            for k in range(unsigned(starts[i + 1] - starts[i])):
                out[cell + k] += amount * weights[row + k]
    return min(first, stop), stop


@kernel
def settle(operator: Operator, mass: Array, steps: int) -> Array:
    """Iterate a rough invariant measure towards the operator's own, stopping early once it holds still."""
    image = np.zeros_like(mass)
    for _ in range(steps):
        image[:] = 0.0
        push(operator, mass, 0, len(mass), 1.0, image)
        total, change = image.sum(), 0.0
        if not total > 0:
            break
        for i in range(len(mass)):
            new = 0.2 * mass[i] + 0.8 * image[i] / total  # holding some back damps a cycle's swing
            change += abs(new - mass[i])
            mass[i] = new
        if change < 1e-4:
            break
    return mass
