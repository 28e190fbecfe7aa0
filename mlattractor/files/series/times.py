"""Find a table's time column, and place each row on an even grid of time steps."""

import re
from contextlib import suppress
from datetime import datetime
from typing import NamedTuple

import numpy as np
from dateutil import parser

from mlattractor import limits
from mlattractor.arrays import Array
from mlattractor.errors import InputError, blame
from mlattractor.files.series.cells import is_date, is_missing, is_number, parse_numbers
from mlattractor.files.series.options import ReadOptions
from mlattractor.files.series.table import Table

_WORDS = "t|time|times|year|years|yr|date|datetime|timestamp|day|week|month|step|generation|gen|period|iteration|census"
_FOREIGN = "jahr|zeit|datum|année|annee|temps|año|ano|anno|fecha|jaar|år|rok|год"
_TIME_NAME = re.compile(rf"({_WORDS}|{_FOREIGN})([ _.]?(step|index|no|\(.*\)|\[.*\]))?", re.IGNORECASE)
_TIME_WORD = re.compile("time|year|date|step|gener|day|week|month", re.IGNORECASE)
_NO_TIME = "If the rows are simply in order, add --time none."


class Timeline(NamedTuple):
    column: int
    positions: Array  # each row's step, from 0
    start: float | None  # the first time and the step, if times are plain numbers
    step: float | None
    first: str  # the earliest and latest cells
    last: str


def is_time_name(name: str) -> bool:
    return _TIME_NAME.fullmatch(name) is not None


def _parse_date(cell: str, order: str) -> datetime:
    if quarter := re.fullmatch(r"(\d{4})[- ]?Q([1-4])", cell, re.IGNORECASE):
        return datetime(int(quarter[1]), 3 * int(quarter[2]) - 2, 1)
    if re.fullmatch(r"\d{6}", cell):
        return datetime(int(cell[:4]), int(cell[4:]), 1)
    short = re.match(r"(\d\d?)[-/.](\d\d?)[-/.]\d", cell)
    if short and int(short[2 if order == "dmy" else 1]) > 12:
        raise ValueError(cell)  # dateutil would swap the day and the month for this cell alone
    return parser.parse(cell, default=datetime(2000, 1, 1), dayfirst=bool(short) and order == "dmy", ignoretz=True)


def _dates_as_numbers(cells: list[str], lines: list[int], order: str) -> tuple[Array, float]:
    """Months if there is at most one date a month, else days; and how far from its grid a time may lie."""
    dates = []
    for cell, line in zip(cells, lines, strict=True):
        try:
            dates.append(_parse_date(cell, order))
        except (ValueError, ArithmeticError):
            raise InputError(f"line {line}: cannot read {cell[:40]!r} as a date. Write it as 2020-12-31.") from None
    days = np.array([(date - datetime(2000, 1, 1)).total_seconds() / 86_400 for date in dates])
    gaps = np.diff(np.unique(days))
    if len(gaps) and gaps.min() >= 28 and (gaps % gaps.min()).any():
        months = np.array([12.0 * date.year + date.month for date in dates])
        if len(np.unique(months)) == len(gaps) + 1:
            return months, 0.0
    return days, 0.05


def _place(times: Array, cells: list[str], lines: list[int], step: float | None, slack: float) -> tuple[Array, float]:
    """Each row's position, and the step."""
    order = np.argsort(times, kind="stable")
    gaps = np.diff(times[order])
    if not len(gaps) or not gaps.all():
        a, b = order[int(np.argmin(gaps)) :][:2] if len(gaps) else (0, 0)
        raise InputError(
            f"the time {cells[a]!r} is on both line {lines[a]} and line {lines[b]}, as if several series were stacked. "
            f"Choose one with --where COLUMN=VALUE. {_NO_TIME}"
        )
    usual = step or float(np.quantile(gaps, 0.5, method="lower"))
    if not gaps.max() / 1e15 < usual:
        raise InputError(f"the gaps between the times are too large for a step of {usual:.3g}. {_NO_TIME}")
    counts = np.rint(gaps / usual)
    if not step and counts.all():
        usual = float(gaps.sum() / counts.sum())  # exact for a step such as 1/12, which each gap rounds
    uneven = (counts == 0) | (np.abs(gaps / usual - counts) > slack + 1e-6 * counts.clip(max=1e4))
    if uneven.any() or (not step and counts.sum() > 3 * len(times)):
        k = int(np.argmax(uneven if uneven.any() else counts))
        a, b = order[k], order[k + 1]
        raise InputError(
            f"the time steps are uneven: {cells[a]!r} (line {lines[a]}) to {cells[b]!r} (line {lines[b]}) is "
            f"{gaps[k] / usual:.3g} of the usual step. A map needs equal steps. If the gaps are missing values, "
            f"give the step with --step. {_NO_TIME}"
        )
    limits.require("the number of time steps", counts.sum() + 1, limits.SERIES_LENGTH, "Check the times and --step.")
    positions = np.empty(len(times), int)
    positions[order] = np.r_[0, np.cumsum(counts)]
    return positions, usual


