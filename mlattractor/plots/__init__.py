"""From a result to a figure. Nothing is estimated here, and no display is needed."""

import mlattractor.plots.backend  # noqa: F401  (it must load matplotlib first)

# isort: split
from collections.abc import Callable, Mapping
from pathlib import Path

from matplotlib import rc_context
from matplotlib.figure import Figure

from mlattractor.arrays import Array
from mlattractor.errors import InputError
from mlattractor.files.atomic import replacing
from mlattractor.files.results import Result
from mlattractor.plots.asymptotic import draw_asymptotic
from mlattractor.plots.ensemble import draw_ensemble
from mlattractor.plots.fit import draw_fit, draw_forecast
from mlattractor.plots.style import RC, literal
from mlattractor.plots.surface import draw_surface

_DRAW = {"ensemble": draw_ensemble, "asymptotic": draw_asymptotic, "surface": draw_surface, "fit": draw_fit}
FORMATS = (".png", ".pdf", ".svg")


def save_plot(result: Result, path: Path) -> None:
    """Draw a result, in the format that the path's suffix names."""
    _save(lambda: _DRAW[result.kind](result), result.meta["config"].get("title"), path)


def save_forecast(result: Result, statistics: Mapping[str, Array], path: Path) -> None:
    """Draw the fan chart of a forecast from a fit."""
    _save(lambda: draw_forecast(result, statistics), None, path)


def _save(draw: Callable[[], Figure], title: str | None, path: Path) -> None:
    if path.suffix.lower() not in FORMATS:
        raise InputError(f"{path}: cannot draw in this format. End the name in {', '.join(FORMATS)}.")
    with rc_context(RC):  # type: ignore[arg-type]
        figure = draw()
        if title:
            figure.suptitle(literal(title), wrap=True)
        with replacing(path) as file:
            figure.savefig(file, format=path.suffix[1:].lower())
