"""From a result to a figure. Nothing is estimated here, and no display is needed."""

from pathlib import Path

from matplotlib import rc_context

from mlattractor.errors import InputError
from mlattractor.files.atomic import replacing
from mlattractor.files.results import Result
from mlattractor.plots.asymptotic import draw_asymptotic
from mlattractor.plots.ensemble import draw_ensemble
from mlattractor.plots.style import RC, literal
from mlattractor.plots.surface import draw_surface

_DRAW = {"ensemble": draw_ensemble, "asymptotic": draw_asymptotic, "surface": draw_surface}
_FORMATS = (".png", ".pdf", ".svg")


def save_plot(result: Result, path: Path, kind: str | None = None) -> None:
    """Draw a result, in the format that the path's suffix names."""
    if path.suffix.lower() not in _FORMATS:
        raise InputError(f"{path}: cannot draw in this format. End the name in {', '.join(_FORMATS)}.")
    with rc_context(RC):  # type: ignore[arg-type]
        figure = _DRAW[kind or result.kind](result)
        if title := result.meta["config"].get("title"):
            figure.suptitle(literal(title), wrap=True)
        with replacing(path) as file:
            figure.savefig(file, format=path.suffix[1:].lower())
