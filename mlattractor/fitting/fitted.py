"""A finished fit: its numbers, its file, and forecasts from either."""

import math
import warnings
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from mlattractor.arrays import Array
from mlattractor.errors import AccuracyWarning, InputError
from mlattractor.files.results import Result, plain
from mlattractor.inference import diagnostics, forecast
from mlattractor.inference.assessment import Assessment
from mlattractor.inference.curves import cost_profiles
from mlattractor.inference.estimator import Estimator
from mlattractor.models.model import Model
from mlattractor.models.simulation import check_seed
from mlattractor.parallel.threads import Threads
from mlattractor.series import Series

_FORECAST_DRAWS = 50


class Fit:
    """What `fit` returns. docs/fitting.md says what each attribute means; one that does not apply is None."""

    def __init__(
        self, estimator: Estimator, data: Series, estimate: Array, cost: float, assessment: Assessment,
        assessed: bool, seed: int, jobs: int | None,
    ) -> None:  # fmt: skip
        self._data, series = data, data.values
        self._estimator, self._series, self._estimate, self._assessment = estimator, series, estimate, assessment
        self._seed, self._jobs = seed, jobs
        names, model = list(estimator.ranges), estimator.model
        ends = [[math.nan] * 2] * len(names) if assessment.intervals is None else assessment.intervals.tolist()
        self.estimates: dict[str, float] = dict(zip(names, estimate.tolist(), strict=True))
        self.intervals = {name: (low, high) for name, (low, high) in zip(names, ends, strict=True) if assessed}
        self.fixed, self.search = dict(estimator.fixed), dict(estimator.ranges)
        self.cost, self.cost_value = estimator.cost.name, cost
        self.log_likelihood = -cost if estimator.cost.likelihood else None
        comparable = estimator.cost.exact and assessment.exact and model.family.exact_density
        self.aic = 2 * (cost + len(names)) if comparable else None
        self.lyapunov, self.lyapunov_interval = assessment.lyapunov, assessment.lyapunov_interval
        self.adequacy_p = assessment.adequacy.p if assessment.adequacy else None
        self.n, self.missing = len(series), int(np.isnan(series).all(axis=1).sum())
        self.warnings = assessment.warnings

    def __repr__(self) -> str:
        return f"Fit(estimates={self.estimates}, intervals={self.intervals}, warnings={self.warnings})"

    def as_dict(self) -> dict[str, Any]:
        """Every number above, as `fit --json` prints them."""
        return plain({name: value for name, value in vars(self).items() if not name.startswith("_")})

    @property
    def filtered_state(self) -> Array:
        """The state given the observations so far, with axes (time, coordinate, mean / s.d.). NaN past 3 dimensions."""
        return self._filtered["filtered_state"]

    @cached_property
    def _filtered(self) -> dict[str, Array]:
        estimator = self._estimator
        values = estimator.values(self._estimate)
        return diagnostics.filtered_series(estimator.model, values, self._series, estimator.cost.likelihood)

    @cached_property
    def _ensemble(self) -> dict[str, Array]:
        """Plausible parameters, each with draws of the last state. Empty if the fit has no intervals."""
        estimator, rng = self._estimator, np.random.default_rng([self._seed or 0, 1])
        draws, states = [], []
        for draw in [] if self._assessment.draws is None else self._assessment.draws:
            x = forecast.final_states(estimator.model, estimator.values(draw), self._series, rng)
            if x is not None:
                draws.append(draw)
                states.append(x)
            if len(draws) == _FORECAST_DRAWS:
                break
        return {"draws": np.array(draws), "final_states": np.array(states)} if draws else {}

    def forecast(self, steps: int, seed: int = 0) -> dict[str, Array]:
        """The mean and quantiles (keys `mean`, `q2.5`, `q5`, ... `q97.5`) of the next `steps` observations."""
        return _forecast(self._estimator.model, self.fixed, list(self.estimates), self._ensemble, steps, seed)

    def save(self, path: str | Path, source: dict[str, Any] | None = None, times: Array | None = None) -> None:
        """Write a file for `plot`, `summary` and `forecast`. `source` says what was read, and `times` labels it."""
        estimator, model, assessment = self._estimator, self._estimator.model, self._assessment
        if source is None and self._data.file:
            source = self._data.source()
        with Threads(self._jobs) as threads:
            profiles = cost_profiles(
                estimator, self._series, self._estimate, assessment.intervals, assessment.draws, threads.spread
            )
        arrays = {
            "series": self._series,
            "times": self._data.times if times is None else times,
            "quantities": (source or {}).get("columns", self._data.columns),
            "parameter_names": list(self.estimates),
            "estimates": self._estimate,
            "intervals": [self.intervals.get(name, (math.nan, math.nan)) for name in self.estimates],
            "profile_values": profiles[0],
            "profile_costs": profiles[1],
            "attractor": diagnostics.attractor_pairs(model, estimator.values(self._estimate)),
            **self._filtered,
            **self._ensemble,
        }
        config = {
            "map": None if model.map.function else model.spec,
            "noise": model.noise,
            "process_noise": model.process_noise,
            "initial": model.initial,
            "detection_limit": model.detection_limit,
            "orbit_length": estimator.orbit_length,
            "seed": self._seed,
        }
        report = self.as_dict() | ({"data": source} if source else {})
        Result.stamped("fit", arrays, config=plain(config), warnings=self.warnings, report=report).save(path)


def forecast_saved(result: Result, steps: int, seed: int = 0) -> dict[str, Array]:
    """What `Fit.forecast` gives, from a fit's file."""
    if result.kind != "fit":
        raise InputError(f"this is the result of `run` ({result.kind}). Give a file written by `fit --out`.")
    config = result.meta["config"]
    if config["map"] is None:
        raise InputError("its map was a Python function, which a file cannot hold. Call Fit.forecast in Python.")
    model = Model(
        config["map"],
        config["noise"],
        config["process_noise"],
        config["initial"],
        detection_limit=config.get("detection_limit"),
    )
    return _forecast(model, result.meta["report"]["fixed"], result["parameter_names"].tolist(), result, steps, seed)


def _forecast(model: Model, fixed: Any, names: list[str], ensemble: Any, steps: int, seed: int) -> dict[str, Array]:
    if "draws" not in ensemble:
        raise InputError(
            "a forecast needs the fit's uncertainty. Fit again with the cost full or ml, and with intervals."
        )
    draws = [model.check_values(fixed | dict(zip(names, draw.tolist(), strict=True))) for draw in ensemble["draws"]]
    states = np.array(ensemble["final_states"], dtype=float, order="C")
    if states.shape != (len(draws), model.map.dimension, forecast.MEMBERS):
        raise InputError("its states do not match its map, so the file is damaged. Fit again.")
    statistics, escaped = forecast.forecast(
        model, draws, states, steps, np.random.default_rng([check_seed(seed) or 0, 2])
    )
    if escaped > 0.01:
        warnings.warn(
            f"{escaped:.0%} of the forecast's members escape, and are left out.", AccuracyWarning, stacklevel=3
        )
    keys = ["mean", *(f"q{100 * level:g}" for level in forecast.QUANTILES)]
    return dict(zip(keys, statistics[:, :, 0] if model.observed == 1 else statistics, strict=True))
