"""From the prediction and one observation, the posterior on a new grid.

The grid first covers the posterior that normal noise would give. It is laid again if that cuts the true posterior off,
or leaves many nodes empty. `arrays` gives the shapes, and `state_space` defines "reading" and "fit".
"""

import math
from typing import NamedTuple

import numpy as np

from mlattractor.arrays import Array
from mlattractor.kernels.common.primitives import fast_exp, single_exp, unsigned
from mlattractor.kernels.common.state_space import (
    Observations,
    System,
    add_fit,
    reading_weight,
    signal_to_z,
    z_to_signals,
)
from mlattractor.kernels.runtime.jit import inline, kernel
from mlattractor.kernels.small_grid.arrays import NODES, Posterior, Prediction, largest
from mlattractor.kernels.small_grid.density import Sums, make_sums, predict_at_nodes

_REACH = 4.7  # s.d. on each side of the mean, for the first grid
_DEPTH = 10.0  # nats below its peak, to which a later grid follows the posterior
_CUT_OFF = 6.7  # nats; a grid whose end is nearer to the peak is too short
_LEAST_USED = 0.7  # of the nodes; a grid with fewer within that depth is too long
_SHARP = 2.5  # nats; a second difference of the log-weights that is too large for the quadrature
_GRIDS = 8  # the most in one step
_NARROWEST_EDGE = 0.45  # gaps; the nodes could not tell where a narrower one lies between them


class Workspace(NamedTuple):
    """The first two arrays have the axis (node), and the next three (normal)."""

    signals: Array
    log_weights: Array
    shares_kept: Array  # of its variance, by a Kalman update
    exponents: Array  # of its density of the reading
    weights: Array  # after that update
    sums: Sums


class Normal(NamedTuple):
    mean: float
    variance: float


@kernel
def make_workspace() -> Workspace:
    return Workspace(np.empty(NODES), np.empty(NODES), np.empty(NODES), np.empty(NODES), np.empty(NODES), make_sums())


@inline
def locate_reading(system: System, data: Observations, t: int) -> Normal:
    """A normal approximation to a reading's likelihood, in z. It is not finite if the reading has no z."""
    centre = signal_to_z(system, 0, data.centres[t, 0])
    return Normal(centre, (signal_to_z(system, 0, data.centres[t, 0] + data.widths[t, 0]) - centre) ** 2)


@inline
def _first_window(prior: Prediction, reading: Normal, only_bounds: bool, work: Workspace) -> tuple[float, float]:
    """By each normal's Kalman update. A reading that only bounds the state from above leaves those below it."""
    centre, precision = (reading.mean, 1 / reading.variance) if reading.variance < math.inf else (0.0, 0.0)
    shares_kept, exponents, weights = work.shares_kept, work.exponents, work.weights
    for j in range(NODES):
        gap = min(centre - prior.means[j], 0.0) if only_bounds else centre - prior.means[j]
        shares_kept[j] = 1.0 if only_bounds and gap == 0 else 1 / (1 + precision * prior.variances[j])
        exponents[j] = -0.5 * gap**2 * precision * shares_kept[j]
    top, total, first, second = largest(exponents), 0.0, 0.0, 0.0
    for j in range(unsigned(len(weights))):
        kept = shares_kept[j]
        weights[j] = prior.weights[j] * single_exp(np.float32(top - exponents[j])) * math.sqrt(np.float32(kept))
        total += weights[j]
        first += weights[j] * (prior.means[j] + (1 - kept) * (centre - prior.means[j]))
        second += weights[j] * kept * prior.variances[j]
    first /= total
    for j in range(NODES):
        second += weights[j] * (prior.means[j] + (1 - shares_kept[j]) * (centre - prior.means[j]) - first) ** 2
    reach = _REACH * math.sqrt(second / total)
    return first - reach, first + reach


@inline
def _extension(height: float, fall: float) -> float:
    """The gaps by which to lengthen a grid whose end is at this height, and falls so much in a gap."""
    return height / max(fall, _DEPTH / NODES)


