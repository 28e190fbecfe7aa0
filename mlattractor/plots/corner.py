"""A posterior's corner plot: each parameter's draws with its prior drawn in, and below them the draws of each pair."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from mlattractor.files.results import Result
from mlattractor.plots import study
from mlattractor.plots.style import WARNING, literal

_MOST_PARAMETERS = 8  # more would be too small to read
_BINS = 36
_PANEL = 1.5  # inches
_LEAST_HEIGHT = 3.2


def shown_parameters(result: Result) -> list[int]:
    """The shared ones first, since a study's per-series parameters have panels of their own."""
    own = [p for places in study.own_parameters(result).values() for p in places.values()]
    shared = [p for p in range(len(result["estimates"])) if p not in own]
    return (shared + own)[:_MOST_PARAMETERS]


def corner_height(result: Result) -> float:
    """In inches."""
    return max(_LEAST_HEIGHT, 0.8 + _PANEL * len(shown_parameters(result)))


def draw_marginal(ax: Axes, result: Result, p: int, colour: str) -> None:
    """The histogram and the prior are both densities, so a prior that is far wider than the posterior lies low."""
    draws, values = result["posterior_draws"][:, p], result["prior_values"][p]
    counts, edges = np.histogram(draws, _BINS, range=(values[0], values[-1]))
    ax.stairs(counts / (len(draws) * np.diff(edges)), edges, fill=True, color=colour, alpha=0.6)
    top = 1.1 * ax.get_ylim()[1]
    ax.plot(values, result["prior_densities"][p], color=WARNING, lw=1.5, clip_on=True, zorder=3)
    ax.axvline(result["estimates"][p], color="black", lw=0.8)
    for end in result["intervals"][p]:
        ax.axvline(end, color="black", lw=0.8, ls=":")
    ax.set(yticks=[], ylim=(-0.02 * top, top))
    ax.spines["left"].set_visible(False)


def draw_corner(figure: SubFigure, result: Result, colour: str) -> None:
    shown, draws = shown_parameters(result), result["posterior_draws"]
    names, limits = result["parameter_names"], result["prior_values"][:, [0, -1]]
    grid = figure.add_gridspec(len(shown), len(shown))
    for row, p in enumerate(shown):
        for column, q in enumerate(shown[: row + 1]):
            ax = figure.add_subplot(grid[row, column])
            if p == q:
                draw_marginal(ax, result, p, colour)
            else:
                ax.plot(draws[:, q], draws[:, p], "o", color=colour, ms=1.6, mew=0, alpha=0.2, rasterized=True)
                ax.set(ylim=limits[p], ylabel=literal(names[p]) if column == 0 else "")
                ax.locator_params(axis="y", nbins=3)
            is_last = row == len(shown) - 1
            ax.set(xlim=limits[q], xlabel=literal(names[q]) if is_last else "")
            ax.locator_params(axis="x", nbins=3)
            ax.tick_params(labelsize=8, labelbottom=is_last, labelleft=column == 0)
    title = "The posterior"
    if len(shown) < len(names):
        title += f": {len(shown)} of {len(names):,} parameters"
    figure.suptitle(title, x=0.01, ha="left", fontsize=10)
    marks = {
        "draws": Patch(color=colour, alpha=0.6),
        "prior": Line2D([], [], color=WARNING),
        "median": Line2D([], [], color="black", lw=0.8),
        "central 95%": Line2D([], [], color="black", lw=0.8, ls=":"),
    }
    figure.legend(marks.values(), marks.keys(), ncols=len(marks), loc="upper right", borderaxespad=0)
