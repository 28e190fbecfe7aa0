"""Poisson, negative binomial and binomial counts. The signal is the logarithm of the mean, or of the probability."""

import math
from typing import Any

import numpy as np

from mlattractor.arrays import Array
from mlattractor.kernels.common.primitives import (
    fast_exp,
    fast_log,
    unsigned,
)
from mlattractor.measurements import Measurements
from mlattractor.models.observation_noise.family import LARGEST_EXPONENT, TINY, Noise, Size

_LARGEST_MEAN = 1e18  # NumPy cannot draw a larger count
_POISSON_SHAPE = 1e9  # a negative binomial this close to Poisson would lose its digits


class Poisson(Noise):
    name = "poisson"
    summary = "counts whose mean is the clean observation; it has no noise_sd"
    sized = False
    logarithmic = True
    whole = True

    def draw(self, clean: Array, sd: Size, rng: np.random.Generator) -> Array:
        return rng.poisson(np.clip(clean, 0.0, _LARGEST_MEAN)).astype(float)

    def unsupported(self, series: Array) -> tuple[Array, str]:
        return (series < 0) | (series % 1 > 0), "whole counts, none negative"

    def read(self, series: Array, sd: Size) -> Array:
        return np.where(series == 0, -np.inf, self.signal(series, sd))

    def locate(self, readings: Array, sd: Size) -> tuple[Array, Array]:
        centres = np.maximum(readings, 0.0)
        return centres, np.exp(-0.5 * centres)

    def steady(self, signal: Array, sd: Size) -> Array:
        """A count's s.d. is constant in 2 sqrt(mean). The logarithm keeps apart small means, as a count of 1 can."""
        return 2 * np.exp(0.5 * signal) + 0.5 * signal

    def log_ceilings(self, series: Array, sd: Size) -> Array:
        counts = np.fmax(series, 0.0)  # a missing value has the ceiling of a zero
        return self.log_probabilities(counts, counts, sd)

    def log_probabilities(self, counts: Array, means: Array, sd: Size) -> Array:
        from scipy.special import gammaln, xlogy

        return xlogy(counts, means) - means - gammaln(counts + 1)

    def cdf(self, series: Array, clean: Array, sd: Size) -> tuple[Array, Array]:
        means = np.clip(clean, TINY, _LARGEST_MEAN)
        below = self._at_most(np.maximum(series - 1, 0.0), means, sd)
        return np.where(series == 0, 0.0, below), self._at_most(series, means, sd)

    def _at_most(self, counts: Array, means: Array, sd: Size) -> Array:
        from scipy.special import gammaincc

        return gammaincc(counts + 1, means)

    @staticmethod
    def add_fits(reading: float, signals: Any, out: Any, n: int, shape: float, limit: float) -> None:
        count = math.exp(reading)
        if count == 0:
            for i in range(unsigned(n)):
                out[i] -= fast_exp(min(signals[i], LARGEST_EXPONENT))
            return
        for i in range(unsigned(n)):
            excess = min(signals[i] - reading, LARGEST_EXPONENT)
            out[i] += count * (excess + 1 - fast_exp(excess))


class NegativeBinomial(Poisson):
    name = "negbin"
    summary = "counts with mean m, the clean observation, and variance m + (noise_sd m)^2"
    sized = True

    def without_size(self) -> Noise:
        return Poisson()

    def shape(self, sd: Size) -> Size:
        """The dispersion parameter k."""
        return 1 / (sd**2 + 1 / _POISSON_SHAPE)

    def draw(self, clean: Array, sd: Size, rng: np.random.Generator) -> Array:
        k = self.shape(sd)
        return super().draw(clean * rng.gamma(k, 1 / k, clean.shape), sd, rng)

    def size_range(self, series: Array) -> tuple[float, float]:
        """From nearly Poisson, to more than it takes to explain all the variation."""
        variation = float(np.max(np.nanstd(series, axis=0) / np.fmax(np.nanmean(series, axis=0), TINY)))
        return min(0.002, variation / 100), max(1.0, 2 * variation)

    def locate(self, readings: Array, sd: Size) -> tuple[Array, Array]:
        centres = np.maximum(readings, 0.0)
        return centres, np.sqrt(np.exp(-centres) + sd**2)

    def steady(self, signal: Array, sd: Size) -> Array:
        root = np.sqrt(self.shape(sd))
        return 2 * root * np.arcsinh(np.exp(0.5 * signal) / root) + 0.5 * signal

    def log_probabilities(self, counts: Array, means: Array, sd: Size) -> Array:
        from scipy.special import betaln, xlogy

        k = self.shape(sd)
        ways = -betaln(counts + 1, k) - np.log(counts + k)
        return ways - k * np.log1p(means / k) + xlogy(counts, means / (means + k))

    def _at_most(self, counts: Array, means: Array, sd: Size) -> Array:
        from scipy.special import betainc

        k = self.shape(sd)
        return betainc(k, counts + 1, k / (k + means))

    @staticmethod
    def add_fits(reading: float, signals: Any, out: Any, n: int, shape: float, limit: float) -> None:
        count = math.exp(reading)
        if count == 0:
            for i in range(unsigned(n)):
                out[i] -= shape * fast_log(1 + fast_exp(min(signals[i], LARGEST_EXPONENT)) / shape)
            return
        share = count / (count + shape)
        for i in range(unsigned(n)):
            excess = min(signals[i] - reading, LARGEST_EXPONENT)
            out[i] += count * excess - (count + shape) * fast_log(1 + share * (fast_exp(excess) - 1))


class Binomial(Noise):
    """A series under this noise holds proportions, and needs their trials. So most of it is in `pooled.py`."""

    name = "binomial"
    summary = "successes out of each row's trials, whose probability is the clean observation; it has no noise_sd"
    sized = False
    logarithmic = True
    whole = True

    def measure(self, clean: Array, sd: Size, rng: np.random.Generator, planned: Measurements) -> Array:
        assert planned.trials is not None
        return rng.binomial(planned.trials.astype(np.int64), clean.clip(0, 1)).astype(float)

    def unsupported(self, series: Array) -> tuple[Array, str]:
        return (series < 0) | (series % 1 > 0), "whole numbers of successes, none negative"

    def read(self, series: Array, sd: Size) -> Array:
        return np.where(series == 0, -np.inf, self.signal(series, sd))

    def is_two_sided(self, series: Array) -> Array:
        return (series > 0) & (series < 1)

    @staticmethod
    def add_fits(reading: float, signals: Any, out: Any, n: int, shape: float, limit: float) -> None:
        """For one trial. A clean observation above 1 counts as 1, but for a slope that leads a search back."""
        succeeded, failed = math.exp(reading), -math.expm1(reading)
        if succeeded > 0:
            for i in range(unsigned(n)):
                out[i] += succeeded * (min(signals[i], 0.0) - reading)
        if failed > 0:
            for i in range(unsigned(n)):
                failing = max(-math.expm1(min(signals[i], 0.0)), TINY)
                out[i] += failed * (math.log(failing / failed) - max(signals[i], 0.0))
