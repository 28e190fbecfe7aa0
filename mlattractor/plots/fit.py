"""A fit's figure: each quantity's series, the return map, the cost along each parameter, and the residuals."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.lines import Line2D

from mlattractor.arrays import Array
from mlattractor.files.results import Result, fitted_series, is_multiplicative
from mlattractor.plots import residuals, study
from mlattractor.plots.corner import corner_height, draw_corner
from mlattractor.plots.scales import choose_scale, time_axis
from mlattractor.plots.style import (
    MOST_QUANTITIES,
    WARNING,
    Drawing,
    legend_above,
    letter,
    literal,
    look,
    quantity_looks,
)
from mlattractor.series import Series

_WIDTH = 12.0  # inches
SHOWN = 300  # time steps; more would only blacken the panel
_PAIRS = 3_000  # of the data, on the return map
_FEW_POINTS = 100  # an attractor with fewer is a cycle, and gets large markers
_DEEP = 25.0  # nats; a cost's panel shows at least this much, and cuts off a wall far above it
_DATA: dict[str, Any] = {"color": "black", "marker": "o", "markersize": 2.5, "linestyle": ""}


def _draw_between_rows(ax: Axes, result: Result, series: Series, rows: slice, c: int, colour: str) -> None:
    """A flow's state as a curve, which goes on between the observations."""
    number = np.searchsorted(np.cumsum(result.get("lengths", [0])), rows.start or 0, side="right") if rows.start else 0
    shown = (result["between_series"] == number) & (result["between_times"] <= series.times[:SHOWN][-1])
    times, signal = result["between_times"][shown], result["between_signal"][shown, c]
    when = times if series.dates is None else series.dates_at(times)
    has_band = bool((signal[:, 2] > signal[:, 1]).any())
    ax.fill_between(when, signal[:, 1], signal[:, 2], color=colour, alpha=0.25, lw=0)
    ax.plot(when, signal[:, 0], color=colour, lw=1.1, label="state, ± 2 s.d." if has_band else "fitted trajectory")


def draw_data(ax: Axes, series: Series, c: int) -> Array:
    """Every measurement of one quantity, with its standard error if it has one. Returns the values drawn."""
    times, rows = series.when[:SHOWN], series.measurements
    if rows is None:
        ax.plot(times, series.values[:SHOWN, c], label="data", **_DATA)
        return series.values[:SHOWN, c]
    rows = rows.of_times(slice(SHOWN))
    times, values = times[rows.row_times], rows.values[:, c]
    if rows.trials is not None:
        values = values / np.nan_to_num(rows.trials[:, c], nan=1.0)
    if rows.sides is not None:
        sides = rows.sides[:, c]
        ax.plot(times[sides == 0], values[sides == 0], label="data", **_DATA)
        for side, marker, label in ((-1, "v", "below this"), (1, "^", "above this")):
            if (sides == side).any():
                ax.plot(times[sides == side], values[sides == side], marker, color="k", mfc="none", ms=4, label=label)
    elif rows.errors is None or not rows.errors[:, c].any():
        ax.plot(times, values, label="data", **_DATA)
    else:
        ax.errorbar(times, values, yerr=rows.errors[:, c], elinewidth=0.6, label="data, ± 1 s.e.", **_DATA)
    return values


def _trace(ax: Axes, result: Result, series: Series, rows: slice, c: int, colour: str) -> Array:
    """Draw one quantity of the series in these rows, and its state. Returns the state's values that should be seen."""
    times, values = series.when[:SHOWN], series.values[:SHOWN, c]
    if "smoothed_signal" in result:
        signal, label = result["smoothed_signal"][rows][:SHOWN, c], "state given the whole series, ± 2 s.d."
    else:
        signal, label = result["filtered_signal"][rows][:SHOWN, c], "state given the data so far, ± 2 s.d."
    if "between_signal" in result:
        _draw_between_rows(ax, result, series, rows, c, colour)
    elif np.isfinite(signal).any():
        ax.fill_between(times, signal[:, 1], signal[:, 2], color=colour, alpha=0.25, lw=0)
        ax.plot(times, signal[:, 0], color=colour, lw=0.9, label=label)
    else:
        ax.plot(times, values, color=colour, lw=0.6)
    shown = draw_data(ax, series, c)
    if (lost := result["lost"][rows][:SHOWN].astype(bool)).any():
        label = "set aside" if result.kind == "learnt" else "no orbit could follow"
        ax.plot(times[lost], values[lost], "x", color=WARNING, ms=8, label=label)
    limits = result.meta["config"].get("detection_limit")
    if limit := list(limits.values())[c] if isinstance(limits, dict) else limits:
        ax.axhline(limit, color="#777777", lw=0.8, ls=":", label="detection limit")
    return np.r_[shown, signal[:, 0], signal[~np.isnan(values)].ravel()]  # in a long gap, the band may have no end


