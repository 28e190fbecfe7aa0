"""What every family of observation noise provides, and the family with no noise at all.

Filters see an observation as a *reading* on the family's *signal* scale: the value, or its logarithm, times a gain.
A missing value reads NaN. One that only bounds the signal from above, such as a count of zero, reads -inf, and one
that only bounds it from below reads +inf.

A reading's log-density is split in two. Its *ceiling* is the value at the signal that suits it best, and does not
depend on the state. Its *fit* is the rest, which is never above zero, and is all that the kernels compute.
"""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from mlattractor import terms
from mlattractor.arrays import Array
from mlattractor.errors import InputError
from mlattractor.kernels.common.primitives import (
    LEAST_STATE,
    Density,
    add_log_fits,
    compile_density,
)
from mlattractor.measurements import Measurements

Size = float | Array  # noise_sd: one for all quantities, or one for each

NOISES: dict[str, type["Noise"]] = {}
TINY = LEAST_STATE  # stands in for a clean observation that is not positive, under noise that needs one
LARGEST_EXPONENT = 300.0  # a signal is cut to this before its exponential is taken


class Noise:
    """A family of observation noise. A subclass is known by its `name` from the moment that it is defined."""

    name: str
    summary: str
    sized = True  # it has a noise_sd
    has_cv = False  # and a noise_cv
    logarithmic = False  # the signal is the logarithm of the clean observation
    whole = False  # it gives counts
    noiseless = False
    censors = False  # it has a meaning for a detection limit, or for a cell such as <20
    exact_density = True  # `add_fits` is the density of what `draw` gives
    plain = True  # one density serves every reading, and no fit is above zero. The specialist filters need both.

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls):
            NOISES[cls.name] = cls

    def __init__(self, limit: float | None = None) -> None:
        self.limit = limit  # of detection

    @property
    def normal(self) -> bool:
        """Whether every reading is its signal plus a normal error, whose s.d. `locate` gives."""
        return False

    @property
    def shares_size(self) -> bool:
        """Whether one noise_sd can serve quantities that may be in different units."""
        return self.logarithmic

    def laws(self, quantities: int) -> tuple["Noise", ...]:
        """The family of each quantity."""
        return (self,) * quantities

    def of_quantities(self, quantities: Sequence[int]) -> "Noise":
        return self

    def with_measurements(self, measurements: Measurements) -> Self:
        """The family of a series that has these behind it, in place of any that it had."""
        return self

    def with_cv(self, cv: Size) -> Self:
        return self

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

    def measure(self, clean: Array, sd: Size, rng: np.random.Generator, planned: Measurements) -> Array:
        """One measurement for each of a design's rows, in the data's units. Under lognormal noise a standard error is
        taken relative to the clean observation, since the value is not yet known."""
        errors = planned.errors
        if errors is not None and self.logarithmic:
            errors = np.divide(errors, clean, out=np.zeros(clean.shape), where=clean > 0)
        return self.draw(clean, sd if errors is None else np.hypot(sd, errors), rng)

    def unsupported(self, series: Array) -> tuple[Array, str]:
        """Where the data hold what this noise could never produce, and what it needs instead."""
        return np.zeros(series.shape, bool), ""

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
        return np.exp(np.minimum(values, LARGEST_EXPONENT)) if self.logarithmic else values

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
    def add_fits(reading: float, signals: Any, out: Any, n: int, shape: float, limit: float) -> None:
        """Add to out[:n] the reading's log-density at each signal, less its ceiling. numba compiles this."""
        raise NotImplementedError

    def shape(self, sd: Size) -> Size:
        """The number, besides the signal, on which the density's form depends."""
        return 0.0

    def limits(self, series: Array, sd: Size) -> Size:
        """The signal beyond which each censored value is known to lie."""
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
        shape, limit = self.shape(sd), self.limits(np.empty(0), sd)
        if np.ndim(shape) or np.ndim(limit):
            raise InputError(
                f"with this noise, a noise_sd for each variable needs {terms.option('cost', 'full')}, and either "
                "process noise or a first state."
            )
        return Density(self.address, float(shape), float(limit))

    def fits(self, series: Array, clean: Array, sd: Size) -> Array:
        """What `add_fits` gives for each observation at its own clean one. Zero where missing."""
        readings, signals = self.read(series, sd), self.signal(clean, sd)
        table = np.empty((5, *np.broadcast(readings, signals).shape))
        table[0], table[1], table[2], table[3], table[4] = readings, signals, self.shape(sd), self.limits(series, sd), 0
        add_log_fits(self.address, *table.reshape(5, -1))
        return table[4]

    def log_density(self, series: Array, clean: Array, sd: Size) -> Array:
        """Each observation's log-density, given the clean one. Zero where missing."""
        return self.fits(series, clean, sd) + self.log_ceilings(series, sd)

    def cdf(self, series: Array, clean: Array, sd: Size) -> tuple[Array, Array]:
        """P(Y < y) and P(Y <= y) for each observation y, given the clean one. They differ for a count, and for a value
        that is censored."""
        raise NotImplementedError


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
    def add_fits(reading: float, signals: Any, out: Any, n: int, shape: float, limit: float) -> None:
        """A filter puts the state on the reading, so there is nothing to add."""
