"""The grid filter for a one-dimensional state with process noise (Kitagawa 1987, JASA 82, 1032; de Valpine and
Hastings 2002, Ecological Monographs 72, 57).

With nodes z_j and quadrature widths h_j at time t, and the weights w_i and images m_i of the step before,

    mass_j = h_j p(y_t | z_j) sum_i w_i Normal(z_j; m_i, process_sd^2),
    p(y_t | y_1, ..., y_{t-1}) = sum_j mass_j,

and the new weights are the masses over that sum. The grid is laid afresh at each step: `window` and `look_ahead`
say where, and `refinement` how finely. `prediction` makes the sum over i, and `arrays` gives the shapes.

Beside its weight, every node carries the part of it that has come through somewhere badly resolved, so a pass
estimates its own error. It also measures its *surprise*: by how many nats the data come to prefer a state that had
seemed unlikely. A pass cannot be trusted if that nears the depth at which it drops states.
"""

import math
from typing import NamedTuple

import numpy as np

from mlattractor.arrays import Array
from mlattractor.kernels.common.primitives import fast_exp, unsigned
from mlattractor.kernels.common.state_space import (
    ROOT,
    Observations,
    System,
    fit_signals,
    map_states,
    observe_states,
    signal_to_z,
    to_states,
)
from mlattractor.kernels.grid.arrays import WIDEST_GAP, Grid, Nodes, PassSettings, make_grid
from mlattractor.kernels.grid.look_ahead import HIGH, LOW, fill_windows
from mlattractor.kernels.grid.prediction import ROOT_TWO_PI, VECTOR, predict_on_grid, widening_error
from mlattractor.kernels.grid.refinement import FEWEST_NODES, measure_precisions, quadrature_error, refine
from mlattractor.kernels.grid.window import predicted_window
from mlattractor.kernels.runtime.jit import inline, lean

_FIRST_NODES = 80  # the most in a step's first grid; if that is too few, it shows where the next one's should go
_REFINEMENTS = 4  # the most grids in one step
_HEAVIEST = 0.1  # a rationed grid is laid again if one node holds more than this probability
_ERROR_SLACK = 10.0  # a grid is refined if its error is this many times what was aimed at
_DETAIL_KEPT = 0.5  # of the fine detail that a fold of the map leaves in the density, after each later step
_FRINGE = 2.0  # nats; a node this near to being dropped stands for those that are
_FORGOTTEN = 2.0  # nats of surprise that each step makes harmless to the steps before it
_ROUNDING = 1e-11  # a window that is narrower than this share of its distance from zero has no room for nodes


class PassResult(NamedTuple):
    log_likelihood: float  # without the noise's ceilings
    nodes_left: int
    error: float  # in nats, from the quadrature and from the states that were dropped
    surprise: float  # the greatest over any run of steps
    total_surprise: float  # the sum over the steps
    rationed: bool  # some step wanted more nodes than are allowed, and `error` leaves out the effect of that


class _Step(NamedTuple):
    """What came of taking the nodes through one time."""

    log_density: float  # of its observations, given the earlier ones
    nodes_left: int  # none if every orbit has escaped
    surprise: float
    detail: float  # what is left of the `widening_error` of this step and the earlier ones
    rationed: bool


class _Stretches(NamedTuple):
    """What the observations allow at one time, from `look_ahead`. Each is a (low, high) in z."""

    observed: tuple[float, float]  # of the state
    needed: tuple[float, float]  # of its image, if the next step is to have any use for it


@inline
def _largest(weights: Array, n: int) -> float:
    largest = 0.0
    for j in range(unsigned(n)):
        largest = max(largest, weights[j])
    return largest


@lean
def _evaluate(system: System, data: Observations, t: int, grid: Grid, n: int) -> None:
    """Fill in the states, images, signals and fits of the first n nodes."""
    to_states(system, grid.z, n, grid.states)
    map_states(system, t, grid.states, n, grid.images)
    observe_states(system, t, grid.states, n, grid.signals)
    fit_signals(system, t, data.readings[t], grid.signals, n, grid.fits)


