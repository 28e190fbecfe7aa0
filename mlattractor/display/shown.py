"""What lets an object show itself at a prompt and in a notebook."""

import math
from typing import Any

from mlattractor.reports.tables import Rows, table_html, table_text


class Shown:
    """IPython shows what `print` would."""

    def __init_subclass__(cls) -> None:
        """IPython prefers a class's own `__repr__` to an inherited method, so each class gets this one as its own."""
        cls._repr_pretty_ = Shown._repr_pretty_  # type: ignore[method-assign]

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))


class ShownAsTable(Shown):
    def rows(self) -> Rows:
        raise NotImplementedError

    def _shown_rows(self) -> Rows:
        """A date takes the place of its time."""
        return [
            {key: row.get("date", value) if key == "time" else value for key, value in row.items() if key != "date"}
            for row in self.rows()
        ]

    def __str__(self) -> str:
        return table_text(self._shown_rows())

    def _repr_html_(self) -> str:
        return table_html(self._shown_rows())


def cell(value: Any) -> float | None:
    """A number in a table that is written out."""
    return None if math.isnan(value) else float(f"{value:.8g}")
