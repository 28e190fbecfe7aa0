"""Fig. 1: the least-squares estimate against the noise level."""

from matplotlib.figure import Figure

from mlattractor.files.results import Result
from mlattractor.plots.style import TRUTH, literal, look, panels


def draw_asymptotic(result: Result) -> Figure:
    figure, (ax,) = panels(1, 1, 6.0, 4.0)
    colour = look("ls")["color"]
    ax.axhline(result["true_values"][0], label="truth", **TRUTH)
    for kind, curve, estimates in zip(result["noise_types"], result["curves"], result["estimates"], strict=True):
        line, marker, face = ("-", "o", colour) if kind == "normal" else ("--", "s", "white")
        ax.plot(result["curve_levels"], curve, line, color=colour, label=f"Eq. 3, {literal(kind)} noise")
        label = f"LS on a simulated series, {literal(kind)} noise"
        ax.plot(result["noise_levels"], estimates, marker, color=colour, markerfacecolor=face, ms=5, label=label)
    ax.set(xlabel="noise level (noise s.d. / signal s.d.)", ylabel="least-squares estimate of a")
    ax.legend(loc="lower left")
    return figure
