"""The rows that a forecast is for: their times, and the covariates that drive them.

The time and a season go on, and a constant covariate stays. The rest must come from a table. A flow stops
at each of its rows, whichever times are asked for, since a covariate holds from its row to the next.
"""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from mlattractor import terms
from mlattractor.arrays import Array, Values
from mlattractor.dates import INSTANT, write_dates
from mlattractor.errors import InputError
from mlattractor.files.series import ReadOptions, read_series
from mlattractor.files.series.tables.table import Table
from mlattractor.fitting.forecast_request import Request, check_steps
from mlattractor.measurements import Measurements
from mlattractor.models.design.clock import as_written
from mlattractor.models.design.event_times import place_events
from mlattractor.models.design.plans import check_times
from mlattractor.models.design.program import Program
from mlattractor.models.design.schedule import SAME_TIME
from mlattractor.models.design.study import Study
from mlattractor.models.dynamics.events import REPORTS, ROWS
from mlattractor.models.dynamics.seasonal_term import PHASE
from mlattractor.seasons.calendar import share_a_clock
from mlattractor.series import Series

_SLACK = 0.25  # of a step, by which a row's time may be off
_ROUNDED = 0.1  # the same for a flow's row, which could as well be meant to fall between two steps
_WHOLE = 1e-3  # a number of steps this near to a whole one is taken for it
# A flow may reach a level at any time, so it is watched at this many times in each step, within these bounds in all.
_LOOKS, _FEWEST_LOOKS, _MOST_LOOKS = 16, 200, 4_000
_JUST_AFTER = 1e-4  # of a step


class FutureRows(NamedTuple):
    """The last row of one series, and the rows that follow it."""

    program: Program  # bound to those rows
    times: Array  # of the following ones that are wanted, in the series' own units
    wanted: Array  # their places, counting from the first that follows
    planned: Measurements | None  # their standard errors or trials, if the table gives them


def future_rows(study: Study, data: Series, request: Request, *, held: Values) -> dict[str, FutureRows]:
    """For each series, by its label. A flow's `future` table may give the times in place of `steps` or `times`. The
    covariates that are `held` have those values from the last row on."""
    useful = bool(study.model.covariates or study.map.flow or _has_errors_or_trials(data))
    pasts, tables = data.parts(), _tables(request.future, data, useful=useful, is_flow=study.map.flow)
    for label in tables:
        if label and label not in pasts:
            raise InputError(f"the future values are for a series {label!r}, which was not fitted. Check its label.")
    return {
        label: _rows_of_one(one.program, past, tables.get(label, tables.get("")), request, held=held, label=label)
        for one, (label, past) in zip(study.members, pasts.items(), strict=True)
    }


def _rows_of_one(
    program: Program, past: Series, table: Series | None, request: Request, *, held: Values, label: str
) -> FutureRows:
    asked = _asked_times(program, past, table, steps=request.steps, times=request.times)
    check_steps(program.observed, len(asked))
    passed, wanted = _times_passed(program, past, asked)
    check_steps(program.observed, len(passed))
    changes = _times_of_changes(program, past, table)
    if changes is not None and not _is_kicked_once_a_step(program):
        passed, wanted = _with_stops(past, passed, wanted, changes)
    covariates = {}
    for name in program.model.covariates:
        if name in held:
            covariates[name] = np.full(1 + len(passed), held[name])
        elif changes is not None and table is not None and name in table.covariates:
            covariates[name] = _held_between_rows(past, name, table.covariates[name], changes, passed)
        else:
            if program.map.flow and request.times is not None:
                _check_covariate_is_known(past, table, name, passed)
            covariates[name] = _continued(past, table, name, passed, label=label, observed=program.map.observes(name))
    if program.model.season:
        covariates[PHASE] = _continued_phase(program, np.r_[past.times[-1], passed])
    times = np.r_[past.times[-1], passed]
    marks = {
        ROWS: _table_rows(past, times, changes),
        REPORTS: np.r_[True, np.isin(np.arange(len(passed)), wanted)],  # so a count covers the time since the last
    }
    schedule, flags = place_events(program.model, past, program.schedule.continued(times), times, marks)
    ahead = replace(program, schedule=schedule.driven_by(program.map, covariates | flags), given=0)
    if request.levels and program.map.flow and not (program.map.reset or _is_kicked_once_a_step(program)):
        ahead, wanted = _watched(ahead, past, passed, wanted)
    planned = None
    if table is not None and table.measurements is not None:
        planned = table.measurements.of_times(_rows(past, table, asked, "the standard errors or trials"))
    return FutureRows(ahead, asked, wanted, planned)