@lean
def condition_on_grid(grid: Grid, n: int) -> tuple[float, float, float]:
    """Turn the grid's predicted density into posterior probabilities.

    Returns the logarithms of the integral and of the integrand's peak, and the quadrature's relative error.
    """
    best = -math.inf
    for j in range(unsigned(n)):
        if grid.masses[j] > 0:
            best = max(best, grid.fits[j])
    peak, total, error = 0.0, 0.0, 0.0
    for j in range(unsigned(n)):
        factor = fast_exp(min(grid.fits[j] - best, 0.0)) * grid.widths[j]
        grid.masses[j] *= factor
        grid.suspect[j] *= factor
        total += grid.masses[j]
    if not total > 0:
        return -math.inf, -math.inf, 0.0
    for j in range(unsigned(n)):
        peak = max(peak, grid.masses[j] / grid.widths[j])
    for j in range(unsigned(n)):
        grid.masses[j] /= total
        grid.suspect[j] /= total
        error += grid.masses[j] * quadrature_error(grid, j)
    return best + math.log(total), best + math.log(peak), error


@lean
def _integrate(
    system: System,
    data: Observations,
    t: int,
    settings: PassSettings,
    nodes: Nodes,
    before: _Step,
    window: tuple[float, float],
    needed: tuple[float, float],
    grid: Grid,
) -> tuple[int, float, float, bool]:
    """Lay grids over the window until one is accurate or can have no more nodes, and leave the posterior on it.

    A first grid with too few nodes to resolve process_sd will do, if the density is smooth. The earlier steps' `detail`
    counts against that, since it may be too fine for this grid to show.

    Returns the number of nodes, the logarithms of the integral and of the integrand's peak, and whether the nodes were
    rationed.
    """
    low, high = window
    n, spacing = FEWEST_NODES, (high - low) / (FEWEST_NODES - 1)
    for j in range(n):  # a first look, at the observation and the map alone
        grid.z[0, j], grid.widths[j], grid.masses[j], grid.suspect[j] = low + j * spacing, spacing, 1.0, 0.0
    _evaluate(system, data, t, grid, n)
    measure_precisions(system, data, t, grid, n, needed, settings.oversampling)
    integral, peak, error = condition_on_grid(grid, n)
    rationed, allowed = False, _ERROR_SLACK * math.exp(-settings.accuracy)
    for attempt in range(_REFINEMENTS):
        if integral == -math.inf:
            break
        n, rationed = refine(grid, n, window, settings, settings.most_nodes if attempt else _FIRST_NODES)
        _evaluate(system, data, t, grid, n)
        measure_precisions(system, data, t, grid, n, needed, settings.oversampling)
        predict_on_grid(system, nodes, before.nodes_left, grid, n)
        integral, peak, error = condition_on_grid(grid, n)
        if rationed and attempt == 0 and before.detail + widening_error(grid, n) < allowed:
            break
        if rationed and attempt > 0 and _largest(grid.masses, n) < _HEAVIEST:
            break
        rationed = rationed and attempt > 0
        if error < allowed:
            break
    return n, integral, peak, rationed


@lean
def _keep(grid: Grid, n: int, nodes: Nodes, sd: float, depth: float, closed_below: bool, rationed: bool) -> int:
    """Make the grid's posterior the new nodes, less the negligible ones. Returns how many are kept.

    `closed_below` says that no state lies below the grid, so that its first node cuts nothing off.
    """
    heaviest, count = _largest(grid.masses, n), 0
    if not rationed:
        for j in range(unsigned(n)):
            grid.suspect[j] += grid.masses[j] * quadrature_error(grid, j)
    least, fringe = heaviest * math.exp(-depth), heaviest * math.exp(_FRINGE - depth)
    for j in range(n):
        mass = grid.masses[j]
        if not mass > least:
            continue
        at_an_end = j == n - 1 or (j == 0 and not closed_below)
        move = 0.5 * (grid.moves[max(j - 1, 0)] + grid.moves[j])
        nodes.z[count], nodes.widths[count] = grid.z[0, j], grid.widths[j]
        nodes.images[count], nodes.weights[count] = grid.images[0, j], mass
        nodes.spreads[count] = max(sd, move * (1 / WIDEST_GAP))
        nodes.suspect[count] = grid.suspect[j] + (mass if mass < fringe or at_an_end else 0.0)
        count += 1
    return count


