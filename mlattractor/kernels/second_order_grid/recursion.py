"""The grid filter for a second-order map with process noise, z_{t+1} = f(z_t, z_{t-1}) + process_sd * (standard normal)
(Kitagawa 1987, JASA 82, 1032).

Each time has its own nodes z_k and quadrature widths h_k, from `placement`. The filtered density of two successive
states is a table of masses, with axes (node now, node before). One step makes the next table:

    mass'[k, i] = h_k p(y_{t+1} | z_k) sum_j mass[i, j] Normal(z_k; f(z_i, z_j), process_sd^2),

and p(y_{t+1} | y_1, ..., y_t) is its sum. The number of nodes n is about ten times the state's s.d. over process_sd.
A step costs n^3 or, once each normal covers only a few of the nodes, a multiple of n^2. The filter counts that work,
and gives up if it passes a limit. States that later observations rule out are dropped at once (`grid/look_ahead`).

Beside each mass is the part of it that has come through a pair that was nearly dropped, or through the end of a grid
or of a histogram. Its total at the last step estimates the error from the states that were dropped.
"""

import math
import threading
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mlattractor.arrays import Array
from mlattractor.kernels.common.primitives import fast_exp, single_exp, unsigned
from mlattractor.kernels.common.state_space import Observations, System, map_states
from mlattractor.kernels.grid.arrays import Grid, Nodes, PassSettings, make_grid
from mlattractor.kernels.grid.look_ahead import LOW, fill_windows
from mlattractor.kernels.runtime.jit import by_reference, inline, lean
from mlattractor.kernels.second_order_grid.placement import WINDOW_MARGIN, Pilot, fill_histogram, place_nodes

_FRINGE = 1.0  # nats; a pair this near to being dropped stands for those that are
_BINS = 384  # the width, in process_sd, of the histogram of the images; those beyond it are dropped
_OUTERMOST = 0.7  # of the way to the histogram's end; an image that is further out stands for those beyond the end
_STEP_WORK = 20_000  # normal densities that take as long as placing the nodes of one step
_HEAD_START = 30  # steps' worth of work that may be spent early, since a free start is wider than the later states
# The n^3 sum is in single precision, which makes it three times as quick and leaves six digits.
_LANES = 8  # such numbers that the processor handles at once
_BANDED = 6.0  # times a normal's reach; on a wider grid it pays to find the nodes that each normal covers
_UNIT = 1e20  # what the masses are multiplied by there, so that no product is subnormal
_LEAST_SUSPECT = 1e-6  # of a mass, for the same reason


class GridOutcome(NamedTuple):
    log_likelihood: float  # without the noise's ceilings; NaN if the filter gave up
    error: float  # in nats, from the states that were dropped
    work: int  # in normal densities


@by_reference
class _Pairs(NamedTuple):
    """The entries of the table that are not negligible, row after row."""

    starts: Array  # (row + 1): where each row's entries begin
    states: Array  # (coordinate, pair)
    images: Array  # (coordinate, pair), of which the first row is z at the next time
    masses: Array  # (pair)
    suspect: Array  # (pair)


@by_reference
class _Room(NamedTuple):
    table: Array  # (mass / suspect, node now, node before)
    now: Array  # the states of the nodes now,
    before: Array  # and before
    singles: Array  # the scratch array of `_predict`


@lru_cache(maxsize=8)
def _large_arrays(size: int, thread: int) -> tuple[_Pairs, _Room]:
    """For grids of this many nodes. Each thread keeps its own, since fresh memory takes as long as several steps."""
    pairs = _Pairs(
        starts=np.empty(size + 1, np.int64),
        states=np.empty((2, size**2)),
        images=np.empty((2, size**2)),
        masses=np.empty(size**2),
        suspect=np.empty(size**2),
    )
    return pairs, _Room(np.empty((2, size, size)), np.empty(size), np.empty(size), np.empty((3, size), np.float32))


