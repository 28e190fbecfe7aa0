"""How well a grid resolves one step's integrand, and where a better grid's nodes should go.

The integrand at time t is the prediction, times the observation's density, times the density of the step to t + 1.
Locally it is like a normal whose precision is the sum of theirs:

    1 / process_sd^2 + (the observation's curvature) + (the map's slope / process_sd)^2.

With nodes h apart, the midpoint rule's relative error on a normal is 2 exp(-2 pi^2 / (precision h^2)).

Where that would take more nodes than are allowed, they go mostly to the likely states, and the normals that they
cannot resolve are widened, as `prediction` describes. The error then falls at least as the square of the spacing
however small process_sd is, as in Ulam's method for a map with no noise.
"""

import math

from mlattractor.arrays import Array
from mlattractor.kernels.common.primitives import ESCAPE, LEAST_STATE, fast_exp, fast_log, unsigned
from mlattractor.kernels.common.state_space import LEAST_LOG, Observations, System
from mlattractor.kernels.grid.arrays import WIDEST_GAP, Grid, PassSettings
from mlattractor.kernels.grid.spacing import lay_nodes, smooth_spacings
from mlattractor.kernels.runtime.jit import inline, lean

FEWEST_NODES = 9
_EVEN_NODES = 32  # up to this many nodes are evenly spaced, which is the most accurate
_ALIASING = 2 * math.pi**2
_LEAST_ACCURACY = _ALIASING / WIDEST_GAP**2  # even unlikely states get this, so that no normal needs widening
_LOG_PRECISION = 2.5  # a logarithmic signal has features this sharp, however wide the noise
_SIGNAL_REACH = 8.0  # widths below its centre, past which a logarithmic signal needs no resolution
_MOST_CURVATURE = 4.0  # the observation's curvature is believed up to this multiple of that at its centre
_SINGULAR = 4.0  # how much finer the grid is where the map or the signal ceases to be defined
_TAIL_SHARE = 1 / 3  # scarce nodes are spread as the posterior density to this power, which minimises the mean of h^2
_LOG_LEVELS = 40.0  # the logarithm of the level at which the rations add up lies within this distance of zero
_LEVEL_TOLERANCE = 0.02  # and bisection finds it to within this


@inline
def _observation_precision(system: System, data: Observations, t: int, grid: Grid, n: int) -> None:
    """Fill the grid's `observed_precisions`."""
    z, fits, precisions = grid.z[0], grid.fits, grid.observed_precisions
    for k in range(unsigned(n)):
        precisions[k] = 0.0
    for c in range(len(grid.signals)):
        if math.isnan(data.readings[t, c]):
            continue
        signals, sharpness = grid.signals[c], 1 / data.widths[t, c] ** 2
        lowest, undefined = -math.inf, -math.inf
        if system.logarithmic[c]:
            sharpness += _LOG_PRECISION / system.gains[c] ** 2
            lowest = data.centres[t, c] - _SIGNAL_REACH * max(data.widths[t, c], 1.0)
            undefined = LEAST_LOG * system.gains[c]
        for k in range(n - 1):
            change = abs(max(signals[k + 1], lowest) - max(signals[k], lowest))
            if change < 0.1 * ESCAPE * system.gains[c]:
                singular = (signals[k] <= undefined) != (signals[k + 1] <= undefined)
                precisions[k] += sharpness * change**2 * (_SINGULAR**2 if singular else 1.0)
    for k in range(n - 1):  # the second difference of the fits, beside the better of the two nodes
        j = min(max(k + (fits[k + 1] > fits[k]), 1), n - 2)
        before, after = z[j] - z[j - 1], z[j + 1] - z[j]
        bend = (fits[j + 1] - fits[j]) * before - (fits[j] - fits[j - 1]) * after
        curvature = 2 * abs(bend) * (z[k + 1] - z[k]) ** 2 / (before * after * (before + after))
        if curvature > precisions[k]:
            precisions[k] = min(curvature, _MOST_CURVATURE * precisions[k])


