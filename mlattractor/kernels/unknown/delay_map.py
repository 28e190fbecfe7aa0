"""A learnt delay map: its value, its slopes, and the update of the states that it links.

The map predicts the state x[t] from a vector u of *inputs*. The first are the past states x[t - lags[j]], and the
rest are the drivers, drivers[k, t], such as a season's harmonics or a covariate. It is a sum of M radial basis
functions about fixed centres, plus a linear part:

    f(u) = sum_m weights[m] * k(sum_j (relevance[j] * (u[j] - centres[j, m]))^2)
           + sum_j weights[M + j] * u[j] + weights[-1]

k is the rational quadratic covariance, and `relevance` is one over each input's length scale (Rasmussen and Williams
2006, Gaussian Processes for Machine Learning, sections 4.2 and 5.1). An input with no relevance acts only linearly.

x has one axis, time. `rows` lists the times t whose state the map predicts.
"""

import math
from typing import NamedTuple

import numpy as np

from mlattractor.arrays import Array
from mlattractor.kernels.runtime.jit import by_reference, inline, kernel

_LEAST_GROWTH = 1e-12  # a step with no slope at all would make the exponent minus infinity


@by_reference
class Basis(NamedTuple):
    """The functions that a map is a weighted sum of."""

    lags: Array  # rising
    relevance: Array  # (input)
    centres: Array  # (input, centre)
    drivers: Array  # (driver, time): the values that act on the step into that time


@inline
def _radial(squared: float) -> float:
    """The rational quadratic covariance of shape 2. It mixes length scales, and vectorises where `exp` would not."""
    base = 1.0 + 0.25 * squared
    return 1.0 / (base * base)


@inline
def _radial_slope(squared: float) -> float:
    """The derivative of `_radial` in the squared distance."""
    base = 1.0 + 0.25 * squared
    return -0.5 / (base * base * base)


@inline
def map_input(basis: Basis, x: Array, t: int, j: int) -> float:
    """Input j of the step into time t."""
    if j < len(basis.lags):
        return x[t - basis.lags[j]]
    return basis.drivers[j - len(basis.lags), t]


@inline
def _distances(basis: Basis, x: Array, t: int, squared: Array) -> None:
    """Fill in the squared distance from the inputs at time t to each centre."""
    for m in range(len(squared)):
        squared[m] = 0.0
    for j in range(len(basis.relevance)):
        value, weight = map_input(basis, x, t, j), basis.relevance[j] ** 2
        if weight > 0.0:
            for m in range(len(squared)):
                squared[m] += weight * (value - basis.centres[j, m]) ** 2


@inline
def _value(basis: Basis, weights: Array, x: Array, t: int, squared: Array) -> float:
    """The map's prediction of x[t]. It leaves the squared distances to the centres in `squared`."""
    _distances(basis, x, t, squared)
    total = weights[-1]
    for m in range(len(squared)):
        total += weights[m] * _radial(squared[m])
    for j in range(len(basis.relevance)):
        total += weights[len(squared) + j] * map_input(basis, x, t, j)
    return total


@kernel
def predict_states(basis: Basis, weights: Array, x: Array, rows: Array) -> Array:
    """The map's prediction of each row's state from the states before it."""
    squared, out = np.empty(basis.centres.shape[1]), np.empty(len(rows))
    for i in range(len(rows)):
        out[i] = _value(basis, weights, x, rows[i], squared)
    return out


@kernel
def fill_states(basis: Basis, weights: Array, x: Array, errors: Array) -> None:
    """Replace each NaN in `x`, in order, by the map's prediction plus that time's process error."""
    squared = np.empty(basis.centres.shape[1])
    for t in range(basis.lags[-1], len(x)):
        if math.isnan(x[t]):
            x[t] = _value(basis, weights, x, t, squared) + errors[t]


@kernel
def radial_functions(inputs: Array, relevance: Array, centres: Array, out: Array) -> None:
    """Fill `out`, with axes (centre, point), from `inputs`, with axes (input, point)."""
    count = inputs.shape[1]
    for m in range(centres.shape[1]):
        for i in range(count):
            out[m, i] = 0.0
        for j in range(len(relevance)):
            centre, weight = centres[j, m], relevance[j] ** 2
            if weight > 0.0:
                for i in range(count):
                    out[m, i] += weight * (inputs[j, i] - centre) ** 2
        for i in range(count):
            out[m, i] = _radial(out[m, i])


