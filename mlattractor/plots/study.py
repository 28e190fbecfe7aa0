"""The panels that a study adds to a fit's figure: each series, which of them misfit, and their own parameters."""

import numpy as np
from matplotlib.axes import Axes

from mlattractor.files.results import Result
from mlattractor.plots.style import WARNING, literal
from mlattractor.reports.fit import MISFIT

MOST_SERIES = 24  # that get a panel each
_MOST_LABELS = 30  # along an axis


def shown_labels(result: Result) -> list[str]:
    """In the data's order. If there are too many, those that fit worst."""
    series = result.meta["report"]["series"]
    worst = sorted(series, key=lambda label: (not series[label]["misfit"], series[label]["adequacy_p"] or 1.0))
    return [label for label in series if label in worst[:MOST_SERIES]]


def name_series(ax: Axes, result: Result, label: str) -> None:
    """Title a series' panel with its label and its check."""
    own = result.meta["report"]["series"][label]
    check = "" if own["adequacy_p"] is None else f", p = {own['adequacy_p']:.2g}"
    misfit = ": misfit" if own["misfit"] else ""
    ax.set_title(f"{literal(label)[:24]}{check}{misfit}", color=WARNING if misfit else "black")


def _series_axis(ax: Axes, result: Result, labels: list[str]) -> None:
    every = -(-len(labels) // _MOST_LABELS)
    names = [literal(label)[:12] for label in labels[::every]]
    crowded = sum(len(name) + 1 for name in names) > 40
    ax.set_xticks(range(0, len(labels), every), names, rotation=90 if crowded else 0, fontsize=7 if crowded else 9)
    ax.set(xlim=(-0.5, len(labels) - 0.5), xlabel=literal(result.meta["report"]["data"].get("by", "series")))


def adequacy_panel(ax: Axes, result: Result, colour: str) -> None:
    series = result.meta["report"]["series"]
    ps = np.array([own["adequacy_p"] for own in series.values()], dtype=float)
    colours = [WARNING if own["misfit"] else colour for own in series.values()]
    ax.scatter(range(len(ps)), ps, c=colours, s=18)
    ax.axhline(MISFIT, color="#777777", lw=0.8, ls=":")
    ax.set(title="Adequacy of each series", ylabel="p", yscale="log", ylim=(0.003, 1.3))
    _series_axis(ax, result, list(series))


def to_median_scale(result: Result) -> dict[str, float]:
    """What brings each series to one scale, if each has its own and there is no offset."""
    report = result.meta["report"]
    values = report["fixed"] | report["estimates"]
    if "scale" not in result.meta["config"].get("per_series", ()) or values.get("offset") != 0:
        return {}
    scales = {label: values[f"scale.{label}"] for label in report["series"]}
    return {label: float(np.median(list(scales.values()))) / scale for label, scale in scales.items()}


def own_parameters(result: Result) -> dict[str, dict[str, int]]:
    """For each per-series parameter that was searched, each label's place among the estimates."""
    names, found = result["parameter_names"].tolist(), {}
    for shared in result.meta["config"]["per_series"]:
        own = {label: f"{shared}.{label}" for label in result["labels"].tolist()}
        if places := {label: names.index(name) for label, name in own.items() if name in names}:
            found[shared] = places
    return found


def own_parameter_panel(ax: Axes, result: Result, name: str, places: dict[str, int], colour: str) -> None:
    rows = list(places.values())
    low, high = result["intervals"][rows].T
    ax.vlines(range(len(rows)), low, high, color=colour, alpha=0.5, lw=2)
    ax.plot(result["estimates"][rows], "o", color=colour, ms=4)
    bars = ", with 95% intervals" if np.isfinite(low).any() else ""
    ax.set(title=f"{literal(name)} in each series{bars}", ylabel=literal(name))
    _series_axis(ax, result, list(places))


def effect_panel(ax: Axes, result: Result, name: str, colour: str) -> None:
    """Each series' likeliest value of a parameter that has a random effect."""
    report, config = result.meta["report"], result.meta["config"]
    effects = report["random_effects"]
    if "effect_draws" in result:
        drawn = result["effect_draws"][:, :, list(config["random"]).index(name)]
        ax.vlines(range(len(effects)), *np.quantile(drawn, [0.025, 0.975], axis=0), color=colour, alpha=0.5, lw=2)
    ax.plot([own[name] for own in effects.values()], "o", color=colour, ms=4)
    ax.axhline((report["estimates"] | report["fixed"])[name], color="black", lw=0.8)
    ax.set(title=f"{literal(name)} in each series, and its median", ylabel=literal(name))
    _series_axis(ax, result, list(effects))
