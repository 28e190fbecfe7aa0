"""The true system of an experiment: its model, its parameters at each noise level, and its realisations."""

import hashlib
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from mlattractor import limits
from mlattractor.arrays import Array
from mlattractor.costs import find_cost
from mlattractor.costs.base import Accuracy, Cost
from mlattractor.errors import InputError, blame
from mlattractor.experiments.config import ModelConfig
from mlattractor.experiments.simulating import fill
from mlattractor.experiments.specification import MODEL, arguments_for, study_of
from mlattractor.models.design.binding import bind, study_options
from mlattractor.models.design.parameters import check_values
from mlattractor.models.design.plans import MEASURING, check_labels, plan_series
from mlattractor.models.design.study import Study
from mlattractor.models.model import Model, check_model
from mlattractor.models.observation_noise import check_measurements
from mlattractor.models.orbits.invariant_measure import check_orbit_length, signal_sd
from mlattractor.models.parameter_table import Role
from mlattractor.models.seasonal import seasonal_for_values
from mlattractor.models.simulation import draw
from mlattractor.series import Series

_SHORTEST = 3
_NEEDED_FIRST = ("map", "observe", "process_noise")  # the observation noise may make sense only with these


@dataclass(frozen=True)
class Cell:
    """One combination of N and noise level."""

    study: Study
    values: dict[str, float]
    n: int  # of each series
    level: float
    seed: int
    plan: Series | None = None  # if it has repeats, standard errors or trials

    def realisations(self, first: int, stop: int) -> Array:
        """Series `first` to `stop`, of a cell with one plain observation at each time."""
        return draw(self.study, self.values, self.n * len(self.study.members), self._streams(first, stop))

    def batches(self, first: int, stop: int) -> list[tuple[Study, Array]]:
        """The same for any cell, in batches that share a model. A pooled noise belongs to one series alone."""
        if self.plan is None:
            return [(self.study, self.realisations(first, stop))]
        drawn = [fill(self.study, self.values, self.plan, rng).in_proportions() for rng in self._streams(first, stop)]
        return [(bind(self.study.model, one, **study_options(self.study)), one.values[None]) for one in drawn]

    def _streams(self, first: int, stop: int) -> list[np.random.Generator]:
        """Each series is seeded by what the cell is, never by where it stands in the config."""
        content = repr((self.seed, self.n, self.study.family.name, self.level)).encode()
        key = np.frombuffer(hashlib.sha256(content).digest(), "<u4").tolist()
        return [np.random.default_rng([*key, r]) for r in range(first, stop)]


def check_length(n: int) -> None:
    """Refuse a length of series that no experiment can use."""
    limits.require("the series' length", n, limits.SERIES_LENGTH, "Use shorter series.")
    if n < _SHORTEST:
        raise InputError(f"{n} is too small. Use at least {_SHORTEST} observations.")