@kernel
def sweep_states(
    basis: Basis,
    weights: Array,
    process_sd: float,
    x: Array,
    rows: Array,
    known_means: Array,
    known_precisions: Array,
    sweeps: int,
    rng: np.random.Generator,
) -> None:
    """Update each state in turn by Metropolis-Hastings, `sweeps` times over.

    What is known of a state apart from the map is a normal density: `known_means` and `known_precisions`. The proposal
    is a Crank-Nicolson step (Cotter et al. 2013, Stat. Sci. 28, 424), which keeps that density, times the one of the
    step into the state, invariant. So only the later steps enter the acceptance ratio.
    """
    lags, relevance, centres = basis.lags, basis.relevance, basis.centres
    length, size = len(x), centres.shape[1]
    squared = np.empty((length, size))  # from each row's inputs to each centre, kept up to date
    driven = np.zeros(length)  # the drivers' linear part
    predicted = np.zeros(length)
    is_row = np.zeros(length + lags[-1], dtype=np.bool_)
    for t in rows:
        is_row[t] = True
        predicted[t] = _value(basis, weights, x, t, squared[t])
        for k in range(len(basis.drivers)):
            driven[t] += weights[size + len(lags) + k] * basis.drivers[k, t]

    precision = 1.0 / process_sd**2
    changes = np.empty(len(lags))
    for _ in range(sweeps):
        for t in range(length):
            own = precision if is_row[t] else 0.0
            if not 0.0 < own + known_precisions[t] < math.inf:  # unused, or known exactly
                continue
            variance = 1.0 / (own + known_precisions[t])
            mean = variance * (own * predicted[t] + known_precisions[t] * known_means[t])
            stride = rng.random()  # short strides suit steep parts of the map
            kept = math.sqrt(1.0 - stride * stride) * (x[t] - mean)
            proposal = mean + kept + stride * math.sqrt(variance) * rng.standard_normal()
            shift, middle = proposal - x[t], 0.5 * (proposal + x[t])

            loss = 0.0
            for j in range(len(lags)):
                later = t + lags[j]
                if is_row[later]:
                    factor = 2.0 * shift * relevance[j] ** 2
                    total = weights[-1] + driven[later] + weights[size + j] * shift
                    for m in range(size):
                        total += weights[m] * _radial(squared[later, m] + factor * (middle - centres[j, m]))
                    for k in range(len(lags)):
                        total += weights[size + k] * x[later - lags[k]]
                    changes[j] = total - predicted[later]
                    loss += (x[later] - total) ** 2 - (x[later] - predicted[later]) ** 2
            if loss > 0.0 and 0.5 * precision * loss > rng.standard_exponential():
                continue

            x[t] = proposal
            for j in range(len(lags)):
                later = t + lags[j]
                if is_row[later]:
                    factor = 2.0 * shift * relevance[j] ** 2
                    predicted[later] += changes[j]
                    for m in range(size):
                        squared[later, m] += factor * (middle - centres[j, m])


@kernel
def lag_slopes(basis: Basis, weights: Array, x: Array, rows: Array) -> Array:
    """The map's derivative in each past value, with axes (row, lag). The drivers are held fixed."""
    lags, relevance, centres = basis.lags, basis.relevance, basis.centres
    size = centres.shape[1]
    squared, pulls = np.empty(size), np.empty(size)
    out = np.empty((len(rows), len(lags)))
    for i in range(len(rows)):
        _distances(basis, x, rows[i], squared)
        for m in range(size):
            pulls[m] = weights[m] * _radial_slope(squared[m])
        for j in range(len(lags)):
            past, total = x[rows[i] - lags[j]], 0.0
            for m in range(size):
                total += pulls[m] * (past - centres[j, m])
            out[i, j] = 2.0 * relevance[j] ** 2 * total + weights[size + j]
    return out


@kernel
def log_growths(derivatives: Array, lags: Array, tangent: Array) -> Array:
    """The logarithm of each step's stretch of `tangent`, a unit error in the last lags[-1] states, newest first.

    The tangent is carried along in place.
    """
    out = np.empty(len(derivatives))
    for i in range(len(derivatives)):
        newest = 0.0
        for j in range(len(lags)):
            newest += derivatives[i, j] * tangent[lags[j] - 1]
        if abs(newest) < _LEAST_GROWTH:
            newest = _LEAST_GROWTH
        norm = newest * newest
        for k in range(len(tangent) - 1, 0, -1):
            tangent[k] = tangent[k - 1]
            norm += tangent[k] ** 2
        tangent[0] = newest
        norm = math.sqrt(norm)
        for k in range(len(tangent)):
            tangent[k] /= norm
        out[i] = math.log(norm)
    return out
