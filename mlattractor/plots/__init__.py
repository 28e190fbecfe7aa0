"""From a result to a figure. Nothing is estimated here, and no display is needed."""

import mlattractor.plots.backend  # noqa: F401  (it must load matplotlib first)

# isort: split
from collections.abc import Callable
from pathlib import Path

from matplotlib import rc_context
from matplotlib.figure import Figure

from mlattractor.errors import InputError
from mlattractor.files.atomic import replacing
from mlattractor.files.results import Result
from mlattractor.plots.asymptotic import draw_asymptotic
from mlattractor.plots.ensemble import draw_ensemble
from mlattractor.plots.fit import draw_fit
from mlattractor.plots.forecast import Fan, draw_forecast
from mlattractor.plots.learnt import draw_learnt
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


def plot_result(result: Result, path: str | Path | None = None) -> Figure:
    """A result's figure. With a path, it is saved in the format that the suffix names."""
    return _plot(lambda: _DRAW[result.kind](result), result.meta["config"].get("title"), path)


def plot_forecast(forecasts: dict[str, Fan], path: str | Path | None = None) -> Figure:
    """The fan chart of each series' forecast, saved likewise."""
    return _plot(lambda: draw_forecast(forecasts), None, path)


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
