"""A learnt delay map: bumps around fixed centres, plus a linear part.

With u_j = x[t - lags[j]], the map is

    f = sum_m weights[m] bump(sum_j (relevance[j] (u_j - centres[j, m]))^2) + sum_j weights[M + j] u_j + weights[-1].

`rows` lists the times t whose state the map predicts.
"""

import math
from typing import NamedTuple

import numpy as np

from mlattractor.arrays import Array
from mlattractor.kernels.runtime.jit import inline, kernel

_LEAST_GROWTH = 1e-12  # a step with no slope at all would make the exponent minus infinity


class Basis(NamedTuple):
    """The functions that a map is a weighted sum of."""

    lags: Array  # rising
    relevance: Array  # one over each past value's length scale
    centres: Array  # (lag, centre)


@inline
def _bump(squared: float) -> float:
    """The rational quadratic covariance of shape 2. It mixes length scales, and vectorises where `exp` would not."""
    base = 1.0 + 0.25 * squared
    return 1.0 / (base * base)


@inline
def _bump_slope(squared: float) -> float:
    """The derivative of `_bump` in the squared distance."""
    base = 1.0 + 0.25 * squared
    return -0.5 / (base * base * base)


@inline
def _distances(basis: Basis, x: Array, t: int, squared: Array) -> None:
    for m in range(len(squared)):
        squared[m] = 0.0
    for j in range(len(basis.lags)):
        past, weight = x[t - basis.lags[j]], basis.relevance[j] ** 2
        for m in range(len(squared)):
            squared[m] += weight * (past - basis.centres[j, m]) ** 2


@inline
def _value(basis: Basis, weights: Array, x: Array, t: int, squared: Array) -> float:
    """The map's prediction of x[t]. It leaves the squared distances to the centres in `squared`."""
    _distances(basis, x, t, squared)
    total = weights[-1]
    for m in range(len(squared)):
        total += weights[m] * _bump(squared[m])
    for j in range(len(basis.lags)):
        total += weights[len(squared) + j] * x[t - basis.lags[j]]
    return total


@kernel
def predict(basis: Basis, weights: Array, x: Array, rows: Array) -> Array:
    """The map's prediction of each row's state from the states before it."""
    squared, out = np.empty(basis.centres.shape[1]), np.empty(len(rows))
    for i in range(len(rows)):
        out[i] = _value(basis, weights, x, rows[i], squared)
    return out


@kernel
def fill(basis: Basis, weights: Array, x: Array, kicks: Array) -> None:
    """Replace each NaN in `x`, in order, by the map's prediction plus its kick."""
    squared = np.empty(basis.centres.shape[1])
    for t in range(basis.lags[-1], len(x)):
        if math.isnan(x[t]):
            x[t] = _value(basis, weights, x, t, squared) + kicks[t]


@kernel
def bumps(inputs: Array, relevance: Array, centres: Array, out: Array) -> None:
    """Fill `out`, with axes (centre, point), from `inputs`, with axes (lag, point)."""
    count = inputs.shape[1]
    for m in range(centres.shape[1]):
        for i in range(count):
            out[m, i] = 0.0
        for j in range(len(relevance)):
            centre, weight = centres[j, m], relevance[j] ** 2
            for i in range(count):
                out[m, i] += weight * (inputs[j, i] - centre) ** 2
        for i in range(count):
            out[m, i] = _bump(out[m, i])


@kernel
def sweep_states(
    basis: Basis,
    weights: Array,
    process_sd: float,
    x: Array,
    rows: Array,
    anchors: Array,
    anchor_precisions: Array,
    sweeps: int,
    rng: np.random.Generator,
) -> None:
    """Update each state in turn by Metropolis-Hastings, `sweeps` times over.

    What is known of a state apart from the map is a normal density: `anchors` and `anchor_precisions`. The proposal
    keeps that density, times the one of the step into the state, invariant. So only the later steps judge it.
    """
    lags, relevance, centres = basis
    length, size = len(x), centres.shape[1]
    squared = np.empty((length, size))
    predicted = np.zeros(length)
    is_row = np.zeros(length + lags[-1], dtype=np.bool_)
    for t in rows:
        is_row[t] = True
        predicted[t] = _value(basis, weights, x, t, squared[t])

    precision = 1.0 / process_sd**2
    changes = np.empty(len(lags))
    for _ in range(sweeps):
        for t in range(length):
            own = precision if is_row[t] else 0.0
            if not 0.0 < own + anchor_precisions[t] < math.inf:  # unused, or known exactly
                continue
            variance = 1.0 / (own + anchor_precisions[t])
            mean = variance * (own * predicted[t] + anchor_precisions[t] * anchors[t])
            stride = rng.random()  # short strides suit steep parts of the map
            kept = math.sqrt(1.0 - stride * stride) * (x[t] - mean)
            proposal = mean + kept + stride * math.sqrt(variance) * rng.standard_normal()
            shift, middle = proposal - x[t], 0.5 * (proposal + x[t])

            loss = 0.0
            for j in range(len(lags)):
                later = t + lags[j]
                if is_row[later]:
                    factor = 2.0 * shift * relevance[j] ** 2
                    total = weights[-1] + weights[size + j] * shift
                    for m in range(size):
                        total += weights[m] * _bump(squared[later, m] + factor * (middle - centres[j, m]))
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
def slopes(basis: Basis, weights: Array, x: Array, rows: Array) -> Array:
    """The map's derivative in each past value, with axes (row, lag)."""
    lags, relevance, centres = basis
    size = centres.shape[1]
    squared, pulls = np.empty(size), np.empty(size)
    out = np.empty((len(rows), len(lags)))
    for i in range(len(rows)):
        _distances(basis, x, rows[i], squared)
        for m in range(size):
            pulls[m] = weights[m] * _bump_slope(squared[m])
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
