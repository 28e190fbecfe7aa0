"""Place one reading of a time column on an even grid of steps."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mlattractor import limits
from mlattractor.arrays import Array
from mlattractor.dates import DAY, advance, month_ends
from mlattractor.errors import InputError
from mlattractor.files.series.cells import Column
from mlattractor.terms import choose, option

_SPARSEST = 3  # steps for each row; a sparser grid more often means a wrong step than missing values
_DATE_SLACK = 0.05  # of a step, by which a date may be early or late
_SHORTEST_MONTH = 28
_SEASON = 92  # days within which a yearly survey's date may wander


class UnevenTimes(InputError):
    """The times lie on no even grid. A flow can take them as they are."""


class Reading(NamedTuple):
    """One way to read a whole column."""

    times: Array  # numbers or datetime64, a row each
    layout: str = ""  # the date order that gives it
    unit: str = ""  # of numbers that the column does not itself show
    slack: float = 0.001  # of a step, by which a number may be off the grid
    unrolled: bool = False  # the day or the year is not written, and comes from the order of the rows
    unusual: bool = False  # it gives way to another reading with the same steps
    note: str = ""  # what was assumed
    warning: str = ""


@dataclass(frozen=True, eq=False)
class Timeline:
    """Each row's step, and each step's time."""

    positions: Array
    times: Array
    dates: Array | None = None
    date_step: np.timedelta64 | None = None
    step: float | None = None  # as `ReadOptions` would give it
    layout: str = ""  # and the date order
    source: int | dict[str, int] | None = None  # the time column, or the columns of a date's parts
    name: str | None = None
    description: str = "in row order"
    warnings: tuple[str, ...] = ()
    uneven: bool = False  # each distinct time is a step of its own

    @classmethod
    def counted(cls, positions: Array) -> "Timeline":
        """Steps that are simply numbered."""
        return cls(positions, np.arange(positions.max() + 1, dtype=float))

    @property
    def gaps(self) -> int:
        return len(self.times) - len(self.positions)

    @property
    def in_order(self) -> bool:
        return in_order(self.positions)

    def spread(self, column: Array, fill: float) -> Array:
        """A value for each step, from one for each row."""
        spread = np.full(len(self.times), fill, dtype=column.dtype)
        spread[self.positions] = column
        return spread


def in_order(times: Array) -> bool:
    """Oldest first or newest first."""
    return bool((times[1:] >= times[:-1]).all() or (times[1:] <= times[:-1]).all())


def without_time() -> str:
    return f"If the rows are simply in order, add {option('time', 'none')}."


def equal_steps_cure() -> str:
    return (
        "A map needs equal steps, though a flow (a differential equation) does not. "
        f"If the gaps are missing values, give the step with {option('step')}. {without_time()}"
    )


def unstacking() -> str:
    one = choose("--where COLUMN=VALUE", 'where={"COLUMN": VALUE}')
    return f"Fit them together with {option('by', 'COLUMN')}, or choose one with {one}."


def repeated_time(column: Column, first: int, second: int) -> InputError:
    clocks = " If the clocks went back, write the times with their UTC offsets." if ":" in column.cells[first] else ""
    return InputError(
        f"the time {column.cells[first]!r} is on both {column.place(first)} and {column.place(second)}, as if several "
        f"series were stacked. {unstacking()}{clocks} {without_time()}"
    )


def _count_steps(times: Array, column: Column, step: float | None, slack: float) -> tuple[Array, float]:
    """Each row's position, and the step."""
    order = np.argsort(times, kind="stable")
    gaps = np.diff(times[order])
    if not len(gaps) and step:
        return np.zeros(1, int), step
    if not len(gaps):
        raise InputError("one row is not a series. Give a table with one row for each time step.")
    if not gaps.all():
        raise repeated_time(column, *order[int(np.argmin(gaps)) :][:2])
    usual = step or float(np.quantile(gaps, 0.5, method="lower"))
    if not gaps.max() / 1e15 < usual:
        raise InputError(f"the gaps between the times are too large for a step of {usual:.3g}. {without_time()}")
    counts = np.rint(gaps / usual)
    if not step and counts.all():
        usual = float(gaps.sum() / counts.sum())  # exact for a step such as 1/12, which each gap rounds
    uneven = (counts == 0) | (np.abs(gaps / usual - counts) > slack + 1e-6 * counts.clip(max=1e4))
    if uneven.any() or (not step and counts.sum() > _SPARSEST * len(times)):
        k = int(np.argmax(uneven if uneven.any() else counts))
        earlier, later = (f"{column.cells[row]!r} ({column.place(row)})" for row in order[k : k + 2])
        raise UnevenTimes(
            f"the time steps are uneven: {earlier} to {later} is {gaps[k] / usual:.3g} of the usual step. "
            + equal_steps_cure()
        )
    cure = f"Check the times and {option('step')}."
    limits.require("the number of time steps", counts.sum() + 1, limits.SERIES_LENGTH, cure)
    positions = np.empty(len(times), int)
    positions[order] = np.r_[0, np.cumsum(counts)]
    return positions, usual


