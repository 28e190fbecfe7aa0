"""Read each row's standard error or number of trials, and gather the rows that share a time."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mlattractor import limits
from mlattractor.arrays import Array
from mlattractor.errors import InputError, blame
from mlattractor.files.series.cells.numbers import parse_numbers
from mlattractor.files.series.columns import title
from mlattractor.files.series.options import ReadOptions
from mlattractor.files.series.tables.table import Table
from mlattractor.files.series.times.time_axis import TimeAxis
from mlattractor.measurements import Measurements
from mlattractor.terms import for_quantity, option

_MOST_PADDED = (
    20 * limits.SERIES_LENGTH
)  # numbers in one array of a result file, which pads every time to the most repeats


class MeasurementColumns(NamedTuple):
    """The columns of standard errors and of trials: none, one for all the quantities, or one for each."""

    errors: list[int | None]  # None for a quantity that has none
    trials: list[int | None]

    @property
    def used(self) -> list[int]:
        return [j for j in (*self.errors, *self.trials) if j is not None]

    @classmethod
    def find(cls, table: Table, options: ReadOptions) -> "MeasurementColumns":
        with blame(option("errors")):
            errors = [table.find(name) if name else None for name in options.errors]
        with blame(option("trials")):
            trials = [table.find(name) if name else None for name in options.trials]
        return cls(errors, trials)

    def check(self, series_columns: list[int]) -> None:
        """Refuse columns that do not go with those of the series."""
        for name, columns in self._asdict().items():
            if set(columns) & set(series_columns):
                raise InputError(f"{option(name)} names a column of the series itself. Name another.")
            if series_columns and len(columns) not in (0, 1, len(series_columns)):
                raise InputError(
                    f"{option(name)} names {len(columns)} columns, but {len(series_columns)} hold the series. "
                    "Name one for each, in the same order, or one for all."
                )


def read_measurements(
    table: Table,
    values: Array,
    sides: Array | None,
    time_axis: TimeAxis,
    columns: MeasurementColumns,
    options: ReadOptions,
) -> Measurements:
    """`values` and any `sides` are the series' own, with axes (row, quantity). A design has no quantities."""
    errors = trials = None
    if columns.errors:
        errors = _read_beside(table, values, columns.errors, options, what="standard error", if_none=0.0)
    if columns.trials:
        trials = _read_beside(table, values, columns.trials, options, what="number of trials", if_none=np.nan)
        _check_trials(table, values, trials, columns.trials)
        if values.shape[1]:
            values = np.where(trials == 0, np.nan, values)  # none out of none says nothing

    counts = np.bincount(time_axis.positions, minlength=len(time_axis.times))
    size = int(counts.max()) * len(counts)
    limits.require("the most repeats at a time, times the series' length,", size, _MOST_PADDED, "Use a part of it.")
    order = np.argsort(time_axis.positions, kind="stable")
    return Measurements(
        values=values[order],
        counts=counts,
        errors=None if errors is None else errors[order],
        trials=None if trials is None else trials[order],
        repeats=options.repeats,
        error_columns=tuple("" if j is None else table.key(j) for j in columns.errors),
        trial_columns=tuple("" if j is None else table.key(j) for j in columns.trials),
        sides=None if sides is None else sides[order],
    )


def _read_beside(
    table: Table, values: Array, columns: Sequence[int | None], options: ReadOptions, *, what: str, if_none: float
) -> Array:
    """A number of zero or more for each value that is present, or in a design for each row."""
    is_design = not values.shape[1]
    found = np.full((len(values), values.shape[1] or len(columns)), if_none)
    for c in range(found.shape[1]):
        j = columns[c % len(columns)]
        if j is None:
            continue
        column = table.column(j)
        needed = np.ones(len(values), bool) if is_design else ~np.isnan(values[:, c])
        with blame(title(table, j)):
            numbers = np.where(needed, parse_numbers(column, options.decimal, options.missing), np.nan)
            absent = needed & np.isnan(numbers)
            if absent.any():
                raise InputError(
                    f"{column.place(int(absent.argmax()))} has no {what}. Fill it in, or leave out the row."
                )
            if (numbers < 0).any():
                raise InputError(f"{column.quote(int((numbers < 0).argmax()))} is a negative {what}. Mend it.")
        found[:, c] = numbers
    return found


def _check_trials(table: Table, successes: Array, trials: Array, columns: Sequence[int | None]) -> None:
    for c in range(trials.shape[1]):
        j = columns[c % len(columns)]
        if j is None:
            continue
        column = table.column(j)
        fractional = trials[:, c] % 1 > 0
        if fractional.any():
            row = int(fractional.argmax())
            raise InputError(f"{title(table, j)}: {column.quote(row)} is not a whole number of trials. Mend it.")
        if successes.shape[1] and (successes[:, c] > trials[:, c]).any():
            row = int((successes[:, c] > trials[:, c]).argmax())
            for_one = f" If it is for one quantity, give it as {for_quantity('trials')}." if trials.shape[1] > 1 else ""
            raise InputError(
                f"{column.place(row)} has more successes ({successes[row, c]:g}) than trials ({trials[row, c]:g}). "
                f"Mend it, or check that {option('trials')} names the total, and not the failures.{for_one}"
            )
