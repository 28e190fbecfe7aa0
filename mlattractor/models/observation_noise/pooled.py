"""Noise for observations that pool repeated measurements, are shares of some trials, or have errors of their own.

Every family here is an exponential dispersion family, as in a generalised linear model (McCullagh and Nelder 1989,
section 2.2). So the measurements y_i at one time depend on the clean observation m only through their weighted mean y:

    sum_i log p(y_i | m) = w * fit(y, m) + sum_i log p(y_i | m = y)

Here fit(y, m) is the log-density of one measurement y, less its value at m = y. The *weight* w is the number of
repeats, the number of trials, or the total precision. The last sum is the observation's ceiling, and does not depend
on the state.

The series therefore keeps one number for each time and quantity: the mean of the repeats, or the proportion of
successes. A filter needs only `weights` besides. The likelihood is that of all the measurements, with no approximation.

A family here belongs to one series. Every array that it takes has axes (..., time, quantity), and all of that series'
times. `of_times` gives the family of a stretch.
"""

import math
from copy import copy
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from mlattractor.arrays import Array
from mlattractor.errors import InputError
from mlattractor.measurements import Measurements
from mlattractor.models.observation_noise.continuous import Lognormal, Normal
from mlattractor.models.observation_noise.counts import Binomial, NegativeBinomial, Poisson
from mlattractor.models.observation_noise.family import Noise, Size
from mlattractor.models.observation_noise.product import Product


class Pooled(Noise):
    """What the pooled families share. `single` is the family of one measurement."""

    def __init__(self, single: Noise, measurements: Measurements) -> None:
        super().__init__()
        self.single, self.measurements = single, measurements

    @property
    def present(self) -> Array:
        """Which measurements there are, with axes (row, quantity)."""
        return self.measurements.present

    @property
    def length(self) -> int:
        """Of its series."""
        return len(self.measurements.counts)

    def of_times(self, times: slice) -> Self:
        return self.with_measurements(self.measurements.of_times(times))

    def moved_to(self, times: Array, length: int) -> Self:
        """The family of a longer series, which has these measurements at these times, and none at the others."""
        return self.with_measurements(self.measurements.moved_to(times, length))

    def with_measurements(self, measurements: Measurements) -> Self:
        changed = copy(self)
        changed.measurements = measurements
        return changed

    def _medians(self, array: Array) -> Array:
        """For each quantity, the median over its measurements, or 0 if it has none."""
        return np.ma.median(np.ma.masked_array(array, ~self.present), axis=0).filled(0.0)

    def _check(self, array: Array) -> None:
        """Broadcasting would hide some arrays that are of another stretch of time."""
        expected = (self.length, self.present.shape[1])
        assert array.shape[-2:] == expected, f"this noise belongs to a series of shape {expected}, not {array.shape}"

    def unsupported(self, series: Array) -> tuple[Array, str]:
        """A mean of counts need not be whole."""
        return (series < 0, "values of zero or more") if self.whole else self.single.unsupported(series)

    def draw_next(self, clean: Array, sd: Size, rng: np.random.Generator, planned: Measurements | None) -> Array:
        """One measurement at each time, with the series' median standard error or trials where none are planned."""
        return self.single.draw(clean, sd, rng)

    def size_range(self, series: Array) -> tuple[float, float]:
        """Repeats may scatter more widely than their means do."""
        low, high = self.single.size_range(series)
        if self.measurements.counts.max() > 1:
            high = max(high, self.single.size_range(self.measurements.values)[1])
        return low, high

    def _mean_weights(self, sd: Size) -> Array:
        """For each quantity."""
        return self.weights(sd, self.present.shape[1]).mean(axis=0)

    def _log_densities_at_means(self, sd: Size) -> Array:
        """log p(y_i | m = y) for each measurement that is present."""
        raise NotImplementedError

    def log_ceilings(self, series: Array, sd: Size) -> Array:
        self._check(series)
        return np.where(np.isnan(series), 0.0, self.measurements.totals(self._log_densities_at_means(sd)))

    def log_density(self, series: Array, clean: Array, sd: Size) -> Array:
        return self.weights(sd, series.shape[-1]) * self.fits(series, clean, sd) + self.log_ceilings(series, sd)


class _WeightedMeans(NamedTuple):
    """Normal measurements on the family's scale, at one noise_sd."""

    variances: Array  # (row, quantity)
    means: Array  # (time, quantity), weighted by precision
    sds: Array  # of those means
    shifts: Array  # those means, less the plain ones that the series holds


