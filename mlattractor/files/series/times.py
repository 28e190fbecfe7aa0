"""Find which of a table's columns give the time."""

import re
import warnings
from contextlib import suppress
from dataclasses import replace
from itertools import groupby

import numpy as np

from mlattractor.errors import InputError, blame
from mlattractor.files.series.cells import is_missing, is_number, parse_numbers
from mlattractor.files.series.grid import Timeline, in_order, unstacking, without_time
from mlattractor.files.series.names import hints_at_time, is_elapsed_name, is_time_name
from mlattractor.files.series.options import DATE_ORDERS, ReadOptions
from mlattractor.files.series.parts import Parts, find_parts, read_parts
from mlattractor.files.series.stamps import MONTHS, duration_seconds, is_date, is_packed_date, split_stamp
from mlattractor.files.series.table import Table
from mlattractor.files.series.timeline import is_numbered, read_timeline
from mlattractor.terms import option

_SAMPLE = 200  # cells that show what a column holds
_FEWEST_SORTED = 6  # rows; fewer are often in order by chance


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
        timed = [cell for cell in sample if split_stamp(cell) or is_numbered(cell) or duration_seconds(cell)]
        return 2 * len(timed) > len(sample)
    return bool(sample) and all(cell.lower().rstrip(".") in MONTHS for cell in sample)


def holds_times(table: Table) -> bool:
    """Whether some column is plainly the time, by its name or its dates."""
    columns = range(len(table.columns))
    return len(columns) > 1 and any(_is_dated(table, j) or _is_named(table, j) for j in columns)


def _is_distinct(table: Table, columns: list[int]) -> bool:
    return len(set(zip(*(table.columns[j] for j in columns), strict=True))) == len(table.lines)


def _has_labels(table: Table, times: list[int]) -> bool:
    """Whether some other column stays the same over long blocks of rows, as the name of a site would."""
    for j, cells in enumerate(table.columns):
        if j not in times and 1 < len(set(cells)) == len(list(groupby(cells))) <= len(cells) / 3:
            return True
    return False


def _read(table: Table, source: int | Parts, options: ReadOptions) -> Timeline:
    columns = [source] if isinstance(source, int) else list(source.values())
    label, labelled = " and ".join(map(table.label, columns)), _has_labels(table, columns)
    with blame(f"time column {label!r}"):
        if isinstance(source, int):
            timeline = read_timeline(table.column(source), options, labelled=labelled)
        else:
            timeline = read_parts(table, source, options, labelled=labelled)
    return replace(timeline, source=source, description=f"{label} {timeline.description}")


def read_like(model: Timeline, table: Table, options: ReadOptions) -> Timeline:
    """Another series' timeline, from the same columns, with the same step and the same date order."""
    assert model.source is not None
    order = model.layout if model.layout in DATE_ORDERS else options.date_order
    return _read(table, model.source, replace(options, step=model.step, date_order=order))


def may_be_time(table: Table, j: int, options: ReadOptions) -> bool:
    """Whether a covariate's column could give the time as well."""
    if options.time is not None:
        return True
    return hints_at_time(table.names[j]) or j == table.index or _is_dated(table, j)


def _counts_rows(table: Table, j: int, options: ReadOptions) -> Timeline | None:
    """The column's timeline if, whatever its name, it runs in even steps with few gaps."""
    if len(table.columns) > 1 and len(table.lines) > 2 and all(map(is_number, table.columns[j][:20])):
        with suppress(InputError):
            timeline = _read(table, j, replace(options, uneven=False))
            if timeline.positions.max() < (2 if timeline.in_order and j == 0 else 1.2) * len(table.lines):
                return timeline
    return None


def _is_sorted(table: Table, j: int, options: ReadOptions) -> bool:
    """Whether the column holds numbers that only rise or only fall."""
    try:
        return in_order(parse_numbers(table.column(j), options.decimal))
    except InputError:
        return False


def _chosen_source(table: Table, name: str) -> int | Parts:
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


def _joined_timeline(table: Table, parts: Parts, singles: list[int], options: ReadOptions) -> Timeline | None:
    """The timeline of several columns, unless one of the `singles`, which tell the rows apart alone, is better."""
    coarsest, *finer = parts.values()
    if _is_distinct(table, [coarsest]):  # a yearly survey that also notes its month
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


