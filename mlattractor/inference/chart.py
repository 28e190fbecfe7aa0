"""Coordinates in which a smooth likelihood is easy to descend: the searched ranges, bent onto the unit cube."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from mlattractor.arrays import Array, Ranges
from mlattractor.models.names import NOISE_SIZES, role

_WIDE = 100  # a positive range whose ends differ by this factor is logarithmic over its top two decades
_DEFAULT_KNEE = 1 / 8  # of a noise size's upper end, if the data suggest nothing


class _Axis(NamedTuple):
    """log(value^power + knee^power) runs evenly from 0 to `length`. A power of 0 means that the value itself does."""

    low: float
    high: float
    power: int = 0
    base: float = 0.0  # low^power + knee^power
    length: float = 0.0

    @classmethod
    def bent(cls, low: float, high: float, power: int, knee: float) -> "_Axis":
        base = low**power + knee**power
        return cls(low, high, power, base, math.log1p((high**power - low**power) / base))

    def value(self, place: float) -> float:
        low, high, power, base, length = self
        if place <= 0:
            return low
        if place >= 1:
            return high
        if not power:
            return low + (high - low) * place
        return (low**power + base * math.expm1(length * place)) ** (1 / power)

    def place(self, value: float) -> float:
        low, high, power, base, length = self
        value = min(max(value, low), high)
        if not power:
            return (value - low) / (high - low)
        return math.log1p((value**power - low**power) / base) / length


def _axis(name: str, low: float, high: float, knee: float | None) -> _Axis:
    if role(name) in NOISE_SIZES:
        return _Axis.bent(low, high, 2, min(knee or _DEFAULT_KNEE * high, high))
    if role(name) == "scale" and low > 0:
        return _Axis.bent(low, high, 1, 0.0)
    if 0 < _WIDE * low < high:
        return _Axis.bent(low, high, 1, high / _WIDE)
    return _Axis(low, high)


class Chart:
    """A noise size is logarithmic above its knee, and a variance below it. In its logarithm alone the likelihood
    would flatten out towards zero, and a descent could neither reach that bound nor tell whether to leave it."""

    def __init__(self, ranges: Ranges, knees: Mapping[str, float]) -> None:
        self.names = list(ranges)
        self.axes = [_axis(name, low, high, knees.get(name)) for name, (low, high) in ranges.items()]

    def part(self, columns: Array, names: list[str]) -> "Chart":
        """Of these coordinates alone. `names` has a new name for every coordinate."""
        chart = Chart({}, {})
        chart.names, chart.axes = [names[j] for j in columns], [self.axes[j] for j in columns]
        return chart

    def values(self, point: Array) -> list[float]:
        """The searched parameters at a point of the cube."""
        return [axis.value(place) for axis, place in zip(self.axes, point.tolist(), strict=True)]

    def point(self, values: Mapping[str, float]) -> Array:
        """The point of the cube that is nearest to these values."""
        return np.array([axis.place(values[name]) for name, axis in zip(self.names, self.axes, strict=True)])
