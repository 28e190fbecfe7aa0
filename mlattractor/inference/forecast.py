"""Ensemble forecasts that carry the uncertainty of both the state and the parameters."""

from collections.abc import Sequence

import numpy as np

from mlattractor import limits
from mlattractor.arrays import Array, Values
from mlattractor.costs import full
from mlattractor.errors import InputError
from mlattractor.kernels.common.primitives import apply_rule
from mlattractor.kernels.orbits.iteration import iterate
from mlattractor.measurements import Measurements
from mlattractor.models.design.bound import BoundModel
from mlattractor.models.design.study import parts
from mlattractor.models.orbits.diffusion import single_steps
from mlattractor.models.orbits.invariant_measure import NO_KICKS, dynamics, orbit
from mlattractor.models.orbits.trajectory import trajectory

QUANTILES = (0.025, 0.05, 0.25, 0.5, 0.75, 0.95, 0.975)
MEMBERS = 40  # for each set of parameters
_REMEMBERED = 400  # observations; a filter forgets its more distant past


def _analogues(model: BoundModel, values: Values, series: Array, draws: int, rng: np.random.Generator) -> Array | None:
    """Where no filter serves: states on a long orbit whose recent past fits the last few observations."""
    recent = series[-(model.map.memory + 3) :]
    states = orbit(model, values, 2_000_000 // (model.map.dimension * 2), extra=len(recent) - 1, states=True)
    if states is None:
        return None
    x = np.ascontiguousarray(states.transpose(1, 0, 2))
    seen = np.empty((model.observed, *x.shape[1:]))
    apply_rule(
        model.rules.observe, x.reshape(len(x), -1), model.first_schedule_row(values), seen.reshape(len(seen), -1)
    )
    clean, count = model.in_data_units(values, np.moveaxis(seen, 0, -1)), len(states) - len(recent) + 1
    fits = [model.family.log_density(y, clean[j : j + count], model.noise_sd(values)) for j, y in enumerate(recent)]
    logs = np.sum(fits, axis=(0, 3)).ravel()
    weights = np.exp(logs - logs.max())
    return x[:, len(recent) - 1 :].reshape(len(x), -1)[:, rng.choice(len(logs), draws, p=weights / weights.sum())]


def final_states(
    model: BoundModel, values: Values, series: Array, draws: int, rng: np.random.Generator
) -> Array | None:
    """Draws of the state at the last time step, with axes (coordinate, member), after one for the series in a study.
    None if the orbit escapes."""
    if model.replicates:
        found = [final_states(one, own, series[rows], draws, rng) for _, rows, one, own in parts(model, values)]
        return None if any(states is None for states in found) else np.array(found)
    if full.refusal(model):
        return _analogues(model, values, series, draws, rng)
    first = 0 if model.initial else max(len(series) - _REMEMBERED, 0)
    return full.sample_last_state(model.from_step(first), values, series[first:], draws, rng)


def check_steps(quantities: int, steps: object) -> None:
    if not isinstance(steps, int | np.integer) or steps < 1:
        raise InputError(f"steps must be a whole number above zero, not {steps!r}.")
    limits.require("steps times observed quantities", int(steps) * quantities, limits.FORECAST_STEPS, "Ask for fewer.")


def _future_signals(model: BoundModel, values: Values, states: Array, rng: np.random.Generator) -> list[Array]:
    """H at each of the model's rows but the first, for each column of `states` that does not escape."""
    members, n = states.shape[1], model.timeline.rows
    if model.map.flow and model.known_start and not model.is_stochastic(values) and (states == states[:, :1]).all():
        seen = trajectory(model, values, n, first=states[:, 0]).seen[1:]
        return [seen] * members if np.isfinite(seen).all() else []
    stepped, rows = single_steps(model, values, n, run_in=False)
    kicks = rng.standard_normal((rows[-1], model.map.undelayed, members)) if model.is_stochastic(values) else NO_KICKS
    seen = np.empty((rows[-1], model.observed, members))
    if iterate(dynamics(stepped, values, states=False), states.copy(), kicks, 1, seen) and np.isfinite(seen).all():
        return list(seen[rows[1:] - 1].transpose(2, 0, 1))
    if members == 1:
        return []
    return [path for k in range(members) for path in _future_signals(model, values, states[:, k : k + 1], rng)]


def members(
    model: BoundModel,
    draws: Sequence[Values],
    states: Array,
    rng: np.random.Generator,
    *,
    planned: Measurements | None = None,
) -> Array:
    """Future observations, with axes (member, step, quantity), less the members that escape. `states` has axes (draw,
    coordinate, member). The model is bound to the last row of one series, and to the rows that follow it. `planned`
    may give their standard errors or their trials."""
    found = [np.empty((0, model.timeline.rows - 1, model.observed))]
    for values, x in zip(draws, states, strict=True):
        if signals := _future_signals(model, values, x, rng):
            clean = model.in_data_units(values, np.array(signals))
            found.append(model.family.draw_next(clean, model.noise_sd(values), rng, planned))
    return np.concatenate(found)


def summarise(members: Array) -> Array:
    """The mean and QUANTILES along the first axis."""
    if not len(members):
        raise InputError("every member of the forecast escapes. Ask for fewer steps.")
    return np.concatenate([members.mean(axis=0)[None], np.quantile(members, QUANTILES, axis=0)])
