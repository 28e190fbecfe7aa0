"""One series under one model, set up for the Gaussian-sum kernels."""

import re
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mlattractor.arrays import Array, Values
from mlattractor.filters.kernel_inputs import make_system, observe
from mlattractor.kernels.common.state_space import IDENTITY, LOGARITHM, Observations, System
from mlattractor.kernels.gaussian_sum.layout import FORMULA, MEAN, Plan, make_pool, make_scratch
from mlattractor.kernels.gaussian_sum.recursion import run_filter
from mlattractor.models.bound import BoundModel
from mlattractor.models.process_noise import PROCESS_NOISES


class Fineness(NamedTuple):
    """What a grade buys. `Plan` explains the first four."""

    tolerance: float
    radius: float
    most: int
    crossed: int
    tried: int  # components in one step
    haze: float = 0.0  # a multiple of what `haze` gives


_FINENESS = {
    -1: Fineness(tolerance=np.inf, radius=1.0, most=1, crossed=3, tried=4),
    0: Fineness(tolerance=0.01, radius=0.7, most=128, crossed=8, tried=1_024),
    1: Fineness(tolerance=0.001, radius=0.6, most=512, crossed=32, tried=4_096),
}
_HAZY = {  # the sketches of a flow with no process noise
    -3: _FINENESS[-1]._replace(haze=1.0),
    -2: Fineness(tolerance=0.3, radius=1.0, most=8, crossed=3, tried=64, haze=0.3),
}
HAZY_GRADES = tuple(_HAZY)
_ROOMY = 6  # dimensions; past these, fewer components are allowed, so that a step's work grows slowly
_FEWEST = 8  # components that are allowed in any dimension
_COORDINATES = {kind.power: kind() for kind in PROCESS_NOISES.values()}


def is_hazy(model: BoundModel, values: Values, grade: int) -> bool:
    return grade in _HAZY and model.map.flow and not model.is_stochastic(values)


def _fineness(model: BoundModel, values: Values, grade: int) -> Fineness:
    if is_hazy(model, values, grade):
        return _HAZY[grade]
    fine, dimension = _FINENESS[min(max(grade, -1), 1)], model.map.dimension
    if grade < 0 or dimension <= _ROOMY:
        return fine
    most = max(round(fine.most * (_ROOMY / dimension) ** 2), _FEWEST)
    return fine._replace(most=most, tried=most * fine.tried // fine.most)


@lru_cache(maxsize=32)
def _coordinates_read(sources: tuple[str, ...]) -> Array:
    return np.array(sorted({int(j) for j in re.findall(r"\bx(\d+)\b", " ".join(sources))}), np.int64)


def _working_system(model: BoundModel, values: Values, series: Array) -> System:
    """With no process noise to choose the coordinate, a positive state is followed in its logarithm if the noise is
    multiplied too."""
    system = make_system(model, values, series)
    if model.process is None and system.logarithmic and system.offset <= 0 < system.scales.min():
        given = model.map.start
        if model.map.sees_state or (given and min(given) > 0):
            return system._replace(power=LOGARITHM)
    return system


class Run:
    """The state's distribution, as the filter carries it along one series with axes (time, quantity)."""

    def __init__(self, model: BoundModel, values: Values, series: Array, grade: int) -> None:
        self.model, self.values, self.series, self.grade = model, values, series, grade
        self.family, self.dimension = model.family_at(values), model.map.dimension
        self.system = _working_system(model, values, series)
        self.coordinate = _COORDINATES[self.system.power]
        self.count, self.strain = 0, 0.0
        self.data, normal = self._locate()
        fine, described = _fineness(model, values, grade), model.map
        self.haze = fine.haze
        inputs = np.arange(self.dimension)
        if described.delayed:
            inputs = _coordinates_read(described.preamble + described.step[:1])
        sensed = described.observe + (described.preamble if None in described.seen else ())
        self.plan = Plan(
            fresh=described.fresh,
            inputs=inputs,
            sensed=_coordinates_read(sensed),
            seen=np.array([FORMULA if j is None else j for j in described.seen]),
            normal=normal,
            exact=self.family.noiseless,
            crossed=fine.crossed,
            tolerance=fine.tolerance,
            radius=fine.radius,
            most=fine.most,
            kick_scales=model.kick_scales(values),
            lenient=grade < 0,
        )
        self.pool = make_pool(self.dimension, model.observed, fine.tried)
        self.scratch = make_scratch(self.dimension, self.plan)

    def first_kicks(self) -> Array:
        """The size of each coordinate's process noise in the first step, and so before the series begins."""
        return self.system.process_sds * self.plan.kick_scales[0]

    def inward(self, states: Array) -> Array:
        """States in the working coordinate."""
        return self.coordinate.inward(self.system.sign * states)

    def _locate(self) -> tuple[Observations, Array]:
        """The observations, with a state variable's located in z, and for each quantity whether it is normal there."""
        system, data = self.system, observe(self.model, self.values, self.series)
        formulas = np.array([j is None for j in self.model.map.seen])
        straight = True
        if self.family.noiseless:
            centres, widths = self.inward((self.series - system.offset) / system.scales), data.widths
        elif system.power == IDENTITY and not system.logarithmic:
            slopes = system.gains * system.scales
            centres, widths = (data.centres - system.gains * system.offset) / slopes, data.widths / np.abs(slopes)
        elif system.power == LOGARITHM and system.logarithmic and system.offset == 0 < system.sign * system.scales[0]:
            centres, widths = data.centres / system.gains - np.log(np.abs(system.scales)), data.widths / system.gains
        else:
            straight, (centres, widths) = False, self._locate_roughly(data)
        if formulas.any():
            centres, widths = np.where(formulas, data.centres, centres), np.where(formulas, data.widths, widths)
        located = (np.ascontiguousarray(part) for part in (data.readings, centres, widths))
        return Observations(*located), (formulas | straight) & self.family.normal

    def _locate_roughly(self, data: Observations) -> tuple[Array, Array]:
        """Where the signal bends in z. A reading that puts the state outside z's range is moved just inside it."""
        system, sd = self.system, self.model.noise_sd(self.values)
        near, far = (self.family.clean(data.centres + step, sd) for step in (0.0, data.widths))
        states, steps = (near - system.offset) / system.scales, np.abs((far - near) / system.scales)
        if system.power == IDENTITY:
            return states, steps
        sizes = np.maximum(system.sign * states, 0.5 * steps)
        centres = self.coordinate.inward(sizes)
        return centres, self.coordinate.inward(sizes + steps) - centres

    def place(self, means: Array, sds: Array | float) -> None:
        """Make the state one Gaussian, with independent coordinates."""
        d, g = self.dimension, self.pool.before[0]
        g[:] = 0.0
        g[MEAN, :d], g[range(d), range(d)] = means, np.square(sds)
        self.pool.log_weights[0], self.count = 0.0, 1

    def components(self) -> tuple[Array, Array, Array]:
        """Views of the log-weights, means and covariances."""
        d, gaussians = self.dimension, self.pool.before[: self.count]
        return self.pool.log_weights[: self.count], gaussians[:, MEAN, :d], gaussians[:, :d, :d]

    def follow(self, first: int, stop: int, *, moving: bool, data: Observations | None = None) -> float:
        """Filter a range of times, from the state before the first if `moving`, or else at it. Returns the log-density
        of the readings, less their ceilings."""
        if not self.count:
            return -np.inf
        total, self.count, strain = run_filter(
            self.system, self.plan, data or self.data, (first, stop), moving, self.count, self.pool, self.scratch
        )
        self.strain += strain
        return float(total)
