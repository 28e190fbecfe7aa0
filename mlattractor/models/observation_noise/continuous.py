"""Normal, uniform and lognormal noise. Each may have a detection limit, below which a value is censored."""

import math
from typing import Any

import numpy as np

from mlattractor.arrays import Array
from mlattractor.errors import InputError
from mlattractor.kernels.common.primitives import (
    unsigned,
)
from mlattractor.models.observation_noise.family import TINY, Noise, NoNoise, Size

_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
_FAR_TAIL = -30.0  # s.d.; erfc underflows soon after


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
