"""Summaries of the one-step residuals, each of which looks for one kind of misfit.

Under the right model the residuals are independent standard normals. So their null distribution is had by drawing
normals, and nothing is filtered or fitted again. A summary takes `ResidualSets`, and gives each set a distance
from what the model expects, which is roughly a chi-squared variable.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mlattractor.arrays import Array
from mlattractor.inference.checks.adequacy.kinds import Kind

_MOST_LAGS = 10  # more would see a longer memory, and dilute a short one
_EARLIER_VALUES = 4  # the same, for the observations on which the residuals are regressed
_SHORTEST_SEASON = 3.0  # steps; a quicker wave in the residuals is memory
_FEWEST_CYCLES = 2.5  # a slower wave is a shift
_SHORTEST_PART = 0.1  # of a series, on either side of a step
# Fitting usually takes a few patterns out of the data's residuals, but not out of the normals. Those patterns have
# summaries of their own, with this priority, so that they use up few false alarms and do not dilute the others.
OFTEN_FITTED = -0.4
_TINY = 1e-12


class ResidualSets:
    """One quantity's residuals, followed by sets of independent normals with the same gaps.

    Attributes:
        raw: With axes (series, residual), without the gaps. The first series is the data's.
        standard: The same, with each series brought to a mean of 0 and an s.d. of 1.
        in_time: Those with axes (series, time), and zero in the gaps.
        sizes: Their absolute values, standardised in turn.
        level: The rank of each residual's prediction, from -1 to 1.
        earlier: The ranks of the observations one step before it, two steps before, and so on.
    """

    def __init__(self, residuals: Array, normals: Array, *, predicted: Array, observed: Array) -> None:
        """`normals` has axes (series, time), and the others (time)."""
        present = ~np.isnan(residuals)
        self.count = int(present.sum())
        self.raw = np.vstack([residuals, normals])[:, present]
        self.standard = standardised(self.raw)
        self.in_time = np.zeros((len(self.raw), len(residuals)))
        self.in_time[:, present] = self.standard
        self.sizes = standardised(np.abs(self.standard))
        self.level = _ranks(predicted[present])
        padded = np.r_[np.zeros(_EARLIER_VALUES), _ranks(observed)]
        self.earlier = [padded[_EARLIER_VALUES - lag : -lag][present] for lag in range(1, _EARLIER_VALUES + 1)]


def largest_square(batch: ResidualSets) -> Array:
    return np.square(batch.raw).max(axis=1)


def mean_and_variance(batch: ResidualSets) -> Array:
    mean, log_variance = batch.raw.mean(axis=1), np.log(batch.raw.var(axis=1) + _TINY)
    return batch.count * (mean**2 + log_variance**2 / 2)


def skewness(batch: ResidualSets) -> Array:
    return row_products(np.square(batch.standard), batch.standard) ** 2 / (6 * batch.count)


def first_autocorrelation(batch: ResidualSets) -> Array:
    return row_products(batch.in_time[:, 1:], batch.in_time[:, :-1]) ** 2 / batch.count


def later_autocorrelations(batch: ResidualSets) -> Array:
    """A portmanteau statistic, as Box and Pierce's, in which the shorter lags count for more."""
    products = lagged_products(batch.in_time)[:, 1:]
    weights = 1 / np.sqrt(np.arange(1, products.shape[1] + 1))
    return products**2 @ weights / batch.count


def delayed_dependence(batch: ResidualSets) -> Array:
    """What each earlier observation explains beyond the later ones, as a partial autocorrelation does."""
    regressors = [batch.level, *batch.earlier]
    explained = [_explained(batch.standard, regressors[:count]) for count in range(2, len(regressors) + 1)]
    gains = np.diff(explained, axis=0)
    return 1 / np.arange(1, len(gains) + 1) @ gains


def periodogram_peak(batch: ResidualSets) -> Array:
    """The most that one sinusoid explains, as in Fisher's test."""
    n = batch.in_time.shape[1]
    padded = 1 << (2 * n - 1).bit_length()  # so that a peak between two Fourier frequencies is not missed
    frequencies = np.fft.rfftfreq(padded)
    seasonal = (frequencies >= _FEWEST_CYCLES / n) & (frequencies <= 1 / _SHORTEST_SEASON)
    return 2 * np.abs(np.fft.rfft(batch.in_time, padded)[:, seasonal]).max(axis=1) ** 2 / batch.count


