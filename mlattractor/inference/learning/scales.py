"""The scales on which a map may be learnt, and what a count or a zero says on each."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mlattractor.arrays import Array
from mlattractor.errors import InputError

POWERS = {"raw": 1.0, "sqrt": 0.5, "log": 0.0}
_FINEST = 1e6  # rounding to a smaller share of the largest value does not matter
_LARGEST_LOG = 700.0  # exp overflows soon after


@dataclass(frozen=True)
class Scale:
    """A power of the data, standardised. Noise of both kinds is normal on it.

    unit: the data are whole multiples of this, so each stands for anything that rounds to it. Zero if they are not.
    floor: anything below this is recorded as zero. None if the data have no such floor.
    """

    name: str
    mean: float = 0.0
    sd: float = 1.0
    unit: float = 0.0
    floor: float | None = None

    @classmethod
    def restored(cls, saved: Any) -> "Scale":
        """From the dictionary of its fields that a file holds."""
        try:
            scale = cls(**saved)
            scale.record(np.zeros(1))
        except (TypeError, KeyError, ValueError):
            raise InputError("its scale is malformed, so the file is damaged. Fit again.") from None
        return scale

    def forward(self, values: Array) -> Array:
        power = POWERS[self.name]
        return ((values**power if power else np.log(values)) - self.mean) / self.sd

    def log_slope(self, values: Array) -> Array:
        """The logarithm of the derivative of `forward`, which makes densities on two scales comparable."""
        power = POWERS[self.name]
        if power == 1:
            return np.full(len(values), -np.log(self.sd))
        return (power - 1) * np.log(values) + np.log((power or 1) / self.sd)

    def backward(self, z: Array) -> Array:
        power, plain = POWERS[self.name], self.mean + self.sd * z
        if power == 1:
            return plain if self.floor is None else np.maximum(plain, 0)
        return np.maximum(plain, 0) ** (1 / power) if power else np.exp(np.minimum(plain, _LARGEST_LOG))

    def record(self, z: Array) -> Array:
        """What would be written down for a noisy value on this scale."""
        values = self.backward(z)
        if self.floor is not None:
            values = np.where(values < self.floor, 0.0, values)
        return self.unit * np.round(values / self.unit) if self.unit else values

    def cells(self, values: Array) -> tuple[Array, Array]:
        """The least and the most that each recorded value may stand for, in the data's units."""
        low, high = values - self.unit / 2, values + self.unit / 2
        if self.floor is None:
            return low, high
        below = values < self.floor
        return np.where(below, 0.0, low), np.where(below, self.floor, high)

    def bounds(self, values: Array) -> tuple[Array, Array]:
        """The same on this scale, where a zero has no lower bound."""
        low, high = self.cells(values)
        if self.floor is None:
            return self.forward(low), self.forward(high)
        below = values < self.floor
        return np.where(below, -np.inf, self.forward(np.where(below, high, low))), self.forward(high)


def _unit(seen: Array) -> float:
    """What the data were rounded to, such as 1, 0.1 or 1000. Zero if that does not show."""
    least_step = float(f"{np.diff(np.union1d(seen, [0.0])).min():.12g}")
    for unit in (least_step, 1.0):
        if np.abs(seen).max() < _FINEST * unit and np.allclose(seen / unit, np.round(seen / unit), rtol=0, atol=1e-6):
            return unit if np.abs(seen).max() >= unit else 0.0
    return 0.0


def candidate_scales(values: Array, rng: np.random.Generator) -> tuple[list[Scale], Array]:
    """The scales that suit the data, and the data with each count or zero moved to a random place in its cell.

    Ties would otherwise look like perfect predictions, and a zero has no logarithm.
    """
    seen = values[~np.isnan(values)]
    unit, signed = _unit(seen), bool(seen.min() < 0)
    floor = None
    if unit and not signed:
        floor = unit / 2
    elif seen.min() == 0:
        floor = float(seen[seen > 0].min() / 2)
    low, high = Scale("raw", unit=unit, floor=floor).cells(values)
    spread = high - (high - low) * rng.random(len(values))
    scales = []
    for name in ["raw"] if signed else POWERS:
        plain = Scale(name).forward(spread)
        scales.append(Scale(name, float(np.nanmean(plain)), float(np.nanstd(plain)), unit=unit, floor=floor))
    return scales, spread
