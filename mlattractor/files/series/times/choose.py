"""Read one column as times: keep the interpretation that the steps and the order of the rows bear out, or ask."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mlattractor.dates import DAY, HOUR
from mlattractor.errors import InputError
from mlattractor.files.series.cells.column import Column, is_number
from mlattractor.files.series.cells.date_fields import is_packed_date
from mlattractor.files.series.options import ReadOptions, StudyTimes
from mlattractor.files.series.times.even_grid import place_times
from mlattractor.files.series.times.from_dates import date_interpretations
from mlattractor.files.series.times.from_numbers import check_no_restart, number_interpretations
from mlattractor.files.series.times.refusals import UnevenTimes, attempt_each, check_complete, repeated_time
from mlattractor.files.series.times.time_axis import Interpretation, TimeAxis
from mlattractor.terms import option
from mlattractor.time_names import unit_of

_WINTER = re.compile(r"(\d{4})[-/\N{EN DASH}](\d\d|\d{4})")
_NUMBERED = re.compile(r"(?:t|d|w|day|week|month|year|gen|generation|step|census)[ _.]?(\d+)", re.IGNORECASE)
_SPRING_MONTHS = (3, 4, 9, 10)  # in which clocks go forward, north or south
_DOTTED_MONTH = re.compile(r"(0[1-9]|1[0-2])\.(1[6-9]|2[01])\d\d")
_SAMPLE = 200  # cells that show whether the column holds numbers


class _Candidate(NamedTuple):
    """An interpretation that could be placed on steps."""

    interpretation: Interpretation
    time_axis: TimeAxis


def read_time_axis(column: Column, options: ReadOptions, *, labelled: bool) -> TimeAxis:
    """The column's rows on steps. `labelled` says that another column seems to name several series."""
    check_complete(column)
    if numbers := _as_numbers(column):
        formats = [number_interpretations(numbers, options)]
    else:
        formats = date_interpretations(column, options.date_order)
    return choose_time_axis(formats, column, options, labelled=labelled)


def choose_time_axis(
    formats: list[list[Interpretation]], column: Column, options: ReadOptions, *, labelled: bool = False
) -> TimeAxis:
    """The time axis of the one format that works. Each format has one or more interpretations, the likeliest first."""
    if options.like is not None:
        formats = _like(options.like, formats, column)
    candidates, refusals = attempt_each(lambda one: _best_of_format(one, column, options, labelled=labelled), formats)
    if not candidates:
        raise refusals[0]
    chosen, time_axis = _best_format(candidates, column)
    if refusals and not time_axis.in_order and time_axis.gaps and not options.date_order:
        raise UnevenTimes(
            f"dates such as {column.cells[1]!r} have even steps only if the rows are put in another order. If that is "
            f"right, add {option('date_order', chosen.layout)}. Read the other way, {refusals[0]}"
        )

    name = column.name or None
    if chosen.unit and unit_of(column.name) != chosen.unit.removesuffix("s"):
        name = f"{column.name or 'time'} ({chosen.unit})"
    elif chosen.dated and time_axis.dates is None:  # the steps are only numbered
        name = None
    description = f"{column.cells[time_axis.positions.argmin()]} to {column.cells[time_axis.positions.argmax()]}"
    if chosen.note:
        description += f"; {chosen.note}"
    warnings = (chosen.warning, _order_warning(column, time_axis), _clock_change_warning(column, time_axis))
    return replace(time_axis, name=name, description=description, warnings=tuple(filter(None, warnings)))


def _like(other: StudyTimes, formats: list[list[Interpretation]], column: Column) -> list[list[Interpretation]]:
    """The interpretations that are of the same kind as another series' times, in that one's unit."""

    def in_its_unit(one: Interpretation) -> Interpretation:
        if not one.unit or other.unit is None:
            return one
        factor = (DAY if one.unit == "days" else HOUR) / other.unit
        return one._replace(
            times=one.times * factor, cycle=one.cycle * factor, unit="days" if other.unit == DAY else "hours"
        )

    kept = [[in_its_unit(one) for one in own if one.dated == other.dated] for own in formats]
    if not any(kept):
        kind = "dates" if other.dated else "numbers"
        raise InputError(
            f"the other series' times were read as {kind}, but {column.quote(0)} was not. "
            "Write them all as plain numbers, or as dates such as 2020-12-31."
        )
    return list(filter(None, kept))


def is_numbered(cell: str) -> bool:
    """Whether the cell is a label such as Day 3."""
    return _NUMBERED.fullmatch(cell) is not None


def _is_winter(cell: str) -> bool:
    """Whether the cell is two successive years, such as 1990/91."""
    years = _WINTER.fullmatch(cell)
    return years is not None and (int(years[2]) - int(years[1])) % 100 == 1


def _as_numbers(column: Column) -> Column | None:
    """The column as plain numbers, if it holds those, or winters, or numbered labels."""
    cells = column.cells
    may_be_weeks = len(cells[0]) <= 6 and re.search("week|wk", column.name.lower())  # as 202012 may
    if all(map(is_packed_date, cells)) and not may_be_weeks:
        return None
    sample = cells[:_SAMPLE]
    if 2 * sum(map(is_number, sample)) > len(sample) and not all(map(_DOTTED_MONTH.fullmatch, cells)):
        return column
    if all(map(_is_winter, cells)):
        return column._replace(cells=[cell[:4] for cell in cells])
    if all(map(is_numbered, cells)):
        return column._replace(cells=[re.sub(r"\D", "", cell) for cell in cells])
    return None


