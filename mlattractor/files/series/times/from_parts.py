"""Times that are spread over several columns: a year and a month, or a date and a clock time."""

import re
from dataclasses import replace

import numpy as np

from mlattractor.arrays import Array
from mlattractor.errors import InputError
from mlattractor.files.series.cells.column import Column
from mlattractor.files.series.cells.date_fields import is_date, month_number, split_date
from mlattractor.files.series.options import ReadOptions
from mlattractor.files.series.tables.table import Table
from mlattractor.files.series.times.calendars import from_fields, full_years
from mlattractor.files.series.times.choose import choose_time_axis, read_time_axis
from mlattractor.files.series.times.from_dates import CLOCK_SLACK
from mlattractor.files.series.times.refusals import check_complete
from mlattractor.files.series.times.time_axis import Interpretation, TimeAxis, is_sorted
from mlattractor.time_names import unit_of

TimeParts = dict[str, int]  # a column for each unit

# The units that make a time together, the finest first.
_COMBINATIONS = (
    ("date", "clock"),
    ("date", "hour", "minute"),
    ("date", "hour"),
    ("year", "month", "day", "clock"),
    ("year", "month", "day", "hour", "minute"),
    ("year", "month", "day", "hour"),
    ("year", "month", "day"),
    ("year", "day", "hour"),
    ("year", "day"),
    ("year", "week"),
    ("year", "month"),
    ("year", "quarter"),
    ("month", "day"),
    ("day", "clock"),
    ("day", "hour"),
)
_WHOLE = re.compile(r"(?:q|w|m|kw|week )?([0-9]{1,4})(?:\.0*)?")


def _unit(table: Table, j: int) -> str | None:
    """Which part of a time the column holds, by its first cell or else by its name."""
    cell = table.columns[j][0]
    if is_date(cell) and (fields := split_date(cell)):
        if not fields.shape:
            return "clock"
        return "date" if fields.seconds is None or cell.endswith("T00:00:00") else None
    if month_number(cell):
        return "month"
    if re.fullmatch("Q[1-4]", cell):
        return "quarter"
    return unit_of(table.names[j])


def find_parts(table: Table, among: list[int]) -> TimeParts:
    """The columns that make up a time, or none."""
    units: TimeParts = {}
    for j in among:
        units.setdefault(_unit(table, j) or "", j)
    for combination in _COMBINATIONS:
        if all(unit in units for unit in combination):
            return {unit: units[unit] for unit in combination}
    return {}


def _whole_numbers(column: Column, unit: str) -> Array:
    numbers = []
    for row, cell in enumerate(column.cells):
        text = cell.lower().rstrip(".")
        if unit == "month" and (month := month_number(text)):
            numbers.append(month)
        elif match := _WHOLE.fullmatch(text):
            numbers.append(int(match[1]))
        else:
            raise InputError(f"{column.quote(row)} is not a whole {unit}. Mend it.")
    return np.array(numbers)


def _seconds(columns: dict[str, Column]) -> Array | None:
    """Each row's time of day, if a column gives it."""
    if "clock" in columns:
        clocks = [split_date(cell) for cell in columns["clock"].cells]
        for row, fields in enumerate(clocks):
            if fields is None or fields.shape:
                raise InputError(f"{columns['clock'].quote(row)} is not a time of day. Write it as 18:30.")
        return np.array([fields.seconds for fields in clocks if fields]).round().astype(int)
    if "hour" not in columns:
        return None
    minutes = _whole_numbers(columns["minute"], "minute") if "minute" in columns else 0
    return 3_600 * _whole_numbers(columns["hour"], "hour") + 60 * minutes


def _with_years(joined: Column, fields: dict[str, Array]) -> Interpretation:
    """The dates of columns among which one is the year, perhaps with only two digits."""
    years = fields["year"]
    if years.max() >= 100:
        return from_fields(joined, fields)
    if is_sorted(years):  # perhaps the years of a study, so there are no dates to give
        return from_fields(joined, fields | {"year": years + 2000})._replace(unrolled=True)
    years, note = full_years(years)
    if not is_sorted(years):
        raise InputError("the years have two digits and are out of order. Write them in full, or sort the rows.")
    dates = from_fields(joined, fields | {"year": years})
    return dates._replace(note=dates.note or note)


def read_parts(table: Table, parts: TimeParts, options: ReadOptions, *, labelled: bool) -> TimeAxis:
    """The time axis of several columns together."""
    columns = {unit: table.column(j) for unit, j in parts.items()}
    for column in columns.values():
        check_complete(column)
    cells = [" ".join(row) for row in zip(*(column.cells for column in columns.values()), strict=True)]
    joined = Column(" and ".join(map(table.label, parts.values())), cells, table.lines, noun=table.noun)
    seconds = _seconds(columns)

    if "date" in columns and seconds is not None:  # the date's format is still to be found, so read them as one text
        days = [cell.removesuffix("T00:00:00") for cell in columns["date"].cells]
        if "clock" in columns:
            clocks = columns["clock"].cells
        else:
            clocks = [f"{second // 3_600}:{second // 60 % 60:02}" for second in seconds]
        cells = [f"{day} {clock}" for day, clock in zip(days, clocks, strict=True)]
        return read_time_axis(joined._replace(cells=cells), options, labelled=labelled)

    fields = {unit: _whole_numbers(column, unit) for unit, column in columns.items() if unit != "clock"}
    if "year" in fields:
        times = _with_years(joined, fields)
        if seconds is not None:
            times = times._replace(times=times.times + seconds.astype("timedelta64[s]"))
    elif seconds is not None:  # the day of a study, and the time of day
        times = Interpretation(fields["day"] + seconds / 86_400, unit="days", slack=CLOCK_SLACK)
    else:  # a month and a day
        cells = [f"{month}/{day}" for month, day in zip(fields["month"], fields["day"], strict=True)]
        return read_time_axis(joined._replace(cells=cells), replace(options, date_order="md"), labelled=labelled)
    return choose_time_axis([[times]], joined, options)