def _table_rows(past: Series, times: Array, changes: Array | None) -> Array:
    """Which of the times are rows of the data or of a flow's table. With no such table, they all are."""
    if changes is None:
        return np.ones(len(times), bool)
    nearest = changes[np.rint(np.interp(times, changes, np.arange(len(changes)))).astype(int)]
    return np.r_[True, np.abs(times - nearest)[1:] <= SAME_TIME * past.usual_gap]


def _is_kicked_once_a_step(program: Program) -> bool:
    return program.process is not None and not program.is_diffusion


def _with_stops(past: Series, passed: Array, wanted: Array, stops: Array) -> tuple[Array, Array]:
    """The times passed with those stops that fall among them, and the new places of the wanted ones."""
    known = np.r_[past.times[-1], passed]
    stops = stops[(known[0] < stops) & (stops < known[-1])]
    later = np.searchsorted(known, stops)
    is_apart = np.minimum(known[later] - stops, stops - known[later - 1]) > SAME_TIME * past.usual_gap
    times = np.union1d(passed, stops[is_apart])
    return times, np.searchsorted(times, passed[wanted])


def _watched(program: Program, past: Series, passed: Array, wanted: Array) -> tuple[Program, Array]:
    """The flow with many more rows, and the new places of the wanted ones."""
    known = np.r_[past.times[-1], passed]
    looks = int(np.clip(_LOOKS * np.ptp(known) / past.usual_gap, _FEWEST_LOOKS, _MOST_LOOKS))
    schedule, moments = program.schedule, np.linspace(known[0], known[-1], looks + 1)
    if program.map.events:  # the extremes may come just after them
        events = np.r_[known, known[0] + schedule.unit * np.array([stop.time for stop in schedule.stops])]
        moments = np.r_[moments, events + _JUST_AFTER * past.usual_gap]
    passed, wanted = _with_stops(past, passed, wanted, moments)
    times = np.r_[known[0], passed]
    source = np.digitize(times, known) - 1
    finer = replace(schedule.continued(times), stops=schedule.stops)
    return program.on_rows(finer, source, (times - known[source]) / schedule.unit), wanted


def _times_of_changes(program: Program, past: Series, table: Series | None) -> Array | None:
    """When each row of a flow's table of covariates takes effect. None if its rows are simply the steps."""
    if (
        not (program.map.flow and table and table.covariates and share_a_clock(past, table))
        or past.date_step is not None
    ):
        return None
    if table.dates is None and table.time != past.time:
        return None
    times = table.times if table.dates is None else past.times_at(table.dates)
    if not _is_kicked_once_a_step(program):
        return times
    counts = (times - past.times[-1]) / past.usual_gap
    if (np.abs(counts - np.rint(counts))[counts > 0] > _ROUNDED).any():
        raise _between_steps("Give the future values at whole steps")
    return past.times[-1] + past.usual_gap * np.rint(counts)


def _held_between_rows(past: Series, name: str, values: Array, changes: Array, times: Array) -> Array:
    """One covariate at the last row, and at these times. It takes each of the `values` at the time of its change."""
    slack = SAME_TIME * past.usual_gap
    is_later = changes > past.times[-1] + slack
    if not is_later.any():
        raise InputError(f"the future values of {name} have no row after the data's last. Check their times.")
    values = np.r_[past.covariates[name][-1], values[is_later]]
    return np.r_[values[0], values[np.searchsorted(changes[is_later], times + slack)]]


