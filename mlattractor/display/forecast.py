"""A forecast: its statistics, the times that they are for, its table and its chart."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from mlattractor.arrays import Array
from mlattractor.dates import write_dates, write_time
from mlattractor.display.shown import ShownAsTable, cell
from mlattractor.reports.tables import Rows
from mlattractor.series import Series

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class _Drawn(ShownAsTable):
    def parts(self) -> "dict[str, Forecast]":
        """Each series' forecast by its label. A lone series has an empty one."""
        raise NotImplementedError

    def plot(self, path: str | Path | None = None) -> "Figure":
        """The fan chart. With a path, it is saved too."""
        from mlattractor.plots import Fan, plot_forecast  # slow to import

        fans = {
            label: Fan(
                one.past, one.times, dict(one), cost=one.cost, multiplicative=one.multiplicative, levels=one.levels
            )
            for label, one in self.parts().items()
        }
        return plot_forecast(fans, path)


class Forecast(_Drawn, dict[str, Array]):
    """A dictionary of the mean and quantiles of future observations, with a value for each step ahead.

    Its keys are `mean`, `q2.5`, `q5` and so on up to `q97.5`, and `p_below` and `p_above` if they were asked for.
    A number that the simulated futures do not settle is NaN. It prints as a table.

    Attributes:
        times: The time of each step. These are dates if the data had dates, and otherwise continue the data's numbers.
        dates: The same dates, or None if the data had none.
        members: The simulated futures behind the quantiles, with axes (member, step), and a last axis if several
            quantities are observed. One that has escaped is infinite, and one that is undefined is NaN.
        levels: The levels that were given, under `"below"` and `"above"`.
        reached: Under the same keys, the probability that each member has reached the level by each step.
        past: The `Series` that the forecast goes on from.
        cost: The name of the fit's cost, which sets the chart's colour.
        multiplicative: Whether the fit's noise multiplies, which sets the chart's axis.
    """

    def __init__(
        self,
        statistics: Mapping[str, Array],
        members: Array,
        past: Series,
        *,
        cost: str,
        multiplicative: bool,
        times: Array | None,
        levels: Mapping[str, float],
        reached: Mapping[str, Array],
    ) -> None:
        super().__init__(statistics)
        self.members, self.past, self.cost, self.multiplicative = members, past, cost, multiplicative
        self.levels, self.reached = dict(levels), dict(reached)
        self._numbers = past.following(len(self["mean"]))[0] if times is None else times
        self.dates = None if past.dates is None else past.dates_at(self._numbers)
        self.times = self._numbers if self.dates is None else self.dates

    def rows(self) -> Rows:
        """What `mlattractor forecast` writes. The quantity is named only if there are several."""
        steps, names = len(self.times), self.past.columns
        dates = None if self.dates is None else write_dates(self.dates)
        rows = []
        for t, c in np.ndindex(steps, len(names)):
            row: dict[str, Any] = {"step": t + 1, "time": float(write_time(float(self._numbers[t])))}
            if len(names) > 1:
                row["quantity"] = names[c]
            row |= {key: cell(values.reshape(steps, -1)[t, c]) for key, values in self.items()}
            if dates:
                row["date"] = dates[t]  # last, so that the other columns keep their places
            rows.append(row)
        return rows

    def parts(self) -> "dict[str, Forecast]":
        return {"": self}


class StudyForecast(_Drawn, dict[str, Forecast]):
    """The forecast of a study: a dictionary of each replicate's `Forecast`, by its label."""

    def rows(self) -> Rows:
        """What `mlattractor forecast` writes: each replicate's rows, with its label under `series`."""
        return [{"series": label, **row} for label, forecast in self.items() for row in forecast.rows()]

    def parts(self) -> dict[str, Forecast]:
        return dict(self)
