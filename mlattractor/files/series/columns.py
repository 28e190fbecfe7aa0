"""Find the columns that hold the series and its covariates, match them to the model, and read their numbers."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mlattractor.arrays import Array
from mlattractor.errors import InputError, blame
from mlattractor.files.series.cells.column import censored_side, is_missing
from mlattractor.files.series.cells.numbers import check_for_codes, parse_numbers
from mlattractor.files.series.options import ReadOptions
from mlattractor.files.series.tables.table import Table
from mlattractor.files.series.times.refusals import UnevenTimes
from mlattractor.files.series.times.time_axis import TimeAxis
from mlattractor.terms import choose, option
from mlattractor.time_names import is_time_name

_LISTED = 500  # characters of a list of columns


def title(table: Table, j: int) -> str:
    return f"column {table.names[j]!r}" if table.names[j] else table.label(j)


def read_values(table: Table, j: int, options: ReadOptions) -> Array:
    """One column's numbers, a row each."""
    with blame(title(table, j)):
        values = parse_numbers(table.column(j), options.decimal, options.missing)
        if "none" not in options.missing:
            check_for_codes(values, table.column(j))
    return values


def has_censored_cells(table: Table, columns: Sequence[int], options: ReadOptions) -> bool:
    return any(censored_side(cell)[0] for j in columns for cell in set(table.columns[j]) - set(options.missing))


def read_censored_values(table: Table, j: int, options: ReadOptions) -> tuple[Array, list[int]]:
    """The same where a cell such as <20 is allowed, and each cell's side of its number."""
    split = [(0, cell) if cell in options.missing else censored_side(cell) for cell in table.columns[j]]
    columns = [*table.columns[:j], [cell for _, cell in split], *table.columns[j + 1 :]]
    return read_values(replace(table, columns=columns), j, options), [side for side, _ in split]


def match_names(names: Sequence[str], wanted: Sequence[str]) -> list[int] | None:
    """The position of each of several wanted names, if each is there once. A lone name, usually x, says too little."""
    if len(wanted) > 1:
        for spell in (str, str.casefold):
            spelt, sought = [spell(name) for name in names], [spell(name) for name in wanted]
            if len(set(sought)) == len(sought) and all(spelt.count(name) == 1 for name in sought):
                return [spelt.index(name) for name in sought]
    return None


def match_columns(names: Sequence[str], wanted: Sequence[str]) -> list[int]:
    """Which of these columns of data is each observed quantity: by name, or else in order."""
    if matched := match_names(names, wanted):
        return matched
    listed = ", ".join(names)[:_LISTED]
    if len(names) > len(wanted):
        raise InputError(f"several columns could be the series: {listed}. Choose with {option('column')}.")
    if len(names) < len(wanted):
        raise InputError(f"found {len(names)} columns of data ({listed}), but the model observes {', '.join(wanted)}.")
    if any(name in wanted and name != quantity for name, quantity in zip(names, wanted, strict=True)):
        raise InputError(
            f"the model observes {', '.join(wanted)}, and the columns {listed} match neither by name nor in order. "
            f"Rename them, or list them in the model's order with {option('column')}."
        )
    return list(range(len(names)))


def _data_columns(table: Table, wanted: Sequence[str] | None, not_data: set[int], taken: set[int]) -> list[int]:
    """The columns that could be a series: those of numbers that vary and do not only count the rows."""
    free = [j for j in range(len(table.columns)) if j != table.index and j not in taken]
    numeric = [j for j in free if table.is_numeric(j)]
    varying = [j for j in numeric if len({cell for cell in table.columns[j] if not is_missing(cell)}) > 1]
    found = [j for j in varying if j not in not_data]
    if not found and not_data:  # the series itself happens to run in even steps
        time = -1 if table.index is not None else min(not_data)
        found = [j for j in varying if j > time and not is_time_name(table.names[j])]
    needed = len(wanted) if wanted else 1
    if len(found) < needed and len(free) == len(numeric) == needed:  # there is nothing else, so take constant ones too
        return numeric
    return found


