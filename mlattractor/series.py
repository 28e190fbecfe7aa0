"""The one form in which a user's data travel, from a file or from Python, through a fit to its plots."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mlattractor.arrays import Array
from mlattractor.dates import advance, write_dates


@dataclass(frozen=True, eq=False, repr=False)
class Series:
    """Observations at equal steps of time."""

    values: Array  # (time step, quantity); NaN is missing
    times: Array  # the time column's own numbers if it has them, else 0, 1, 2, ...
    columns: list[str]  # the quantities' names
    time: str | None = None  # the name of the column that `times` or `dates` come from
    lines: Array | None = None  # each step's line in the file, or 0 for a skipped step
    file: str | None = None
    description: str = ""  # what was read, for the user to check
    dates: Array | None = None  # each step's datetime64, if the time column holds dates
    date_step: np.timedelta64 | None = None  # in months, or a fixed span

    @classmethod
    def bare(cls, values: Array, columns: list[str]) -> "Series":
        """A copy of values that came with no times."""
        return cls(values.copy(), np.arange(len(values), dtype=float), columns)

    def __len__(self) -> int:
        return len(self.values)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        """The values, shaped as `simulate` gives them."""
        return np.array(self.values[:, 0] if len(self.columns) == 1 else self.values, dtype=dtype)

    def __repr__(self) -> str:
        return f"<Series: {self.description or f'{len(self):,} steps'}>"

    @property
    def when(self) -> Array:
        """The dates if there are any, and otherwise the times."""
        return self.times if self.dates is None else self.dates

    def place(self, step: int) -> str:
        """Where the user can find one step's value."""
        if self.lines is not None:
            return f"the value on line {self.lines[step]}"
        if self.dates is not None:
            return f"the value of {write_dates(self.dates[[step]])[0]}"
        if self.time is not None:
            return f"the value at {self.time} {self.times[step]:.10g}"
        return f"value {step + 1}"

    def following(self, steps: int) -> tuple[Array, Array | None]:
        """The times of the next steps, and their dates if there are dates."""
        ahead = np.arange(1, steps + 1)
        times = self.times[-1] + (self.times[-1] - self.times[0]) / (len(self.times) - 1) * ahead
        if self.dates is None or self.date_step is None:
            return times, None
        return times, advance(self.dates, np.array([-1]), self.date_step, ahead)

    def source(self) -> dict[str, Any]:
        """What a report says was read."""
        return {"file": self.file, "columns": self.columns, "time": self.time}
