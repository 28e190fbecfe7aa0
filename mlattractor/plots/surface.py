"""Fig. 4: each cost over two parameters."""

import numpy as np
from matplotlib.colors import ListedColormap, SymLogNorm
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from mlattractor.files.results import Result
from mlattractor.plots.style import letter, literal, look, panels
from mlattractor.reports.summary import surface_minimum

_ESCAPED = "#DDDDDD"


def draw_surface(result: Result) -> Figure:
    figure, axes = panels(1, len(result["costs"]), 5.4, 4.8)
    first, second, escaped = result["grid_0"], result["grid_1"], result["escaped"].astype(bool)
    names = [literal(name) for name in result["parameter_names"]]
    for c, (ax, cost) in enumerate(zip(axes, result["costs"], strict=True)):
        style, surface = look(cost), result["surfaces"][c]
        if best := surface_minimum(result, c):
            excess = np.ma.masked_invalid(surface - surface[best])
            top = max(float(np.quantile(excess.compressed(), 0.99)), 1e-12)
            # Logarithmic above the minimum, which shows the valley floor and the far slopes together.
            norm = SymLogNorm(10 ** np.ceil(np.log10(top / 1000)), linscale=0.3, vmin=0, vmax=top)
            mesh = ax.pcolormesh(first, second, excess.T, norm=norm, cmap="viridis_r", rasterized=True)
            figure.colorbar(mesh, ax=ax, label="cost above its minimum", extend="max")
            where = f"({first[best[0]]:.4g}, {second[best[1]]:.4g})"
            marker = {**style, "label": f"minimum {where}"}
            ax.plot(first[best[0]], second[best[1]], mec="white", ms=8, ls="", **marker)
        mask = np.ma.masked_where(~escaped, escaped).T
        ax.pcolormesh(first, second, mask, cmap=ListedColormap([_ESCAPED]), rasterized=True)
        truth = result["true_values"]
        if np.isfinite(truth).all():  # a user's own series has none
            ax.plot(*truth, "+", color="black", ms=13, mew=1.3, label=f"truth ({truth[0]:.4g}, {truth[1]:.4g})")
        handles = ax.get_legend_handles_labels()[0] + [Patch(color=_ESCAPED, label="orbit escapes")] * int(
            escaped.any()
        )
        ax.legend(handles=handles, loc="upper center", bbox_to_anchor=(0.5, -0.13), ncols=2)
        ax.set(xlabel=names[0], ylabel=names[1], title=style["label"])
    letter(axes)
    return figure
