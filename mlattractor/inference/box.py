"""The free parameters' ranges, mapped onto the unit cube.

Every search works on the cube, so that a step of 0.1 means about as much in any coordinate. Throughout `inference`,
a "point" is in the cube, and "values" are in the parameters' own units.
"""

import math
from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mlattractor.arrays import Array
from mlattractor.randomness import fixed_rng

SHARED = -1  # the owner of a parameter that all the series of a study have in common
_ON_BOUND = 1e-4  # of the cube; a point this near to a face is taken to lie on it
_DIFFERENCE = 1e-7  # of the cube, for the slope of an axis
_HIDDEN = 0.01  # of a range that holds zero; the values below this size are its hidden decades
_DEPTH = 1e-7  # of a range that holds zero: the least size to which its decades are scanned


class Axis(NamedTuple):
    """One parameter's range, and how it is stretched onto [0, 1].

    With a `power` of 0 the value itself runs evenly. Otherwise log(value^power + knee^power) does, so the axis is
    logarithmic well above its `knee`, and linear in value^power well below it. If such an axis has negative
    values, asinh(value / knee) runs evenly, which is the same on both sides of zero.
    """

    name: str
    low: float
    high: float
    power: int = 0
    knee: float = 0.0
    owner: int = SHARED  # in a study, the number of the series whose own parameter this is
    kind: str = ""  # for such a parameter, the name that its counterparts in the other series share

    def value(self, coordinate: float) -> float:
        low, high, power = self.low, self.high, self.power
        if coordinate <= 0:
            return low
        if coordinate >= 1:
            return high
        if not power:
            return low * (1 - coordinate) + high * coordinate
        if low < 0:
            first, last = math.asinh(low / self.knee), math.asinh(high / self.knee)
            return self.knee * math.sinh(first + (last - first) * coordinate)
        if not self.knee:
            return low * float(np.power(high / low, coordinate))
        base = low**power + self.knee**power
        length = math.log1p((high**power - low**power) / base)
        return (low**power + base * math.expm1(length * coordinate)) ** (1 / power)

    def coordinate(self, value: float) -> float:
        """The inverse of `value`. A value outside the range goes to the nearer end."""
        low, high, power = self.low, self.high, self.power
        value = min(max(value, low), high)
        if not power:
            return (value - low) / (high - low)
        if low < 0:
            first, last = math.asinh(low / self.knee), math.asinh(high / self.knee)
            return (math.asinh(value / self.knee) - first) / (last - first)
        base = low**power + self.knee**power
        return math.log1p((value**power - low**power) / base) / math.log1p((high**power - low**power) / base)

    @property
    def hides_decades(self) -> bool:
        """Whether it is linear and reaches zero, so that all but its top decade or two lie in a sliver of it."""
        return not self.power and self.low <= 0 <= self.high

    def logarithmic_above(self, size: float) -> "Axis":
        return self._replace(power=1, knee=size)


