"""The fan chart of a forecast."""

import math
from itertools import product
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mlattractor.arrays import Array
from mlattractor.plots.scales import choose_scale, time_axis
from mlattractor.plots.study import MOST_SERIES
from mlattractor.plots.style import legend_above, literal, panels, quantity_looks
from mlattractor.series import Series

_PAST = 30  # steps of data before the forecast, or as many as it has if that is more
_ONE_COLUMN = 4  # panels; more stand side by side
_BANDS = (("q5", "q95", 0.25, "90%"), ("q25", "q75", 0.5, "50%"))


class Fan(NamedTuple):
    """What the chart shows of one series' forecast."""

    past: Series
    times: Array
    quantiles: dict[str, Array]  # by name, such as "q5", with axes (step) or (step, quantity)
    cost: str  # sets the colour
    multiplicative: bool  # sets the axis


def _draw_fan(ax: Axes, forecast: Fan, c: int, colour: str) -> None:
    past, ahead, steps = forecast.past, forecast.times, len(forecast.times)
    q = {key: values.reshape(steps, -1)[:, c] for key, values in forecast.quantiles.items()}
    recent = slice(-max(_PAST, steps), None)
    for low, high, alpha, label in _BANDS:
        if steps == 1:
            ax.vlines(ahead, q[low], q[high], color=colour, alpha=alpha, lw=10, label=label)
        else:
            ax.fill_between(ahead, q[low], q[high], color=colour, alpha=alpha, lw=0, label=label)
    ax.plot(ahead, q["q50"], ".-", color=colour, label="median")
    data = past.values[recent, c]
    ax.plot(past.when[recent], data, "o-", color="black", ms=3, lw=0.6, label="data")
    choose_scale(data, multiplicative=forecast.multiplicative, also=np.r_[q["q5"], q["q95"]]).apply(ax, "y")
    time_axis(ax, past)
    ax.set_ylabel(literal(past.axis_name(c)))


def draw_forecast(forecasts: dict[str, Fan]) -> Figure:
    """A panel for each quantity of each series. A lone series has an empty label."""
    first = next(iter(forecasts.values()))
    names = first.past.columns
    looks = quantity_looks(first.cost, len(names))
    shown = list(product(list(forecasts)[: MOST_SERIES // len(looks)], range(len(looks))))
    columns = 1 if "" in forecasts or len(shown) <= _ONE_COLUMN else 3 if len(looks) == 1 else len(looks)
    width, height = 9.0 if columns == 1 else 4.2, 3.6 if len(shown) == 1 else 2.6
    figure, axes = panels(math.ceil(len(shown) / columns), columns, width, height)
    for ax, (label, c) in zip(axes, shown, strict=False):
        _draw_fan(ax, forecasts[label], c, looks[c]["color"])
        ax.set_title(f"Forecast of {literal(names[c])}" + (f" in {literal(label)}" if label else ""))
        if columns == 1:
            legend_above(ax)
    for ax in axes[len(shown) :]:
        ax.remove()
    if columns > 1:
        figure.legend(*axes[0].get_legend_handles_labels(), ncols=4, loc="outside lower center")
    if len(shown) < len(forecasts) * len(names):
        figure.suptitle(f"The first {len(shown)} of {len(forecasts) * len(names)} forecasts")
    return figure
