"""Read a time series from a file as people really save them. Where a file is ambiguous, say so and name the flag."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from mlattractor import limits
from mlattractor.arrays import Array
from mlattractor.errors import InputError, blame, unknown
from mlattractor.files.series.cells import check_for_codes, is_missing, parse_numbers
from mlattractor.files.series.options import ReadOptions
from mlattractor.files.series.rows import read_rows
from mlattractor.files.series.table import Table, find_table
from mlattractor.files.series.times import Timeline, find_timeline, is_time_name
from mlattractor.files.text import read_bytes
from mlattractor.series import Series


def read_series(path: Path, wanted: Sequence[str], options: ReadOptions) -> Series:
    """Read one column for each name in `wanted`: the model's observed quantities."""
    with blame("standard input" if str(path) == "-" else path):
        series = parse_series(read_bytes(path, limits.DATA_BYTES), wanted, options)
    return replace(series, file=path.name)


def parse_series(content: bytes, wanted: Sequence[str], options: ReadOptions) -> Series:
    table = find_table(read_rows(content, options))
    for name, value in options.where.items():
        _select_rows(table, name, value)
    chosen = [table.find(name) for name in options.columns]
    timeline, clerical = find_timeline(table, chosen, options)
    chosen = chosen or _choose_columns(table, wanted, timeline, clerical)
    if len(chosen) != len(wanted):
        raise InputError(
            f"the model observes {', '.join(wanted)}, so give --column {len(wanted)} times, not {len(chosen)}."
        )
    positions = timeline.positions if timeline else _row_positions(table, options)
    limits.require("the series' length", positions.max() + 1, limits.SERIES_LENGTH, "Use a part of it.")
    values, lines = np.full((positions.max() + 1, len(chosen)), np.nan), np.zeros(positions.max() + 1, int)
    lines[positions] = table.lines
    for c, j in enumerate(chosen):
        with blame(f"column {table.names[j]!r}" if table.names[j] else table.label(j)):
            column = parse_numbers(table.columns[j], table.lines, options.decimal, table.european, options.missing)
            if "none" not in options.missing:
                check_for_codes(column, table.lines)
        values[positions, c] = column
    times, time = np.arange(len(values), dtype=float), None
    if timeline and timeline.start is not None and timeline.step:
        times, time = timeline.start + timeline.step * times, table.names[timeline.column] or None
    return Series(
        values=values,
        times=times,
        columns=[table.label(j) for j in chosen],
        time=time,
        lines=lines,
        description=_describe(table, chosen, timeline, values),
    )


def _select_rows(table: Table, name: str, value: str) -> None:
    column = table.columns[table.find(name)]
    rows = [k for k, cell in enumerate(column) if cell in (value, f"{value}.0")]
    if not rows:
        raise InputError(f"--where {name}: {unknown('value', value, list(dict.fromkeys(column))[:30])}")
    table.keep(rows)
    table.blank = [line for line in table.blank if table.lines[0] < line < table.lines[-1]]


def _choose_columns(table: Table, wanted: Sequence[str], timeline: Timeline | None, clerical: set[int]) -> list[int]:
    numeric = [j for j in range(len(table.columns)) if table.is_numeric(j)]
    varying = [j for j in numeric if len({cell for cell in table.columns[j] if not is_missing(cell)}) > 1]
    candidates = [j for j in varying if j not in clerical]
    if not candidates and timeline:  # the series itself happens to run in even steps
        candidates = [j for j in varying if j > timeline.column and not is_time_name(table.names[j])]
    if len(table.columns) == 1 and is_time_name(table.names[0]):
        raise InputError(f"its only column, {table.names[0]!r}, looks like times. If it is the series, add --column 1.")
    names = [table.names[j] for j in candidates]
    if len(wanted) > 1 and all(name in names for name in wanted):
        return [candidates[names.index(name)] for name in wanted]
    if len(candidates) == len(wanted):
        return candidates
    if len(table.columns) == len(numeric) == len(wanted):
        return numeric
    others = [j for j in range(len(table.columns)) if j not in clerical]
    if timeline and not candidates and len(others) == len(wanted) and not set(others) & set(numeric):
        for j in others:  # only these can be the series, so name the cell that is no number
            with blame(f"column {table.label(j)!r}"):
                parse_numbers(table.columns[j], table.lines, None, table.european)
    listed = ", ".join(table.names[j] or str(j + 1) for j in (candidates or range(len(table.names))))
    if len(candidates) > len(wanted):
        raise InputError(f"several columns could be the series: {listed[:500]}. Choose with --column.")
    raise InputError(
        f"found {len(candidates)} columns of data, but the model observes {', '.join(wanted)}. "
        f"Choose with --column from: {listed[:500]}."
    )


def _row_positions(table: Table, options: ReadOptions) -> Array:
    """With no time column the rows are the steps, and a blank one is either a gap or mere layout."""
    positions = np.arange(len(table.lines))
    if table.blank and options.blank_rows is None:
        raise InputError(
            f"line {table.blank[0]} is blank, and with no time column it could be a missing value or only spacing. "
            "Add --blank-rows missing or --blank-rows skip."
        )
    return positions + np.searchsorted(table.blank, table.lines) * (options.blank_rows == "missing")


def _describe(table: Table, chosen: list[int], timeline: Timeline | None, values: Array) -> str:
    present = int((~np.isnan(values)).any(axis=1).sum())
    columns = ", ".join(f"column {table.names[j]!r}" if table.names[j] else table.label(j) for j in chosen)
    order = f"{table.label(timeline.column)} {timeline.first} to {timeline.last}" if timeline else "in row order"
    gaps = f", {len(values) - present:,} of {len(values):,} steps missing" if present < len(values) else ""
    return "; ".join([f"read {present:,} values from {columns} ({order}{gaps})", *table.notes])
