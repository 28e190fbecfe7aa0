"""Cost surfaces: each cost over a grid of two parameters, for one series (Fig. 4)."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from mlattractor import limits
from mlattractor.arrays import Array
from mlattractor.costs.base import Accuracy, Cost
from mlattractor.errors import InputError, blame
from mlattractor.experiments.config import SurfaceConfig
from mlattractor.experiments.truth import Cell, Truth
from mlattractor.inference.preparation.ranges import check_ranges
from mlattractor.models.design.study import parts
from mlattractor.models.orbits.invariant_measure import orbit
from mlattractor.parallel.task import Task


def evaluate_row(
    cell: Cell, costs: Sequence[Cost], accuracy: Accuracy, names: Sequence[str], first: float, seconds: Sequence[float]
) -> Array:
    """Each cost along one row of the grid, and after them a flag that is 1 where the orbit escapes."""
    (model, series), out = cell.batches(0, 1)[0], np.empty((len(costs) + 1, len(seconds)))
    likelihoods = [c for c, cost in enumerate(costs) if cost.likelihood]
    for i, second in enumerate(seconds):
        values = {**cell.values, names[0]: first, names[1]: second}
        out[:-1, i] = [cost.evaluate(model, values, series, accuracy)[0] for cost in costs]
        orbits = (orbit(part.model, part.values, accuracy.orbit_length) for part in parts(cell.model, values))
        bounded = np.isfinite(out[likelihoods, i]).any() or all(points is not None for points in orbits)
        out[-1, i] = not bounded
    return out


class Surface:
    def __init__(self, config: SurfaceConfig) -> None:
        with blame("grid"):
            if len(config.grid) != 2 or min(map(len, config.grid.values())) < 2:
                raise InputError("a surface needs two parameters, each with {from, to, points}.")
            self.names, self.axes = list(config.grid), [sorted(axis) for axis in config.grid.values()]
            size = len(self.axes[0]) * len(self.axes[1]) * len(config.costs)
            limits.require("the number of evaluations", size, limits.FITS, "Use fewer points.")
            limits.require("the total work (evaluations times N)", size * config.N[0], limits.WORK, "Use fewer points.")
        self.config, self.truth = config, Truth(config)
        for key, values in (("N", config.N), ("noise.level", self.truth.levels)):
            if len(values) > 1:
                raise InputError(f"{key}: a surface is drawn for one series. Give one value.")
        with blame("grid"):
            for cost in self.truth.costs:
                check_ranges(self.truth.model, cost, {name: (min(v), max(v)) for name, v in config.grid.items()})
        self.cell = self.truth.cell(config.N[0], self.truth.levels[0])
        for name in set(self.names) - self.cell.values.keys():
            raise InputError(
                f"grid: {name} has no one true value. Give it one under parameters, or name a series' own."
            )
        self.warnings = self.truth.rehearse()

    def tasks(self) -> list[Task]:
        evaluate = partial(evaluate_row, self.cell, self.truth.costs, Accuracy(self.config.orbit_length), self.names)
        return [Task(f"row-{i}", partial(evaluate, value, self.axes[1])) for i, value in enumerate(self.axes[0])]

    def assemble(self, outcomes: Mapping[str, Array]) -> dict[str, Any]:
        rows = np.stack([outcomes[f"row-{i}"] for i in range(len(self.axes[0]))], axis=1)
        return {
            "costs": self.config.costs,
            "N": self.config.N,
            "noise_levels": self.truth.levels,
            "parameter_names": self.names,
            "true_values": [self.cell.values[name] for name in self.names],
            "grid_0": self.axes[0],
            "grid_1": self.axes[1],
            "surfaces": rows[:-1],
            "escaped": rows[-1] > 0,
            "series": self.cell.batches(0, 1)[0][1][0],
        }
