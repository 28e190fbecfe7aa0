"""The table of a fit's hidden states."""

from typing import Any

import numpy as np

from mlattractor.arrays import Array
from mlattractor.dates import write_dates, write_time
from mlattractor.display.shown import ShownAsTable, cell
from mlattractor.reports.tables import Rows
from mlattractor.series import Series

_NUMBERS = ("estimate", "low", "high")


class States(ShownAsTable, dict[str, Array]):
    """A dictionary of equally long columns, with a row for each variable at each time.

    Its keys are `time`, `variable`, `estimate`, and the ends `low` and `high` of the 95% band. A study also has
    `series`, and dated data have `date`. It prints as a table, and `pandas.DataFrame` takes it as it is.

    Attributes:
        variables: The variables' names.
        bands: The same numbers, with axes (time, variable, estimate / low / high).
    """

    def __init__(self, data: Series, variables: list[str], bands: Array) -> None:
        self.variables, self.bands = variables, bands
        count = len(variables)
        if data.replicates:
            self["series"] = np.repeat(list(data.replicates), count * np.array(list(data.replicates.values())))
        self["time"], self["variable"] = np.repeat(data.times, count), np.tile(variables, len(data))
        self.update(zip(_NUMBERS, bands.reshape(-1, len(_NUMBERS)).T, strict=True))
        if data.dates is not None:
            self["date"] = np.repeat(data.dates, count)

    def rows(self) -> Rows:
        """What `mlattractor summary --states` writes."""
        columns: dict[str, list[Any]] = {name: column.tolist() for name, column in self.items()}
        columns["time"] = [float(write_time(time)) for time in columns["time"]]
        for name in _NUMBERS:
            columns[name] = [cell(value) for value in columns[name]]
        if "date" in self:
            columns["date"] = write_dates(self["date"])
        return [dict(zip(columns, cells, strict=True)) for cells in zip(*columns.values(), strict=True)]
