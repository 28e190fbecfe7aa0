"""Before a search: does the model have a stationary law at all, and can it come near the data?"""

import numpy as np

from mlattractor import terms
from mlattractor.arrays import Array
from mlattractor.costs.base import Accuracy
from mlattractor.errors import InputError
from mlattractor.inference.preparation.ranges import sample_signals, spread_values
from mlattractor.inference.preparation.transients import starts_off_attractor
from mlattractor.inference.problem import Problem
from mlattractor.models.bound import BoundModel
from mlattractor.models.names import DEFAULTS, role
from mlattractor.models.study import parts

_PROBES = 256  # sets of values, of which one with a stationary law is enough
_QUIET = 0.05  # of its range; the most process noise in a probe, as more could kick every orbit out
_WIDEST = 4.0  # times the data's s.d.; noise only adds to the spread, so an attractor cannot have more
_MOSTLY_NOISE = 5.0  # times the attractor's size; data that spread further are in other units
_DIED_OUT = 1e-30  # of the data; an attractor this small is no matter of units
_LOG_SLACK = 0.7  # the mean of the logarithm may be off by a factor of two


def is_ever_finite(problem: Problem) -> bool:
    """Whether the first series' cost is finite at any of many values."""
    quiet = {
        name: (low, low + _QUIET * (high - low)) if role(name) == "process_sd" else (low, high)
        for name, (low, high) in problem.ranges.items()
    }
    for sample in spread_values(quiet, problem.fixed, _PROBES if quiet else 1):
        _, rows, one, values = parts(problem.model, sample)[0]
        if np.isfinite(problem.cost.evaluate(one, values, problem.series[None, rows], Accuracy(resolution=-1))[0]):
            return True
    return False


def has_stationary_law(problem: Problem) -> bool:
    """False if one is needed, but process noise carries the state away for ever at all the values tried."""
    return bool(problem.model.initial) or not problem.smooth or is_ever_finite(problem)


def check_scale(problem: Problem) -> None:
    """Refuse data that no sampled attractor comes near, in its mean or in its spread."""
    model, ranges, values = problem.model, problem.ranges, problem.fixed
    if model.initial or model.per_series or not ranges or any(role(name) in DEFAULTS for name in ranges):
        return
    first = parts(model, values)[0]
    series, clean = problem.series[first.rows], model.in_data_units(values, sample_signals(model, ranges, values))
    noise_known = any(role(name) == "noise_sd" for name in values)
    for c in range(model.observed if len(clean) else 0):
        column = series[~np.isnan(series[:, c]), c]
        if not len(column) or _reaches(model, column, clean[:, :, c], noise_known=noise_known):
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
        if starts_off_attractor(model, series):
            cure += f" As they begin far from where they end, try {terms.option('initial', 'free')} as well."
        raise InputError(
            f"the data ({column.min():.4g} to {column.max():.4g}) are far from the map's own range (about "
            f"{low if abs(low) > 1e-3 * abs(high) else 0:.3g} to {high:.3g}). {cure}"
        )


def _reaches(model: BoundModel, column: Array, clean: Array, *, noise_known: bool) -> bool:
    """For one quantity. `clean` has axes (sample, point)."""
    data, signals = model.family.to_scale(column), model.family.to_scale(clean)
    mean, sd = data.mean(), data.std()
    means = signals.mean(axis=1)[signals.std(axis=1) <= _WIDEST * sd]
    if not len(means):
        return False
    sampling, wandering = _WIDEST / np.sqrt(len(data)), 1.0 if model.process else 0.0
    slack = sd * max(0.5, wandering, sampling) + 0.25 * np.abs(means).min() + 0.1 * np.ptp(means)
    if model.family.logarithmic and not model.family.whole:
        slack = min(slack, sd * (sampling + wandering) + _LOG_SLACK)
    elif not (noise_known or wandering) and sd > _MOSTLY_NOISE * np.abs(clean).max():
        return False
    return bool(means.min() - slack <= mean <= means.max() + slack)
