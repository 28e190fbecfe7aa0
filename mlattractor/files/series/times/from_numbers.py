"""Ways to read a time column of plain numbers, which may be dates in disguise or may start again each year."""

import re

import numpy as np

from mlattractor.arrays import Array
from mlattractor.dates import month_ends
from mlattractor.errors import InputError
from mlattractor.files.series.cells.column import Column
from mlattractor.files.series.cells.numbers import parse_numbers
from mlattractor.files.series.options import ReadOptions
from mlattractor.files.series.times.calendars import from_fields, full_years, restart, unroll
from mlattractor.files.series.times.refusals import row_order_cure
from mlattractor.files.series.times.time_axis import Interpretation, is_sorted
from mlattractor.series import EXACT_SLACK
from mlattractor.time_names import unit_of

_EXCEL_EPOCH = np.datetime64("1899-12-30", "us")
_FIRST_SERIAL = 3_000  # in 1908; a smaller number is likelier to be a year or a count of days
_LAST_SERIAL = 73_050  # in 2099
_PERIODS = {"quarter": 4, "month": 12, "hour": 24, "minute": 60}
# The numbers after which a count may start again, by its unit. A time with no unit may be the hour of the day.
_CYCLES = {"day": (7, 28, 29, 30, 31, 365, 366), "week": (52, 53), "time": (24,), "step": ()}
_CYCLES |= {unit: (period,) for unit, period in _PERIODS.items()}
_ROUNDED = 0.15  # of a step; times rounded more coarsely than this are taken as exact

# A year with a part of it written after it, and what to tell the user. As numbers, these leave a gap at each new year.
_YEAR = r"(1[6-9]\d\d|2[01]\d\d)"
_YEAR_AND_PART = {
    "quarter": (_YEAR + r"\.?([1-4])", "took the last digit for the quarter"),
    "month": (_YEAR + r"\.(0[1-9]|1[0-2]?)", "took the decimals for the month"),
    "week": (_YEAR + r"(0[1-9]|[1-4]\d|5[0-3])", ""),
    "day": (_YEAR + r"(00[1-9]|0[1-9]\d|[12]\d\d|3[0-5]\d|36[0-6])", ""),
}


def number_interpretations(column: Column, options: ReadOptions) -> list[Interpretation]:
    """The column's interpretations, the likeliest first."""
    numbers = parse_numbers(column._replace(european=False), options.decimal)
    if special := _year_and_part(column) or _cyclic(column, numbers, repeats=options.repeats):
        return [special]
    check_no_restart(column, numbers)
    plain = Interpretation(numbers)
    plain = plain._replace(slack=plain.slack + _rounding(column, numbers))
    if serial := _serial_dates(column, numbers):
        return [serial, plain]
    return [plain]


def _rounding(column: Column, numbers: Array) -> float:
    """The share of a step by which rounding may have moved a time, as it does a month in decimal years."""
    if not (numbers % 1).any() or not np.ptp(numbers):
        return 0.0
    decimals = max(len(re.split("[.,]", cell + ".")[1]) for cell in column.cells)
    share = 10.0**-decimals * len(np.unique(numbers)) / np.ptp(numbers)
    return float(share) if share < _ROUNDED else 0.0


def _year_and_part(column: Column) -> Interpretation | None:
    """Numbers such as 202053, if all are of one such form and they reach into a second year."""
    for unit, (pattern, note) in _YEAR_AND_PART.items():
        if not all(re.fullmatch(pattern, cell) for cell in column.cells):
            continue
        years = np.array([int(cell[:4]) for cell in column.cells])
        parts = np.array([int(cell[4:].lstrip(".")) for cell in column.cells])
        if not (np.ptp(years) and np.ptp(parts)):
            continue
        if unit == "month":  # a spreadsheet shortens October's 2020.10
            parts[[cell.endswith(".1") for cell in column.cells]] = 10
        dates = from_fields(column, {"year": years, unit: parts})
        return dates._replace(note=note or dates.note)
    return None


def _serial_dates(column: Column, numbers: Array) -> Interpretation | None:
    """The numbers as Excel's dates, if the column is named `date` or they then go by months."""
    if numbers.min() < _FIRST_SERIAL or numbers.max() >= _LAST_SERIAL + 1:
        return None
    dates = _EXCEL_EPOCH + np.rint(numbers * 86_400).astype("timedelta64[s]")
    same_day = not np.ptp(dates - dates.astype("datetime64[M]"))
    if unit_of(column.name) == "date" or (len(numbers) > 3 and (same_day or month_ends(dates).all())):
        return Interpretation(dates, note="took the numbers for Excel's serial dates")
    return None


def _ends_cycle(numbers: Array, period: float, longest: float) -> bool:
    """Whether numbers that start again could do so because this cycle ends, leaving a gap of at most `longest`."""
    return numbers.max() <= period and period - np.ptp(numbers) <= longest * (1 + EXACT_SLACK)


def _longest_gap(numbers: Array, row: int) -> float:
    """Apart from the one before this row."""
    return float(np.delete(np.abs(np.diff(numbers)), row - 1).max())


def check_no_restart(column: Column, numbers: Array) -> None:
    """Refuse to sort times that may have passed the end of a month, a year or a day.

    They are taken to have done no such thing if that would leave a longer gap than any that sorting leaves.
    """
    row = restart(numbers)
    if row is None or not 0 <= numbers.min() < np.ptp(numbers):
        return
    unit = "time" if column.name.lower() == "time" else unit_of(column.name)
    periods = _CYCLES.get(unit or "", {period for own in _CYCLES.values() for period in own})
    if any(_ends_cycle(numbers, period, np.diff(np.sort(numbers)).max()) for period in periods):
        raise InputError(
            f"the times start again at {column.cells[row]!r} ({column.place(row)}), so they either run on from the row "
            f"before or are out of order. Write them in full, or sort the rows. {row_order_cure()}"
        )


def _cyclic(column: Column, numbers: Array, *, repeats: bool) -> Interpretation | None:
    """Two-digit years, or months, quarters or hours, which run past the end of their cycle."""
    unit = unit_of(column.name)
    if is_sorted(numbers) or numbers.min() < 0:
        return None
    if unit == "year" and numbers.max() < 100 and not (numbers % 1).any():
        years, note = full_years(numbers)
        return Interpretation(years.astype(float), note=note) if is_sorted(years) else None
    if unit in _PERIODS and not repeats and numbers.max() <= _PERIODS[unit]:
        comes_round = len(np.unique(numbers)) < len(numbers)
        row = restart(numbers)
        if comes_round or (row is not None and _ends_cycle(numbers, _PERIODS[unit], _longest_gap(numbers, row))):
            return Interpretation(unroll(numbers, _PERIODS[unit]), unrolled=True)
    return None
