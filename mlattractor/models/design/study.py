"""A study: replicate series that share a model, each with its own covariates.

The series lie end to end in one array, and the bound model knows which rows are whose. So a search or a check
handles a study as it does one series, and only what follows a state through time needs `parts`.
"""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from mlattractor import limits, terms
from mlattractor.arrays import Array, Values
from mlattractor.errors import InputError, blame
from mlattractor.models.design.bound import BoundModel, Replicate
from mlattractor.models.design.clock import model_step
from mlattractor.models.design.effects import check_random
from mlattractor.models.design.parameters import check_name
from mlattractor.models.design.schedule import schedule_of
from mlattractor.models.design.timeline import Timeline, timeline_of
from mlattractor.models.dynamics.seasonal_term import PHASE
from mlattractor.models.model import Model
from mlattractor.models.observation_noise import Pooled, check_measurements, pool
from mlattractor.models.parameter_table import Role
from mlattractor.seasons.calendar import elapsed_steps
from mlattractor.series import EXACT_SLACK, Series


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
    if not (model.per_series or model.random):
        return [Part(*replicate, values) for replicate in model.replicates]
    names = {shared: model.table.by_series(shared) for shared in model.per_series}
    names |= {name: [f"{name}.{one.label}" for one in model.replicates] for name in model.random}
    common = {name: value for name, value in values.items() if name not in model.table.named(Role.RANDOM_SD)}
    own = {shared: [common.pop(name, None) for name in listed] for shared, listed in names.items()}
    return [
        Part(*replicate, common | {name: value for name in own if (value := own[name][k]) is not None})
        for k, replicate in enumerate(model.replicates)
    ]


def typical(model: BoundModel, values: Values) -> Part:
    """One series to stand for all in a picture, with each covariate and each parameter at its median, and with
    no season."""
    series = parts(model, values)
    one = series[0].model.before_series()
    if one.covariate_values is not None:
        columns = np.concatenate([part.model.covariate_values for part in series])
        is_flag = np.isin(model.covariates, model.map.flags)
        one = replace(one, covariate_values=np.where(is_flag, one.covariate_values, np.median(columns, axis=0)))
    medians = {name: float(np.median([part.values[name] for part in series])) for name in series[0].values}
    return Part("", slice(None), one, model.without_season(medians))


def redefined(model: BoundModel, definition: Model) -> BoundModel:
    """Another definition, bound to the same data."""
    replicates = tuple(one._replace(model=redefined(one.model, definition)) for one in model.replicates)
    return replace(model, definition=definition, replicates=replicates)


def bind(
    definition: Model,
    series: Series,
    per_series: Any = (),
    *,
    since: Series | None = None,
    synchrony: bool = False,
    random: Any = None,
) -> BoundModel:
    """The model of these data, which knows their times, their covariates and their replicates.

    A season's phase is counted from the earliest row of `since`, which by default is the data themselves.
    """
    if definition.period is not None:
        phases = 2 * np.pi * _elapsed(definition, series, since or series) / definition.period
        series = replace(series, covariates=series.covariates | {PHASE: phases})
    for name in definition.covariates:
        if name not in series.covariates:
            raise InputError(f"the covariate {name} needs values. Give a table that has it as a column.")
    check_measurements(definition.family, series.measurements, definition.map.observed_names)
    pooled = None
    if series.measurements is not None and series.columns:  # a design has no values to pool
        pooled = pool(definition.family, series.measurements)
    if not series.replicates:
        if random:
            check_random(BoundModel(definition), random)
        if per_series or synchrony:
            raise InputError(
                f"{terms.option('per_series' if per_series else 'synchrony')} needs several series. "
                f"Name the column that labels them with {terms.option('by', 'COLUMN')}."
            )
        return _bind_one(
            definition, series, *schedule_of(definition, series, timeline_of(definition, series, series)), pooled
        )
    alone, timelines, flags = series.parts(), {}, {}
    for label, part in alone.items():
        with blame(f"the series {label!r}"):
            timelines[label], flags[label] = schedule_of(definition, part, timeline_of(definition, part, series))
    if any(timeline.spans is not None for timeline in timelines.values()):  # process_sd must mean the same in all
        timelines = {label: replace(own, spans=own.spans_of(own.rows)) for label, own in timelines.items()}
    replicates = tuple(
        Replicate(
            label,
            rows,
            _bind_one(definition, alone[label], timelines[label], flags[label], pooled and pooled.of_times(rows)),
        )
        for label, rows in series.rows().items()
    )
    timeline = replace(replicates[0].model.timeline, dt=model_step(definition, series))
    row_times = (series.times - series.times.min()) / series.usual_gap
    row_times = row_times if definition.map.flow else np.rint(row_times)
    study = BoundModel(definition, data_timeline=timeline, replicates=replicates, pooled=pooled, row_times=row_times)
    study = replace(study, per_series=_check_per_series(study, per_series, series.replicates))
    study = _with_synchrony(study) if synchrony else study
    return replace(study, random=check_random(study, random)) if random else study