@lean
def measure_precisions(
    system: System, data: Observations, t: int, grid: Grid, n: int, needed: tuple[float, float], oversampling: float
) -> None:
    """Fill the grid's `moves` and `precisions`. Images outside the stretch `needed` do not have to be resolved."""
    z, images, inverse_variance = grid.z[0], grid.images[0], 1 / system.process_sds[0] ** 2
    low, high = needed
    _observation_precision(system, data, t, grid, n)
    for k in range(n - 1):
        left, right = images[k], images[k + 1]
        move = abs(min(max(right, low), high) - min(max(left, low), high))
        if math.isnan(left) or math.isnan(right):
            move = 0.0
        precision = grid.observed_precisions[k] + ((z[k + 1] - z[k]) ** 2 + move**2) * inverse_variance
        if math.isnan(left) != math.isnan(right) and low < high:
            precision *= _SINGULAR**2
        grid.moves[k], grid.precisions[k] = move, precision * oversampling**2
    grid.moves[n - 1], grid.precisions[n - 1] = grid.moves[n - 2], grid.precisions[n - 2]


@inline
def quadrature_error(grid: Grid, j: int) -> float:
    """The rule's relative error about node j."""
    return min(1.0, 2 * fast_exp(-_ALIASING / grid.precisions[j]))


@lean
def _ration(wanted: Array, drops: Array, for_observations: Array, n: int, most_nodes: int) -> None:
    """Lower the nodes that are wanted in each of n intervals, most where the posterior has dropped furthest below its
    peak. Up to half the nodes are kept for resolving the observations. `drops` is overwritten."""
    shares, reserved = drops, 0.0
    for k in range(unsigned(n)):
        shares[k] = fast_exp(-_TAIL_SHARE * drops[k])
        reserved += for_observations[k]
    kept = min(1.0, 0.5 * most_nodes / max(reserved, 1.0))
    log_low, log_high = -_LOG_LEVELS, _LOG_LEVELS
    while log_high - log_low > _LEVEL_TOLERANCE:
        middle = 0.5 * (log_low + log_high)
        level, total = math.exp(middle), 0.0
        for k in range(unsigned(n)):
            total += max(wanted[k] * min(level * shares[k], 1.0), kept * for_observations[k])
        if total > most_nodes:
            log_high = middle
        else:
            log_low = middle
    level = math.exp(log_low)
    for k in range(unsigned(n)):
        wanted[k] = max(wanted[k] * min(level * shares[k], 1.0), kept * for_observations[k])


@inline
def _nodes_wanted(grid: Grid, n: int, settings: PassSettings, most_nodes: int) -> bool:
    """Overwrite the grid's `precisions` with the number of new nodes that each interval between its nodes should get.
    Returns whether that is fewer than they need."""
    densities, drops, wanted = grid.masses, grid.moves, grid.precisions
    peak, total = 0.0, 0.0
    for j in range(unsigned(n)):
        densities[j] = grid.masses[j] / grid.widths[j]
        peak = max(peak, densities[j])
    for k in range(unsigned(n - 1)):
        height = max(densities[k], densities[k + unsigned(1)]) / peak
        drops[k] = min(-fast_log(max(height, LEAST_STATE)), 2 * settings.depth)
        wanted[k] = math.sqrt(grid.precisions[k] * max(settings.accuracy - drops[k], _LEAST_ACCURACY) / _ALIASING)
        total += wanted[k]
    if total <= most_nodes:
        return False
    for k in range(n - 1):
        grid.observed_precisions[k] = math.sqrt(grid.observed_precisions[k] * settings.accuracy / _ALIASING)
    _ration(wanted, drops, grid.observed_precisions, n - 1, most_nodes)
    return True


@lean
def refine(
    grid: Grid, n: int, window: tuple[float, float], settings: PassSettings, most_nodes: int
) -> tuple[int, bool]:
    """Replace a grid's nodes and widths by better ones, given its precisions and its masses. Its other arrays are
    spoilt. Returns the number of nodes, and whether more were wanted than are allowed."""
    z, knots, spacings = grid.z[0], grid.knots, grid.spacings
    low, high = window
    rationed = _nodes_wanted(grid, n, settings, most_nodes)
    finest = spacings[0] = math.inf
    for k in range(n - 1):
        spacing = (z[k + 1] - z[k]) / grid.precisions[k]
        knots[k], spacings[k], spacings[k + 1] = z[k], min(spacings[k], spacing), spacing
        finest = min(finest, spacing)
    knots[0], knots[n - 1] = low, high  # only the last node can lie outside the window
    widest = min(max(finest, (high - low) / _EVEN_NODES), (high - low) / FEWEST_NODES)
    for k in range(n):
        spacings[k] = min(spacings[k], widest)
    rationed |= smooth_spacings(knots, spacings, n, most_nodes + most_nodes // 2) > 1
    return lay_nodes(knots, spacings, n, z[: 2 * most_nodes], grid.widths), rationed