def _is_dated(cells: list[str]) -> bool:
    sample = [cell for cell in cells[:200] if not is_missing(cell)]
    packed = all(re.fullmatch(r"(1[6-9]|2[01])\d\d(0[1-9]|1[0-2])([0-3]\d)?", cell) for cell in sample)
    return bool(sample) and (packed or 2 * sum(map(is_date, sample)) > len(sample))


def read_timeline(table: Table, j: int, options: ReadOptions) -> Timeline:
    """Read column j as times."""
    cells, lines = table.columns[j], table.lines
    with blame(f"time column {table.label(j)!r}"):
        for cell, line in zip(cells, lines, strict=True):
            if is_missing(cell):
                raise InputError(f"line {line} has no time. Fill it in. {_NO_TIME}")
        start = step = None
        if _is_dated(cells):
            positions = _place_dates(cells, lines, options)
        else:
            times = parse_numbers(cells, lines, options.decimal, False)
            decimals = max(len(re.split("[.,]", cell + ".")[1]) for cell in cells)
            rounding = 10.0**-decimals / (np.ptp(times) / len(times) + 1e-300) if (times % 1).any() else 0.0
            positions, step = _place(times, cells, lines, options.step, 0.001 + (rounding if rounding < 0.15 else 0.0))
            start = float(times.min())
    return Timeline(j, positions, start, step, cells[int(positions.argmin())], cells[int(positions.argmax())])


def _place_dates(cells: list[str], lines: list[int], options: ReadOptions) -> Array:
    """Try both readings of 01/02/2020, and accept one only if the other fails or gives the same steps."""
    ambiguous = any(re.match(r"\d\d?[-/.]\d\d?[-/.]\d", cell) for cell in cells[:5])
    found, refusals = [], []
    for order in [options.date_order] if options.date_order else ["dmy", "mdy"][: 1 + ambiguous]:
        try:
            times, slack = _dates_as_numbers(cells, lines, order)
            found.append(_place(times, cells, lines, options.step, slack)[0])
        except InputError as refusal:
            refusals.append(refusal)
    if not found:
        raise min(refusals, key=lambda refusal: "as a date" in str(refusal))
    if not np.array_equal(found[0], found[-1]):
        raise InputError(f"dates such as {cells[1]!r} can be read two ways. Add --date-order dmy or --date-order mdy.")
    return found[0]


def _counts_rows(table: Table, j: int, options: ReadOptions) -> Timeline | None:
    """The column's timeline if, whatever its name, it runs in even steps with few gaps."""
    if all(map(is_number, table.columns[j][:20])):
        with suppress(InputError):
            timeline = read_timeline(table, j, options)
            in_order = (np.diff(timeline.positions) > 0).all() or (np.diff(timeline.positions) < 0).all()
            if timeline.positions.max() < (2 if in_order and j == 0 else 1.2) * len(table.lines):
                return timeline
    return None


def find_timeline(table: Table, taken: list[int], options: ReadOptions) -> tuple[Timeline | None, set[int]]:
    """The time column's timeline if there is one, and all the columns that only count or date the rows."""
    others = [j for j, column in enumerate(table.columns) if j not in taken and len(set(column)) > 1]
    others = others if len(table.columns) > 1 and len(table.lines) > 2 else []
    dated = [j for j in others if _is_dated(table.columns[j])]
    named = [j for j in others if is_time_name(table.names[j]) and table.is_numeric(j)]
    counters = {j: found for j in others if j not in dated and (found := _counts_rows(table, j, options))}
    clerical = {*dated, *named, *counters}
    if options.time is not None:
        chosen = None if options.time.lower() == "none" else table.find(options.time)
        if chosen in taken:
            raise InputError("--time and --column name the same column. Change one.")
        return (None, clerical) if chosen is None else (read_timeline(table, chosen, options), clerical | {chosen})
    hinted = [j for j in others if _TIME_WORD.search(table.names[j]) and table.is_numeric(j)]
    # Row names and IDs come last: they run on unbroken through skipped years and stacked series.
    candidates = dated or named or [j for j in hinted if j in counters] or list(counters)
    distinct = [j for j in candidates if len(set(table.columns[j])) == len(table.lines)]
    if len(candidates) > 1 and not distinct:
        raise InputError(
            f"the time seems to be spread over {' and '.join(map(table.label, candidates))}, or several series are "
            f"stacked. Join them into one column, or choose a series with --where COLUMN=VALUE. {_NO_TIME}"
        )
    timelines = [counters.get(j) or read_timeline(table, j, options) for j in distinct or candidates]
    if len(timelines) > 1 and not table.names[timelines[0].column] and any(table.names):
        timelines = timelines[1:]
    if any(not np.array_equal(timeline.positions, timelines[0].positions) for timeline in timelines):
        raise InputError(
            f"{' or '.join(table.label(t.column) for t in timelines)} could be the time. Choose with --time."
        )
    return (timelines[0] if timelines else None), clerical
