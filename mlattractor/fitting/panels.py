"""Draw one panel of a fit alone. Two of them need numbers that its file does not hold, which are computed here."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from mlattractor import terms
from mlattractor.display.states import States
from mlattractor.errors import InputError, unknown
from mlattractor.files.layouts import FITS
from mlattractor.files.results import Result
from mlattractor.fitting.fitted_model import FittedModel

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PANELS = ("series", "states", "return-map", "profiles", "residuals", "bifurcation")


def plot_panel(
    result: Result,
    path: str | Path | None,
    *,
    panel: Any,
    ax: Any,
    states: Callable[[], States],
    fitted: Callable[[], FittedModel],
) -> "Figure":
    """`panel` is one of PANELS, or one of its pictures, as in `profiles:a`."""
    from mlattractor.plots import panels, plot_pictures  # slow to import

    if panel is None:
        raise InputError(f"`ax` needs `panel`, which is one of {', '.join(PANELS)}.")
    kind, _, part = str(panel).partition(":")
    if kind not in PANELS:
        raise InputError(unknown("panel", kind, PANELS))
    if result.kind not in FITS:
        raise InputError(f"only a fit has panels to draw alone. Leave out {terms.option('panel')}.")
    if kind == "states":
        table, together = states(), ax is not None and np.size(ax) == 1 and not part
        pictures = panels.of_states(result, table.variables, table.bands, together=together)
    elif kind == "bifurcation":
        model, search = fitted(), result.meta["report"]["search"]
        intervals = dict(zip(model.estimates, result["intervals"], strict=True))
        diagrams = {
            name: partial(model.bifurcation, name, intervals[name], search[name]) for name in model.swept_parameters()
        }
        pictures = panels.of_bifurcations(result, diagrams)
    else:
        pictures = panels.FROM_FILE[kind](result)
    if not pictures:
        raise InputError(f"this fit has nothing to show in the panel {kind}. Choose another.")
    if part and part not in pictures:
        raise InputError(unknown(f"picture of the panel {kind}", part, pictures))
    return plot_pictures([pictures[part]] if part else list(pictures.values()), path, ax=ax, wide=kind in panels.WIDE)
