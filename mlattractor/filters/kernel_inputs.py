"""A model and a series, in the form that the filters' kernels take."""

from collections.abc import Callable, Hashable
from functools import wraps
from typing import NamedTuple, TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from mlattractor.arrays import Array
from mlattractor.kernels.common.state_space import IDENTITY, LOGARITHM, ROOT, Observations, System
from mlattractor.models.design.program import Program
from mlattractor.models.dynamics.compiler import vectorised_rules
from mlattractor.models.parameter_array import ParameterArray
from mlattractor.models.process_noise import Process

_REMEMBERED = 16  # results for each series; the points of one finite difference have three values of noise_sd
_LONGEST_REMEMBERED = 2_000  # values; past this the filter's own work hides the preparation

Result = TypeVar("Result")


def remembered(
    function: Callable[[Program, ParameterArray, Array], Result],
) -> Callable[[Program, ParameterArray, Array], Result]:
    """For a function that reads no parameter but the observation noise's. On a short series, preparing the
    observations takes about as long as filtering them. The result is shared, so it must not be changed."""

    results: WeakKeyDictionary[Program, dict[Hashable, Result]] = WeakKeyDictionary()

    @wraps(function)
    def look_up(program: Program, values: ParameterArray, series: Array) -> Result:
        if series.size > _LONGEST_REMEMBERED:
            return function(program, values, series)
        known, key = results.setdefault(program, {}), (values.noise_sizes.tobytes(), series.tobytes(), series.shape)
        found = known.get(key)
        if found is None:
            if len(known) >= _REMEMBERED:
                known.clear()
            found = known[key] = function(program, values, series)
        return found

    return look_up


class _Densities(NamedTuple):
    """The fields of a `System` that describe the observation noise."""

    densities: Array
    gains: Array
    shapes: Array
    limits: Array
    weights: Array


@remembered
def _densities(program: Program, values: ParameterArray, series: Array) -> _Densities:
    family, sd, zeros = program.family_at(values), values.noise_sd, np.zeros(program.observed)
    return _Densities(
        densities=np.array([law.address for law in family.laws(program.observed)]),
        gains=zeros + family.gain(sd),
        shapes=zeros + family.shape(sd),
        limits=zeros[None] + family.limits(series, sd),
        weights=family.weights(sd, program.observed),
    )


def make_system(program: Program, values: ParameterArray, series: Array) -> System:
    """The model as the filters' kernels take it. The data settle the sign of a state under multiplied noise."""
    power = IDENTITY if program.process is None else program.process.power
    rules = vectorised_rules(program.map) if values.is_stochastic else program.rules
    noise = _densities(program, values, series)
    return System(
        step=rules.step,
        observe=rules.observe,
        densities=noise.densities,
        parameters=program.rule_inputs(values),
        undelayed=program.map.undelayed,
        power=power,
        sign=_sign(program, values, series) if power == LOGARITHM else 1.0,
        process_sds=values.process_sds,
        kick_scales=program.kick_scales(values),
        correlations=program.process_correlations(values),
        scales=values.array[values.layout.scales],
        offset=values.offset,
        logarithmic=program.logarithmic,
        gains=noise.gains,
        shapes=noise.shapes,
        limits=noise.limits,
        weights=noise.weights,
    )


def working_system(program: Program, values: ParameterArray, series: Array) -> System:
    """With no process noise to choose the coordinate, a positive state is followed in its logarithm if the noise is
    multiplied too."""
    system = make_system(program, values, series)
    if program.process is None and program.family.logarithmic and system.offset <= 0 < system.scales.min():
        given = program.map.start
        if program.map.sees_state or (given and min(given) > 0):
            return system._replace(power=LOGARITHM)
    return system


def _sign(program: Program, values: ParameterArray, series: Array) -> float:
    given = program.given_start(values)
    if given:
        return -1.0 if max(given) < 0 else 1.0
    scale = values.scale
    never_negative = program.family.logarithmic and isinstance(scale, float) and values.offset <= 0 < scale
    if never_negative or None in program.map.seen:
        return 1.0
    states = values.in_state_units(series)
    return -1.0 if np.count_nonzero(states < 0) > 2 * np.count_nonzero(states >= 0) else 1.0


@remembered
def observe(program: Program, values: ParameterArray, series: Array) -> Observations:
    """One series as the filters' kernels take it."""
    family, sd = program.family_at(values), values.noise_sd
    readings = family.read(series, sd)
    return Observations(readings, *family.locate(readings, sd))


@remembered
def _log_ceilings(program: Program, values: ParameterArray, series: Array) -> float:
    family = program.family_at(values)
    if program.pooled is not None:
        family = family.of_times(slice(program.pooled.length - len(series), None))
    return float(family.log_ceilings(series, values.noise_sd).sum())


def log_constant(program: Program, values: ParameterArray, series: Array) -> float:
    """What the kernels leave out of the log-density of these observations: the noise's ceilings or, for exact
    observations, the change from the working coordinate to the data's units. `series` holds the last rows of the
    model's own, since the first few may be given."""
    if not (program.family_at(values).noiseless and program.process):
        return _log_ceilings(program, values, series)
    states = np.abs(values.in_state_units(series))
    slopes = program.process.log_slopes(states) - np.log(np.abs(values.scale))
    return float(slopes[~np.isnan(series)].sum())


def states_within_range(coordinate: Process, sign: float, z: Array) -> Array:
    """States from a working coordinate, in their order. A root below zero is taken for zero."""
    return sign * coordinate.outward(np.maximum(z, 0) if coordinate.power == ROOT else z)
