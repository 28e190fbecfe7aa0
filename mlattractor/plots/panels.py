"""A fit's panels, to be drawn alone. Each is some pictures by name, and a picture draws itself on one set of axes."""

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from scipy.ndimage import maximum_filter1d

from mlattractor.arrays import Array
from mlattractor.files.results import Result, fitted_series, is_multiplicative
from mlattractor.plots import residuals, study
from mlattractor.plots.corner import draw_marginal
from mlattractor.plots.fit import draw_profile, draw_replicate, draw_return_map, draw_series, has_events
from mlattractor.plots.scales import choose_scale, time_axis
from mlattractor.plots.style import WARNING, legend_above, literal, look, quantity_looks

Picture = Callable[[Axes], None]
WIDE = ("series", "states")  # the panels whose pictures run along time
_DARKEST = 0.9  # the quantile of the densities at one value of the parameter, that is drawn black
_THINNEST = 3  # bins; a thinner branch would be lost between the pixels of a small picture


def _looks(result: Result) -> residuals.Looks:
    return quantity_looks(result.meta["report"]["cost"], len(result["quantities"]))


def _of_series(result: Result) -> dict[str, Picture]:
    looks = _looks(result)
    if "labels" in result:
        whole = fitted_series(result)
        return {
            label: partial(draw_replicate, result=result, whole=whole, label=label, looks=looks)
            for label in study.shown_labels(result)
        }
    names = result["quantities"].tolist()
    return {names[c]: partial(draw_series, result=result, c=c, colour=own["color"]) for c, own in enumerate(looks)}


def _of_return_map(result: Result) -> dict[str, Picture]:
    return {"": partial(draw_return_map, result=result, colour=_looks(result)[0]["color"])}


def _of_profiles(result: Result) -> dict[str, Picture]:
    if "profile_costs" not in result:
        return {}
    draw = draw_marginal if "posterior_draws" in result else draw_profile
    colour = look(result.meta["report"]["cost"])["color"]
    names = result["parameter_names"].tolist()

    def picture(ax: Axes, p: int) -> None:
        draw(ax, result, p, colour)
        ax.set_xlabel(ax.get_xlabel() or literal(names[p]))

    return {name: partial(picture, p=p) for p, name in enumerate(names)}


def _of_residuals(result: Result) -> dict[str, Picture]:
    if "residuals" not in result or not residuals.has_residuals(result):
        return {}
    return residuals.pictures(result, _looks(result))


FROM_FILE = {"series": _of_series, "return-map": _of_return_map, "profiles": _of_profiles, "residuals": _of_residuals}


def of_states(result: Result, variables: list[str], bands: Array, *, together: bool) -> dict[str, Picture]:
    """`bands` has axes (time, variable, estimate / low / high). There is a picture for each series of a study, and
    otherwise for each variable, unless they are wanted `together`."""
    whole, looks = fitted_series(result), quantity_looks(result.meta["report"]["cost"], len(variables))
    parts, rows = whole.parts(), whole.rows()

    def picture(ax: Axes, label: str, shown: list[int]) -> None:
        series, own = parts[label], bands[rows.get(label, slice(None))]
        for j in shown:
            colour = looks[j % len(looks)]["color"]
            ax.fill_between(series.when, own[:, j, 1], own[:, j, 2], color=colour, alpha=0.25, lw=0)
            ax.plot(series.when, own[:, j, 0], color=colour, lw=1.1, label=literal(variables[j]))
        multiplicative = is_multiplicative(result.meta["config"])
        choose_scale(own[:, shown, 0].ravel(), multiplicative=multiplicative, also=own[:, shown].ravel()).apply(ax, "y")
        time_axis(ax, series)
        name = literal(variables[shown[0]]) if len(shown) == 1 else "state"
        band = ", 95% shaded" if np.isfinite(own[:, :, 1]).any() else ""
        ax.set(ylabel=name, title=literal(label) or f"Hidden state{band}")
        if len(shown) > 1:
            legend_above(ax)

    if whole.replicates or together:
        labels = study.shown_labels(result) if whole.replicates else [""]
        return {label: partial(picture, label=label, shown=list(range(len(looks)))) for label in labels}
    return {name: partial(picture, label="", shown=[j]) for j, name in enumerate(variables)}


def of_bifurcations(result: Result, diagrams: Mapping[str, Callable[[], Mapping[str, Array]]]) -> dict[str, Picture]:
    """Each parameter's diagram is computed only if it is drawn."""

    def picture(ax: Axes, name: str) -> None:
        diagram, p = diagrams[name](), result["parameter_names"].tolist().index(name)
        values, density = diagram["bifurcation_values"], diagram["bifurcation_density"]
        darkest = np.array([np.quantile(row[row > 0], _DARKEST) if row.any() else 1.0 for row in density])
        shades = maximum_filter1d(density / darkest[:, None], _THINNEST, axis=1)
        ax.pcolormesh(values, diagram["bifurcation_states"], shades.T, vmin=0, vmax=1, cmap="Greys", rasterized=True)
        label = literal(name)
        if np.isfinite(result["intervals"][p]).all():
            ax.axvspan(*result["intervals"][p], color=WARNING, alpha=0.2, lw=0)
            label += ", with its estimate and 95% interval"
        ax.axvline(result["estimates"][p], color=WARNING, lw=1.2)
        without = "noise,\nand no events but those at every row" if has_events(result) else "noise"
        title = f"Long-run values, with no {without}" if density.any() else "No orbit stays bounded"
        ax.set(title=title, xlabel=label, ylabel=literal(result["quantities"][0]), xlim=(values[0], values[-1]))

    return {name: partial(picture, name=name) for name in diagrams}
