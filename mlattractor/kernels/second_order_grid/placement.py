"""Where the nodes of one state z_t should go, under a second-order map z_{t+1} = f(z_t, z_{t-1}) + noise.

A rough marginal posterior of z_t is found on a few evenly spaced points, from a histogram of the earlier nodes'
images. It says which stretch to cover. The spacing then follows the one-dimensional filter's rule (`grid/refinement`),
with one more term in the integrand's precision, since z_t enters two later steps:

    (1 + (df / dz_t)^2 + (df / dz_{t-1})^2) / process_sd^2 + (the observation's curvature).

`Grid`, `Nodes` and `PassSettings` are those of `grid/arrays`.
"""

import math
from typing import NamedTuple

from mlattractor.arrays import Array
from mlattractor.kernels.common.state_space import (
    Observations,
    System,
    fit_signals,
    map_states,
    observe_states,
    to_states,
)
from mlattractor.kernels.grid.arrays import Grid, Nodes, PassSettings
from mlattractor.kernels.grid.forward_pass import condition_on_grid
from mlattractor.kernels.grid.look_ahead import HIGH, LOW
from mlattractor.kernels.grid.prediction import predict_on_grid
from mlattractor.kernels.grid.refinement import measure_precisions, refine
from mlattractor.kernels.grid.window import predicted_window
from mlattractor.kernels.runtime.jit import by_reference, inline, lean

WINDOW_MARGIN = 2.0  # the prediction and the observation are each followed this many times as deep as their product
_PILOT_POINTS = 20  # on which the rough posterior is found; more fit the stretch more tightly
_TRUSTED_NODES = 30  # more than this cannot be placed well from so few points
_BULK = 0.02  # of the peak; where the posterior is higher than this, the map's slopes always count
_RESOLVED_REACH = 6.0  # process_sd beyond the images of that bulk, past which images need not be resolved


@by_reference
class Pilot(NamedTuple):
    """Room for placing one step's nodes."""

    histogram: Nodes  # of the earlier nodes' images; each bin is one process_sd wide
    states: Array  # (coordinate, point), as wide as the grid
    images: Array  # the same
    windows: Array  # (time, low / high) that the observations allow, as in `grid/look_ahead`


@lean
def fill_histogram(images: Array, weights: Array, n: int, centre: float, sd: float, histogram: Nodes) -> int:
    """Bin the first n images about a centre. Any that escape, or fall beyond the bins, are left out. Returns the
    number of bins that are not empty, which are moved to the front."""
    size, count = len(histogram.weights), 0
    for k in range(size):
        histogram.weights[k], histogram.images[k] = 0.0, 0.0
    for p in range(n):
        place = (images[p] - centre) / sd + 0.5 * size
        if 0 <= place < size:
            histogram.weights[int(place)] += weights[p]
            histogram.images[int(place)] += weights[p] * images[p]
    for k in range(size):
        weight = histogram.weights[k]
        if weight > 0:
            histogram.images[count], histogram.weights[count] = histogram.images[k] / weight, weight
            histogram.spreads[count], histogram.suspect[count] = sd, 0.0
            count += 1
    return count


@lean
def _evaluate(system: System, data: Observations, t: int, grid: Grid, n: int, pilot: Pilot) -> None:
    """Fill in the states, signals and fits of the first n nodes."""
    to_states(system, grid.z, n, grid.states)
    for k in range(n):
        pilot.states[0, k] = pilot.states[1, k] = grid.states[0, k]
    observe_states(system, t, pilot.states, n, grid.signals)
    fit_signals(system, t, data.readings[t], grid.signals, n, grid.fits)


@inline
def _peak(masses: Array, n: int) -> int:
    peak = 0
    for k in range(n):
        if masses[k] > masses[peak]:
            peak = k
    return peak


