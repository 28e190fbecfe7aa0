"""Before a search: are there enough data, does the model have a stationary law, and can it come near the data?"""

from dataclasses import replace

import numpy as np

from mlattractor import terms
from mlattractor.arrays import Array
from mlattractor.costs.base import Accuracy, Cost
from mlattractor.errors import InputError, blame
from mlattractor.inference.preparation.ranges import sample_signals, spread_values
from mlattractor.inference.preparation.transients import starts_off_attractor
from mlattractor.inference.problem import Problem
from mlattractor.models.design.study import Study, parts
from mlattractor.models.model import with_free_start
from mlattractor.models.observation_noise import Noise
from mlattractor.models.orbits.escapes import escape_error
from mlattractor.models.orbits.starts import first_state_row
from mlattractor.models.parameter_table import Role
from mlattractor.series import Series

_SHORTEST = 5  # values in all
_SHORTEST_REPLICATE = 3
_PROBES = 256  # sets of values, of which one with a stationary law is enough
_QUIET = 0.05  # of its range; the most process noise in a probe, as more could kick every orbit out
_WIDEST = 4.0  # times the data's s.d.; noise only adds to the spread, so an attractor cannot have more
_MOSTLY_NOISE = 5.0  # times the attractor's size; data that spread further are in other units
_DIED_OUT = 1e-30  # of the data; an attractor this small is no matter of units
_LOG_SLACK = 0.7  # the mean of the logarithm may be off by a factor of two


def _is_ever_finite(problem: Problem) -> bool:
    """Whether the first series' cost is finite at any of many values."""
    quiet = {
        name: (low, low + _QUIET * (high - low)) if j in problem.process_sizes else (low, high)
        for j, (name, (low, high)) in enumerate(problem.ranges.items())
    }
    first = problem.study.members[0]
    cost = problem.cost.of_series(first.program, problem.series[None, first.rows])
    for sample in spread_values(quiet, problem.fixed, _PROBES if quiet else 1):
        if np.isfinite(cost(problem.study.pack(sample)[0], Accuracy(resolution=-1))[0]):
            return True
    return False


def _has_stationary_law(problem: Problem) -> bool:
    """False if one is needed, but process noise carries the state away for ever at all the values tried."""
    return bool(problem.study.initial) or not problem.smooth or _is_ever_finite(problem)


def _check_scale(problem: Problem) -> None:
    """Refuse data that no sampled attractor comes near, in its mean or in its spread."""
    study, ranges, values = problem.study, problem.ranges, problem.fixed
    units_searched = any(one.role in (Role.SCALE, Role.OFFSET) for one in problem.parameters)
    if study.initial or study.per_series or not ranges or units_searched:
        return
    first = parts(study, values)[0]
    series, clean = problem.series[first.rows], first.values.in_data_units(sample_signals(study, ranges, values))
    noise_known = bool(study.table.select(Role.NOISE_SD, values))
    for c in range(study.observed if len(clean) else 0):
        column = series[~np.isnan(series[:, c]), c]
        if not len(column) or _reaches(study, study.laws[c], column, clean[:, :, c], noise_known=noise_known):
            continue
        low, high = np.quantile(clean[:, :, c], [0.02, 0.98])
        if max(abs(low), abs(high)) < _DIED_OUT * np.abs(column).max():
            raise InputError(
                "in the long run the model dies out, so the data can only be a passing phase of it. "
                f"Give its first state with {terms.option('initial')}, in which a value to estimate may be a name."
            )
        cure = f"Add {terms.searching('scale')}"
        if low < -1e-3 * abs(high):
            cure += f" and {terms.searching('offset')}"
        cure += " to fit the units too."
        if starts_off_attractor(study, series):
            cure += f" As they begin far from where they end, try {terms.option('initial', 'free')} as well."
        raise InputError(
            f"the data ({column.min():.4g} to {column.max():.4g}) are far from the map's own range (about "
            f"{low if abs(low) > 1e-3 * abs(high) else 0:.3g} to {high:.3g}). {cure}"
        )


def _reaches(study: Study, law: Noise, column: Array, clean: Array, *, noise_known: bool) -> bool:
    """For one quantity. `clean` has axes (sample, point)."""
    data, signals = law.to_scale(column), law.to_scale(clean)
    mean, sd = data.mean(), data.std()
    means = signals.mean(axis=1)[signals.std(axis=1) <= _WIDEST * sd]
    if not len(means):
        return False
    sampling, wandering = _WIDEST / np.sqrt(len(data)), 1.0 if study.process else 0.0
    slack = sd * max(0.5, wandering, sampling) + 0.25 * np.abs(means).min() + 0.1 * np.ptp(means)
    if law.logarithmic and not law.whole:
        slack = min(slack, sd * (sampling + wandering) + _LOG_SLACK)
    elif not (noise_known or wandering) and sd > _MOSTLY_NOISE * np.abs(clean).max():
        return False
    return bool(means.min() - slack <= mean <= means.max() + slack)


def with_possible_start(problem: Problem) -> tuple[Problem, list[str]]:
    """The problem, with a free start and a warning if its model has no stationary law to start from."""
    if _has_stationary_law(problem):
        _check_scale(problem)
        return problem, []
    free = replace(problem, study=problem.study.redefined(with_free_start(problem.study.model)))
    if not _is_ever_finite(free):
        raise nowhere_finite_error(problem)
    return free, [
        "the model has no stationary law to draw a first state from: its orbits drift away, escape or die out. "
        f"So the start was left free, as with {terms.option('initial', 'free')}. Give that to say so."
    ]


def nowhere_finite_error(problem: Problem) -> InputError:
    """With the cause at the middle of the ranges."""
    study, values = problem.study, problem.values(problem.range_box.from_unit(np.full(len(problem.ranges), 0.5)))
    first = parts(study, values)[0]
    cause = escape_error(first.program, first.values)
    if not study.initial and starts_off_attractor(study, problem.series):
        cause = InputError(f"{cause} The data begin far from where they end, so try {terms.option('initial', 'free')}.")
    if not problem.ranges:
        return InputError(f"the cost is infinite: {cause}")
    return InputError(f"the cost is infinite throughout the search. For instance, {cause}")


def check_enough(study: Study, cost: Cost, series: Series) -> None:
    for label, rows, one in study.members if study.is_labelled else ():
        fewest = max(_SHORTEST_REPLICATE, study.map.memory + 1 if study.free_start else 0)
        leaving = terms.leaving_out(series.by or "COLUMN", label)
        if (present := _present(series.values[rows])) < fewest:
            raise InputError(
                f"the series {label!r} is too short to use: it has {present} of the {fewest} values needed. "
                f"Leave it out with {leaving}."
            )
        if study.free_start:
            with blame(f"the series {label!r} (which {leaving} leaves out)"):
                first_state_row(one, series.values[rows])
    cost.check_data(study, series.values[None])
    if (present := study.count_measurements(series.values).max(axis=1).sum()) < _SHORTEST:
        raise InputError(f"{present} values are too few to fit. At least {_SHORTEST} are needed.")


def _present(series: Array) -> int:
    return int((~np.isnan(series)).any(axis=1).sum())
