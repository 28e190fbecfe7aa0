"""A study: replicate series that share a model, each with its own covariates.

The series lie end to end in one array, and the bound model knows which rows are whose. So a search or a check
handles a study as it does one series, and only what follows a state through time needs `parts`.
"""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from mlattractor import terms
from mlattractor.arrays import Array, Values
from mlattractor.errors import InputError
from mlattractor.models.bound import BoundModel, Replicate
from mlattractor.models.model import Model
from mlattractor.models.names import role
from mlattractor.models.parameters import check_name, series_names
from mlattractor.series import Series


class Part(NamedTuple):
    """One series of a study, under one set of values. A lone series has an empty label."""

    label: str
    rows: slice
    model: BoundModel
    values: Values


def parts(model: BoundModel, values: Values) -> list[Part]:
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


def typical(model: BoundModel, values: Values) -> Part:
    """One series to stand for all in a picture, with each covariate and each parameter at its median."""
    series = parts(model, values)
    one = series[0].model
    if model.covariates:
        columns = np.concatenate([part.model.covariate_values for part in series])
        one = replace(one, covariate_values=np.median(columns, axis=0, keepdims=True))
    medians = {name: float(np.median([part.values[name] for part in series])) for name in series[0].values}
    return Part("", slice(None), one, medians)


def redefined(model: BoundModel, definition: Model) -> BoundModel:
    """Another definition, bound to the same data."""
    replicates = tuple(one._replace(model=redefined(one.model, definition)) for one in model.replicates)
    return replace(model, definition=definition, replicates=replicates)


def bind(definition: Model, series: Series, per_series: Any = ()) -> BoundModel:
    """The model of these data, which knows their step, their covariates and their replicates."""
    for name in set(definition.covariates) - series.covariates.keys():
        raise InputError(f"the covariate {name} needs values. Give a table that has it as a column.")
    model = BoundModel(definition, step=series.step if definition.map.flow else None)
    if not series.replicates:
        if per_series:
            raise InputError(
                f"{terms.option('per_series')} needs several series. "
                f"Name the column that labels them with {terms.option('by', 'COLUMN')}."
            )
        return driven_by(model, series.covariates)
    return plan_study(model, series.replicates, series.covariates, per_series)


def driven_by(model: BoundModel, covariates: Mapping[str, Array]) -> BoundModel:
    """The model of one series, given each covariate's value at each of its steps."""
    if not model.covariates:
        return model
    columns = np.column_stack([covariates[name] for name in model.covariates]).astype(float)
    return replace(model, covariate_values=columns[:1] if (columns == columns[0]).all() else columns)


def plan_study(
    model: BoundModel, lengths: Mapping[str, int], covariates: Mapping[str, Array], per_series: Iterable[str] = ()
) -> BoundModel:
    """The model of series with these labels and lengths. The covariates' values lie end to end, as the series do."""
    replicates, first = [], 0
    for label, length in lengths.items():
        rows = slice(first, first + length)
        own = {name: covariates[name][rows] for name in model.covariates}
        replicates.append(Replicate(label, rows, driven_by(model, own)))
        first = rows.stop
    return replace(model, replicates=tuple(replicates), per_series=_check_per_series(model, per_series, lengths))


def _check_per_series(model: BoundModel, given: Any, labels: Iterable[str]) -> tuple[str, ...]:
    names = [given] if isinstance(given, str) else given or ()
    if not isinstance(names, Iterable):
        raise InputError(f"{terms.option('per_series')} must list the names of parameters, as in ['scale'].")
    for name in names:
        check_name(model, name)
        for label in labels:
            if f"{name}.{label}" in model.own_sizes.get(role(name), ()):
                raise InputError(f"{name}.{label} could mean a series or a variable. Rename the series {label!r}.")
    return tuple(dict.fromkeys(names))
