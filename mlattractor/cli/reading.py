"""The flags that say how to read a data file."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mlattractor.cli.arguments import assignments, covariate_columns, option

if TYPE_CHECKING:
    from mlattractor.files.series import ReadOptions

Data = Annotated[Path, typer.Argument(metavar="DATA", help="CSV, TSV, text, .xlsx or .npy; - is standard input.")]
Column = Annotated[list[str] | None, option("C", "The series' column, by name or position. Repeatable.")]
Time = Annotated[str | None, option("C", "The time column, or year,month, or none for row order.")]
Step = Annotated[float | None, option("S", "The time step; for dates, in days, or months if monthly.")]
Where = Annotated[list[str] | None, option("C=VALUE", "Keep only these rows; C!=VALUE drops them. Repeatable.")]
Repeats = Annotated[bool, typer.Option("--repeats", help="Rows that share a time are measurements of one state.")]
Errors = Annotated[list[str] | None, option("C", "The column of each value's standard error. Repeatable.")]
Trials = Annotated[list[str] | None, option("C", "The column of trials, for --noise binomial. Repeatable.")]
Missing = Annotated[list[str] | None, option("CODE", "A code for a missing value, or none. Repeatable.")]
BlankRows = Annotated[str | None, option("skip|missing", "What a blank row is, with no time column.")]
Decimal = Annotated[str | None, option(".|,", "The decimal mark.")]
DateOrder = Annotated[str | None, option("ORDER", "Such as dmy or mdy for 01/02/20; my for Jan-01.")]
Delimiter = Annotated[str | None, option("D", "One character, or tab or space.")]
Sheet = Annotated[str | None, option("NAME", "The workbook's sheet.")]
Encoding = Annotated[str | None, option("NAME", "The text's encoding, such as cp1251.")]
Skip = Annotated[int, option("LINES", "Lines to ignore at the top.", min=0)]
_PLAIN = ("time", "step", "by", "blank_rows", "decimal", "date_order", "delimiter", "sheet", "encoding", "skip")


def read_options(context: typer.Context) -> "ReadOptions":
    """From a command that takes all the flags above, with --by and --covariate."""
    from mlattractor.files.series import ReadOptions

    flags: dict[str, Any] = context.params
    kept, unwanted = [], dict[str, list[str]]()
    for text in flags["where"] or []:
        name, _, value = text.partition("=")
        if name.endswith("!"):
            unwanted.setdefault(name[:-1].strip(), []).append(value.strip())
        else:
            kept.append(text)
    return ReadOptions(
        columns=flags["column"] or (),
        repeats=flags["repeats"],
        errors=flags["errors"] or (),
        trials=flags["trials"] or (),
        missing=flags["missing"] or (),
        where=assignments("--where", kept, "COLUMN=VALUE"),
        where_not=unwanted,
        covariates=covariate_columns(flags["covariate"]),
        **{name: flags[name] for name in _PLAIN},
    )
