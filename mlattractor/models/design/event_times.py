"""Place a model's events among the rows of one series, or of its forecast.

An event on a row raises its flag there. Any other is a *stop* of the schedule, which is later given a row of its own.
"""

import math
from dataclasses import replace

import numpy as np

from mlattractor import limits, terms
from mlattractor.arrays import Array
from mlattractor.dates import INSTANT
from mlattractor.errors import InputError, blame
from mlattractor.models.design.schedule import SAME_TIME, Schedule, Stop
from mlattractor.models.dynamics.events import REPORTS, ROWS, Event, Repeating, Time
from mlattractor.models.dynamics.expression import INPUT, indices_read
from mlattractor.models.model import Model
from mlattractor.series import Series

_MAP_SLACK = 0.1  # of a step, by which a map's event may be off it, since dates wander and times are rounded


def with_events(model: Model, series: Series, schedule: Schedule) -> tuple[Schedule, dict[str, Array]]:
    """The series' schedule with its stops, and each flag at each of its rows."""
    is_row = np.ones(len(series), bool)
    if model.map.flow and series.skipped is not None:
        is_row = ~series.skipped  # so a count after a skipped report covers the whole time since the row before
    for k, event in enumerate(model.map.listed_events, start=1):
        with blame(f"event {k}"):
            _check_event(model, event, series, schedule)
    return place_events(model, series, schedule, series.times, {ROWS: is_row, REPORTS: is_row})


def place_events(
    model: Model, series: Series, schedule: Schedule, times: Array, marks: dict[str, Array]
) -> tuple[Schedule, dict[str, Array]]:
    """The same for rows at these of the series' own times. `marks` says at which of them the untimed events happen."""
    elapsed = (times - series.times[0]) / schedule.unit
    slack = SAME_TIME * schedule.dt if model.map.flow else _MAP_SLACK
    flags, stops = {}, []
    for event in model.map.events:
        if isinstance(event.at, str):
            flags[event.flag] = marks[event.at].astype(float)
            continue
        occasions = _occasions(event, series, schedule.unit, elapsed[0] - schedule.lead - slack, elapsed[-1] + slack)
        if not model.map.flow:
            occasions = _on_whole_steps(occasions)
        nearest = np.rint(np.interp(occasions, elapsed, np.arange(len(elapsed)))).astype(int)
        is_on_row = np.abs(occasions - elapsed[nearest]) <= slack
        flags[event.flag] = np.isin(np.arange(len(times)), nearest[is_on_row]).astype(float)
        stops += [Stop(time, event.flag) for time in (occasions[~is_on_row] - elapsed[0]).tolist()]
    return replace(schedule, stops=tuple(stops)), flags


def _elapsed(time: Time, series: Series, unit: float) -> float:
    """The model's time from the series' first row."""
    if isinstance(time, str) != (series.dates is not None):
        kind = "numbers, in the time column's units" if series.dates is None else "dates, as the data's are"
        raise InputError(f"the times of events must be {kind}.")
    if isinstance(time, str):
        return float(series.times_at(np.array([time], dtype=INSTANT))[0] - series.times[0]) / unit
    return time if series.time is None else float(time - series.times[0]) / unit


def _occasions(event: Event, series: Series, unit: float, start: float, end: float) -> Array:
    """When a timed event happens, between two of the model's times from the series' first row."""
    if not isinstance(event.at, Repeating):
        times = np.array([_elapsed(time, series, unit) for time in event.at])
        return times[(start <= times) & (times <= end)]
    first = _elapsed(event.at.first, series, unit)
    every = event.at.every / unit if series.timed else event.at.every
    if event.at.last is not None:
        end = min(end, _elapsed(event.at.last, series, unit) + SAME_TIME * every)
    lowest, highest = max(math.ceil((start - first) / every), 0), math.floor((end - first) / every)
    limits.require("the number of an event's times", highest - lowest, limits.SERIES_LENGTH, "Check `every`.")
    return first + every * np.arange(lowest, highest + 1)


def _on_whole_steps(occasions: Array) -> Array:
    steps = np.rint(occasions)
    if (np.abs(occasions - steps) > _MAP_SLACK).any() or len(np.unique(steps)) < len(steps):
        raise InputError(
            "an event falls between two steps, and a map takes only whole steps. Move it onto one, or write a flow."
        )
    return steps


def _check_event(model: Model, event: Event, series: Series, schedule: Schedule) -> None:
    """Refuse what would quietly lose a dose, or give one twice."""
    if event.at == ROWS:
        for j in indices_read(event.changes.values(), INPUT):
            if (name := model.map.inputs[j]) in series.blank_covariates:
                raise InputError(f"it reads {name} at every row, but some rows leave that blank. Write 0 there.")
    elif model.known_start and model.t0 is None:
        first = event.at.first if isinstance(event.at, Repeating) else min(event.at)
        if _elapsed(first, series, schedule.unit) < -(SAME_TIME * schedule.dt if model.map.flow else _MAP_SLACK):
            raise InputError(
                "it comes before the first row, at which the first state holds. If that state is from before the "
                f"event, say when with {terms.option('t0')}. Otherwise leave the earlier times out."
            )
