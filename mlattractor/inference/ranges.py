"""Decide what a fit searches, and over what ranges, from the model and the data alone."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mlattractor.arrays import Array, Ranges, Values
from mlattractor.costs.base import Cost
from mlattractor.errors import InputError
from mlattractor.inference.estimator import check_ranges
from mlattractor.models.measure import orbit
from mlattractor.models.model import DEFAULTS, Model
from mlattractor.models.starts import fixed_rng


def plan_search(model: Model, cost: Cost, series: Array, search: Any, fixed: Any) -> tuple[Ranges, Values]:
    """The ranges to search and the values to hold. `search` maps names to ranges or None, or just lists names."""
    search = [search] if isinstance(search, str) else search
    if not (search is None or isinstance(search, Mapping | list | tuple | set)) or not all(
        isinstance(n, str) for n in search or ()
    ):
        raise InputError("search must map names to ranges, as in {'a': (1, 2), 'scale': None}, or list names.")
    asked = dict(search) if isinstance(search, Mapping) else dict.fromkeys(search or ())
    values = model.check_values({} if fixed is None else fixed, optional=model.parameters)
    for name in asked:
        model.check_value(name, 1.0)
        if name in (fixed or {}):
            raise InputError(f"{name} is both fixed and searched. Keep one.")
    cost.check_noise(model, values.get("noise_sd"))
    free = [*model.map.parameters, *(model.noise_parameters if cost.likelihood else ())]
    names = [name for name in model.parameters if name in asked or (name in free and name not in values)]
    ranges = {name: model.map.ranges.get(name) if asked.get(name) is None else asked[name] for name in names}
    for name in model.map.parameters:
        if name in ranges and ranges[name] is None:
            raise InputError(
                f"the map's parameter {name} has no range. Add --search {name}=LOW:HIGH or --fix {name}=VALUE "
                f"(in Python, search={{{name!r}: (LOW, HIGH)}})."
            )
    checked = check_ranges(model, cost, {name: (1, 2) if ends is None else ends for name, ends in ranges.items()})
    values = {name: value for name, value in values.items() if name not in names}
    for c in np.flatnonzero(np.isnan(series).all(axis=0)):
        raise InputError(f"{model.map.observed_names[c]} has no values. Leave it out of the map's `observe`.")
    if not np.nanstd(series, axis=0).max() > 1e-12 * np.nanmax(np.abs(series)):
        raise InputError("every value of the series is the same, so there is nothing to fit. Check the column.")

    signals = _sample_signals(model, checked, values)
    if "scale" not in names and "offset" not in names and not model.initial:
        _check_reach(model, series, values["offset"] + values["scale"] * signals, "noise_sd" in values)
    for name in ("scale", "offset", "noise_sd", "process_sd"):  # each may build on the ones before
        if name in ranges and ranges[name] is None:
            checked[name] = _range_from_data(name, model, series, signals, checked, values)
    return checked, values


def _sample_signals(model: Model, ranges: Ranges, values: Values) -> Array:
    """H(x) on the attractors of parameters spread through their ranges, with axes (sample, point, quantity)."""
    own, rng = [name for name in model.map.parameters if name in ranges], fixed_rng(3)
    count = 96 if own else 1
    spread = {name: rng.permutation(np.linspace(*ranges[name], count)) for name in own}
    orbits = [orbit(model, {**values, **{name: spread[name][k] for name in own}}, 1_024) for k in range(count)]
    kept = [points.transpose(0, 2, 1).reshape(-1, model.observed) for points in orbits if points is not None]
    return np.array(kept).reshape(-1, 1_024, model.observed)


def _check_reach(model: Model, series: Array, clean: Array, noise_known: bool) -> None:
    """Refuse data that no sampled attractor comes near, in its mean or in its spread."""
    if not len(clean):
        return
    data, signals = model.family.to_scale(series), model.family.to_scale(clean)
    in_logs = model.family.logarithmic and not model.family.whole
    for c in range(model.observed):
        mean, sd, count = np.nanmean(data[:, c]), np.nanstd(data[:, c]), np.sum(~np.isnan(data[:, c]))
        means, sds = signals[:, :, c].mean(axis=1), signals[:, :, c].std(axis=1)
        means = means[sds <= 4 * sd]  # noise only adds to the spread
        wandering = bool(model.process_noise)
        if len(means):
            slack = sd * max(0.5, wandering, 4 / np.sqrt(count)) + 0.25 * np.abs(means).min() + 0.1 * np.ptp(means)
            too_wide = not (noise_known or wandering) and not in_logs and sd > 5 * np.abs(clean).max()
            if in_logs:
                slack = min(slack, 4 * sd / np.sqrt(count) + wandering * sd + 0.7)
            if means.min() - slack <= mean <= means.max() + slack and not too_wide:
                continue
        low, high = np.quantile(clean[:, :, c], [0.02, 0.98])
        low = low * (abs(low) > 1e-3 * abs(high))
        both = " and --search offset" if low < 0 else ""
        raise InputError(
            f"the data ({np.nanmin(series[:, c]):.4g} to {np.nanmax(series[:, c]):.4g}) are far from the map's own "
            f"range (about {low:.3g} to {high:.3g}). Add --search scale{both} to fit the units too."
        )


def _range_from_data(
    name: str, model: Model, series: Array, signals: Array, ranges: Ranges, values: Values
) -> tuple[float, float]:
    spread = float(np.sqrt(np.nanvar(series, axis=0).mean()))
    if name == "noise_sd":
        return model.family.size_range(series)
    scales = np.array(ranges.get("scale") or [values["scale"]])
    if name == "process_sd" and model.process:
        return model.process.size_range(series / np.abs(scales).max(), series / np.abs(scales).min())
    if not len(signals):
        raise InputError(f"no range for {name} follows, as every orbit tried escapes. Add --search {name}=LOW:HIGH.")
    if name == "offset":
        shifts = np.nanmean(series) - np.outer(scales, np.quantile(signals.mean(axis=(1, 2)), [0, 1]))
        return float(shifts.min() - spread), float(shifts.max() + spread)
    if "offset" in ranges:
        size, sizes = spread, signals.std(axis=1).mean(axis=1)
    else:
        size = float(np.nanmean(np.abs(series - values.get("offset", DEFAULTS["offset"]))))
        sizes = np.abs(signals).mean(axis=(1, 2))
    sizes = sizes[sizes > 0.05 * np.quantile(sizes, 0.9) + 1e-9]  # leave out extinct and motionless attractors
    if not len(sizes):
        raise InputError("no range for scale follows, as the map's orbits stand still. Add --search scale=LOW:HIGH.")
    return size / float(sizes.max()) / 4, 2.5 * size / float(np.quantile(sizes, 0.1))
