"""The one form in which a user's data travel, from a file or from Python, through a fit to its plots."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mlattractor.arrays import Array


@dataclass(frozen=True, eq=False)
class Series:
    """Observations at equal steps of time."""

    values: Array  # (time step, quantity); NaN is missing
    times: Array  # the time column's own numbers if it has them, else 0, 1, 2, ...
    columns: list[str]  # the quantities' names
    time: str | None = None  # the name of the column that `times` comes from
    lines: Array | None = None  # each step's line in the file, or 0 for a skipped step
    file: str | None = None
    description: str = ""  # what was read, for the user to check

    @classmethod
    def bare(cls, values: Array, columns: list[str]) -> "Series":
        """A copy of values that came with no times."""
        return cls(values.copy(), np.arange(len(values), dtype=float), columns)

    def place(self, step: int) -> str:
        """Where the user can find one step's value."""
        if self.lines is None:
            return f"value {step + 1}"
        return f"the value on line {self.lines[step]}"

    def source(self) -> dict[str, Any]:
        """What a report says was read."""
        return {"file": self.file, "columns": self.columns, "time": self.time}
