"""Reduce the windows of an orbit to weighted nodes: the centroids of the occupied cells of a grid."""

import numpy as np

from mlattractor.arrays import Array
from mlattractor.kernels.jit import kernel
from mlattractor.kernels.primitives import unsigned

_MIX = np.uint64(0x9E3779B97F4A7C15)
_CHUNK = 2048


@kernel
def _label_within(values: Array, offsets: Array, inverse_width: float, labels: Array, bits: int) -> int:
    """Label with a hash table of 2^bits slots. Returns -1 if it grows too full to be quick."""
    slots = np.full(1 << bits, -1, np.int32)
    known = np.empty((1 << bits) // 4, np.uint64)
    keys = np.empty(_CHUNK, np.uint64)
    shift, mask = unsigned(64 - bits), unsigned((1 << bits) - 1)
    cells = 0
    for start in range(0, len(labels), _CHUNK):
        size = min(_CHUNK, len(labels) - start)
        keys[:] = 0
        for offset in offsets:
            base = unsigned(start + offset)
            for i in range(size):
                cell = np.int64(np.floor(values[base + unsigned(i)] * inverse_width))
                key = (keys[i] + unsigned(cell)) * _MIX
                keys[i] = key ^ (key >> unsigned(29))
        for i in range(size):
            slot = keys[i] >> shift
            label = slots[slot]
            while label >= 0 and known[unsigned(label)] != keys[i]:
                slot = (slot + unsigned(1)) & mask
                label = slots[slot]
            if label < 0:
                if cells == len(known):
                    return -1
                label = slots[slot] = cells
                known[cells] = keys[i]
                cells += 1
            labels[unsigned(start + i)] = label
    return cells


@kernel
def label_cells(values: Array, offsets: Array, count: int, inverse_width: float) -> tuple[Array, int]:
    """Number the grid cells of `count` points, where point i is values[i + offsets]. Returns labels and cells."""
    labels = np.empty(count, np.uint32)
    cells = -1
    for bits in range(14, 40, 2):
        cells = _label_within(values, offsets, inverse_width, labels, bits)
        if cells >= 0:
            break
    return labels, cells


@kernel
def centroids(values: Array, offsets: Array, labels: Array, cells: int) -> tuple[Array, Array]:
    """Each cell's mean point, with axes (coordinate, cell), and its share of all the points."""
    weights = np.zeros(cells)
    for i in range(len(labels)):
        weights[labels[i]] += 1.0
    nodes = np.zeros((len(offsets), cells))
    for j in range(len(offsets)):
        row, base = nodes[j], unsigned(offsets[j])
        for i in range(len(labels)):
            row[labels[i]] += values[base + unsigned(i)]
        for k in range(cells):
            row[k] /= weights[k]
    return nodes, weights / len(labels)