class PooledNormal(Pooled, Normal):
    """Measurement i has the variance noise_sd^2 + error_i^2."""

    def __init__(self, single: Noise, measurements: Measurements) -> None:
        super().__init__(single, measurements)
        # The signal's unit must be the same at every time, and in every stretch of the series.
        self.typical_errors = self._medians(self._errors())
        self._latest: tuple[object, _WeightedMeans] | None = None

    def _errors(self) -> Array:
        """On the family's scale. By the delta method, a logarithm's is the standard error over the value."""
        values, errors = self.measurements.values, self.measurements.errors
        if errors is None:
            return np.zeros(values.shape)
        return errors / values if self.logarithmic else errors

    def _weighted_means(self, sd: Size) -> _WeightedMeans:
        """The latest are kept, since one evaluation of the likelihood asks for them several times."""
        key, latest = (self.measurements, np.asarray(sd).tobytes()), self._latest
        if latest is None or latest[0] != key:
            latest = self._latest = key, self._weigh(sd)
        return latest[1]

    def _weigh(self, sd: Size) -> _WeightedMeans:
        rows, scaled = self.measurements, self.to_scale(self.measurements.values)
        variances = np.where(rows.present, np.square(sd) + self._errors() ** 2, np.inf)
        precisions = np.where(rows.numbers > 0, rows.totals(1 / variances), np.square(self.gain(sd)))
        means = rows.totals(scaled / variances) / precisions
        shifts = np.nan_to_num(means - self.to_scale(self.measurements.means()))
        return _WeightedMeans(variances=variances, means=means, sds=precisions**-0.5, shifts=shifts)

    def without_size(self) -> Noise:
        if self.measurements.errors is None:
            raise InputError("repeated measurements need a noise_sd above zero. Give one, or search it.")
        if (self.measurements.errors == 0).any():
            raise InputError(
                "a standard error is zero, so noise_sd cannot be zero too. Mend that row, or let noise_sd be searched."
            )
        return self

    def gain(self, sd: Size) -> Size:
        return 1 / np.hypot(sd, self.typical_errors)

    def weights(self, sd: Size, quantities: int) -> Array:
        return (self._weighted_means(sd).sds * self.gain(sd)) ** -2

    def steady(self, signal: Array, sd: Size) -> Array:
        return signal * np.sqrt(self._mean_weights(sd))

    def read(self, series: Array, sd: Size) -> Array:
        self._check(series)
        return self.signal(series, sd) + self.gain(sd) * self._weighted_means(sd).shifts

    def locate(self, readings: Array, sd: Size) -> tuple[Array, Array]:
        self._check(readings)
        return readings, np.ones(readings.shape) * self.gain(sd) * self._weighted_means(sd).sds

    def _log_densities_at_means(self, sd: Size) -> Array:
        pooled, scaled = self._weighted_means(sd), self.to_scale(self.measurements.values)
        errors = scaled - pooled.means[self.measurements.row_times]
        densities = -0.5 * (np.log(2 * math.pi * pooled.variances) + errors**2 / pooled.variances)
        return densities - scaled if self.logarithmic else densities

    def draw(self, clean: Array, sd: Size, rng: np.random.Generator) -> Array:
        """Means of measurements that scatter about them as the series' own do."""
        self._check(clean)
        pooled = self._weighted_means(sd)
        errors = pooled.sds * rng.standard_normal(clean.shape) - pooled.shifts
        return clean * np.exp(errors) if self.logarithmic else clean + errors

    def draw_next(self, clean: Array, sd: Size, rng: np.random.Generator, planned: Measurements | None) -> Array:
        errors = self.typical_errors * np.abs(clean) if self.logarithmic else self.typical_errors
        if planned is not None and planned.errors is not None:
            given = planned.firsts(planned.errors)
            errors = np.where(np.isnan(given), errors, given)
        return self.single.measure(clean, sd, rng, replace(self.measurements, errors=errors))


class PooledLognormal(PooledNormal, Lognormal):
    """The same for the measurements' logarithms."""


class PooledPoisson(Pooled, Poisson):
    """The total of n counts is a count of the same family, with n times the mean and a noise_sd over sqrt(n)."""

    single: Poisson

    def _repeats(self) -> Array:
        return np.maximum(self.measurements.numbers, 1.0)

    def weights(self, sd: Size, quantities: int) -> Array:
        return self._repeats()

    def steady(self, signal: Array, sd: Size) -> Array:
        n = self._mean_weights(sd)
        return self.single.steady(signal + np.log(n), sd / np.sqrt(n))

    def locate(self, readings: Array, sd: Size) -> tuple[Array, Array]:
        self._check(readings)
        n = self._repeats()
        centres, widths = self.single.locate(readings + np.log(n), sd / np.sqrt(n))
        return centres - np.log(n), widths

    def _log_densities_at_means(self, sd: Size) -> Array:
        rows = self.measurements
        return self.single.log_probabilities(rows.values, rows.means()[rows.row_times], sd)

    def cdf(self, series: Array, clean: Array, sd: Size) -> tuple[Array, Array]:
        self._check(series)
        n = self._repeats()
        return self.single.cdf(np.rint(n * series), n * clean, sd / np.sqrt(n))

    def draw(self, clean: Array, sd: Size, rng: np.random.Generator) -> Array:
        self._check(clean)
        n = self._repeats()
        return self.single.draw(n * clean, sd / np.sqrt(n), rng) / n