def draw_series(ax: Axes, result: Result, c: int, colour: str) -> None:
    series, multiplicative = fitted_series(result), is_multiplicative(result.meta["config"])
    framed = _trace(ax, result, series, slice(None), c, colour)
    choose_scale(series.values[:SHOWN, c], multiplicative=multiplicative, also=framed).apply(ax, "y")
    time_axis(ax, series)
    name = literal(series.axis_name(c))
    title = "The series" if len(series.columns) == 1 else name
    if len(series) > SHOWN:
        title += f": the first {SHOWN} of {len(series):,} steps"
    ax.set(title=title, ylabel=name)
    legend_above(ax)


def draw_replicate(ax: Axes, result: Result, whole: Series, label: str, looks: list[dict[str, Any]]) -> None:
    """One series of a study, with a colour for each quantity."""
    rows = whole.rows()[label]
    series = whole.at(rows)
    framed = [_trace(ax, result, series, rows, c, own["color"]) for c, own in enumerate(looks)]
    data, multiplicative = series.values[:SHOWN, : len(looks)], is_multiplicative(result.meta["config"])
    choose_scale(data.ravel(), multiplicative=multiplicative, also=np.concatenate(framed)).apply(ax, "y")
    time_axis(ax, series)
    study.name_series(ax, result, label)


def _replicates(figure: SubFigure, result: Result, looks: list[dict[str, Any]], columns: int) -> None:
    """A panel for each series."""
    whole, labels = fitted_series(result), study.shown_labels(result)
    for k, label in enumerate(labels):
        ax = figure.add_subplot(math.ceil(len(labels) / columns), columns, k + 1)
        draw_replicate(ax, result, whole, label, looks)
        ax.tick_params(labelsize=8)
        if k < len(labels) - columns:
            ax.set_xlabel("")
    title = "Each series: data, and state ± 2 s.d."
    if len(labels) < len(whole.replicates):
        title += f" These are the {len(labels)} of {len(whole.replicates):,} that fit worst."
    figure.suptitle(title, x=0.01, ha="left", fontsize=10)
    lines = [Line2D([], [], color=own["color"]) for own in looks]
    figure.legend(lines, map(literal, whole.columns), ncols=len(looks), loc="upper right", borderaxespad=0)


def has_events(result: Result) -> bool:
    """A picture of the map itself has only those that happen at every row."""
    spec = result.meta["config"]["map"]
    return isinstance(spec, dict) and bool(spec.get("events"))


def draw_return_map(ax: Axes, result: Result, colour: str) -> None:
    name, pairs, config = literal(result["quantities"][0]), result["attractor"], result.meta["config"]
    factors = study.to_median_scale(result)
    apart = [
        np.append(part.values[:, 0] * factors.get(label, 1), np.nan)
        for label, part in fitted_series(result).parts().items()
    ]
    values = np.concatenate(apart)[:_PAIRS]
    if np.isfinite(pairs).any():
        few = len(np.unique(pairs.astype(float).round(5), axis=0)) < _FEW_POINTS
        size, alpha = (9, 0.6) if few else (1.8, 0.35)
        label = "model's orbit" if config["process_noise"] else "model's attractor"
        ax.plot(*pairs.T, "o", color=colour, ms=size, mew=0, alpha=alpha, rasterized=True, label=label)
    if "curve" in result:
        label = "fitted map" if result["filtered_state"].shape[1] == 1 else "map, other variables at median"
        if "covariates" in result or config["per_series"] or config.get("period"):
            label = "map, all else at median"
        if has_events(result):
            label += ",\nevents only if at every row"
        ax.plot(*result["curve"].T, color=WARNING, lw=1.4, label=label)
    ax.plot(values[:-1], values[1:], "o", color="black", ms=3 if len(values) < 500 else 1.5, mew=0, label="data")
    scale = choose_scale(values, multiplicative=is_multiplicative(config))
    scale.apply(ax, "x")
    scale.apply(ax, "y")
    if not scale.logarithmic:
        ax.locator_params(nbins=6)
    ax.set(title="Return map, at the median scale" if factors else "Return map", xlabel=name, ylabel=f"next {name}")
    _legend_below(ax)


def _legend_below(ax: Axes) -> None:
    """For a narrow panel, whose title leaves no room above."""
    ax.legend(ncols=3, loc="upper center", bbox_to_anchor=(0.5, -0.2), fontsize=8, columnspacing=0.7, handlelength=1)


