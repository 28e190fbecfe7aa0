"""Densities on the unit cube whose moments and integrals are known, each hard for a sampler in its own way."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.special import logsumexp, polygamma

from mlattractor.inference.sampling.starts import Start


class Known(NamedTuple):
    log_density: Callable
    starts: list
    mean: np.ndarray
    sd: np.ndarray
    log_integral: float = 0.0


def _start(point, sd):
    return Start(np.array(point, float), np.diag(np.ones(len(point)) / np.square(sd)))


def _normals(shares, centres, sds, starts):
    shares, centres, sds = np.array(shares), np.array(centres), np.array(sds)[:, None]

    def log_density(points):
        return logsumexp(stats.norm.logpdf(points[:, None], centres, sds).sum(axis=2) + np.log(shares), axis=1)

    mean = shares @ centres
    return Known(log_density, starts, mean, np.sqrt(shares @ (sds**2 + (centres - mean) ** 2)))


def one_peak():
    return _normals([1.0], [[0.4, 0.5, 0.6]], [0.02], [_start([0.4, 0.5, 0.6], 0.02)])


def poor_start():
    """The start is 15 s.d. away along each axis, and three times too narrow."""
    return _normals([1.0], [[0.4, 0.5, 0.6]], [0.003], [_start([0.445, 0.545, 0.555], 0.001)])


def three_peaks():
    """The highest peak has the least mass, and the curvatures are wrong."""
    centres = [[0.2, 0.2, 0.3], [0.7, 0.3, 0.5], [0.5, 0.8, 0.7]]
    return _normals([0.1, 0.6, 0.3], centres, [0.002, 0.03, 0.01], [_start(centre, 0.01) for centre in centres])


def curved_ridge():
    """y = x^2 + 0.3 e, for standard normal x and e."""

    def log_density(points):
        x, y = (points[:, 0] - 0.5) * 12, (points[:, 1] - 0.1) * 40
        return stats.norm.logpdf(x) + stats.norm.logpdf(y, x * x, 0.3) + np.log(12 * 40)

    sd = np.array([1 / 12, np.sqrt(2.09) / 40])
    return Known(log_density, [_start([0.5, 0.1], [1 / 12, 0.3 / 40])], np.array([0.5, 0.125]), sd)


def piled_at_zero():
    """Two coordinates are largest on their bound, one with a slope there and one without."""
    laws = [stats.expon(scale=0.02), stats.halfnorm(scale=0.1), stats.norm(0.5, 0.05)]

    def log_density(points):
        return sum(law.logpdf(column) for law, column in zip(laws, points.T, strict=True))

    moments = np.array([(law.mean(), law.std()) for law in laws]).T
    return Known(log_density, [_start([0, 0, 0.5], [1.0, 0.1, 0.05])], *moments)


def spikes():
    """A broad peak that is rough at every scale, as under chaos. The start is on its highest spike."""
    rng = np.random.default_rng(1)
    waves, phases = 150 * 1.7 ** np.arange(12), rng.uniform(0, 2 * np.pi, 12)

    def rough(x):
        return -0.5 * ((x - 0.5) / 0.03) ** 2 + np.sin(x[:, None] * waves + phases) @ (1.5 * 0.8 ** np.arange(12))

    grid = np.linspace(0.3, 0.7, 200_001)
    heights = np.exp(rough(grid))
    mean = np.average(grid, weights=heights)
    sd = np.sqrt(np.average((grid - mean) ** 2, weights=heights))
    return Known(
        lambda points: rough(points[:, 0]) + stats.norm.logpdf(points[:, 1], 0.5, 0.05),
        [_start([grid[heights.argmax()], 0.5], [0.001, 0.05])],
        np.array([mean, 0.5]),
        np.array([sd, 0.05]),
        np.log(heights.sum() * (grid[1] - grid[0])),
    )


def thirty_parameters(shape=8.0):
    """Correlated, and skewed in every direction: a linear map of the logarithms of gamma variables."""
    mixing = 0.01 * (np.eye(30) + 0.15 * np.random.default_rng(2).standard_normal((30, 30)))
    inverse, law = np.linalg.inv(mixing), stats.loggamma(shape)

    def log_density(points):
        return law.logpdf((points - 0.5) @ inverse.T).sum(axis=1) - np.linalg.slogdet(mixing)[1]

    start = Start(0.5 + mixing.sum(axis=1) * np.log(shape), shape * inverse.T @ inverse)
    sd = np.sqrt(polygamma(1, shape) * np.square(mixing).sum(axis=1))
    return Known(log_density, [start], 0.5 + mixing.sum(axis=1) * law.mean(), sd)


def funnel():
    """The first coordinate is the logarithm of the spread of the two others."""

    def log_density(points):
        v, others = (points[:, 0] - 0.5) * 12, (points[:, 1:] - 0.5) * 200
        spread = np.exp(0.7 * v[:, None])
        return stats.norm.logpdf(v) + stats.norm.logpdf(others, 0, spread).sum(axis=1) + np.log(12 * 200**2)

    sd = np.array([1 / 12, np.exp(0.49) / 200, np.exp(0.49) / 200])
    return Known(log_density, [_start([0.5 - 1.4 / 12, 0.5, 0.5], [1 / 12, 0.002, 0.002])], np.full(3, 0.5), sd)


KNOWN = [one_peak, poor_start, three_peaks, curved_ridge, piled_at_zero, spikes, funnel, thirty_parameters]
