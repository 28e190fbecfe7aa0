"""The log-density of windows of up to three values under normal noise, by summing over the nodes near each.

    log p(window) = log sum_k weights[k] * exp(-|window - nodes[:, k]|^2 / 2)

Nodes have axes (coordinate, node). They and the windows are in units of the noise's s.d., and the normal's constant
is left to the caller.

Nodes are sorted into a few wide bands of their last coordinate, and each band into narrow strips of the first. So the
nodes near a window lie in a few runs of memory, one for each band. These hold more nodes than matter, but are summed
quickly in single precision, with each term written as a power of 2.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types

from mlattractor.arrays import Array
from mlattractor.kernels.common.primitives import fast_log, intrinsic, unsigned
from mlattractor.kernels.ml.sigma_points import LONGEST_WINDOW
from mlattractor.kernels.runtime.jit import inline, kernel, lean

_STRIP = 0.5  # a strip's width, in noise s.d.
_FARTHEST = 2000.0  # noise s.d. from the first node; single precision then still places a node to 1e-4 s.d.
_REACH = 6.2  # noise s.d. summed at first; enough for a typical window
_NEGLIGIBLE = 9.0  # e-folds; nodes are left out if all of them together must weigh this much less than the rest
_ENOUGH = math.exp(_NEGLIGIBLE - 0.5 * _REACH**2)  # a density for which that reach will do
_BAND_NODES = 1000  # fewer would make the runs too short to pay; with no bands, long series take half as long again
_RUN = 32  # a run's length is a multiple of this, so that the vector loop has no remainder
_STRETCH = math.sqrt(0.5 / math.log(2))  # of the coordinates, which makes the density 2 to the minus squared distance
_HEADROOM = 120.0  # every term is multiplied by 2 to this power, to use all of single precision's range
_FLOOR = np.float32(-125)  # the least power of 2 that a term can then be
_LEAST = 2.0 ** (-85 - _HEADROOM)  # a density below this may be mostly floor
_LOG_WEIGHT = LONGEST_WINDOW  # the row that follows the coordinates
# The Taylor series of 2^r
_C0, _C1, _C2, _C3, _C4, _C5 = (np.float32(math.log(2) ** k / math.factorial(k)) for k in range(6))


@intrinsic
def _power_of_two(typing: Any, exponent: Any) -> Any:
    """For a whole number in the range of single precision, held as a float."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        whole = ir.IntType(32)
        biased = builder.add(builder.fptosi(args[0], whole), whole(127))
        return builder.bitcast(builder.shl(biased, whole(23)), ir.FloatType())

    return types.float32(types.float32), generate


class _Strips(NamedTuple):
    """Nodes in the order of their bands and strips."""

    rows: Array  # (row, node): each coordinate less the first node's, times _STRETCH; then log2 of the weight
    starts: Array  # (band, strip): where it begins in `rows`. Each band's last strip is empty.
    low: float  # the least first coordinate
    bottom: float  # the least last coordinate
    bands_per_sd: float


