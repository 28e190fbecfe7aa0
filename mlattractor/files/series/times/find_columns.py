"""Find which of a table's columns give the time, by their dates, their names or their even steps."""

import re
from contextlib import suppress
from dataclasses import replace
from itertools import groupby
from typing import NamedTuple

import numpy as np

from mlattractor.errors import InputError, blame
from mlattractor.files.series.cells.column import is_missing, is_number
from mlattractor.files.series.cells.date_fields import (
    duration_seconds,
    is_date,
    is_packed_date,
    month_number,
    split_date,
)
from mlattractor.files.series.cells.numbers import parse_numbers
from mlattractor.files.series.options import DATE_ORDERS, ReadOptions, StudyTimes
from mlattractor.files.series.tables.table import Table
from mlattractor.files.series.times.choose import is_numbered, read_time_axis
from mlattractor.files.series.times.from_parts import TimeParts, find_parts, read_parts
from mlattractor.files.series.times.refusals import row_order_cure, stacked_series_cure
from mlattractor.files.series.times.time_axis import TimeAxis, is_sorted
from mlattractor.terms import option
from mlattractor.time_names import hints_at_time, is_elapsed_name, is_time_name

_SAMPLE = 200  # cells that show what a column holds
_FEWEST_SORTED = 6  # rows; fewer are often in order by chance
# The most steps for each row, in a column that is taken for the time only because its steps are even
_SPARSEST_COUNTER = 1.2
_SPARSEST_FIRST_COUNTER = 2.0  # if it is also the first column, and in order


class _Clues(NamedTuple):
    """The columns that may be the time, by the kind of evidence, the strongest first."""

    dated: list[int]  # they hold dates
    named: list[int]  # their names are those of times
    hinted: list[int]  # their steps are even, and their names have a word of time in them
    elapsed: list[int]  # their names are such as `time_h`
    frame_index: list[int]  # they are a data frame's index
    counters: list[int]  # their steps are even. Row names and IDs run on through skipped years, so these come last.

    @property
    def strongest(self) -> list[int]:
        return next((columns for columns in self if columns), [])


def find_time_axis(
    table: Table, taken: list[int], options: ReadOptions, *, needs_series: bool
) -> tuple[TimeAxis | None, set[int]]:
    """The table's time axis if it has one, and all the columns that only count or date the rows.

    `taken` are the columns that cannot be the time. `needs_series` says that the series is still to be found among
    the rest.
    """
    free = [j for j in range(len(table.columns)) if j not in taken]
    if needs_series and (len(table.columns) == 1 or len(table.lines) <= 2):
        free = []
    varying = [j for j in free if len(set(table.columns[j])) > 1]
    clues = _find_clues(table, varying, options, needs_series=needs_series)
    not_data = {*clues.dated, *clues.named, *clues.counters}
    if table.index is not None:
        not_data.add(table.index)

    if options.time is not None:
        if options.time.lower() == "none":
            return None, not_data
        source = _chosen_source(table, options.time)
        if set(_columns_of(source)) & set(taken):
            raise InputError(f"{option('time')} and {option('column')} name the same column. Change one.")
        return _read(table, source, options), not_data | set(_columns_of(source))

    singles = [j for j in clues.dated + clues.named if _is_distinct(table, j)]
    parts = find_parts(table, free)
    if parts and (joined := _joined_axis(table, parts, singles, options)):
        return joined, not_data | set(parts.values())

    if not (clues.dated or clues.named):
        _check_no_unread_times(table, varying)
    if options.repeats:  # a column that only counts the rows cannot be their time
        clues = clues._replace(counters=[])
    candidates = clues.strongest
    if not candidates:
        if not (needs_series or options.repeats):
            _check_no_unread_numbers(table, varying, options)
        return None, not_data
    distinct = [j for j in candidates if _is_distinct(table, j)]
    if len(candidates) > 1 and not distinct:
        raise InputError(
            f"the time seems to be spread over {' and '.join(map(table.label, candidates))}: join them into one "
            f"column. Or several series are stacked. {stacked_series_cure()} {row_order_cure()}"
        )
    time_axes = {j: _read(table, j, options) for j in distinct or candidates}
    if candidates is clues.elapsed and clues.counters and not any(one.in_order for one in time_axes.values()):
        # Hours of effort beside a count of the rows look the same as shuffled times beside an ID.
        time_axes |= {j: _read(table, j, options) for j in clues.counters if table.names[j]}
    return _agreed_axis(table, time_axes), not_data | set(candidates)


