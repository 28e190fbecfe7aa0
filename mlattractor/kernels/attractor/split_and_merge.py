"""A density as a sum of Gaussians, which are kept small by splitting and few by merging.

A component that is too wide along a coordinate is replaced by evenly spaced narrower children with normal weights,
which together have its mean and covariance. Components whose means share a cell of a regular grid are replaced by one
with their total weight, mean and covariance (moment matching). A hash table finds the occupied cells.

Components have axes (component, column). A row holds a weight, three means and a 3 x 3 covariance. A state of two
dimensions leaves the third zero, so that every loop has a fixed length.
"""

import math

import numpy as np

from mlattractor.arrays import Array
from mlattractor.kernels.common.primitives import fast_exp, unsigned
from mlattractor.kernels.runtime.jit import inline, kernel

WEIGHT, MEAN, COVARIANCE, COLUMNS = 0, 1, 4, 13
_SPACING = 1.5  # between the children of a split, and between the cells that merge them, in units of `size`
_MOST_EACH_SIDE = 12  # at most this many children on each side
_HASH_FACTOR = np.uint64(0x9E3779B97F4A7C15)


@inline
def _merge_into_cell(work: Array, i: int, inverse: float, slots: Array, keys: Array, out: Array, count: int) -> int:
    """Merge work[i] into its cell's component, matching moments. Returns the new count, or -1 if `out` is full."""
    # A component squeezed at a fold marks a sharp edge of the density, so it is kept apart from wide ones.
    width = (work[i, COVARIANCE] + work[i, COVARIANCE + 4] + work[i, COVARIANCE + 8]) * inverse * inverse
    key = unsigned((width > 0.1) + 2 * (width > 0.02)) * _HASH_FACTOR
    for j in range(3):
        key = (key + unsigned(np.int64(np.floor(work[i, MEAN + j] * inverse + 0.5)))) * _HASH_FACTOR
        key ^= key >> unsigned(29)
    mask = unsigned(len(slots) - 1)
    slot = (key >> unsigned(20)) & mask
    while slots[slot] >= 0 and keys[slots[slot]] != key:
        slot = (slot + unsigned(1)) & mask
    if slots[slot] < 0:
        if count == len(out):
            return -1
        slots[slot], keys[count], keys[len(out) + count] = count, key, slot
        for column in range(COLUMNS):
            out[count, column] = work[i, column]
        return count + 1
    k = unsigned(slots[slot])
    total = out[k, WEIGHT] + work[i, WEIGHT]
    share = work[i, WEIGHT] / total
    gaps = (work[i, MEAN] - out[k, MEAN], work[i, MEAN + 1] - out[k, MEAN + 1], work[i, MEAN + 2] - out[k, MEAN + 2])
    for a in range(3):
        out[k, MEAN + a] += share * gaps[a]
        for b in range(3):
            column = COVARIANCE + 3 * a + b
            out[k, column] += share * (work[i, column] - out[k, column] + (1 - share) * gaps[a] * gaps[b])
    out[k, WEIGHT] = total
    return count


@inline
def _split(stack: Array, top: int, axis: int, size: float, least: float, child_weights: Array) -> int:
    """Replace stack[top] by a row of narrower children along one axis. Returns the new height of the stack."""
    parent = len(stack) - 1
    for column in range(COLUMNS):
        stack[parent, column] = stack[top, column]
    variance = stack[parent, COVARIANCE + 4 * axis]
    size = max(size, 0.25 * math.sqrt(variance))
    spread = math.sqrt(variance - size * size) / (_SPACING * size)  # of the children's means, in spacings
    each_side, total, second = min(_MOST_EACH_SIDE, math.ceil(4.5 * spread)), 1.0, 0.0
    child_weights[0] = 1.0
    for k in range(1, each_side + 1):
        child_weights[k] = fast_exp(-0.5 * (k / spread) ** 2)
        total += 2 * child_weights[k]
        second += 2 * child_weights[k] * k * k
    row, scale = COVARIANCE + 3 * axis, _SPACING * size / variance
    step = (scale * stack[parent, row], scale * stack[parent, row + 1], scale * stack[parent, row + 2])
    for a in range(3):
        for b in range(3):
            stack[parent, COVARIANCE + 3 * a + b] -= second / total * step[a] * step[b]
    for k in range(-each_side, each_side + 1):
        weight = stack[parent, WEIGHT] * child_weights[abs(k)] / total
        if weight > least:
            for column in range(COLUMNS):
                stack[top, column] = stack[parent, column]
            stack[top, WEIGHT] = weight
            for a in range(3):
                stack[top, MEAN + a] += k * step[a]
            top += 1
    return top


@kernel
def merging_workspace(capacity: int) -> tuple[Array, Array, Array, Array]:
    """Scratch arrays for `split_and_merge`. The capacity is a power of two."""
    stack = np.empty((16 * (2 * _MOST_EACH_SIDE + 1), COLUMNS))
    return np.full(4 * capacity, -1, np.int32), np.zeros(2 * capacity, np.uint64), stack, np.empty(_MOST_EACH_SIDE + 1)


@kernel
def split_and_merge(
    components: Array, size: float, least: float, scratch: tuple[Array, Array, Array, Array], out: Array
) -> int:
    """Rewrite `components` into `out` as components with s.d. near `size` or less, one to a cell. Returns how many.

    Components lighter than `least` are dropped. If they do not fit, the size is doubled until they do.
    """
    slots, keys, stack, child_weights = scratch
    while True:
        count, full, inverse = 0, False, 1 / (_SPACING * size)
        for i in range(len(components)):
            if full or not components[i, WEIGHT] > least:
                continue
            for column in range(COLUMNS):
                stack[0, column] = components[i, column]
            height = 1
            while height and not full:
                top, axis = height - 1, 0
                for j in range(1, 3):
                    axis = j if stack[top, COVARIANCE + 4 * j] > stack[top, COVARIANCE + 4 * axis] else axis
                if (
                    stack[top, COVARIANCE + 4 * axis] > (_SPACING * size) ** 2
                    and top < len(stack) - 2 * _MOST_EACH_SIDE - 3
                ):
                    height = _split(stack, top, axis, size, least, child_weights)
                else:
                    height, now = top, _merge_into_cell(stack, top, inverse, slots, keys, out, count)
                    full, count = now < 0, max(now, count)
        for k in range(count):
            slots[keys[len(out) + k]] = -1
        if not full:
            return count
        size *= 2
