"""The state's density on an attractor in two or three dimensions, as a sum of Gaussians so small that the map is nearly
linear over each (a Gaussian-sum filter: Alspach and Sorenson 1972, IEEE Trans. Automat. Control 17, 439).

Over a component of s.d. s, a map with curvature k blurs the image by about k s^2. With no process noise that blur is
the filter's error, so s is chosen to keep it to a small share of the observation noise. This file chooses s, and bins
an orbit into the first components. `kernels/attractor/linearised_recursion.py` does the filtering.

The coordinates u give the attractor unit size. Points have axes (coordinate, point), and components (component,
column), with the columns that `kernels/attractor/split_and_merge.py` names.
"""

import math
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from mlattractor.arrays import Array
from mlattractor.filters.attractor.discretisation import NO_RECORD, Detail
from mlattractor.filters.kernel_inputs import make_system, observe
from mlattractor.filters.predictions import NormalMixture, transformed
from mlattractor.kernels.attractor.linearised_recursion import LinearisedSettings, filter_gaussians, images_or_signals
from mlattractor.kernels.attractor.split_and_merge import (
    COLUMNS,
    COVARIANCE,
    MEAN,
    WEIGHT,
    merging_workspace,
    split_and_merge,
)
from mlattractor.kernels.common.state_space import IDENTITY, LOGARITHM, Observations
from mlattractor.models.design.program import Program
from mlattractor.models.parameter_array import ParameterArray


class _Limits(NamedTuple):
    """Sizes are in s.d. of the attractor. `LinearisedSettings` explains the first two."""

    restart_chance: float
    capacity: int
    first_size: float  # of the components that stand for the invariant measure


_COARSE = _Limits(restart_chance=1e-4, capacity=512, first_size=0.15)
_HALVED = _Limits(restart_chance=1e-5, capacity=256, first_size=0.1)  # for a flow, whose steps are costly
_STANDARD = _Limits(restart_chance=1e-7, capacity=8_192, first_size=0.05)
_POINTS, _LONGEST, _COARSE_POINTS = 64, 2_048, 1_500  # of orbit: for each observation up to so many, and if coarse
_LONE = 2.0  # cells; the s.d. that a lone point of the orbit stands for
_SKEWED = 0.05  # a positive state that falls below this share of its greatest is closer to Gaussian in its logarithm
_BELOW, _LEAST = 1e-3, 1e-140  # a state of zero is put this far below the orbit's least, but no lower than this
_UNIT_SHARE, _LEAST_UNIT = 1e-3, 1e-9  # a coordinate at rest takes this share of its size as its unit, or this
_PROBES, _PROBE = 200, 0.1  # points at which curvature is measured, and over what step
_BLUR, _MOST_BLUR = 2.0, 0.1  # noise s.d. by which the map's curvature may blur a component: over N, and at most
_SIGNAL_BLUR = 0.2  # the same for the signal's curvature
_RESTART_POINTS, _RESTART_SIZE, _RESTART_SPREAD = 1_024, 0.3, 0.05  # the coarse measure from which to start afresh


def orbit_points(detail: Detail) -> int:
    """How long an orbit it takes to describe the invariant measure."""
    if detail.coarse:
        return _COARSE_POINTS
    return int(_POINTS * min(detail.length * min(detail.fineness, 1), _LONGEST * detail.fineness))


def _limits(detail: Detail) -> _Limits:
    if detail.coarse:
        return _COARSE
    return _HALVED if detail.fineness < 1 else _STANDARD


@cache
def _shifts(dimension: int) -> Array:
    """None, and then a step each way along each coordinate, with axes (coordinate, shift, point)."""
    steps = _PROBE * np.eye(dimension)
    return np.c_[np.zeros(dimension), steps, -steps][:, :, None]


