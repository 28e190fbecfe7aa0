"""The flags that say how to read a data file."""

from pathlib import Path
from typing import Annotated

import typer

from mlattractor.cli.arguments import DESIGN, READING, assignments, option
from mlattractor.cli.translation import Means


def _wanted_rows(texts: list[str]) -> dict[str, str]:
    return assignments("--where", [text for text in texts if not text.partition("=")[0].endswith("!")], "COLUMN=VALUE")


def _unwanted_rows(texts: list[str]) -> dict[str, list[str]]:
    unwanted: dict[str, list[str]] = {}
    for text in texts:
        name, _, value = text.partition("=")
        if name.endswith("!"):
            unwanted.setdefault(name[:-1].strip(), []).append(value.strip())
    return unwanted


Data = Annotated[
    Path, typer.Argument(metavar="DATA", help="CSV, TSV, text, .xlsx or .npy; - is standard input."), Means()
]
Column = Annotated[list[str] | None, option("C", "The series' column, by name or position. Repeatable.", DESIGN)]
Time = Annotated[str | None, option("C", "The time column, or year,month, or none for row order.", DESIGN)]
Step = Annotated[float | None, option("S", "The time step; for dates, in days, or months if monthly.", DESIGN)]
Where = Annotated[
    list[str] | None,
    option("C=VALUE", "Keep only these rows; C!=VALUE drops them. Repeatable.", DESIGN),
    Means("where", _wanted_rows),
    Means("where_not", _unwanted_rows),
]
Repeats = Annotated[bool, option(None, "Rows that share a time are measurements of one state.", DESIGN, "--repeats")]
Errors = Annotated[list[str] | None, option("[Q=]C", "The column of standard errors, of Q. Repeatable.", DESIGN)]
Trials = Annotated[list[str] | None, option("[Q=]C", "The column of binomial trials, of Q. Repeatable.", DESIGN)]
Missing = Annotated[list[str] | None, option("CODE", "A code for a missing value, or none. Repeatable.", READING)]
BlankRows = Annotated[str | None, option("skip|missing", "What a blank row is, with no time column.", READING)]
Decimal = Annotated[str | None, option(".|,", "The decimal mark.", READING)]
DateOrder = Annotated[str | None, option("ORDER", "Such as dmy or mdy for 01/02/20; my for Jan-01.", READING)]
Delimiter = Annotated[str | None, option("D", "One character, or tab or space.", READING)]
Sheet = Annotated[str | None, option("NAME", "The workbook's sheet.", READING)]
Encoding = Annotated[str | None, option("NAME", "The text's encoding, such as cp1251.", READING)]
Skip = Annotated[int, option("LINES", "Lines to ignore at the top.", READING, min=0)]