@lean
def _list_pairs(table: Array, shape: tuple[int, int], now: Array, before: Array, depth: float, pairs: _Pairs) -> int:
    """List the entries of a table with axes (mass / suspect, node now, node before). Returns the heaviest's place."""
    heaviest, peak, count = 0.0, 0, 0
    for i in range(shape[0]):
        for j in range(shape[1]):
            heaviest = max(heaviest, table[0, i, j])
    least, fringe = heaviest * math.exp(-depth), heaviest * math.exp(_FRINGE - depth)
    for i in range(shape[0]):
        pairs.starts[i] = count
        for j in range(shape[1]):
            mass = table[0, i, j]
            if mass > least:
                pairs.states[0, count], pairs.states[1, count], pairs.masses[count] = now[i], before[j], mass
                pairs.suspect[count] = mass if mass < fringe else max(table[1, i, j], _LEAST_SUSPECT * mass)
                if mass == heaviest:
                    peak = count
                count += 1
    pairs.starts[shape[0]] = count
    return peak


@inline
def _drop_below(pairs: _Pairs, count: int, lowest: float) -> int:
    """Count the pairs whose images are too low as escaped. Returns the place of the heaviest that is left."""
    peak, heaviest = 0, 0.0
    for p in range(count):
        if not pairs.images[0, p] >= lowest:
            pairs.images[0, p] = math.nan
        elif pairs.masses[p] > heaviest:
            peak, heaviest = p, pairs.masses[p]
    return peak


@inline
def _suspect_outermost(pairs: _Pairs, count: int, peak: int, reach: float) -> None:
    for p in range(count):
        if abs(pairs.images[0, p] - pairs.images[0, peak]) > reach:
            pairs.suspect[p] = pairs.masses[p]


@inline
def _band(places: Array, padded: int, low: float, high: float, first: int, stop: int) -> tuple[int, int]:
    """The whole lanes of places that cover `low` to `high`, found from those of a neighbouring pair."""
    while first < padded and places[unsigned(first + _LANES - 1)] < low:
        first += _LANES
    while first > 0 and places[unsigned(first - 1)] >= low:
        first -= _LANES
    while stop < padded and places[unsigned(stop)] < high:
        stop += _LANES
    while stop > 0 and places[unsigned(stop - _LANES)] >= high:
        stop -= _LANES
    return first, stop


@lean
def _predict(pairs: _Pairs, rows: int, z: Array, n: int, sd: float, depth: float, singles: Array, table: Array) -> int:
    """Set the table to the predicted density at the first n of z, with each normal followed to `depth` nats below its
    peak. `singles` is room for three rows of those nodes. Returns the number of densities that were computed."""
    padded, scale = (n + _LANES - 1) // _LANES * _LANES, math.sqrt(0.5) / sd
    places, masses, suspect = singles[0], singles[1], singles[2]
    for k in range(padded):
        places[k] = (z[min(k, n - 1)] - z[0]) * scale
    unit, reach = 1 / (_UNIT * sd * math.sqrt(2 * math.pi)), np.float32(math.sqrt(depth))
    first, stop, work, banded = 0, padded, 0, places[n - 1] > _BANDED * reach
    for i in range(rows):
        for k in range(unsigned(padded)):
            masses[k], suspect[k] = 0.0, 0.0
        for p in range(pairs.starts[i], pairs.starts[i + 1]):
            centre = np.float32((pairs.images[0, p] - z[0]) * scale)
            if not math.isfinite(centre):
                continue
            if banded:
                first, stop = _band(places, padded, centre - reach, centre + reach, first, stop)
            mass, doubted = np.float32(_UNIT * pairs.masses[p]), np.float32(_UNIT * pairs.suspect[p])
            for k in range(unsigned(first), unsigned(stop)):
                density = single_exp((places[k] - centre) * (places[k] - centre))
                masses[k] += mass * density
                suspect[k] += doubted * density
            work += _LANES + stop - first
        for k in range(n):
            table[0, k, i], table[1, k, i] = unit * masses[k], unit * suspect[k]
    return work + _LANES * n * rows


@lean
def _predict_flat(pairs: _Pairs, rows: int, n: int, table: Array) -> None:
    """The same for a state whose prior is flat, whatever came before."""
    for i in range(rows):
        mass, suspect = 0.0, 0.0
        for p in range(pairs.starts[i], pairs.starts[i + 1]):
            mass, suspect = mass + pairs.masses[p], suspect + pairs.suspect[p]
        for k in range(n):
            table[0, k, i], table[1, k, i] = mass, suspect