def _find_clues(table: Table, columns: list[int], options: ReadOptions, *, needs_series: bool) -> _Clues:
    dated = [j for j in columns if _is_dated(table, j)]
    named = [j for j in columns if j not in dated and _is_named(table, j)]
    counters = [j for j in columns if j not in dated and _counts_rows(table, j, options)]
    elapsed = [j for j in columns if is_elapsed_name(table.names[j]) and table.is_numeric(j)]
    in_order = [j for j in elapsed if options.repeats or _holds_sorted_numbers(table, j, options)]
    elapsed = in_order[:1] or [j for j in elapsed if _is_distinct(table, j) or not counters]
    rest = set(columns) - {*dated, *named, *counters, *elapsed, table.index}
    if needs_series and not any(table.is_numeric(j) for j in columns if j in rest):
        elapsed = []  # nothing else could be the series
    return _Clues(
        dated=dated,
        named=named,
        hinted=[j for j in counters if hints_at_time(table.names[j])],
        elapsed=elapsed,
        frame_index=[j for j in columns if j == table.index and table.is_numeric(j)],
        counters=counters,
    )


def _sample(table: Table, j: int) -> list[str]:
    return [cell for cell in table.columns[j][:_SAMPLE] if not is_missing(cell)]


def _is_dated(table: Table, j: int) -> bool:
    sample = _sample(table, j)
    return bool(sample) and (all(map(is_packed_date, sample)) or 2 * sum(map(is_date, sample)) > len(sample))


def _is_named(table: Table, j: int) -> bool:
    """Whether the column's name, and cells that would not be enough alone, say that it is the time."""
    if table.is_numeric(j):
        return is_time_name(table.names[j])
    sample = _sample(table, j)
    if hints_at_time(table.names[j]) or j == table.index:
        timed = [cell for cell in sample if split_date(cell) or is_numbered(cell) or duration_seconds(cell)]
        return 2 * len(timed) > len(sample)
    return bool(sample) and all(map(month_number, sample))


def holds_times(table: Table) -> bool:
    """Whether some column is plainly the time, by its name or its dates."""
    columns = range(len(table.columns))
    return len(columns) > 1 and any(_is_dated(table, j) or _is_named(table, j) for j in columns)


def _is_distinct(table: Table, j: int) -> bool:
    """Whether the column tells all the rows apart."""
    return len(set(table.columns[j])) == len(table.lines)


def _has_labels(table: Table, times: list[int]) -> bool:
    """Whether some other column stays the same over long blocks of rows, as the name of a site would."""
    for j, cells in enumerate(table.columns):
        blocks = len(list(groupby(cells)))
        if j not in times and 1 < blocks == len(set(cells)) and 3 * blocks <= len(cells):
            return True
    return False


def _columns_of(source: int | TimeParts) -> list[int]:
    return [source] if isinstance(source, int) else list(source.values())


def _read(table: Table, source: int | TimeParts, options: ReadOptions) -> TimeAxis:
    columns = _columns_of(source)
    label, labelled = " and ".join(map(table.label, columns)), _has_labels(table, columns)
    with blame(f"time column {label!r}"):
        if isinstance(source, int):
            time_axis = read_time_axis(table.column(source), options, labelled=labelled)
        else:
            time_axis = read_parts(table, source, options, labelled=labelled)
    return replace(time_axis, source=source, description=f"{label} {time_axis.description}")


def read_axis_like(longest: TimeAxis, table: Table, options: ReadOptions) -> TimeAxis:
    """Another series' time axis, from the same columns, with the same step, unit and date order."""
    assert longest.source is not None
    order = longest.layout if longest.layout in DATE_ORDERS else options.date_order
    like = StudyTimes(longest.dated, longest.unit)
    return _read(table, longest.source, replace(options, step=longest.step, date_order=order, like=like))


def may_be_time(table: Table, j: int, options: ReadOptions) -> bool:
    """Whether a covariate's column could give the time as well."""
    if options.time is not None:
        return True
    return hints_at_time(table.names[j]) or j == table.index or _is_dated(table, j)


