"""From a result to a figure. Nothing is estimated here, and no display is needed."""

import mlattractor.plots.backend  # noqa: F401  (it must load matplotlib first)

# isort: split
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mlattractor.errors import InputError
from mlattractor.files.atomic import replacing
from mlattractor.files.results import Result
from mlattractor.plots import style
from mlattractor.plots.asymptotic import draw_asymptotic
from mlattractor.plots.ensemble import draw_ensemble
from mlattractor.plots.fit import draw_fit
from mlattractor.plots.forecast import Fan, draw_forecast
from mlattractor.plots.learnt import draw_learnt
from mlattractor.plots.panels import Picture
from mlattractor.plots.style import RC, literal
from mlattractor.plots.surface import draw_surface

_DRAW = {
    "ensemble": draw_ensemble,
    "asymptotic": draw_asymptotic,
    "surface": draw_surface,
    "fit": draw_fit,
    "learnt": draw_learnt,
}
FORMATS = (".png", ".pdf", ".svg")
_TALLEST = 6  # wide pictures in one column


def plot_result(result: Result, path: str | Path | None = None) -> Figure:
    """A result's figure. With a path, it is saved in the format that the suffix names."""
    return _plot(lambda: _DRAW[result.kind](result), result.meta["config"].get("title"), path)


def plot_forecast(forecasts: dict[str, Fan], path: str | Path | None = None) -> Figure:
    """The fan chart of each series' forecast, saved likewise."""
    return _plot(lambda: draw_forecast(forecasts), None, path)


def plot_pictures(pictures: list[Picture], path: str | Path | None, *, ax: Any, wide: bool) -> Figure:
    """One panel's pictures in a figure of their own or, as far as they go, on the user's axes. It is saved likewise."""
    given = [] if ax is None else np.ravel(np.asarray(ax, dtype=object)).tolist()
    if ax is not None and not (given and all(isinstance(one, Axes) for one in given)):
        raise InputError(f"`ax` must be matplotlib's axes, or a list of them; not {type(ax).__name__}.")

    def draw() -> Figure:
        axes = given or _own_axes(len(pictures), wide=wide)
        for picture, own in zip(pictures, axes, strict=False):
            picture(own)
        return axes[0].figure.figure  # past any subfigure

    return _plot(draw, None, path)


def _own_axes(count: int, *, wide: bool) -> list[Axes]:
    columns = math.ceil(count / _TALLEST) if wide else math.ceil(math.sqrt(count))
    size = (9.0, 2.6 if count > 1 else 3.4) if wide else (5.2, 3.9)
    _, axes = style.panels(math.ceil(count / columns), columns, *size)
    for spare in axes[count:]:
        spare.remove()
    return axes[:count]


def _plot(draw: Callable[[], Figure], title: str | None, path: str | Path | None) -> Figure:
    if path is not None and Path(path).suffix.lower() not in FORMATS:
        raise InputError(f"{path}: cannot draw in this format. End the name in {', '.join(FORMATS)}.")
    with rc_context(RC):  # type: ignore[arg-type]
        figure = draw()
        if title:
            figure.suptitle(literal(title), wrap=True)
        if path is not None:
            with replacing(Path(path)) as file:
                figure.savefig(file, format=Path(path).suffix[1:].lower())
    return figure
