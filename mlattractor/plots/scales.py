"""Axes that suit the data: logarithmic where that helps, with a place for zero, and dates where there are dates."""

from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.scale import SymmetricalLogTransform
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from mlattractor.arrays import Array
from mlattractor.plots.style import literal
from mlattractor.series import Series

_WIDE = 100.0  # counts whose largest is this many times their least get a log axis
_DEPTH = 100.0  # a log axis follows a model this many times below the data, and squeezes the rest in beside zero
_ZERO_ROOM = 0.5  # decades between zero and the lowest power of ten
_MARGIN = 0.05  # of the axis, at each end
_FEW_DECADES = 2.5  # fewer get ticks between the powers of ten


@dataclass(frozen=True)
class Scale:
    """One quantity's axis."""

    low: float
    high: float
    logarithmic: bool = False
    linear_below: float | None = None  # where a log axis turns linear, so as to reach zero

    def apply(self, ax: Axes, which: str) -> None:
        """Give it to the "x" or the "y" axis."""
        axis, set_scale = (ax.xaxis, ax.set_xscale) if which == "x" else (ax.yaxis, ax.set_yscale)
        if self.linear_below is not None:
            set_scale("symlog", linthresh=self.linear_below, linscale=_ZERO_ROOM)
        elif self.logarithmic:
            set_scale("log")
            if self.high / self.low < 10**_FEW_DECADES:
                axis.set_major_locator(LogLocator(subs=(1, 3) if which == "x" else (1, 2, 5)))
        if self.logarithmic:
            axis.set_major_formatter(FuncFormatter(_tick))
            axis.set_minor_formatter(NullFormatter())
        ax.set(**{f"{which}lim": self._limits()})

    def _limits(self) -> tuple[float, float]:
        ends = np.array([self.low, self.high])
        if self.linear_below is not None:
            transform = SymmetricalLogTransform(10, self.linear_below, _ZERO_ROOM)
            low, high = transform.inverted().transform(_widened(transform.transform(ends)))
            return max(low, -self.linear_below / 2), high  # no tick below zero
        low, high = 10 ** _widened(np.log10(ends)) if self.logarithmic else _widened(ends)
        return low, high


def _widened(ends: Array) -> Array:
    span = ends[1] - ends[0] or abs(ends[1]) or 1.0
    return ends + _MARGIN * span * np.array([-1, 1])


def _tick(value: float, position: int | None) -> str:
    if value == 0 or 1e-4 <= value < 1e7:
        return f"{value:,.7g}"
    digits, exponent = f"{value:e}".split("e")
    factor = "" if float(digits) == 1 else rf"{float(digits):g}\times"
    return f"${factor}10^{{{int(exponent)}}}$"


def choose_scale(data: Array, *, multiplicative: bool, also: Array | None = None) -> Scale:
    """The axis that frames one quantity's data, and `also` some of a model's values."""
    data = data[np.isfinite(data)]
    shown = data if also is None else np.append(data, also[np.isfinite(also)])
    if not len(shown):
        return Scale(0.0, 1.0)
    low, high, positive = float(shown.min()), float(shown.max()), data[data > 0]
    if not len(positive) or data.min() < 0:
        return Scale(low, high)
    wide_counts = not (data % 1).any() and positive.max() >= _WIDE * positive.min()
    if not (multiplicative or wide_counts):
        return Scale(low, high)
    if low >= positive.min() / _DEPTH:
        return Scale(low, high, logarithmic=True)
    return Scale(0.0, high, logarithmic=True, linear_below=10 ** np.floor(np.log10(positive.min())))


def time_axis(ax: Axes, series: Series, most_ticks: int = 8) -> None:
    """Label the x axis with the series' times, or its dates."""
    ax.set_xlabel(literal(series.time or "time step"))
    if series.dates is not None:
        locator = AutoDateLocator(minticks=most_ticks // 2 - 1, maxticks=most_ticks)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    elif not (series.times % 1).any():
        ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
