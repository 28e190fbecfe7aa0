"""The scales on which a map may be learnt, and what a count or a zero says on each.

A scale is a standardised power of the data (Box and Cox 1964, J. R. Stat. Soc. B 26, 211):

    z = ((y - origin)^power - mean) / sd,    with the logarithm for a power of zero

A count, or any rounded value, is treated as interval-censored: it stands for anything in the *cell* of values that
would be recorded as it. `values` has one axis, time, and NaN is missing.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mlattractor.arrays import Array
from mlattractor.errors import InputError

POWERS = {"raw": 1.0, "sqrt": 0.5, "log": 0.0, "shifted log": 0.0}
_TAIL = 0.1  # skew is judged from the quantiles this far from each end
_SKEWED = 1.5  # the ratio of their distances from the median, beyond which a shifted logarithm is tried
_CLEARANCE = 0.02  # between its origin and the nearest value, as a share of that value's distance from the median
_FINEST = 1e6  # rounding to a smaller share of the largest value does not matter
_LARGEST_LOG = 700.0  # exp overflows soon after


@dataclass(frozen=True)
class Scale:
    """A power of the data, standardised. Noise of both kinds is normal on it.

    unit: the data are whole multiples of this, so each stands for anything that rounds to it. Zero if they are not.
    origin: what is taken from the data before the power. With a negative `sd`, the data are taken from it.
    floor: anything below this is recorded as zero. None if the data have no such floor.
    """

    name: str
    mean: float = 0.0
    sd: float = 1.0
    origin: float = 0.0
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

    def _distance(self, values: Array) -> Array:
        return np.sign(self.sd) * (values - self.origin)

    def forward(self, values: Array) -> Array:
        """From the data's units to this scale."""
        power, distance = POWERS[self.name], self._distance(values)
        return ((distance**power if power else np.log(distance)) - self.mean) / self.sd

    def log_slope(self, values: Array) -> Array:
        """The logarithm of the derivative of `forward`, which makes densities on two scales comparable."""
        power = POWERS[self.name]
        if power == 1:
            return np.full(len(values), -np.log(self.sd))
        return (power - 1) * np.log(self._distance(values)) + np.log((power or 1) / abs(self.sd))

    def backward(self, z: Array) -> Array:
        """The inverse of `forward`."""
        power, distance = POWERS[self.name], self.mean + self.sd * z
        if power == 0:
            distance = np.exp(np.minimum(distance, _LARGEST_LOG))
        elif power != 1:
            distance = np.maximum(distance, 0) ** (1 / power)
        values = self.origin + np.sign(self.sd) * distance
        return values if self.floor is None else np.maximum(values, 0)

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
    jittered = high - (high - low) * rng.random(len(values))
    scales = [Scale(name, unit=unit, floor=floor) for name in (["raw"] if signed else ["raw", "sqrt", "log"])]
    if shifted := _shifted_log(jittered, lowest=np.nanmin(low), highest=np.nanmax(high)):
        scales.append(replace(shifted, unit=unit, floor=floor))
    return [_standardised(scale, jittered) for scale in scales], jittered


def _shifted_log(values: Array, *, lowest: float, highest: float) -> Scale | None:
    """For skewed data, the logarithm of the distance from the origin that makes them symmetric.

    Without it, the spikes of a skewed series that has no natural zero are fitted by a rough map, and pass for chaos.
    """
    low, middle, high = np.nanquantile(values, [_TAIL, 0.5, 1 - _TAIL])
    short, long = sorted([middle - low, high - middle])
    if not 0 < _SKEWED * short < long:
        return None
    sign, edge = (1.0, lowest) if high - middle == long else (-1.0, highest)
    distance = max(short * long / (long - short), (1 + _CLEARANCE) * abs(middle - edge))
    return Scale("shifted log", sd=sign, origin=float(middle - sign * distance))


def _standardised(scale: Scale, values: Array) -> Scale:
    plain = scale.sd * scale.forward(values)
    return replace(scale, mean=float(np.nanmean(plain)), sd=float(scale.sd * np.nanstd(plain)))
