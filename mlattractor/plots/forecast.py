"""The fan chart of a forecast."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure

from mlattractor.plots.scales import choose_scale, time_axis
from mlattractor.plots.style import MOST_QUANTITIES, legend_above, literal, panels, quantity_looks

if TYPE_CHECKING:
    from mlattractor.reports.forecast import Forecast

_PAST = 30  # steps of data before the forecast, or as many as it has if that is more
_BANDS = (("q5", "q95", 0.25, "90%"), ("q25", "q75", 0.5, "50%"))


def draw_forecast(forecast: "Forecast") -> Figure:
    past, ahead, steps = forecast.past, forecast.times, len(forecast.times)
    looks, recent = quantity_looks(forecast.cost, len(past.columns)), slice(-max(_PAST, steps), None)
    figure, axes = panels(len(looks), 1, 9.0, 3.6 if len(looks) == 1 else 2.6)
    for c, (ax, look) in enumerate(zip(axes, looks, strict=True)):
        q, colour = {key: values.reshape(steps, -1)[:, c] for key, values in forecast.items()}, look["color"]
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
        ax.set(title=f"Forecast of {literal(past.columns[c])}", ylabel=literal(past.columns[c]))
        legend_above(ax)
    if len(past.columns) > MOST_QUANTITIES:
        figure.suptitle(f"The first {MOST_QUANTITIES} of {len(past.columns)} quantities")
    return figure
