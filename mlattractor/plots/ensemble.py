"""Figs. 2 and 3, and any other ensemble: estimates against noise level or N, or their spread in a single cell."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import combinations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from mlattractor.arrays import Array
from mlattractor.files.results import Result
from mlattractor.plots.style import TRUTH, letter, literal, look, panels
from mlattractor.reports.summary import ensemble_statistics

Panel = Callable[[Axes], None]


@dataclass(frozen=True)
class _Sweep:
    """One parameter's statistics, each with axes (cost, x), along the noise level or N."""

    costs: Array
    x: Array
    statistics: Mapping[str, Array]
    name: str
    along_n: bool
    note: str

    def _label(self, ax: Axes, title: str, ylabel: str) -> None:
        ax.set(title=title + self.note, ylabel=ylabel, xlabel="N" if self.along_n else "noise level")
        if self.along_n:
            ax.set_xscale("log")
            ax.set_xticks(self.x, [f"{n:,}" for n in self.x])
            ax.minorticks_off()

    def bands(self, ax: Axes, close: bool) -> None:
        mean, low, high, truth = (self.statistics[key] for key in ("mean", "low", "high", "truth"))
        widths = np.nan_to_num(high - low).max(axis=1)
        for rank, c in enumerate(np.argsort(-widths)):
            style = look(self.costs[c])
            for colour, alpha in (("white", 0.7), (style["color"], 0.25)):  # white keeps overlaps from going muddy
                ax.fill_between(self.x, low[c], high[c], color=colour, alpha=alpha, lw=0, zorder=rank / 100)
            ax.plot(self.x, np.c_[low[c], high[c]], color=style["color"], lw=0.5)
        for c, cost in enumerate(self.costs):
            ax.plot(self.x, mean[c], ms=3.5, **look(cost))
        ax.plot(self.x, truth[0], label="truth", **TRUTH)
        self._label(ax, "The same, close up" if close else "Mean and 95% limits", f"estimate of {self.name}")
        best = np.nan_to_num(self.statistics["rmse"], nan=np.inf).mean(axis=1).argmin()
        shown = np.r_[low[best], high[best], truth[0]]
        if close and (margin := 0.3 * (np.nanmax(shown) - np.nanmin(shown))):
            ax.set_ylim(np.nanmin(shown) - margin, np.nanmax(shown) + margin)
        if not close:
            ax.legend()

    def errors(self, ax: Axes) -> None:
        for cost, rmse in zip(self.costs, self.statistics["rmse"], strict=True):
            ax.plot(self.x, rmse, ms=4, **look(cost))
        self._label(ax, "Root-mean-square error", f"RMSE of {self.name}")
        if (self.statistics["rmse"] > 0).any():
            ax.set_yscale("log", nonpositive="mask")
            low, high = ax.get_ylim()
            ax.yaxis.set_major_locator(LogLocator(subs=(1,) if high > 100 * low else (1, 2, 5)))
            ax.yaxis.set_major_formatter("{x:g}")
            ax.yaxis.set_minor_formatter(NullFormatter() if high > 5 * low else "{x:g}")
        ax.grid(alpha=0.25)
        ax.legend()


def _sweep_panels(result: Result) -> list[Panel]:
    statistics, along_n = ensemble_statistics(result), len(result["noise_levels"]) == 1
    x = result["N"] if along_n else result["noise_levels"]
    order, drawn = np.argsort(x), list[Panel]()
    for p, name in enumerate(result["parameter_names"]):
        for i in range(1 if along_n else len(result["N"])):
            chosen = {k: (v[:, :, 0, p] if along_n else v[:, i, :, p])[:, order] for k, v in statistics.items()}
            note = f", N = {result['N'][i]:,}" if not along_n and len(result["N"]) > 1 else ""
            sweep = _Sweep(result["costs"], x[order], chosen, literal(name), along_n, note)
            drawn += [
                partial(sweep.bands, close=False),
                *[partial(sweep.bands, close=True)] * (len(result["costs"]) > 1),
            ]
            drawn.append(sweep.errors)
    return drawn


