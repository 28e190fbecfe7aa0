"""Choose the columns that hold the series, match them to what the model observes, and read their numbers."""

from collections.abc import Sequence

from mlattractor.arrays import Array
from mlattractor.errors import InputError, blame
from mlattractor.files.series.cells import check_for_codes, is_missing, parse_numbers
from mlattractor.files.series.names import is_time_name
from mlattractor.files.series.options import ReadOptions
from mlattractor.files.series.table import Table
from mlattractor.terms import option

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


def choose_columns(table: Table, wanted: Sequence[str] | None, clerical: set[int], taken: set[int]) -> list[int]:
    """A column for each wanted name, or with none every column of data. `clerical` ones count or date the rows, and
    `taken` ones hold labels or covariates."""
    if len(table.columns) == 1 and is_time_name(table.names[0]):
        raise InputError(
            f"its only column, {table.names[0]!r}, looks like times. If it is the series, add {option('column', 1)}."
        )
    unindexed = [j for j in range(len(table.columns)) if j != table.index and j not in taken]
    numeric = [j for j in unindexed if table.is_numeric(j)]
    varying = [j for j in numeric if len({cell for cell in table.columns[j] if not is_missing(cell)}) > 1]
    candidates = [j for j in varying if j not in clerical]
    if not candidates and clerical:  # the series itself happens to run in even steps
        time = -1 if table.index is not None else min(clerical)
        candidates = [j for j in varying if j > time and not is_time_name(table.names[j])]
    count = len(wanted) if wanted else max(len(candidates), 1)
    if len(candidates) < count and len(unindexed) == len(numeric) == count:
        candidates = numeric
    if len(candidates) >= count:
        names = [table.names[j] or str(j + 1) for j in candidates]
        return [candidates[k] for k in match_columns(names, wanted)] if wanted else candidates
    others = [j for j in range(len(table.columns)) if j not in clerical | taken]
    if clerical and not candidates and len(others) == count and not set(others) & set(numeric):
        for j in others:  # only these can be the series, so name the cell that is no number
            with blame(f"column {table.label(j)!r}"):
                parse_numbers(table.column(j))
    listed = ", ".join(table.names[j] or str(j + 1) for j in (candidates or range(len(table.names))))
    need = f", but the model observes {', '.join(wanted)}" if wanted else ""
    raise InputError(
        f"found {len(candidates)} columns of data{need}. Choose with {option('column')} from: {listed[:_LISTED]}."
    )
