"""Read one column as times: keep the reading that the steps and the order of the rows bear out, or ask."""

import re
from dataclasses import replace

import numpy as np

from mlattractor.dates import DAY
from mlattractor.errors import InputError
from mlattractor.files.series.cells import Column, check_calculated, is_missing, is_number
from mlattractor.files.series.dates import date_readings
from mlattractor.files.series.grid import (
    Reading,
    Timeline,
    UnevenTimes,
    place,
    place_unevenly,
    repeated_time,
    without_time,
)
from mlattractor.files.series.names import unit_of
from mlattractor.files.series.numbers import check_no_restart, number_readings
from mlattractor.files.series.options import ReadOptions
from mlattractor.files.series.stamps import is_packed_date
from mlattractor.terms import option

_SEASON = re.compile(r"(\d{4})[-/\N{EN DASH}](\d\d|\d{4})")
_NUMBERED = re.compile(r"(?:t|d|w|day|week|month|year|gen|generation|step|census)[ _.]?(\d+)", re.IGNORECASE)
_HOUR = np.timedelta64(1, "h")
_SPRING_MONTHS = (3, 4, 9, 10)  # in which clocks go forward, north or south

Placed = tuple[Reading, Timeline]


def _as_numbers(column: Column) -> Column | None:
    """The column as plain numbers, if it holds those, or winters such as 1990/91, or labels such as Day 3."""
    cells = column.cells
    if all(map(is_packed_date, cells)) and (len(cells[0]) > 6 or not re.search("week|wk", column.name.lower())):
        return None
    dotted_months = all(re.fullmatch(r"(0[1-9]|1[0-2])\.(1[6-9]|2[01])\d\d", cell) for cell in cells)
    if 2 * sum(map(is_number, cells[:200])) > len(cells[:200]) and not dotted_months:
        return column
    if all((season := _SEASON.fullmatch(cell)) and (int(season[2]) - int(season[1])) % 100 == 1 for cell in cells):
        return column._replace(cells=[cell[:4] for cell in cells])
    if all(map(_NUMBERED.fullmatch, cells)):
        return column._replace(cells=[re.sub(r"\D", "", cell) for cell in cells])
    return None


def is_numbered(cell: str) -> bool:
    return _NUMBERED.fullmatch(cell) is not None


def _check_unrolled(column: Column, timeline: Timeline, labelled: bool) -> None:
    """A time that comes round again is the next day's or year's only if nothing suggests stacked series instead."""
    seen: dict[str, int] = {}
    for row, cell in enumerate(column.cells):
        if cell in seen:
            broken = abs(timeline.positions[row] - timeline.positions[row - 1]) > 1
            if labelled or broken or timeline.uneven:
                raise repeated_time(column, seen[cell], row)
            return
        seen[cell] = row


def _place_format(readings: list[Reading], column: Column, options: ReadOptions, labelled: bool) -> Placed:
    """Of one format's readings, the first that leaves the fewest steps missing."""
    found, refusals = [], []
    for reading in readings:
        try:
            if reading.unit and not reading.unrolled:
                check_no_restart(column, reading.times)
            timeline = place_unevenly(reading, column) if options.uneven else place(reading, column, options.step)
            if reading.unrolled:
                _check_unrolled(column, timeline, labelled)
            found.append((reading, timeline))
        except InputError as refusal:
            refusals.append(refusal)
    if not found:
        raise refusals[0]
    return min(found, key=lambda placed: placed[1].gaps)


def _same_steps(one: Timeline, other: Timeline) -> bool:
    return np.array_equal(one.positions, other.positions) and np.array_equal(one.times, other.times)


