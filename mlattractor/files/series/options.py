"""What a user can tell the reader, where a file does not say it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from mlattractor.errors import InputError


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
        for flag, value, choices in (
            ("--blank-rows", self.blank_rows, ("skip", "missing")),
            ("--decimal", self.decimal, (".", ",")),
            ("--date-order", self.date_order, ("dmy", "mdy")),
        ):
            if value is not None and value not in choices:
                raise InputError(f"{flag} takes {choices[0]!r} or {choices[1]!r}, not {value!r}.")
        if self.step is not None and not 0 < self.step < float("inf"):
            raise InputError("--step must be a number above zero.")
