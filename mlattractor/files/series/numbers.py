"""Ways to read a time column of plain numbers, which may be dates in disguise or may start again each year."""

import re

import numpy as np

from mlattractor.arrays import Array
from mlattractor.dates import DAY, INSTANT
from mlattractor.errors import InputError
from mlattractor.files.series.cells import Column, parse_numbers
from mlattractor.files.series.dates import full_years, unreadable, unroll, week_reading
from mlattractor.files.series.grid import Reading, in_order, without_time
from mlattractor.files.series.names import unit_of

_EXCEL_EPOCH = np.datetime64("1899-12-30", "us")
_SERIALS = (3_000, 73_051)  # 1908 to 2100; a smaller number is likelier to be a year or a count of days
_PERIODS = {"quarter": 4, "month": 12, "hour": 24, "minute": 60}
_ROUNDED = 0.15  # of a step; times rounded more coarsely than this are taken as exact
_YEAR = r"(1[6-9]\d\d|2[01]\d\d)"


def days_of_years(column: Column, years: Array, days: Array) -> Reading:
    starts = (years - 1970).astype("datetime64[Y]")
    dates = starts.astype(INSTANT) + (days - 1) * DAY
    if (outside := dates.astype("datetime64[Y]") != starts).any():
        raise unreadable(column, int(outside.argmax()))
    return Reading(dates)


def _year_and_part(column: Column, pattern: str) -> tuple[Array, Array] | None:
    """The two parts of numbers such as 202053, if all are of that form and they reach into a second year."""
    parts = []
    for cell in column.cells:
        if not (match := re.fullmatch(_YEAR + pattern, cell)):
            return None
        parts.append((int(match[1]), int(match[2])))
    years, within = np.array(parts).T
    return (years, within) if np.ptp(years) and np.ptp(within) else None


def _months(years: Array, months: Array) -> Array:
    return (12 * (years - 1970) + months - 1).astype("datetime64[M]").astype(INSTANT)


def _coded_dates(column: Column) -> Reading | None:
    """A year with a quarter, month, week or day after it. As numbers, these would leave a gap at every new year."""
    if quarters := _year_and_part(column, r"\.?([1-4])"):
        return Reading(_months(quarters[0], 3 * quarters[1] - 2), note="took the last digit for the quarter")
    if months := _year_and_part(column, r"\.(0[1-9]|1[0-2]?)"):
        numbers = np.where([cell.endswith(".1") for cell in column.cells], 10, months[1])
        return Reading(_months(months[0], numbers), note="took the decimals for the month")
    if weeks := _year_and_part(column, r"(0[1-9]|[1-4]\d|5[0-3])"):
        return week_reading(column, *weeks, iso=False)
    if days := _year_and_part(column, r"(00[1-9]|0[1-9]\d|[12]\d\d|3[0-5]\d|36[0-6])"):
        return days_of_years(column, *days)
    return None


def _serial_dates(numbers: Array) -> Reading:
    seconds = np.rint(numbers * 86_400).astype("timedelta64[s]")
    return Reading(_EXCEL_EPOCH + seconds, note="took the numbers for Excel's serial dates")


def _restart(numbers: Array) -> int | None:
    """The row at which numbers that are otherwise in order start again, as in 11, 12, 1, 2."""
    for direction in (numbers, -numbers):
        drops = np.flatnonzero(np.diff(direction) < 0)
        if len(drops) == 1 and direction[-1] < direction[0] and not in_order(numbers):
            return int(drops[0]) + 1
    return None


def check_no_restart(column: Column, numbers: Array) -> None:
    """Refuse to sort times that may have passed the end of a month, a year or a day."""
    row = _restart(numbers)
    if row is not None and 0 <= numbers.min() < np.ptp(numbers):
        raise InputError(
            f"the times start again at {column.cells[row]!r} ({column.place(row)}), so they either run on from the row "
            f"before or are out of order. Write them in full, or sort the rows. {without_time()}"
        )


def _cyclic(column: Column, numbers: Array) -> Reading | None:
    """Two-digit years, or months, quarters or hours, which run past the end of their cycle."""
    unit = unit_of(column.name)
    if in_order(numbers) or numbers.min() < 0:
        return None
    if unit == "year" and numbers.max() < 100 and not (numbers % 1).any():
        years, note = full_years(numbers)
        return Reading(years.astype(float), note=note) if in_order(years) else None
    if unit in _PERIODS and numbers.max() <= _PERIODS[unit]:
        repeats = len(np.unique(numbers)) < len(numbers)
        if repeats or _restart(numbers) is not None:
            return Reading(unroll(numbers, _PERIODS[unit]), unrolled=True)
    return None


def number_readings(column: Column, decimal: str | None) -> list[Reading]:
    """The column's readings, the likeliest first."""
    numbers = parse_numbers(column._replace(european=False), decimal)
    if special := _coded_dates(column) or _cyclic(column, numbers):
        return [special]
    check_no_restart(column, numbers)
    plain = Reading(numbers)
    if (numbers % 1).any():
        decimals = max(len(re.split("[.,]", cell + ".")[1]) for cell in column.cells)
        rounding = 10.0**-decimals / (np.ptp(numbers) / len(numbers) + 1e-300)
        if rounding < _ROUNDED:
            plain = plain._replace(slack=plain.slack + rounding)
    if not _SERIALS[0] <= numbers.min() <= numbers.max() < _SERIALS[1]:
        return [plain]
    serial = _serial_dates(numbers)
    if unit_of(column.name) == "date":
        return [serial, plain]
    days_of_month = serial.times - serial.times.astype("datetime64[M]")
    next_days = serial.times + DAY - (serial.times + DAY).astype("datetime64[M]")
    monthly = len(numbers) > 3 and not (np.ptp(days_of_month) and np.ptp(next_days))
    return [serial, plain] if monthly else [plain]