def draw_profile(ax: Axes, result: Result, p: int, colour: str) -> None:
    costs, name = np.ma.masked_invalid(result["profile_costs"][p]), literal(result["parameter_names"][p])
    label = name
    if np.isfinite(result["intervals"][p]).all():
        ax.axvspan(*result["intervals"][p], color=colour, alpha=0.2, lw=0)
        label += ", 95% shaded"
    ax.plot(result["profile_values"][p], costs, color=colour, lw=1.2)
    ax.axvline(result["estimates"][p], color="black", lw=0.8)
    unit = "sum of squares" if result.meta["report"].get("log_likelihood") is None else "nats"
    ax.set(title=f"Cost along {name}", xlabel=label, ylabel=f"{unit} above the best")
    ax.locator_params(axis="x", nbins=4)
    if costs.count() and costs.max() > _DEEP:
        ax.set_ylim(min(-1, costs.min()), max(_DEEP, 1.5 * float(np.median(costs.compressed()))))


def _small_panels(result: Result, looks: list[dict[str, Any]]) -> list[Callable[[Axes], None]]:
    colour, own = look(result.meta["report"]["cost"])["color"], study.own_parameters(result)
    drawers = []
    if not ("between_signal" in result or "uneven" in result):  # one value against the last says little of such a flow
        drawers.append(partial(draw_return_map, result=result, colour=looks[0]["color"]))
    if "labels" in result and result.meta["report"]["adequacy_p"] is not None:
        drawers.append(partial(study.adequacy_panel, result=result, colour=colour))
    apart = {p for places in own.values() for p in places.values()}
    if "posterior_draws" not in result:  # which has the corner plot instead
        shared = [p for p in range(len(result["estimates"])) if p not in apart]
        drawers += [partial(draw_profile, result=result, p=p, colour=colour) for p in shared]
    drawers += [
        partial(study.own_parameter_panel, result=result, name=name, places=own[name], colour=colour) for name in own
    ]
    for name in result.meta["config"].get("random", ()):
        drawers.append(partial(study.effect_panel, result=result, name=name, colour=colour))
    return list(drawers)


class _Band(NamedTuple):
    """A part of the figure that spans its width."""

    height: float  # in inches
    draw: Callable[[SubFigure], list[Axes]]  # returns the panels that get a letter


def _series_band(result: Result, looks: list[dict[str, Any]]) -> _Band:
    """A panel for each quantity or, in a study, for each series."""
    count = min(len(result.get("labels", ())), study.MOST_SERIES)
    across = 4 if count > 9 else min(count, 3)

    def draw(figure: SubFigure) -> list[Axes]:
        if count:
            _replicates(figure, result, looks, across)
            return []
        axes = list(figure.subplots(len(looks), 1, squeeze=False).flat)
        for c, ax in enumerate(axes):
            draw_series(ax, result, c, looks[c]["color"])
        return axes

    return _Band(0.6 + 1.8 * math.ceil(count / across) if count else max(3.1, 2.3 * len(looks)), draw)


def _small_panels_band(drawers: list[Callable[[Axes], None]]) -> _Band:
    columns = 4 if len(drawers) in (4, 7, 8) else 2 if len(drawers) < 3 else 3
    heights = [3.7] + [2.9] * (math.ceil(len(drawers) / columns) - 1)

    def draw(figure: SubFigure) -> list[Axes]:
        grid = figure.add_gridspec(len(heights), columns, height_ratios=heights)
        axes = [figure.add_subplot(grid[k // columns, k % columns]) for k in range(len(drawers))]
        for ax, drawer in zip(axes, drawers, strict=True):
            drawer(ax)
        return axes

    return _Band(sum(heights), draw)


def _corner(figure: SubFigure, result: Result, colour: str) -> list[Axes]:
    draw_corner(figure, result, colour)
    return []


def draw_fit(result: Result) -> Figure:
    quantities = result["quantities"]
    looks = quantity_looks(result.meta["report"]["cost"], len(quantities))
    bands = [_series_band(result, looks)]
    if drawers := _small_panels(result, looks):
        bands.append(_small_panels_band(drawers))
    if residuals.has_residuals(result):
        bands.append(_Band(residuals.HEIGHT, partial(residuals.draw_residuals, result=result, looks=looks)))
    if "posterior_draws" in result:
        bands.append(_Band(corner_height(result), partial(_corner, result=result, colour=looks[0]["color"])))
    heights = [band.height for band in bands]
    figure = Drawing(figsize=(_WIDTH, sum(heights)), layout="constrained")
    places = figure.subfigures(len(bands), 1, squeeze=False, height_ratios=heights).flat
    letter([ax for band, place in zip(bands, places, strict=True) for ax in band.draw(place)])
    if len(quantities) > MOST_QUANTITIES:
        figure.suptitle(f"The first {MOST_QUANTITIES} of {len(quantities)} quantities")
    return figure
