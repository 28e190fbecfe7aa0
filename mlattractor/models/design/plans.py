"""Plan the series that a simulation will fill: its steps, its replicates and its covariates' values."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mlattractor import limits, terms
from mlattractor.arrays import Array
from mlattractor.errors import InputError, blame, unknown
from mlattractor.measurements import Measurements
from mlattractor.models.dynamics.maps import is_number
from mlattractor.models.model import Model
from mlattractor.series import Series

TIME = "time"  # a covariate's value that stands for the time itself: 0, 1, 2, ..., or in a flow 0, dt, 2 dt, ...
BY = "series"
MEASURING = ("repeats", "errors", "trials")
_EVEN = 1e-9  # gaps that differ by less than this share are equal


def check_labels(replicates: Any) -> list[str]:
    """From a number of series, or their labels. None is a lone series, which has no label."""
    if replicates is None:
        return []
    if isinstance(replicates, int | np.integer) and not isinstance(replicates, bool) and replicates > 0:
        limits.require("the number of replicates", int(replicates), limits.REPLICATES, "Ask for fewer.")
        return [str(k + 1) for k in range(replicates)]
    labels = [str(label).strip() for label in replicates] if isinstance(replicates, list | tuple) else []
    if not labels or not all(labels) or len(set(labels)) < len(labels):
        raise InputError("replicates are a number of series, or a list of different labels such as [north, south].")
    return labels


def check_times(times: Any, *, repeats: bool = False) -> Array:
    """Times that increase, or a refusal. With `repeats` their order is not checked."""
    listed = times.tolist() if hasattr(times, "tolist") else times
    listed = list(listed) if isinstance(listed, list | tuple | range) else [listed]
    if not listed or not all(map(is_number, listed)):
        raise InputError(f"{terms.option('times')} must list finite numbers, as in 0, 0.5, 2.")
    checked = np.array(listed, dtype=float)
    if not repeats and not (np.diff(checked) > 0).all():
        raise InputError(f"{terms.option('times')} must increase. Sort them, and give each once.")
    return checked


def _times_and_step(model: Model, n: int, given: Any) -> tuple[Array, float | None]:
    """The step is None if the times are uneven."""
    step = model.dt if model.map.flow else 1.0
    if given is None:
        return step * np.arange(n), step
    times = check_times(given)
    if len(times) < n:
        raise InputError(f"there are {len(times)} times for {n} rows. Give one for each.")
    gaps = np.diff(times)
    if np.allclose(gaps, gaps[:1], rtol=_EVEN, atol=0):
        return times[:n], float(gaps.mean()) if len(gaps) else step
    if not model.map.flow:
        raise InputError("a map needs equal steps, and these times are uneven. A flow does not, so write it as one.")
    return times[:n], None


def plan_series(
    model: Model,
    n: int,
    covariates: Any,
    labels: list[str],
    times: Any = None,
    measuring: Mapping[str, Any] | None = None,
) -> Series:
    """n steps for each label, with no values yet. A covariate is "time", a number, a list of at least n numbers, or a
    mapping from each label to one of those. So are the `repeats`, `errors` and `trials` that `measuring` may give, and
    the last two may also be given for each observed quantity."""
    limits.require("the series' length", n * max(len(labels), 1), limits.SERIES_LENGTH, "Ask for a shorter one.")
    if not isinstance(covariates, Mapping):
        raise InputError("covariates must map names to values, as in {temp: [11.2, 9.8, ...], t: time}.")
    for name in covariates.keys() - set(model.covariates):
        raise InputError(f"the model has no covariate {name!r}. Make it with Model(..., covariates=[{name!r}]).")
    for name in set(model.covariates) - covariates.keys():
        raise InputError(f"the covariate {name} needs values. Give them as covariates={{{name!r}: [...]}}.")
    times, step = _times_and_step(model, n, times)
    time, parts = "step" if "t" in model.map.observed_names else "t", {}
    for label in labels or [""]:
        values = {}
        for name in model.covariates:
            with blame(f"the covariate {name}"):
                values[name] = _values(_own(covariates[name], label, labels), times)
        clocks = tuple(name for name, own in values.items() if own is times)
        parts[label] = Series(
            values=np.empty((n, 0)),
            times=times,
            columns=[],
            time=time,
            step=step,
            uneven=step is None,
            covariates=values,
            measurements=_plan_measurements(measuring or {}, model.map.observed_names, label, labels, times),
            covariate_columns={name: time if name in clocks else name for name in values},
            time_covariates=clocks,
        )
    return Series.joined(parts, BY) if labels else parts[""]


def _plan_measurements(
    measuring: Mapping[str, Any], quantities: Sequence[str], label: str, labels: list[str], times: Array
) -> Measurements | None:
    if all(given is None for given in measuring.values()):
        return None

    def by_time(name: str, given: Any) -> Array:
        with blame(terms.option(name)):
            if isinstance(given, str | bool):
                raise InputError(f"with no design, give a number, or a list with one for each step, not {given!r}.")
            numbers = _values(_own(given, label, labels), times)
            if name == "errors" and (numbers < 0).any():
                raise InputError(f"a standard error cannot be negative, as {numbers.min():g} is.")
            if name != "errors" and ((numbers < 1) | (numbers % 1 > 0)).any():
                raise InputError("give whole numbers, of 1 or more.")
        return numbers

    repeats = measuring.get("repeats")
    counts = np.ones(len(times)) if repeats is None else by_time("repeats", repeats)
    limits.require(
        "the repeats times the series' length", int(counts.max()) * len(times), limits.SERIES_LENGTH, "Ask for fewer."
    )
    row_times = np.repeat(np.arange(len(times)), counts.astype(int))

    def by_quantity(name: str, column: str, if_none: float) -> tuple[Array | None, tuple[str, ...]]:
        given = measuring.get(name)
        if given is None:
            return None, ()
        if not (isinstance(given, Mapping) and given.keys() <= set(quantities) - set(labels)):
            return by_time(name, given)[row_times, None], (column,)
        each = [by_time(name, given[one]) if one in given else np.full(len(times), if_none) for one in quantities]
        columns = tuple(f"{one}_{column}" if one in given else "" for one in quantities)
        return np.column_stack(each)[row_times], columns

    (errors, error_columns), (trials, trial_columns) = (
        by_quantity("errors", "se", 0),
        by_quantity("trials", "trials", np.nan),
    )
    return Measurements(
        values=np.empty((len(row_times), 0)),
        counts=counts.astype(int),
        errors=errors,
        trials=trials,
        repeats=repeats is not None,
        error_columns=error_columns,
        trial_columns=trial_columns,
    )


def _own(given: Any, label: str, labels: list[str]) -> Any:
    if not isinstance(given, Mapping):
        return given
    if not labels:
        raise InputError("it has values for several series, but there are no replicates. List their labels.")
    named = {str(key): value for key, value in given.items()}
    for key in named.keys() - set(labels):
        raise InputError(unknown("series", key, labels))
    if label not in named:
        raise InputError(f"the series {label!r} has no value. Give one for each series.")
    return named[label]


def _values(given: Any, times: Array) -> Array:
    if isinstance(given, str) and given == TIME:
        return times
    if is_number(given):
        return np.full(len(times), float(given))
    listed = list(given) if isinstance(given, list | tuple | range) or np.ndim(given) == 1 else None
    if listed is None or not all(map(is_number, listed)):
        raise InputError(f"give {TIME!r}, a number, or a list with a finite number for each step.")
    if len(listed) < len(times):
        raise InputError(f"it has {len(listed)} values for {len(times)} steps. Give one for each.")
    return np.array(listed[: len(times)], dtype=float)