def _calendar_months(dates: Array, strict: bool) -> list[Array]:
    """The dates as counts of months, for each way in which they might be monthly or yearly. If `strict`, only where
    all fall on the same day of the month."""
    months, years = dates.astype("datetime64[M]"), dates.astype("datetime64[Y]")
    gaps = np.diff(np.unique(dates)) / DAY
    if not len(gaps) or gaps.min() < _SHORTEST_MONTH:
        return []
    if len(np.unique(dates - months)) == 1 or month_ends(dates).all():
        return [months.astype(float)]
    if strict or not (gaps % gaps.min()).any():
        return []
    counts = [months.astype(float)]
    if np.ptp((dates - years) / DAY) <= _SEASON:
        counts.append(12 * years.astype(float))
    return [count for count in counts if len(np.unique(count)) == len(gaps) + 1]


def _place_dates(reading: Reading, column: Column, step: float | None) -> Timeline:
    """By months, years or days: whichever leaves the fewest steps missing."""
    dates = reading.times
    found: list[tuple[Array, float, np.timedelta64]] = []
    refusals = []
    for months in _calendar_months(dates, strict=reading.unrolled):
        try:
            positions, usual = _count_steps(months, column, step, slack=0.0)
            if usual % 1:
                raise InputError(f"the dates go by months, so {option('step')} takes a whole number of months.")
            found.append((positions, usual, np.timedelta64(int(usual), "M")))
        except InputError as refusal:
            refusals.append(refusal)
    if not (step and found):
        try:
            positions, usual = _count_steps((dates - dates.min()) / DAY, column, step, _DATE_SLACK)
            span = _tidy_span(usual)
            found.append((positions, float(span / DAY), span))
        except InputError as refusal:
            refusals.append(refusal)
    if not found:
        raise refusals[0]
    positions, usual, date_step = min(found, key=lambda placed: placed[0].max())
    timeline = replace(Timeline.counted(positions), step=usual, layout=reading.layout)
    if reading.unrolled:
        return timeline
    steps, taken = np.arange(len(timeline.times)), np.sort(positions)
    before = np.searchsorted(taken, steps, side="right") - 1
    return replace(
        timeline, dates=advance(np.sort(dates), before, date_step, steps - taken[before]), date_step=date_step
    )


def _tidy_span(days: float) -> np.timedelta64:
    """A mean step as the round span that it is meant to be."""
    microseconds = days * 86_400e6
    for unit in (86_400e6, 3_600e6, 60e6, 1e6, 1e3):
        rounded = round(microseconds / unit) * unit
        if abs(rounded - microseconds) < min(0.01 * microseconds, 0.1 * unit):
            return np.timedelta64(int(rounded), "us")
    return np.timedelta64(max(round(microseconds), 1), "us")


def place_unevenly(reading: Reading, column: Column) -> Timeline:
    """The rows in order of time, each at its own. Dates are given as days since the first."""
    order = np.argsort(reading.times, kind="stable")
    times, positions = reading.times[order], np.argsort(order)
    for k in np.flatnonzero(times[1:] == times[:-1]):
        raise repeated_time(column, order[k], order[k + 1])
    if times.dtype.kind != "M":
        return Timeline(positions, times, uneven=True)
    dates = None if reading.unrolled else times
    return Timeline(positions, (times - times[0]) / DAY, dates=dates, layout=reading.layout, uneven=True)


def place(reading: Reading, column: Column, step: float | None) -> Timeline:
    """The reading's grid, or a refusal if its times are repeated or uneven."""
    if reading.times.dtype.kind == "M":
        return _place_dates(reading, column, step)
    positions, usual = _count_steps(reading.times, column, step, reading.slack)
    return Timeline(positions, reading.times.min() + usual * np.arange(positions.max() + 1), step=usual)
