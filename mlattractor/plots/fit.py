"""A fit's figure: each quantity's series, the return map, the residuals, and the cost along each parameter."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mlattractor.files.results import Result, fitted_series, is_multiplicative
from mlattractor.plots.scales import choose_scale, time_axis
from mlattractor.plots.style import MOST_QUANTITIES, Drawing, legend_above, letter, literal, look, quantity_looks

_SHOWN = 300  # time steps; more would only blacken the panel
_PAIRS = 3_000  # of the data, on the return map
_FEW_POINTS = 100  # an attractor with fewer is a cycle, and gets large markers
_DEEP = 25.0  # nats; a cost's panel shows at least this much, and cuts off a wall far above it
_WARNING = "#D55E00"
_DATA: dict[str, Any] = {"color": "black", "marker": "o", "markersize": 2.5, "linestyle": ""}


def _series(ax: Axes, result: Result, c: int, colour: str) -> None:
    series, config = fitted_series(result), result.meta["config"]
    times, values, lost = series.when[:_SHOWN], series.values[:_SHOWN, c], result["lost"][:_SHOWN].astype(bool)
    if "smoothed_signal" in result:
        signal, label = result["smoothed_signal"][:_SHOWN, c], "state given the whole series, ± 2 s.d."
    else:
        signal, label = result["filtered_signal"][:_SHOWN, c], "state given the data so far, ± 2 s.d."
    if np.isfinite(signal).any():
        ax.fill_between(times, signal[:, 1], signal[:, 2], color=colour, alpha=0.25, lw=0)
        ax.plot(times, signal[:, 0], color=colour, lw=0.9, label=label)
    else:
        ax.plot(times, values, color=colour, lw=0.6)
    ax.plot(times, values, label="data", **_DATA)
    if lost.any():
        ax.plot(times[lost], values[lost], "x", color=_WARNING, ms=8, label="no orbit could follow")
    if config.get("detection_limit"):
        ax.axhline(config["detection_limit"], color="#777777", lw=0.8, ls=":", label="detection limit")
    framed = np.append(signal[:, 0], signal[~np.isnan(values)])  # in a long gap, the band may grow without end
    choose_scale(values, multiplicative=is_multiplicative(config), also=framed).apply(ax, "y")
    time_axis(ax, series)
    name = literal(series.columns[c])
    title = "The series" if len(series.columns) == 1 else name
    if len(series) > _SHOWN:
        title += f": the first {_SHOWN} of {len(series):,} steps"
    ax.set(title=title, ylabel=name)
    legend_above(ax)


def _return_map(ax: Axes, result: Result, colour: str) -> None:
    values, name, pairs = result["series"][:_PAIRS, 0], literal(result["quantities"][0]), result["attractor"]
    config = result.meta["config"]
    if np.isfinite(pairs).any():
        few = len(np.unique(pairs.astype(float).round(5), axis=0)) < _FEW_POINTS
        size, alpha = (9, 0.6) if few else (1.8, 0.35)
        label = "model's orbit" if config["process_noise"] else "model's attractor"
        ax.plot(*pairs.T, "o", color=colour, ms=size, mew=0, alpha=alpha, rasterized=True, label=label)
    if "curve" in result:
        label = "fitted map" if result["filtered_state"].shape[1] == 1 else "map, other variables at median"
        ax.plot(*result["curve"].T, color=_WARNING, lw=1.4, label=label)
    ax.plot(values[:-1], values[1:], "o", color="black", ms=3 if len(values) < 500 else 1.5, mew=0, label="data")
    scale = choose_scale(values, multiplicative=is_multiplicative(config))
    scale.apply(ax, "x")
    scale.apply(ax, "y")
    ax.set(title="Return map", xlabel=name, ylabel=f"next {name}")
    _legend_below(ax)


def _legend_below(ax: Axes) -> None:
    """For a narrow panel, whose title leaves no room above."""
    ax.legend(ncols=3, loc="upper center", bbox_to_anchor=(0.5, -0.2), fontsize=8, columnspacing=0.7, handlelength=1)


def _residuals(ax: Axes, result: Result, looks: list[dict[str, Any]]) -> None:
    series, residuals = fitted_series(result), result["residuals"][:_SHOWN]
    ax.set(title="One-step residuals", ylabel="standardised residual")
    if not np.isfinite(residuals).any():
        ax.text(0.5, 0.5, "none, as the state\ncould not be followed", ha="center", transform=ax.transAxes)
        ax.set(xticks=[], yticks=[])
        return
    ax.axhspan(-2, 2, color="#EEEEEE")
    ax.axhline(0, color="#777777", lw=0.8)
    if len(looks) == 1:
        ax.plot(series.when[:_SHOWN], residuals[:, 0], **_DATA)
    else:
        for c, own in enumerate(looks):
            ax.plot(series.when[:_SHOWN], residuals[:, c], ls="", ms=3, label=literal(series.columns[c]), **own)
        _legend_below(ax)
    time_axis(ax, series)


def _profile(ax: Axes, result: Result, p: int, colour: str) -> None:
    costs, name = np.ma.masked_invalid(result["profile_costs"][p]), literal(result["parameter_names"][p])
    title = f"Cost along {name}"
    if np.isfinite(result["intervals"][p]).all():
        ax.axvspan(*result["intervals"][p], color=colour, alpha=0.2, lw=0)
        title += ", 95% interval shaded"
    ax.plot(result["profile_values"][p], costs, color=colour, lw=1.2)
    ax.axvline(result["estimates"][p], color="black", lw=0.8)
    unit = "sum of squares" if result.meta["report"].get("log_likelihood") is None else "nats"
    ax.set(title=title, xlabel=name, ylabel=f"{unit} above the best")
    ax.locator_params(axis="x", nbins=4)
    if costs.count() and costs.max() > _DEEP:
        ax.set_ylim(min(-1, costs.min()), max(_DEEP, 1.5 * float(np.median(costs.compressed()))))


def draw_fit(result: Result) -> Figure:
    cost, quantities, parameters = result.meta["report"]["cost"], result["quantities"], len(result["parameter_names"])
    looks, count = quantity_looks(cost, len(quantities)), 2 + parameters
    columns = 2 if count in (2, 4) else 3
    rows = math.ceil(count / columns)
    heights = [3.1 if len(looks) == 1 else 2.3] * len(looks) + [3.7] + [2.9] * (rows - 1)
    figure = Drawing(figsize=(12 if columns == 3 else 10, sum(heights)), layout="constrained")
    grid = figure.add_gridspec(len(heights), columns, height_ratios=heights)
    wide = [figure.add_subplot(grid[c, :]) for c in range(len(looks))]
    small = [figure.add_subplot(grid[len(looks) + k // columns, k % columns]) for k in range(count)]
    for c, ax in enumerate(wide):
        _series(ax, result, c, looks[c]["color"])
    _return_map(small[0], result, looks[0]["color"])
    _residuals(small[1], result, looks)
    for p, ax in enumerate(small[2:]):
        _profile(ax, result, p, look(cost)["color"])
    letter(wide + small)
    if len(quantities) > MOST_QUANTITIES:
        figure.suptitle(f"The first {MOST_QUANTITIES} of {len(quantities)} quantities")
    return figure
