"""The fan chart of a forecast, and its risks against time."""

import math
from itertools import product
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mlattractor.arrays import Array
from mlattractor.plots.fit import SHOWN, draw_data
from mlattractor.plots.scales import choose_scale, time_axis
from mlattractor.plots.study import MOST_SERIES
from mlattractor.plots.style import legend_above, literal, panels, quantity_looks
from mlattractor.series import Series

_PAST = 30  # steps of data before the forecast, or as many as it has if that is more
_ONE_COLUMN = 4  # panels; more stand side by side
_BANDS = (("q5", "q95", 0.25, "90%"), ("q25", "q75", 0.5, "50%"))
_LINES = {"below": "--", "above": ":"}
_MARKERS = {"below": "v", "above": "^"}
_VERBS = {"below": "fallen", "above": "risen"}


class Fan(NamedTuple):
    """What the chart shows of one series' forecast."""

    past: Series
    times: Array
    numbers: dict[str, Array]  # by name, such as "q5" or "p_below", with axes (step) or (step, quantity)
    cost: str  # sets the colour
    multiplicative: bool  # sets the axis
    levels: dict[str, float]  # under "below" and "above"

    def of_quantity(self, c: int) -> dict[str, Array]:
        return {key: values.reshape(len(self.times), -1)[:, c] for key, values in self.numbers.items()}


def _draw_fan(ax: Axes, forecast: Fan, c: int, colour: str) -> None:
    ahead, steps, q = forecast.times, len(forecast.times), forecast.of_quantity(c)
    past = forecast.past.at(slice(max(len(forecast.past) - min(max(_PAST, steps), SHOWN), 0), None))
    data = past.values[:, c]
    ax.plot(past.when, data, color="black", lw=0.6)
    shown = np.r_[draw_data(ax, past, c), q["q5"], q["q50"], q["q95"], list(forecast.levels.values())]
    choose_scale(data, multiplicative=forecast.multiplicative, also=shown).apply(ax, "y")
    bottom, top = ax.get_ylim()
    q = {key: np.nan_to_num(values, nan=np.nan, neginf=bottom, posinf=top) for key, values in q.items()}
    for low, high, alpha, label in _BANDS:
        if steps == 1:
            ax.vlines(ahead, q[low], q[high], color=colour, alpha=alpha, lw=10, label=label)
        else:
            ax.fill_between(ahead, q[low], q[high], color=colour, alpha=alpha, lw=0, label=label)
    ax.plot(ahead, q["q50"], ".-", color=colour, label="median")
    for side, level in forecast.levels.items():
        ax.axhline(level, color="0.3", ls=_LINES[side], lw=1)
    time_axis(ax, past)
    ax.set_ylabel(literal(past.axis_name(c)))


def _draw_risks(ax: Axes, forecast: Fan, c: int, colour: str) -> None:
    for side, level in forecast.levels.items():
        risks, label = forecast.of_quantity(c)[f"p_{side}"], f"{_VERBS[side]} to {level:g}"
        ax.plot(
            forecast.times,
            risks,
            color=colour,
            ls=_LINES[side],
            marker=_MARKERS[side],
            ms=4,
            label=label,
            clip_on=False,
        )
    time_axis(ax, forecast.past, most_ticks=6)
    ax.set(ylim=(0, 1), ylabel="probability, by this time", title="Risk")
    ax.legend()


def draw_forecast(forecasts: dict[str, Fan]) -> Figure:
    """A panel for each quantity of each series. A lone series has an empty label. Risks have a panel beside it."""
    first = next(iter(forecasts.values()))
    names = first.past.columns
    looks = quantity_looks(first.cost, len(names))
    shown = list(product(list(forecasts)[: MOST_SERIES // len(looks)], range(len(looks))))
    columns = 1 if "" in forecasts or len(shown) <= _ONE_COLUMN else 3 if len(looks) == 1 else len(looks)
    width, height = 9.0 if columns == 1 else 4.2, 3.6 if len(shown) == 1 else 2.6
    if first.levels:
        columns, width = 2, 6.0
        figure, both = panels(len(shown), columns, width, height)
        axes = both[::2]
        for ax, (label, c) in zip(both[1::2], shown, strict=True):
            _draw_risks(ax, forecasts[label], c, looks[c]["color"])
    else:
        figure, axes = panels(math.ceil(len(shown) / columns), columns, width, height)
    for ax, (label, c) in zip(axes, shown, strict=False):
        _draw_fan(ax, forecasts[label], c, looks[c]["color"])
        ax.set_title(f"Forecast of {literal(names[c])}" + (f" in {literal(label)}" if label else ""))
        if columns == 1:
            legend_above(ax)
    for ax in axes[len(shown) :]:
        ax.remove()
    if columns > 1:
        figure.legend(*axes[0].get_legend_handles_labels(), ncols=6, loc="outside lower center")
    if len(shown) < len(forecasts) * len(names):
        figure.suptitle(f"The first {len(shown)} of {len(forecasts) * len(names)} forecasts")
    return figure