def _with_synchrony(study: BoundModel) -> BoundModel:
    assert study.row_times is not None
    option = terms.option("synchrony")
    if len(study.replicates) < 2:
        raise InputError(f"{option} needs several series, and there is only one. Leave it out.")
    if study.process is None:
        raise InputError(
            f"{option} is a correlation of the process noise, so it needs some. "
            f"Add {terms.option('process_noise', 'lognormal')}, or another kind."
        )
    is_on_steps = np.allclose(study.row_times, np.rint(study.row_times), rtol=0, atol=EXACT_SLACK)
    if not is_on_steps or any(one.model.is_diffusion or one.model.has_stops for one in study.replicates):
        raise InputError(
            f"{option} needs process noise that acts once in each step, at times that all the series share. It cannot "
            "go with a diffusion, uneven times or events between rows. For rounded or monthly times, give "
            f"{terms.option('step')} or {terms.option('dt')}."
        )
    for name in {"offset", "process_corr"} & set(study.per_series):
        raise InputError(f"with {option}, the series must share {name}. Leave it out of {terms.option('per_series')}.")
    if "synchrony" in study.map.inputs:
        raise InputError(f"{option} adds a parameter of that name, so a formula cannot use it. Rename it.")
    dimension = len(study.replicates) * study.map.dimension
    limits.require(f"with {option}, the variables of all the series", dimension, limits.JOINT_DIMENSION, "Use fewer.")
    return replace(study, synchrony=True)


def _elapsed(definition: Model, series: Series, since: Series) -> Array:
    """The model's time at each row, from the earliest row of `since`. Only a map's is rounded to whole steps."""
    if not definition.map.flow:
        return elapsed_steps(series, since)
    return (series.times - since.times.min()) * model_step(definition, since) / since.usual_gap


def _bind_one(
    definition: Model, series: Series, timeline: Timeline, flags: dict[str, Array], pooled: Pooled | None
) -> BoundModel:
    return driven_by(BoundModel(definition, data_timeline=timeline, pooled=pooled), series.covariates | flags)


def driven_by(model: BoundModel, covariates: Mapping[str, Array]) -> BoundModel:
    """The model of one series, given each covariate's value at each of its steps."""
    if not model.covariates:
        return model
    columns = np.column_stack([covariates[name] for name in model.covariates]).astype(float)
    timeline = replace(model.timeline, rows=len(columns))
    return replace(
        model, data_timeline=timeline, covariate_values=columns[:1] if (columns == columns[0]).all() else columns
    )


def _check_per_series(model: BoundModel, given: Any, labels: Iterable[str]) -> tuple[str, ...]:
    names = [given] if isinstance(given, str) else given or ()
    if not isinstance(names, Iterable):
        raise InputError(f"{terms.option('per_series')} must list the names of parameters, as in ['scale'].")
    for name in names:
        check_name(model, name)
        for label in labels:
            if f"{name}.{label}" in model.table:
                raise InputError(f"{name}.{label} could mean a series or a variable. Rename the series {label!r}.")
    return tuple(dict.fromkeys(names))
