"""The covariates that drive a forecast. The time goes on and a constant stays; the rest must come from a table."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from mlattractor import terms
from mlattractor.arrays import Array
from mlattractor.dates import write_dates
from mlattractor.errors import InputError
from mlattractor.files.series import ReadOptions, read_series
from mlattractor.files.series.tables.table import Table
from mlattractor.models.bound import BoundModel
from mlattractor.series import Series

_SLACK = 0.25  # of a step, by which a row's time may be off


def future_covariates(model: BoundModel, data: Series, future: Any, steps: int) -> dict[str, dict[str, Array]]:
    """For each series, each covariate's value at its last step and at the `steps` that follow."""
    if future is not None and not model.covariates:
        raise InputError(f"this fit has no covariates, so {terms.option('future')} has no use. Leave it out.")
    pasts = data.parts()
    tables = {} if future is None else _read(data, future).parts()
    for label in tables.keys() - {"", *pasts}:
        raise InputError(f"the future values are for a series {label!r}, which was not fitted. Check its label.")
    found = {}
    for label, past in pasts.items():
        table = tables.get(label, tables.get(""))
        found[label] = {name: _continued(model, past, table, name, steps, label) for name in model.covariates}
    return found


def _is_time(series: Series, name: str) -> bool:
    return np.array_equal(series.covariates[name], series.times)


def _options(data: Series, table: Table, options: ReadOptions) -> ReadOptions:
    """Read what the table has of the fit's columns. With no labels, its rows serve every series."""
    present = {name.casefold() for name in table.names}
    columns = {}
    for name, column in data.covariate_columns.items():
        held = [text for text in (column, name) if text.casefold() in present]
        if held and not _is_time(data, name):
            columns[name] = held[0]
    if not columns:
        wanted = ", ".join(map(repr, data.covariate_columns.values()))
        raise InputError(f"it has no column for a covariate that can be set. Give it a header that names {wanted}.")
    by = data.by if data.by and data.by.casefold() in present else None
    time = data.time if data.time and data.time.casefold() in present else None
    return replace(options, covariates=columns, by=by, time=time, step=data.step)


def _read(data: Series, future: Any) -> Series:
    return read_series(future, [], ReadOptions(), partial(_options, data))


def _continued(model: BoundModel, past: Series, table: Series | None, name: str, steps: int, label: str) -> Array:
    last = past.covariates[name][-1]
    if _is_time(past, name):
        return np.r_[last, past.following(steps)[0]]
    needed = steps if model.map.observes(name) else steps - 1  # a row's value drives the step after it
    where = f" in the series {label!r}" if label else ""
    if table is not None and name in table.covariates:
        ahead = table.covariates[name][_rows(past, table, needed, f"{name}{where}")]
    elif needed == 0 or (past.covariates[name] == last).all():
        ahead = np.full(needed, last)
    else:
        giving = terms.choose("--future FILE", "future=TABLE")
        raise InputError(
            f"the forecast needs the next {needed} values of the covariate {name}{where}. "
            f"Give them with {giving}, in a column named {past.covariate_columns[name]!r}."
        )
    return np.pad(np.r_[last, ahead], (0, steps - needed), mode="edge")


def _rows(past: Series, table: Series, count: int, what: str) -> Array:
    """The table's rows for the steps after the past: by their times if both have the same kind, or else in order."""
    times, dates = past.following(count)
    if dates is not None and table.dates is not None:
        gaps, names = (table.dates[:, None] - dates) / (past.dates[1] - past.dates[0]), write_dates(dates)  # type: ignore[index]
    elif table.time is None:
        gaps, names = np.arange(len(table))[:, None] - np.arange(count), [f"step {k + 1}" for k in range(count)]
    elif table.time == past.time and dates is None:
        gaps, names = (table.times[:, None] - times) / (past.times[1] - past.times[0]), [f"{t:.10g}" for t in times]
    else:
        raise InputError(
            f"the future values are timed by {table.time!r}, which the fit's data were not. Give them the same time "
            "column, or none, so that the first row is the step after the data."
        )
    for step in np.flatnonzero(np.abs(gaps).min(axis=0) > _SLACK):
        raise InputError(f"the future values of {what} have no row for {names[step]}. Add it, or ask for fewer steps.")
    return np.abs(gaps).argmin(axis=0)
