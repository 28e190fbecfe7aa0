"""A free start with no process noise. The first state decides the whole orbit, so the likelihood is one integral.

Where its integrand has a single peak, it is summed around that peak. Under chaos it has countless needles, and the
Gaussian-sum filter serves instead.
"""

import math
from collections.abc import Callable
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from mlattractor.arrays import Array, Values
from mlattractor.filters.base import FilteredSeries
from mlattractor.filters.gaussian_sum.filter import GaussianSumFilter
from mlattractor.filters.gaussian_sum.initial_distribution import opening_state
from mlattractor.filters.gaussian_sum.mixture import GaussianSum
from mlattractor.filters.kernel_inputs import log_constant
from mlattractor.kernels.first_state_integral.orbit_density import fit_orbits
from mlattractor.models.bound import BoundModel
from mlattractor.models.starts import opening
from mlattractor.randomness import fixed_rng

_SCAN, _SCAN_SPREAD = 64, 2.0  # first states to try, and how many times wider than the opening observations' spread
_STARTS = [0, 1, 3, 7]  # ranks in the scan from which to climb
_CLIMBS = 25  # Newton steps
_DIFFERENCE = 0.5  # of a peak's s.d., as are the next two
_SUMMIT, _SAME_PEAK = 0.1, 0.5
_RESCALING = 30.0  # the most by which one step may change the s.d. that is supposed
_SHARES = np.array([0.0, 1 / 64, 1 / 16, 1 / 4, 1 / 2, 1.0, 2.0, 4.0, 16.0])  # of a Newton step, all tried at once
_POINTS = 1_024
_TAILS = 0.7  # the scale of the logistic law that they follow, in s.d.; its tails must outlast a small count's
_EVEN = 0.25  # the least share of the points that must count, by the spread of their weights

Heights = Callable[[Array], Array]  # the integrand's logarithm, at points whose last axis is the coordinate


class _Peaks(NamedTuple):
    """Several guesses at a peak. Near each, z is its centre plus standard normals times its root."""

    centres: Array  # (guess, coordinate)
    roots: Array  # (guess, normal, coordinate)

    def at(self, normals: Array) -> Array:
        return self.centres[:, None] + normals @ self.roots


@lru_cache(maxsize=8)
def _rule(dimension: int, count: int) -> tuple[Array, Array]:
    """A Latin hypercube under the logistic law, and each point's log-weight."""
    rng, shares = fixed_rng(6), (np.arange(count) + 0.5) / count
    shares = np.column_stack([rng.permutation(shares) for _ in range(dimension)])
    return _TAILS * np.log(shares / (1 - shares)), np.log(_TAILS / (shares * (1 - shares))).sum(axis=1) - np.log(count)


@lru_cache(maxsize=8)
def _stencil(dimension: int) -> tuple[Array, Array]:
    """Points, and the matrix that takes a quadratic's values there to its gradient and then its Hessian."""
    axes, (rows, columns) = np.eye(dimension), np.tril_indices(dimension, -1)
    steps = _DIFFERENCE * np.r_[axes, axes[rows] + axes[columns]]
    points = np.r_[np.zeros((1, dimension)), steps, -steps]
    squares = 0.5 * (points[:, :, None] * points[:, None]).reshape(len(points), -1)
    return points, np.linalg.pinv(np.c_[np.ones(len(points)), points, squares])[1:].T


