"""Regress each state on the map's inputs, under a Gaussian-process prior of low rank, with the weights integrated out.

    x[rows] = design^T weights + sd * normal

The design holds the basis functions of `delay_map`. The radial functions' weights have the prior precision
K / amplitude^2, where K holds those functions' values at the centres. That is the "subset of regressors" form of a
Gaussian process (Rasmussen and Williams 2006, section 8.3.1), and its cost is linear in the number of rows.

Matrices are square, with a row for each weight. A *bordered* one has a last row for the targets too, so that one
Cholesky factorisation gives the evidence, the weights' posterior mean and their precision.
"""

import math
from typing import NamedTuple

import numpy as np

from mlattractor.arrays import Array
from mlattractor.kernels.common.cholesky import factorise_in_place
from mlattractor.kernels.runtime.jit import kernel
from mlattractor.kernels.unknown.delay_map import Basis, map_input, radial_functions

JITTER = 1e-4  # lets centres coincide, and costs the finest detail
LINEAR_SD = 1.0  # prior s.d. of each linear coefficient and of the constant, for a series of unit variance


class DelayRegression(NamedTuple):
    """One basis at one set of states."""

    gram: Array  # products of the basis functions, bordered by the targets
    rows: int
    covariance: Array  # between the centres
    half_log_determinant: float  # of that covariance


@kernel
def regress(basis: Basis, x: Array, rows: Array) -> DelayRegression:
    """The sums over the rows that the evidence needs, whatever the amplitude and the residual s.d."""
    size, dimension = basis.centres.shape[1], len(basis.relevance)
    design = np.empty((size + dimension + 2, len(rows)))
    for i in range(len(rows)):
        for j in range(dimension):
            design[size + j, i] = map_input(basis, x, rows[i], j)
        design[-2, i] = 1.0
        design[-1, i] = x[rows[i]]
    radial_functions(design[size : size + dimension], basis.relevance, basis.centres, design[:size])

    covariance = np.empty((size, size))
    radial_functions(basis.centres, basis.relevance, basis.centres, covariance)
    for m in range(size):
        covariance[m, m] += JITTER
    factor = covariance.copy()
    factorise_in_place(factor, size, singular=0.0)
    half_log_determinant = 0.0
    for m in range(size):
        half_log_determinant += math.log(factor[m, m])
    return DelayRegression(np.dot(design, design.T), len(rows), covariance, half_log_determinant)


@kernel
def log_evidence(regression: DelayRegression, amplitude: float, sd: float) -> tuple[float, Array]:
    """The log-evidence, but for its constant in 2 pi, and the factor of the weights' bordered precision.

    `amplitude` is the prior s.d. of the map's nonlinear part, and `sd` that of the residuals. The factor's last pivot
    is the length of the standardised residuals.
    """
    size, width = len(regression.covariance), len(regression.gram)
    factor = np.empty((width, width))
    fit, shrinkage = 1.0 / sd**2, 1.0 / amplitude**2
    for i in range(width):
        for j in range(i + 1):
            factor[i, j] = fit * regression.gram[i, j]
        if i < size:
            for j in range(i + 1):
                factor[i, j] += shrinkage * regression.covariance[i, j]
        elif i < width - 1:
            factor[i, i] += 1.0 / LINEAR_SD**2
    if not factorise_in_place(factor, width, singular=0.0):  # rounding has left it without a factor
        return -math.inf, factor
    evidence = regression.half_log_determinant - size * math.log(amplitude) - (width - size - 1) * math.log(LINEAR_SD)
    for i in range(width - 1):
        evidence -= math.log(factor[i, i])
    return evidence - regression.rows * math.log(sd) - 0.5 * factor[-1, -1] ** 2, factor


@kernel
def draw_weights(factor: Array, rng: np.random.Generator) -> Array:
    """One draw from the weights' normal posterior."""
    weights = np.empty(len(factor) - 1)
    for i in range(len(weights)):
        weights[i] = factor[-1, i] + rng.standard_normal()
    for i in range(len(weights) - 1, -1, -1):
        weights[i] /= factor[i, i]
        for k in range(i):
            weights[k] -= factor[i, k] * weights[i]
    return weights
