"""A result as a person meets it: it prints its report, shows as a table in a notebook, and draws itself."""

from pathlib import Path
from typing import TYPE_CHECKING

from mlattractor.display.shown import Shown
from mlattractor.files.layouts import FITS
from mlattractor.files.results import Result
from mlattractor.reports.comparison import comparison_html, comparison_text
from mlattractor.reports.fit import fit_html, fit_text
from mlattractor.reports.summary import summary_rows
from mlattractor.reports.tables import table_html, table_text, warnings_html, with_warnings

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class ShownResult(Shown, Result):
    """What `run` returns."""

    def text(self) -> str:
        """What `mlattractor summary` prints, without the warnings."""
        if "comparison" in self.meta:
            return comparison_text(self.meta["comparison"])
        if self.kind in FITS:
            return fit_text(self.meta["report"])
        return table_text(summary_rows(self))

    def __str__(self) -> str:
        return with_warnings(self.text(), self.meta["warnings"])

    def _repr_html_(self) -> str:
        if "comparison" in self.meta:
            return comparison_html(self.meta["comparison"])
        table = fit_html(self.meta["report"]) if self.kind in FITS else table_html(summary_rows(self))
        return table + warnings_html(self.meta["warnings"])

    def plot(self, path: str | Path | None = None) -> "Figure":
        """The figure that `mlattractor plot` draws. With a path, it is saved too."""
        from mlattractor.plots import plot_result

        return plot_result(self, path)