@lean
def _density_at(nodes: Nodes, count: int, z: float) -> tuple[float, float, float]:
    """For an exact observation: the prediction's log-density at z, the share of it that is suspect, the surprise."""
    peak, heaviest = -math.inf, _largest(nodes.weights, count)
    for i in range(count):
        exponent = -0.5 * ((z - nodes.images[i]) / nodes.spreads[i]) ** 2
        if exponent > peak:
            peak = exponent
    total, suspect, best = 0.0, 0.0, 0.0
    for i in range(count):
        height = math.exp(-0.5 * ((z - nodes.images[i]) / nodes.spreads[i]) ** 2 - peak)
        if height > 0:
            total += nodes.weights[i] * height / (nodes.spreads[i] * ROOT_TWO_PI)
            suspect += nodes.suspect[i] * height / (nodes.spreads[i] * ROOT_TWO_PI)
            best = max(best, nodes.weights[i] * height)
    if not total > 0:
        return -math.inf, 0.0, 0.0
    surprise = 0.0 if count == 1 else -peak - math.log(best / heaviest)
    return peak + math.log(total), suspect / total, surprise


@lean
def _place(system: System, data: Observations, t: int, z: float, grid: Grid, nodes: Nodes) -> float:
    """Put the state at one point, as the first of the nodes. Returns the fit of the observations there."""
    grid.z[0, 0] = z
    _evaluate(system, data, t, grid, 1)
    nodes.z[0], nodes.images[0], nodes.spreads[0] = z, grid.images[0, 0], system.process_sds[0]
    nodes.widths[0], nodes.weights[0], nodes.suspect[0] = 1.0, 1.0, 0.0
    return float(grid.fits[0])


@inline
def _jump(
    system: System, z: float, predicted: tuple[float, float], observed: tuple[float, float], depth: float
) -> tuple[float, float, float]:
    """Where the prediction and the observation do not meet, the state jumps to the observation's centre z.

    Returns where it lands, its s.d., and about what that should cost, which keeps a slope for a search to follow.
    """
    gap, width = 0.0, 0.0
    if math.isfinite(z):
        gap = max(observed[0] - predicted[1], predicted[0] - observed[1], 0.0)
    else:
        z = 0.5 * (predicted[0] + predicted[1])
    if math.isfinite(observed[1] - observed[0]):
        width = (observed[1] - observed[0]) / math.sqrt(8 * depth)
    sd = system.process_sds[0]
    return z, max(sd, width), 0.5 * (math.sqrt(2 * depth) + gap / math.hypot(sd, width)) ** 2 + depth


@lean
def _step_to_exact_reading(
    system: System, data: Observations, t: int, seen: int, nodes: Nodes, before: _Step, grid: Grid
) -> _Step:
    """An observation with no noise leaves one node."""
    z = signal_to_z(system, seen, data.readings[t, seen])
    if system.power == ROOT:
        z = max(z, 0.0)
    log_density, suspect, surprise = 0.0, 0.0, 0.0
    if before.nodes_left:
        log_density, suspect, surprise = _density_at(nodes, before.nodes_left, z)
    log_density += _place(system, data, t, z, grid, nodes)
    nodes.suspect[0] = suspect
    return _Step(log_density, 1, surprise, before.detail, False)


