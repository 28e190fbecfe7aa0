"""From the posterior of z_t on its nodes, the prediction of z_{t+1} = f(z_t, z_{t-1}) + noise, as a sum of normals.

Given each node, z_{t-1} is put at the two points that have its first three moments. Their images give the mean m_k and
the variance s_k^2 of that node's normal.

Where s_k is too small to bridge the gaps between the m_k, the node is spread along the grid with a variance D_k,
measured in gaps. With ' for a difference between neighbours, that adds D m'^2 to its variance and D m'' / 2 to its
mean. Changing the weights w to  w - (D w)'' / 2  takes the spreading away again, and keeps three moments of z_t.

All this is accurate if the map is nearly straight from one node to the next. A step's *bending* says how far it is
not. That is the posterior mean of m''^2 / (m''^2 + the normal's variance).
"""

import math
from typing import NamedTuple

import numpy as np

from mlattractor.arrays import Array
from mlattractor.kernels.common.primitives import ESCAPE, LEAST_STATE, unsigned
from mlattractor.kernels.common.state_space import System, map_states, to_states
from mlattractor.kernels.runtime.jit import inline, kernel
from mlattractor.kernels.small_grid.arrays import NODES, Posterior, Prediction

_SMOOTH = 0.45  # a variance in squared gaps; normals this wide add up to a density with no ripples that matter
_LEAST_KEPT = 0.05  # of a weight, where the density falls so steeply that the change would leave less
_MOST_SKEWNESS = 4.0  # more is not believed, since it may be rounding
_ESCAPE_PENALTY = 50.0  # nats, if every node escapes; the state then stays where it was


class Points(NamedTuple):
    """Room for the points that are mapped, with axes (coordinate, point)."""

    z: Array
    states: Array
    images: Array
    shares: Array  # (node): the probability of the upper of its two points
    padded: Array  # (row, node + 2), for differences between neighbours


@kernel
def make_points(order: int) -> Points:
    shape = (order, order * NODES)
    return Points(np.empty(shape), np.empty(shape), np.empty(shape), np.empty(NODES), np.zeros((2, NODES + 2)))


@inline
def _map_nodes(system: System, t: int, lowest: float, posterior: Posterior, points: Points, out: Prediction) -> None:
    """Set the means and variances of the images, without the process noise."""
    z, images, order = points.z, points.images[0], len(points.z)
    for k in range(NODES):
        z[0, k] = posterior.z[k]
    if order > 1:
        for k in range(NODES):
            sd = math.sqrt(posterior.delayed_variances[k])
            half = 0.5 * posterior.delayed_third_moments[k] / (sd**3 + LEAST_STATE)
            half = min(max(half, -0.5 * _MOST_SKEWNESS), 0.5 * _MOST_SKEWNESS)
            reach = math.sqrt(1 + half**2)
            z[0, NODES + k] = posterior.z[k]
            z[1, k] = posterior.delayed_means[k] + sd * (half - reach)
            z[1, NODES + k] = posterior.delayed_means[k] + sd * (half + reach)
            points.shares[k] = 0.5 - 0.5 * half / reach
    to_states(system, z, order * NODES, points.states)
    map_states(system, t, points.states[:1], order * NODES, points.images)
    for k in range(order * NODES):
        images[k] = lowest if images[k] < lowest else images[k]
    for k in range(NODES):
        out.means[k], out.variances[k] = images[k], 0.0
    if order > 1:
        for k in range(NODES):
            share, gap = points.shares[k], images[NODES + k] - images[k]
            out.means[k] += share * gap
            out.variances[k] = share * (1 - share) * gap**2


@inline
def _all_escape(means: Array) -> bool:
    count = 0
    for k in range(NODES):
        count += math.isnan(means[k])
    return count == NODES


@inline
def _spread(noise: float, posterior: Posterior, points: Points, out: Prediction) -> float:
    """Add the variance of the noise, and spread the nodes that need it. Returns the bending."""
    means, spread_weights = points.padded[0], points.padded[1]
    for k in range(NODES):
        means[k + 1] = out.means[k]
    means[0], means[NODES + 1] = 2 * means[1] - means[2], 2 * means[NODES] - means[NODES - 1]
    gap, bending = posterior.z[1] - posterior.z[0], 0.0
    for k in range(unsigned(len(out.means))):
        before, here, after = means[k], means[k + unsigned(1)], means[k + unsigned(2)]
        slope, bend = 0.5 * (after - before), after - 2 * here + before
        slope, bend = (0.0, 0.0) if math.isnan(bend) else (slope, bend)
        variance = noise + out.variances[k]
        spreading = max(_SMOOTH - variance / (slope**2 + LEAST_STATE), 0.0)
        variance += spreading * slope**2
        out.means[k], out.variances[k] = here + 0.5 * spreading * bend, variance
        out.delayed_means[k], out.delayed_variances[k] = posterior.z[k], spreading * gap**2
        out.covariances[k] = spreading * slope * gap
        spread_weights[k + unsigned(1)] = spreading * posterior.weights[k]
        bending += posterior.weights[k] * bend**2 / (variance + bend**2)
    for k in range(NODES):
        change = 0.5 * (spread_weights[k] - 2 * spread_weights[k + 1] + spread_weights[k + 2])
        out.weights[k] = max(posterior.weights[k] - change, _LEAST_KEPT * posterior.weights[k])
    return bending


@inline
def predict(
    system: System, t: int, lowest: float, posterior: Posterior, points: Points, out: Prediction
) -> tuple[float, float]:
    """Predict the state at time t + 1. An image below `lowest` is moved up to it. Returns any penalty, in nats, and
    the bending."""
    _map_nodes(system, t, lowest, posterior, points, out)
    penalty = 0.0
    if _all_escape(out.means):
        penalty = _ESCAPE_PENALTY
        for k in range(NODES):
            out.means[k], out.variances[k] = posterior.z[k], 0.0
    for k in range(NODES):
        out.variances[k] = 0.0 if math.isnan(out.means[k]) else out.variances[k]
    bending = _spread(system.process_sds[0] ** 2, posterior, points, out)
    for k in range(NODES):
        escapes = math.isnan(out.means[k])
        out.weights[k], out.means[k] = (0.0, ESCAPE) if escapes else (out.weights[k], out.means[k])
    return penalty, bending


@inline
def predict_flat(posterior: Posterior, mean: float, variance: float, out: Prediction) -> None:
    """Predict a state that has a prior of its own, whatever came before."""
    for k in range(NODES):
        out.weights[k], out.means[k], out.variances[k] = posterior.weights[k], mean, variance
        out.delayed_means[k], out.delayed_variances[k], out.covariances[k] = posterior.z[k], 0.0, 0.0
