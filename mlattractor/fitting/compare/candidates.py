"""The models that `compare` tries on some data, and the command that fits each alone."""

import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mlattractor.arrays import Array
from mlattractor.errors import InputError, blame
from mlattractor.fitting.compare.shared_options import SharedOptions
from mlattractor.models.design.clock import time_in_step
from mlattractor.models.dynamics.catalogue import BUILT_INS
from mlattractor.models.dynamics.first_state import FREE
from mlattractor.models.dynamics.maps import Map, describe
from mlattractor.models.model import Model, with_season
from mlattractor.models.parameter_table import as_typed
from mlattractor.models.seasonal import choose_harmonics
from mlattractor.series import Series

RANDOM_WALK = "random_walk"
_POPULATION_MAPS = ("gompertz", "ricker", "beverton_holt", "delayed_gompertz", "delayed_ricker")
# For values of either sign. These act on the standardised data, so one set of ranges serves all.
_SIGNED_MAPS = {
    "linear": "d + c*x",
    "quadratic": "d + c*x + q*x^2",
    "delayed_linear": "d + c*x + b*x[-1]",
    "delayed_quadratic": "d + c*x + q*x^2 + b*x[-1]",
}
_SIGNED_RANGES = {"d": (-4.0, 4.0), "c": (-3.0, 3.0), "q": (-3.0, 3.0), "b": (-1.2, 1.2)}


@dataclass(frozen=True)
class Candidate:
    """A model, and what to search and to hold in it."""

    name: str
    text: str | None  # what --map takes, if it can be typed
    model: Model
    search: dict[str, Any] = field(default_factory=dict)
    fixed: dict[str, float] = field(default_factory=dict)
    is_whole: bool = False  # whether the user gave its noises and its first state

    def command(self, file: str, reading: Sequence[str], *, given: int, seed: int) -> str | None:
        """`reading` holds the flags that say how to read the file."""
        if self.text is None:
            return None
        model = self.model
        words = ["mlattractor", "fit", file, "--map", self.text]
        for flag, value in (("--noise", model.noise), ("--detection-limit", model.detection_limit)):
            for quantity, own in value.items() if isinstance(value, dict) else [("", value)]:
                words += [] if own is None else [flag, f"{quantity}={own}" if quantity else str(own)]
        if model.process_noise:
            words += ["--process-noise", model.process_noise]
        words += ["--initial", FREE]
        if model.period is not None:
            words += ["--period", repr(model.period).removesuffix(".0"), "--harmonics", str(model.harmonics)]
        if model.map.dimension > 3:
            words += ["--cost", "full"]
        for name, ends in self.search.items():
            words += ["--search", name if ends is None else f"{name}={float(ends[0])!r}:{float(ends[1])!r}"]
        for name, value in self.fixed.items():
            words += ["--fix", f"{name}={float(value)!r}"]
        words += [*reading, "--given", str(given)]
        if seed:
            words += ["--seed", str(seed)]
        return shlex.join(words)


def _candidate(
    shared: SharedOptions,
    name: str,
    spec: Any,
    *,
    text: str | None,
    search: Mapping[str, Any],
    fixed: Mapping[str, float],
) -> Candidate:
    """A map gets the shared noises and a free start, and a whole model keeps its own. The user's ranges and values
    replace `search` and `fixed`, where the map has such a parameter."""
    if isinstance(spec, Model):
        model = spec
    else:
        with blame(name):
            used = [covariate for covariate in shared.covariates if covariate in describe(spec).inputs]
            model = Model(spec, initial=FREE, covariates=used, **shared.noises)
    asked = {key: ends for key, ends in shared.search.items() if as_typed(key) in model.parameters}
    held = {key: value for key, value in shared.fixed.items() if as_typed(key) in model.parameters}
    if name == RANDOM_WALK:  # it is the same at any scale
        asked.pop("scale", None)
    own_search = {key: ends for key, ends in search.items() if key not in held}
    own_fixed = {key: value for key, value in fixed.items() if key not in asked}
    return Candidate(name, text, model, own_search | asked, own_fixed | held, is_whole=model is spec)


def standard_candidates(shared: SharedOptions, values: Array) -> list[Candidate]:
    """The null random walk, and the usual maps of first and second order."""
    found = [_candidate(shared, RANDOM_WALK, "x", text="x", search={}, fixed={})]
    if np.nanmin(values) >= 0:
        return found + [
            _candidate(shared, name, name, text=name, search={"scale": None}, fixed={}) for name in _POPULATION_MAPS
        ]
    units = {"offset": float(f"{np.nanmean(values):.6g}"), "scale": float(f"{np.nanstd(values):.3g}") or 1.0}
    for name, formula in _SIGNED_MAPS.items():
        ranges = {parameter: _SIGNED_RANGES[parameter] for parameter in describe(formula).parameters}
        found.append(_candidate(shared, name, formula, text=formula, search=ranges, fixed=units))
    return found


