"""A data frame, a labelled array or a mapping of names to columns, as the `Table` that a file would give.

Narwhals reads polars and most other kinds of frame. It has no notion of an index, which is where pandas and xarray keep
their times, so those two are read here. Neither is imported: a caller who holds one of their objects has done that
already.
"""

import sys
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from numbers import Integral
from os import PathLike
from typing import Any

import numpy as np

from mlattractor.errors import InputError
from mlattractor.files.series.cells.column import as_texts
from mlattractor.files.series.options import ReadOptions
from mlattractor.files.series.tables.table import Table
from mlattractor.files.series.times.find_columns import holds_times
from mlattractor.files.series.times.time_axis import is_sorted
from mlattractor.terms import listed, option
from mlattractor.time_names import hints_at_time, is_elapsed_name

_FIRST_YEAR = 1_000  # an unnamed index of whole numbers from here on is not taken for row numbers
_PLAIN_TYPES = (str, PathLike, np.ndarray, np.generic, list, tuple, range, int, float)  # Narwhals need not be asked
_LABELS = ("time_index", "times", "time", "index", "coords", "columns")  # where other libraries keep theirs
_REAL_CALENDARS = ("standard", "gregorian", "proleptic_gregorian")  # as the CF conventions name them
_SHORTEST_MONTH = 28  # days
_MONTHLY_SPREAD = 3  # days by which the day of a monthly date varies, as from the 28th to the 31st
_EMPTY = "the table is empty. Give one with a row for each time step."


def _is(data: Any, library: str, *kinds: str) -> bool:
    module = sys.modules.get(library)
    return module is not None and isinstance(data, tuple(getattr(module, kind) for kind in kinds))


def _field_names(data: Any) -> tuple[str, ...] | None:
    """Those of a structured array, or of anything that is laid out as one."""
    return getattr(getattr(data, "dtype", None), "names", None)


def _in_narwhals(data: Any) -> Any:
    """The data as a Narwhals frame, lazy frame or series. None if it is none of those."""
    if isinstance(data, _PLAIN_TYPES):
        return None
    import narwhals

    wrapped = narwhals.from_native(data, pass_through=True, allow_series=True)
    return wrapped if isinstance(wrapped, narwhals.DataFrame | narwhals.LazyFrame | narwhals.Series) else None


def is_table(data: Any) -> bool:
    """Whether the data carry names or times that a bare array would lose."""
    if _is(data, "xarray", "DataArray"):
        return any(coordinate.ndim for coordinate in data.coords.values())
    if isinstance(data, Mapping) or _is(data, "pandas", "Series", "DataFrame"):  # xarray's Dataset is a mapping
        return True
    return bool(_field_names(data)) or _is(data, "pyarrow", "Table", "RecordBatch") or _in_narwhals(data) is not None


def warn_of_unread_labels(data: Any) -> None:
    """Warn if something that is taken for a bare array seems to carry times or names of its own."""
    if isinstance(data, _PLAIN_TYPES) or _is(data, "xarray", "DataArray") or is_table(data):
        return
    for name in _LABELS:
        if getattr(data, name, None) is not None and not callable(getattr(data, name)):
            warnings.warn(
                f"this {type(data).__name__} is taken for a bare array, with its rows in order at equal steps, and its "
                f"`{name}` is not read. Convert it to a data frame, or to a NumPy array if that is right.",
                stacklevel=2,
            )
            return


def is_bare_frame(data: Any) -> bool:
    """Whether a pandas frame's columns are only numbered, so that it is an array in all but type."""
    return _is(data, "pandas", "DataFrame") and list(data.columns) == list(range(data.shape[1]))


def is_labelled_batch(data: Any, quantities: int) -> bool:
    """Whether a labelled array's first dimension counts series, as a batch's does."""
    if not (_is(data, "xarray", "DataArray") and is_table(data)) or _is_time_dimension(data, data.dims[0]):
        return False
    if data.ndim == 2:
        return quantities == 1 and data.shape[1] > 1
    return bool(data.ndim == 3)


def frame_table(data: Any, options: ReadOptions) -> tuple[Table, ReadOptions]:
    """The table, and the options with what its type settles: a lone column is the series."""
    if _is(data, "xarray", "DataArray", "Dataset"):
        data, options = _from_xarray(data, options)
    elif isinstance(data, Mapping):
        if not any(map(_has_index, data.values())):
            return _table(list(data.items())), options
        data = _aligned(data)
    elif _field_names(data):
        return _table([(name, data[name]) for name in data.dtype.names]), options
    elif _is(data, "pyarrow", "Table", "RecordBatch"):  # Narwhals refuses two columns of one name
        arrow = sys.modules["pyarrow"].table(data)
        return _table(list(zip(arrow.column_names, arrow.columns, strict=True))), options
    elif not _is(data, "pandas", "Series", "DataFrame"):
        data = _in_narwhals(data)
        if _is(data, "narwhals", "LazyFrame"):
            data = data.collect()
        if data.implementation.is_pandas_like():  # so that its index is kept
            data = data.to_pandas()

    if _is(data, "pandas", "Series") or _is(data, "narwhals", "Series"):
        data, options = data.to_frame(), replace(options, columns=options.columns or ["1"])
    if _is(data, "pandas", "DataFrame"):
        if data.columns.nlevels > 1:
            data, options = _with_flat_names(data, options)
        return _pandas_table(data, options), options
    return _table([(name, data[name]) for name in data.columns]), options


