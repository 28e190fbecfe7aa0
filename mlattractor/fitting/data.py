"""From whatever a caller hands over, a file, a table or an array, to a `Series` that suits the model."""

from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from copy import deepcopy
from dataclasses import replace
from typing import Any

import numpy as np

from mlattractor import costs
from mlattractor.arrays import Array, Values
from mlattractor.errors import InputError, blame
from mlattractor.files.series import is_readable, read_series
from mlattractor.files.series.columns import match_columns
from mlattractor.files.series.frames import is_bare_frame, is_table
from mlattractor.files.series.options import python_options
from mlattractor.files.series.times.refusals import equal_steps_cure
from mlattractor.models.invariant_measure import ORBIT_LENGTH
from mlattractor.models.model import Model, check_model, check_support
from mlattractor.models.study import bind
from mlattractor.series import Series, as_batch


def read(data: Any, **reading: Any) -> Series:
    """Read a series as `mlattractor fit` would. Print the result to check what was read.

    Args:
        data: A file's path, a pandas or polars table, or a mapping of names to columns.
        **reading: The options below, which are needed only where the data are ambiguous.

    Keyword Args:
        column: The column that holds the series, or a list of them. By default every column of data is read.
        time: The time column, a list such as `["year", "month"]`, or `"none"` for the order of the rows.
        step: The time step. For dates it is in days, or in months if they go by months.
        where: The rows to keep, as in `{"site": "A"}`.
        where_not: The rows to leave out, in the same form.
        by: The column that labels stacked replicate series.
        covariate: A list of columns to read as covariates, or a mapping of the covariates' names to their columns.
        missing: A code for a missing value, or a list of them.
        blank_rows: What a blank row is when there is no time column: `"skip"` or `"missing"`.
        decimal: The decimal mark, `"."` or `","`.
        date_order: The order of a date's parts, such as `"dmy"` or `"mdy"`.
        delimiter: The character between a file's columns, or `"tab"` or `"space"`.
        sheet: The name of a workbook's sheet.
        encoding: A text file's encoding, such as `"cp1251"`.
        skip: How many lines to ignore at the top of a file.

    Returns:
        A `Series`, which `fit`, `compare` and `cost` take.

    Raises:
        InputError: If the data are ambiguous or cannot be read. The message names the option that would settle it.
    """
    return read_series(data, None, python_options(reading, uneven=True))


def cost(
    name: str,
    model: Model,
    parameters: Values,
    series: Any,
    *,
    orbit_length: int = ORBIT_LENGTH,
    per_series: Any = (),
    **reading: Any,
) -> float | Array:
    """Evaluate a cost at given parameters, for one series or for each series of a batch.

    Args:
        name: The cost: `"full"`, `"ml"`, `"ml2"` and so on, `"tls"` or `"ls"`.
        model: A `Model`.
        parameters: A mapping of the model's parameter names to their values.
        series: A series in any form that `fit` takes, or a batch: an array with one more axis in front.
        orbit_length: The length of the orbit that stands for the attractor in the `ml` costs.
        per_series: The parameters of which each replicate has its own, given as NAME.LABEL.
        **reading: How to read a file or a table: the arguments of `read`.

    Returns:
        A number, or an array for a batch. A likelihood cost is a normalised negative log-density, and is infinite
        where the model's orbit escapes.
    """
    check_model(model)
    rows_are_series = is_bare_frame(series) and series.shape[1] != model.observed and not reading
    if (reading or per_series or is_readable(series) or isinstance(series, Series)) and not rows_are_series:
        data = as_series(model, series, reading)
        bound, values = bind(model, data, per_series), data.values
    else:
        names = model.map.observed_names
        values = _plain_values(names, series)
        bound = bind(model, Series.bare(as_batch(values, names)[0][0], list(names)))
    return costs.cost(name, bound, parameters, values, orbit_length=orbit_length)


def as_series(model: Model, data: Any, reading: Mapping[str, Any] | None = None) -> Series:
    """The data as a series that the model could have made, and which shares nothing with the caller's."""
    series = unchecked_series(model.map.observed_names, data, reading or {}, model.covariates, uneven=model.map.flow)
    with blame(series.file) if series.file else nullcontext():
        check_support(model, series.values[None], series.place)
    return series


def unchecked_series(
    wanted: Sequence[str],
    data: Any,
    reading: Mapping[str, Any],
    covariates: Sequence[str] | None = None,
    *,
    uneven: bool = False,
) -> Series:
    """A column for each wanted name, whatever its values. `uneven` allows uneven times."""
    options = python_options(reading, covariates, uneven=uneven)
    given = [name for name, value in reading.items() if value is not None]
    if is_readable(data):
        return read_series(data, wanted, options)
    if isinstance(data, Series) and given in ([], ["by"]) and options.by in (None, data.by):
        if data.uneven and not uneven:
            raise InputError(f"the series' time steps are uneven. {equal_steps_cure()}")
        chosen = match_columns(data.columns, wanted)
        values = np.ascontiguousarray(data.values[:, chosen])
        return replace(deepcopy(data), values=values, columns=[data.columns[j] for j in chosen])
    if given:
        raise InputError(f"`{given[0]}` says how to read a file or a table, and this is neither. Leave it out.")
    batch, _ = as_batch(_plain_values(wanted, data), wanted)
    if len(batch) > 1:
        raise InputError(
            f"fit takes one series, not a batch of {len(batch)}. Fit them one at a time, or stack them in a table "
            "with a column of labels, and name that with `by`."
        )
    return Series.bare(batch[0], list(wanted))


def _plain_values(wanted: Sequence[str], data: Any) -> Any:
    """Nested lists with NaN for whatever is masked, and their tables read. NumPy would drop masks and indices."""
    if not isinstance(data, list | tuple):
        return data
    items = []
    for item in data:
        if np.ma.isMaskedArray(item) and item.dtype.kind in "fiub":
            items.append(np.ma.filled(item.astype(float), np.nan))
        elif is_table(item) or isinstance(item, Series):
            items.append(np.asarray(unchecked_series(wanted, item, {})))
        else:
            items.append(_plain_values(wanted, item))
    return items
