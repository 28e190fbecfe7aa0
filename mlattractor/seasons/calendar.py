"""What a series' dates or times say about seasons: when each row is, and how many steps make a year.

Time is counted in steps from a series' first row. If the times are uneven, a step is the median time between values.
"""

import re
from typing import NamedTuple

import numpy as np

from mlattractor.arrays import Array
from mlattractor.dates import DAY, YEAR, days_in
from mlattractor.series import Series

_DAYS_IN = {"year": YEAR, "yr": YEAR, "quarter": YEAR / 4, "month": YEAR / 12, "fortnight": 14, "week": 7, "day": 1}
_DAYS_IN |= {"hour": 1 / 24, "minute": 1 / 1440}
_CYCLES = (("year", YEAR), ("week", 7.0), ("day", 1.0))
_YEAR_NUMBERS = (1_500, 2_200)  # times between these are taken for years, whatever their column is called


class CalendarCycle(NamedTuple):
    name: str  # "year", "week" or "day"
    period: float  # in steps


def days_per_step(series: Series) -> float | None:
    """None if the data do not say what their unit of time is."""
    if series.dates is not None:
        return series.usual_gap * days_in(series.date_step or DAY)
    for word in re.findall(r"[a-z]+", (series.time or "").lower()):
        if word.removesuffix("s") in _DAYS_IN:
            return series.usual_gap * _DAYS_IN[word.removesuffix("s")]
    if series.time and _YEAR_NUMBERS[0] < series.times.min() and series.times.max() < _YEAR_NUMBERS[1]:
        return series.usual_gap * YEAR
    return None


def calendar_cycles(series: Series) -> list[CalendarCycle] | None:
    """Those of a year, a week and a day that last two steps or more. None if the unit of time is not known."""
    days = days_per_step(series)
    if days is None:
        return None
    cycles = [CalendarCycle(name, float(f"{length / days:.6g}")) for name, length in _CYCLES]
    return [cycle for cycle in cycles if cycle.period >= 2]


def share_a_clock(one: Series, other: Series) -> bool:
    """Whether both have dates, or both have a column of times."""
    if one.dates is not None or other.dates is not None:
        return one.dates is not None and other.dates is not None
    return bool(one.time and other.time)


def elapsed_steps(series: Series, since: Series | None = None) -> Array:
    """For each row, the steps since the earliest row of `since`, which by default is the series itself.

    If the two do not share a clock, they are taken to begin together.
    """
    if since is None or not share_a_clock(series, since):
        since = series
    if series.dates is not None and since.dates is not None:
        steps = (series.dates - since.dates.min()) / DAY / days_per_step(since)
    else:
        steps = (series.times - since.times.min()) / since.usual_gap
    if series.uneven or since.uneven:
        return steps
    # Months differ in length and times are rounded, so only each series' first row is placed by its time.
    each = [steps[rows] for rows in series.rows().values()] or [steps]
    return np.concatenate([own[0].round() + np.arange(len(own)) for own in each])


def harmonics(steps: Array, period: float, count: int) -> Array:
    """cos(2 pi k t / period) and then sin(2 pi k t / period), for k = 1 to `count`. The axes are (time, 2 * count)."""
    angles = 2 * np.pi * np.outer(steps, np.arange(1, count + 1)) / period
    return np.stack([np.cos(angles), np.sin(angles)], axis=2).reshape(len(steps), 2 * count)
