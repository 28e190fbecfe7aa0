"""A fit's figure, and the fan chart of a forecast."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mlattractor.files.results import Result
from mlattractor.plots.style import letter, literal, look, panels

if TYPE_CHECKING:
    from mlattractor.reports.forecast import Forecast

_SHOWN = 300  # time steps; more would only blacken the panel
_DATA = {"color": "black", "marker": "o", "markersize": 2.5, "linestyle": ""}


def _time_label(result: Result) -> str:
    return literal(result.meta["report"].get("data", {}).get("time") or "time step")


def _series(result: Result, c: int, colour: str, ax: Axes) -> None:
    times, signal = result["times"][:_SHOWN], result["filtered_signal"][:_SHOWN, c]
    values, lost = result["series"][:_SHOWN, c], result["lost"][:_SHOWN].astype(bool)
    if filtered := np.isfinite(signal).any():
        ax.fill_between(times, signal[:, 1], signal[:, 2], color=colour, alpha=0.25, lw=0)
        ax.plot(times, signal[:, 0], color=colour, lw=0.8, label="filtered signal, ± 2 s.d.")
    ax.plot(times, values, label="data", **(_DATA if filtered else _DATA | {"linestyle": "-", "linewidth": 0.4}))  # type: ignore[arg-type]
    if lost.any():
        ax.plot(times[lost], values[lost], "x", color="#D55E00", ms=8, label="no orbit could follow")
    title = "The series" if len(result["times"]) <= _SHOWN else f"The first {_SHOWN} of {len(result['times']):,} steps"
    ax.set(title=title, xlabel=_time_label(result), ylabel=literal(result["quantities"][c]))
    ax.legend(ncols=3, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0)


def _return_map(result: Result, colour: str, ax: Axes) -> None:
    values, name, pairs = result["series"][:3_000, 0], literal(result["quantities"][0]), result["attractor"]
    few = len(np.unique(pairs.round(5), axis=0)) < 100
    ax.plot(
        *pairs.T, "o", color=colour, ms=9 if few else 1.5, mew=0, alpha=0.6, rasterized=True, label="model's attractor"
    )
    ax.plot(values[:-1], values[1:], "o", color="black", ms=3 if len(values) < 500 else 1.5, mew=0, label="data")
    ax.set(title="Return map", xlabel=name, ylabel=f"next {name}")
    ax.legend(ncols=2, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0, columnspacing=0.5, handletextpad=0)


def _residuals(result: Result, ax: Axes) -> None:
    ax.set(title="One-step residuals", xlabel=_time_label(result), ylabel="standardised residual")
    if not np.isfinite(result["residuals"]).any():
        ax.text(0.5, 0.5, "none, as the state is hidden\nand too large to filter", ha="center", transform=ax.transAxes)
        return
    ax.axhspan(-2, 2, color="#EEEEEE")
    ax.axhline(0, color="#777777", lw=0.8)
    ax.plot(result["times"][:_SHOWN], result["residuals"][:_SHOWN], **_DATA)  # type: ignore[arg-type]


def _profile(result: Result, p: int, colour: str, ax: Axes) -> None:
    costs = np.ma.masked_invalid(result["profile_costs"][p])
    if shaded := bool(np.isfinite(result["intervals"][p]).all()):
        ax.axvspan(*result["intervals"][p], color=colour, alpha=0.2, lw=0)
    ax.plot(result["profile_values"][p], costs, color=colour, lw=1.2)
    ax.axvline(result["estimates"][p], color="black", lw=0.8)
    name = literal(result["parameter_names"][p])
    ax.set(title=f"Cost along {name}" + ", 95% interval shaded" * shaded, xlabel=name, ylabel="nats above the best")
    ax.locator_params(axis="x", nbins=4)
    if costs.count() and costs.max() > 25:
        ax.set_ylim(min(-1, costs.min()), max(25, 1.5 * float(np.median(costs.compressed()))))


def draw_fit(result: Result) -> Figure:
    colour = look(result.meta["report"]["cost"])["color"]
    quantities, parameters = min(len(result["quantities"]), 3), len(result["parameter_names"])
    columns = 3 if parameters in (1, 3, 4) else 2
    rows = quantities + -(-(2 + parameters) // columns)
    figure = Figure(figsize=(12 if columns == 3 else 10, 3.1 * rows), layout="constrained")
    grid = figure.add_gridspec(rows, columns)
    wide = [figure.add_subplot(grid[c, :]) for c in range(quantities)]
    small = [figure.add_subplot(grid[quantities + k // columns, k % columns]) for k in range(2 + parameters)]
    for c, ax in enumerate(wide):
        _series(result, c, colour, ax)
    _return_map(result, colour, small[0])
    _residuals(result, small[1])
    for p, ax in enumerate(small[2:]):
        _profile(result, p, colour, ax)
    letter(wide + small)
    return figure


def draw_forecast(statistics: "Forecast") -> Figure:
    count, steps = min(len(statistics.past.columns), 6), len(statistics["mean"])
    figure, axes = panels(count, 1, 9.0, 3.6)
    colour, ahead, past = look(statistics.cost)["color"], statistics.past.following(steps)[0], -max(30, steps)
    for c, ax in enumerate(axes):
        q = {key: values.reshape(steps, -1)[:, c] for key, values in statistics.items()}
        for low, high, alpha, label in (("q5", "q95", 0.25, "90%"), ("q25", "q75", 0.5, "50%")):
            if steps == 1:
                ax.vlines(ahead, q[low], q[high], color=colour, alpha=alpha, lw=10, label=label)
            else:
                ax.fill_between(ahead, q[low], q[high], color=colour, alpha=alpha, lw=0, label=label)
        ax.plot(ahead, q["q50"], ".-", color=colour, label="median")
        ax.plot(
            statistics.past.times[past:],
            statistics.past.values[past:, c],
            "o-",
            color="black",
            ms=3,
            lw=0.6,
            label="data",
        )
        ax.set(
            title="Forecast",
            xlabel=literal(statistics.past.time or "time step"),
            ylabel=literal(statistics.past.columns[c]),
        )
        ax.legend(ncols=4, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0)
    return figure
