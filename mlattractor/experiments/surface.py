"""Cost surfaces: each cost over a grid of two parameters, for one series (Fig. 4)."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from mlattractor import limits
from mlattractor.arrays import Array, Values
from mlattractor.costs.base import Accuracy, Cost
from mlattractor.errors import InputError, blame
from mlattractor.experiments.config import SurfaceConfig
from mlattractor.experiments.truth import Truth
from mlattractor.inference.preparation.ranges import check_ranges
from mlattractor.models.design.study import Study, parts
from mlattractor.models.orbits.invariant_measure import orbit
from mlattractor.parallel.task import Task


@dataclass
class Surface:
    study: Study
    batch: Array  # of one series
    values: Values  # of all the parameters, of which the grid replaces two
    costs: Sequence[Cost]
    accuracy: Accuracy
    grid: Mapping[str, Sequence[float]]
    described: Mapping[str, Any]  # the result's arrays that say what the series is
    warnings: list[str]

    def row(self, first: float) -> Array:
        """Each cost along one row of the grid, and after them a flag that is 1 where the orbit escapes."""
        (first_name, second_name), costs = self.grid, self.costs
        seconds = sorted(self.grid[second_name])
        out = np.empty((len(costs) + 1, len(seconds)))
        likelihoods = [c for c, cost in enumerate(costs) if cost.likelihood]
        for i, second in enumerate(seconds):
            values = {**self.values, first_name: first, second_name: second}
            out[:-1, i] = [cost.evaluate(self.study, values, self.batch, self.accuracy)[0] for cost in costs]
            orbits = (orbit(one.program, one.values, self.accuracy.orbit_length) for one in parts(self.study, values))
            bounded = np.isfinite(out[likelihoods, i]).any() or all(points is not None for points in orbits)
            out[-1, i] = not bounded
        return out

    def tasks(self) -> list[Task]:
        firsts, _ = map(sorted, self.grid.values())
        return [Task(f"row-{i}", partial(self.row, value)) for i, value in enumerate(firsts)]

    def assemble(self, outcomes: Mapping[str, Array]) -> dict[str, Any]:
        firsts, seconds = map(sorted, self.grid.values())
        rows = np.stack([outcomes[f"row-{i}"] for i in range(len(firsts))], axis=1)
        return {
            **self.described,
            "parameter_names": list(self.grid),
            "grid_0": firsts,
            "grid_1": seconds,
            "surfaces": rows[:-1],
            "escaped": rows[-1] > 0,
            "series": self.batch[0],
        }


def check_grid(grid: Mapping[str, Sequence[float]], *, evaluations_each: int, n: int) -> None:
    """Refuse a grid that is not of two parameters, or that would take too long on a series of n values."""
    with blame("grid"):
        if len(grid) != 2 or min(map(len, grid.values())) < 2:
            raise InputError("a surface needs two parameters, each with {from, to, points}.")
        size = evaluations_each * math.prod(map(len, grid.values()))
        limits.require("the number of evaluations", size, limits.FITS, "Use fewer points.")
        limits.require("the total work (evaluations times N)", size * n, limits.WORK, "Use fewer points.")


def simulated_surface(config: SurfaceConfig) -> Surface:
    check_grid(config.grid, evaluations_each=len(config.costs), n=config.N[0])
    truth = Truth(config)
    for key, values in (("N", config.N), ("noise.level", truth.levels)):
        if len(values) > 1:
            raise InputError(f"{key}: a surface is drawn for one series. Give one value.")
    with blame("grid"):
        for cost in truth.costs:
            check_ranges(truth.study, cost, {name: (min(v), max(v)) for name, v in config.grid.items()})
    cell = truth.cell(config.N[0], truth.levels[0])
    for name in config.grid.keys() - cell.values.keys():
        raise InputError(f"grid: {name} has no one true value. Give it one under parameters, or name a series' own.")
    warnings = truth.rehearse()
    true_values = [cell.values[name] for name in config.grid]
    described = {"costs": config.costs, "N": config.N, "noise_levels": truth.levels, "true_values": true_values}
    (study, batch), accuracy = cell.batches(0, 1)[0], Accuracy(config.orbit_length)
    return Surface(study, batch, cell.values, truth.costs, accuracy, config.grid, described, warnings)