def _check_covariate_is_known(past: Series, table: Series | None, name: str, times: Array) -> None:
    """Times that a user chose may lie far apart, and do not show how many changes of a covariate come between."""
    if past.slope(name) or np.allclose(times, past.following(len(times))[0]):
        return
    if table is not None and name in table.covariates:
        is_known = len(table) <= len(times)
    else:
        is_known = not np.ptp(past.covariates[name]) or times[-1] <= past.following(1)[0][0]
    if not is_known:
        raise InputError(
            f"the forecast needs the times at which the covariate {name} changes. Give "
            f"{terms.choose('--future FILE', 'future=TABLE')}, with the columns {past.time or 'time'!r} and "
            f"{past.covariate_columns[name]!r}."
        )


def _between_steps(cure: str) -> InputError:
    return InputError(
        "this fit's process noise acts once in each step, so it says nothing of the times between steps. "
        f"{cure}, or fit again with {terms.choose('--diffusion', 'diffusion=True')}."
    )


def _has_errors_or_trials(data: Series) -> bool:
    return data.measurements is not None and bool(data.measurements.error_columns or data.measurements.trial_columns)


def future_covariates(past: Series, *, steps: int, future: Any) -> dict[str, Array]:
    """Each covariate in the next rows of a lone series, for a map that has no formula."""
    table = _tables(future, past, useful=bool(past.covariates), is_flow=False).get("")
    times = past.following(steps)[0]
    return {name: _continued(past, table, name, times, label="", observed=False)[1:] for name in past.covariates}


def _tables(future: Any, data: Series, *, useful: bool, is_flow: bool) -> dict[str, Series]:
    """What `future` holds for each series, by its label."""
    if future is None:
        return {}
    if not useful:
        raise InputError(f"this fit has no covariates, so {terms.option('future')} has no use. Leave it out.")
    table = read_series(future, [], ReadOptions(uneven=is_flow), partial(_options, data, is_flow))
    if is_flow and table.time and data.date_step is None:
        table = as_written(table)
    return table.parts()


def _asked_times(program: Program, past: Series, table: Series | None, *, steps: Any, times: Any) -> Array:
    timed_by_table = table is not None and table.time is not None and program.map.flow
    if times is None and table and timed_by_table and (steps is None or past.uneven or not table.covariates):
        times = table.when[_numbers(past, table.when) > past.times[-1]]
        if steps is not None:
            check_steps(program.observed, steps)
            if len(times) < steps:
                raise InputError(f"the future table has {len(times)} rows after the data. Ask for no more steps.")
            times = times[:steps]
    if times is None:
        if steps is None:
            raise InputError(f"say how far to forecast, with {terms.option('steps')} or {terms.option('times')}.")
        check_steps(program.observed, steps)
        return past.following(steps)[0]
    asked = check_times(_numbers(past, times))
    if asked[0] <= past.times[-1]:
        last = past.write_times(past.times[-1:])[0]
        raise InputError(f"a forecast's times must come after the last row, at {last}. Give later ones.")
    return asked


def _numbers(past: Series, times: Any) -> Any:
    """Dates as the series' own times. Where the series has no dates, what was given."""
    if past.dates is None:
        return times
    try:
        given = np.atleast_1d(times)
        dates = given.astype(INSTANT) if given.dtype.kind in "UMO" else None
    except (TypeError, ValueError):
        dates = None
    if dates is None:
        raise InputError(f"the data have dates, so the times must be dates too, such as {write_dates(past.dates)[-1]}.")
    return past.times_at(dates)


def _times_passed(program: Program, past: Series, asked: Array) -> tuple[Array, Array]:
    """The times at which the forecast stops, and which of those were asked for. A model that takes whole steps stops
    at every one."""
    counts = (asked - past.times[-1]) / (program.schedule.unit * program.schedule.dt)
    whole = np.rint(counts).astype(int)
    if not program.schedule.uneven and np.allclose(counts, whole, rtol=0, atol=_WHOLE):
        check_steps(program.observed, int(whole[-1]))
        return past.following(whole[-1])[0], whole - 1
    if not program.map.flow:
        raise InputError("a map takes only whole steps, so its forecast's times must continue the data's. Change them.")
    if _is_kicked_once_a_step(program):
        raise _between_steps("Ask for whole steps")
    return asked, np.arange(len(asked))