def _table(columns: list[tuple[Any, Any]]) -> Table:
    """From each column's name and values."""
    cells = [_cells(name, column) for name, column in columns]
    if not cells or not cells[0]:
        raise InputError(_EMPTY)
    for (name, _), column in zip(columns, cells, strict=True):
        if len(column) != len(cells[0]):
            raise InputError(
                f"column {name!r} has {len(column)} values, but {columns[0][0]!r} has {len(cells[0])}. "
                "Give columns of one length, with NaN for a missing value."
            )
    names = ["" if name is None else str(name).strip() for name, _ in columns]
    return Table(names, cells, list(range(1, len(cells[0]) + 1)), blank=[], noun="row")


def _cells(name: Any, column: Any) -> list[str]:
    """One column's values as text. A float's text holds all its digits."""
    stored_as = np.dtype(object)
    if _is(column, "pandas", "Series", "Index"):
        values = [None if absent else value for value, absent in zip(column.tolist(), column.isna(), strict=True)]
        values = [_period_start(value) if _is(value, "pandas", "Period") else value for value in values]
        stored_as = np.asarray(column.dropna()[:1]).dtype
    elif isinstance(column, list | tuple | range):
        values = [None if value is np.ma.masked else value for value in column]
    elif _is(wrapped := _in_narwhals(column), "narwhals", "Series"):
        values = wrapped.to_list()
        stored_as = np.dtype(np.float32 if wrapped.dtype == sys.modules["narwhals"].Float32 else object)
    elif np.ndim(column) == 1:
        array = np.asanyarray(column)
        units = {"M": "datetime64[us]", "m": "timedelta64[us]"}  # finer ones would become plain integers
        values = array.astype(units.get(array.dtype.kind, array.dtype)).tolist()
        stored_as = array.dtype
    else:
        raise InputError(f"column {name!r} is not a list or an array with one value for each row.")
    if values and all(_is(value, "cftime", "datetime") for value in values):
        values = _from_model_calendar(values)
    return as_texts(values, stored_as)


def _from_model_calendar(dates: list[Any]) -> list[Any]:
    """A climate model's year may have no 29 February, or a 30th. Its months are ours, but its days are only counted."""
    if dates[0].calendar in _REAL_CALENDARS:
        return dates
    ordered = sorted(set(dates))
    months_apart = all((later - earlier).days >= _SHORTEST_MONTH for earlier, later in pairwise(ordered))
    if months_apart and np.ptp([date.day for date in ordered]) <= _MONTHLY_SPREAD:
        return [f"{date.year:04}-{date.month:02}" for date in dates]
    return [date - ordered[0] for date in dates]


# pandas


def _period_start(period: Any) -> Any:
    """A period's first instant, or its year if it is a calendar year."""
    start = period.start_time
    return start.year if period.freqstr[0] in "YA" and start.month == 1 else start


def _has_index(column: Any) -> bool:
    return _is(column, "pandas", "Series") or (_is(column, "xarray", "DataArray") and is_table(column))


def _aligned(columns: Mapping[Any, Any]) -> Any:
    """A mapping's columns as one pandas frame, in which those that have an index are matched up by it."""
    indexed = {}
    for name, column in columns.items():
        if _is(column, "xarray", "DataArray"):
            column = column.to_series() if is_table(column) else column.to_numpy()
        indexed[name] = column
    try:
        return sys.modules["pandas"].DataFrame(indexed)
    except ValueError as error:
        raise InputError(f"the columns cannot be matched up ({error}). Give them one length and one index.") from None


def _with_flat_names(frame: Any, options: ReadOptions) -> tuple[Any, ReadOptions]:
    """A column with several levels of name, such as ("y", "mean"), becomes "y mean", in the options too."""
    flat = {name: " ".join(map(str, name)).strip() for name in frame.columns}
    # An option holds a tuple as its text, or as its parts, which `time` and `by` join with commas.
    spelt = {text: flat[name] for name in flat for text in (str(name), ",".join(map(str, name)))}

    def renamed(names: Sequence[str]) -> list[str]:
        return [spelt[",".join(names)]] if ",".join(names) in spelt else [spelt.get(name, name) for name in names]

    options = replace(
        options,
        columns=renamed(options.columns),
        errors=renamed(options.errors),
        trials=renamed(options.trials),
        time=spelt.get(options.time or "", options.time),
        by=spelt.get(options.by or "", options.by),
        where={spelt.get(name, name): value for name, value in options.where.items()},
        where_not={spelt.get(name, name): values for name, values in options.where_not.items()},
        covariates={name: spelt.get(column, column) for name, column in options.covariates.items()},
    )
    return frame.set_axis([flat[name] for name in frame.columns], axis=1), options