def _check_unrolled(column: Column, time_axis: TimeAxis, *, labelled: bool, repeats: bool) -> None:
    """A time that comes round again is the next day's or year's only if nothing suggests stacked series instead."""
    first_rows: dict[str, int] = {}
    for row, cell in enumerate(column.cells):
        first = first_rows.setdefault(cell, row)
        if time_axis.positions[first] == time_axis.positions[row]:
            continue
        if repeats:
            raise InputError(
                f"{column.quote(row)} could be a repeat of {column.place(first)}, or a day or a year later. "
                "Write the times in full, or sort the rows."
            )
        after_a_gap = abs(time_axis.positions[row] - time_axis.positions[row - 1]) > 1
        if labelled or after_a_gap or time_axis.uneven:
            raise repeated_time(column, first, row)
        return


def _check_no_leap(column: Column, time_axis: TimeAxis, cycle: float) -> None:
    """An uneven time that lies over half a day or year ahead of the row before is nearer to being behind it."""
    leaps = np.abs(np.diff(time_axis.times[time_axis.positions])) > cycle / 2
    if cycle and time_axis.uneven and leaps.any():
        raise InputError(
            f"{column.quote(int(leaps.argmax()) + 1)} is either long after the row before, or out of order. "
            "Write the times in full, or sort the rows."
        )


def _best_of_format(
    interpretations: list[Interpretation], column: Column, options: ReadOptions, *, labelled: bool
) -> _Candidate:
    """Of one format's interpretations, the first that leaves the fewest steps missing."""

    def placed(interpretation: Interpretation) -> _Candidate:
        if interpretation.unit and not interpretation.unrolled:
            check_no_restart(column, interpretation.times)
        time_axis = place_times(interpretation, column, options)
        if interpretation.unrolled:
            _check_unrolled(column, time_axis, labelled=labelled, repeats=options.repeats)
            _check_no_leap(column, time_axis, interpretation.cycle)
        return _Candidate(interpretation, time_axis)

    candidates, refusals = attempt_each(placed, interpretations)
    if not candidates:
        raise refusals[0]
    return min(candidates, key=lambda one: one.time_axis.gaps)


def _same_steps(one: TimeAxis, other: TimeAxis) -> bool:
    return np.array_equal(one.positions, other.positions) and np.array_equal(one.times, other.times)


def _same_dates(one: TimeAxis, other: TimeAxis) -> bool:
    return one.dates is not None and other.dates is not None and np.array_equal(one.dates, other.dates)


def _best_format(candidates: list[_Candidate], column: Column) -> _Candidate:
    """A format that keeps the rows in order beats one that does not, unless it needs more missing steps."""
    gaps_in_order = [one.time_axis.gaps for one in candidates if one.time_axis.in_order]
    if gaps_in_order:
        candidates = [one for one in candidates if one.time_axis.in_order or one.time_axis.gaps < min(gaps_in_order)]
    first = candidates[0]
    same_steps = all(_same_steps(one.time_axis, first.time_axis) for one in candidates)
    if same_steps:
        candidates = [one for one in candidates if not one.interpretation.unusual] or candidates
    if len(candidates) == 1:
        return candidates[0]
    if same_steps and all(_same_dates(one.time_axis, first.time_axis) for one in candidates):
        return first

    doubt = f"dates such as {column.cells[1]!r} can be read in more than one way"
    cures = " or ".join(option("date_order", one.interpretation.layout) for one in candidates)
    refusal = f"{doubt}. Add {cures}."
    if not same_steps or first.time_axis.uneven:
        raise InputError(refusal)
    warning = f"{doubt}. The steps are the same, so they are simply numbered. To keep the dates, add {cures}."
    numbered = replace(
        TimeAxis.counted(first.time_axis.positions), step=first.time_axis.step, dated=True, doubt=refusal
    )
    return _Candidate(Interpretation(first.interpretation.times, warning=warning), numbered)


def _order_warning(column: Column, time_axis: TimeAxis) -> str:
    """Rows that are out of order and leave gaps may hold a mistyped time."""
    if time_axis.in_order or not time_axis.gaps:
        return ""
    steps = np.diff(time_axis.positions)
    row = int(np.argmax(steps * np.sign(np.median(steps) or 1) < 0)) + 1
    return (
        f"the rows are out of order, as at {column.cells[row - 1]!r} and {column.cells[row]!r} ({column.place(row)}), "
        f"and sorting them leaves {time_axis.gaps:,} of the steps missing. Check that no time is mistyped."
    )


def _clock_change_warning(column: Column, time_axis: TimeAxis) -> str:
    """An hour that is missing early on a Sunday in spring may never have existed."""
    if time_axis.dates is None or not time_axis.gaps or re.search(r":\d\d ?([-+]\d|[A-Z]{3}|Z)", column.cells[0]):
        return ""
    dates = time_axis.dates[np.unique(time_axis.positions)]
    for row in np.flatnonzero(np.diff(dates) == np.diff(dates).min() + HOUR):
        before = dates[row].item()
        spring_sunday = before.weekday() == 6 and before.month in _SPRING_MONTHS
        if spring_sunday and before.hour < 3 and dates[row + 1] - dates[row] < DAY:
            return (
                f"the hour after {before:%Y-%m-%d %H:%M} is taken as missing. If the clocks went forward then, "
                f"write the times with their UTC offsets, or add {option('time', 'none')}."
            )
    return ""
