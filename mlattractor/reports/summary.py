"""The statistics of a result, for tables and plots. Needs NumPy alone."""

import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from mlattractor.arrays import Array
from mlattractor.files.results import Result

Row = dict[str, Any]


def ensemble_statistics(result: Mapping[str, Array]) -> dict[str, Array]:
    """Each statistic with axes (cost, N, level, parameter). Failed fits are counted; those on a bound stay in."""
    estimates, truth = result["estimates"], result["true_values_by_level"]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # a cell in which every fit failed is NaN
        mean = np.nanmean(estimates, axis=3)
        low, high = np.nanquantile(estimates, [0.025, 0.975], axis=3)
        rmse = np.sqrt(np.nanmean((estimates - truth[:, None]) ** 2, axis=3))
    return {
        "truth": np.broadcast_to(truth, mean.shape),
        "mean": mean,
        "bias": mean - truth,
        "rmse": rmse,
        "low": low,
        "high": high,
        "on_bound": result["on_bound"].sum(axis=3),
        "failed": np.isnan(estimates).sum(axis=3),
    }


def surface_minimum(result: Mapping[str, Array], cost: int) -> tuple[int, int] | None:
    """The grid indices of one surface's lowest point, or None if it is nowhere finite."""
    surface = np.where(np.isfinite(result["surfaces"][cost]), result["surfaces"][cost], np.inf)
    i, j = np.unravel_index(surface.argmin(), surface.shape)
    return (int(i), int(j)) if np.isfinite(surface[i, j]) else None


def _ensemble_rows(result: Mapping[str, Array]) -> list[Row]:
    statistics = ensemble_statistics(result)
    costs, lengths, levels, parameters = statistics["mean"].shape
    return [
        {
            "parameter": result["parameter_names"][p],
            "N": result["N"][i],
            "noise_level": result["noise_levels"][j],
            "cost": result["costs"][c],
            **{name: values[c, i, j, p] for name, values in statistics.items()},
        }
        for p, i, j, c in np.ndindex(parameters, lengths, levels, costs)
    ]


def _asymptotic_rows(result: Mapping[str, Array]) -> list[Row]:
    return [
        {
            "noise": result["noise_types"][t],
            "noise_level": result["noise_levels"][j],
            "truth": result["true_values"][0],
            "eq_3": result["expected"][t, j],
            "simulated": result["estimates"][t, j],
        }
        for t, j in np.ndindex(result["estimates"].shape)
    ]


def _surface_rows(result: Mapping[str, Array]) -> list[Row]:
    rows = []
    for c, cost in enumerate(result["costs"]):
        best = surface_minimum(result, c)
        for p, name in enumerate(result["parameter_names"]):
            grid, truth = result[f"grid_{p}"], result["true_values"][p]
            minimum, on_bound = (grid[best[p]], best[p] in (0, len(grid) - 1)) if best else (np.nan, False)
            row = {"cost": cost, "parameter": name, "truth": truth, "minimum": minimum, "error": minimum - truth}
            if np.isnan(truth):  # a user's own series has none
                del row["truth"], row["error"]
            rows.append(row | {"on_bound": int(on_bound)})
    return rows


def _fit_rows(result: Result) -> list[Row]:
    """The parameters, and then any derived quantities."""
    rows = list(zip(result["parameter_names"], result["estimates"], result["intervals"], strict=True))
    for name, quantity in (result.meta["report"].get("derived") or {}).items():
        rows.append((name, quantity["estimate"], quantity["interval"] or (None, None)))
    return [{"parameter": name, "estimate": value, "low": ends[0], "high": ends[1]} for name, value, ends in rows]


_ROWS: dict[str, Callable[[Result], list[Row]]] = {
    "ensemble": _ensemble_rows,
    "asymptotic": _asymptotic_rows,
    "surface": _surface_rows,
    "fit": _fit_rows,
    "learnt": _fit_rows,
}


def summary_rows(result: Result) -> list[Row]:
    """A result as the rows of a table, in plain Python values."""
    return [{key: np.asarray(value).item() for key, value in row.items()} for row in _ROWS[result.kind](result)]