def _climb(heights: Heights, peaks: _Peaks) -> _Peaks | None:
    """Newton's method from each guess, learning the peak's shape on the way. None unless all arrive."""
    count, d = peaks.centres.shape
    points, differences = _stencil(d)
    for _ in range(_CLIMBS):
        found = heights(peaks.at(points))
        blocked = np.isinf(found.min(axis=1))
        slopes = np.where(blocked[:, None], 0.0, found - found[:, :1]) @ differences
        bends, axes = np.linalg.eigh(-slopes[:, d:].reshape(count, d, d))
        bends[blocked] = np.inf  # a cliff is near, so look more closely
        sds = (np.abs(bends) ** -0.5).clip(1 / _RESCALING, _RESCALING)
        turns = (axes * sds[:, None]).transpose(0, 2, 1)
        steps, peaks = (turns @ slopes[:, :d, None])[:, :, 0], peaks._replace(roots=turns @ peaks.roots)
        if np.abs(steps).max() < _SUMMIT and bends.min() > 0 and np.abs(np.log2(sds)).max() < 1:
            return peaks
        tried = peaks.at(_SHARES[:, None] * steps[:, None])
        peaks = peaks._replace(centres=tried[np.arange(count), heights(tried).argmax(axis=1)])
    return None


def _integral(heights: Heights, centre: Array, sds: Array, *, scanning: bool) -> float | None:
    """The integral's logarithm. None unless the integrand is one plain peak."""
    starts = centre[None]
    if scanning:
        points = centre + _SCAN_SPREAD * sds * _rule(len(centre), _SCAN)[0]
        starts = points[np.argsort(-heights(points))[_STARTS]]
    peaks = _climb(heights, _Peaks(starts, np.repeat(np.diag(sds)[None], len(starts), axis=0)))
    if peaks is None:
        return None
    centre, root = peaks.centres[0], peaks.roots[0]
    sign, log_volume = np.linalg.slogdet(root)
    if not sign or np.abs(np.linalg.solve(root.T, (peaks.centres - centre).T)).max() > _SAME_PEAK:
        return None
    normals, log_weights = _rule(len(centre), _POINTS)
    terms = log_weights + heights(centre + normals @ root)
    weights = np.exp(terms - terms.max())
    if not weights.sum() ** 2 > _EVEN * _POINTS * (weights @ weights):
        return None
    return float(terms.max() + math.log(weights.sum()) + log_volume)


def _heights(run: GaussianSum, rows: slice, z: Array) -> Array:
    columns = np.ascontiguousarray(z.reshape(-1, run.dimension).T)
    fits = fit_orbits(run.system, run.data.readings[rows], rows.start, run.model.map.memory, columns)
    return fits.reshape(z.shape[:-1])


def _summed(model: BoundModel, values: Values, series: Array) -> float | None:
    """The log-likelihood, where the sum can vouch for itself."""
    if model.family_at(values).noiseless:
        return -math.inf
    with np.errstate(all="ignore"):
        run, last = GaussianSum(model, values, series, 0), opening(model, series)
        first, guess = last + 1 - model.map.memory, opening_state(run, last)
        whole = _integral(partial(_heights, run, slice(first, None)), *guess, scanning=True)
        if whole is None:
            return None
        given = _integral(partial(_heights, run, slice(first, last + 1)), *guess, scanning=False)
        return None if given is None else whole - given + log_constant(model, values, series[last + 1 :])


class FirstStateIntegral(GaussianSumFilter):
    def serves(self, model: BoundModel, *, stochastic: bool) -> bool:
        return not stochastic and model.free_start and model.map.sees_state

    def log_likelihoods(self, model: BoundModel, values: Values, batch: Array, resolution: int) -> Array:
        if resolution < 0:
            return super().log_likelihoods(model, values, batch, resolution)
        totals = np.empty(len(batch))
        for r, one in enumerate(batch):
            summed = _summed(model, values, one)
            totals[r] = super().log_likelihoods(model, values, one[None], resolution)[0] if summed is None else summed
        return totals

    def filter_series(self, model: BoundModel, values: Values, series: Array) -> FilteredSeries | None:
        seen, summed = super().filter_series(model, values, series), _summed(model, values, series)
        return seen if seen is None or summed is None else seen._replace(log_likelihood=summed)

    def doubt(self, model: BoundModel, values: Values, series: Array) -> str | None:
        return super().doubt(model, values, series) if _summed(model, values, series) is None else None
