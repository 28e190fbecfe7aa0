"""Normal, uniform, lognormal and combined noise.

Each may be censored. A value below a detection limit, or a cell such as <20 or >500, says only on which side of a
limit the observation fell. Its density is the probability of that side.
"""

import math
from copy import copy
from typing import Any, Self

import numpy as np

from mlattractor.arrays import Array
from mlattractor.errors import InputError
from mlattractor.kernels.common.primitives import log_normal_cdf, unsigned
from mlattractor.measurements import Measurements
from mlattractor.models.observation_noise.family import TINY, Noise, NoNoise, Size

_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
_LEAST_SD = 1e-50  # stands for a noise_sd of zero in combined noise, whose signal is in units of that


def _lower_limits(values: Array, is_censored: Array) -> Array:
    """For each row, a limit that is just above its value if that is censored. Any other row gets the greatest of those
    that it passes, so that simulated series are censored as the data were."""
    limits = np.r_[-np.inf, np.nextafter(np.unique(values[is_censored]), np.inf)]
    passed = limits[np.searchsorted(limits, values, side="right") - 1]
    return np.where(is_censored, np.nextafter(values, np.inf), passed)


class Normal(Noise):
    name = "normal"
    summary = "added, with s.d. noise_sd"
    censors = True

    def __init__(self, limit: float | None = None) -> None:
        super().__init__(limit)
        # A value outside these is censored. They have axes (time, quantity) if the data's cells gave them.
        self.lower: Size = -math.inf if limit is None else limit
        self.upper: Size = math.inf
        self.is_censored = limit is not None

    def with_measurements(self, measurements: Measurements) -> Self:
        if measurements.sides is None:
            return self
        values, sides = measurements.firsts(measurements.values), measurements.firsts(measurements.sides)
        censored = copy(self)
        censored.lower = np.maximum(_lower_limits(values, sides < 0), self.limit or -math.inf)
        censored.upper = -_lower_limits(-values, sides > 0)
        censored.is_censored, censored.plain = self.limit is not None or bool(np.nan_to_num(sides).any()), False
        return censored

    @property
    def normal(self) -> bool:
        return not self.is_censored

    @property
    def shares_size(self) -> bool:
        """Quantities that have one detection limit have one unit."""
        return self.logarithmic or self.limit is not None

    def without_size(self) -> Noise:
        if self.is_censored:
            raise InputError("a detection limit needs a noise_sd above zero. Give a small one, or search it.")
        return NoNoise()

    def _corrupt(self, clean: Array, sd: Size, rng: np.random.Generator) -> Array:
        return clean + sd * rng.standard_normal(clean.shape)

    def _if_detected(self, values: Array, stand_in: float) -> Array:
        return values if self.limit is None else np.where(values < self.limit, stand_in, values)

    def draw(self, clean: Array, sd: Size, rng: np.random.Generator) -> Array:
        values = self._corrupt(clean, sd, rng)
        if self.is_censored:
            values = values.clip(np.nextafter(self.lower, -np.inf), np.nextafter(self.upper, np.inf))
        return self._if_detected(values, 0.0)

    def draw_next(self, clean: Array, sd: Size, rng: np.random.Generator, planned: Measurements | None) -> Array:
        """The limits of the data's own cells say nothing of later ones."""
        return self._if_detected(self._corrupt(clean, sd, rng), 0.0)

    def to_scale(self, values: Array) -> Array:
        return self._if_detected(values, (self.limit or 0.0) / 2)

    def gain(self, sd: Size) -> Size:
        return 1 / sd

    def read(self, series: Array, sd: Size) -> Array:
        readings = self.signal(series, sd)
        if not self.is_censored:
            return readings
        return np.where(series < self.lower, -np.inf, np.where(series > self.upper, np.inf, readings))

    def limits(self, series: Array, sd: Size) -> Size:
        if not self.is_censored:
            return 0.0
        limits = self.lower if np.ndim(self.upper) == 0 else np.where(series > self.upper, self.upper, self.lower)
        return self.signal(np.asarray(limits), sd)

    def locate(self, readings: Array, sd: Size) -> tuple[Array, Array]:
        if self.is_censored:
            limits = self.signal(np.where(readings > 0, self.upper, self.lower), sd)
            readings = np.where(np.isinf(readings), limits, readings)
        return readings, np.ones(readings.shape) * self._spread(readings)

    def _spread(self, signals: Array) -> Size:
        """The noise's s.d. about these signals."""
        return 1.0

    def log_ceilings(self, series: Array, sd: Size) -> Array:
        ceilings = -np.log(sd) - _LOG_ROOT_TWO_PI
        if self.logarithmic:
            ceilings = ceilings - np.log(np.maximum(series, TINY))
        has_none = np.isnan(series)
        if self.is_censored:
            has_none = has_none | (series < self.lower) | (series > self.upper)
        return np.where(has_none, 0.0, ceilings)

    def cdf(self, series: Array, clean: Array, sd: Size) -> tuple[Array, Array]:
        from scipy.special import ndtr

        readings, signals = self.read(series, sd), self.signal(clean, sd)
        centres, widths = self.locate(readings, sd)
        shares = ndtr((centres - signals) / (widths * self._spread(signals) / self._spread(centres)))
        return np.where(readings == -np.inf, 0.0, shares), np.where(readings == np.inf, 1.0, shares)

    @staticmethod
    def add_fits(reading: float, signals: Any, out: Any, n: int, shape: float, limit: float) -> None:
        if abs(reading) < math.inf:
            for i in range(unsigned(n)):
                out[i] -= 0.5 * (reading - signals[i]) ** 2
            return
        for i in range(n):
            out[i] += log_normal_cdf(math.copysign(1.0, reading) * (signals[i] - limit))


