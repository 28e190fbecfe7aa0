"""The fitted map's return map: each value against the one before. It is computed here so that `plot` need not."""

import numpy as np

from mlattractor.arrays import Array, Values
from mlattractor.fitting.between_rows import is_drawn_between_rows
from mlattractor.kernels.common.primitives import apply_rule
from mlattractor.models.design.program import Program
from mlattractor.models.design.study import Study, parts, typical
from mlattractor.models.orbits.invariant_measure import orbit
from mlattractor.models.parameter_array import ParameterArray

_ORBIT = 6_000  # points of the attractor
_CURVE = 200  # points of the fitted curve at even steps, and as many again at even ratios
_OVERHANG = 0.1  # how far the curve runs past the data, as a share of their range


def return_map(study: Study, named: Values, series: Array, states: Array) -> dict[str, Array]:
    """Successive clean values of the first observed quantity, with axes (pair, earlier / later): on the model's
    `attractor`, and along the map's own `curve` if it has one. `states` are the filtered ones. If covariates or
    series differ, the curve is a typical one, and no one attractor can be shown."""
    arrays = {"attractor": np.full((1, 2), np.nan)}
    if is_drawn_between_rows(study) or study.members[0].program.schedule.uneven:
        return arrays
    inputs = np.concatenate([part.program.inputs(part.values) for part in parts(study, named)])
    alike = not study.per_series and (inputs == inputs[0]).all()
    _, _, program, values = typical(study, named)
    with np.errstate(over="ignore", invalid="ignore"):
        if alike and (points := orbit(program, values, _ORBIT, extra=1)) is not None:
            clean = values.in_data_units(np.moveaxis(points, 1, -1))[..., 0]
            arrays["attractor"] = np.c_[clean[:-1].ravel(), clean[1:].ravel()].astype(np.float32)
        if (before := _section(program, values.in_state_units(series), states[:, :, 0])) is not None:
            after = np.empty_like(before)
            apply_rule(program.rules.step, before, program.first_rule_inputs(values), after)
            curve = np.c_[_first_quantity(program, values, before), _first_quantity(program, values, after)]
            arrays["curve"] = np.where(np.isfinite(curve), curve, np.nan)
    return arrays


def _first_quantity(program: Program, values: ParameterArray, states: Array) -> Array:
    seen = np.empty((program.observed, states.shape[1]))
    apply_rule(program.rules.observe, states, program.first_rule_inputs(values), seen)
    return values.in_data_units(seen.T)[:, 0]


def _section(program: Program, data: Array, filtered: Array) -> Array | None:
    """States, with axes (coordinate, point), in which the first quantity spans the data and the other coordinates are
    at their medians. None if the first quantity mixes several coordinates, or a hidden one is not known."""
    columns = list(filtered.T)
    for quantity, coordinate in enumerate(program.map.seen):
        if coordinate is not None:
            columns[coordinate] = data[:, quantity]
    if program.map.delayed:
        columns = [columns[0]] * len(columns)
    columns = [column[np.isfinite(column)] for column in columns]
    varied = 0 if program.map.dimension == 1 else program.map.seen[0]
    if varied is None or not all(map(len, columns)):
        return None
    along = _spanning(columns[varied])
    states = np.array([np.full(len(along), np.median(column)) for column in columns])
    states[varied] = along
    return states


def _spanning(values: Array) -> Array:
    """Points that cover the values closely on a linear axis, and on a logarithmic one if none is negative."""
    low, high = values.min(), values.max()
    overhang = _OVERHANG * (high - low)
    points = np.linspace(low - overhang, high + overhang, _CURVE)
    if low < 0 or high == 0:
        return points
    least = values[values > 0].min()
    return np.union1d(points.clip(0), np.geomspace(least / 100, high * (high / least) ** _OVERHANG, _CURVE))
