"""The filter for an attractor in two or three dimensions, with no process noise: Gaussians so small that the map is
nearly linear over each."""

import math
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from mlattractor.arrays import Array, Values
from mlattractor.filters.attractor.resolution import ALL_ROWS, NO_RECORD, Resolution
from mlattractor.filters.kernel_inputs import make_system, observe
from mlattractor.filters.predictions import NormalMixture, transformed
from mlattractor.kernels.attractor.linearised_recursion import Frame, evaluate, filter_gaussians
from mlattractor.kernels.attractor.split_and_merge import COLUMNS, COVARIANCE, MEAN, WEIGHT, regroup, workspace
from mlattractor.kernels.common.state_space import IDENTITY, LOGARITHM, Observations
from mlattractor.models.bound import BoundModel
from mlattractor.models.observation_noise import Noise


class _Grade(NamedTuple):
    """Sizes are in s.d. of the attractor. `Frame` explains the first two."""

    floor: float
    capacity: int
    first_size: float  # of the components that stand for the invariant measure


_SKETCH = _Grade(floor=1e-4, capacity=512, first_size=0.15)
_CLOSE = _Grade(floor=1e-5, capacity=4_096, first_size=0.1)
_EXACT = _Grade(floor=1e-7, capacity=8_192, first_size=0.05)
_POINTS, _LONGEST, _SKETCH_POINTS = 64, 2_048, 1_500  # of orbit: for each observation up to so many, and for a sketch
_LONE = 2.0  # cells; the s.d. that a lone point of the orbit stands for
_SKEWED = 0.05  # a positive state that falls below this share of its greatest is closer to Gaussian in its logarithm
_BELOW, _LEAST = 1e-3, 1e-140  # a state of zero is put this far below the orbit's least, but no lower than this
_UNIT_SHARE, _LEAST_UNIT = 1e-3, 1e-9  # a coordinate at rest takes this share of its size as its unit, or this
_PROBES, _PROBE = 200, 0.1  # points at which curvature is measured, and over what step
_BLUR, _MOST_BLUR = 2.0, 0.1  # noise s.d. by which the map's curvature may blur a component: over N, and at most
_SIGNAL_BLUR = 0.2  # the same for the signal's curvature
_FALLBACK_POINTS, _FALLBACK_SIZE, _FALLBACK_SPREAD = 1_024, 0.3, 0.05  # the coarse measure from which to start afresh


def orbit_points(resolution: Resolution) -> int:
    """How long an orbit it takes to describe the invariant measure."""
    if resolution.sketch:
        return _SKETCH_POINTS
    return int(_POINTS * min(resolution.n * min(resolution.fineness, 1), _LONGEST * resolution.fineness))


def _grade(resolution: Resolution) -> _Grade:
    if resolution.sketch:
        return _SKETCH
    return _CLOSE if resolution.fineness < 1 else _EXACT


@cache
def _shifts(dimension: int) -> Array:
    """None, and then a step each way along each coordinate, with axes (coordinate, shift, point)."""
    steps = _PROBE * np.eye(dimension)
    return np.c_[np.zeros(dimension), steps, -steps][:, :, None]


