"""From a table, whether that came from a file or from Python, to a lone series or a study of replicates."""

import warnings
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mlattractor import limits
from mlattractor.dates import DAY, steps_between
from mlattractor.errors import InputError, blame
from mlattractor.files.series.columns import (
    choose_columns,
    find_covariates,
    has_censored_cells,
    match_names,
    read_censored_values,
    read_covariate,
    read_values,
    title,
)
from mlattractor.files.series.groups import select_rows, split_rows
from mlattractor.files.series.measurement_columns import MeasurementColumns, read_measurements
from mlattractor.files.series.options import ReadOptions
from mlattractor.files.series.tables.table import Table
from mlattractor.files.series.times.find_columns import doubt_of_row_order, find_time_axis, may_be_time, read_axis_like
from mlattractor.files.series.times.refusals import UnevenTimes
from mlattractor.files.series.times.time_axis import TimeAxis
from mlattractor.series import Series
from mlattractor.terms import option


def table_series(table: Table, wanted: Sequence[str] | None, options: ReadOptions) -> Series:
    """One column for each name in `wanted`, or with None every column of data.

    The longest series of a study settles what the columns are, and the step. Times are taken as uneven only if they
    lie on no even grid. A flow goes back to the exact times in any case: see `models/design/clock.py`.
    """
    if not options.uneven or options.step is not None:
        return _assemble(table, wanted, replace(options, uneven=False))
    with suppress(UnevenTimes):
        return _assemble(table, wanted, replace(options, uneven=False))
    return _assemble(table, wanted, options)


class _Roles(NamedTuple):
    """The columns that hold the series and what goes with it."""

    series: list[int]
    covariates: dict[str, int]
    measurements: MeasurementColumns
    is_censored: bool  # whether any series has a cell such as <20


def _assemble(table: Table, wanted: Sequence[str] | None, options: ReadOptions) -> Series:
    table = select_rows(table, options)
    by = None if options.by is None else table.find(options.by)
    groups = {"": table} if by is None else split_rows(table, by)
    longest = max(sorted(groups), key=lambda label: len(groups[label].lines))

    # The columns that the options name.
    options = options.for_quantities(wanted or ())
    covariates = find_covariates(table, options)
    beside = MeasurementColumns.find(table, options.for_quantities(table.names))
    chosen = [table.find(name) for name in options.columns] or match_names(table.names, wanted or ()) or []
    if by in chosen:
        raise InputError(f"{option('by')} and {option('column')} name the same column. Change one.")

    # The time, and then the series, from among the rest.
    needs_series = not chosen and (wanted is None or len(wanted) > 0)
    untimed = [j for j in covariates.values() if not may_be_time(table, j, options)]
    with _within(longest):
        not_time = [*chosen, *untimed, *beside.used]
        found, not_data = find_time_axis(groups[longest], not_time, options, needs_series=needs_series)
    if found is None and options.repeats:
        raise InputError(f"{option('repeats')} needs a column of times. Name it with {option('time', 'COLUMN')}.")
    if needs_series:
        taken = {*covariates.values(), *beside.used, *([] if by is None else [by])}
        chosen = choose_columns(groups[longest], wanted, not_data, taken)
    if wanted and len(chosen) != len(wanted):
        raise InputError(
            f"the model observes {', '.join(wanted)}, so {option('column')} must name {len(wanted)}, not {len(chosen)}."
        )
    beside = MeasurementColumns.find(table, options.for_quantities([table.label(j) for j in chosen]))
    beside.check(chosen)
    roles = _Roles(chosen, covariates, beside, has_censored_cells(table, chosen, options))

    time_axes, parts = _time_axes(groups, longest, found, options), {}
    for label, time_axis in time_axes.items():
        with _within(label):
            parts[label] = _one_series(groups[label], time_axis, roles, options)
    for warning in dict.fromkeys(warning for time_axis in time_axes.values() for warning in time_axis.warnings):
        warnings.warn(warning, stacklevel=2)
    series = parts[""] if by is None else Series.joined(parts, table.label(by))
    if found is None and options.time is None:
        used = {*chosen, *covariates.values(), *beside.used, *([] if by is None else [by])}
        series = replace(series, time_doubt=doubt_of_row_order(groups[longest], used))
    series = replace(series, step_given=found is not None and options.step is not None)
    return replace(series, description=_describe(series, [title(table, j) for j in chosen], time_axes[longest]))


def _within(label: str) -> AbstractContextManager[object]:
    return blame(f"the series {label!r}") if label else nullcontext()