def _choose(found: list[Placed], column: Column) -> Placed:
    """A reading that keeps the rows in order beats one that does not, unless it needs more missing steps."""
    ordered = [placed for placed in found if placed[1].in_order]
    if ordered:
        fewest = min(timeline.gaps for _, timeline in ordered)
        found = [placed for placed in found if placed[1].in_order or placed[1].gaps < fewest]
    reading, timeline = found[0]
    same_steps = all(_same_steps(other, timeline) for _, other in found)
    if same_steps:
        found = [placed for placed in found if not placed[0].unusual] or found
    if len(found) == 1:
        return found[0]
    cures = " or ".join(option("date_order", other.layout) for other, _ in found)
    doubt = f"dates such as {column.cells[1]!r} can be read in more than one way"
    if not same_steps:
        raise InputError(f"{doubt}. Add {cures}.")
    if all(other.dates is not None and np.array_equal(other.dates, timeline.dates) for _, other in found):  # type: ignore[arg-type]
        return reading, timeline
    if timeline.uneven:
        raise InputError(f"{doubt}. Add {cures}.")
    warning = f"{doubt}. The steps are the same, so they are simply numbered. To keep the dates, add {cures}."
    return Reading(reading.times, warning=warning), replace(Timeline.counted(timeline.positions), step=timeline.step)


def _order_warning(column: Column, timeline: Timeline) -> str:
    """Rows that are out of order and leave gaps may hold a mistyped time."""
    if timeline.in_order or not timeline.gaps:
        return ""
    steps = np.diff(timeline.positions)
    row = int(np.argmax(steps * np.sign(np.median(steps) or 1) < 0)) + 1
    return (
        f"the rows are out of order, as at {column.cells[row - 1]!r} and {column.cells[row]!r} ({column.place(row)}), "
        f"and sorting them leaves {timeline.gaps:,} steps missing. Check that no time is mistyped."
    )


def _clock_change_warning(column: Column, timeline: Timeline) -> str:
    """An hour that is missing early on a Sunday in spring may never have existed."""
    if timeline.dates is None or not timeline.gaps or re.search(r":\d\d ?([-+]\d|[A-Z]{3}|Z)", column.cells[0]):
        return ""
    dates = timeline.dates[np.sort(timeline.positions)]
    for row in np.flatnonzero(np.diff(dates) == np.diff(dates).min() + _HOUR):
        before = dates[row].item()
        spring_sunday = before.weekday() == 6 and before.month in _SPRING_MONTHS
        if spring_sunday and before.hour < 3 and dates[row + 1] - dates[row] < DAY:
            return (
                f"the hour after {before:%Y-%m-%d %H:%M} is taken as missing. If the clocks went forward then, "
                f"write the times with their UTC offsets, or add {option('time', 'none')}."
            )
    return ""


def check_complete(column: Column) -> None:
    """Refuse a row that has no time."""
    check_calculated(column)
    for row, cell in enumerate(column.cells):
        if is_missing(cell):
            raise InputError(f"{column.place(row)} has no time. Fill it in. {without_time()}")


def read_timeline(column: Column, options: ReadOptions, *, labelled: bool = False) -> Timeline:
    """The column's rows on a grid of steps. `labelled` says that another column seems to name several series."""
    check_complete(column)
    if numbers := _as_numbers(column):
        formats = [number_readings(numbers, options.decimal)]
    else:
        formats = date_readings(column, options.date_order)
    return settle(formats, column, options, labelled=labelled)


def settle(formats: list[list[Reading]], column: Column, options: ReadOptions, *, labelled: bool = False) -> Timeline:
    """The timeline of the one format that works."""
    found, refusals = [], []
    for readings in formats:
        try:
            found.append(_place_format(readings, column, options, labelled))
        except InputError as refusal:
            refusals.append(refusal)
    if not found:
        raise refusals[0]
    reading, timeline = _choose(found, column)
    if refusals and not timeline.in_order and timeline.gaps and not options.date_order:
        raise UnevenTimes(
            f"dates such as {column.cells[1]!r} have even steps only if the rows are put in another order. If that is "
            f"right, add {option('date_order', reading.layout)}. Read the other way, {refusals[0]}"
        )
    first, last = (column.cells[int(row)] for row in (timeline.positions.argmin(), timeline.positions.argmax()))
    name = column.name or None
    if reading.unit and unit_of(column.name) != reading.unit.removesuffix("s"):
        name = f"{column.name or 'time'} ({reading.unit})"
    elif reading.times.dtype.kind == "M" and timeline.dates is None:
        name = None
    warnings = (reading.warning, _order_warning(column, timeline), _clock_change_warning(column, timeline))
    description = "; ".join(filter(None, [f"{first} to {last}", reading.note]))
    return replace(timeline, name=name, description=description, warnings=tuple(filter(None, warnings)))
