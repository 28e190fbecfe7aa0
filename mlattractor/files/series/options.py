"""What a user can tell the reader, where a file does not say it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Integral, Real

from mlattractor.errors import InputError
from mlattractor.terms import option

DATE_ORDERS = ("dmy", "mdy", "ymd", "my", "ym", "dm", "md")


@dataclass(frozen=True)
class ReadOptions:
    """Each field is the flag of the same name on `mlattractor fit`."""

    columns: Sequence[str] = ()
    time: str | None = None
    step: float | None = None
    where: Mapping[str, str] = field(default_factory=dict)
    missing: Sequence[str] = ()
    blank_rows: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    delimiter: str | None = None
    sheet: str | None = None
    encoding: str | None = None
    skip: int = 0

    def __post_init__(self) -> None:
        for name, choices in (
            ("blank_rows", ("skip", "missing")),
            ("decimal", (".", ",")),
            ("date_order", DATE_ORDERS),
        ):
            value = getattr(self, name)
            if value is not None and value not in choices:
                raise InputError(f"{option(name)} takes {' or '.join(map(repr, choices))}, not {value!r}.")
        if self.step is not None and not (isinstance(self.step, Real) and 0 < self.step < float("inf")):
            raise InputError(f"{option('step')} must be a number above zero.")
        if not isinstance(self.skip, Integral) or self.skip < 0:
            raise InputError(f"{option('skip')} must be a whole number of lines.")