@lean
def _condition(grid: Grid, shape: tuple[int, int], table: Array) -> tuple[float, float]:
    """Turn the table's predicted density into posterior masses. Returns the log of the integral, and their suspect
    share."""
    (n, rows), best, total, suspect = shape, -math.inf, 0.0, 0.0
    for k in range(n):
        best = max(best, grid.fits[k])
    for k in range(n):
        grid.masses[k] = fast_exp(grid.fits[k] - best) * grid.widths[k]
        for i in range(rows):
            total += grid.masses[k] * table[0, k, i]
    for k in range(n):
        factor, at_an_end = grid.masses[k] / total, k == 0 or k == n - 1
        for i in range(rows):
            table[0, k, i] *= factor
            table[1, k, i] = table[0, k, i] if at_an_end else table[1, k, i] * factor
            suspect += table[1, k, i]
    return best + math.log(total), suspect


def filter_second_order(
    system: System, data: Observations, settings: PassSettings, first: int, most_work: int
) -> GridOutcome:
    """Filter from a flat prior on the states at times `first` and `first` + 1, whose observations are conditioned on.

    most_work: the normal densities that may be computed in a step, on average.
    """
    size = 2 * settings.most_nodes + _LANES
    pilot = Pilot(
        histogram=Nodes(*np.empty((len(Nodes._fields), _BINS))),
        states=np.empty((2, size)),
        images=np.empty((2, size)),
        windows=np.empty((len(data.readings) + 2, 2)),
    )
    pairs, room = _large_arrays(size, threading.get_ident())
    grid = make_grid(1, max(size, _BINS))
    outcome: GridOutcome = _filter_times(system, data, settings, first, most_work, grid, pilot, pairs, room)
    return outcome


@lean
def _filter_times(
    system: System,
    data: Observations,
    settings: PassSettings,
    first: int,
    most_work: int,
    grid: Grid,
    pilot: Pilot,
    pairs: _Pairs,
    room: _Room,
) -> GridOutcome:
    table, now, before = room.table, room.now, room.before
    fill_windows(system, data, settings, (0, len(data.readings)), grid, (pilot.states, pilot.images), pilot.windows)
    sd, depth = system.process_sds[0], settings.depth / WINDOW_MARGIN
    reach = sd * math.sqrt(2 * settings.depth)
    shape, total, error, work = (1, 1), 0.0, 0.0, 0
    table[0, 0, 0], table[1, 0, 0], now[0], before[0] = 1.0, 0.0, math.nan, math.nan
    for t in range(first, len(data.readings)):
        peak = _list_pairs(table, shape, now, before, depth, pairs)
        rows, count, opening, filled = shape[0], pairs.starts[shape[0]], t < first + 2, 0
        if not opening:
            map_states(system, t - 1, pairs.states[:1], count, pairs.images)
            peak = _drop_below(pairs, count, pilot.windows[t, LOW] - reach)
            filled = fill_histogram(pairs.images[0], pairs.masses, count, pairs.images[0, peak], sd, pilot.histogram)
            _suspect_outermost(pairs, count, peak, _OUTERMOST * 0.5 * _BINS * sd)
        n = 0
        if opening or filled:
            n = place_nodes(system, data, t, settings, filled, pairs.states[0, peak], grid, pilot)
        if n == 0 or work > (_HEAD_START + t - first) * most_work:
            return GridOutcome(math.nan, math.inf, work)
        if opening:
            _predict_flat(pairs, rows, n, table)
        else:
            work += _STEP_WORK + _predict(pairs, rows, grid.z[0], n, sd, settings.depth, room.singles, table)
        shape, now, before = (n, rows), before, now
        for k in range(n):
            now[k] = grid.states[0, k]
        log_density, error = _condition(grid, shape, table)
        if math.isnan(error):
            return GridOutcome(math.nan, math.inf, work)
        if not opening:
            total += log_density
    return GridOutcome(total, error, work)
