"""Times that are spread over several columns: a year and a month, or a date and a clock time."""

import re
from dataclasses import replace

import numpy as np

from mlattractor.arrays import Array
from mlattractor.errors import InputError
from mlattractor.files.series.cells import Column
from mlattractor.files.series.dates import calendar_dates, full_years, week_reading
from mlattractor.files.series.grid import Reading, Timeline, in_order
from mlattractor.files.series.names import unit_of
from mlattractor.files.series.numbers import days_of_years
from mlattractor.files.series.options import ReadOptions
from mlattractor.files.series.stamps import MONTHS, is_date, split_stamp
from mlattractor.files.series.table import Table
from mlattractor.files.series.timeline import check_complete, read_timeline, settle

Parts = dict[str, int]  # a column for each unit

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
    cell = table.columns[j][0]
    if is_date(cell) and (stamp := split_stamp(cell)):
        if not stamp.shape:
            return "clock"
        return "date" if stamp.seconds is None or cell.endswith("T00:00:00") else None
    if cell.lower().rstrip(".") in MONTHS:
        return "month"
    if re.fullmatch("Q[1-4]", cell):
        return "quarter"
    return unit_of(table.names[j])


def find_parts(table: Table, among: list[int]) -> Parts:
    """The columns that make up a time, or none."""
    units: Parts = {}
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
        if unit == "month" and text in MONTHS:
            numbers.append(MONTHS[text])
        elif match := _WHOLE.fullmatch(text):
            numbers.append(int(match[1]))
        else:
            raise InputError(f"{column.quote(row)} is not a whole {unit}. Mend it.")
    return np.array(numbers)


def _seconds(columns: dict[str, Column]) -> Array | None:
    """Each row's time of day, if a column gives it."""
    if "clock" in columns:
        stamps = [split_stamp(cell) for cell in columns["clock"].cells]
        for row, stamp in enumerate(stamps):
            if stamp is None or stamp.shape:
                raise InputError(f"{columns['clock'].quote(row)} is not a time of day. Write it as 18:30.")
        return np.array([stamp.seconds for stamp in stamps if stamp]).round().astype(int)
    if "hour" not in columns:
        return None
    minutes = _whole_numbers(columns["minute"], "minute") if "minute" in columns else 0
    return 3_600 * _whole_numbers(columns["hour"], "hour") + 60 * minutes


def _calendar_reading(joined: Column, fields: dict[str, Array]) -> Reading:
    years, note = fields["year"], ""
    if years.max() < 100 and not in_order(years):
        years, note = full_years(years)
        if not in_order(years):
            raise InputError("the years have two digits and are out of order. Write them in full, or sort the rows.")
    elif years.max() < 100:  # perhaps the years of a study, so there are no dates to give
        return _calendar_reading(joined, fields | {"year": years + 2000})._replace(unrolled=True)
    if "week" in fields:
        return week_reading(joined, years, fields["week"], iso=False)
    if "month" not in fields and "day" in fields:
        return days_of_years(joined, years, fields["day"])._replace(note=note)
    months = 3 * fields["quarter"] - 2 if "quarter" in fields else fields["month"]
    return Reading(calendar_dates(joined, years, months, fields.get("day", np.ones_like(years))), note=note)


def read_parts(table: Table, parts: Parts, options: ReadOptions, *, labelled: bool) -> Timeline:
    """The timeline of several columns together."""
    columns = {unit: table.column(j) for unit, j in parts.items()}
    for column in columns.values():
        check_complete(column)
    cells = [" ".join(row) for row in zip(*(column.cells for column in columns.values()), strict=True)]
    joined = Column(" and ".join(map(table.label, parts.values())), cells, table.lines, noun=table.noun)
    seconds = _seconds(columns)
    if "date" in columns and seconds is not None:
        clocks = [f"{second // 3_600}:{second // 60 % 60:02}" for second in seconds]
        clocks = columns["clock"].cells if "clock" in columns else clocks
        days = [cell.removesuffix("T00:00:00") for cell in columns["date"].cells]
        cells = [f"{day} {clock}" for day, clock in zip(days, clocks, strict=True)]
        return read_timeline(joined._replace(cells=cells), options, labelled=labelled)
    fields = {unit: _whole_numbers(column, unit) for unit, column in columns.items() if unit != "clock"}
    if "year" in fields:
        reading = _calendar_reading(joined, fields)
        if seconds is not None:
            reading = reading._replace(times=reading.times + seconds.astype("timedelta64[s]"))
    elif seconds is None:
        cells = [f"{month}/{day}" for month, day in zip(fields["month"], fields["day"], strict=True)]
        return read_timeline(joined._replace(cells=cells), replace(options, date_order="md"), labelled=labelled)
    else:
        reading = Reading(fields["day"] + seconds / 86_400, unit="days", slack=0.05)
    return settle([[reading]], joined, options)