class LinearisedGaussians:
    def __init__(self, program: Program, values: ParameterArray, states: Array, detail: Detail) -> None:
        self.program, self.values = program, values
        self.family, self.noise_sd = program.family_at(values), values.noise_sd
        x = states.transpose(1, 0, 2).reshape(program.map.dimension, -1)
        self.least = max(_BELOW * x.min(), _LEAST)
        self.logarithmic = bool(0 < x.min() < _SKEWED * x.max())
        z = self._to_working(x)
        origin = z.mean(axis=1)
        unit = z.std(axis=1) + _UNIT_SHARE * np.abs(origin)
        unit = np.maximum(unit, _LEAST_UNIT * (unit.max() if unit.max() > _LEAST else 1.0))
        u = (z - origin[:, None]) / unit[:, None]
        limits = _limits(detail)
        system = make_system(program, values, np.empty((0, program.observed)))
        self.system = system._replace(power=LOGARITHM if self.logarithmic else IDENTITY, sign=1.0)
        self.settings = LinearisedSettings(
            origin=origin,
            unit=unit,
            normal=self.family.normal,
            size=math.nan,
            restart_chance=limits.restart_chance,
            capacity=limits.capacity,
        )
        with np.errstate(all="ignore"):
            size = self._choose_size(np.ascontiguousarray(u[:, :: u.shape[1] // _PROBES + 1]), detail)
        self.settings = self.settings._replace(size=size)
        self.invariant = self._bin(u, limits.first_size if detail.coarse else min(size, limits.first_size))
        self.restart = self._bin(u[:, :: u.shape[1] // _RESTART_POINTS | 1], _RESTART_SIZE)
        self.restart[:, COVARIANCE::4][:, : len(u)] += _RESTART_SPREAD**2

    def _to_working(self, states: Array) -> Array:
        return np.log(np.maximum(states, self.least)) if self.logarithmic else states

    def _curvature(self, u: Array, *, observing: bool) -> float:
        """The typical second derivative of the signals, or else of the map."""
        around = u[:, None] + _shifts(len(u))
        found = images_or_signals(self.system, self.settings, around.reshape(len(u), -1), observing).reshape(
            -1, *around.shape[1:]
        )
        differences = found[:, 1 : 1 + len(u)] + found[:, 1 + len(u) :] - 2 * found[:, :1]
        squares = np.fmin(np.square(differences), 1.0)  # an escape, which is NaN, counts as the greatest curvature
        return math.sqrt(squares.sum(axis=(0, 1)).mean()) / _PROBE**2 + _LEAST_UNIT

    def _choose_size(self, u: Array, detail: Detail) -> float:
        """The largest s.d. at which curvature blurs a component by much less than the noise does."""
        signals = images_or_signals(self.system, self.settings, u, observing=True).T
        level = 1 / (float(self.family.steady(signals, self.noise_sd).std(axis=0).max()) + 0.5)
        blur = level * min(_MOST_BLUR, _BLUR / detail.length)
        size = math.sqrt(
            min(blur / self._curvature(u, observing=False), _SIGNAL_BLUR / self._curvature(u, observing=True))
        )
        if not self.family.normal:  # a wider component would not stay normal through a reading
            size = min(size, level)
        return size / math.sqrt(detail.fineness)

    def _point_masses(self, u: Array) -> Array:
        components = np.zeros((u.shape[1], COLUMNS))
        components[:, WEIGHT], components[:, MEAN : MEAN + len(u)] = 1 / u.shape[1], u.T
        return components

    def _bin(self, u: Array, size: float) -> Array:
        """A cell with few points says little of where the measure lies within it, or just beside it, so it is widened.
        With no process noise, a gap in the first state's density would never be filled."""
        out = np.empty((self.settings.capacity, COLUMNS))
        components = out[: split_and_merge(self._point_masses(u), size, 0.0, merging_workspace(len(out)), out)].copy()
        components[:, COVARIANCE::4][:, : len(u)] += (_LONE * size) ** 2 / (u.shape[1] * components[:, WEIGHT, None])
        return components

    def _first_components(self, start: Array | None) -> Array:
        if start is None:
            return self.invariant
        return self._point_masses(((self._to_working(start) - self.settings.origin) / self.settings.unit)[:, None])

    def predict(self, series: Array, start: Array | None) -> Iterator[NormalMixture]:
        components, d = self._first_components(start), len(self.settings.origin)
        data, gap = observe(self.program, self.values, series), np.full(series.shape[1], np.nan)
        for t in range(len(series)):
            if not len(components):
                return
            covariances = components[:, COVARIANCE:].reshape(-1, 3, 3)[:, :d, :d]
            states = NormalMixture(components[:, WEIGHT], components[:, MEAN : MEAN + d], covariances)
            yield transformed(states, lambda u: images_or_signals(self.system, self.settings, u, observing=True))
            then_a_gap = Observations(*(np.array([field[t], gap]) for field in data))  # leaves the next prediction
            _, components = filter_gaussians(
                self.system, self.settings, components, self.restart, then_a_gap, 2, t, *NO_RECORD
            )

    def run(
        self, series: Array, start: Array | None, record: tuple[Array, Array] = NO_RECORD, *, first: int = 0
    ) -> Array:
        n, components = series.shape[1], self._first_components(start)
        family = self.family.of_times(slice(first, first + n))
        readings = family.read(np.ascontiguousarray(series), self.noise_sd)
        fields = (readings, *family.locate(readings, self.noise_sd))
        data = Observations(*(field.reshape(-1, self.program.observed) for field in fields))
        totals, self.final = filter_gaussians(
            self.system, self.settings, components, self.restart, data, n, first, *record
        )
        return totals

    def sample_last_state(self, count: int, rng: np.random.Generator) -> Array:
        settings, weights = self.settings, self.final[:, WEIGHT]
        components = self.final[rng.choice(len(weights), count, p=weights / weights.sum())]
        variances, axes = np.linalg.eigh(components[:, COVARIANCE:].reshape(-1, 3, 3))
        kicks = np.einsum("nab,nb->na", axes, np.sqrt(variances.clip(0)) * rng.standard_normal((count, 3)))
        z = settings.origin + settings.unit * (components[:, MEAN:COVARIANCE] + kicks)[:, : len(settings.origin)]
        return np.ascontiguousarray((np.exp(z) if self.logarithmic else z).T)