class Truth:
    """Checks everything that ensembles and surfaces share, blaming the key at fault."""

    def __init__(self, config: ModelConfig) -> None:
        self.config, model = config, _model(config)
        with blame("period"):
            self._bare, given = seasonal_for_values(model, dict(config.parameters), period=None)
        with blame("N"):
            for n in config.N:
                check_length(n)
        self.study = self._planned(max(config.N))[0]
        with blame("costs"):
            self.costs: list[Cost] = [find_cost(name) for name in config.costs]
            if len({cost.name for cost in self.costs}) < len(self.costs):
                raise InputError("ml and ml1 are the same cost. Keep one.")
            for cost in self.costs:
                cost.check(self.study, limits.SERIES_LENGTH)
        with blame("N"):
            for n in config.N:
                for cost in self.costs:
                    cost.check(self.study, n)
        with blame("orbit_length"):
            check_orbit_length(self.study, config.orbit_length)
        if config.process_noise and config.process_noise.sd is not None:
            if "process_sd" in given:
                raise InputError("process_noise.sd and parameters.process_sd are the same thing. Keep one.")
            given["process_sd"] = config.process_noise.sd
        with blame("parameters"):
            self._values = check_values(self.study, given, optional=["noise_sd"])
            self.signal_sd = self._signal_sd()
        with blame("noise.level"):
            self.levels = self._levels()
            cell = self.cell(config.N[0], min(self.levels))
        fitted = self.study if cell.plan is None else cell.batches(0, 1)[0][0]
        for cost in self.costs:
            with blame("costs"):
                cost.check(fitted, cell.n)
            with blame("noise.level"):
                cost.check_noise(fitted, cell.values)

    def _planned(self, n: int) -> tuple[Study, Series]:
        """The model of series of this length, with their replicates and covariates, and their plan."""
        config = self.config
        with blame("replicates"):
            labels = check_labels(config.replicates)
        with blame("covariates" if config.times is None else "times or covariates"):
            plan = plan_series(self._bare, n, config.covariates, labels, config.times)
        measuring = {name: getattr(config, name) for name in MEASURING}
        if any(value is not None for value in measuring.values()):
            plan = plan_series(self._bare, n, config.covariates, labels, config.times, measuring)
        with blame("noise"):
            check_measurements(self._bare.family, plan.measurements, self._bare.map.observed_names)
        with blame("t0"):
            bind(self._bare, plan)
        related = study_of(dict(config))
        for key, value in related.items():
            if value and not labels:
                raise InputError(f"{key}: it needs several series. Add `replicates`.")
            with blame(key):
                bind(self._bare, plan, **{key: value})
        study = bind(self._bare, plan, **related)
        if set(study.per_series) & set(self._bare.table.named(Role.NOISE_SD)) and config.noise.level:
            raise InputError("per_series: noise.level gives every series one noise_sd. Give theirs under parameters.")
        return study, plan

    def _signal_sd(self) -> float:
        """NaN for a model that has a first state but no moving attractor, if no level needs one."""
        try:
            return signal_sd(self.study, self._values)
        except InputError:
            if self.config.noise.level or not self.study.initial:
                raise
            return math.nan

    def _levels(self) -> list[float]:
        levels = self.config.noise.level
        family, sizes = self.study.family, list(self.study.table.select(Role.NOISE_SD, self._values).values())
        if family.whole or not family.sized:
            cure = "set `noise_sd` under parameters" if family.sized else "set `scale` under parameters for counts"
            if levels or (family.sized and not sizes):
                raise InputError(f"{family.name} noise has no level. Leave it out, and {cure}.")
            return [math.nan]
        if levels is None and sizes and (math.isnan(self.signal_sd) or "noise_sd" not in self._values):
            return [math.nan]
        if (levels is None) == (not sizes):
            raise InputError("give the noise's size once: either as a level here, or as noise_sd under parameters.")
        return levels or [self._values["noise_sd"] / self.signal_sd]

    def cell(self, n: int, level: float) -> Cell:
        sd = {} if math.isnan(level) else {"noise_sd": level * self.signal_sd}
        study, plan = self._planned(n)
        return Cell(study, sd | self._values, n, level, self.config.seed, plan if plan.measurements else None)

    def rehearse(self) -> list[str]:
        """Evaluate each cost once, which compiles its kernels before any worker needs them. Returns any doubts."""
        cell = self.cell(min(max(self.config.N), 2_000), min(self.levels))
        with blame("parameters"):
            study, series = cell.batches(0, 1)[0]
        doubts = []
        for cost in self.costs:
            for batched in (False, True):
                accuracy = Accuracy(self.config.orbit_length, batched=batched)
                cost.evaluate(study, cell.values, series, accuracy)
            if doubt := cost.doubt(study, cell.values, series, accuracy):
                doubts.append(f"{cost.name}: {doubt}")
        return doubts


def _model(config: ModelConfig) -> Model:
    """Build the model one key at a time, so that a refusal names the right one."""
    process = config.process_noise.type if config.process_noise else None
    given = dict(config) | {"noise": config.noise.type, "process_noise": process, "covariates": list(config.covariates)}
    arguments, taken = arguments_for(Model.__init__, given), dict[str, Any]()
    for key in dict.fromkeys([*_NEEDED_FIRST, *MODEL]):
        if key == "map" or key in arguments:
            taken[key] = arguments.get(key)
            with blame("noise.type" if key == "noise" else key):
                model = Model(**taken)
                check_model(model)
    return model