@inline
def _likely_stretch(grid: Grid, n: int, depth: float) -> tuple[float, float]:
    """The stretch outside which the grid's masses are `depth` nats below their peak."""
    least, first, last = grid.masses[_peak(grid.masses, n)] * math.exp(-depth), 0, n - 1
    while grid.masses[first + 1] < least and grid.masses[first] < least:
        first += 1
    while grid.masses[last - 1] < least and grid.masses[last] < least:
        last -= 1
    return grid.z[0, first], grid.z[0, last]


@lean
def _measure_moves(system: System, t: int, earlier_state: float, grid: Grid, n: int, pilot: Pilot) -> None:
    """Set the grid's `images` to the distance that the two later states move, in all, as z_t goes along its nodes."""
    peak, images, reach = _peak(grid.masses, n), pilot.images[0], _RESOLVED_REACH * system.process_sds[0]
    furthest = 0.5 * len(pilot.histogram.weights) * system.process_sds[0]  # the next histogram ends there
    for k in range(n):
        grid.moves[k] = 0.0
    for lag in range(2):
        for k in range(n):
            pilot.states[lag, k] = grid.states[0, k]
            pilot.states[1 - lag, k] = grid.states[0, peak] if lag else earlier_state
        map_states(system, t + lag, pilot.states[:1], n, pilot.images)
        low, high = math.inf, -math.inf
        for k in range(n):
            if grid.masses[k] > _BULK * grid.masses[peak] and not math.isnan(images[k]):
                low, high = min(low, images[k] - reach), max(high, images[k] + reach)
        centre = max(images[peak], pilot.windows[t + 1 + lag, LOW])
        low, high = max(low, centre - furthest), min(high, centre + furthest)
        low, high = max(low, pilot.windows[t + 1 + lag, LOW]), min(high, pilot.windows[t + 1 + lag, HIGH])
        for k in range(n - 1):
            if low < high and not math.isnan(images[k] + images[k + 1]):
                grid.moves[k] += (min(max(images[k + 1], low), high) - min(max(images[k], low), high)) ** 2
    grid.images[0, 0] = 0.0
    for k in range(n - 1):
        grid.images[0, k + 1] = grid.images[0, k] + math.sqrt(grid.moves[k])


@lean
def place_nodes(
    system: System,
    data: Observations,
    t: int,
    settings: PassSettings,
    bins: int,
    earlier_state: float,
    grid: Grid,
    pilot: Pilot,
) -> int:
    """Give the grid its nodes for time t, with their widths, states and fits. With no bins the prior is flat.

    `earlier_state` is a typical one at time t - 1. Returns the number of nodes, or 0 if they would be too many, or
    the prediction and the observation do not meet.
    """
    low, high = pilot.windows[t, LOW], pilot.windows[t, HIGH]
    if bins:
        predicted_low, predicted_high, _ = predicted_window(pilot.histogram, bins, settings.depth, grid.reaches)
        low, high = max(low, predicted_low), min(high, predicted_high)
    n = _PILOT_POINTS
    for attempt in range(3):  # find the stretch; lay the nodes; and lay them again if they far outnumber the pilot's
        if not 0 < high - low < math.inf:
            return 0
        if attempt < 2:
            spacing = (high - low) / (n - 1)
            for k in range(n):
                grid.z[0, k], grid.widths[k], grid.precisions[k] = low + k * spacing, spacing, 1.0
            _evaluate(system, data, t, grid, n, pilot)
        predict_on_grid(system, pilot.histogram, bins, grid, n)
        if condition_on_grid(grid, n)[0] == -math.inf:
            return 0
        if attempt == 0:
            low, high = _likely_stretch(grid, n, settings.depth / WINDOW_MARGIN)
            continue
        _measure_moves(system, t, earlier_state, grid, n, pilot)
        measure_precisions(system, data, t, grid, n, (-math.inf, math.inf), settings.oversampling)
        n, rationed = refine(grid, n, (low, high), settings, settings.most_nodes)
        if rationed:
            return 0
        _evaluate(system, data, t, grid, n, pilot)
        if n <= _TRUSTED_NODES:
            break
    return n
