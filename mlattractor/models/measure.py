"""Sample a model's invariant measure, with starts and random numbers that never change between calls."""

import math
from functools import lru_cache

import numpy as np

from mlattractor import limits
from mlattractor.arrays import Array, Values
from mlattractor.errors import InputError
from mlattractor.kernels.orbit import first_survivor, iterate
from mlattractor.models.model import Model
from mlattractor.models.noise import to_noise_scale

ORBIT_LENGTH = 100_000
LANES = 32  # an orbit is made in this many stretches at once, which lets the processor overlap their steps
TRANSIENT = 400
NO_KICKS = np.empty((0, 0, 0))


def fixed_rng(purpose: int) -> np.random.Generator:
    """A stream of the estimators' own. Its spawn key keeps it apart from any seed that a user can give."""
    return np.random.default_rng(np.random.SeedSequence(0, spawn_key=(0x6D6C61, purpose)))


@lru_cache(maxsize=8)
def _candidates(dimension: int) -> Array:
    """Starts to try: small positive ones first, since most maps in use live there, then larger and negative."""
    sizes = np.repeat([0.3, 1.0, -1.0, 0.03, 3.0, -3.0, 10.0, -10.0, 100.0, -100.0, 1e3, 1e4, 1e6, 1e-3], 8)
    points = sizes * fixed_rng(0).uniform(0.1, 1.0, (dimension, len(sizes)))
    points[1::2, 1::4] *= -1
    points[:, 2::4] = points[0, 2::4] * (1 + 0.01 * np.arange(dimension)[:, None])
    return points


@lru_cache(maxsize=8)
def _jitter(dimension: int) -> Array:
    return fixed_rng(1).uniform(0.0, 1.0, (dimension, LANES))


@lru_cache(maxsize=4)
def _kicks(steps: int, fresh: int) -> Array:
    return fixed_rng(2).standard_normal((steps, fresh, LANES))


def scatter(start: Array, jitter: Array) -> Array:
    """Lanes of starts a hair's breadth from `start`: in its basin, but off any unstable point it may sit on."""
    return start[:, None] + np.where(start == 0, 1e-6, -1e-6 * start)[:, None] * jitter


def find_start(model: Model, values: Values) -> Array | None:
    """The user's start if there is one. Otherwise the first of our candidates that does not escape."""
    given = model.map.start or model.initial
    if given is not None:
        return np.array(given)
    candidates = _candidates(model.map.dimension)
    for tried in (candidates[:, :1], candidates):
        survivor = first_survivor(model.rules.step, model.vector(values), np.ascontiguousarray(tried), TRANSIENT)
        if survivor >= 0:
            return candidates[:, survivor]
    return None


def advance(model: Model, values: Values, x: Array, kicks: Array, transient: int, out: Array, states: bool) -> bool:
    """Run the lanes of x through the model, filling `out` with H(x) or with the states. False if one escapes."""
    rules = (model.rules.step, model.rules.identity if states else model.rules.observe)
    sd, lognormal = values.get("process_sd", 0.0), model.process_noise == "lognormal"
    return iterate(rules, model.vector(values), x, model.map.fresh, kicks, sd, lognormal, transient, out)


def orbit(model: Model, values: Values, length: int, extra: int = 0, states: bool = False) -> Array | None:
    """At least `length` points on the attractor, with axes (time, quantity, lane). None if the orbit escapes.

    The quantities are H(x), before scale and offset, or the state. Each lane runs `extra` steps further.
    """
    start = find_start(model, values)
    if start is None:
        return None
    steps = math.ceil(length / LANES) + extra
    kicks = _kicks(TRANSIENT + steps, model.map.fresh) if values.get("process_sd") else NO_KICKS
    out = np.empty((steps, model.map.dimension if states else model.observed, LANES))
    if not advance(model, values, scatter(start, _jitter(len(start))), kicks, TRANSIENT, out, states):
        return None
    return out if states or model.map.sees_state or np.isfinite(out).all() else None


def transient(model: Model, values: Values, steps: int, spread: float = 0.0) -> Array | None:
    """The first states of orbits from `initial`, with axes (time, coordinate, lane). None if one escapes.

    Lanes differ in their process noise, and all but the first start up to `spread` away, relatively.
    """
    start = np.array(model.initial)
    x = scatter(start, 1e6 * spread * _jitter(len(start)) * (np.arange(LANES) > 0))
    kicks = _kicks(steps, model.map.fresh) if values.get("process_sd") else NO_KICKS
    out = np.empty((steps, len(start), LANES))
    return out if advance(model, values, x, kicks, 0, out, states=True) else None


def check_orbit_length(model: Model, length: object) -> int:
    """The paper's τ as an integer, or a refusal."""
    if not isinstance(length, int | float | np.integer) or not length >= 100 or length % 1:
        raise InputError(f"orbit_length must be a whole number of at least 100, not {length!r}.")
    limits.require("orbit_length", int(length), limits.ORBIT_LENGTH, "Use a shorter orbit.")
    limits.require(
        "orbit_length times the state's size", int(length) * model.map.fresh, limits.ORBIT_VALUES, "Lower it."
    )
    return int(length)


def escape_error(model: Model, values: Values) -> InputError:
    """The message for parameters that have no attractor."""
    shown = ", ".join(f"{name} = {values[name]:g}" for name in (*model.map.parameters, "process_sd") if name in values)
    if model.map.start or model.initial:
        where, cure = "the given start", "Change the parameters, or start inside the basin"
    else:
        where, cure = "every start tried", "Change the parameters, or give a `start` in the basin if there is one"
    noise = ". Process noise can also kick an orbit out of the basin" if values.get("process_sd") else ""
    if model.map.function:
        noise += ". An exception in the map function counts as an escape"
    return InputError(f"the orbit escapes from {where} at {shown or 'these parameters'}. {cure}{noise}.")


def signal_sd(model: Model, values: Values) -> float:
    """The s.d. that a noise level multiplies: of the clean observation, or of its log under lognormal noise."""
    points = orbit(model, values, 1_000_000 // model.observed, extra=2_000)
    if points is None:
        raise escape_error(model, values)
    clean = values["offset"] + values["scale"] * points[2_000:]
    if model.noise in ("lognormal", "poisson") and clean.min() < 0:
        raise InputError(
            f"{model.noise} noise needs a positive signal, but it falls to {clean.min():.3g}. Set `offset`."
        )
    signal = to_noise_scale(model.noise, clean)
    sd = math.sqrt(signal.var(axis=(0, 2)).mean())
    if sd <= 1e-9 * max(np.abs(signal).max(), 1e-3 * abs(values["scale"])):
        raise InputError(
            "the orbit settles on a fixed point, so the signal has no variance and a noise level means nothing. "
            "Choose parameters at which it keeps moving."
        )
    return sd
