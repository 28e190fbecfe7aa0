"""The state's distribution as a Gaussian sum, with everything that the kernels need to carry it along one series.

`kernels/gaussian_sum/recursion.py` describes the method. The series has axes (time, quantity).
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mlattractor.arrays import Array
from mlattractor.filters.base import COARSE, FINE, STANDARD
from mlattractor.filters.kernel_inputs import observe, working_system
from mlattractor.kernels.common.state_space import IDENTITY, LOGARITHM, Observations
from mlattractor.kernels.gaussian_sum.components import FORMULA, MEAN, SumSettings, make_components, make_workspace
from mlattractor.kernels.gaussian_sum.flat_prior import divide_out
from mlattractor.kernels.gaussian_sum.recursion import filter_mixture
from mlattractor.models.design.program import Program
from mlattractor.models.dynamics.expression import STATE, Expression, indices_read
from mlattractor.models.dynamics.maps import Map
from mlattractor.models.orbits.invariant_measure import orbit
from mlattractor.models.parameter_array import ParameterArray
from mlattractor.models.process_noise import PROCESS_NOISES
from mlattractor.work import record_work


class SumResolution(NamedTuple):
    """What a resolution means for this filter. `SumSettings` explains the first four."""

    tolerance: float
    merge_radius: float
    most_kept: int
    most_mixed: int
    most_tried: int  # components in one step


_RESOLUTIONS = {
    COARSE: SumResolution(tolerance=np.inf, merge_radius=1.0, most_kept=1, most_mixed=3, most_tried=4),
    STANDARD: SumResolution(tolerance=0.01, merge_radius=0.7, most_kept=128, most_mixed=8, most_tried=1_024),
    FINE: SumResolution(tolerance=0.001, merge_radius=0.6, most_kept=512, most_mixed=32, most_tried=4_096),
}
_FULL_SIZE_DIMENSION = 6  # dimensions; past these, fewer components are allowed, so that a step's work grows slowly
_FEWEST = 8  # components that are allowed in any dimension
_LEAST_SPREAD = 1e-3  # of a coordinate's size
_COORDINATES = {kind.power: kind() for kind in PROCESS_NOISES.values()}


def sum_resolution(dimension: int, resolution: int) -> SumResolution:
    fine = _RESOLUTIONS[min(max(resolution, COARSE), FINE)]
    if resolution < STANDARD or dimension <= _FULL_SIZE_DIMENSION:
        return fine
    most_kept = max(round(fine.most_kept * (_FULL_SIZE_DIMENSION / dimension) ** 2), _FEWEST)
    return fine._replace(most_kept=most_kept, most_tried=most_kept * fine.most_tried // fine.most_kept)


def _coordinates_read(formulas: tuple[Expression, ...]) -> Array:
    return np.array(sorted(indices_read(formulas, STATE)), np.int64)


@lru_cache(maxsize=32)
def _structure(described: Map) -> tuple[Array, Array, Array]:
    """The `map_inputs`, `observed_inputs` and `seen` of `SumSettings`, which no parameter changes."""
    map_inputs = np.arange(described.dimension)
    if described.delayed:
        map_inputs = _coordinates_read(described.image[:1])
    observed_inputs = _coordinates_read(described.observe)
    return map_inputs, observed_inputs, np.array([FORMULA if j is None else j for j in described.seen])


@lru_cache(maxsize=32)
def one_gaussian(described: Map) -> SumSettings:
    """For a plain Kalman filter, whose readings are those of signals."""
    map_inputs, observed_inputs, seen = _structure(described)
    return SumSettings(
        map_inputs=map_inputs,
        observed_inputs=observed_inputs,
        seen=np.full_like(seen, FORMULA),
        normal=np.ones(len(seen), bool),
        exact=False,
        most_mixed=0,
        tolerance=np.inf,
        merge_radius=1.0,
        most_kept=1,
        forgives_escapes=False,
    )


class GaussianSum:
    """The state's distribution, as the filter carries it along one series with axes (time, quantity)."""

    def __init__(self, program: Program, values: ParameterArray, series: Array, resolution: int) -> None:
        self.program, self.values, self.series, self.resolution = program, values, series, resolution
        self.family, self.dimension = program.family_at(values), program.map.dimension
        self.system = working_system(program, values, series)
        self.coordinate = _COORDINATES[self.system.power]
        self.count, self.residual_error = 0, 0.0
        self.data, normal = self._locate()
        fine, described = sum_resolution(self.dimension, resolution), program.map
        map_inputs, observed_inputs, seen = _structure(described)
        self.settings = SumSettings(
            map_inputs=map_inputs,
            observed_inputs=observed_inputs,
            seen=seen,
            normal=normal,
            exact=self.family.noiseless,
            most_mixed=fine.most_mixed,
            tolerance=fine.tolerance,
            merge_radius=fine.merge_radius,
            most_kept=fine.most_kept,
            forgives_escapes=resolution < STANDARD,
        )
        self.components = make_components(self.dimension, program.observed, fine.most_tried)
        self.work = make_workspace(self.system, self.settings)

    def inward(self, states: Array) -> Array:
        """States in the working coordinate."""
        return self.coordinate.inward(self.system.sign * states)

    def _locate(self) -> tuple[Observations, Array]:
        """The observations, with a state variable's located in z, and for each quantity whether it is normal there."""
        system, data = self.system, observe(self.program, self.values, self.series)
        formulas = _structure(self.program.map)[2] == FORMULA
        centres, widths, linear = data.centres, data.widths, np.zeros_like(formulas)
        if self.family.noiseless:
            centres, linear = self.inward((self.series - system.offset) / system.scales), ~linear
        elif system.power == IDENTITY:
            slopes, linear = system.gains * system.scales, ~system.logarithmic
            centres, widths = (centres - system.gains * system.offset) / slopes, widths / np.abs(slopes)
        elif system.power == LOGARITHM and system.offset == 0 < system.sign * system.scales[0]:
            linear = system.logarithmic
            centres, widths = centres / system.gains - np.log(np.abs(system.scales)), widths / system.gains
        if not linear.all():
            rough_centres, rough_widths = self._locate_roughly(data)
            centres, widths = np.where(linear, centres, rough_centres), np.where(linear, widths, rough_widths)
        if None in self.program.map.seen:
            centres, widths = np.where(formulas, data.centres, centres), np.where(formulas, data.widths, widths)
        located = (np.ascontiguousarray(part) for part in (data.readings, centres, widths))
        return Observations(*located), (formulas | linear) & [law.normal for law in self.family.laws(len(linear))]

    def _locate_roughly(self, data: Observations) -> tuple[Array, Array]:
        """For a signal that is not linear in z. A reading outside z's range is moved just inside it."""
        system, sd = self.system, self.values.noise_sd
        near, far = (self.family.clean(data.centres + step, sd) for step in (0.0, data.widths))
        states, steps = (near - system.offset) / system.scales, np.abs((far - near) / system.scales)
        if system.power == IDENTITY:
            return states, steps
        sizes = np.maximum(system.sign * states, 0.5 * steps)
        centres = self.coordinate.inward(sizes)
        return centres, self.coordinate.inward(sizes + steps) - centres

    def centre_and_spreads(self) -> tuple[Array, Array]:
        """For each coordinate, from the data. One that is not seen is taken to be like the rest."""
        z = self.data.centres
        if FORMULA in self.settings.seen:
            z = np.where(
                self.settings.seen == FORMULA,
                self.inward(self.values.in_state_units(self.series)),
                z,
            )
        present = np.isfinite(z)
        counts = np.maximum(present.sum(axis=0), 1)
        means = z.sum(axis=0, where=present) / counts
        sds = np.sqrt(np.square(z - means).sum(axis=0, where=present) / counts)
        centre, spreads = np.full(self.dimension, means[0]), np.full(self.dimension, sds[0])
        for c, j in enumerate(self.settings.seen):
            if j > 0:
                centre[j], spreads[j] = means[c], sds[c]
        least = _LEAST_SPREAD * (1.0 if self.system.power == LOGARITHM else np.abs(centre))
        spreads = np.maximum(np.maximum(spreads, least), self.system.process_sds.max() * self.system.kick_scales[0])
        return centre, spreads if spreads.all() else np.ones(self.dimension)

    def stationary_orbit(self, length: int) -> Array | None:
        """So many states from the law that holds before the series begins, with axes (time, coordinate, lane)."""
        return orbit(self.program.before_series(), self.values, length, states=True)

    def set_normal(self, means: Array, sds: Array | float) -> None:
        """Make the state one Gaussian, with independent coordinates."""
        d, g = self.dimension, self.components.before[0]
        g[:] = 0.0
        g[MEAN, :d] = means
        g.flat[: d * (d + 2) : d + 2] = np.square(sds)  # the diagonal
        self.components.log_weights[0], self.count = 0.0, 1

    def divide_out_prior(self, j: int, centre: float, sd: float) -> None:
        """Make the prior of coordinate j flat, where it was this normal."""
        gaussians = self.components.before[: self.count]
        divide_out(gaussians, self.components.log_weights, j, centre, sd, self.work.cross)

    def moments(self) -> tuple[Array, Array, Array]:
        """Views of the log-weights, means and covariances."""
        d, gaussians = self.dimension, self.components.before[: self.count]
        return self.components.log_weights[: self.count], gaussians[:, MEAN, :d], gaussians[:, :d, :d]

    def as_one_gaussian(self) -> tuple[Array, Array]:
        """The mean and covariance of the whole sum."""
        log_weights, means, covariances = self.moments()
        if self.count == 1:
            return means[0], covariances[0]
        weights = np.exp(log_weights) / np.exp(log_weights).sum()
        gaps = means - weights @ means
        return weights @ means, np.einsum("n,nab->ab", weights, covariances + gaps[:, :, None] * gaps[:, None])

    def filter_times(self, first: int, stop: int, *, moving: bool, data: Observations | None = None) -> float:
        """Filter a range of times, from the state before the first if `moving`, or else at it. Returns the log-density
        of the readings, less their ceilings."""
        if not self.count:
            return -np.inf
        total, self.count, residual_error, work = filter_mixture(
            self.system, self.settings, data or self.data, first, stop, moving, self.count, self.components, self.work
        )
        self.residual_error += residual_error
        record_work(work)
        return float(total)
