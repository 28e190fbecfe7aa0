"""Rows as an aligned table of text, or as HTML for a notebook."""

import html
import math
import sys
from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import Any

Rows = Sequence[Mapping[str, Any]]
_HEADINGS = {"noise_level": "level", "rmse": "RMSE", "low": "2.5%", "high": "97.5%", "eq_3": "Eq. 3"}
_ROUGH = ("bias", "rmse", "error")  # columns in which three digits are enough


def printable(text: str) -> str:
    """Text with its control characters spelled out, so that it cannot steer the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


def fixed_point(value: float, digits: int) -> Decimal:
    """A number that a table shows with just these decimals."""
    return Decimal(f"{value:z.{digits}f}")


def _heading(key: str) -> str:
    return _HEADINGS.get(key, key.replace("_", " "))


def _cell(key: str, value: Any) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "-"
    if isinstance(value, float) and key == "time":
        return str(value).removesuffix(".0")
    if isinstance(value, float):
        return format(value, ".3g" if key in _ROUGH else ".6g")
    if isinstance(value, Decimal):
        return format(value, "g")
    return printable(str(value))


def _side(value: Any) -> Any:
    return "left" if isinstance(value, str) else "right"


def table_text(rows: Rows) -> str:
    """An aligned table that is never cut short, however narrow the terminal."""
    if not rows:
        return ""
    from rich.box import SIMPLE_HEAD
    from rich.console import Console
    from rich.table import Table

    table = Table(box=SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for key, value in rows[0].items():
        table.add_column(_heading(key), justify=_side(value))
    for row in rows:
        table.add_row(*(_cell(key, value) for key, value in row.items()))
    console = Console(width=10_000, markup=False, emoji=False, highlight=False, force_jupyter=False)
    text = "".join(segment.text for segment in console.render(table))
    if not (getattr(sys.stdout, "encoding", None) or "utf").lower().startswith("utf"):
        text = text.replace("─", "-")
    return "\n".join(line.rstrip() for line in text.splitlines())


def _html_row(tag: str, cells: Sequence[str], sides: Sequence[str]) -> str:
    pairs = zip(cells, sides, strict=True)
    return "<tr>" + "".join(f'<{tag} style="text-align:{side}">{html.escape(c)}</{tag}>' for c, side in pairs) + "</tr>"


def table_html(rows: Rows) -> str:
    if not rows:
        return ""
    sides = [_side(value) for value in rows[0].values()]
    head = _html_row("th", [_heading(key) for key in rows[0]], sides)
    body = "".join(_html_row("td", [_cell(key, value) for key, value in row.items()], sides) for row in rows)
    return f"<table><thead>{head}</thead><tbody>{body}</tbody></table>"


def lines_html(lines: Mapping[str, str]) -> str:
    """Labelled lines, as a table with no heading."""
    return "<table>" + "".join(_html_row("td", line, ("left", "left")) for line in lines.items()) + "</table>"


def with_warnings(text: str, warnings: Sequence[str]) -> str:
    if not warnings:
        return text
    return text + "\n\n" + "\n".join(printable(f"warning: {warning}") for warning in warnings)


def warnings_html(warnings: Sequence[str]) -> str:
    return "".join(f"<p><strong>Warning:</strong> {html.escape(printable(str(warning)))}</p>" for warning in warnings)