def _counts_rows(table: Table, j: int, options: ReadOptions) -> bool:
    """Whether the column runs in even steps with few gaps, whatever its name."""
    if len(table.columns) == 1 or len(table.lines) <= 2 or not all(map(is_number, table.columns[j][:20])):
        return False
    try:
        time_axis = _read(table, j, replace(options, uneven=False, repeats=False))
    except InputError:
        return False
    sparsest = _SPARSEST_FIRST_COUNTER if j == 0 and time_axis.in_order else _SPARSEST_COUNTER
    return bool(time_axis.positions.max() < sparsest * len(table.lines))


def _holds_sorted_numbers(table: Table, j: int, options: ReadOptions) -> bool:
    """Whether the column holds numbers that only rise or only fall."""
    try:
        return is_sorted(parse_numbers(table.column(j), options.decimal))
    except InputError:
        return False


def _chosen_source(table: Table, name: str) -> int | TimeParts:
    """The column that the user names, or several joined by commas."""
    if "," not in name or name in table.names:
        return table.find(name)
    columns = [table.find(part) for part in re.split(" *, *", name)]
    parts = find_parts(table, columns)
    if len(parts) != len(columns):
        raise InputError(
            f"{option('time')} joins a year with a quarter, month, week or day, or a date with a clock time. "
            "Name the columns so, or join them into one."
        )
    return parts


def _joined_axis(table: Table, parts: TimeParts, singles: list[int], options: ReadOptions) -> TimeAxis | None:
    """The time axis of several columns, unless one of the `singles`, which tell the rows apart alone, is better."""
    coarsest, *finer = parts.values()
    if _is_distinct(table, coarsest):  # a yearly survey that also notes its month
        return None
    if not singles:
        return _read(table, parts, options)
    if any(_is_dated(table, j) and j not in finer for j in singles):
        return None
    if list(parts) == ["year", "day"] and len(set(table.columns[coarsest])) == 1:  # perhaps the days of a study
        return None
    with suppress(InputError):
        joined = _read(table, parts, options)
        others = [_read(table, j, options) for j in singles if j not in finer]
        if all(np.array_equal(other.positions, joined.positions) for other in others):
            return joined
    return None


def _agreed_axis(table: Table, time_axes: dict[int, TimeAxis]) -> TimeAxis:
    """The first of the columns' time axes, if all put the rows on the same steps."""
    columns = list(time_axes)
    if len(columns) > 1 and not table.names[columns[0]] and any(table.names):  # the first holds row names
        columns = columns[1:]
    first = time_axes[columns[0]]
    if any(not np.array_equal(time_axes[j].positions, first.positions) for j in columns):
        raise InputError(f"{' or '.join(map(table.label, columns))} could be the time. Choose with {option('time')}.")
    return first


def _is_it_the_time(table: Table, j: int) -> str:
    return (
        f"{table.label(j)!r} may be the time. If it is, add {option('time', table.key(j))}. "
        f"If the rows are simply in order, at equal steps, add {option('time', 'none')}."
    )


def _check_no_unread_numbers(table: Table, others: list[int], options: ReadOptions) -> None:
    """Uneven times may stand under a name that only hints at it, or in order in the first column under any name."""
    for j in others:
        if table.is_numeric(j) and _is_distinct(table, j):
            leads = j == 0 and len(table.lines) >= _FEWEST_SORTED and _holds_sorted_numbers(table, j, options)
            if leads or hints_at_time(table.names[j]):
                raise InputError(_is_it_the_time(table, j))


def doubt_of_row_order(table: Table, used: set[int]) -> str:
    """For a table with no time column. A flow's rates depend on the times, so it asks about any unused first column
    that could hold them, in whatever order."""
    if 0 in used or not (table.is_numeric(0) and _is_distinct(table, 0)):
        return ""
    return _is_it_the_time(table, 0)


def _check_no_unread_times(table: Table, others: list[int]) -> None:
    for j in others:
        if is_time_name(table.names[j]):
            raise InputError(
                f"column {table.names[j]!r} holds times in no known format ({table.columns[j][0][:40]!r}). "
                f"Write them as numbers, or as dates such as 2020-12-31. {row_order_cure()}"
            )
