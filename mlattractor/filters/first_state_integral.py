"""The likelihood under a free start with no process noise. The first state z then decides the whole orbit x_t(z), so

    p(later y | opening y) = I(all y) / I(opening y),    where I(y) = integral of prod_t p(y_t | x_t(z)) dz.

Newton's method finds the integrand's mode and curvature, as for Laplace's approximation. The integral is then found
by importance sampling about that mode, on a fixed Latin hypercube. That is trusted only if several starts reach one
mode and the weights are even. Under chaos there are countless modes, and the Gaussian-sum filter serves instead.

Arrays of first states have the coordinate as their last axis.
"""

import math
from collections.abc import Callable
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from mlattractor.arrays import Array
from mlattractor.filters.gaussian_sum.filter import GaussianSumFilter
from mlattractor.filters.gaussian_sum.initial_distribution import opening_state
from mlattractor.filters.gaussian_sum.mixture import GaussianSum
from mlattractor.filters.kernel_inputs import log_constant
from mlattractor.kernels.first_state_integral.orbit_density import fit_orbits
from mlattractor.models.design.program import Program
from mlattractor.models.orbits.starts import first_state_row
from mlattractor.models.parameter_array import ParameterArray
from mlattractor.randomness import fixed_rng

_SCAN, _SCAN_SPREAD = 64, 2.0  # first states to try, and how many times wider than the opening observations' spread
_STARTS = [0, 1, 3, 7]  # ranks in the scan at which Newton's method starts
_NEWTON_STEPS = 25  # at most
_DIFFERENCE = 0.5  # of a mode's s.d., as are the next two
_CONVERGED, _SAME_MODE = 0.1, 0.5
_RESCALING = 30.0  # the most by which one step may change the s.d. that is supposed
_SHARES = np.array([0.0, 1 / 64, 1 / 16, 1 / 4, 1 / 2, 1.0, 2.0, 4.0, 16.0])  # of a Newton step, all tried at once
_POINTS = 1_024  # of the sum; enough for about 0.01 nat
_TAILS = 0.7  # the scale of the logistic law that they follow, in s.d.; its tails must outlast a small count's
_LEAST_EFFECTIVE = 0.25  # the least share of the points that must count, by the spread of their weights

LogIntegrand = Callable[[Array], Array]  # the integrand's logarithm, at points whose last axis is the coordinate


class _Modes(NamedTuple):
    """Several guesses at a mode. Near each, z is its centre plus standard normals times its root."""

    centres: Array  # (guess, coordinate)
    roots: Array  # (guess, normal, coordinate)

    def at(self, normals: Array) -> Array:
        return self.centres[:, None] + normals @ self.roots


@lru_cache(maxsize=8)
def _hypercube(dimension: int, count: int) -> tuple[Array, Array]:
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


def _newton(log_integrand: LogIntegrand, modes: _Modes) -> _Modes | None:
    """Newton's method from each guess, learning the mode's shape on the way. None unless all arrive."""
    count, d = modes.centres.shape
    points, differences = _stencil(d)
    for _ in range(_NEWTON_STEPS):
        found = log_integrand(modes.at(points))
        blocked = np.isinf(found.min(axis=1))
        slopes = np.where(blocked[:, None], 0.0, found - found[:, :1]) @ differences
        curvatures, axes = np.linalg.eigh(-slopes[:, d:].reshape(count, d, d))
        curvatures[blocked] = np.inf  # an escape is near, so look more closely
        sds = (np.abs(curvatures) ** -0.5).clip(1 / _RESCALING, _RESCALING)
        turns = (axes * sds[:, None]).transpose(0, 2, 1)
        steps, modes = (turns @ slopes[:, :d, None])[:, :, 0], modes._replace(roots=turns @ modes.roots)
        if np.abs(steps).max() < _CONVERGED and curvatures.min() > 0 and np.abs(np.log2(sds)).max() < 1:
            return modes
        tried = modes.at(_SHARES[:, None] * steps[:, None])
        modes = modes._replace(centres=tried[np.arange(count), log_integrand(tried).argmax(axis=1)])
    return None


def _integral(log_integrand: LogIntegrand, centre: Array, sds: Array, *, scanning: bool) -> float | None:
    """The integral's logarithm. None unless the integrand is one plain mode."""
    starts = centre[None]
    if scanning:
        points = centre + _SCAN_SPREAD * sds * _hypercube(len(centre), _SCAN)[0]
        starts = points[np.argsort(-log_integrand(points))[_STARTS]]
    modes = _newton(log_integrand, _Modes(starts, np.repeat(np.diag(sds)[None], len(starts), axis=0)))
    if modes is None:
        return None
    centre, root = modes.centres[0], modes.roots[0]
    sign, log_volume = np.linalg.slogdet(root)
    if not sign or np.abs(np.linalg.solve(root.T, (modes.centres - centre).T)).max() > _SAME_MODE:
        return None
    normals, log_weights = _hypercube(len(centre), _POINTS)
    terms = log_weights + log_integrand(centre + normals @ root)
    weights = np.exp(terms - terms.max())
    if not weights.sum() ** 2 > _LEAST_EFFECTIVE * _POINTS * (weights @ weights):
        return None
    return float(terms.max() + math.log(weights.sum()) + log_volume)


def _orbit_fits(mixture: GaussianSum, rows: slice, z: Array) -> Array:
    columns = np.ascontiguousarray(z.reshape(-1, mixture.dimension).T)
    fits = fit_orbits(mixture.system, mixture.data.readings[rows], rows.start, mixture.program.map.memory, columns)
    return fits.reshape(z.shape[:-1])


def _by_integration(program: Program, values: ParameterArray, series: Array) -> float | None:
    """The log-likelihood, or None if the integral cannot be trusted."""
    if program.family_at(values).noiseless:
        return -math.inf
    with np.errstate(all="ignore"):
        mixture, last = GaussianSum(program, values, series, 0), first_state_row(program, series)
        first, guess = last + 1 - program.map.memory, opening_state(mixture, last)
        whole = _integral(partial(_orbit_fits, mixture, slice(first, None)), *guess, scanning=True)
        if whole is None:
            return None
        given = _integral(partial(_orbit_fits, mixture, slice(first, last + 1)), *guess, scanning=False)
        return None if given is None else whole - given + log_constant(program, values, series[last + 1 :])


class FirstStateIntegral(GaussianSumFilter):
    def serves(self, program: Program, *, stochastic: bool) -> bool:
        return not stochastic and program.free_start and program.map.sees_state

    def log_likelihoods(self, program: Program, values: ParameterArray, batch: Array, resolution: int) -> Array:
        if resolution < 0:
            return super().log_likelihoods(program, values, batch, resolution)
        totals = np.empty(len(batch))
        for r, one in enumerate(batch):
            integral = _by_integration(program, values, one)
            totals[r] = (
                super().log_likelihoods(program, values, one[None], resolution)[0] if integral is None else integral
            )
        return totals

    def doubt(self, program: Program, values: ParameterArray, series: Array) -> str | None:
        return super().doubt(program, values, series) if _by_integration(program, values, series) is None else None
