"""From whatever a caller hands over, a file, a table or an array, to a `Series` that suits the model."""

from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from copy import deepcopy
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from mlattractor import costs
from mlattractor.arrays import Array, Values
from mlattractor.errors import InputError, blame
from mlattractor.files.series import is_readable, read_series
from mlattractor.files.series.columns import match_columns
from mlattractor.files.series.frames import is_bare_frame, is_labelled_batch, is_table, warn_of_unread_labels
from mlattractor.files.series.options import ReadOptions, python_options
from mlattractor.files.series.tables.table import Table
from mlattractor.files.series.times.refusals import equal_steps_cure
from mlattractor.models.design.binding import bind
from mlattractor.models.design.clock import on_clock
from mlattractor.models.dynamics.maps import refuse_for_unknown
from mlattractor.models.model import Model, check_model, check_support
from mlattractor.models.observation_noise import check_measurements
from mlattractor.models.orbits.invariant_measure import ORBIT_LENGTH
from mlattractor.models.seasonal import seasonal_for_values
from mlattractor.series import Series, as_batch


def read(data: Any, **reading: Any) -> Series:
    """Read a series as `mlattractor fit` would. Print the result to check what was read.

    Args:
        data: A file's path, a table (pandas, polars, Arrow or xarray), or a mapping of names to columns.
        **reading: The options below, which are needed only where the data are ambiguous.

    Keyword Args:
        column: The column that holds the series, or a list of them. By default every column of data is read.
        time: The time column, a list such as `["year", "month"]`, or `"none"` for the order of the rows.
        step: The time step. For dates it is in days, or in months if they go by months.
        where: The rows to keep, as in `{"site": "A"}`.
        where_not: The rows to leave out, in the same form.
        by: The column that labels stacked replicate series.
        covariate: A list of columns to read as covariates, or a mapping of the covariates' names to their columns.
        repeats: True if rows that share a time are independent measurements of one state.
        errors: The column of each value's standard error, or a list with one for each quantity.
        trials: The column of the trials of which the values are the successes, or a list with one for each quantity.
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
    random: Mapping[str, str] | None = None,
    synchrony: bool = False,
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
        random: The parameters that each replicate draws afresh, each with its law, `"lognormal"` or `"normal"`.
            Give each one's median and `random_sd.NAME` among the parameters.
        synchrony: Whether the replicates' process noises are correlated. Give `synchrony` among the parameters.
        **reading: How to read a file or a table: the arguments of `read`.

    Returns:
        A number, or an array for a batch. A likelihood cost is a normalised negative log-density, and is infinite
        where the model's orbit escapes.
    """
    check_model(model)
    model, parameters = seasonal_for_values(model, parameters, period=None)
    names = model.map.observed_names
    if is_labelled_batch(series, model.observed) and not reading:
        series = list(series)
    rows_are_series = is_bare_frame(series) and series.shape[1] != model.observed and not reading
    if (
        reading or per_series or random or synchrony or is_readable(series) or isinstance(series, Series)
    ) and not rows_are_series:
        data = as_series(model, series, reading)
        bound = bind(model, data, per_series, synchrony=synchrony, random=random)
        return costs.cost(name, bound, parameters, data.values, orbit_length=orbit_length)
    if isinstance(series, list | tuple) and any(_has_own_design(model, one) for one in series):
        return np.array([cost(name, model, parameters, one, orbit_length=orbit_length) for one in series])
    values = _plain_values(names, series)
    bound = bind(model, Series.bare(as_batch(values, names)[0][0], list(names)))
    return costs.cost(name, bound, parameters, values, orbit_length=orbit_length)


def _has_own_design(model: Model, series: Any) -> bool:
    """Whether one series of a batch carries more than its values that matters to this model, such as a flow's times."""
    if isinstance(series, Series) and (series.measurements is not None or series.replicates):
        return True
    if not (isinstance(series, Series) or is_table(series)):
        return False
    return model.map.flow or bool(model.covariates) or model.t0 is not None


def as_series(model: Model, data: Any, reading: Mapping[str, Any] | None = None) -> Series:
    """The data as a series that the model could have made, and which shares nothing with the caller's."""
    series = unchecked_series(
        model.map.observed_names,
        data,
        reading or {},
        model.covariates,
        uneven=model.map.flow,
        by_name=model.map.names_columns,
    )
    with blame(series.file) if series.file else nullcontext():
        if model.map.unknown and series.measurements is not None:
            refuse_for_unknown(**dict.fromkeys(series.measurements.options(), True))
            raise InputError("an unknown map cannot be learnt from a cell such as <20. Name a map.")
        check_measurements(model.family, series.measurements, model.map.observed_names)
        check_support(model, series.batch_of_rows(), series.place_of_row)
        return on_clock(model, series)


