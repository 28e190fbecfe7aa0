"""What all figures share. The colours are Okabe and Ito's, which colour-blind readers can tell apart."""

import io
from collections.abc import Iterable
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

RC = {
    "font.size": 10,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
    "legend.fontsize": 9,
    "savefig.dpi": 150,
    "pdf.fonttype": 42,
    "text.usetex": False,
}
WARNING = "#D55E00"
TRUTH: dict[str, Any] = {"color": "black", "linestyle": "-.", "linewidth": 1.0}
_COSTS = {
    "ls": ("#D55E00", "s"),
    "tls": ("#E69F00", "^"),
    "ml": ("#0072B2", "o"),
    "ml1": ("#0072B2", "o"),
    "ml0": ("#777777", "v"),
    "ml2": ("#56B4E9", "P"),
    "ml3": ("#CC79A7", "X"),
    "full": ("#009E73", "D"),
    "learnt": ("#0072B2", "o"),
}
_LONGER = (("#332288", "<"), ("#882255", ">"), ("#999933", "*"))
_QUANTITIES = (
    ("#009E73", "o"),
    ("#0072B2", "s"),
    ("#E69F00", "^"),
    ("#CC79A7", "D"),
    ("#56B4E9", "v"),
    ("#777777", "P"),
)
MOST_QUANTITIES = len(_QUANTITIES)  # that one figure shows


class Drawing(Figure):
    """A figure that shows in a notebook, whether or not pyplot has been loaded."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=90)
        return image.getvalue()


def look(cost: str) -> dict[str, Any]:
    """A cost's colour, marker and label, the same in every figure."""
    colour, marker = _COSTS.get(cost) or _LONGER[sum(map(ord, cost)) % len(_LONGER)]
    return {"color": colour, "marker": marker, "label": "full" if cost == "full" else literal(cost.upper())}


def quantity_looks(cost: str, count: int) -> list[dict[str, Any]]:
    """A colour and a marker for each observed quantity that is shown. A lone one takes its cost's colour."""
    if count == 1:
        return [{"color": look(cost)["color"], "marker": "o"}]
    return [{"color": colour, "marker": marker} for colour, marker in _QUANTITIES[:count]]


def legend_above(ax: Axes) -> None:
    """One line, opposite the title, where it hides no data."""
    ax.legend(ncols=4, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0)


def literal(text: object) -> str:
    """A user's text, made to appear as it is and never as mathtext."""
    return "".join(c if c.isprintable() else " " for c in str(text)[:300]).replace("$", r"\$")


def panels(rows: int, columns: int, width: float = 4.4, height: float = 3.4) -> tuple[Figure, list[Axes]]:
    """A figure and its axes in reading order."""
    figure = Drawing(figsize=(width * columns, height * rows + 0.3), layout="constrained")
    return figure, list(figure.subplots(rows, columns, squeeze=False).flat)


def letter(axes: Iterable[Axes]) -> None:
    """Start the panels' titles with (a), (b), ..."""
    for name, ax in zip("abcdefghijklmnopqrstuvwxyz", axes, strict=False):
        ax.set_title(f"({name}) {ax.get_title('left')}")
