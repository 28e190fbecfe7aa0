"""The prediction's density on a new grid, and the moments of the delayed state at each of its nodes.

    probability_k = gap * sum_j w_j Normal(z_k; m_j, s_j^2)

This double sum is in single precision, which makes it three times as quick, and in units of the gap between nodes.
Each node's terms are divided by the exponential of its nearest normal, so that no tail underflows.
"""

import math
from typing import NamedTuple

import numpy as np

from mlattractor.arrays import Array
from mlattractor.kernels.common.primitives import fast_log, single_exp
from mlattractor.kernels.runtime.jit import inline, kernel
from mlattractor.kernels.small_grid.arrays import NODES, Posterior, Prediction

_LEAST_VARIANCE = 0.36  # in squared gaps; a narrower normal could fall between the nodes
_FARTHEST = 1e9  # gaps; a normal is taken to be no further off, so that single precision can hold its powers
_LEAST_HEIGHT = 1e-12  # so that no product is subnormal
_PLACES = np.arange(NODES, dtype=np.float32)
_MIDDLE = NODES // 2
_ZERO, _THREE = np.float32(0.0), np.float32(3.0)


class Sums(NamedTuple):
    """Room for the double sum. The first three have the axis (normal), and the rest (node)."""

    centres: Array
    sharpnesses: Array  # half the precision
    heights: Array
    nearest: Array  # the least exponent
    totals: Array
    firsts: Array  # the sums for the delayed state's moments, in gaps from the middle of its own grid
    seconds: Array
    thirds: Array


@kernel
def _singles() -> Array:
    return np.empty(NODES, np.float32)


@kernel
def make_sums() -> Sums:
    return Sums(_singles(), _singles(), _singles(), _singles(), _singles(), _singles(), _singles(), _singles())


@inline
def _normal_at(k: int, centre: np.float32, sharpness: np.float32, sums: Sums) -> np.float32:
    distance = _PLACES[k] - centre
    density: np.float32 = single_exp(max(sharpness * distance * distance - sums.nearest[k], _ZERO))
    return density


@inline
def _in_gaps(prior: Prediction, low: float, gap: float, sums: Sums) -> None:
    per_gap = 1 / gap
    for j in range(NODES):
        precision = 1 / max(prior.variances[j] * per_gap**2, _LEAST_VARIANCE)
        sums.centres[j] = min(max((prior.means[j] - low) * per_gap, -_FARTHEST), _FARTHEST)
        sums.sharpnesses[j] = 0.5 * precision
        sums.heights[j] = max(prior.weights[j] * math.sqrt(precision * (0.5 / math.pi)), _LEAST_HEIGHT)
        sums.nearest[j], sums.totals[j] = math.inf, 0.0
    for j in range(NODES):
        centre, sharpness = sums.centres[j], sums.sharpnesses[j]
        for k in range(NODES):
            exponent = sharpness * (_PLACES[k] - centre) * (_PLACES[k] - centre)
            sums.nearest[k] = exponent if exponent < sums.nearest[k] else sums.nearest[k]


@inline
def _add_normals(sums: Sums) -> None:
    for j in range(NODES):
        centre, sharpness, height = sums.centres[j], sums.sharpnesses[j], sums.heights[j]
        for k in range(NODES):
            sums.totals[k] += height * _normal_at(k, centre, sharpness, sums)


@inline
def _add_normals_with_delay(prior: Prediction, gap: float, sums: Sums, out: Posterior) -> None:
    """Within each normal, the delayed state has a linear regression on the new one."""
    origin, delayed_gap = prior.delayed_means[_MIDDLE], prior.delayed_means[1] - prior.delayed_means[0]
    per_area, per_square = 1 / (gap * delayed_gap), 1 / delayed_gap**2
    for k in range(NODES):
        sums.firsts[k], sums.seconds[k], sums.thirds[k] = 0.0, 0.0, 0.0
    for j in range(NODES):
        centre, sharpness, height = sums.centres[j], sums.sharpnesses[j], sums.heights[j]
        covariance = prior.covariances[j] * per_area
        slope = np.float32(2 * sharpness * covariance)
        variance = np.float32(prior.delayed_variances[j] * per_square - slope * covariance)
        place = _PLACES[j] - _PLACES[_MIDDLE]
        for k in range(NODES):
            density, mean = height * _normal_at(k, centre, sharpness, sums), place + slope * (_PLACES[k] - centre)
            sums.totals[k] += density
            sums.firsts[k] += density * mean
            sums.seconds[k] += density * (mean * mean + variance)
            sums.thirds[k] += density * mean * (mean * mean + _THREE * variance)
    for k in range(NODES):
        inverse = 1.0 / sums.totals[k]
        first, second, third = sums.firsts[k] * inverse, sums.seconds[k] * inverse, sums.thirds[k] * inverse
        out.delayed_means[k] = origin + delayed_gap * first
        out.delayed_variances[k] = delayed_gap**2 * max(second - first**2, 0.0)
        out.delayed_third_moments[k] = delayed_gap**3 * (third - 3 * first * second + 2 * first**3)


@inline
def blurring(prior: Prediction, gap: float) -> float:
    """The share of the normals' variance that is there only so that a grid with this gap can resolve them."""
    total, per_least = 0.0, 1 / (_LEAST_VARIANCE * gap**2)
    for j in range(NODES):
        total += prior.weights[j] * max(1 - prior.variances[j] * per_least, 0.0)
    return total


@inline
def predict_at_nodes(prior: Prediction, delayed: bool, sums: Sums, out: Posterior, logs: Array) -> None:
    """Set `logs` to the log of the predicted probability of each of out's nodes. If `delayed`, fill in its moments."""
    gap = out.z[1] - out.z[0]
    _in_gaps(prior, out.z[0], gap, sums)
    if delayed:
        _add_normals_with_delay(prior, gap, sums, out)
    else:
        _add_normals(sums)
    for k in range(NODES):
        logs[k] = fast_log(np.float64(sums.totals[k])) - sums.nearest[k]
