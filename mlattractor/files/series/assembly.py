"""From a table, whether that came from a file or from Python, to a lone series or a study of replicates."""

import warnings
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace

import numpy as np

from mlattractor import limits
from mlattractor.dates import DAY, steps_between
from mlattractor.errors import InputError, blame
from mlattractor.files.series.columns import (
    choose_columns,
    find_covariates,
    match_names,
    read_covariate,
    read_values,
    title,
)
from mlattractor.files.series.groups import select_rows, split_rows
from mlattractor.files.series.options import ReadOptions
from mlattractor.files.series.tables.table import Table
from mlattractor.files.series.times.find_columns import find_timeline, may_be_time, read_like
from mlattractor.files.series.times.refusals import UnevenTimes
from mlattractor.files.series.times.timeline import Timeline
from mlattractor.series import Series
from mlattractor.terms import option


def table_series(table: Table, wanted: Sequence[str] | None, options: ReadOptions) -> Series:
    """One column for each name in `wanted`, or with None every column of data. The longest series of a study settles
    what the columns are, and the step. Times are taken as uneven only if they lie on no even grid."""
    try:
        return _assemble(table, wanted, replace(options, uneven=False))
    except UnevenTimes:
        if not options.uneven or options.step is not None:
            raise
    return _assemble(table, wanted, options)


def _assemble(table: Table, wanted: Sequence[str] | None, options: ReadOptions) -> Series:
    table = select_rows(table, options)
    by = None if options.by is None else table.find(options.by)
    groups = {"": table} if by is None else split_rows(table, by)
    longest = max(groups, key=lambda label: len(groups[label].lines))
    covariates = find_covariates(table, options)
    chosen = [table.find(name) for name in options.columns] or match_names(table.names, wanted or ()) or []
    if by in chosen:
        raise InputError(f"{option('by')} and {option('column')} name the same column. Change one.")
    taken = {*covariates.values()} if by is None else {*covariates.values(), by}
    needs_series = not chosen and (wanted is None or len(wanted) > 0)
    with _within(longest):
        untimed = [j for j in covariates.values() if not may_be_time(table, j, options)]
        found, not_data = find_timeline(groups[longest], chosen + untimed, options, needs_series=needs_series)
    if needs_series:
        chosen = choose_columns(groups[longest], wanted, not_data, taken)
    if wanted and len(chosen) != len(wanted):
        raise InputError(
            f"the model observes {', '.join(wanted)}, so {option('column')} must name {len(wanted)}, not {len(chosen)}."
        )
    timelines = _timelines(groups, longest, found, options)
    parts = {}
    for label, timeline in timelines.items():
        with _within(label):
            parts[label] = _one_series(groups[label], timeline, chosen, covariates, options)
    for warning in dict.fromkeys(warning for timeline in timelines.values() for warning in timeline.warnings):
        warnings.warn(warning, stacklevel=2)
    series = parts[""] if by is None else Series.joined(parts, table.label(by))
    return replace(series, description=_describe(series, [title(table, j) for j in chosen], timelines[longest]))


def _within(label: str) -> AbstractContextManager[object]:
    return blame(f"the series {label!r}") if label else nullcontext()


def _timelines(
    groups: dict[str, Table], longest: str, found: Timeline | None, options: ReadOptions
) -> dict[str, Timeline]:
    timelines = {}
    for label, table in groups.items():
        with _within(label):
            if found is None:
                timelines[label] = _row_timeline(table, options)
            else:
                timelines[label] = found if label == longest else read_like(found, table, options)
    steps = sum(len(timeline.times) for timeline in timelines.values())
    limits.require("the series' length", steps, limits.SERIES_LENGTH, "Use a part of it.")
    return _on_one_clock(timelines, DAY if options.uneven else timelines[longest].date_step)


def _on_one_clock(timelines: dict[str, Timeline], step: np.timedelta64 | None) -> dict[str, Timeline]:
    """Dated steps are numbered from the earliest date of all, so that a time means the same in every series."""
    firsts = {label: timeline.dates[0] for label, timeline in timelines.items() if timeline.dates is not None}
    if step is None or len(firsts) < len(timelines):
        return timelines
    earliest = min(firsts.values())
    shifted = {}
    for label, timeline in timelines.items():
        times = timeline.times + steps_between(earliest, firsts[label], step)
        shifted[label] = replace(timeline, times=times, date_step=None if timeline.uneven else step)
    return shifted


def _row_timeline(table: Table, options: ReadOptions) -> Timeline:
    """With no time column the rows are the steps, and a blank one is either a gap or mere layout."""
    positions = np.arange(len(table.lines))
    if table.blank and options.blank_rows is None:
        raise InputError(
            f"line {table.blank[0]} is blank, and with no time column it could be a missing value or only spacing. "
            f"Add {option('blank_rows', 'missing')} or {option('blank_rows', 'skip')}."
        )
    if options.blank_rows == "missing":
        positions += np.searchsorted(table.blank, table.lines)
    return Timeline.counted(positions)


def _one_series(
    table: Table, timeline: Timeline, chosen: list[int], covariates: dict[str, int], options: ReadOptions
) -> Series:
    values = np.empty((len(timeline.times), len(chosen)))
    for c, j in enumerate(chosen):
        values[:, c] = timeline.spread(read_values(table, j, options), np.nan)
    return Series(
        values=values,
        times=timeline.times,
        columns=[table.label(j) for j in chosen],
        time=timeline.name,
        lines=timeline.spread(np.array(table.lines), 0) if table.noun == "line" else None,
        dates=timeline.dates,
        date_step=timeline.date_step,
        step=timeline.step,
        uneven=timeline.uneven,
        covariates={name: read_covariate(table, j, timeline, options) for name, j in covariates.items()},
        covariate_columns={name: table.key(j) for name, j in covariates.items()},
    )


def _describe(series: Series, titles: list[str], longest: Timeline) -> str:
    present = int((~np.isnan(series.values)).any(axis=1).sum())
    gaps = f", {len(series) - present:,} of {len(series):,} steps missing" if present < len(series) else ""
    span = longest.description
    if series.uneven:
        span += ", at uneven times" + ("" if series.dates is None else " counted in days")
    if series.replicates:
        span = f"{len(series.replicates):,} series by {series.by}, the longest {span}"
    text = f"read {present:,} values from {', '.join(titles)} ({span}{gaps})"
    if series.covariates:
        text += f", with the covariates {', '.join(map(repr, series.covariate_columns.values()))}"
    return text
