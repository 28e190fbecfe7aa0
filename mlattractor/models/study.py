"""A study: replicate series that share a model, each with its own covariates.

The series lie end to end in one array, and a copy of the model knows which rows are whose. So a search or a check
handles a study as it does one series, and only what follows a state through time needs `parts`.
"""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from mlattractor import terms
from mlattractor.arrays import Array, Values
from mlattractor.errors import InputError
from mlattractor.models.model import FREE, Model
from mlattractor.models.parameters import check_name, role, series_names
from mlattractor.series import Series


class Replicate(NamedTuple):
    label: str
    rows: slice
    model: Model  # of this series alone


class Part(NamedTuple):
    """One series of a study, under one set of values. A lone series has an empty label."""

    label: str
    rows: slice
    model: Model
    values: Values


def parts(model: Model, values: Values) -> list[Part]:
    """Each series, with its own values under their plain names."""
    if not model.replicates:
        return [Part("", slice(None), model, values)]
    if not model.per_series:
        return [Part(*replicate, values) for replicate in model.replicates]
    names = {shared: series_names(model, shared) for shared in model.per_series}
    common = dict(values)
    own = {shared: [common.pop(name, None) for name in listed] for shared, listed in names.items()}
    return [
        Part(*replicate, common | {name: value for name in own if (value := own[name][k]) is not None})
        for k, replicate in enumerate(model.replicates)
    ]


def held(model: Model) -> Model:
    """The model of one series as it is before that begins, with its covariates held at their first values."""
    return model if model.drivers is None else model.but(drivers=model.drivers[:1])


def from_step(model: Model, first: int) -> Model:
    """The model of what is left of one series."""
    return model.but(drivers=model.drivers[first:]) if model.drivers is not None and model.driven else model


def typical(model: Model, values: Values) -> Part:
    """One series to stand for all in a picture, with each covariate and each parameter at its median."""
    series = parts(model, values)
    one = series[0].model
    if model.covariates:
        drivers = np.concatenate([part.model.drivers for part in series])
        one = one.but(drivers=np.median(drivers, axis=0, keepdims=True))
    medians = {name: float(np.median([part.values[name] for part in series])) for name in series[0].values}
    return Part("", slice(None), one, medians)


def with_free_start(model: Model) -> Model:
    replicates = tuple(one._replace(model=with_free_start(one.model)) for one in model.replicates)
    return model.but(free_start=True, known_start=None, initial=FREE, replicates=replicates)


def bind(model: Model, series: Series, per_series: Any = ()) -> Model:
    """The model of these data, which knows their step, their covariates and their replicates."""
    for name in set(model.covariates) - series.covariates.keys():
        raise InputError(f"the covariate {name} needs values. Give a table that has it as a column.")
    if model.map.flow and model.map.dt is None and series.step:
        model = model.but(dt=series.step)
    if not series.replicates:
        if per_series:
            raise InputError(
                f"{terms.option('per_series')} needs several series. "
                f"Name the column that labels them with {terms.option('by', 'COLUMN')}."
            )
        return driven_by(model, series.covariates)
    return plan_study(model, series.replicates, series.covariates, per_series)


def driven_by(model: Model, covariates: Mapping[str, Array]) -> Model:
    """The model of one series, given each covariate's value at each of its steps."""
    if not model.covariates:
        return model
    drivers = np.column_stack([covariates[name] for name in model.covariates]).astype(float)
    return model.but(drivers=drivers[:1] if (drivers == drivers[0]).all() else drivers)


def plan_study(
    model: Model, lengths: Mapping[str, int], covariates: Mapping[str, Array], per_series: Iterable[str] = ()
) -> Model:
    """The model of series with these labels and lengths. The covariates' values lie end to end, as the series do."""
    replicates, first = [], 0
    for label, length in lengths.items():
        rows = slice(first, first + length)
        own = {name: covariates[name][rows] for name in model.covariates}
        replicates.append(Replicate(label, rows, driven_by(model, own)))
        first = rows.stop
    return model.but(replicates=tuple(replicates), per_series=_check_per_series(model, per_series, lengths))


def _check_per_series(model: Model, given: Any, labels: Iterable[str]) -> tuple[str, ...]:
    names = [given] if isinstance(given, str) else given or ()
    if not isinstance(names, Iterable):
        raise InputError(f"{terms.option('per_series')} must list the names of parameters, as in ['scale'].")
    for name in names:
        check_name(model, name)
        for label in labels:
            if f"{name}.{label}" in model.own_sizes.get(role(name), ()):
                raise InputError(f"{name}.{label} could mean a series or a variable. Rename the series {label!r}.")
    return tuple(dict.fromkeys(names))
