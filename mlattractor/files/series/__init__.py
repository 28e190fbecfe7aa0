"""Read a time series from a table as people really keep them. Where it is ambiguous, say so and name the option.

A file (`tables/`) or a data frame (`frames`) first becomes a `Table` of text, so that both are read alike. `assembly`
then makes a `Series` of it: `groups` parts stacked series, `times/` finds each row's time, `columns` finds the
numbers, and `measurement_columns` their repeats, standard errors or trials. `cells/` says what the text in one cell
means.
"""

from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from mlattractor import limits
from mlattractor.errors import InputError, blame
from mlattractor.files.series.assembly import table_series
from mlattractor.files.series.frames import frame_table, is_table
from mlattractor.files.series.options import ReadOptions
from mlattractor.files.series.tables.formats import file_table
from mlattractor.files.series.tables.table import Table
from mlattractor.files.text import read_bytes
from mlattractor.series import Series


def is_readable(data: Any) -> bool:
    return isinstance(data, str | PathLike) or is_table(data)


def read_series(
    data: Any,
    wanted: Sequence[str] | None,
    options: ReadOptions,
    adapt: Callable[[Table, ReadOptions], ReadOptions] = lambda table, options: options,
) -> Series:
    """From a path or a table, read one column for each name in `wanted`, or with None every column of data. `adapt`
    may change the options once the table is seen."""
    if not is_readable(data):
        raise InputError(f"expected a path or a table, not {type(data).__name__}. An array can go straight to fit.")
    path = None if is_table(data) else Path(data)
    with nullcontext() if path is None else blame("standard input" if str(path) == "-" else path):
        if path is None:
            table, options = frame_table(data, options)
        else:
            table = file_table(read_bytes(path, limits.DATA_BYTES), options)
        series = table_series(table, wanted, adapt(table, options))
    if path is not None:
        return replace(series, file=path.name)
    if wanted and not set(series.columns) & set(table.names):  # they have only positions
        return replace(series, columns=list(wanted))
    return series
