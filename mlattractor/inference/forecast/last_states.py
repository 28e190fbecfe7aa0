"""Draw the state at the last row of the data, under one set of parameters."""

import numpy as np

from mlattractor.arrays import Array, Values
from mlattractor.costs import full
from mlattractor.filters.likelihood import Likelihood
from mlattractor.kernels.common.primitives import apply_rule
from mlattractor.models.design.program import Program
from mlattractor.models.design.study import Study, parts
from mlattractor.models.orbits.invariant_measure import orbit
from mlattractor.models.parameter_array import ParameterArray

_REMEMBERED = 400  # observations; a filter forgets its more distant past


def _analogues(
    program: Program, values: ParameterArray, series: Array, draws: int, rng: np.random.Generator
) -> Array | None:
    """Where no filter serves: states on a long orbit whose recent past fits the last few observations."""
    recent = series[-(program.map.memory + 3) :]
    states = orbit(program, values, 2_000_000 // (program.map.dimension * 2), extra=len(recent) - 1, states=True)
    if states is None:
        return None
    x = np.ascontiguousarray(states.transpose(1, 0, 2))
    seen = np.empty((program.observed, *x.shape[1:]))
    apply_rule(
        program.rules.observe, x.reshape(len(x), -1), program.first_rule_inputs(values), seen.reshape(len(seen), -1)
    )
    clean, count = values.in_data_units(np.moveaxis(seen, 0, -1)), len(states) - len(recent) + 1
    family = program.noise_at(values)
    fits = [family.log_density(y, clean[j : j + count], values.noise_sd) for j, y in enumerate(recent)]
    logs = np.sum(fits, axis=(0, 3)).ravel()
    weights = np.exp(logs - logs.max())
    return x[:, len(recent) - 1 :].reshape(len(x), -1)[:, rng.choice(len(logs), draws, p=weights / weights.sum())]


def final_states(study: Study, values: Values, series: Array, draws: int, rng: np.random.Generator) -> Array | None:
    """Draws of the state at the last time step, with axes (coordinate, member), after one for the series in a study.
    None if the orbit escapes."""
    found = [_of_series(one, own, series[rows], draws, rng) for _, rows, one, own in parts(study, values)]
    if any(states is None for states in found):
        return None
    return np.array(found) if study.is_labelled else found[0]


def _of_series(
    program: Program, values: ParameterArray, series: Array, draws: int, rng: np.random.Generator
) -> Array | None:
    if full.refusal(program):
        return _analogues(program, values, series, draws, rng)
    first = 0 if program.initial else max(len(series) - _REMEMBERED, 0)
    return Likelihood.of_series(program.from_step(first), series[first:]).sample_last_state(values, draws, rng)
