"""From whatever a caller hands over, a file, a table or an array, to a `Series` that suits the model."""

from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from copy import deepcopy
from dataclasses import fields, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from mlattractor import costs
from mlattractor.arrays import Array, Values
from mlattractor.errors import InputError, blame, unknown
from mlattractor.files.series import ReadOptions, read_series, table_series
from mlattractor.files.series.columns import match_columns
from mlattractor.files.series.frames import frame_table, is_bare_frame, is_table
from mlattractor.models.measure import ORBIT_LENGTH
from mlattractor.models.model import Model, check_model
from mlattractor.series import Series

_READING = ["column", *(field.name for field in fields(ReadOptions) if field.name != "columns")]


def read(data: Any, **reading: Any) -> Series:
    """Read a file, a pandas or polars table, or a mapping of names to columns, as `mlattractor fit` would.

    The arguments are that command's flags: column, time, step, where, missing, blank_rows, decimal, date_order,
    delimiter, sheet, encoding and skip. `column` and `missing` take one value or a list, and `where` a dictionary.
    Without `column`, every column of data is read.
    """
    if not _is_readable(data):
        raise InputError(f"read takes a path or a table, not {type(data).__name__}. An array can go straight to fit.")
    return _read(data, None, reading)


def cost(
    name: str, model: Model, parameters: Values, series: Any, *, orbit_length: int = ORBIT_LENGTH, **reading: Any
) -> float | Array:
    """The cost of parameters given a series, in any form that `fit` takes, or one cost for each series of a batch.

    Likelihood costs are normalised negative log-densities, and +inf where the model's orbit escapes.
    """
    check_model(model)
    rows_are_series = is_bare_frame(series) and series.shape[1] != model.observed and not reading
    if (reading or _is_readable(series) or isinstance(series, Series)) and not rows_are_series:
        values = as_series(model, series, reading).values
    else:
        values = _plain_values(model, series)
    return costs.cost(name, model, parameters, values, orbit_length=orbit_length)


def as_series(model: Model, data: Any, reading: Mapping[str, Any] | None = None) -> Series:
    """The data as a checked series, which shares nothing with the caller's."""
    wanted = model.map.observed_names
    _check_arguments(reading or {})
    if _is_readable(data):
        series = _read(data, wanted, reading or {})
    elif reading:
        raise InputError(
            f"`{next(iter(reading))}` says how to read a file or a table, and this is neither. Leave it out."
        )
    elif isinstance(data, Series):
        chosen = match_columns(data.columns, wanted)
        values = np.ascontiguousarray(data.values[:, chosen])
        series = replace(deepcopy(data), values=values, columns=[data.columns[j] for j in chosen])
    else:
        batch, _ = model.check_series(_plain_values(model, data))
        if len(batch) > 1:
            raise InputError(f"fit takes one series, not a batch of {len(batch)}. Fit them one at a time.")
        return Series.bare(batch[0], list(wanted))
    with blame(series.file) if series.file else nullcontext():
        model.check_support(series.values[None], series.place)
    return series


def _is_readable(data: Any) -> bool:
    return isinstance(data, str | PathLike) or is_table(data)


def _texts(value: Any) -> list[str]:
    return [str(item) for item in (value if isinstance(value, list | tuple | set) else [value])]


def _check_arguments(reading: Mapping[str, Any]) -> None:
    for name in reading:
        if name not in _READING:
            raise TypeError(unknown("argument", name, _READING))


def _options(reading: Mapping[str, Any]) -> ReadOptions:
    _check_arguments(reading)
    given = {name: value for name, value in reading.items() if value is not None}
    where = given.pop("where", {})
    if not isinstance(where, Mapping):
        raise InputError('`where` maps columns to values, as in where={"site": "A"}.')
    for name in {"time", "sheet"} & set(given):
        given[name] = ",".join(_texts(given[name]))
    return ReadOptions(
        columns=_texts(given.pop("column", [])),
        missing=_texts(given.pop("missing", [])),
        where={str(name): str(value) for name, value in where.items()},
        **given,
    )


def _read(data: Any, wanted: Sequence[str] | None, reading: Mapping[str, Any]) -> Series:
    if isinstance(data, str | PathLike):
        return read_series(Path(data), wanted, _options(reading))
    table, options = frame_table(data, _options(reading))
    series = table_series(table, wanted, options)
    if wanted and not set(series.columns) & set(table.names):  # they have only positions
        return replace(series, columns=list(wanted))
    return series


def _plain_values(model: Model, data: Any) -> Any:
    """Nested lists with NaN for whatever is masked, and their tables read. NumPy would drop masks and indices."""
    if not isinstance(data, list | tuple):
        return data
    items = []
    for item in data:
        if np.ma.isMaskedArray(item) and item.dtype.kind in "fiub":
            items.append(item.astype(float).filled(np.nan))
        elif is_table(item) or isinstance(item, Series):
            items.append(np.asarray(as_series(model, item)))
        else:
            items.append(_plain_values(model, item))
    return items