def _time_axes(
    groups: dict[str, Table], longest: str, found: TimeAxis | None, options: ReadOptions
) -> dict[str, TimeAxis]:
    time_axes = {}
    for label, table in groups.items():
        with _within(label):
            if found is None:
                time_axes[label] = _row_axis(table, options)
            else:
                time_axes[label] = found if label == longest else read_axis_like(found, table, options)
    steps = sum(len(time_axis.times) for time_axis in time_axes.values())
    limits.require("the series' length", steps, limits.SERIES_LENGTH, "Use a part of it.")
    return _on_one_clock(time_axes, DAY if options.uneven else time_axes[longest].date_step)


def _on_one_clock(time_axes: dict[str, TimeAxis], step: np.timedelta64 | None) -> dict[str, TimeAxis]:
    """Dated steps are numbered from the earliest date of all, so that a time means the same in every series."""
    firsts = {label: time_axis.dates[0] for label, time_axis in time_axes.items() if time_axis.dates is not None}
    if step is None or len(firsts) < len(time_axes):
        return time_axes
    earliest = min(firsts.values())
    shifted = {}
    for label, time_axis in time_axes.items():
        times = time_axis.times + steps_between(earliest, firsts[label], step)
        shifted[label] = replace(time_axis, times=times, date_step=None if time_axis.uneven else step)
    return shifted


def _row_axis(table: Table, options: ReadOptions) -> TimeAxis:
    """With no time column the rows are the steps, and a blank one is either a gap or mere layout."""
    positions = np.arange(len(table.lines))
    if table.blank and options.blank_rows is None:
        raise InputError(
            f"line {table.blank[0]} is blank, and with no time column it could be a missing value or only spacing. "
            f"Add {option('blank_rows', 'missing')} or {option('blank_rows', 'skip')}."
        )
    if options.blank_rows == "missing":
        positions += np.searchsorted(table.blank, table.lines)
    return TimeAxis.counted(positions)


def _one_series(table: Table, time_axis: TimeAxis, roles: _Roles, options: ReadOptions) -> Series:
    by_row = np.empty((len(table.lines), len(roles.series)))
    sides = np.zeros(by_row.shape) if roles.is_censored else None
    for c, j in enumerate(roles.series):
        if sides is None:
            by_row[:, c] = read_values(table, j, options)
        else:
            by_row[:, c], sides[:, c] = read_censored_values(table, j, options)
    empty = np.asarray(np.isnan(by_row).all(axis=1) & bool(roles.series))
    measurements = None
    if options.repeats or options.errors or options.trials or roles.is_censored:
        measurements = read_measurements(table, by_row, sides, time_axis, roles.measurements, options)
    return Series(
        values=time_axis.spread(by_row, np.nan) if measurements is None else measurements.means(),
        times=time_axis.times,
        columns=[table.label(j) for j in roles.series],
        time=time_axis.name,
        lines=time_axis.spread(np.array(table.lines), 0) if table.noun == "line" else None,
        dates=time_axis.dates,
        date_step=time_axis.date_step,
        step=time_axis.step,
        uneven=time_axis.uneven,
        skipped=time_axis.skipped,
        measurements=measurements,
        covariates={name: read_covariate(table, j, time_axis, options, empty) for name, j in roles.covariates.items()},
        time_covariates=tuple(name for name, j in roles.covariates.items() if j == time_axis.source),
        blank_covariates=frozenset(
            name
            for name, j in roles.covariates.items()
            if j != time_axis.source and np.isnan(read_values(table, j, options)).any()
        ),
        unit=time_axis.unit,
        written=None if time_axis.written is None else time_axis.spread(time_axis.written, time_axis.written[0]),
        time_doubt=time_axis.doubt,
        covariate_columns={name: table.key(j) for name, j in roles.covariates.items()},
    )


def _describe(series: Series, titles: list[str], longest: TimeAxis) -> str:
    present = int((~np.isnan(series.values)).any(axis=1).sum())
    gaps = f", {len(series) - present:,} of {len(series):,} steps missing" if present < len(series) else ""
    span = longest.description
    if series.uneven:
        span += ", at uneven times" + ("" if series.dates is None else " counted in days")
    if series.replicates:
        span = f"{len(series.replicates):,} series by {series.by}, the longest {span}"
    rows, counted = series.measurements, f"{present:,} values"
    if rows is not None and rows.repeats:
        counted = f"{rows.present.any(axis=1).sum():,} values at {present:,} times"
    text = f"read {counted} from {', '.join(titles)} ({span}{gaps})"
    if rows is not None and rows.error_columns:
        text += f", with standard errors from {', '.join(map(repr, filter(None, rows.error_columns)))}"
    if rows is not None and rows.trial_columns:
        text += f", out of the trials in {', '.join(map(repr, filter(None, rows.trial_columns)))}"
    if rows is not None and rows.sides is not None:
        text += f", with {np.nansum(np.abs(rows.sides)):,.0f} censored"
    if series.covariates:
        text += f", with the covariates {', '.join(map(repr, series.covariate_columns.values()))}"
    return text
