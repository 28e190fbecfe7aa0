"""Observation noise. Each family is one class, and the rest of the package never asks which one it has.

Filters see an observation as a *reading* on the family's *signal* scale: the value, or its logarithm, times a gain.
A missing value reads NaN. One that only bounds the signal from above, such as a count of zero, reads -inf.

A family here is that of one measurement. `pooled_noise` extends them to repeats, standard errors and trials.
"""

import math
from collections.abc import Callable
from typing import Any, ClassVar, Self

import numpy as np

from mlattractor import terms
from mlattractor.arrays import Array
from mlattractor.errors import InputError, unknown
from mlattractor.kernels.common.primitives import (
    LEAST_STATE,
    Density,
    add_log_fits,
    compile_density,
    fast_exp,
    fast_log,
    unsigned,
)
from mlattractor.measurements import Measurements

Size = float | Array  # noise_sd: one for all quantities, or one for each

NOISES: dict[str, type["Noise"]] = {}
TINY = LEAST_STATE  # stands in for a clean observation that is not positive, under noise that needs one
_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
_LARGEST_MEAN = 1e18  # NumPy cannot draw a larger count
_LARGEST_EXPONENT = 300.0
_POISSON_SHAPE = 1e9  # a negative binomial this close to Poisson would lose its digits
_FAR_TAIL = -30.0  # s.d.; erfc underflows soon after


class Noise:
    """A family of observation noise. A subclass is known by its `name` from the moment that it is defined."""

    name: ClassVar[str]
    summary: ClassVar[str]
    sized: ClassVar[bool] = True  # it has a noise_sd
    logarithmic: ClassVar[bool] = False  # the signal is the logarithm of the clean observation
    whole: ClassVar[bool] = False  # it gives counts
    noiseless: ClassVar[bool] = False
    exact_density: ClassVar[bool] = True  # `add_fits` is the density of what `draw` gives

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls):
            NOISES[cls.name] = cls

    def __init__(self, limit: float | None = None) -> None:
        self.limit = limit  # of detection

    @property
    def normal(self) -> bool:
        """Whether every reading is its signal plus a normal error, whose s.d. `locate` gives."""
        return False

    def check_limit(self) -> None:
        """Refuse a detection limit, unless the family knows what one means."""
        if self.limit is not None:
            raise InputError(
                f"a detection limit cannot go with the noise {self.name!r}. Leave it out, or use "
                f"{terms.option('noise', 'lognormal')} for densities with zeros."
            )

    def without_size(self) -> "Noise":
        """The family that a noise_sd of zero makes of this one."""
        return NoNoise()

    def of_times(self, times: slice) -> Self:
        """The family of a stretch of the series. Only a pooled one differs from time to time."""
        return self

    def draw(self, clean: Array, sd: Size, rng: np.random.Generator) -> Array:
        """Noisy observations of clean ones."""
        raise NotImplementedError

    def draw_next(self, clean: Array, sd: Size, rng: np.random.Generator, planned: Measurements | None) -> Array:
        """The same at times after the series. `planned` may give their standard errors or their trials."""
        return self.draw(clean, sd, rng)

    def unsupported(self, series: Array) -> tuple[Array, str]:
        """Where the data hold what this noise could never produce, and what it needs instead."""
        return np.zeros(series.shape, bool), ""

    def check_support(self, series: Array, place: Callable[[int], str] | None = None) -> None:
        """Refuse such data. The axes are (series, time, quantity), and `place` says where a time step is found."""
        wrong, need = self.unsupported(series)
        if wrong.any():
            first = tuple(np.argwhere(wrong)[0])
            where = place(first[1]) if place else f"value {first[1] + 1}"
            raise InputError(
                f"{self.name} noise needs {need}, but {where} is {series[first]:g}. {recommend_noise(series)}"
            )

    def to_scale(self, values: Array) -> Array:
        """Data or clean values on the scale that suits summaries of them."""
        return values

    def size_range(self, series: Array) -> tuple[float, float]:
        """The values of noise_sd that these data allow, with axes (time, quantity)."""
        spread = float(np.sqrt(np.nanvar(self.to_scale(series), axis=0).mean()))
        return spread / 500, 1.5 * spread

    def gain(self, sd: Size) -> Size:
        """What multiplies a clean observation, or its logarithm, to give the signal."""
        return 1.0

    def signal(self, clean: Array, sd: Size) -> Array:
        """Clean observations on the signal's scale."""
        if self.logarithmic:
            clean = np.log(np.maximum(clean, TINY))
        return clean * self.gain(sd)

    def clean(self, signal: Array, sd: Size) -> Array:
        """The inverse of `signal`."""
        values = signal / self.gain(sd)
        return np.exp(np.minimum(values, _LARGEST_EXPONENT)) if self.logarithmic else values

    def read(self, series: Array, sd: Size) -> Array:
        """Data as readings."""
        return self.signal(series, sd)

    def locate(self, readings: Array, sd: Size) -> tuple[Array, Array]:
        """Where each reading puts the signal, and with what s.d. For -inf, where its density falls, and how fast."""
        return readings, np.ones(readings.shape)

    def is_two_sided(self, series: Array) -> Array:
        """Whether each observation bounds the signal both above and below. A missing one does not."""
        return np.isfinite(self.read(series, 1.0))

    def steady(self, signal: Array, sd: Size) -> Array:
        """The signal on a scale where one unit is about the least difference that an observation can tell."""
        return signal

    def log_ceilings(self, series: Array, sd: Size) -> Array:
        """Each observation's log-density at the signal that suits it best. Zero where missing."""
        raise NotImplementedError

    @staticmethod
    def add_fits(reading: float, signals: Any, out: Any, n: int, shape: float) -> None:
        """Add to out[:n] the reading's log-density at each signal, less its ceiling. numba compiles this."""
        raise NotImplementedError

    def shape(self, sd: Size) -> Size:
        """The one number that `add_fits` needs."""
        return 0.0

    def weights(self, sd: Size, quantities: int) -> Array:
        """What multiplies each reading's fit, with axes (time, quantity). There is one row if they never change."""
        return np.ones((1, quantities))

    @property
    def address(self) -> int:
        """Of `add_fits`, compiled."""
        return int(compile_density(self.add_fits).address)

    def density(self, sd: Size) -> Density:
        """`add_fits` with its shape, for kernels that take one noise_sd."""
        shape = self.shape(sd)
        if isinstance(shape, np.ndarray) and shape.ndim:
            raise InputError(
                f"with this noise, a noise_sd for each variable needs {terms.option('cost', 'full')} and process noise."
            )
        return Density(self.address, float(shape))

    def fits(self, series: Array, clean: Array, sd: Size) -> Array:
        """What `add_fits` gives for each observation at its own clean one. Zero where missing."""
        readings, signals = np.broadcast_arrays(self.read(series, sd), self.signal(clean, sd))
        fits = np.zeros(readings.size)
        add_log_fits(self.density(sd), readings.flatten(), signals.flatten(), fits)
        return fits.reshape(readings.shape)

    def log_density(self, series: Array, clean: Array, sd: Size) -> Array:
        """Each observation's log-density, given the clean one. Zero where missing."""
        return self.fits(series, clean, sd) + self.log_ceilings(series, sd)

    def cdf(self, series: Array, clean: Array, sd: Size) -> tuple[Array, Array]:
        """P(Y < y) and P(Y <= y) for each observation y, given the clean one. They differ for a count, and for a value
        below the detection limit."""
        raise NotImplementedError