def read_like(fitted: Series, model: Model, data: Any) -> Series:
    """Other data for the same model, read from the columns that the fitted series was read from."""
    if is_readable(data):
        covariates = {name: fitted.covariate_columns[name] for name in model.covariates}
        reading = {"by": fitted.by, "covariate": covariates}
        if fitted.measurements is not None:
            reading |= fitted.measurements.options()
        options = python_options(reading, model.covariates, uneven=model.map.flow)
        data = read_series(data, model.map.observed_names, options, partial(_same_columns, fitted))
    series = as_series(model, data)
    had_errors = fitted.measurements is not None and fitted.measurements.errors is not None
    if had_errors and (series.measurements is None or series.measurements.errors is None):
        raise InputError("the fitted values had standard errors, so `after` needs them too. Give it as a table.")
    return series


def _same_columns(fitted: Series, table: Table, options: ReadOptions) -> ReadOptions:
    """The options, naming whichever of the fitted series' columns the table has."""
    if fitted.time in table.names and table.names.count(fitted.time) == 1:
        options = replace(options, time=fitted.time, step=None if options.uneven else fitted.step)
    if len(table.lines) == 1 and fitted.timed:  # one row has no step of its own
        options = replace(options, step=fitted.step or 1.0)
    return _named_columns(fitted.columns, table, options)


def unchecked_series(
    wanted: Sequence[str],
    data: Any,
    reading: Mapping[str, Any],
    covariates: Sequence[str] | None = None,
    *,
    uneven: bool = False,
    by_name: bool = False,
) -> Series:
    """A column for each wanted name, whatever its values, with successes as proportions. `uneven` allows uneven
    times. With `by_name`, even a lone name is taken to mean the column that has it."""
    options = python_options(reading, covariates, uneven=uneven)
    if is_readable(data):
        named = partial(_named_columns, wanted if by_name else ())
        return read_series(data, wanted, options, named).in_proportions()
    given = [name for name, value in reading.items() if value is not None and value is not False]
    if isinstance(data, Series):
        given = [name for name in given if not _was_read_so(data, name, options)]
    if given:
        raise InputError(f"`{given[0]}` says how to read a file or a table, and this is neither. Leave it out.")
    if isinstance(data, Series):
        if data.uneven and not uneven:
            raise InputError(f"the series' time steps are uneven. {equal_steps_cure()}")
        return _with_columns(deepcopy(data), match_columns(data.columns, wanted)).in_proportions()
    if isinstance(data, list | tuple) and len(data) == 1 and isinstance(data[0], Series):
        return unchecked_series(wanted, data[0], {}, covariates, uneven=uneven)
    batch, _ = as_batch(_plain_values(wanted, data), wanted)
    if len(batch) > 1:
        raise InputError(
            f"fit takes one series, not a batch of {len(batch)}. Fit them one at a time, or stack them in a table "
            "with a column of labels, and name that with `by`."
        )
    return Series.bare(batch[0], list(wanted))


def _named_columns(names: Sequence[str], table: Table, options: ReadOptions) -> ReadOptions:
    """The options, naming these columns if the table has them all and the user has chosen none."""
    if options.columns or any(table.names.count(name) != 1 for name in names):
        return options
    return replace(options, columns=list(names))


def _was_read_so(series: Series, name: str, options: ReadOptions) -> bool:
    """Whether one of the options only says again how the series was read."""
    used = {"by": series.by} | (series.measurements.options() if series.measurements else {})
    return name in used and used[name] == getattr(options.for_quantities(series.columns), name)


def _with_columns(series: Series, chosen: list[int]) -> Series:
    return replace(
        series,
        values=np.ascontiguousarray(series.values[:, chosen]),
        columns=[series.columns[j] for j in chosen],
        measurements=series.measurements and series.measurements.of_quantities(chosen),
    )


def _plain_values(wanted: Sequence[str], data: Any) -> Any:
    """Nested lists with NaN for whatever is masked, and their tables read. NumPy would drop masks and indices."""
    if not isinstance(data, list | tuple):
        warn_of_unread_labels(data)
        return data
    items = []
    for item in data:
        if np.ma.isMaskedArray(item) and item.dtype.kind in "fiub":
            items.append(np.ma.filled(item.astype(float), np.nan))
        elif is_table(item) or isinstance(item, Series):
            series = unchecked_series(wanted, item, {})
            if series.measurements is not None and series.measurements.sides is not None:
                raise InputError("a table with a cell such as <20 cannot be part of a list. Give it by itself.")
            items.append(np.asarray(series))
        else:
            items.append(_plain_values(wanted, item))
    return items