class Uniform(Normal):
    name = "uniform"
    summary = "added, with s.d. noise_sd; likelihoods use the normal of equal s.d."
    exact_density = False

    def _corrupt(self, clean: Array, sd: Size, rng: np.random.Generator) -> Array:
        return clean + sd * math.sqrt(3) * rng.uniform(-1, 1, clean.shape)


class Lognormal(Normal):
    name = "lognormal"
    summary = "multiplied; noise_sd is the s.d. of its log"
    logarithmic = True

    def _corrupt(self, clean: Array, sd: Size, rng: np.random.Generator) -> Array:
        return clean * np.exp(sd * rng.standard_normal(clean.shape))

    def unsupported(self, series: Array) -> tuple[Array, str]:
        if self.limit is None:
            return series <= 0, "values above zero"
        return series < 0, "values of zero or more"

    def to_scale(self, values: Array) -> Array:
        return np.log(np.maximum(super().to_scale(values), TINY))


class Combined(Normal):
    """Its ceiling is the density where the signal equals the reading. A slightly smaller signal has less noise, so a
    fit can be a little above zero."""

    name = "combined"
    summary = "normal, with variance noise_sd^2 + (noise_cv m)^2, where m is the clean observation"
    has_cv = True
    plain = False
    cv: Size = 0.0

    def with_cv(self, cv: Size) -> Self:
        changed = copy(self)
        changed.cv = cv
        return changed

    @property
    def normal(self) -> bool:
        return False

    def without_size(self) -> Noise:
        return self if np.all(self.cv) else super().without_size()

    def _corrupt(self, clean: Array, sd: Size, rng: np.random.Generator) -> Array:
        return clean + np.hypot(sd, self.cv * clean) * rng.standard_normal(clean.shape)

    def size_range(self, series: Array) -> tuple[float, float]:
        """The added part shows only in the smallest values."""
        low, high = super().size_range(series)
        return min(low, float(np.abs(series).min(initial=np.inf, where=np.abs(series) > 0)) / 100), high

    def gain(self, sd: Size) -> Size:
        return 1 / np.maximum(sd, _LEAST_SD)

    def shape(self, sd: Size) -> Size:
        return self.cv

    def _spread(self, signals: Array) -> Size:
        return np.hypot(1.0, self.cv * signals)

    def log_ceilings(self, series: Array, sd: Size) -> Array:
        return super().log_ceilings(series, np.hypot(np.maximum(sd, _LEAST_SD), self.cv * series))

    @staticmethod
    def add_fits(reading: float, signals: Any, out: Any, n: int, shape: float, limit: float) -> None:
        for i in range(n):
            spread = math.hypot(1.0, shape * signals[i])
            if abs(reading) < math.inf:
                error = (reading - signals[i]) / spread
                out[i] -= 0.5 * error * error + math.log(spread / math.hypot(1.0, shape * reading))
            else:
                out[i] += log_normal_cdf(math.copysign(1.0, reading) * (signals[i] - limit) / spread)
