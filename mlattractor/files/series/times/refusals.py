"""The refusals of a time column that several files raise, and the cures that they offer."""

from collections.abc import Callable, Iterable
from typing import TypeVar

from mlattractor.errors import InputError
from mlattractor.files.series.cells.column import Column, check_calculated, is_missing
from mlattractor.terms import choose, option

Way = TypeVar("Way")
Found = TypeVar("Found")


class UnevenTimes(InputError):
    """The times lie on no even grid. A flow can take them as they are."""


class UnreadableDate(InputError):
    """One cell is not a date in the format that is being tried."""

    row: int


def attempt_each(read: Callable[[Way], Found], ways: Iterable[Way]) -> tuple[list[Found], list[InputError]]:
    """Read a column in each of several ways. Returns what was found, and the refusals of the ways that failed."""
    found, refusals = [], []
    for way in ways:
        try:
            found.append(read(way))
        except InputError as refusal:
            refusals.append(refusal)
    return found, refusals


def row_order_cure() -> str:
    return f"If the rows are simply in order, add {option('time', 'none')}."


def equal_steps_cure() -> str:
    return (
        "A map needs equal steps, though a flow (a differential equation) does not. "
        f"If the gaps are missing values, give the step with {option('step')}. {row_order_cure()}"
    )


def stacked_series_cure() -> str:
    one = choose("--where COLUMN=VALUE", 'where={"COLUMN": VALUE}')
    return f"Fit them together with {option('by', 'COLUMN')}, or choose one with {one}."


def unreadable_date(column: Column, row: int) -> UnreadableDate:
    refusal = UnreadableDate(
        f"{column.quote(row)} cannot be read as a date in one format with the rest. Write them all as 2020-12-31."
    )
    refusal.row = row
    return refusal


def repeated_time(column: Column, first: int, second: int) -> InputError:
    clocks = " If the clocks went back, write the times with their UTC offsets." if ":" in column.cells[first] else ""
    repeats = choose("--repeats", "repeats=True")
    return InputError(
        f"the time {column.cells[first]!r} is on both {column.place(first)} and {column.place(second)}, as if several "
        f"series were stacked. {stacked_series_cure()} If they are repeated measurements of one state, add {repeats}."
        f"{clocks} {row_order_cure()}"
    )


def check_complete(column: Column) -> None:
    """Refuse a row that has no time."""
    check_calculated(column)
    for row, cell in enumerate(column.cells):
        if is_missing(cell):
            raise InputError(f"{column.place(row)} has no time. Fill it in. {row_order_cure()}")