def choose_columns(table: Table, wanted: Sequence[str] | None, not_data: set[int], taken: set[int]) -> list[int]:
    """A column for each wanted name, or with None every column of data.

    Those in `not_data` count or date the rows, and those in `taken` have some other use, as labels or covariates do.
    """
    if len(table.columns) == 1 and is_time_name(table.names[0]):
        raise InputError(
            f"its only column, {table.names[0]!r}, looks like times. If it is the series, add {option('column', 1)}."
        )
    candidates = _data_columns(table, wanted, not_data, taken)
    if wanted and len(candidates) >= len(wanted):
        return [candidates[k] for k in match_columns([table.key(j) for j in candidates], wanted)]
    if candidates and not wanted:
        return candidates

    others = [j for j in range(len(table.columns)) if j not in not_data | taken]
    only_text_is_left = not_data and not candidates and not any(map(table.is_numeric, others))
    if only_text_is_left and len(others) == (len(wanted) if wanted else 1):
        for j in others:  # only these can be the series, so name the cell that is no number
            with blame(f"column {table.label(j)!r}"):
                parse_numbers(table.column(j))
    listed = ", ".join(map(table.key, candidates or range(len(table.names))))
    need = f", but the model observes {', '.join(wanted)}" if wanted else ""
    raise InputError(
        f"found {len(candidates)} columns of data{need}. Choose with {option('column')} from: {listed[:_LISTED]}."
    )


def find_covariates(table: Table, options: ReadOptions) -> dict[str, int]:
    """Each covariate's column."""
    found = {}
    for name, column in options.covariates.items():
        try:
            found[name] = table.find(column)
        except InputError as error:
            naming = choose(f"--covariate {name}=COLUMN", f'covariate={{"{name}": "COLUMN"}}')
            raise InputError(f"the covariate {name}: {error} Name its column with {naming}.") from None
    return found


def read_covariate(table: Table, j: int, time_axis: TimeAxis, options: ReadOptions, empty: Array) -> Array:
    """A value for each step, since each step's drives the next. Only the time itself, or a constant, can be known at
    a step that has no row. Among uneven times, a row that is `empty` of observations may leave it as it was."""
    if time_axis.source == j:
        return time_axis.times.copy()
    values, column = read_values(table, j, options), table.column(j)
    with blame(f"the covariate {table.label(j)!r}"):
        present = ~np.isnan(values)
        lacking = ~present & (~empty | (time_axis.positions == 0))
        if lacking.any():
            place = column.place(int(lacking.argmax()))
            raise InputError(f"{place} has no value, and the map needs one at every step. Fill it in.")
        if not np.ptp(values[present]):
            return np.full(len(time_axis.times), values[present][0])
        by_step = np.full(len(time_axis.times), np.nan)
        by_step[time_axis.positions[present]] = values[present]
        differing = present & (by_step[time_axis.positions] != values)
        if differing.any():
            raise InputError(
                f"{column.quote(int(differing.argmax()))} differs from another row's at the same time. Repeats are of "
                f"one state, so they must agree. If they are separate series, label them with {option('by', 'COLUMN')}."
            )
        if time_axis.uneven:
            return by_step[np.maximum.accumulate(np.where(np.isnan(by_step), 0, np.arange(len(by_step))))]
        if not present.all():
            place = column.place(int(present.argmin()))
            raise UnevenTimes(f"{place} has no value, and the map needs one at every step. Fill it in.")
        if np.isnan(by_step).any():
            row = int(np.argmax(time_axis.positions == np.isnan(by_step).argmax() - 1))
            raise UnevenTimes(
                f"the step after {column.place(row)} has no row, and the map needs a value at every step. "
                "Add that row, with the covariate's value and an empty cell for the observation."
            )
    return by_step