@lean
def _step_on_grid(
    system: System,
    data: Observations,
    t: int,
    settings: PassSettings,
    nodes: Nodes,
    before: _Step,
    stretches: _Stretches,
    grid: Grid,
) -> _Step:
    """Integrate over the states that both the prediction and the observation allow, or jump if there are none."""
    count, detail, observed = before.nodes_left, before.detail, stretches.observed
    low, high, highest = settings.prior_low, math.inf, 1.0
    if count:
        low, high, highest = predicted_window(nodes, count, settings.depth, grid.reaches)
        if not low < high:
            return _Step(-math.inf, 0, math.inf, detail, False)
    closed_below = system.power == ROOT and max(low, observed[0]) <= 0
    window = (0.0 if closed_below else max(low, observed[0]), min(high, observed[1]))

    if _ROUNDING * abs(window[0]) < window[1] - window[0] < math.inf:
        n, integral, peak, rationed = _integrate(
            system, data, t, settings, nodes, before, window, stretches.needed, grid
        )
        if integral > -math.inf:
            detail = _DETAIL_KEPT * (detail + (widening_error(grid, n) if rationed else 0.0))
            kept = _keep(grid, n, nodes, system.process_sds[0], settings.depth, closed_below, rationed)
            if count == 0:  # the observation is conditioned on
                return _Step(0.0, kept, 0.0, detail, rationed)
            return _Step(integral, kept, max(math.log(highest) - peak, 0.0), detail, rationed)

    seen = settings.seen
    centre = signal_to_z(system, seen, data.centres[t, seen]) if seen >= 0 else math.nan
    z, spread, surprise = _jump(system, centre, (low, high), observed, settings.depth)
    _place(system, data, t, z, grid, nodes)
    nodes.spreads[0], nodes.suspect[0] = spread, 1.0
    return _Step(-surprise, 1, surprise, detail, False)


@inline
def _stretches(windows: Array, row: int, reach: float, is_last: bool) -> _Stretches:
    """An image is needed if a kick of at most `reach` can take it into the next window."""
    observed = (windows[row, LOW], windows[row, HIGH])
    if is_last:
        return _Stretches(observed, (0.0, 0.0))
    return _Stretches(observed, (windows[row + 1, LOW] - reach, windows[row + 1, HIGH] + reach))


@inline
def _is_seen_exactly(data: Observations, t: int, seen: int) -> bool:
    return seen >= 0 and data.widths[t, seen] == 0 and not math.isnan(data.readings[t, seen])


def filter_on_grid(
    system: System, data: Observations, settings: PassSettings, times: tuple[int, int], nodes: Nodes, count: int
) -> PassResult:
    """Take the first `count` nodes through a range of times, in place. They need room for 2 * most_nodes.

    A count of 0 means that there is no earlier state: the first is known, or has a flat prior and its observation is
    conditioned on.
    """
    grid = make_grid(len(system.scales), len(nodes.z) + VECTOR)
    windows = np.empty((times[1] + 1 - times[0], 2))
    result: PassResult = _filter_times(system, data, settings, times, nodes, count, grid, windows)
    return result


@lean
def _filter_times(
    system: System,
    data: Observations,
    settings: PassSettings,
    times: tuple[int, int],
    nodes: Nodes,
    count: int,
    grid: Grid,
    windows: Array,
) -> PassResult:
    fill_windows(system, data, settings, times, grid, (grid.states, grid.images), windows)
    reach = system.process_sds[0] * math.sqrt(2 * settings.depth)

    step = _Step(log_density=0.0, nodes_left=count, surprise=0.0, detail=0.0, rationed=False)
    total, any_rationed = 0.0, False
    recent_surprise, worst_surprise, total_surprise = 0.0, 0.0, 0.0
    for t in range(times[0], times[1]):
        if step.nodes_left == 0 and not math.isnan(settings.known):
            step = _Step(_place(system, data, t, settings.known, grid, nodes), 1, 0.0, 0.0, False)
        elif _is_seen_exactly(data, t, settings.seen):
            step = _step_to_exact_reading(system, data, t, settings.seen, nodes, step, grid)
        else:
            stretches = _stretches(windows, t - times[0], reach, is_last=t == len(data.readings) - 1)
            step = _step_on_grid(system, data, t, settings, nodes, step, stretches, grid)
        if step.nodes_left == 0:  # every orbit has escaped, though one that was dropped may not have
            return PassResult(-math.inf, 0, 1.0, math.inf, math.inf, any_rationed)

        if t >= settings.given or step.log_density == -math.inf:
            total += step.log_density
        any_rationed |= step.rationed
        recent_surprise = max(recent_surprise - _FORGOTTEN, 0.0) + step.surprise
        worst_surprise = max(worst_surprise, recent_surprise)
        total_surprise += step.surprise

    error = 0.0
    for i in range(step.nodes_left):
        error += nodes.suspect[i]
    return PassResult(total, step.nodes_left, error, worst_surprise, total_surprise, any_rationed)
