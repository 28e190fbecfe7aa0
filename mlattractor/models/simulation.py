"""Draw noisy series from a model."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mlattractor import limits
from mlattractor.arrays import Array, Values
from mlattractor.errors import InputError
from mlattractor.models.measure import NO_KICKS, advance, escape_error, find_start, scatter
from mlattractor.models.model import Model, check_model
from mlattractor.models.noise import corrupt

_TRANSIENT = 1_000
_PHASES = 240  # a series begins up to this many steps later, so that cycles and bands start in a random phase


def simulate(model: Model, parameters: Values, n: int, seed: int | None = None) -> Array:
    """A series of n noisy observations: shape (n,), or (n, k) if the model observes k quantities."""
    check_model(model)
    values = model.check_values(parameters)
    if not isinstance(n, int | np.integer) or n < 1:
        raise InputError(f"the series' length must be a whole number above zero, not {n!r}.")
    limits.require("the series' length", n, limits.SERIES_LENGTH, "Ask for a shorter one.")
    series = draw(model, values, int(n), [np.random.default_rng(check_seed(seed))])[0]
    return series[:, 0] if model.observed == 1 else series


def check_seed(seed: Any) -> int | None:
    """The seed, or a refusal."""
    if seed is not None and (not isinstance(seed, int | np.integer) or seed < 0):
        raise InputError(f"the seed must be a whole number, zero or more, not {seed!r}.")
    return None if seed is None else int(seed)


def draw(model: Model, values: Values, n: int, streams: Sequence[np.random.Generator]) -> Array:
    """One series from each stream, with axes (series, time, quantity). A series depends on its own stream alone."""
    start = find_start(model, values)
    if start is None:
        raise escape_error(model, values)
    if model.initial is None:
        x = scatter(start, np.stack([rng.random(len(start)) for rng in streams], axis=1))
        transient, delays = _TRANSIENT, [int(rng.integers(_PHASES)) for rng in streams]
        steps = n + _PHASES
    else:
        x = np.repeat(np.array(model.initial)[:, None], len(streams), axis=1)
        transient, delays, steps = 0, [0] * len(streams), n
    kicks = NO_KICKS
    if values.get("process_sd"):
        kicks = np.stack([rng.standard_normal((transient + steps, model.map.fresh)) for rng in streams], axis=2)
    seen = np.empty((steps, model.observed, len(streams)))
    if not advance(model, values, x, kicks, transient, seen, states=False) or not np.isfinite(seen).all():
        raise escape_error(model, values)
    clean = values["offset"] + values["scale"] * seen
    if model.noise in ("lognormal", "poisson") and clean.min() < 0:
        raise InputError(
            f"{model.noise} noise needs a positive signal, but it falls to {clean.min():.3g}. Set `offset`."
        )
    sd = values.get("noise_sd", 0.0)
    pairs = enumerate(zip(streams, delays, strict=True))
    return np.stack([corrupt(model.noise, clean[delay : delay + n, :, r], sd, rng) for r, (rng, delay) in pairs])