class Normal(Noise):
    name = "normal"
    summary = "added, with s.d. noise_sd"

    @property
    def normal(self) -> bool:
        return self.limit is None

    def check_limit(self) -> None:
        """This family has a meaning for one."""

    def without_size(self) -> Noise:
        if self.limit is not None:
            raise InputError("a detection limit needs a noise_sd above zero. Give a small one, or search it.")
        return NoNoise()

    def _corrupt(self, clean: Array, sd: Size, rng: np.random.Generator) -> Array:
        return clean + sd * rng.standard_normal(clean.shape)

    def draw(self, clean: Array, sd: Size, rng: np.random.Generator) -> Array:
        return self._censor(self._corrupt(clean, sd, rng), 0.0)

    def _censor(self, values: Array, stand_in: float, others: Array | None = None) -> Array:
        """`others`, by default the values themselves, with a stand-in wherever a value is below the limit."""
        others = values if others is None else others
        return others if self.limit is None else np.where(values < self.limit, stand_in, others)

    def to_scale(self, values: Array) -> Array:
        return self._censor(values, (self.limit or 0.0) / 2)

    def gain(self, sd: Size) -> Size:
        return 1 / sd

    def read(self, series: Array, sd: Size) -> Array:
        return self._censor(series, -np.inf, self.signal(series, sd))

    def locate(self, readings: Array, sd: Size) -> tuple[Array, Array]:
        centres = readings if self.limit is None else np.maximum(readings, self.shape(sd))
        return centres, np.ones(readings.shape)

    def log_ceilings(self, series: Array, sd: Size) -> Array:
        ceilings = -np.log(sd) - _LOG_ROOT_TWO_PI
        if self.logarithmic:
            ceilings = ceilings - np.log(np.maximum(series, TINY))
        return self._censor(series, 0.0, np.where(np.isnan(series), 0.0, ceilings))

    def cdf(self, series: Array, clean: Array, sd: Size) -> tuple[Array, Array]:
        from scipy.special import ndtr

        readings = self.read(series, sd)
        centres, widths = self.locate(readings, sd)
        at_most = ndtr((centres - self.signal(clean, sd)) / widths)
        return np.where(readings == -np.inf, 0.0, at_most), at_most

    def shape(self, sd: Size) -> Size:
        """The detection limit, as a signal."""
        return 0.0 if self.limit is None else self.signal(np.array(self.limit), sd)

    @staticmethod
    def add_fits(reading: float, signals: Any, out: Any, n: int, shape: float) -> None:
        if reading > -math.inf:
            for i in range(unsigned(n)):
                out[i] -= 0.5 * (reading - signals[i]) ** 2
            return
        for i in range(n):
            z = shape - signals[i]
            if z > _FAR_TAIL:
                out[i] += math.log(0.5 * math.erfc(-z / math.sqrt(2.0)))
            else:
                out[i] -= 0.5 * z * z + math.log(-z - 1 / z) + _LOG_ROOT_TWO_PI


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
    def add_fits(reading: float, signals: Any, out: Any, n: int, shape: float) -> None:
        count = math.exp(reading)
        if count == 0:
            for i in range(unsigned(n)):
                out[i] -= fast_exp(min(signals[i], _LARGEST_EXPONENT))
            return
        for i in range(unsigned(n)):
            excess = min(signals[i] - reading, _LARGEST_EXPONENT)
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
    def add_fits(reading: float, signals: Any, out: Any, n: int, shape: float) -> None:
        count = math.exp(reading)
        if count == 0:
            for i in range(unsigned(n)):
                out[i] -= shape * fast_log(1 + fast_exp(min(signals[i], _LARGEST_EXPONENT)) / shape)
            return
        share = count / (count + shape)
        for i in range(unsigned(n)):
            excess = min(signals[i] - reading, _LARGEST_EXPONENT)
            out[i] += count * excess - (count + shape) * fast_log(1 + share * (fast_exp(excess) - 1))


