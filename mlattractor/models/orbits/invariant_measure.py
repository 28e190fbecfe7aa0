"""Points from a model's invariant measure: the long-run distribution of its state, which long orbits sample.

Several orbits, called lanes, begin very near one start, and their transients are dropped. The starts and the random
numbers never change between calls, so a cost that is built on the points is a fixed function of the parameters.

An orbit has axes (time, quantity or coordinate, lane).
"""

import math
from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np

from mlattractor import limits
from mlattractor.arrays import Array, Values
from mlattractor.errors import InputError
from mlattractor.kernels.common.primitives import apply_rule_by_row
from mlattractor.kernels.common.state_space import IDENTITY, System
from mlattractor.kernels.orbits.iteration import iterate, surviving_path
from mlattractor.models.design.program import Program
from mlattractor.models.design.study import Study, parts
from mlattractor.models.orbits.diffusion import single_steps
from mlattractor.models.orbits.escapes import escape_error
from mlattractor.models.orbits.starts import find_start, settling_steps
from mlattractor.models.parameter_array import ParameterArray
from mlattractor.models.process_noise import symmetric_root
from mlattractor.randomness import fixed_rng

ORBIT_LENGTH = 100_000
LANES = 32  # an orbit is made in this many stretches at once, which lets the processor overlap their steps
_START_SPREAD = 1e-6  # of the start: how far the lanes begin from it
_SETTLING = 2_000  # steps left out of the signal's s.d., in case the orbit nears its attractor slowly
_UNPLANNED_ROWS = 20  # that a diffusion with no data is given
NO_KICKS = np.empty((0, 0, 0))


@lru_cache(maxsize=8)
def _jitter(dimension: int) -> Array:
    return fixed_rng(1).uniform(0.0, 1.0, (dimension, LANES))


@lru_cache(maxsize=4)
def _kicks(steps: int, undelayed: int) -> Array:
    return fixed_rng(2).standard_normal((steps, undelayed, LANES))


def scatter(start: Array, jitter: Array) -> Array:
    """Lanes of starts very near `start`: in its basin, but off any unstable point it may sit on."""
    return start[:, None] + np.where(start == 0, _START_SPREAD, -_START_SPREAD * start)[:, None] * jitter


def dynamics(program: Program, values: ParameterArray, *, states: bool) -> System:
    """The model as the orbit kernels take it. They record the states, or else H(x)."""
    noisy = program.process and values.is_stochastic
    return System(
        step=program.rules.step,
        observe=program.rules.identity if states else program.rules.observe,
        parameters=program.rule_inputs(values),
        undelayed=program.map.undelayed,
        process_sds=values.process_sds,
        kick_scales=program.kick_scales(values),
        power=program.process.power if program.process and noisy else IDENTITY,
    )


def correlated(program: Program, values: ParameterArray, normals: Array) -> Array:
    """Independent standard normals, with axes (time, coordinate, lane), given the process noise's correlations."""
    return symmetric_root(program.process_correlations(values)) @ normals if program.model.correlated else normals


def draw_kicks(program: Program, values: ParameterArray, rng: np.random.Generator, steps: int) -> Array:
    """For one orbit, with axes (time, coordinate)."""
    return correlated(program, values, rng.standard_normal((steps, program.map.undelayed, 1)))[:, :, 0]


def record_survivor(moving: System, start: Array, transient: int, kicks: Callable[[int], Array], out: Array) -> bool:
    """Fill `out`, with axes (time, quantity), from a noisy orbit that does not escape. False if none is found."""
    path = surviving_path(moving, start, transient, len(out), kicks)
    if path is None:
        return False
    out[:] = apply_along(moving.observe, path, moving.parameters, out.shape[1])
    return True


def apply_along(rule: int, states: Array, schedule: Array, outputs: int) -> Array:
    """A rule's outputs along one path, each under its own time's inputs. The axes are (time, coordinate or output)."""
    found = np.empty((len(states), outputs))
    apply_rule_by_row(rule, np.ascontiguousarray(states), np.ascontiguousarray(schedule), found)
    return found