def _agreed_timeline(table: Table, timelines: dict[int, Timeline]) -> Timeline:
    columns = list(timelines)
    if len(columns) > 1 and not table.names[columns[0]] and any(table.names):
        columns = columns[1:]
    first = timelines[columns[0]]
    if any(not np.array_equal(timelines[j].positions, first.positions) for j in columns):
        raise InputError(f"{' or '.join(map(table.label, columns))} could be the time. Choose with {option('time')}.")
    return first


def _warn_of_unread_numbers(table: Table, options: ReadOptions) -> None:
    """A first column that is in order, and is not read, may hold uneven times under a name that does not say so."""
    if len(table.lines) >= _FEWEST_SORTED and _is_distinct(table, [0]) and _is_sorted(table, 0, options):
        warnings.warn(
            f"{table.label(0)!r} may be the time, but the rows are taken in order, at equal steps. If it is, add "
            f"{option('time', table.names[0] or 1)}, and otherwise {option('time', 'none')}.",
            stacklevel=2,
        )


def _warn_of_unread_times(table: Table, others: list[int]) -> None:
    for j in others:
        if is_time_name(table.names[j]):
            warnings.warn(
                f"column {table.names[j]!r} holds times in no known format ({table.columns[j][0][:40]!r}), so the rows "
                f"are taken in order, with no gaps. If that is right, add {option('time', 'none')}.",
                stacklevel=2,
            )


def find_timeline(
    table: Table, taken: list[int], options: ReadOptions, *, needs_series: bool
) -> tuple[Timeline | None, set[int]]:
    """The table's timeline if it has one, and all the columns that only count or date the rows. Those in `taken` hold
    the series or covariates. `needs_series` says that the series has still to be found among the rest."""
    free = [j for j in range(len(table.columns)) if j not in taken]
    if needs_series and (len(table.columns) == 1 or len(table.lines) <= 2):
        free = []
    others = [j for j in free if len(set(table.columns[j])) > 1]
    dated = [j for j in others if _is_dated(table, j)]
    named = [j for j in others if j not in dated and _is_named(table, j)]
    counters = {j: found for j in others if j not in dated and (found := _counts_rows(table, j, options))}
    clerical = {*dated, *named, *counters}
    if table.index is not None:
        clerical.add(table.index)

    if options.time is not None:
        if options.time.lower() == "none":
            return None, clerical
        source = _chosen_source(table, options.time)
        columns = {source} if isinstance(source, int) else set(source.values())
        if columns & set(taken):
            raise InputError(f"{option('time')} and {option('column')} name the same column. Change one.")
        return _read(table, source, options), clerical | columns

    singles = [j for j in dated + named if _is_distinct(table, [j])]
    parts = find_parts(table, free)
    if parts and (joined := _joined_timeline(table, parts, singles, options)):
        return joined, clerical | set(parts.values())
    hinted = [j for j in counters if hints_at_time(table.names[j])]
    index = [j for j in others if j == table.index and table.is_numeric(j)]
    # A name such as `minutes` or `time_h` may be a measurement's. It is the time's if the numbers are in order too.
    elapsed = [j for j in others if is_elapsed_name(table.names[j]) and _is_sorted(table, j, options)][:1]
    if needs_series and not any(table.is_numeric(j) for j in set(others) - clerical - set(elapsed)):
        elapsed = []
    # Row names and IDs come last: they run on unbroken through skipped years and stacked series.
    candidates = dated or named or hinted or elapsed or index or list(counters)
    if not (dated or named):
        _warn_of_unread_times(table, others)
    if not candidates:
        if 0 in others and not needs_series:
            _warn_of_unread_numbers(table, options)
        return None, clerical
    distinct = [j for j in candidates if _is_distinct(table, [j])]
    if len(candidates) > 1 and not distinct:
        raise InputError(
            f"the time seems to be spread over {' and '.join(map(table.label, candidates))}: join them into one "
            f"column. Or several series are stacked. {unstacking()} {without_time()}"
        )
    timelines = {j: _read(table, j, options) for j in distinct or candidates}
    return _agreed_timeline(table, timelines), clerical | set(candidates)
