"""Every way to read a column of dates, clock times or durations, with one format for the whole column."""

import datetime
from collections import Counter
from collections.abc import Callable

import numpy as np

from mlattractor.arrays import Array
from mlattractor.dates import INSTANT
from mlattractor.errors import InputError
from mlattractor.files.series.cells import Column
from mlattractor.files.series.grid import Reading, in_order, without_time
from mlattractor.files.series.stamps import LAYOUTS, Stamp, duration_seconds, split_stamp

_LATEST_YEAR = 2039  # a series of two-digit years ends in the century up to this one, whatever today's date is
_SOME_YEARS = (2001, 2000, 1999)  # for dates with no year: no leap day, one in the first year, one in the second
_HOUR, _DAY = 3_600, 86_400


class _Unreadable(InputError):
    row: int


def unreadable(column: Column, row: int) -> InputError:
    refusal = _Unreadable(
        f"{column.quote(row)} cannot be read as a date in one format with the rest. Write them all as 2020-12-31."
    )
    refusal.row = row
    return refusal


def unroll(values: Array, period: float) -> Array:
    """Values that start again each period, made to run on through the rows, forwards or backwards if shorter."""
    forward, backward = np.diff(values) % period, -np.diff(values) % period
    steps = forward if forward.sum() <= backward.sum() else -backward
    turns = np.rint((values[0] + np.r_[0, np.cumsum(steps)] - values) / period)
    return values + period * (turns - turns.min())


def full_years(years: Array) -> tuple[Array, str]:
    """Two-digit years with their centuries, each next to the year of the row before; and a note that says so."""
    years = np.rint(np.unwrap(years, period=100)).astype(int)
    years += (_LATEST_YEAR - years.max()) // 100 * 100
    return years, f"took the two-digit years for {years.min()} to {years.max()}"


def _dates(column: Column, make: Callable[..., datetime.date], *fields: Array) -> Array:
    dates = []
    for row, values in enumerate(zip(*(field.tolist() for field in fields), strict=True)):
        try:
            dates.append(make(*values))
        except (ValueError, OverflowError):
            raise unreadable(column, row) from None
    return np.array(dates, dtype="datetime64[D]").astype(INSTANT)


def calendar_dates(column: Column, years: Array, months: Array, days: Array) -> Array:
    return _dates(column, datetime.date, years, months, days)


def _epidemiological_week(year: int, week: int) -> datetime.date:
    """The Sunday that starts a week as American health records number them: the first holds the 4th of January."""
    fourth = datetime.date(year, 1, 4)
    sunday = fourth + datetime.timedelta(days=7 * (week - 1) - fourth.isoweekday() % 7)
    if (sunday + datetime.timedelta(days=3)).year != year:
        raise ValueError(week)
    return sunday


def week_reading(column: Column, years: Array, weeks: Array, iso: bool) -> Reading:
    """ISO weeks, unless the years that have a week 53 show another calendar. `iso` says that the text is ISO 8601."""
    try:
        mondays = _dates(column, datetime.date.fromisocalendar, years, weeks, np.ones_like(weeks))
    except InputError:
        sundays = _dates(column, _epidemiological_week, years, weeks)
        return Reading(sundays, note="took the weeks for American epidemiological weeks")
    spanned = range(years.min(), years.max())
    long_years = [year for year in spanned if datetime.date(year, 12, 28).isocalendar().week == 53]
    if iso or not long_years or weeks.max() == 53:
        return Reading(mondays)
    return Reading(
        years + (weeks - 1) / 52,
        warning=f"no row has a week 53, so every year was given 52 weeks. If week 53 of {long_years[0]} is a missing "
        "value, add a row for it.",
    )


def _with_clock(reading: Reading, stamps: list[Stamp], column: Column) -> list[Reading]:
    """The reading with its times of day. If the UTC offset changes, steps may be even in UTC or in local time."""
    if reading.times.dtype.kind != "M":
        return [reading]
    seconds = np.array([stamp.seconds or 0.0 for stamp in stamps])
    if seconds.max() > _DAY:
        raise unreadable(column, int(seconds.argmax()))
    local = reading._replace(times=reading.times + np.rint(seconds * 1e6).astype("timedelta64[us]"))
    offsets = [stamp.offset for stamp in stamps]
    if len(set(offsets)) == 1 or not np.ptp(seconds):
        return [local]
    if None in offsets:
        raise InputError(f"{column.quote(offsets.index(None))} has no UTC offset, but other times do. Add it.")
    universal = local.times - np.array(offsets).astype(int).astype("timedelta64[s]")
    return [local._replace(times=universal, note="the offset changes, so dates are given in UTC"), local]


def _yearless_readings(column: Column, layout: str, months: Array, days: Array) -> list[Reading]:
    turns = (unroll(months * 32 + days, 12 * 32) - (months * 32 + days)).astype(int) // (12 * 32)
    readings, refusals = [], []
    for year in _SOME_YEARS:
        try:
            readings.append(Reading(calendar_dates(column, year + turns, months, days), layout, unrolled=True))
        except InputError as refusal:
            refusals.append(refusal)
    if not readings:
        raise refusals[0]
    return readings