def _options(data: Series, is_flow: bool, table: Table, options: ReadOptions) -> ReadOptions:
    """Read what the table has of the fit's columns. With no labels, its rows serve every series."""
    present = {name.casefold() for name in table.names}
    columns = {}
    for name, column in data.covariate_columns.items():
        held = [text for text in (column, name) if text.casefold() in present]
        if held and not all(part.slope(name) for part in data.parts().values()):
            columns[name] = held[0]
    time = data.time if data.time and data.time.casefold() in present else None
    for name, used in (data.measurements.options() if data.measurements else {}).items():
        if name != "repeats" and {column.casefold() for column in used if column} <= present:
            options = replace(options, **{name: used})
    sets_something = bool(columns or options.errors or options.trials)
    if is_flow and not sets_something:
        if time is None and len(table.names) > 1:
            raise InputError(f"it has no column of times. Give it a header that names {data.time or 'time'!r}.")
        time = time or table.names[0]
    elif not sets_something:
        beside = (*data.measurements.error_columns, *data.measurements.trial_columns) if data.measurements else ()
        wanted = ", ".join(map(repr, [*data.covariate_columns.values(), *filter(None, beside)]))
        raise InputError(f"it has no column for a covariate that can be set. Give it a header that names {wanted}.")
    by = data.by if data.by and data.by.casefold() in present else None
    return replace(options, covariates=columns, by=by, time=time, step=None if is_flow else data.step)


def _continued(past: Series, table: Series | None, name: str, times: Array, *, label: str, observed: bool) -> Array:
    """One covariate at the last row, and at these times. `observed` says whether the observation reads it."""
    last, steps = past.covariates[name][-1], len(times)
    if slope := past.slope(name):
        return np.r_[last, last + slope * (times - past.times[-1])]
    needed = steps if observed else steps - 1  # a row's value drives the step after it
    where = f" in the series {label!r}" if label else ""
    if table is not None and name in table.covariates:
        ahead = table.covariates[name][_rows(past, table, times[:needed], f"{name}{where}")]
    elif needed == 0 or (past.covariates[name] == last).all():
        ahead = np.full(needed, last)
    else:
        giving = terms.choose("--future FILE", "future=TABLE")
        raise InputError(
            f"the forecast needs the next {needed} values of the covariate {name}{where}. "
            f"Give them with {giving}, in a column named {past.covariate_columns[name]!r}."
        )
    return np.pad(np.r_[last, ahead], (0, steps - needed), mode="edge")


def _continued_phase(program: Program, times: Array) -> Array:
    """The season's phase at these times, of which the first is the last row's."""
    assert program.schedule.covariates is not None and program.schedule.slopes is not None
    column = program.map.covariates.index(PHASE)
    elapsed = (times - times[0]) / program.schedule.unit
    return program.schedule.covariates[-1, column] + program.schedule.slopes[column] * elapsed


def _rows(past: Series, table: Series, times: Array, what: str) -> Array:
    """The table's rows for these times: by their times if both have the same kind, or else in order."""
    shortest = np.diff(np.r_[past.times[-1], times]).min(initial=np.inf)
    if past.dates is not None and table.dates is not None:
        gaps, names = (past.times_at(table.dates)[:, None] - times) / shortest, write_dates(past.dates_at(times))
    elif table.time is None:
        gaps = np.arange(len(table))[:, None] - np.arange(len(times))
        names = [f"step {k + 1}" for k in range(len(times))]
    elif table.time == past.time and past.dates is None:
        gaps, names = (table.times[:, None] - times) / shortest, past.write_times(times)
    else:
        raise InputError(
            f"the future values are timed by {table.time!r}, which the fit's data were not. Give them the same time "
            "column, or none, so that the first row is the step after the data."
        )
    for step in np.flatnonzero(np.abs(gaps).min(axis=0) > _SLACK):
        raise InputError(f"the future values of {what} have no row for {names[step]}. Add it, or ask for fewer steps.")
    return np.abs(gaps).argmin(axis=0)
