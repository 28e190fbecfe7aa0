"""Every way to read a column of dates, clock times or durations, with one format for the whole column."""

from collections import Counter

import numpy as np

from mlattractor.arrays import Array
from mlattractor.dates import YEAR
from mlattractor.errors import InputError
from mlattractor.files.series.cells.column import Column
from mlattractor.files.series.cells.date_fields import LAYOUTS, DateFields, duration_seconds, split_date
from mlattractor.files.series.times.calendars import from_fields, full_years, unroll
from mlattractor.files.series.times.refusals import UnreadableDate, attempt_each, row_order_cure, unreadable_date
from mlattractor.files.series.times.time_axis import Interpretation, is_sorted
from mlattractor.series import usual_gap

_UNITS = {"y": "year", "q": "quarter", "m": "month", "w": "week", "d": "day"}
_SOME_YEARS = (2001, 2000, 1999)  # for dates with no year: no leap day, one in the first year, one in the second
_HOUR = 3_600  # seconds
_DAY = 86_400
_DAILY = 18 * _HOUR  # durations that are usually further apart are counted in days, and others in hours
CLOCK_SLACK = 0.05  # of a step, by which a time of day may be early or late


def date_interpretations(column: Column, date_order: str | None) -> list[list[Interpretation]]:
    """For each format that suits every cell, its interpretations, the likeliest first."""
    found = [split_date(cell) for cell in column.cells]
    if hours := _without_calendar(column, found):
        return [[hours]]
    dates = [date for date in found if date]
    if not dates:
        raise InputError(f"{column.quote(0)} is not a number or a date. Write it as 2020-12-31. {row_order_cure()}")
    if len(dates) < len(found):
        raise unreadable_date(column, found.index(None))

    shapes = [date.shape for date in dates]
    example = shapes.index(Counter(shapes).most_common(1)[0][0])
    layouts = [layout for layout in LAYOUTS if layout and dates[example].suits(layout)]
    if date_order in layouts:
        layouts = [date_order]

    def in_format(layout: str) -> list[Interpretation]:
        return [timed for days in _in_layout(column, dates, layout) for timed in _with_clock(days, dates, column)]

    formats, refusals = attempt_each(in_format, layouts)
    if formats:
        return formats
    if not refusals:
        raise unreadable_date(column, example)
    # The format that read furthest is the likeliest, and its refusal names the cell at fault.
    raise max(refusals, key=lambda refusal: refusal.row if isinstance(refusal, UnreadableDate) else len(dates))


def _in_layout(column: Column, dates: list[DateFields], layout: str) -> list[Interpretation]:
    """The days, with the fields in this order."""
    for row, date in enumerate(dates):
        if not date.suits(layout):
            raise unreadable_date(column, row)
    numbers = np.array([date.fields for date in dates]).astype(int)
    fields = {_UNITS[letter]: numbers[:, j] for j, letter in enumerate(layout)}
    if "year" not in fields:
        return _without_years(column, layout, fields)

    short = [date.shape[layout.index("y")] == "n" for date in dates]  # whether the year has two digits
    if len(set(short)) > 1:
        raise unreadable_date(column, short.index(not short[0]))
    if not short[0]:
        return [from_fields(column, fields, iso=layout == "yw")._replace(layout=layout)]

    years, note = full_years(fields["year"])
    days = from_fields(column, fields | {"year": years}, iso=layout == "yw")
    if not is_sorted(days.times) and not _in_one_century(years):
        raise InputError(
            "the years have two digits and the rows are out of order, so the centuries are not known. "
            "Write the years in full, or sort the rows."
        )
    like_iso = "m" not in dates[0].shape and "-" in column.cells[0]  # people write 20-12-31, but seldom 20/12/31
    return [days._replace(layout=layout, unusual=layout == "ymd" and not like_iso, note=note)]


def _in_one_century(years: Array) -> bool:
    """Whether two-digit years can be put in order without help from the rows' own."""
    return bool(np.ptp(years) < 50 and np.diff(np.unique(years)).max(initial=0) <= 10)


def _without_years(column: Column, layout: str, fields: dict[str, Array]) -> list[Interpretation]:
    """Dates such as 31-Dec. The order of the rows says where a new year begins."""
    rank = 32 * fields["month"] + fields.get("day", 1)  # within the year
    years_passed = (unroll(rank, 12 * 32) - rank).astype(int) // (12 * 32)
    found, refusals = attempt_each(
        lambda year: from_fields(column, fields | {"year": year + years_passed}), _SOME_YEARS
    )
    if not found:
        raise refusals[0]
    cycle = YEAR if years_passed.any() else 0.0
    return [days._replace(layout=layout, unrolled=True, cycle=cycle) for days in found]


def _with_clock(days: Interpretation, dates: list[DateFields], column: Column) -> list[Interpretation]:
    """The days with their clock times. If the UTC offset changes, steps may be even in UTC or in local time."""
    if not days.dated:
        return [days]
    seconds = np.array([date.seconds or 0.0 for date in dates])
    if seconds.max() > _DAY:
        raise unreadable_date(column, int(seconds.argmax()))
    local = days._replace(times=days.times + np.rint(seconds * 1e6).astype("timedelta64[us]"))
    offsets = [date.offset for date in dates]
    if len(set(offsets)) == 1 or not np.ptp(seconds):
        return [local]
    if None in offsets:
        raise InputError(f"{column.quote(offsets.index(None))} has no UTC offset, but other times do. Add it.")
    universal = local.times - np.array(offsets).astype(int).astype("timedelta64[s]")
    return [local._replace(times=universal, note="the offset changes, so dates are given in UTC"), local]


def _without_calendar(column: Column, dates: list[DateFields | None]) -> Interpretation | None:
    """The column as clock times or as durations, if it holds those."""
    clocks = [date for date in dates if date and not date.shape]
    if len(clocks) == len(dates) and not any(cell.startswith("-") for cell in column.cells):
        return _clock_hours(clocks)
    if duration_seconds(column.cells[0]) is None and duration_seconds(column.cells[-1]) is None:
        return None
    lengths = [0.0 if cell == "0" else duration_seconds(cell) for cell in column.cells]
    if None in lengths:
        raise InputError(
            f"{column.quote(lengths.index(None))} is not a time like the rest. Write them all as 26:30:00."
        )
    seconds = np.array(lengths)
    if usual_gap(np.unique(seconds)) > _DAILY:
        return Interpretation(seconds / _DAY, unit="days", slack=CLOCK_SLACK)
    return Interpretation(seconds / _HOUR, unit="hours", slack=CLOCK_SLACK)


def _clock_hours(clocks: list[DateFields]) -> Interpretation:
    """Times of day in hours, running on past midnight."""
    shown = np.array([clock.seconds for clock in clocks], dtype=float)
    offsets = np.array([clock.offset or 0 for clock in clocks])
    seconds = shown - offsets + offsets[0]
    if shown.max() > _DAY or is_sorted(seconds):
        return Interpretation(seconds / _HOUR, unit="hours", slack=CLOCK_SLACK)
    twelve_hours = seconds.min() >= _HOUR and 12 * _HOUR <= seconds.max() < 13 * _HOUR  # with no a.m. or p.m.
    cycle = 12 if twelve_hours else 24
    return Interpretation(unroll(seconds / _HOUR, cycle), unit="hours", slack=CLOCK_SLACK, unrolled=True, cycle=cycle)