def _layout_readings(column: Column, stamps: list[Stamp], layout: str) -> list[Reading]:
    for row, stamp in enumerate(stamps):
        if not stamp.suits(layout):
            raise unreadable(column, row)
    fields = dict(zip(layout, np.array([stamp.fields for stamp in stamps]).astype(int).T, strict=True))
    ones = np.ones(len(stamps), int)
    months = 3 * fields["q"] - 2 if "q" in fields else fields.get("m", ones)
    days = fields.get("d", ones)
    if "y" not in fields:
        return _yearless_readings(column, layout, months, days)
    short = [stamp.shape[layout.index("y")] == "n" for stamp in stamps]
    if len(set(short)) > 1:
        raise unreadable(column, short.index(not short[0]))
    years, note = full_years(fields["y"]) if short[0] else (fields["y"], "")
    if layout == "ywd":
        reading = Reading(_dates(column, datetime.date.fromisocalendar, years, fields["w"], days))
    elif "w" in fields:
        reading = week_reading(column, years, fields["w"], iso=layout == "yw")
    else:
        reading = Reading(calendar_dates(column, years, months, days))
    if short[0] and not in_order(reading.times) and not _one_century(years):
        raise InputError(
            "the years have two digits and the rows are out of order, so the centuries are not known. "
            "Write the years in full, or sort the rows."
        )
    hyphenated = "m" not in stamps[0].shape and "-" in column.cells[0]
    unusual = short[0] and layout == "ymd" and not hyphenated
    return [reading._replace(layout=layout, unusual=unusual, note=note or reading.note)]


def _one_century(years: Array) -> bool:
    """Whether two-digit years can be put in order without help from the rows' own."""
    return bool(np.ptp(years) < 50 and np.diff(np.unique(years)).max(initial=0) <= 10)


def _hours_reading(seconds: Array, wraps: bool) -> Reading:
    """Clock times or durations, in hours."""
    if not wraps or in_order(seconds):
        return Reading(seconds / _HOUR, unit="hours", slack=0.05)
    half_days = seconds.min() >= _HOUR and 12 * _HOUR <= seconds.max() < 13 * _HOUR  # a clock with no a.m. or p.m.
    return Reading(unroll(seconds, _DAY / 2 if half_days else _DAY) / _HOUR, unit="hours", slack=0.05, unrolled=True)


def _clock_readings(column: Column, stamps: list[Stamp | None]) -> list[Reading]:
    """The reading of a column with no calendar in it, if this is one."""
    clocks = [stamp for stamp in stamps if stamp and not stamp.shape]
    if len(clocks) == len(stamps) and not any(cell.startswith("-") for cell in column.cells):
        seconds = np.array([stamp.seconds for stamp in clocks], dtype=float)
        offsets = np.array([stamp.offset or 0 for stamp in clocks])
        return [_hours_reading(seconds - offsets + offsets[0], wraps=seconds.max() <= _DAY)]
    if duration_seconds(column.cells[0]) is None and duration_seconds(column.cells[-1]) is None:
        return []
    lengths = [0.0 if cell == "0" else duration_seconds(cell) for cell in column.cells]
    if None in lengths:
        raise InputError(
            f"{column.quote(lengths.index(None))} is not a time like the rest. Write them all as 26:30:00."
        )
    seconds = np.array(lengths)
    if not (seconds % _DAY).any():
        return [Reading(seconds / _DAY, unit="days")]
    return [_hours_reading(seconds, wraps=False)]


def date_readings(column: Column, date_order: str | None) -> list[list[Reading]]:
    """For each format that suits every cell, its readings, the likeliest first."""
    found = [split_stamp(cell) for cell in column.cells]
    if clock := _clock_readings(column, found):
        return [clock]
    stamps = [stamp for stamp in found if stamp]
    if not stamps:
        raise InputError(f"{column.quote(0)} is not a number or a date. Write it as 2020-12-31. {without_time()}")
    if len(stamps) < len(found):
        raise unreadable(column, found.index(None))
    usual = Counter(stamp.shape for stamp in stamps).most_common(1)[0][0]
    example = next(row for row, stamp in enumerate(stamps) if stamp.shape == usual)
    layouts = [layout for layout in LAYOUTS if layout and stamps[example].suits(layout)]
    formats, refusals = [], []
    for layout in [date_order] if date_order in layouts else layouts:
        try:
            readings = _layout_readings(column, stamps, layout)
            formats.append([timed for reading in readings for timed in _with_clock(reading, stamps, column)])
        except InputError as refusal:
            refusals.append(refusal)
    if not formats:  # the format that read furthest is the likeliest, and its refusal names the cell at fault
        raise max(
            refusals, key=lambda refusal: getattr(refusal, "row", len(stamps)), default=unreadable(column, example)
        )
    return formats
