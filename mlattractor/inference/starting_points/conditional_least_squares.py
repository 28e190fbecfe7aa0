"""Cheap estimates to start a search from: regress each value on those before it, as if they had no noise.

Conditional least squares (Klimko & Nelson 1978) minimises  sum_t (g(y_{t+1}) - g(f(y_t)))^2,  where f is the map and
g is the scale on which the process noise is additive.
"""

import math
from itertools import islice

import numpy as np

from mlattractor.arrays import Array, Ranges, Values
from mlattractor.costs.transitions import transitions
from mlattractor.inference.box import distinct_points
from mlattractor.inference.preparation.coordinates import smooth_box
from mlattractor.inference.search.levenberg_marquardt import one_at_a_time
from mlattractor.inference.search.repeated_least_squares import RepeatedLeastSquares, scan
from mlattractor.kernels.common.primitives import apply_rule
from mlattractor.models.design.program import Program
from mlattractor.models.design.study import Study
from mlattractor.models.orbits.invariant_measure import apply_along
from mlattractor.models.parameter_array import ParameterArray
from mlattractor.models.parameter_table import NOISE_SIZES
from mlattractor.models.process_noise import Additive

_SCAN = 16  # points for each parameter; one takes about a tenth of the time of a likelihood
_STARTS = 3  # the best of those points that lie apart
_APART = 0.25  # of the cube
_SAME = 0.05  # of the cube; two fits that end this close are one
_CONTENDER = 6.0  # nats above the best fit, beyond which another is dropped
_LONGEST = 2_000  # values of one series; more would hardly improve a start


class _Steps:
    """One series' complete steps, in the data's units. Arrays have axes (state variable, step)."""

    def __init__(self, program: Program, series: Array) -> None:
        self.program, self.inward = program, (program.process or Additive()).inward
        self.quantities = [program.map.seen.index(j) for j in range(program.map.undelayed)]
        if len(series) <= program.map.memory:
            series = np.full((program.map.memory + 1, program.observed), np.nan)
        states, targets = transitions(program, program.pack({}), series[None, :_LONGEST])
        complete = np.flatnonzero(~(np.isnan(states).any(axis=0) | np.isnan(targets).any(axis=0)))
        if program.map.flow and program.schedule.stops:  # one step of the flow would pass over an event
            complete = complete[np.diff(program.places(program.schedule.rows))[complete] == 1]
        self.states, self.targets = np.ascontiguousarray(states[:, complete]), targets[:, complete]
        self.times = complete + program.map.memory - 1

    def _scales(self, values: ParameterArray) -> Array | float:
        scale = values.scale
        return scale[self.quantities, None] if isinstance(scale, np.ndarray) else scale

    def _images(self, values: ParameterArray, states: Array) -> Array:
        step, schedule = self.program.rules.step, self.program.rule_inputs(values)
        if len(schedule) == 1:
            images = np.empty_like(states)
            apply_rule(step, states, schedule[0], images)
            return images
        return apply_along(step, states.T, schedule[self.times], len(states)).T

    def _predictions(self, values: ParameterArray) -> Array:
        """Without the offset."""
        scales, undelayed = self._scales(values), len(self.targets)
        lagged = (self.states - values.offset).reshape(self.program.map.memory, *self.targets.shape)
        return scales * self._images(values, (lagged / scales).reshape(self.states.shape))[:undelayed]

    def errors(self, values: ParameterArray) -> Array:
        """On the scale where the process noise is additive, but in the data's units, so that no choice of scale can
        shrink them. NaN for a prediction that has no place there."""
        return self.inward(self._predictions(values)) - self.inward(self.targets - values.offset)

    def noises(self, values: ParameterArray) -> dict[str, Array]:
        """Each kind of noise, if it alone made the errors. The first axis is in the order of that kind's sizes."""
        predicted, offset, scales = self._predictions(values), values.offset, self._scales(values)
        observation = np.zeros((self.program.observed, len(self.times)))
        for c, own, targets in zip(self.quantities, predicted + offset, self.targets, strict=True):
            observation[c] = self.program.laws[c].signal(own, 1.0) - self.program.laws[c].signal(targets, 1.0)
        process = self.inward(predicted / scales) - self.inward((self.targets - offset) / scales)
        if self.program.is_diffusion:
            process /= np.sqrt(self.program.schedule.spans_of(self.program.schedule.rows)[self.times])
        return {"process_sd": process, "noise_sd": observation, "noise_cv": observation / np.abs(predicted).mean()}