class SpaceFilter:
    def __init__(self, model: BoundModel, values: Values, states: Array, resolution: Resolution) -> None:
        self.model, self.values = model, values
        self.family, self.noise_sd = model.family_at(values), model.noise_sd(values)
        x = states.transpose(1, 0, 2).reshape(model.map.dimension, -1)
        self.least = max(_BELOW * x.min(), _LEAST)
        self.logarithmic = bool(0 < x.min() < _SKEWED * x.max())
        z = self._inward(x)
        origin = z.mean(axis=1)
        unit = z.std(axis=1) + _UNIT_SHARE * np.abs(origin)
        unit = np.maximum(unit, _LEAST_UNIT * (unit.max() if unit.max() > _LEAST else 1.0))
        u = (z - origin[:, None]) / unit[:, None]
        grade = _grade(resolution)
        system = make_system(model, values, np.empty((0, model.observed)))
        self.frame = Frame(
            system=system._replace(power=LOGARITHM if self.logarithmic else IDENTITY, sign=1.0),
            origin=origin,
            unit=unit,
            normal=self.family.normal,
            size=math.nan,
            floor=grade.floor,
            capacity=grade.capacity,
        )
        with np.errstate(all="ignore"):
            size = self._choose_size(np.ascontiguousarray(u[:, :: u.shape[1] // _PROBES + 1]), resolution)
        self.frame = self.frame._replace(size=size)
        self.invariant = self._bin(u, grade.first_size if resolution.sketch else min(size, grade.first_size))
        self.fallback = self._bin(u[:, :: u.shape[1] // _FALLBACK_POINTS | 1], _FALLBACK_SIZE)
        self.fallback[:, COVARIANCE::4][:, : len(u)] += _FALLBACK_SPREAD**2

    def _inward(self, states: Array) -> Array:
        return np.log(np.maximum(states, self.least)) if self.logarithmic else states

    def _bend(self, u: Array, *, observing: bool) -> float:
        """The typical second derivative of the signals, or else of the map."""
        around = u[:, None] + _shifts(len(u))
        found = evaluate(self.frame, around.reshape(len(u), -1), observing).reshape(-1, *around.shape[1:])
        differences = found[:, 1 : 1 + len(u)] + found[:, 1 + len(u) :] - 2 * found[:, :1]
        squares = np.fmin(np.square(differences), 1.0)  # an escape, which is NaN, counts as the sharpest bend
        return math.sqrt(squares.sum(axis=(0, 1)).mean()) / _PROBE**2 + _LEAST_UNIT

    def _choose_size(self, u: Array, resolution: Resolution) -> float:
        """The largest s.d. at which curvature blurs a component by much less than the noise does."""
        signals = evaluate(self.frame, u, np.True_).T
        level = 1 / (float(self.family.steady(signals, self.noise_sd).std(axis=0).max()) + 0.5)
        blur = level * min(_MOST_BLUR, _BLUR / resolution.n)
        size = math.sqrt(min(blur / self._bend(u, observing=False), _SIGNAL_BLUR / self._bend(u, observing=True)))
        if not self.family.normal:  # a wider component would not stay normal through a reading
            size = min(size, level)
        return size / math.sqrt(resolution.fineness)

    def _components(self, u: Array) -> Array:
        parts = np.zeros((u.shape[1], COLUMNS))
        parts[:, WEIGHT], parts[:, MEAN : MEAN + len(u)] = 1 / u.shape[1], u.T
        return parts

    def _bin(self, u: Array, size: float) -> Array:
        """A cell with few points says little of where the measure lies within it, or just beside it, so it is widened.
        With no process noise, a gap in the first state's density would never be filled."""
        out = np.empty((self.frame.capacity, COLUMNS))
        parts = out[: regroup(self._components(u), size, 0.0, workspace(len(out)), out)].copy()
        parts[:, COVARIANCE::4][:, : len(u)] += (_LONE * size) ** 2 / (u.shape[1] * parts[:, WEIGHT, None])
        return parts

    def _first_components(self, start: Array | None) -> Array:
        if start is None:
            return self.invariant
        return self._components(((self._inward(start) - self.frame.origin) / self.frame.unit)[:, None])

    def _frame_of(self, family: Noise) -> Frame:
        """With the weights of the stretch of the series that this family belongs to."""
        weights = family.weights(self.noise_sd, self.model.observed)
        return self.frame._replace(system=self.frame.system._replace(weights=weights))

    def predict(self, series: Array, start: Array | None) -> Iterator[NormalMixture]:
        parts, d = self._first_components(start), len(self.frame.origin)
        data, gap = observe(self.model, self.values, series), np.full(series.shape[1], np.nan)
        for t in range(len(series)):
            if not len(parts):
                return
            covariances = parts[:, COVARIANCE:].reshape(-1, 3, 3)[:, :d, :d]
            states = NormalMixture(parts[:, WEIGHT], parts[:, MEAN : MEAN + d], covariances)
            yield transformed(states, lambda u: evaluate(self.frame, u, np.True_))
            then_a_gap = Observations(*(np.array([field[t], gap]) for field in data))  # leaves the next prediction
            frame = self._frame_of(self.family.of_times(slice(t, t + 1)))
            _, parts = filter_gaussians(frame, parts, self.fallback, then_a_gap, 2, *NO_RECORD)

    def run(
        self, series: Array, start: Array | None, record: tuple[Array, Array] = NO_RECORD, *, rows: slice = ALL_ROWS
    ) -> Array:
        family = self.family.of_times(rows)
        frame, first = self._frame_of(family), self._first_components(start)
        readings = family.read(np.ascontiguousarray(series), self.noise_sd)
        fields = (readings, *family.locate(readings, self.noise_sd))
        data = Observations(*(field.reshape(-1, self.model.observed) for field in fields))
        totals, self.final = filter_gaussians(frame, first, self.fallback, data, series.shape[1], *record)
        return totals

    def sample_last_state(self, count: int, rng: np.random.Generator) -> Array:
        frame, weights = self.frame, self.final[:, WEIGHT]
        parts = self.final[rng.choice(len(weights), count, p=weights / weights.sum())]
        variances, axes = np.linalg.eigh(parts[:, COVARIANCE:].reshape(-1, 3, 3))
        kicks = np.einsum("nab,nb->na", axes, np.sqrt(variances.clip(0)) * rng.standard_normal((count, 3)))
        z = frame.origin + frame.unit * (parts[:, MEAN:COVARIANCE] + kicks)[:, : len(frame.origin)]
        return np.ascontiguousarray((np.exp(z) if self.logarithmic else z).T)
