"""Draw the state at the last row of the data, under one set of parameters."""

import numpy as np

from mlattractor.arrays import Array, Values
from mlattractor.costs import full
from mlattractor.kernels.common.primitives import apply_rule
from mlattractor.models.design.bound import BoundModel
from mlattractor.models.design.study import parts
from mlattractor.models.orbits.invariant_measure import orbit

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
    family = model.noise_at(values)
    fits = [family.log_density(y, clean[j : j + count], model.noise_sd(values)) for j, y in enumerate(recent)]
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
