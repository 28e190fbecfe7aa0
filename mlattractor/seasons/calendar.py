"""What a series' dates or times say about seasons: when each row is, and how many steps make a year.

Time is counted in steps from a series' first row. If the times are uneven, a step is the median time between rows.
"""

import re
from typing import NamedTuple

import numpy as np

from mlattractor.arrays import Array
from mlattractor.dates import DAY
from mlattractor.series import Series

YEAR = 365.25  # days
_DAYS_IN = {"year": YEAR, "yr": YEAR, "quarter": YEAR / 4, "month": YEAR / 12, "fortnight": 14, "week": 7, "day": 1}
_DAYS_IN |= {"hour": 1 / 24, "minute": 1 / 1440}
_CYCLES = (("year", YEAR), ("week", 7.0), ("day", 1.0))
_YEAR_NUMBERS = (1_500, 2_200)  # times between these are taken for years, whatever their column is called


class CalendarCycle(NamedTuple):
    name: str  # "year", "week" or "day"
    period: float  # in steps


def step_length(series: Series) -> float:
    """In the unit of `series.times`."""
    gaps = np.concatenate([np.diff(part.times) for part in series.parts().values()])
    if not len(gaps):
        return 1.0
    return float(np.median(gaps) if series.uneven else gaps.mean())


def _days_per_step(series: Series) -> float | None:
    """None if the data do not say what their unit of time is."""
    if series.date_step is not None:
        if np.datetime_data(series.date_step.dtype)[0] == "M":
            return float(series.date_step.astype(int)) * YEAR / 12
        return float(series.date_step / DAY)
    if series.dates is not None:  # uneven dates, whose times are in days
        return step_length(series)
    for word in re.findall(r"[a-z]+", (series.time or "").lower()):
        if word.removesuffix("s") in _DAYS_IN:
            return step_length(series) * _DAYS_IN[word.removesuffix("s")]
    if series.time and _YEAR_NUMBERS[0] < series.times.min() and series.times.max() < _YEAR_NUMBERS[1]:
        return step_length(series) * YEAR
    return None


def calendar_cycles(series: Series) -> list[CalendarCycle] | None:
    """Those of a year, a week and a day that last two steps or more. None if the unit of time is not known."""
    days = _days_per_step(series)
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
        steps = (series.dates - since.dates.min()) / DAY / _days_per_step(since)
    else:
        steps = (series.times - since.times.min()) / step_length(since)
    if series.uneven or since.uneven:
        return steps
    # Months differ in length and times are rounded, so only each series' first row is placed by its time.
    each = [steps[rows] for rows in series.rows().values()] or [steps]
    return np.concatenate([own[0].round() + np.arange(len(own)) for own in each])


def harmonics(steps: Array, period: float, count: int) -> Array:
    """cos(2 pi k t / period) and then sin(2 pi k t / period), for k = 1 to `count`. The axes are (time, 2 * count)."""
    angles = 2 * np.pi * np.outer(steps, np.arange(1, count + 1)) / period
    return np.stack([np.cos(angles), np.sin(angles)], axis=2).reshape(len(steps), 2 * count)