@inline
def _likely_stretch(log_weights: Array, floor: float) -> tuple[float, float]:
    """Where the log-weights are above the floor, in gaps from the first node. It may reach beyond the grid."""
    first, last = 0, NODES - 1
    while log_weights[first] < floor:
        first += 1
    while log_weights[last] < floor:
        last -= 1
    if first > 0:
        below = (log_weights[first] - floor) / (log_weights[first] - log_weights[first - 1])
    else:
        below = _extension(log_weights[0] - floor, log_weights[1] - log_weights[0])
    if last < NODES - 1:
        above = (log_weights[last] - floor) / (log_weights[last] - log_weights[last + 1])
    else:
        above = _extension(log_weights[last] - floor, log_weights[last - 1] - log_weights[last])
    return first - below - 0.5, last + above + 0.5


@inline
def _moves(log_weights: Array, top: float) -> tuple[float, float]:
    """The gaps by which the grid's ends should move. They grow from zero as it becomes too short or too long, so that
    the likelihood has no jump where a second grid is first needed."""
    low, high = _likely_stretch(log_weights, top - _DEPTH)
    too_short = max(log_weights[0], log_weights[NODES - 1]) - (top - _CUT_OFF)
    too_long = _LEAST_USED * NODES - (high - low)
    share = min(max(too_short, too_long, 0.0), 1.0)
    return share * low, share * (high - (NODES - 1))


@inline
def _widen_edge(centre: float, width_in_gaps: float, signals: Array) -> None:
    """A reading that only bounds the state has a likelihood that falls at an edge, whose signal is `centre`. Bring the
    signals nearer to that, until the grid resolves the fall."""
    if width_in_gaps < _NARROWEST_EDGE:
        for k in range(NODES):
            signals[k] = centre + (signals[k] - centre) * (width_in_gaps * (1 / _NARROWEST_EDGE))


@inline
def update(system: System, data: Observations, t: int, prior: Prediction, work: Workspace, out: Posterior) -> float:
    """Fill `out` with the posterior at time t. Returns the reading's predicted log-density, less its ceiling."""
    reading, delayed, log_weights = data.readings[t, 0], len(system.process_sds) > 1, work.log_weights
    located = Normal(0.0, math.inf) if math.isnan(reading) else locate_reading(system, data, t)
    low, high = _first_window(prior, located, reading == -math.inf, work)
    top = -math.inf
    for _ in range(_GRIDS):
        gap = (high - low) / (NODES - 1)
        for k in range(NODES):
            out.z[k] = low + k * gap
        predict_at_nodes(prior, delayed, work.sums, out, log_weights)
        if not math.isnan(reading):
            z_to_signals(system, 0, out.z, NODES, work.signals)
            if reading == -math.inf:
                _widen_edge(data.centres[t, 0], math.sqrt(located.variance) / gap, work.signals)
            add_fit(system, 0, reading, reading_weight(system, t, 0), work.signals, NODES, log_weights)
        top = largest(log_weights)
        if not top > -math.inf:
            return -math.inf
        low_move, high_move = _moves(log_weights, top)
        if low_move == 0 and high_move == 0:
            break
        low, high = low + low_move * gap, high + high_move * gap
    total = 0.0
    for k in range(NODES):
        out.weights[k] = fast_exp(log_weights[k] - top)
        total += out.weights[k]
    inverse = 1 / total
    for k in range(NODES):
        out.weights[k] *= inverse
    return top + math.log(total)


@inline
def steepness(posterior: Posterior, work: Workspace) -> float:
    """About the share of the posterior that lies at an edge too sharp for its grid. Call it after `update`."""
    logs, total = work.log_weights, 0.0
    for k in range(1, NODES - 1):
        total += posterior.weights[k] * min(((logs[k - 1] - 2 * logs[k] + logs[k + 1]) * (1 / _SHARP)) ** 4, 1.0)
    return total