def _run_lanes(
    program: Program, values: ParameterArray, x: Array, *, transient: int, steps: int, states: bool
) -> Array | None:
    """Orbits from the columns of x. After the transient, `steps` states or values of H are recorded.

    Under process noise an escape is bad luck, and no property of the parameters, so orbits that last are kept.
    """
    moving = dynamics(program, values, states=states)
    out = np.empty((steps, program.map.dimension if states else program.observed, LANES))
    if not values.is_stochastic:
        return out if iterate(moving, x, NO_KICKS, transient, out) else None
    kicks = correlated(program, values, _kicks(transient + steps, program.map.undelayed))
    if iterate(moving, x.copy(), kicks, transient, out):
        return out
    more = partial(draw_kicks, program, values, fixed_rng(4))
    lasted = all(record_survivor(moving, x[:, lane], transient, more, out[:, :, lane]) for lane in range(LANES))
    return out if lasted else None


def without_diffusion(program: Program, values: ParameterArray) -> Program:
    """The model itself or, for a diffusion, one whose short steps can be repeated to make an orbit of it."""
    if not (program.is_diffusion and values.is_stochastic):
        return program
    return single_steps(program, values, program.schedule.rows or _UNPLANNED_ROWS, run_in=False).program


def orbit(program: Program, values: ParameterArray, length: int, extra: int = 0, states: bool = False) -> Array | None:
    """At least `length` points on the attractor, with axes (time, quantity, lane). None if the orbit escapes.

    The quantities are H(x), before scale and offset, or the state. Each lane runs `extra` steps further. Covariates
    drive the orbit over and over, from their first row to their last. A diffusion's points are closer than its rows.
    """
    program = without_diffusion(program, values)
    start = find_start(program, values)
    if start is None:
        return None
    steps = math.ceil(length / LANES) + extra
    x = scatter(start, _jitter(len(start)))
    out = _run_lanes(program, values, x, transient=settling_steps(program, values), steps=steps, states=states)
    if out is None or states or program.map.sees_state:
        return out
    return out if np.isfinite(out).all() else None


def transient(program: Program, values: ParameterArray, steps: int, spread: float = 0.0) -> Array | None:
    """The first states of orbits from `initial`, with axes (time, coordinate, lane). None if one escapes.

    Lanes differ in their process noise, and all but the first start up to `spread` away, relatively.
    """
    start = program.first_state(values)
    x = scatter(start, spread / _START_SPREAD * _jitter(len(start)) * (np.arange(LANES) > 0))
    return _run_lanes(program, values, x, transient=0, steps=steps, states=True)


def check_orbit_length(study: Study, length: object) -> int:
    """The paper's τ as an integer, or a refusal."""
    if not isinstance(length, int | float | np.integer) or not length >= 100 or length % 1:
        raise InputError(f"orbit_length must be a whole number of at least 100, not {length!r}.")
    limits.require("orbit_length", int(length), limits.ORBIT_LENGTH, "Use a shorter orbit.")
    limits.require(
        "orbit_length times the state's size", int(length) * study.map.undelayed, limits.ORBIT_VALUES, "Lower it."
    )
    return int(length)


def clean_observations(program: Program, values: ParameterArray, seen: Array) -> Array:
    """offset + scale * H, refused if the noise needs it positive. A noisy state may dip below zero now and then,
    if the noise can show that as a zero. The last axis is the quantity."""
    clean = values.in_data_units(seen)
    for c in np.flatnonzero(program.logarithmic):
        law, own = program.laws[c], clean[..., c]
        shows_zeros = not law.unsupported(np.zeros(1))[0].any()
        if own.min() < 0 and not (shows_zeros and values.is_stochastic and np.median(own) > 0):
            raise InputError(
                f"{law.name} noise needs a positive signal, but its mean falls to {own.min():.3g}. "
                "Set `offset`, or use normal noise."
            )
    return clean


def signal_sd(study: Study, values: Values) -> float:
    """The s.d. that a noise level multiplies: of the clean observation, or of its log under lognormal noise."""
    return math.sqrt(np.mean([_signal_sd(part.program, part.values) ** 2 for part in parts(study, values)]))


def _signal_sd(program: Program, values: ParameterArray) -> float:
    points = orbit(program, values, 1_000_000 // program.observed, extra=_SETTLING)
    if points is None:
        raise escape_error(program, values)
    signal = program.family.to_scale(clean_observations(program, values, points[_SETTLING:].transpose(0, 2, 1)))
    sd = math.sqrt(signal.var(axis=(0, 1)).mean())
    if sd <= 1e-9 * max(np.abs(signal).max(), 1e-3 * np.abs(values.scale).max()):
        raise InputError(
            "the orbit settles on a fixed point, so the signal has no variance and a noise level means nothing. "
            "Choose parameters at which it keeps moving."
        )
    return sd
