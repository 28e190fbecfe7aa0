"""What importance weights are worth, and how to turn them into equally weighted draws.

The effective number of draws is that of Owen (2013, "Monte Carlo theory, methods and examples", section 9.3). The
shape of the weights' tail is the diagnostic of Vehtari, Simpson, Gelman, Yao & Gabry (2024, JMLR 25:72).

Weights have the axis (point) and sum to 1. Points have axes (point, coordinate).
"""

import math

import numpy as np

from mlattractor.arrays import Array

HEAVY_TAIL = 0.7  # above this Pareto shape, the error of an average falls too slowly to be estimated
_SHORTEST_TAIL = 5  # weights, below which no shape can be fitted
_BISECTIONS = 20


def normalised(log_weights: Array) -> Array:
    weights = np.exp(log_weights - log_weights.max())
    return weights / weights.sum()


def effective_size(weights: Array) -> float:
    """Kish's count of the independent draws that the weighted points are worth."""
    return float(1 / np.square(weights).sum())


def effective_draws(points: Array, weights: Array) -> Array:
    """For each coordinate, its variance over the variance of its weighted mean, and never more than Kish's count.

    It is lower than that count when the large weights lie in the coordinate's tails.
    """
    squares = np.square(points - weights @ points)
    error = np.square(weights) @ squares
    of_mean = np.divide(weights @ squares, error, out=np.ones(len(error)), where=error > 0)
    return np.minimum(of_mean, effective_size(weights))


def tempered(log_weights: Array, least_size: float) -> Array:
    """The weights to the highest power, up to 1, that leaves them an effective size of `least_size`."""
    if effective_size(normalised(log_weights)) >= least_size:
        return normalised(log_weights)
    low, high = -30.0, 0.0  # logarithms of the power
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        if effective_size(normalised(math.exp(middle) * log_weights)) >= least_size:
            low = middle
        else:
            high = middle
    return normalised(math.exp(low) * log_weights)


def pareto_shape(weights: Array) -> float:
    """The shape k of a generalised Pareto law fitted to the largest weights (Zhang & Stephens 2009).

    The weights have a variance if k < 1/2, and a mean if k < 1. It is infinite if too few weights are above zero.
    """
    ordered = np.sort(weights[weights > 0])
    count = int(min(len(ordered) / 5, 3 * math.sqrt(len(ordered))))
    if count < _SHORTEST_TAIL:
        return math.inf
    excess = (ordered[-count:] - ordered[-count - 1]) / ordered[-1]
    quartile = excess[int(count / 4 + 0.5) - 1]
    if quartile < 1e-100:  # the largest weights are all equal, or one of them dwarfs the rest
        return math.inf if excess[-1] > 0.5 else -math.inf
    nodes = 30 + int(math.sqrt(count))
    slopes = 1 / excess[-1] + (1 - np.sqrt(nodes / (np.arange(nodes) + 0.5))) / (3 * quartile)
    shapes = np.log1p(-np.outer(slopes, excess)).mean(axis=1)
    slope = normalised(count * (np.log(-slopes / shapes) - shapes - 1)) @ slopes
    shape = np.log1p(-slope * excess).mean()
    return float((count * shape + 10 * 0.5) / (count + 10))  # with Vehtari et al.'s prior: ten weights' worth at 1/2


def systematic_counts(weights: Array, total: int, rng: np.random.Generator) -> Array:
    """How often each item is among `total` draws. Each count is its expectation, rounded up or down at random."""
    cumulative = np.cumsum(weights)
    marks = (np.arange(total) + rng.random()) / total * cumulative[-1]
    return np.bincount(np.searchsorted(cumulative[:-1], marks, side="right"), minlength=len(weights))
