"""A pandas or polars table, or a mapping of names to columns, as the `Table` that a file would give.

Neither library is imported: a caller who holds one of their objects has done that already.
"""

import sys
import warnings
from collections.abc import Mapping
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np

from mlattractor.errors import InputError
from mlattractor.files.series.cells import as_text
from mlattractor.files.series.grid import in_order
from mlattractor.files.series.options import ReadOptions
from mlattractor.files.series.table import Table
from mlattractor.files.series.times import holds_times

_FIRST_YEAR = 1_000  # an unnamed index of whole numbers from here on is not taken for row numbers


def _is(data: Any, library: str, kind: str) -> bool:
    return library in sys.modules and isinstance(data, getattr(sys.modules[library], kind))


def is_table(data: Any) -> bool:
    """Whether the data carry names or times that a bare array would lose."""
    if isinstance(data, np.ndarray):
        return data.dtype.names is not None
    kinds = [(library, kind) for library in ("pandas", "polars") for kind in ("Series", "DataFrame")]
    return isinstance(data, Mapping) or any(_is(data, *kind) for kind in kinds)


def is_bare_frame(data: Any) -> bool:
    """Whether a pandas frame's columns are only numbered, so that it is an array in all but type."""
    return _is(data, "pandas", "DataFrame") and list(data.columns) == list(range(data.shape[1]))


def _period_text(period: Any) -> str:
    start = period.start_time
    return str(start.year) if period.freqstr[0] in "YA" and start.month == 1 else as_text(start)


def _cells(name: Any, column: Any) -> list[str]:
    if _is(column, "polars", "Series"):
        values = column.to_list()
    elif _is(column, "pandas", "Series") or _is(column, "pandas", "Index"):
        values = [None if absent else value for value, absent in zip(column.tolist(), column.isna(), strict=True)]
    elif isinstance(column, np.ndarray) and column.ndim == 1:
        units = {"M": "datetime64[us]", "m": "timedelta64[us]"}
        values = column.astype(units.get(column.dtype.kind, column.dtype)).tolist()
    elif isinstance(column, list | tuple | range):
        values = [None if value is np.ma.masked else value for value in column]
    else:
        raise InputError(f"column {name!r} is not a list or an array with one value for each row.")
    periods = any(_is(value, "pandas", "Period") for value in values[:100])
    return [_period_text(value) if periods and value is not None else as_text(value) for value in values]


def _table(columns: list[tuple[Any, Any]]) -> Table:
    cells = [_cells(name, column) for name, column in columns]
    if not cells or not cells[0]:
        raise InputError("the table is empty. Give one with a row for each time step.")
    for (name, _), column in zip(columns, cells, strict=True):
        if len(column) != len(cells[0]):
            raise InputError(
                f"column {name!r} has {len(column)} values, but {columns[0][0]!r} has {len(cells[0])}. "
                "Give columns of one length, with NaN for a missing value."
            )
    names = ["" if name is None else str(name).strip() for name, _ in columns]
    return Table(names, cells, list(range(1, len(cells[0]) + 1)), blank=[], noun="row")


def _numbers_rows(index: Any) -> bool:
    """Whether an index may be no more than the row numbers that pandas gave, since sorted or filtered."""
    return index.name is None and isinstance(index[0], Integral) and index.min() < _FIRST_YEAR


def _check_row_numbers(index: Any) -> None:
    """Row numbers that were sorted or filtered may or may not be the time."""
    numbers = index.to_numpy()
    cure = (
        "If the index is the time, name it, as in data.rename_axis('time'). "
        "If the rows are simply in order, use data.reset_index(drop=True)."
    )
    if numbers[0] > numbers[-1] or not in_order(numbers) or not index.is_unique:
        raise InputError(f"the index has no name and does not rise, so the order of the rows is in doubt. {cure}")
    if len(np.unique(np.diff(numbers))) > 1:
        warnings.warn(f"the numbers that the index skips are taken for missing steps. {cure}", stacklevel=2)


def _index_name(level: Any, table: Table) -> Any:
    if level.name is not None:
        return level.name
    return "date" if level.dtype.kind == "M" and "date" not in table.names else "index"


def _pandas_table(frame: Any, options: ReadOptions) -> Table:
    columns = [(name, frame.iloc[:, j]) for j, name in enumerate(frame.columns)]
    if is_bare_frame(frame):
        columns = [(None, column) for _, column in columns]
    index, table = frame.index, _table(columns)
    if index.nlevels == 1 and _numbers_rows(index):
        if options.time is not None or holds_times(table) or (index == np.arange(len(index))).all():
            return table
        _check_row_numbers(index)
    # The index goes last, so that a column's position is the one that the caller sees.
    levels = [index.get_level_values(level) for level in range(index.nlevels)]
    levels = [level for level in levels if level.name is None or str(level.name) not in table.names]
    if not levels:
        return table
    extra = _table([(_index_name(level, table), level) for level in levels])
    names, cells = table.names + extra.names, table.columns + extra.columns
    return replace(table, names=names, columns=cells, index=len(names) - 1)


def frame_table(data: Any, options: ReadOptions) -> tuple[Table, ReadOptions]:
    """The table, and the options with what its type settles."""
    lone = _is(data, "pandas", "Series") or _is(data, "polars", "Series")
    if lone:
        data, options = data.to_frame(), replace(options, columns=options.columns or ["1"])
    if _is(data, "pandas", "DataFrame"):
        if data.empty:
            raise InputError("the table is empty. Give one with a row for each time step.")
        table = _pandas_table(data, options)
    elif _is(data, "polars", "DataFrame"):
        table = _table([(column.name, column) for column in data.get_columns()])
    elif isinstance(data, Mapping):
        table = _mapping_table(data, options)
    else:
        table = _table([(name, data[name]) for name in data.dtype.names])
    return table, options


def _mapping_table(data: Mapping[Any, Any], options: ReadOptions) -> Table:
    if data and all(_is(column, "pandas", "Series") for column in data.values()):
        return _pandas_table(sys.modules["pandas"].DataFrame(dict(data)), options)  # which aligns their indices
    return _table(list(data.items()))