@kernel
def _sort_into_strips(nodes: Array, weights: Array) -> _Strips:
    """A counting sort. Each band is followed by a run of nodes that weigh nothing, into which a sum may overrun."""
    size, count = nodes.shape
    across = nodes[-1]
    low, high, bottom, top = np.inf, -np.inf, np.inf, -np.inf
    for k in range(count):
        low, high = min(low, nodes[0, k]), max(high, nodes[0, k])
        bottom, top = min(bottom, across[k]), max(top, across[k])
    bands = 1 + min(count // _BAND_NODES, int((top - bottom) / _REACH))
    strips = int((high - low) / _STRIP) + 2
    bands_per_sd = bands / (top - bottom + _STRIP)
    places, free = np.empty(count, np.int64), np.zeros(bands * strips, np.int64)
    for k in range(count):
        places[k] = int((across[k] - bottom) * bands_per_sd) * strips + int((nodes[0, k] - low) / _STRIP)
        free[places[k]] += 1
    rows = np.zeros((LONGEST_WINDOW + 1, count + bands * _RUN), np.float32)
    rows[_LOG_WEIGHT].fill(_FLOOR)
    starts, start = np.empty((bands, strips), np.int64), 0
    for band in range(bands):
        for strip in range(strips):
            starts[band, strip] = start
            start += free[band * strips + strip]
            free[band * strips + strip] = starts[band, strip]
        start += _RUN
    powers = np.empty(count)
    for k in range(count):
        powers[k] = fast_log(weights[k]) / math.log(2) + _HEADROOM
    for k in range(count):
        place = unsigned(free[places[k]])
        free[places[k]] += 1
        for j in range(size):
            rows[j, place] = (nodes[j, k] - nodes[j, 0]) * _STRETCH
        rows[_LOG_WEIGHT, place] = powers[k]
    return _Strips(rows, starts, low, bottom, bands_per_sd)


@inline
def _index(position: float, count: int) -> int:
    return int(min(max(position, 0.0), count - 1.0))


@inline
def _sum_run(rows: Array, begin: int, end: int, window: Array) -> float:
    """The sum of the terms of the nodes from `begin` to at least `end`."""
    total, first = np.float32(0), unsigned(begin)
    x, y, z = window[0], window[1], window[2]
    for i in range(unsigned((end - begin + _RUN - 1) // _RUN * _RUN)):
        k = first + i
        dx, dy, dz = rows[0, k] - x, rows[1, k] - y, rows[2, k] - z
        power = rows[_LOG_WEIGHT, k] - dx * dx - dy * dy - dz * dz
        power = power if power > _FLOOR else _FLOOR
        whole = np.rint(power)
        r = power - whole
        total += (_C0 + r * (_C1 + r * (_C2 + r * (_C3 + r * (_C4 + r * _C5))))) * _power_of_two(whole)
    return float(total)


@inline
def _sum_near(nodes: _Strips, first: float, last: float, window: Array, reach: float) -> float:
    """The density from at least the nodes within reach of a window, which has these first and last coordinates."""
    bands, strips = nodes.starts.shape
    along, across = first - nodes.low, last - nodes.bottom
    begin, end = _index((along - reach) / _STRIP, strips), _index((along + reach) / _STRIP + 1, strips)
    lowest = _index((across - reach) * nodes.bands_per_sd, bands)
    total = 0.0
    for band in range(lowest, _index((across + reach) * nodes.bands_per_sd, bands) + 1):
        total += _sum_run(nodes.rows, nodes.starts[band, begin], nodes.starts[band, end], window)
    return total * 2.0**-_HEADROOM


@lean
def _fill_row(nodes: _Strips, origin: Array, readings: Array, stride: int, window: Array, densities: Array) -> None:
    """Fill in one series' log-densities. A window with a small sum is summed again, with a longer reach."""
    for i in range(len(densities)):
        start, total, usable = i * stride, 0.0, True
        for j in range(len(origin)):
            step = readings[start + j] - origin[j]
            window[j] = step * _STRETCH
            usable &= abs(step) < 2 * _FARTHEST
        if usable:
            first, last = readings[start], readings[start + len(origin) - 1]
            total = _sum_near(nodes, first, last, window, _REACH)
            if total < _ENOUGH:
                reach = math.sqrt(2 * (_NEGLIGIBLE - fast_log(max(total, _LEAST))))
                total = _sum_near(nodes, first, last, window, reach)
        densities[i] = total
    for i in range(len(densities)):
        densities[i] = fast_log(densities[i]) if densities[i] > _LEAST else np.nan


@kernel
def sum_by_neighbours(nodes: Array, weights: Array, readings: Array, stride: int) -> Array:
    """For each row of readings, the log-density of each window that starts every `stride` values.

    It is NaN where these sums cannot give it: a value is missing, the window is far from every node, or the nodes
    spread too widely.
    """
    size, count = nodes.shape
    densities = np.empty((len(readings), (readings.shape[1] - size) // stride + 1))
    distant = 0
    for j in range(size):
        for k in range(count):
            distant += not abs(nodes[j, k] - nodes[j, 0]) < _FARTHEST
    if distant:
        densities.fill(np.nan)
        return densities
    ordered, window = _sort_into_strips(nodes, weights), np.zeros(LONGEST_WINDOW, np.float32)
    for r in range(len(readings)):
        _fill_row(ordered, nodes[:, 0], readings[r], stride, window, densities[r])
    return densities
