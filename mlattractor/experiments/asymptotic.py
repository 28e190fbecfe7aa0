"""The least-squares estimate from an endless logistic series (Eq. 3), beside estimates from long ones (Fig. 1)."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from mlattractor import limits
from mlattractor.arrays import Array
from mlattractor.costs.ls import LS
from mlattractor.errors import InputError, blame, unknown
from mlattractor.experiments.config import AsymptoticConfig
from mlattractor.experiments.ensemble import estimate_block
from mlattractor.experiments.truth import Cell, check_length
from mlattractor.inference.preparation.ranges import check_ranges
from mlattractor.models.design.study import Study
from mlattractor.models.model import Model
from mlattractor.models.orbits.invariant_measure import orbit, signal_sd
from mlattractor.models.parameter_table import DEFAULTS
from mlattractor.parallel.task import Task

_KURTOSIS = {"normal": 3.0, "uniform": 1.8}


def least_squares_limit(a: float, moments: tuple[float, float], noise: str, sd: Array) -> Array:
    """Eq. 3 for any a, given the attractor's <x^2> and <x^4>. At a = 2 they are 1/2 and 3/8, as in the paper."""
    x2, x4 = moments
    return a * (x4 + x2 * sd**2) / (x4 + 6 * x2 * sd**2 + _KURTOSIS[noise] * sd**4)


class Asymptotic:
    def __init__(self, config: AsymptoticConfig) -> None:
        self.config, study = config, Study.of(Model("logistic"))
        self.warnings: list[str] = []
        if config.map != "logistic":
            raise InputError("map: Eq. 3 holds only for `logistic`. For another map, run an ensemble with a large N.")
        for noise in set(config.noise.type) - set(_KURTOSIS):
            raise InputError(f"noise.type: {unknown('noise type for Eq. 3', noise, _KURTOSIS)}")
        for key, names in (("parameters", config.parameters), ("search", config.search)):
            if list(names) != ["a"]:
                raise InputError(f"{key}: give a, and nothing else.")
        with blame("N"):
            if len(config.N) > 1:
                raise InputError("give one length, such as 1e5.")
            check_length(config.N[0])
            limits.require(
                "the total work (levels times N)", config.N[0] * len(config.noise.level), limits.WORK, "Use fewer."
            )
        with blame("search"):
            self.ranges = check_ranges(study, LS, config.search)
        self.values = DEFAULTS | config.parameters
        with blame("parameters"):
            self.signal_sd = signal_sd(study, self.values)
        self.moments = (1 / 2, 3 / 8)
        if self.values["a"] == 2:
            self.signal_sd = 0.5**0.5
        elif (x := orbit(study.members[0].program, study.pack(self.values)[0], 4_000_000)) is not None:
            self.moments = (float(np.mean(x**2)), float(np.mean((x**2) ** 2)))
        self._task("normal", 0.0, 10).work()  # compiles the kernels before any worker needs them

    def _task(self, noise: str, level: float, n: int) -> Task:
        study = Study.of(Model("logistic", noise))
        cell = Cell(study, self.values | {"noise_sd": level * self.signal_sd}, n, level, self.config.seed)
        return Task(f"{noise}-{level}", partial(estimate_block, cell, slice(0, 1), cost=LS, ranges=self.ranges))

    def tasks(self) -> list[Task]:
        noise = self.config.noise
        return [self._task(kind, level, self.config.N[0]) for kind in noise.type for level in noise.level]

    def assemble(self, outcomes: Mapping[str, Array]) -> dict[str, Any]:
        kinds, levels, a = self.config.noise.type, self.config.noise.level, self.values["a"]
        dense = np.linspace(0, max(levels), 201)

        def limit(at: Any) -> list[Array]:
            return [least_squares_limit(a, self.moments, kind, self.signal_sd * np.asarray(at)) for kind in kinds]

        return {
            "noise_types": kinds,
            "noise_levels": levels,
            "N": self.config.N,
            "parameter_names": ["a"],
            "true_values": [a],
            "estimates": [[outcomes[f"{kind}-{level}"].item() for level in levels] for kind in kinds],
            "expected": limit(levels),
            "curve_levels": dense,
            "curves": limit(dense),
        }
