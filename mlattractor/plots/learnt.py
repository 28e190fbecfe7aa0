"""The figure of a learnt map: the series, the return map, the exponent's draws, and the past values in use."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mlattractor.files.results import Result
from mlattractor.plots.fit import draw_return_map, draw_series
from mlattractor.plots.style import Drawing, letter, look
from mlattractor.reports.learnt import probability_text, verdict_text

_BINS = 40
_TAIL = 0.005  # of the exponent's draws, left out at each end


def _exponent(ax: Axes, result: Result, colour: str) -> None:
    draws, bar = result["exponents"], float(result["least_chaotic"])
    low, high = np.quantile(draws, [_TAIL, 1 - _TAIL])
    width = (max(high, bar) - min(low, 0)) / _BINS
    edges = bar + width * np.arange(np.floor((low - bar) / width), np.ceil((high - bar) / width) + 1)
    densities = np.histogram(draws, edges)[0] / (len(draws) * width)
    middles = edges[:-1] + width / 2
    ax.bar(middles, densities, width, color=np.where(middles > bar, colour, "#BBBBBB"))
    ax.axvline(0, color="black", lw=0.8)
    ax.set(title="Draws of the exponent, chaotic ones coloured", xlabel="Lyapunov exponent, per step", ylabel="density")


def _lags(ax: Axes, result: Result, colour: str) -> None:
    ax.bar([f"{lag:g}" for lag in result["tried_lags"]], result["lag_shares"], 0.6, color=colour)
    ax.set(title="Past values that the map uses", xlabel="steps back", ylabel="probability", ylim=(0, 1))


def draw_learnt(result: Result) -> Figure:
    colour = look("learnt")["color"]
    figure = Drawing(figsize=(12, 7.1), layout="constrained")
    grid = figure.add_gridspec(2, 3, height_ratios=[3.1, 3.7])
    axes = [figure.add_subplot(grid[0, :]), *(figure.add_subplot(grid[1, k]) for k in range(3))]
    draw_series(axes[0], result, 0, colour)
    draw_return_map(axes[1], result, colour)
    _exponent(axes[2], result, colour)
    _lags(axes[3], result, colour)
    letter(axes)
    report = result.meta["report"]
    probability = probability_text(report["chaos_probability"])
    figure.suptitle(f"{verdict_text(report).capitalize()} (probability of chaos {probability})")
    return figure
