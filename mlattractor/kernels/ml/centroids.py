"""Reduce the windows of an orbit to weighted nodes: the centroids of the occupied cells of a grid."""

import numpy as np

from mlattractor.arrays import Array
from mlattractor.kernels.common.primitives import unsigned
from mlattractor.kernels.runtime.jit import kernel

_MIX = np.uint64(0x9E3779B97F4A7C15)
_CHUNK = 2048


@kernel
def _empty_table(bits: int) -> tuple[Array, Array]:
    """Slots, and room for keys. A table is outgrown at a quarter full, but that is checked only between chunks."""
    return np.full(1 << bits, -1, np.int32), np.empty((1 << bits) // 4 + _CHUNK, np.uint64)


@kernel
def _label_keys(keys: Array, labels: Array, slots: Array, known: Array, cells: int, bits: int) -> int:
    """Look each key up in a hash table of 2^bits slots, adding the new ones. Returns how many it then holds."""
    shift, mask = unsigned(64 - bits), unsigned((1 << bits) - 1)
    for i in range(len(labels)):
        slot = keys[i] >> shift
        label = slots[slot]
        while label >= 0 and known[unsigned(label)] != keys[i]:
            slot = (slot + unsigned(1)) & mask
            label = slots[slot]
        if label < 0:
            label = slots[slot] = cells
            known[cells] = keys[i]
            cells += 1
        labels[i] = label
    return cells


@kernel
def label_cells(values: Array, offsets: Array, count: int, inverse_width: float) -> tuple[Array, int]:
    """Number the grid cells of `count` points, where point i is values[i + offsets]. Returns labels and cells."""
    labels, keys = np.empty(count, np.uint32), np.empty(_CHUNK, np.uint64)
    cells, bits = 0, 14
    slots, known = _empty_table(bits)
    for start in range(0, count, _CHUNK):
        if 4 * cells > len(slots):  # a fuller table is slow
            bits, old = bits + 2, known
            slots, known = _empty_table(bits)
            _label_keys(old, np.empty(cells, np.uint32), slots, known, 0, bits)
        size = min(_CHUNK, count - start)
        keys[:] = 0
        for offset in offsets:
            base = unsigned(start + offset)
            for i in range(size):
                cell = np.int64(np.floor(values[base + unsigned(i)] * inverse_width))
                key = (keys[i] + unsigned(cell)) * _MIX
                keys[i] = key ^ (key >> unsigned(29))
        cells = _label_keys(keys, labels[start : start + size], slots, known, cells, bits)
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