def _pandas_table(frame: Any, options: ReadOptions) -> Table:
    """The frame's columns, and then its index, so that a column's position is the one that the caller sees."""
    if frame.empty:
        raise InputError(_EMPTY)
    names = [None] * frame.shape[1] if is_bare_frame(frame) else frame.columns
    table = _table([(name, frame.iloc[:, j]) for j, name in enumerate(names)])
    index = frame.index
    if _may_be_row_numbers(index):
        if options.time is not None or holds_times(table) or (index == np.arange(len(index))).all():
            return table
        _check_row_numbers(index)

    levels = [index.get_level_values(level) for level in range(index.nlevels)]
    levels = [level for level in levels if level.name is None or str(level.name) not in table.names]
    if not levels:
        return table
    extra = _table([(_index_name(level, table), level) for level in levels])
    all_names = table.names + extra.names
    return replace(table, names=all_names, columns=table.columns + extra.columns, index=len(all_names) - 1)


def _may_be_row_numbers(index: Any) -> bool:
    """Whether an index may be no more than the row numbers that pandas gave, since sorted or filtered."""
    return index.nlevels == 1 and index.name is None and isinstance(index[0], Integral) and index.min() < _FIRST_YEAR


def _check_row_numbers(index: Any) -> None:
    """Row numbers that were sorted or filtered may or may not be the time."""
    numbers = index.to_numpy()
    cure = (
        "If the index is the time, name it, as in data.rename_axis('time'). "
        "If the rows are simply in order, use data.reset_index(drop=True)."
    )
    if numbers[0] > numbers[-1] or not is_sorted(numbers) or not index.is_unique:
        raise InputError(f"the index has no name and does not rise, so the order of the rows is in doubt. {cure}")
    if len(np.unique(np.diff(numbers))) > 1:
        warnings.warn(f"the numbers that the index skips are taken for missing steps. {cure}", stacklevel=2)


def _index_name(level: Any, table: Table) -> Any:
    if level.name is not None:
        return level.name
    return "date" if level.dtype.kind == "M" and "date" not in table.names else "index"


# xarray


def _labels_along(data: Any, dimension: Any) -> set[str]:
    """The names of a dimension and of the coordinates that lie along it."""
    coordinates = [name for name, coordinate in data.coords.items() if coordinate.dims == (dimension,)]
    return {str(name) for name in (dimension, *coordinates)}


def _is_time_dimension(data: Any, dimension: Any) -> bool:
    if data[dimension].dtype.kind in "Mm":
        return True
    return any(hints_at_time(name) or is_elapsed_name(name) for name in _labels_along(data, dimension))


def _without_other_dimensions(data: Any, options: ReadOptions) -> Any:
    """A dataset without the variables, such as `time_bnds`, whose further dimensions would repeat every row."""
    chosen = [name for name in data.data_vars if str(name) in options.columns]
    if not chosen or len(chosen) < len(options.columns):
        bounds = {(variable.attrs | variable.encoding).get("bounds") for variable in data.variables.values()}
        chosen = [
            name for name in data.data_vars if name not in bounds and not str(name).endswith(("_bnds", "_bounds"))
        ]
    needed = {dimension for name in chosen for dimension in data[name].dims}
    return data.drop_dims([dimension for dimension in data.dims if dimension not in needed])


def _from_xarray(data: Any, options: ReadOptions) -> tuple[Any, ReadOptions]:
    """A pandas frame with a row for each time, and for each label along a dimension that `by` or `where` names.

    In a DataArray, one further dimension may hold the quantities, and its labels then name the columns.
    """
    if _is(data, "xarray", "Dataset"):
        data = _without_other_dimensions(data, options)
    stacking = {options.by, *options.where, *options.where_not}
    stacked = [dimension for dimension in data.dims if _labels_along(data, dimension) & stacking]
    free = [dimension for dimension in data.dims if dimension not in stacked] or stacked[-1:]
    if not free:
        raise InputError(_EMPTY)
    named = [dimension for dimension in free if options.time in _labels_along(data, dimension)]
    time = (named or [dimension for dimension in free if _is_time_dimension(data, dimension)] or free)[0]
    across = [dimension for dimension in free if dimension != time]

    if _is(data, "xarray", "DataArray"):
        if options.repeats:  # then the other dimensions hold the repeats
            across = []
        if len(across) > 1:
            raise InputError(
                f"the array has the dimensions {listed([str(name) for name in data.dims])}. "
                f"Name the one that labels the series with {option('by')}, or select one series."
            )
        if across:
            data = data.to_dataset(dim=across[0])
        else:
            data = data.to_dataset(name="value" if data.name is None or data.name in data.coords else data.name)
            options = replace(options, columns=options.columns or ["1"])

    frame = data.to_dataframe(dim_order=[*(dimension for dimension in data.dims if dimension != time), time])
    frame = frame[[*data.data_vars, *(name for name in frame.columns if name not in data.data_vars)]]
    if time not in data.coords:  # then xarray's index only numbers the rows
        frame = frame.reset_index(level=time, drop=True)
    return frame, options
