"""Read covariates, which need a value at every step, since each row's drives the step that follows it."""

import numpy as np

from mlattractor.arrays import Array
from mlattractor.errors import InputError, blame
from mlattractor.files.series.columns import read_values
from mlattractor.files.series.grid import Timeline, UnevenTimes
from mlattractor.files.series.options import ReadOptions
from mlattractor.files.series.table import Table
from mlattractor.terms import choose


def find_covariates(table: Table, options: ReadOptions) -> dict[str, int]:
    """Each covariate's column."""
    found = {}
    for name, column in options.covariates.items():
        try:
            found[name] = table.find(column)
        except InputError as error:
            naming = choose(f"--covariate {name}=COLUMN", f'covariate={{"{name}": "COLUMN"}}')
            raise InputError(f"the covariate {name}: {error} Name its column with {naming}.") from None
    return found


def read_covariate(table: Table, j: int, timeline: Timeline, options: ReadOptions) -> Array:
    """A value for each step. Only the time itself, or a constant, can be known at a step that has no row."""
    if timeline.source == j:
        return timeline.times.copy()
    values, column = read_values(table, j, options), table.column(j)
    with blame(f"the covariate {table.label(j)!r}"):
        for row in np.flatnonzero(np.isnan(values)).tolist():
            raise InputError(f"{column.place(row)} has no value, and the map needs one at every step. Fill it in.")
        if (values == values[0]).all():
            return np.full(len(timeline.times), values[0])
        spread = timeline.spread(values, np.nan)
        for step in np.flatnonzero(np.isnan(spread)):
            before = column.place(int(np.argmax(timeline.positions == step - 1)))
            raise UnevenTimes(
                f"the step after {before} has no row, and the map needs a value at every step. "
                "Add that row, with the covariate's value and an empty cell for the observation."
            )
    return spread
