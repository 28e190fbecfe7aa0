"""How much better a series is predicted with the time of year than from its own past alone.

    z_t = g(z_{t-1}, z_{t-2}, ...) + sum_k [a_k cos(2 pi k t / P) + b_k sin(2 pi k t / P)] + e_t

Here z is the series, or its logarithm if it is never negative. The polynomial g stands for whatever map made the data,
so a cycle that the map explains leaves nothing for the harmonics. Several forms of g are fitted by least squares, with
the harmonics and without. The *evidence* for a season is half the difference between the best BIC of each kind, which
approximates the logarithm of a Bayes factor (Kass & Raftery, J. Am. Stat. Assoc. 90, 773, 1995).
"""

import numpy as np

from mlattractor.arrays import Array
from mlattractor.seasons.calendar import elapsed_steps, harmonics
from mlattractor.series import Series

FEWEST_VALUES = 14  # fewer leave too few degrees of freedom to judge by
_VALUES_PER_LAG = 10  # more lags explain more of a cycle that the map makes, and use up a short series' first values
_MOST_LAGS = 6
_ROUNDING = 1e-9  # keeps a series that is fitted exactly, or a harmonic that is zero at every step, from dividing by 0


class Autoregressions:
    """The forms of g for one quantity of one series. Both arguments have one entry for each row."""

    def __init__(self, values: Array, steps: Array) -> None:
        present = ~np.isnan(values)
        z = _standardised(values)
        last_seen = np.maximum.accumulate(np.where(present, np.arange(len(values)), 0))
        most_lags = int(np.clip(present.sum() // _VALUES_PER_LAG, 2, _MOST_LAGS))
        rows = np.flatnonzero(present)[most_lags:]
        lags = [z[last_seen[rows - lag]] for lag in range(1, most_lags + 1)]  # a gap holds the last value seen
        curvatures = [[], [lags[0] ** 2, lags[0] ** 3], [lags[0] ** 2, lags[0] * lags[1], lags[1] ** 2]]
        self.steps, self.z = steps[rows], z[rows]
        self.span = float(np.ptp(steps[present])) + 1  # the steps that the values cover
        self._bases = [
            np.linalg.qr(np.column_stack([np.ones(len(rows)), *lags[:order], *curvature]))[0]
            for order in range(1, most_lags + 1)
            for curvature in curvatures
        ]

    def evidence(self, periods: Array, count: int) -> Array:
        """For `count` harmonics of each period, in nats."""
        n = len(self.z)
        cycles = np.outer(1 / periods, self.steps)
        waves = harmonics(cycles.ravel(), 1.0, count).reshape(len(periods), n, 2 * count)
        waves = np.ascontiguousarray(waves.transpose(0, 2, 1))  # (period, wave, time)
        products = waves @ waves.transpose(0, 2, 1) + _ROUNDING * n * np.eye(2 * count)
        without, with_season = np.inf, np.full(len(periods), np.inf)
        for basis in self._bases:
            errors = self.z - basis @ (basis.T @ self.z)
            squares = errors @ errors
            shared, moments = waves @ basis, waves @ errors
            coefficients = np.linalg.solve(products - shared @ shared.transpose(0, 2, 1), moments[:, :, None])
            left = squares - (coefficients[:, :, 0] * moments).sum(axis=1)
            without = min(without, float(_bic(squares, n, basis.shape[1])))
            with_season = np.minimum(with_season, _bic(left, n, basis.shape[1] + 2 * count))
        return (without - with_season) / 2

    def recurrence(self, lags: Array) -> Array:
        """The autocorrelation of the changes in z. It is read from their periodogram, so lags need not be whole."""
        changes = np.diff(self.z)
        frequencies = np.arange(0, 0.5, 1 / (2 * self.span))
        power = np.abs(np.exp(2j * np.pi * np.outer(frequencies, self.steps[1:])) @ (changes - changes.mean())) ** 2
        return np.cos(2 * np.pi * np.outer(lags, frequencies)) @ power / (power.sum() + _ROUNDING)


def _bic(squares: Array, n: int, coefficients: int) -> Array:
    """With the same correction for a short series as AICc has."""
    spare = max(n - coefficients - 1, _ROUNDING)
    return n * np.log(np.maximum(squares / n, _ROUNDING)) + coefficients * np.log(n) * n / spare


def _standardised(values: Array) -> Array:
    """On a logarithmic scale if none is negative, where a zero counts as half the least positive value."""
    if np.nanmin(values) >= 0:
        values = np.log(np.maximum(values, values[values > 0].min() / 2))
    return (values - np.nanmean(values)) / np.nanstd(values)


def autoregressions(series: Series, longest: int | None = None) -> list[Autoregressions]:
    """For each quantity of each series, if it varies and has enough values. `longest` limits the rows that are used."""
    steps = elapsed_steps(series)
    found = []
    for own in series.rows().values() or [slice(None)]:
        rows = np.arange(len(series))[own]
        if series.uneven:  # an empty row is then no step
            rows = rows[series.measured[rows]]
        for values in series.values[rows][:longest].T:
            if np.count_nonzero(~np.isnan(values)) >= FEWEST_VALUES and np.nanmin(values) < np.nanmax(values):
                found.append(Autoregressions(values, steps[rows][:longest]))
    return found
