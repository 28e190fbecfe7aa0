"""What a time column may mean, and what it is found to mean."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mlattractor.arrays import Array
from mlattractor.series import EXACT_SLACK


class Interpretation(NamedTuple):
    """One way to read a whole column.

    Times that come round again, as hours do each day, are *unrolled*: they are made to run on through the rows.
    """

    times: Array  # numbers or datetime64, a row each
    layout: str = ""  # the date order that gives it
    unit: str = ""  # of numbers that the column does not itself show
    slack: float = EXACT_SLACK  # of a step, by which a number may be off the grid
    unrolled: bool = False  # the day or the year is not written, and comes from the order of the rows
    cycle: float = 0.0  # the hours of that day or the days of that year, if the times pass its end
    unusual: bool = False  # it gives way to another interpretation with the same steps
    note: str = ""  # what was assumed
    warning: str = ""
    as_dates: Array | None = None  # where the numbers stand for dates of a calendar that NumPy does not have

    @property
    def dated(self) -> bool:
        return self.times.dtype.kind == "M"


@dataclass(frozen=True, eq=False)
class TimeAxis:
    """Each row's step, and each step's time."""

    positions: Array  # (row)
    times: Array  # (step)
    dates: Array | None = None  # (step)
    date_step: np.timedelta64 | None = None
    step: float | None = None  # as `ReadOptions` would give it
    layout: str = ""  # and the date order
    source: int | dict[str, int] | None = None  # the time column, or the columns of a date's parts
    name: str | None = None
    description: str = "in row order"
    warnings: tuple[str, ...] = ()
    uneven: bool = False  # each distinct time is a step of its own
    written: Array | None = None  # (row): the exact times or dates, unless `times` or `dates` hold them
    unit: np.timedelta64 | None = None  # how long one unit of `times` lasts, if that is known
    dated: bool = False  # whether the column holds dates, even if they are not kept
    doubt: str = ""  # why the steps' lengths are not known

    @classmethod
    def counted(cls, positions: Array) -> "TimeAxis":
        """Steps that are simply numbered."""
        return cls(positions, np.arange(positions.max() + 1, dtype=float))

    @property
    def gaps(self) -> int:
        """How many steps have no row."""
        return len(self.times) - len(np.unique(self.positions))

    @property
    def skipped(self) -> Array:
        """Which steps the times pass over. With no time column there are none, since a gap is then a blank row."""
        if self.source is None:
            return np.zeros(len(self.times), bool)
        return np.bincount(self.positions, minlength=len(self.times)) == 0

    @property
    def in_order(self) -> bool:
        """Repeats may be listed one round after another, so only each time's first row counts."""
        first_rows = np.sort(np.unique(self.positions, return_index=True)[1])
        return is_sorted(self.positions[first_rows])

    def spread(self, column: Array, fill: float) -> Array:
        """A value for each step, from one for each row."""
        spread = np.full((len(self.times), *column.shape[1:]), fill, dtype=column.dtype)
        spread[self.positions] = column
        return spread


def is_sorted(times: Array) -> bool:
    """Oldest first or newest first."""
    return bool((times[1:] >= times[:-1]).all() or (times[1:] <= times[:-1]).all())
