"""Group points by the cells of a regular grid, and replace each group by its centroid.

Point i has the coordinates `values[i + offsets]`, so the overlapping windows of an orbit are never copied. Its cell is
`floor(inverse_width * point)`. Few of a grid's cells are occupied, so they are kept in a hash table with linear
probing. Nodes have axes (coordinate, node).
"""

from typing import NamedTuple

import numpy as np

from mlattractor.arrays import Array
from mlattractor.kernels.common.primitives import unsigned
from mlattractor.kernels.runtime.jit import kernel, lean

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)  # 2^64 over the golden ratio, the multiplier of Fibonacci hashing
_CHUNK = 1024  # points hashed at a time, few enough to stay in the fastest cache
_FIRST_BITS = 15  # the table starts with 2^15 slots
_SLOTS_PER_CELL = 8  # a fuller table is slow, and is replaced by a larger one


class Cells(NamedTuple):
    """The occupied cells, numbered in the order in which they were first met."""

    labels: Array  # (point): the number of its cell
    first_points: Array  # (cell): the first point in it


@lean
def _hash_coordinate(values: Array, inverse_width: float, indices: Array, index_bits: Array, keys: Array) -> None:
    """Mix one coordinate's cell indices into the keys. `indices` is scratch, and `index_bits` views it as integers."""
    for i in range(unsigned(len(values))):
        indices[i] = np.floor(values[i] * inverse_width)
    for i in range(unsigned(len(values))):
        key = (keys[i] ^ index_bits[i]) * _GOLDEN
        keys[i] = key ^ (key >> unsigned(32))


@kernel
def _hash_table(bits: int, cell_keys: Array) -> Array:
    """2^bits slots, each holding the number of one of these cells, or -1."""
    slots = np.empty(1 << bits, np.int32)
    slots.fill(-1)
    for cell in range(len(cell_keys)):
        slot = cell_keys[cell] >> unsigned(64 - bits)
        while slots[slot] >= 0:
            slot = (slot + unsigned(1)) & unsigned(len(slots) - 1)
        slots[slot] = cell
    return slots


@kernel
def find_cells(values: Array, offsets: Array, count: int, inverse_width: float) -> Cells:
    """The cells of the first `count` points."""
    labels, first_points, cell_keys = np.empty(count, np.uint32), np.empty(count, np.uint32), np.empty(count, np.uint64)
    keys, indices = np.empty(_CHUNK, np.uint64), np.empty(_CHUNK)
    index_bits = indices.view(np.uint64)
    occupied, bits = 0, _FIRST_BITS
    slots = _hash_table(bits, cell_keys[:0])
    for start in range(0, count, _CHUNK):
        if _SLOTS_PER_CELL * occupied > len(slots):
            bits += 2
            slots = _hash_table(bits, cell_keys[:occupied])
        stop = min(start + _CHUNK, count)
        keys.fill(0)
        for offset in offsets:
            _hash_coordinate(values[start + offset : stop + offset], inverse_width, indices, index_bits, keys)

        shift, mask = unsigned(64 - bits), unsigned(len(slots) - 1)
        for i in range(unsigned(stop - start)):
            key, point = keys[i], unsigned(start) + i
            slot = key >> shift
            label = slots[slot]
            while label >= 0 and cell_keys[unsigned(label)] != key:
                slot = (slot + unsigned(1)) & mask
                label = slots[slot]
            if label < 0:
                label = slots[slot] = occupied
                cell_keys[occupied], first_points[occupied] = key, point
                occupied += 1
            labels[point] = label
    return Cells(labels, first_points[:occupied])


@kernel
def centroids(values: Array, offsets: Array, cells: Cells) -> tuple[Array, Array]:
    """Each cell's mean point as a node, and its share of all the points."""
    labels, occupied = cells.labels, len(cells.first_points)
    counts = np.zeros(occupied)
    for i in range(len(labels)):
        counts[labels[i]] += 1.0
    nodes = np.zeros((len(offsets), occupied))
    for j in range(len(offsets)):
        row, base = nodes[j], unsigned(offsets[j])
        for i in range(len(labels)):
            row[labels[i]] += values[base + unsigned(i)]
        for k in range(occupied):
            row[k] /= counts[k]
    return nodes, counts / len(labels)
