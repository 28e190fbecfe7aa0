"""What a user can tell the reader, where a file does not say it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from numbers import Integral, Real
from typing import Any, NamedTuple

from mlattractor.errors import InputError, unknown
from mlattractor.terms import option

DATE_ORDERS = ("dmy", "mdy", "ymd", "my", "ym", "dm", "md")


class StudyTimes(NamedTuple):
    """How the times of a study's longest series were read."""

    dated: bool
    unit: Any  # a `numpy.timedelta64`, or None for plain numbers


@dataclass(frozen=True)
class ReadOptions:
    """Each field but the last two is the flag of the same name on `mlattractor fit`."""

    columns: Sequence[str] = ()
    time: str | None = None
    step: float | None = None
    where: Mapping[str, str] = field(default_factory=dict)
    where_not: Mapping[str, Sequence[str]] = field(default_factory=dict)  # --where COLUMN!=VALUE
    by: str | None = None
    covariates: Mapping[str, str] = field(default_factory=dict)  # each name's column
    repeats: bool = False
    errors: Sequence[str] = ()  # one column for all quantities, one or "" for each, or some as QUANTITY=COLUMN
    trials: Sequence[str] = ()
    missing: Sequence[str] = ()
    blank_rows: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    delimiter: str | None = None
    sheet: str | None = None
    encoding: str | None = None
    skip: int = 0
    uneven: bool = False  # times that lie on no even grid are kept as they are, and not refused
    like: StudyTimes | None = None  # every series of a study must have one kind of times, in one unit

    def __post_init__(self) -> None:
        for name, choices in (
            ("blank_rows", ("skip", "missing")),
            ("decimal", (".", ",")),
            ("date_order", DATE_ORDERS),
        ):
            value = getattr(self, name)
            if value is not None and value not in choices:
                raise InputError(f"{option(name)} takes {' or '.join(map(repr, choices))}, not {value!r}.")
        for name in ("delimiter", "encoding"):
            if not isinstance(getattr(self, name), str | None):
                raise InputError(f"{option(name)} must be text, not {getattr(self, name)!r}.")
        if self.step is not None and not (isinstance(self.step, Real) and 0 < self.step < float("inf")):
            raise InputError(f"{option('step')} must be a number above zero.")
        if not isinstance(self.repeats, bool):
            raise InputError(f"{option('repeats')} is True or False, not {self.repeats!r}.")
        if not isinstance(self.skip, Integral) or self.skip < 0:
            raise InputError(f"{option('skip')} must be a whole number of lines.")

    def for_quantities(self, quantities: Sequence[str]) -> "ReadOptions":
        """With columns that were given as QUANTITY=COLUMN listed in the order of these instead."""

        def in_order(entries: Sequence[str]) -> Sequence[str]:
            named = dict(entry.split("=", 1) for entry in entries if "=" in entry)
            if not entries or len(named) < len(entries) or not named.keys() <= set(quantities):
                return entries
            return [named.get(quantity, "") for quantity in quantities]

        return replace(self, errors=in_order(self.errors), trials=in_order(self.trials))


_FLAGS = [one.name for one in fields(ReadOptions) if one.name not in ("uneven", "like")]
READING = [{"columns": "column", "covariates": "covariate"}.get(name, name) for name in _FLAGS]  # as `read` takes them


def _texts(value: Any) -> list[str]:
    return [str(item) for item in (value if isinstance(value, list | tuple | set) else [value])]


def _column_names(name: str, value: Any) -> list[str]:
    if isinstance(value, Mapping):
        return [f"{quantity}={_column_names(name, [column])[0]}" for quantity, column in value.items()]
    names = list(value) if isinstance(value, list | tuple) else [value]
    if not all(isinstance(one, str | Integral | tuple) for one in names):
        raise InputError(f'`{name}` names a column. Put the numbers in the table, and give its name: {name}="COLUMN".')
    return _texts(names)


def _by_column(name: str, value: Any) -> Mapping[Any, Any]:
    if not isinstance(value, Mapping):
        raise InputError(f'`{name}` maps columns to values, as in {name}={{"site": "A"}}.')
    return value


def python_options(
    reading: Mapping[str, Any], covariates: Sequence[str] | None = None, *, uneven: bool = False
) -> ReadOptions:
    """The options that a Python caller's arguments stand for. `covariates` are those of the model, if there is one."""
    for name in reading:
        if name not in READING:
            raise TypeError(unknown("argument", name, READING))
    given = {name: value for name, value in reading.items() if value is not None}
    for name in {"time", "sheet", "by"} & set(given):
        given[name] = ",".join(_texts(given[name]))
    named = given.pop("covariate", [])
    columns = (
        {str(k): str(v) for k, v in named.items()} if isinstance(named, Mapping) else {k: k for k in _texts(named)}
    )
    for name in [] if covariates is None else columns.keys() - set(covariates):
        raise InputError(f"the model has no covariate {name!r}. Make it with Model(..., covariates=[{name!r}]).")
    return ReadOptions(
        columns=_texts(given.pop("column", [])),
        errors=_column_names("errors", given.pop("errors", [])),
        trials=_column_names("trials", given.pop("trials", [])),
        missing=_texts(given.pop("missing", [])),
        where={str(name): str(value) for name, value in _by_column("where", given.pop("where", {})).items()},
        where_not={str(k): _texts(v) for k, v in _by_column("where_not", given.pop("where_not", {})).items()},
        covariates={name: name for name in covariates or ()} | columns,
        uneven=uneven,
        **given,
    )


def read_flags(options: ReadOptions, covariates: Sequence[str]) -> list[str]:
    """The options as a command line gives them, with only these covariates."""
    repeated = {
        "column": options.columns,
        "errors": options.errors,
        "trials": options.trials,
        "missing": options.missing,
        "where": [f"{name}={value}" for name, value in options.where.items()]
        + [f"{name}!={value}" for name, values in options.where_not.items() for value in values],
        "covariate": [f"{name}={options.covariates.get(name, name)}" for name in covariates],
    }
    pairs = [(name, value) for name, values in repeated.items() for value in values]
    for name in _FLAGS:
        value = getattr(options, name)
        if value and isinstance(value, str | Real) and not isinstance(value, bool):
            pairs.append((name.replace("_", "-"), str(value)))
    words = ["--repeats"] if options.repeats else []
    for name, text in pairs:
        words += [f"--{name}={text}"] if text.startswith("-") else [f"--{name}", text]
    return words
