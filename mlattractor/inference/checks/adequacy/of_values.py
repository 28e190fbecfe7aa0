"""Summaries of the values themselves, whose null distribution is had by simulating the fitted model.

Each takes one quantity's values on the scale that suits their noise, with axes (series, time). The first series is
the data. It gives each series a distance from what the model expects, which is roughly a chi-squared variable.
"""

import numpy as np

from mlattractor.arrays import Array
from mlattractor.inference.checks.adequacy.kinds import Kind
from mlattractor.inference.checks.adequacy.of_residuals import lagged_products, largest_step, row_products, standardised

FEWEST_FOR_A_SHIFT = 16  # values
_DECAYS = (0.5, 0.7, 0.85, 0.93)  # of the moving averages that stand for a long memory
_FORGOTTEN = 1e-3  # a weight in such an average that is too small to matter
_SHARES = np.array([0.02, 0.06, 0.15, 0.3, 0.5, 0.7, 0.85, 0.94, 0.98])  # below the edges of a histogram's bins
_RARE = 0.1  # keeps a single visit to a rarely visited bin from outweighing everything else
_TINY = 1e-12


def step_against_memory(values: Array) -> Array:
    """Twice the log-likelihood by which a step in the level beats a long memory.

    A fit mistakes a shift for a level that wanders, and then its residuals hardly show it. So two regressions of each
    value on the last are set against each other. One adds the best step, and the other a moving average of the past.
    """
    z = standardised(values[:, ~np.isnan(values[0])])
    n = z.shape[1] - 1
    last = standardised(z[:, :-1]) / np.sqrt(n)

    def unexplained(x: Array) -> Array:
        return x - x.mean(axis=1, keepdims=True) - last * row_products(x, last)[:, None]

    errors = unexplained(z[:, 1:])
    by_memory = np.zeros(len(z))
    for decay in _DECAYS:
        average = unexplained(_weighted_sums(z[:, :-1], decay))
        explained = row_products(average, errors) ** 2 / (row_products(average, average) + _TINY)
        by_memory = np.maximum(by_memory, explained)
    squares = row_products(errors, errors)
    with_memory, with_step = (squares - by_memory).clip(_TINY), (squares - largest_step(errors, last)).clip(_TINY)
    return np.logaddexp(0, n * np.log(with_memory / with_step))  # near zero where memory wins, but with no ties


def _weighted_sums(z: Array, decay: float) -> Array:
    """s_t = z_t + decay s_{t-1}, as if the first value had always held. Each pass doubles the past that is summed."""
    sums, lag = z - z[:, :1], 1
    while lag < z.shape[1] and decay**lag > _FORGOTTEN:
        sums[:, lag:] += decay**lag * sums[:, :-lag]
        lag *= 2
    return sums


def histogram(values: Array) -> Array:
    """A model with enough noise can predict each step passably, and yet spend its time at the wrong levels."""
    return _mahalanobis(_histograms(_bins(values, _SHARES), len(_SHARES) + 1), _RARE)


def in_place_of_residuals(values: Array) -> list[tuple[Kind, Array]]:
    """The return map and the autocorrelations. A fit that has residuals gains nothing from these."""
    n = values.shape[1]
    size = 3 if n < 60 else 4 if n < 150 else 6  # bins along each side of the return map
    labels = _bins(values, np.arange(1, size) / size)
    earlier, later = labels[:, :-1], labels[:, 1:]
    return_maps = _histograms(np.where((earlier < 0) | (later < 0), -1, earlier * size + later), size * size)
    present, in_time = ~np.isnan(values[0]), np.zeros(values.shape)
    in_time[:, present] = standardised(values[:, present])
    return [
        (Kind.SHAPE, _mahalanobis(return_maps, _RARE)),
        (Kind.MEMORY, _mahalanobis(lagged_products(in_time) / n, _TINY)),
    ]


def _bins(values: Array, shares: Array) -> Array:
    """Each value's bin between the quantiles of the whole batch, or -1 if it is missing."""
    edges = np.quantile(values[:, np.flatnonzero(~np.isnan(values[0]))[:2_000]], shares)
    return np.where(np.isnan(values), -1, np.searchsorted(edges, values))


def _histograms(labels: Array, size: int) -> Array:
    """Each series' counts, on the square-root scale where they have equal variances."""
    return np.sqrt(np.array([np.bincount(row[row >= 0], minlength=size) for row in labels]) + 0.375)


def _mahalanobis(statistics: Array, least_variance: float) -> Array:
    """Each series' squared distance from the batch's mean. The statistics have axes (series, statistic)."""
    centred = statistics - statistics.mean(axis=0)
    covariance = centred.T @ centred / len(centred)
    covariance += np.diag(0.05 * np.diag(covariance) + least_variance)
    return (centred * np.linalg.solve(covariance, centred.T).T).sum(axis=1)