def step_in_mean(batch: ResidualSets) -> Array:
    return largest_step(batch.standard)


def step_in_size(batch: ResidualSets) -> Array:
    return largest_step(batch.sizes)


def size_against_level(batch: ResidualSets) -> Array:
    """As in Breusch and Pagan's test."""
    return _explained(batch.sizes, [batch.level, batch.level**2])


def curvature(batch: ResidualSets) -> Array:
    """As in Ramsey's RESET test. The last observation is there because a map may fold two levels onto one."""
    last = batch.earlier[0]
    curves = [batch.level, batch.level**2, last, last**2, last**3]
    return _explained(batch.standard, curves) - _explained(batch.standard, [batch.level])


class Summary(NamedTuple):
    kind: Kind
    distances: Callable[[ResidualSets], Array]
    fewest: int  # residuals that it needs
    poolable: bool = True  # whether it means the same of a study's series, laid end to end
    priority: float = 0.0  # added to its score; a higher one gives it more of the test's false alarms, and more power


SUMMARIES = (
    Summary(Kind.OUTLIERS, largest_square, fewest=1),
    Summary(Kind.ERRORS, mean_and_variance, fewest=3, priority=OFTEN_FITTED),
    Summary(Kind.ERRORS, skewness, fewest=8),
    Summary(Kind.MEMORY, first_autocorrelation, fewest=8, priority=OFTEN_FITTED),
    Summary(Kind.MEMORY, later_autocorrelations, fewest=10),
    Summary(Kind.MEMORY, delayed_dependence, fewest=10),
    Summary(Kind.SEASON, periodogram_peak, fewest=12, poolable=False),
    Summary(Kind.SHIFT, step_in_mean, fewest=8, poolable=False, priority=OFTEN_FITTED),
    Summary(Kind.SPREAD_IN_TIME, step_in_size, fewest=8, poolable=False),
    Summary(Kind.SPREAD_WITH_LEVEL, size_against_level, fewest=8),
    Summary(Kind.SHAPE, curvature, fewest=8),
)


def standardised(batch: Array) -> Array:
    """Each series with a mean of 0 and an s.d. of 1."""
    centred = batch - batch.mean(axis=1, keepdims=True)
    return centred / (np.sqrt(np.square(centred).mean(axis=1, keepdims=True)) + 1e-300)


def row_products(first: Array, second: Array) -> Array:
    """The inner product of each series in one batch with its fellow in another."""
    return np.einsum("st,st->s", first, second)


def lagged_products(batch: Array) -> Array:
    """The sum of each value times the one so many steps before, with axes (series, lag)."""
    lags = range(1, min(max(batch.shape[1] // 5, 1), _MOST_LAGS) + 1)
    return np.column_stack([row_products(batch[:, lag:], batch[:, :-lag]) for lag in lags])


def largest_step(errors: Array, regressor: Array | None = None) -> Array:
    """The largest sum of squares that a step in the mean explains, at any time (Quandt's statistic).

    The errors are those of a regression on a constant, and on a centred regressor of unit length if one is given.
    Both have axes (series, time).
    """
    n = errors.shape[1]
    before = np.arange(1, n + 1)
    step_squares = before * (n - before) / n  # what the regression leaves of a step's own sum of squares
    if regressor is not None:
        step_squares = step_squares - regressor.cumsum(axis=1) ** 2
    inside = np.minimum(before, n - before) >= max(_SHORTEST_PART * n, 2)
    return (errors.cumsum(axis=1) ** 2 / step_squares.clip(1e-6))[:, inside].max(axis=1)


def _ranks(values: Array) -> Array:
    """From -1 to 1. Equal values share one, and a missing value has 0."""
    ordered = np.sort(values[~np.isnan(values)])
    ranks = np.searchsorted(ordered, values, "left") + np.searchsorted(ordered, values, "right")
    return np.where(np.isnan(values), 0.0, ranks / max(len(ordered), 1) - 1)


def _explained(batch: Array, regressors: list[Array]) -> Array:
    """Each series' sum of squares that a regression on these explains."""
    design = np.column_stack(regressors)
    basis, sizes, _ = np.linalg.svd(design - design.mean(axis=0), full_matrices=False)
    return np.square(batch @ basis[:, sizes > 1e-6]).sum(axis=1)
