"""Bind a model to the design of some data: their times, their covariates and their replicate series."""

import inspect
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from mlattractor import limits, terms
from mlattractor.arrays import Array
from mlattractor.errors import InputError, blame
from mlattractor.models.design.clock import model_step
from mlattractor.models.design.effects import check_random
from mlattractor.models.design.event_times import with_events
from mlattractor.models.design.parameters import check_name
from mlattractor.models.design.program import Program
from mlattractor.models.design.schedule import Schedule, rows_of
from mlattractor.models.design.study import Member, Study
from mlattractor.models.dynamics.seasonal_term import PHASE
from mlattractor.models.model import Model
from mlattractor.models.observation_noise import Pooled, check_measurements, pool
from mlattractor.models.parameter_table import own_name
from mlattractor.seasons.calendar import elapsed_steps
from mlattractor.series import EXACT_SLACK, Series


def bind(
    model: Model,
    series: Series,
    per_series: Any = (),
    *,
    since: Series | None = None,
    synchrony: bool = False,
    random: Any = None,
) -> Study:
    """The model of these data, which knows their times, their covariates and their replicates.

    A season's phase is counted from the earliest row of `since`, which by default is the data themselves.
    """
    if model.period is not None:
        phases = 2 * np.pi * _elapsed(model, series, since or series) / model.period
        series = replace(series, covariates=series.covariates | {PHASE: phases})
    for name in model.covariates:
        if name not in series.covariates:
            raise InputError(f"the covariate {name} needs values. Give a table that has it as a column.")
    check_measurements(model.family, series.measurements, model.map.observed_names)
    pooled = None
    if series.measurements is not None and series.columns:  # a design has no values to pool
        pooled = pool(model.family, series.measurements)
    if not series.replicates:
        schedule = _schedule(model, series, series)
        study = Study.of_one(Program(model=model, pooled=pooled, schedule=schedule))
        if not random and (per_series or synchrony):
            raise InputError(
                f"{terms.option('per_series' if per_series else 'synchrony')} needs several series. "
                f"Name the column that labels them with {terms.option('by', 'COLUMN')}."
            )
    else:
        study = _of_replicates(model, series, pooled)
        study = replace(study, per_series=_check_per_series(study, per_series, series.replicates))
        study = _with_synchrony(study) if synchrony else study
    return replace(study, random=check_random(study, random)) if random else study


# Each of these arguments is also an attribute of the study, a key of configs, and saved with a fit.
STUDY_OPTIONS = [name for name in inspect.signature(bind).parameters if name not in ("model", "series", "since")]


def study_options(study: Study) -> dict[str, Any]:
    """Those with which other data would be bound in the same way."""
    return {name: getattr(study, name) for name in STUDY_OPTIONS}


def _schedule(model: Model, series: Series, study: Series) -> Schedule:
    schedule, flags = with_events(model, series, rows_of(model, series, study))
    return schedule.driven_by(model.map, series.covariates | flags)


def _of_replicates(model: Model, series: Series, pooled: Pooled | None) -> Study:
    schedules = []
    for label, part in series.parts().items():
        with blame(f"the series {label!r}"):
            schedules.append(_schedule(model, part, series))
    if any(own.uneven for own in schedules):  # process_sd must mean the same in all
        schedules = [replace(own, spans=own.spans_of(own.rows)) for own in schedules]
    members = tuple(
        Member(label, rows, Program(model=model, pooled=pooled and pooled.of_times(rows), schedule=own))
        for (label, rows), own in zip(series.rows().items(), schedules, strict=True)
    )
    row_times = (series.times - series.times.min()) / series.usual_gap
    return Study(
        model=model,
        pooled=pooled,
        members=members,
        dt=model_step(model, series),
        row_times=row_times if model.map.flow else np.rint(row_times),
    )


def _with_synchrony(study: Study) -> Study:
    assert study.row_times is not None
    option = terms.option("synchrony")
    if len(study.members) < 2:
        raise InputError(f"{option} needs several series, and there is only one. Leave it out.")
    if study.process is None:
        raise InputError(
            f"{option} is a correlation of the process noise, so it needs some. "
            f"Add {terms.option('process_noise', 'lognormal')}, or another kind."
        )
    is_on_steps = np.allclose(study.row_times, np.rint(study.row_times), rtol=0, atol=EXACT_SLACK)
    if not is_on_steps or any(
        one.program.is_diffusion or one.program.extended.schedule.uneven for one in study.members
    ):
        raise InputError(
            f"{option} needs process noise that acts once in each step, at times that all the series share. It cannot "
            "go with a diffusion, uneven times or events between rows. For rounded or monthly times, give "
            f"{terms.option('step')} or {terms.option('dt')}."
        )
    for name in {"offset", "process_corr"} & set(study.per_series):
        raise InputError(f"with {option}, the series must share {name}. Leave it out of {terms.option('per_series')}.")
    if "synchrony" in study.map.inputs:
        raise InputError(f"{option} adds a parameter of that name, so a formula cannot use it. Rename it.")
    dimension = len(study.members) * study.map.dimension
    limits.require(f"with {option}, the variables of all the series", dimension, limits.JOINT_DIMENSION, "Use fewer.")
    return replace(study, synchrony=True)


def _elapsed(model: Model, series: Series, since: Series) -> Array:
    """The model's time at each row, from the earliest row of `since`. Only a map's is rounded to whole steps."""
    if not model.map.flow:
        return elapsed_steps(series, since)
    return (series.times - since.times.min()) * model_step(model, since) / since.usual_gap


def _check_per_series(study: Study, given: Any, labels: Iterable[str]) -> tuple[str, ...]:
    names = [given] if isinstance(given, str) else given or ()
    if not isinstance(names, Iterable):
        raise InputError(f"{terms.option('per_series')} must list the names of parameters, as in ['scale'].")
    for name in names:
        check_name(study, name)
        for label in labels:
            if own_name(name, label) in study.table:
                raise InputError(f"{name}.{label} could mean a series or a variable. Rename the series {label!r}.")
    return tuple(dict.fromkeys(names))
