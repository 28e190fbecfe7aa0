"""A series as the rows of a table that `fit` can read back."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from mlattractor.arrays import Array
from mlattractor.dates import write_dates, write_time
from mlattractor.reports.tables import Rows
from mlattractor.series import Series


def _numbers(values: Array) -> list[Any]:
    if not (values % 1).any():
        return values.astype(int).tolist()
    return [float(write_time(value)) for value in values]


def series_rows(series: Series, *, whole: Sequence[bool]) -> Rows:
    """The label, the time, the covariates and the values, which are `whole` if they are counts, and then any
    standard errors or trials."""
    columns: dict[str, list[Any]] = {}
    if series.by and series.replicates:
        columns[series.by] = [label for label, length in series.replicates.items() for _ in range(length)]
    time = series.time or ("step" if "t" in [*series.columns, *series.covariate_columns.values()] else "t")
    columns[time] = _numbers(series.times) if series.dates is None else write_dates(series.dates)
    for name, values in series.covariates.items():
        column = series.covariate_columns[name]
        columns.setdefault(name if column in series.columns else column, _numbers(values))
    observations = series.values
    beside: dict[str, list[Any]] = {}
    if (rows := series.measurements) is not None:
        columns = {name: [by_time[t] for t in rows.row_times] for name, by_time in columns.items()}
        observations = rows.values
        for names, numbers in ((rows.error_columns, rows.errors), (rows.trial_columns, rows.trials)):
            if numbers is not None:
                beside |= {name: _numbers(numbers[:, c]) for c, name in enumerate(names) if name}
    elif series.skipped is not None:
        kept = np.flatnonzero(~series.skipped)
        columns = {name: [by_time[t] for t in kept] for name, by_time in columns.items()}
        observations = observations[kept]
    for name, values, is_whole in zip(series.columns, observations.T, whole, strict=True):
        columns[name] = [int(value) if is_whole and not math.isnan(value) else value for value in values.tolist()]
    columns |= beside
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
