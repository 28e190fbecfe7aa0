"""Make dates from their fields, whether those came from one cell's text, from its digits, or from several columns."""

import datetime
from collections.abc import Callable

import numpy as np

from mlattractor.arrays import Array
from mlattractor.dates import DAY, INSTANT, YEAR
from mlattractor.files.series.cells.column import Column
from mlattractor.files.series.times.refusals import UnreadableDate, unreadable_date
from mlattractor.files.series.times.time_axis import Interpretation, is_sorted

_LATEST_YEAR = 2039  # a series of two-digit years ends in the century up to this one, whatever today's date is


def unroll(values: Array, period: float) -> Array:
    """Values that start again each period, made to run on through the rows, forwards or backwards if shorter."""
    forward, backward = np.diff(values) % period, -np.diff(values) % period
    steps = forward if forward.sum() <= backward.sum() else -backward
    turns = np.rint((values[0] + np.r_[0, np.cumsum(steps)] - values) / period)
    return values + period * (turns - turns.min())


def restart(times: Array) -> int | None:
    """The row at which times that are otherwise in order start again, as in 11, 12, 1, 2."""
    for direction in (times, -times):
        drops = np.flatnonzero(np.diff(direction) < 0)
        if len(drops) == 1 and direction[-1] < direction[0] and not is_sorted(times):
            return int(drops[0]) + 1
    return None


def full_years(years: Array) -> tuple[Array, str]:
    """Two-digit years with their centuries, each next to the year of the row before; and a note that says so."""
    years = np.rint(np.unwrap(years, period=100)).astype(int)
    years += (_LATEST_YEAR - years.max()) // 100 * 100
    return years, f"took the two-digit years for {years.min()} to {years.max()}"


def from_fields(column: Column, fields: dict[str, Array], *, iso: bool = False) -> Interpretation:
    """The dates with these fields: `year`, and `quarter`, `month`, `week` or `day`.

    A day is counted within the week or the month if there is one, and otherwise within the year. `iso` says that
    weeks were written as ISO 8601 writes them. `column` is for naming a row that is no date.
    """
    years = fields["year"]
    ones = np.ones_like(years)
    if "week" in fields and "day" in fields:
        return Interpretation(_dates(column, datetime.date.fromisocalendar, years, fields["week"], fields["day"]))
    if "week" in fields:
        return _from_weeks(column, years, fields["week"], iso)
    if "quarter" in fields:
        return Interpretation(_dates(column, datetime.date, years, 3 * fields["quarter"] - 2, ones))
    if "month" in fields:
        return Interpretation(_dates(column, datetime.date, years, fields["month"], fields.get("day", ones)))
    starts = (years - 1970).astype("datetime64[Y]")
    dates = starts.astype(INSTANT) + (fields["day"] - 1) * DAY
    in_another_year = dates.astype("datetime64[Y]") != starts
    if in_another_year.any():
        raise unreadable_date(column, int(in_another_year.argmax()))
    return Interpretation(dates)


def _dates(column: Column, make: Callable[..., datetime.date], *fields: Array) -> Array:
    dates = []
    for row, values in enumerate(zip(*(field.tolist() for field in fields), strict=True)):
        try:
            dates.append(make(*values))
        except (ValueError, OverflowError):
            raise unreadable_date(column, row) from None
    return np.array(dates, dtype="datetime64[D]").astype(INSTANT)


def _epidemiological_week(year: int, week: int) -> datetime.date:
    """The Sunday that starts a week as American health records number them: the first holds the 4th of January."""
    fourth = datetime.date(year, 1, 4)
    sunday = fourth + datetime.timedelta(days=7 * (week - 1) - fourth.isoweekday() % 7)
    if (sunday + datetime.timedelta(days=3)).year != year:
        raise ValueError(week)
    return sunday


def _from_weeks(column: Column, years: Array, weeks: Array, iso: bool) -> Interpretation:
    """ISO weeks, unless the years that have a week 53 show another calendar."""
    try:
        mondays = _dates(column, datetime.date.fromisocalendar, years, weeks, np.ones_like(weeks))
    except UnreadableDate:
        sundays = _dates(column, _epidemiological_week, years, weeks)
        return Interpretation(sundays, note="took the weeks for American epidemiological weeks")
    spanned = range(years.min(), years.max())
    long_years = [year for year in spanned if datetime.date(year, 12, 28).isocalendar().week == 53]
    if iso or not long_years or weeks.max() == 53:
        return Interpretation(mondays)
    times = years + (weeks - 1) / 52
    return Interpretation(
        times,
        as_dates=mondays.min() + np.rint((times - times.min()) * YEAR * 86_400).astype("timedelta64[s]"),
        warning=f"no row has a week 53, so every year was given 52 weeks. If week 53 of {long_years[0]} is a missing "
        "value, add a row for it.",
    )