def _spread(result: Result, p: int, ax: Axes) -> None:
    statistics = ensemble_statistics(result)
    for c, cost in enumerate(result["costs"]):
        estimates, style = result["estimates"][c, 0, 0, :, p], look(cost)
        mean, low, high = (statistics[key][c, 0, 0, p] for key in ("mean", "low", "high"))
        ax.scatter(c + np.linspace(-0.25, 0.25, len(estimates)), estimates, 8, style["color"], alpha=0.4, lw=0)
        ax.plot([c + 0.35] * 2, [low, high], color=style["color"], lw=2)
        ax.plot(c + 0.35, mean, **style)
    ax.axhline(result["true_values"][p], **TRUTH)
    ax.set_xticks(np.arange(len(result["costs"])) + 0.1, [look(cost)["label"] for cost in result["costs"]])
    ax.set(title="Estimates, mean and 95% limits", ylabel=f"estimate of {literal(result['parameter_names'][p])}")
    ax.set_xlim(-0.6, len(result["costs"]) - 0.2)


def _scatter(result: Result, pair: tuple[int, int], ax: Axes) -> None:
    for cost, estimates in zip(result["costs"], result["estimates"][:, 0, 0], strict=True):
        ax.plot(estimates[:, pair[0]], estimates[:, pair[1]], ls="", ms=3.5, mew=0, alpha=0.6, **look(cost))
    ax.plot(*result["true_values"][list(pair)], "+", color="black", ms=14, mew=1.5, label="truth")
    names = [literal(result["parameter_names"][p]) for p in pair]
    ax.set(title="Each realisation", xlabel=names[0], ylabel=names[1])
    ax.legend()


def _bifurcation(result: Result, ax: Axes) -> None:
    density = result["bifurcation_density"]
    norm = PowerNorm(0.8, 0, np.quantile(density[density > 0], 0.97) if density.any() else 1)
    values, states = result["bifurcation_values"], result["bifurcation_states"]
    mesh = ax.pcolormesh(values, states, density.T, norm=norm, cmap="Greys", rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, label="density", extend="max", aspect=30, pad=0.02)
    ax.axvline(result["true_values"][0], **TRUTH)
    ax.set(title="Invariant measure", xlabel=literal(result["parameter_names"][0]), ylabel="x")
    ax.set_xlim(values.min(), values.max())


def draw_ensemble(result: Result) -> Figure:
    parameters = range(len(result["parameter_names"]))
    drawn: list[Panel] = [partial(_bifurcation, result)] if "bifurcation_density" in result else []
    if len(result["N"]) == len(result["noise_levels"]) == 1:
        drawn += [partial(_spread, result, p) for p in parameters]
        drawn += [partial(_scatter, result, pair) for pair in combinations(parameters, 2)]
    else:
        drawn += _sweep_panels(result)
    columns = 2 if len(drawn) == 4 or (len(result["costs"]) == 1 and len(drawn) % 2 == 0) else min(len(drawn), 3)
    figure, axes = panels(-(-len(drawn) // columns), columns, *((7.0, 4.0) if len(drawn) == 1 else ()))
    for panel, ax in zip(drawn, axes, strict=False):
        panel(ax)
    for ax in axes[len(drawn) :]:
        ax.remove()
    letter(axes[: len(drawn)] if len(drawn) > 1 else [])
    if note := _exceptions(result):
        figure.supxlabel(note, fontsize=8, color="#444444", wrap=True)
    return figure


def _exceptions(result: Result) -> str:
    """A footnote that counts the estimates on a bound, which narrow a band, and the failed fits."""
    notes = []
    for what, flags in (("On a bound of the search", result["on_bound"]), ("Failed", np.isnan(result["estimates"]))):
        fits = flags.any(axis=4).reshape(len(flags), -1)
        counts = [
            f"{look(c)['label']} {f.sum():,} of {f.size:,}"
            for c, f in zip(result["costs"], fits, strict=True)
            if f.any()
        ]
        notes += [f"{what}: {', '.join(counts)}."] if counts else []
    return " ".join(notes)