def maps_by_name(maps: Any) -> dict[str, Any]:
    """From one map, a list of them, or a mapping of names to maps."""
    if maps is None:
        return {}
    if isinstance(maps, Mapping) and (not maps.keys() & {"state", "flow", "rule"} or whole_models(maps)):
        return {str(name): spec for name, spec in maps.items()}
    named = {}
    for k, spec in enumerate(maps if isinstance(maps, list | tuple) else [maps]):
        name = spec if isinstance(spec, str) else getattr(spec, "__name__", "")
        named[name if name and (name not in named or isinstance(spec, str)) else f"map {k + 1}"] = spec
    return named


def whole_models(maps: Mapping[str, Any]) -> list[Model]:
    return [spec for spec in maps.values() if isinstance(spec, Model)]


def _described(spec: Any) -> Map:
    return spec.map if isinstance(spec, Model) else describe(spec)


def are_flows(maps: Mapping[str, Any]) -> bool:
    """Whether only flows are compared, so that the times may be uneven."""
    return bool(maps) and all(_described(spec).flow for spec in maps.values())


def observed_names(maps: Mapping[str, Any]) -> tuple[tuple[str, ...], bool]:
    """What the maps observe, which must be the same; and whether those are the names of columns. A lone variable that
    is simply seen may have another name in each map."""
    described = [_described(spec) for spec in maps.values()]
    named = [one for one in described if one.names_columns]
    several = any(len(one.observed_names) > 1 for one in described)
    if len({one.observed_names for one in (described if several else named)}) > 1:
        raise InputError(
            "the maps observe different quantities, so they cannot be ranked. Give each the same `observe`."
        )
    return (named or described)[0].observed_names if described else ("x",), bool(named)


def given_candidates(shared: SharedOptions, values: Array, maps: Mapping[str, Any]) -> list[Candidate]:
    """The user's maps by name. A built-in one has no units, so its scale is searched, as is its offset
    for signed data."""
    found = []
    for name, spec in maps.items():
        if _described(spec).unknown:
            raise InputError("the unknown map has no AICc, and its verdict is always given. Leave it out.")
        search: dict[str, Any] = {}
        if isinstance(spec, str) and spec.strip() in BUILT_INS:
            search = dict.fromkeys(["scale", "offset"] if np.nanmin(values) < 0 else ["scale"])
        is_file = name.lower().endswith((".yaml", ".yml")) and not isinstance(spec, Model)
        text = name if is_file else spec if isinstance(spec, str) else None
        found.append(_candidate(shared, name, spec, text=text, search=search, fixed={}))
    return found


def seasonal_candidates(
    shared: SharedOptions, candidates: Sequence[Candidate], series: Series, period: float
) -> list[Candidate]:
    """Each candidate again, with a seasonal term. All have the same harmonics, and a period of so many steps."""
    harmonics = choose_harmonics(series, period, named=[*shared.search, *shared.fixed])
    found = []
    for plain in candidates:
        with blame(plain.name):
            model = with_season(plain.model, own_period(plain.model, series, period), harmonics)
        assert model.season
        own = model.season.coefficients
        search = plain.search | {name: ends for name, ends in shared.search.items() if name in own}
        fixed = plain.fixed | {name: value for name, value in shared.fixed.items() if name in own}
        found.append(replace(plain, name=f"seasonal {plain.name}", model=model, search=search, fixed=fixed))
    return found


def own_period(model: Model, series: Series, steps: float) -> float:
    """A season of so many steps, in the model's unit."""
    return float(f"{steps * time_in_step(model, series):.6g}") if model.map.flow else steps


def check_all_used(shared: SharedOptions, candidates: Sequence[Candidate]) -> None:
    """Refuse a range, a value or a covariate that no candidate has a use for."""
    known = {name for one in candidates for name in (*one.model.parameters, *one.model.covariates)}
    for name in [*shared.search, *shared.fixed, *shared.covariates]:
        if as_typed(name) not in known:
            raise InputError(f"none of the maps uses {name!r}. Write it into one, or leave it out.")


def check_comparable(candidates: Sequence[Candidate]) -> None:
    """Refuse models whose likelihoods are of different events, since AICc cannot rank those."""
    first = candidates[0]
    for other in candidates[1:]:
        pair, one, two = f"{first.name} and {other.name} cannot be ranked", first.model, other.model
        for own, others in zip(one.family.laws(one.observed), two.family.laws(two.observed), strict=True):
            if own.whole != others.whole:
                raise InputError(
                    f"{pair}: of the noises {own.name} and {others.name}, one gives the probability of a count, and "
                    "the other a density. Give both a noise of the same kind."
                )
        if one.detection_limit != two.detection_limit:
            raise InputError(f"{pair}: they take different values to be undetected. Give both one detection limit.")
