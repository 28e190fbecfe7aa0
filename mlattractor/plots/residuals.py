"""The four panels of one-step residuals: against time, against the prediction, by lag, and against normal quantiles.

Each shades where about 95% of its points should lie if the model is right.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure
from matplotlib.ticker import MaxNLocator
from scipy.special import betaincinv, ndtri

from mlattractor.files.results import Result, fitted_series, is_multiplicative
from mlattractor.plots.scales import choose_scale, time_axis
from mlattractor.plots.style import literal

HEIGHT = 2.9  # inches
_MANY = 500  # points in a panel; so many are drawn smaller, and as an image
_MOST_LAGS = 60  # enough for a year of weekly data
_CENTRAL = 1.96  # s.d. that hold 95% of a normal law
_SHADE = "#E8E8E8"
_LINE: dict[str, Any] = {"color": "#777777", "lw": 0.8}

Looks = list[dict[str, Any]]  # how each quantity is drawn


def has_residuals(result: Result) -> bool:
    return bool(np.isfinite(result["residuals"]).any())


def pictures(result: Result, looks: Looks) -> dict[str, Callable[[Axes], None]]:
    """What draws each panel, by its name. An older file has no predictions, and so no panel for them."""
    drawers = {"time": _against_time, "prediction": _against_prediction, "lag": _by_lag, "qq": _against_quantiles}
    if "predictions" not in result:
        del drawers["prediction"]
    many = len(result["residuals"]) >= _MANY
    points = [
        own | {"ls": "", "ms": 1.5 if many else 2.8, "rasterized": many, "label": literal(name)}
        for own, name in zip(looks, result["quantities"], strict=False)
    ]
    return {name: partial(drawer, result=result, looks=points) for name, drawer in drawers.items()}


def draw_residuals(figure: SubFigure, result: Result, looks: Looks) -> list[Axes]:
    """One row of panels."""
    drawers = pictures(result, looks).values()
    axes = list(figure.subplots(1, len(drawers), squeeze=False).flat)
    for ax, drawer in zip(axes, drawers, strict=True):
        drawer(ax)
    if len(looks) > 1:
        axes[-1].legend(loc="upper left", fontsize=8, handletextpad=0, borderaxespad=0.2)
    return axes


def _shade(ax: Axes, reach: float) -> None:
    ax.axhspan(-reach, reach, color=_SHADE, lw=0)
    ax.axhline(0, **_LINE)


def _against_time(ax: Axes, result: Result, looks: Looks) -> None:
    series = fitted_series(result)
    _shade(ax, _CENTRAL)
    for c, look in enumerate(looks):
        ax.plot(series.when, result["residuals"][:, c], **look)
    time_axis(ax, series, most_ticks=5)
    ax.set(title="Residuals against time", ylabel="one-step residual")


def _against_prediction(ax: Axes, result: Result, looks: Looks) -> None:
    residuals = result["residuals"][:, : len(looks)]
    predictions = np.where(np.isnan(residuals), np.nan, result["predictions"][:, : len(looks)])
    _shade(ax, _CENTRAL)
    for c, look in enumerate(looks):
        ax.plot(predictions[:, c], residuals[:, c], **look)
    data, shown = result["series"][:, : len(looks)].ravel(), predictions[np.isfinite(predictions)]
    scale = choose_scale(data, multiplicative=is_multiplicative(result.meta["config"]), also=shown)
    if len(shown):  # the data choose the kind of axis, and the predictions its ends
        scale = replace(scale, low=max(float(shown.min()), scale.low), high=float(shown.max()))
    scale.apply(ax, "x")
    if scale.logarithmic and scale.high > 100 * (scale.linear_below or scale.low):
        ax.locator_params(axis="x", numticks=5, subs=(1,))
    elif scale.high < 3 * scale.low or not scale.logarithmic:  # a logarithmic axis would have one tick or none
        ax.xaxis.set_major_locator(MaxNLocator(4))
    ax.set(title="Against the prediction", xlabel="one-step prediction", ylabel="one-step residual")


def _by_lag(ax: Axes, result: Result, looks: Looks) -> None:
    """The autocorrelations, from the pairs that lie within one series."""
    residuals = result["residuals"][:, : len(looks)]
    lengths = result.get("lengths", [len(residuals)])
    owners = np.repeat(np.arange(len(lengths)), lengths)
    lags = np.arange(1, int(np.clip(max(lengths) // 3, 1, _MOST_LAGS)) + 1)
    fewest = len(residuals)
    for c, look in enumerate(looks):
        present = ~np.isnan(residuals[:, c])
        if not present.any():
            continue
        centred = np.where(present, residuals[:, c] - residuals[present, c].mean(), 0.0)
        products = [(centred[lag:] * centred[:-lag]) @ (owners[lag:] == owners[:-lag]) for lag in lags]
        correlations = np.array(products) / max(centred @ centred, 1e-300)
        places = lags + 0.5 * (c - (len(looks) - 1) / 2) / len(looks)  # side by side
        ax.vlines(places, 0, correlations, color=look["color"], lw=0.9, zorder=3)
        ax.plot(places, correlations, zorder=3, **look)
        fewest = min(fewest, int(present.sum()))
    _shade(ax, _CENTRAL / np.sqrt(fewest))
    ax.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
    ax.use_sticky_edges = False
    ax.set(title="By lag", xlabel="lag, in steps", ylabel="autocorrelation", xlim=(0, lags[-1] + 1))


def _against_quantiles(ax: Axes, result: Result, looks: Looks) -> None:
    """The k-th least of n uniform variables has the law Beta(k, n + 1 - k), which gives the shading."""
    columns = [np.sort(column[~np.isnan(column)]) for column in result["residuals"].T[: len(looks)]]
    for ordered, look in zip(columns, looks, strict=True):
        ax.plot(ndtri((np.arange(len(ordered)) + 0.5) / len(ordered)), ordered, zorder=3, **look)
    n = max(map(len, columns))
    ranks = np.arange(1, n + 1)
    expected = ndtri((ranks - 0.5) / n)
    low, high = (ndtri(betaincinv(ranks, n + 1 - ranks, share)) for share in (0.025, 0.975))
    ax.fill_between(expected, low, high, color=_SHADE, lw=0)
    ax.plot(expected, expected, **_LINE)
    ax.set(title="Q-Q plot", xlabel="standard normal quantile", ylabel="one-step residual")