class Binomial(Noise):
    """A series under this noise holds proportions, and needs their trials. So most of it is in `pooled_noise`."""

    name = "binomial"
    summary = "successes out of each row's trials, whose probability is the clean observation; it has no noise_sd"
    sized = False
    logarithmic = True
    whole = True

    def unsupported(self, series: Array) -> tuple[Array, str]:
        return (series < 0) | (series % 1 > 0), "whole numbers of successes, none negative"

    def read(self, series: Array, sd: Size) -> Array:
        return np.where(series == 0, -np.inf, self.signal(series, sd))

    def is_two_sided(self, series: Array) -> Array:
        return (series > 0) & (series < 1)

    @staticmethod
    def add_fits(reading: float, signals: Any, out: Any, n: int, shape: float) -> None:
        """For one trial. A clean observation above 1 counts as 1, but for a slope that leads a search back."""
        succeeded, failed = math.exp(reading), -math.expm1(reading)
        if succeeded > 0:
            for i in range(unsigned(n)):
                out[i] += succeeded * (min(signals[i], 0.0) - reading)
        if failed > 0:
            for i in range(unsigned(n)):
                failing = max(-math.expm1(min(signals[i], 0.0)), TINY)
                out[i] += failed * (math.log(failing / failed) - max(signals[i], 0.0))


class NoNoise(Noise):
    name = "none"
    summary = "the observations are exact; it needs process noise, and has no noise_sd"
    sized = False
    noiseless = True

    def draw(self, clean: Array, sd: Size, rng: np.random.Generator) -> Array:
        return clean

    def locate(self, readings: Array, sd: Size) -> tuple[Array, Array]:
        return readings, np.zeros(readings.shape)

    def log_ceilings(self, series: Array, sd: Size) -> Array:
        """The density of exact observations is all the process noise's, so the filter supplies it."""
        return np.zeros(series.shape)

    def cdf(self, series: Array, clean: Array, sd: Size) -> tuple[Array, Array]:
        return (clean < series).astype(float), (clean <= series).astype(float)

    @staticmethod
    def add_fits(reading: float, signals: Any, out: Any, n: int, shape: float) -> None:
        """A filter puts the state on the reading, so there is nothing to add."""


def make_noise(name: object, limit: float | None = None) -> Noise:
    """The family with this name, or a refusal."""
    if not isinstance(name, str) or name not in NOISES:
        raise InputError(unknown("noise type", name, NOISES))
    family = NOISES[name](limit)
    family.check_limit()
    return family


def suitable_noise(series: Array) -> Noise:
    """The family to try first on these data."""
    values = series[~np.isnan(series)]
    if (values < 0).any() or not values.any():
        return Normal()
    if not (values % 1).any():
        return NegativeBinomial()
    if values.all():
        return Lognormal()
    return Lognormal(float(values[values > 0].min()))


def kind_of_data(series: Array) -> str:
    """What `suitable_noise` takes them for."""
    family = suitable_noise(series)
    if family.limit is not None:
        return "densities with zeros"
    if family.whole:
        return "counts"
    return "positive values that are not counts" if family.logarithmic else "values of either sign"


def recommend_noise(series: Array) -> str:
    """A sentence that names the options for `suitable_noise`."""
    family = suitable_noise(series)
    options = terms.option("noise", family.name)
    if family.limit is not None:
        options += f" with {terms.option('detection_limit', family.limit)}"
    return f"For {kind_of_data(series)}, use {options}."
