"""Is the fitted map chaotic?"""

import math
from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mlattractor.arrays import Array, Values
from mlattractor.costs.random_effects import given_data
from mlattractor.kernels.orbits.stretching import SKIPPED, mean_log_stretch
from mlattractor.models.design.program import Program
from mlattractor.models.design.study import Part, Study, parts
from mlattractor.models.orbits.invariant_measure import LANES, dynamics, orbit, without_diffusion
from mlattractor.models.orbits.parting import parting_rates
from mlattractor.models.parameter_array import ParameterArray
from mlattractor.models.parameter_table import Role
from mlattractor.randomness import fixed_rng

_LENGTH, _DRAW_LENGTH = 200_000, 6_400  # points of orbit for the estimate, and for each plausible set of values
_EXTINCT = 1e-200  # a noisy orbit that stays this small is held up only by the least state that we allow
_MOST_DRAWS = 2_000  # over all of a study's series; each has at least `_FEWEST_DRAWS`
_FEWEST_DRAWS = 80
_EFFECTS_STREAM = 21  # which of the fixed streams
_NEUTRAL = 0.002  # per step; an exponent this near zero is within the error of its own computation


class Exponents(NamedTuple):
    """In nats per step or, for a flow, per unit of time. What could not be had is None."""

    lyapunov: float | None = None
    lyapunov_interval: tuple[float, float] | None = None
    lyapunov_deterministic: float | None = None
    lyapunov_deterministic_interval: tuple[float, float] | None = None
    chaos_probability: float | None = None  # the share of a posterior's draws whose `lyapunov` is above zero


def lyapunov_exponent(program: Program, values: ParameterArray, length: int = _LENGTH) -> float:
    """The largest exponent along one series' orbit, with any process noise, and driven over and over by any
    covariates. NaN if it escapes or dies out."""
    return float(_lyapunov_exponents(program, [values], length)[0])


def _lyapunov_exponents(program: Program, sets: Sequence[ParameterArray], length: int) -> Array:
    """A flow's one trajectory from its first state is far quicker to follow than many orbits are."""
    program, found = program.extended if program.schedule.stops else program, np.full(len(sets), np.inf)
    if sets and program.map.flow and program.known_start and not any(values.is_stochastic for values in sets):
        found = parting_rates(program, np.array([values.inputs for values in sets]), length // LANES)
    for k in np.flatnonzero(found == np.inf).tolist():
        found[k] = _over_many_orbits(program, sets[k], length)
    return found


def _over_many_orbits(program: Program, values: ParameterArray, length: int) -> float:
    program = without_diffusion(program, values)
    if program.process:
        program = _vectorised(program)
    cycle = program.schedule.rows - 1 if program.schedule.driven else 0
    states = orbit(program, values, length, extra=cycle, states=True)
    if states is None:
        return math.nan
    if values.is_stochastic and np.abs(states[-1]).max(axis=0).mean() < _EXTINCT:
        return math.nan
    stretch = mean_log_stretch(dynamics(program, values, states=True), states)
    if program.process and program.process.power == 0 and values.is_stochastic:
        stretch -= _growth(states)
    return stretch / _mean_span(program)


@lru_cache(maxsize=4)
def _vectorised(program: Program) -> Program:
    """An exponent is an average, so any orbit will do."""
    return replace(program, vectorised=True)


def _mean_span(program: Program) -> float:
    return program.schedule.dt if program.schedule.spans is None else float(program.schedule.spans.mean())


def _growth(states: Array) -> float:
    """The orbits' own mean growth rate, over the steps that the exponent counts. Under multiplied noise, neighbours
    that only grow in proportion are not parting."""
    first = len(states) // SKIPPED
    sizes = np.log(np.abs(states[[first, -1]]).max(axis=1) + 1e-300)
    return float((sizes[1] - sizes[0]).mean()) / (len(states) - 1 - first)


def deterministic_exponent(program: Program, values: ParameterArray, length: int = _LENGTH) -> float:
    """The same with the process noise switched off. The two can differ in sign."""
    return lyapunov_exponent(program, values.without(Role.PROCESS_SD), length)


def _with_interval(exponent: float, others: Array) -> tuple[float | None, tuple[float, float] | None]:
    if math.isnan(exponent):
        return None, None
    if np.isnan(others).all():
        return exponent, None
    low, high = np.nanquantile(others, [0.025, 0.975])
    return exponent, (min(float(low), exponent), max(float(high), exponent))


def _of_one_series(
    program: Program, values: ParameterArray, plausible: Sequence[ParameterArray], *, posterior: bool
) -> Exponents:
    exponent = lyapunov_exponent(program, values)
    needed = plausible if posterior or not math.isnan(exponent) else ()
    others = _lyapunov_exponents(program, needed, _DRAW_LENGTH)
    noisy = quiet = _with_interval(exponent, others)
    if values.is_stochastic:
        exponent = deterministic_exponent(program, values)
        needed = () if math.isnan(exponent) else plausible
        without_noise = [one.without(Role.PROCESS_SD) for one in needed]
        quiet = _with_interval(exponent, _lyapunov_exponents(program, without_noise, _DRAW_LENGTH))
    # A draw whose orbits escape or die out has no exponent, and is not chaotic.
    probability = float(np.mean(others * _mean_span(program) > _NEUTRAL)) if posterior else None
    return Exponents(*noisy, *quiet, probability)


def _moving(study: Study) -> set[str]:
    """The parameters on which the exponents depend."""
    return {*filter(study.map.reads, study.map.inputs), *study.table.named(Role.PROCESS_SD)}


def _dynamics_of(study: Study, part: Part) -> Hashable:
    """What decides one series' exponents, so that series which agree in it can share them."""
    program, values = part.program, part.values
    moving = [name for name in program.map.inputs if program.map.reads(name)]  # the rest are in the first state alone
    if _moving(study) & {*study.per_series, *study.random}:
        return part.label
    inputs = program.inputs(values)[:, [program.map.inputs.index(name) for name in moving]].tobytes()
    if len(study.members) == 1 or len(moving) == len(program.map.inputs):
        return inputs
    return inputs, lyapunov_exponent(
        program, values, _DRAW_LENGTH
    ) > 0  # some first states may lead to another attractor


def exponents(
    study: Study, values: Values, data: Array, plausible: Sequence[Values] = (), *, posterior: bool = False
) -> tuple[Exponents, dict[str, Exponents]]:
    """Those of the model, with 95% intervals from plausible values. If a study's series differ in their dynamics, the
    model has none, and the second item holds each series' own, under any random effects that its `data` suggest."""
    has_own = bool(_moving(study) & set(study.random))
    series = parts(study, given_data(study, values, data) if has_own else values)
    kinds = [_dynamics_of(study, part) for part in series]
    plausible = plausible[: _FEWEST_DRAWS if has_own else max(_FEWEST_DRAWS, _MOST_DRAWS // len(set(kinds)))]
    if has_own:
        rng = fixed_rng(_EFFECTS_STREAM)
        plausible = [given_data(study, draw, data, rng) for draw in plausible]
    draws, found = [parts(study, draw) for draw in plausible], {}
    for k, (kind, part) in enumerate(zip(kinds, series, strict=True)):
        if kind not in found:
            own = [draw[k].values for draw in draws]
            found[kind] = _of_one_series(part.program, part.values, own, posterior=posterior)
    if len(found) == 1:
        return found[kinds[0]], {}
    return Exponents(), {part.label: found[kind] for kind, part in zip(kinds, series, strict=True)}