class Box:
    """One axis for each free parameter."""

    def __init__(self, axes: Iterable[Axis]) -> None:
        self.axes = list(axes)
        self.names = [axis.name for axis in self.axes]
        self.dimension = len(self.axes)
        self.owners = np.array([axis.owner for axis in self.axes], dtype=int)

    @classmethod
    def unit(cls, dimension: int) -> "Box":
        """The cube itself, for a function that is already defined on it."""
        return cls(Axis(f"x{j}", 0.0, 1.0) for j in range(dimension))

    def values_at(self, point: Array) -> list[float]:
        """Each parameter's value at one point."""
        return [axis.value(x) for axis, x in zip(self.axes, point.tolist(), strict=True)]

    def named_values(self, point: Array) -> dict[str, float]:
        return dict(zip(self.names, self.values_at(point), strict=True))

    def from_unit(self, points: Array) -> Array:
        """The values at one point or at many. The last axis is the parameter."""
        rows = np.atleast_2d(points).tolist()
        values = [[axis.value(x) for axis, x in zip(self.axes, row, strict=True)] for row in rows]
        return np.array(values, dtype=float).reshape(points.shape)

    def to_unit(self, values: Array) -> Array:
        """The inverse of `from_unit`."""
        points = np.empty(values.shape)
        for index in np.ndindex(values.shape):
            points[index] = self.axes[index[-1]].coordinate(float(values[index]))
        return points

    def on_bound(self, values: Array) -> Array:
        """Which of these values lie at an end of their range."""
        return np.abs(self.to_unit(values) - 0.5) > 0.5 - _ON_BOUND

    @cached_property
    def kinds(self) -> Array:
        """A number for each coordinate, which is the same for a per-series parameter in every series."""
        names = [axis.kind or axis.name for axis in self.axes]
        distinct = list(dict.fromkeys(names))
        return np.array([distinct.index(name) for name in names], dtype=int)

    @property
    def kind_count(self) -> int:
        return len(set(self.kinds.tolist()))

    @property
    def owner_count(self) -> int:
        """How many series have a parameter of their own."""
        return len(set(self.owners.tolist()) - {SHARED})

    def columns(self, series: int) -> Array:
        """The coordinates that one series of a study depends on."""
        return np.flatnonzero((self.owners == SHARED) | (self.owners == series))

    def of_series(self, series: int) -> "Box":
        """Those coordinates alone, named as they would be for a lone series."""
        axes = [self.axes[j] for j in self.columns(series)]
        return Box(axis._replace(name=axis.kind or axis.name, owner=SHARED, kind="") for axis in axes)

    def even_points(self, count: int) -> Array:
        """Points spread through the cube, with all series at the same place in their own ranges."""
        return latin_hypercube(count, self.kind_count)[:, self.kinds]

    @cached_property
    def opened(self) -> "Box":
        """With the decades that any axis hides spread out along it."""
        return Box(
            axis.logarithmic_above(_DEPTH * (axis.high - axis.low)) if axis.hides_decades else axis
            for axis in self.axes
        )

    def points_over_decades(self, count: int) -> Array:
        """Like `even_points`, but spread through those decades. There are none if no axis hides any."""
        if not any(axis.hides_decades for axis in self.axes):
            return np.empty((0, self.dimension))
        return self.points_from(self.opened, self.even_points(count))

    def around(self, point: Array) -> "Box":
        """The box in which to descend from a point. Where that lies among hidden decades, they are spread out."""
        axes = []
        for axis, value in zip(self.axes, np.abs(self.from_unit(point)).tolist(), strict=True):
            is_hidden = axis.hides_decades and 0 < value < _HIDDEN * (axis.high - axis.low)
            axes.append(axis.logarithmic_above(value) if is_hidden else axis)
        return Box(axes)

    def points_from(self, other: "Box", points: Array) -> Array:
        """Points of another box of the same parameters, as points of this one."""
        return self.to_unit(other.from_unit(points))

    def stretch_from(self, other: "Box", point: Array) -> Array:
        """How fast each coordinate of this box moves with that of another, at a point of the other."""
        below, above = clip_to_cube(point - _DIFFERENCE), clip_to_cube(point + _DIFFERENCE)
        return (self.points_from(other, above) - self.points_from(other, below)) / (above - below)


def latin_hypercube(count: int, dimension: int) -> Array:
    """Points spread through the unit cube, the same on every call."""
    ranks = fixed_rng(4).random((count, dimension)).argsort(axis=0)
    return (ranks + 0.5) / count


def distinct_points(points: list[Array], distance: float) -> list[Array]:
    """Those of the points that differ by more than `distance`, in some coordinate, from every earlier one kept."""
    kept: list[Array] = []
    for point in points:
        if all(np.abs(point - other).max() > distance for other in kept):
            kept.append(point)
    return kept


def clip_to_cube(point: Array) -> Array:
    """The nearest point of the cube."""
    return np.minimum(np.maximum(point, 0.0), 1.0)