class _Regression:
    """The map's one-step errors in every series, as a function of a point of the cube."""

    def __init__(self, study: Study, ranges: Ranges, fixed: Values, series: Array) -> None:
        self.study, self.fixed, self.box = study, fixed, smooth_box(study, ranges, {})
        self.pack = study.packer(fixed, self.box.names)
        self.steps = [_Steps(part.program, series[part.rows]) for part in study.members]

    def values(self, point: Array) -> dict[str, float]:
        return {**self.fixed, **self.box.named_values(point)}

    def _each(self, point: Array) -> list[tuple[_Steps, ParameterArray]]:
        return list(zip(self.steps, self.pack(self.box.values_at(point)), strict=True))

    def errors(self, point: Array) -> list[Array]:
        return [steps.errors(values).ravel() for steps, values in self._each(point)]

    def noises(self, point: Array) -> list[dict[str, Array]]:
        return [steps.noises(values) for steps, values in self._each(point)]

    def fits(self) -> list[Array]:
        """The distinct least-squares fits that are about as good as the best, best first."""
        if not self.box.names:
            return [np.empty(0)]
        errors = one_at_a_time(self.errors)
        search, starts = RepeatedLeastSquares(errors, self.box), scan(errors, self.box, _SCAN, _APART)
        for start in islice(starts, _STARTS):
            search.descend(start)
        search.go_on(starts)
        close = [one.point for one in search.minima if one.cost < search.minima[0].cost + _CONTENDER]
        return distinct_points(close, _SAME)[:_STARTS]


def _size(noises: list[dict[str, Array]], kind: str, variable: int | None = None, owner: int | None = None) -> float:
    """The root mean square of the errors that a size stands for. NaN if they suggest none."""
    errors = np.hstack([one[kind] for one in (noises if owner is None else [noises[owner]])])
    if variable is not None:
        errors = errors[variable]
    size = math.sqrt(np.square(errors).sum() / max(errors.size, 1))
    return size if 0 < size < math.inf else math.nan


def _without_zeros(study: Study, series: Array) -> Array:
    """A zero has no logarithm, and most maps never leave it. It stands for something below the least value seen."""
    logarithmic = study.logarithmic.any() or (study.process and study.process.power == 0)
    if logarithmic and np.nanmin(series) == 0 and np.nanmax(series) > 0:
        return np.where(series == 0, series[series > 0].min() / 2, series)
    return series


def _guess(regression: _Regression, ranges: Ranges, point: Array) -> dict[str, float]:
    """Empty if the errors suggest no size for some kind of noise."""
    study, values, noises = regression.study, regression.values(point), regression.noises(point)
    found = {kind: _size(noises, kind) for kind in NOISE_SIZES}
    if np.isnan(list(found.values())).any():
        return {}
    for name in ranges:
        parameter = study.table[name]
        if parameter.is_noise_size:
            size = _size(noises, parameter.plain, parameter.variable, parameter.owner)
            found[name] = found.get(parameter.plain, ranges[name][1]) if math.isnan(size) else size
        else:
            found[name] = values.get(name, 0.0)  # a correlation sets out from zero
    return found


def regression_guesses(study: Study, ranges: Ranges, fixed: Values, series: Array) -> list[dict[str, float]]:
    """Best first. Each has a value for every searched parameter, and for each kind of noise as if it were the only one.

    There are none if the map cannot be applied to the data, as when part of the state is hidden.
    """
    if not study.map.sees_state:
        return []
    own = {name: ends for name, ends in ranges.items() if study.table[name].is_coefficient}
    regression = _Regression(study, own, fixed, _without_zeros(study, series))
    if sum(steps.targets.size for steps in regression.steps) <= len(own) + 1:
        return []
    with np.errstate(all="ignore"):
        return [guess for point in regression.fits() if (guess := _guess(regression, ranges, point))]
