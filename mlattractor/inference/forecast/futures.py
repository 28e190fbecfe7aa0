"""The members of one series' forecast: their clean and their measured values, and the levels that they reach."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from mlattractor.arrays import Array
from mlattractor.inference.forecast.first_passage import has_reached, step_variances
from mlattractor.inference.forecast.paths import run_on
from mlattractor.inference.forecast.populations import find_populations, sees_only_populations
from mlattractor.measurements import Measurements
from mlattractor.models.design.program import Program
from mlattractor.models.parameter_array import ParameterArray


class Futures(NamedTuple):
    """Each array has axes (member, step, quantity)."""

    measured: Array
    clean: Array
    reached: dict[str, Array]  # for "below" or "above", the probability that the member has reached its level


def simulate_futures(
    program: Program,
    draws: list[ParameterArray],
    states: Array,
    rng: np.random.Generator,
    *,
    wanted: Array,
    levels: Mapping[str, float],
    planned: Measurements | None,
    data: Array,
) -> Futures:
    """The model is bound to the last row of the `data`, and to the rows that follow it. Of those, the result has the
    `wanted` ones, whose standard errors or trials may be `planned`. `states` has axes (draw, coordinate, member)."""
    is_population = find_populations(program, draws, states)
    measured, cleans = [], []
    reached: dict[str, list[Array]] = {side: [] for side in levels}
    for values, first in zip(draws, states, strict=True):
        paths = run_on(program, values, first, is_population, rng)
        clean, steps = paths.clean(), paths.rows[1 + wanted]
        clean = np.where(program.logarithmic, np.maximum(clean, 0), clean)
        cleans.append(clean[:, steps])
        measured.append(_measure(program, values, cleans[-1], rng, planned))
        variances = step_variances(paths) if levels and program.is_diffusion and not program.map.reset else None
        for side, level in levels.items():
            if program.map.reset:  # a count is whole only when it is reported
                reached[side].append(has_reached(clean[:, np.r_[0, steps]], side, level))
            else:
                reached[side].append(has_reached(clean, side, level, variances)[:, steps - 1])
    found = Futures(
        np.concatenate(measured), np.concatenate(cleans), {side: np.concatenate(own) for side, own in reached.items()}
    )
    for c in np.flatnonzero(sees_only_populations(program, is_population)):
        _keep_positive(found.measured[:, :, c], found.clean[:, :, c], data[:, c])
    return found


def _measure(
    program: Program, values: ParameterArray, clean: Array, rng: np.random.Generator, planned: Measurements | None
) -> Array:
    is_finite = np.isfinite(clean)
    drawn = program.noise_at(values).draw_next(np.where(is_finite, clean, 0.0), values.noise_sd, rng, planned)
    return np.where(is_finite, drawn, clean)


def _keep_positive(measured: Array, clean: Array, data: Array) -> None:
    """Added noise takes no population below zero, nor an extinct one above it, unless the data show that it does."""
    if not ((data < 0).any() or (clean < 0).any()):
        measured[(measured < 0) | (clean == 0)] = 0.0