class PooledNegativeBinomial(PooledPoisson, NegativeBinomial):
    def without_size(self) -> Noise:
        return PooledPoisson(Poisson(), self.measurements)


class PooledBinomial(Pooled, Binomial):
    """The series holds the proportion of each time's trials that succeeded."""

    def _trials(self) -> Array:
        assert self.measurements.trials is not None
        return np.maximum(self.measurements.totals(self.measurements.trials), 1.0)

    def weights(self, sd: Size, quantities: int) -> Array:
        return self._trials()

    def steady(self, signal: Array, sd: Size) -> Array:
        """A proportion's s.d. is constant in 2 arcsin(sqrt(p)). The logarithm keeps apart small probabilities."""
        angles = np.arcsin(np.exp(0.5 * np.minimum(signal, 0.0)))
        return 2 * np.sqrt(self._mean_weights(sd)) * angles + 0.5 * signal

    def locate(self, readings: Array, sd: Size) -> tuple[Array, Array]:
        """With no successes, or no failures, it is as if one more trial had given one."""
        self._check(readings)
        n = self._trials()
        p = np.exp(readings).clip(1 / (n + 1), n / (n + 1))
        return np.log(p), np.sqrt((1 - p) / (n * p))

    def _log_densities_at_means(self, sd: Size) -> Array:
        from scipy.special import gammaln, xlog1py, xlogy

        rows = self.measurements
        successes, trials, p = rows.values, rows.trials, rows.proportions()[rows.row_times]
        assert trials is not None
        ways = gammaln(trials + 1) - gammaln(successes + 1) - gammaln(trials - successes + 1)
        return ways + xlogy(successes, p) + xlog1py(trials - successes, -p)

    def cdf(self, series: Array, clean: Array, sd: Size) -> tuple[Array, Array]:
        from scipy.special import betainc

        self._check(series)
        n, failing = self._trials(), 1 - clean.clip(0, 1)

        def at_most(successes: Array) -> Array:
            inside = successes.clip(0, n - 1)
            return np.select([successes < 0, successes >= n], [0.0, 1.0], betainc(n - inside, inside + 1, failing))

        return at_most(np.rint(n * series) - 1), at_most(np.rint(n * series))

    def draw(self, clean: Array, sd: Size, rng: np.random.Generator) -> Array:
        self._check(clean)
        n = self._trials()
        return rng.binomial(n.astype(np.int64), clean.clip(0, 1)) / n

    def draw_next(self, clean: Array, sd: Size, rng: np.random.Generator, planned: Measurements | None) -> Array:
        assert self.measurements.trials is not None
        trials = np.ceil(self._medians(self.measurements.trials))
        if planned is not None and planned.trials is not None:
            given = planned.firsts(planned.trials)
            trials = np.where(given > 0, given, trials)
        return self.single.measure(clean, sd, rng, replace(self.measurements, trials=trials)) / np.maximum(trials, 1)


class PooledProduct(Product, Pooled):
    """Each quantity has its own law, which is pooled only if its own measurements call for that."""

    def __init__(self, single: Noise, measurements: Measurements) -> None:
        columns = [measurements.of_quantities([c]) for c in range(measurements.values.shape[1])]
        laws = zip(single.laws(len(columns)), columns, strict=True)
        Pooled.__init__(self, single, measurements)
        self.take_laws([_pool_one(law, own) for law, own in laws])

    def with_measurements(self, measurements: Measurements) -> Self:
        changed = super().with_measurements(measurements)
        changed.measurements = measurements
        return changed


POOLED: dict[type[Noise], type[Pooled]] = {
    Normal: PooledNormal,
    Lognormal: PooledLognormal,
    Poisson: PooledPoisson,
    NegativeBinomial: PooledNegativeBinomial,
    Binomial: PooledBinomial,
}


def _pool_one(law: Noise, measurements: Measurements) -> Noise:
    if measurements.options():
        return POOLED[type(law)](law, measurements)
    return law.with_measurements(measurements)


def pool(family: Noise, measurements: Measurements) -> Pooled:
    """The family of the series that these measurements lie behind."""
    if isinstance(family, Product) or measurements.sides is not None:
        return PooledProduct(family, measurements)
    return POOLED[type(family)](family, measurements)
