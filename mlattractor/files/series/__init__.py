"""Read a time series from a table as people really keep them. Where it is ambiguous, say so and name the option.

A file's bytes become rows (`rows`, `workbook`) and then a `Table` of text (`table`); a data frame becomes one directly
(`frames`). `times` finds the time column, `timeline` settles its reading, and `columns` finds the series.
"""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from mlattractor import limits
from mlattractor.arrays import Array
from mlattractor.errors import InputError, blame, unknown
from mlattractor.files.series.cells import check_for_codes, parse_numbers
from mlattractor.files.series.columns import choose_columns, match_names
from mlattractor.files.series.grid import Timeline
from mlattractor.files.series.options import ReadOptions
from mlattractor.files.series.rows import read_rows
from mlattractor.files.series.table import Table, find_table
from mlattractor.files.series.times import find_timeline
from mlattractor.files.text import read_bytes
from mlattractor.series import Series
from mlattractor.terms import option


def read_series(path: Path, wanted: Sequence[str] | None, options: ReadOptions) -> Series:
    """Read one column for each name in `wanted`, the model's observed quantities, or else every column of data."""
    with blame("standard input" if str(path) == "-" else path):
        series = parse_series(read_bytes(path, limits.DATA_BYTES), wanted, options)
    return replace(series, file=path.name)


def parse_series(content: bytes, wanted: Sequence[str] | None, options: ReadOptions) -> Series:
    return table_series(find_table(read_rows(content, options)), wanted, options)


def table_series(table: Table, wanted: Sequence[str] | None, options: ReadOptions) -> Series:
    """The series in a table, whether that came from a file or from Python."""
    for name, value in options.where.items():
        table = _select_rows(table, name, value)
    chosen = [table.find(name) for name in options.columns] or match_names(table.names, wanted or ()) or []
    found, clerical = find_timeline(table, chosen, options)
    chosen = chosen or choose_columns(table, wanted, clerical)
    if wanted and len(chosen) != len(wanted):
        raise InputError(
            f"the model observes {', '.join(wanted)}, so {option('column')} must name {len(wanted)}, not {len(chosen)}."
        )
    timeline = found or _row_timeline(table, options)
    limits.require("the series' length", len(timeline.times), limits.SERIES_LENGTH, "Use a part of it.")
    values = np.column_stack([timeline.spread(read_values(table, j, options), np.nan) for j in chosen])
    for warning in timeline.warnings:
        warnings.warn(warning, stacklevel=2)
    return Series(
        values=values,
        times=timeline.times,
        columns=[table.label(j) for j in chosen],
        time=timeline.name,
        lines=timeline.spread(np.array(table.lines), 0) if table.noun == "line" else None,
        description=_describe(table, chosen, timeline, values),
        dates=timeline.dates,
        date_step=timeline.date_step,
    )


def read_values(table: Table, j: int, options: ReadOptions) -> Array:
    """One column's numbers, a row each."""
    with blame(_title(table, j)):
        values = parse_numbers(table.column(j), options.decimal, options.missing)
        if "none" not in options.missing:
            check_for_codes(values, table.column(j))
    return values


def _title(table: Table, j: int) -> str:
    return f"column {table.names[j]!r}" if table.names[j] else table.label(j)


def _select_rows(table: Table, name: str, value: str) -> Table:
    column = table.columns[table.find(name)]
    rows = [k for k, cell in enumerate(column) if cell in (value, f"{value}.0", value.removesuffix(".0"))]
    if not rows:
        raise InputError(f"{option('where')} {name}: {unknown('value', value, list(dict.fromkeys(column))[:30])}")
    return table.take(rows)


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


def _describe(table: Table, chosen: list[int], timeline: Timeline, values: Array) -> str:
    present = int((~np.isnan(values)).any(axis=1).sum())
    columns = ", ".join(_title(table, j) for j in chosen)
    gaps = f", {len(values) - present:,} of {len(values):,} steps missing" if present < len(values) else ""
    return f"read {present:,} values from {columns} ({timeline.description}{gaps})"
