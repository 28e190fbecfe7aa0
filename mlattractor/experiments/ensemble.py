"""Ensembles: fit many realisations with several costs, at each N and noise level (Figs. 2 and 3)."""

from collections.abc import Iterator, Mapping
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from mlattractor import limits
from mlattractor.arrays import Array, Ranges
from mlattractor.costs.base import Cost
from mlattractor.errors import InputError, blame
from mlattractor.experiments.config import EnsembleConfig
from mlattractor.experiments.truth import Cell, Truth
from mlattractor.inference.estimation import estimate_batch
from mlattractor.inference.preparation.coordinates import range_box
from mlattractor.inference.preparation.grid_effort import batch_size
from mlattractor.inference.preparation.ranges import check_ranges
from mlattractor.inference.problem import Problem
from mlattractor.models.design.study import parts
from mlattractor.models.orbits.bifurcation import bifurcation_diagram
from mlattractor.models.orbits.invariant_measure import ORBIT_LENGTH
from mlattractor.parallel.task import Task


def estimate_block(cell: Cell, rows: slice, *, cost: Cost, ranges: Ranges, orbit_length: int = ORBIT_LENGTH) -> Array:
    """Estimates from a run of one cell's realisations. The true values of the searched parameters are withheld."""
    known = {name: value for name, value in cell.values.items() if name not in ranges}
    estimates = []
    for study, batch in cell.batches(rows.start, rows.stop):
        estimates.append(estimate_batch(Problem(study, cost, batch[0], ranges, known, orbit_length), batch))
    return np.concatenate(estimates)


class Ensemble:
    def __init__(self, config: EnsembleConfig) -> None:
        levels = len(config.noise.level or [None])
        fits = len(config.costs) * levels * config.realisations
        cure = "Use fewer realisations, levels or costs, or split the run."
        with blame("realisations"):
            limits.require("the number of fits", fits * len(config.N), limits.FITS, cure)
            limits.require("the total work (fits times N)", fits * sum(config.N), limits.WORK, cure)
        self.config, self.truth = config, Truth(config)
        with blame("search"):
            study = self.truth.study
            search = {own: ends for name, ends in config.search.items() for own in study.table.by_series(name)}
            for cost in self.truth.costs:
                self.ranges = check_ranges(study, cost, search)
        self.names = list(self.ranges)
        if config.bifurcation and (study.is_labelled or study.driven):
            raise InputError("bifurcation: replicates or changing covariates have no one diagram. Leave it out.")
        if config.bifurcation and (len(config.bifurcation) < 2 or self.names[0] not in self.truth.study.map.parameters):
            raise InputError("bifurcation: give the first searched parameter's values as {from, to, points}.")
        cells = [self.truth.cell(config.N[0], level) for level in self.truth.levels]
        for name in self.ranges.keys() - cells[0].values.keys():
            raise InputError(f"search: {name} has no true value. Give it one under parameters.")
        self.true_values = np.array([[cell.values[name] for name in self.names] for cell in cells])
        self.warnings = self.truth.rehearse() + [
            f"the true {name} lies outside its search range, so no estimate can reach it."
            for (name, (low, high)), values in zip(self.ranges.items(), self.true_values.T, strict=True)
            if values.min() < low or values.max() > high
        ]

    def _blocks(self) -> Iterator[tuple[str, tuple[int, int, int, slice], Cost, Cell]]:
        """Each task's key, its place in `estimates`, its cost and its cell."""
        axes = enumerate(self.truth.costs), enumerate(self.config.N), enumerate(self.truth.levels)
        for (c, cost), (i, n), (j, level) in product(*axes):
            cell, size = self.truth.cell(n, level), batch_size(cost, n, len(self.ranges))
            for first in range(0, self.config.realisations, size):
                rows = slice(first, min(first + size, self.config.realisations))
                yield f"{cost.name}-{n}-{level}-{first}-{rows.stop}", (c, i, j, rows), cost, cell

    def tasks(self) -> list[Task]:
        blocks = sorted(self._blocks(), key=lambda block: (not block[2].likelihood, -block[3].n, block[3].level))
        estimate = partial(estimate_block, ranges=self.ranges, orbit_length=self.config.orbit_length)
        tasks = [Task(key, partial(estimate, cell, place[3], cost=cost)) for key, place, cost, cell in blocks]
        if self.config.bifurcation:
            _, _, program, values = parts(blocks[0][3].study, blocks[0][3].values)[0]
            diagram = partial(bifurcation_diagram, program, values, self.names[0], self.config.bifurcation)
            tasks.insert(0, Task("bifurcation", diagram))
        return tasks

    def assemble(self, outcomes: Mapping[str, Array]) -> dict[str, Any]:
        config, truth = self.config, self.truth
        shape = (len(truth.costs), len(config.N), len(truth.levels), config.realisations, len(self.names))
        estimates, on_bound = np.empty(shape), np.empty(shape, bool)
        for key, place, _, cell in self._blocks():
            estimates[place] = outcomes[key]
            on_bound[place] = range_box(cell.study, self.ranges).on_bound(outcomes[key])
        constant = (self.true_values == self.true_values[0]).all(axis=0)
        arrays = {
            "costs": config.costs,
            "N": config.N,
            "noise_levels": truth.levels,
            "signal_sd": truth.signal_sd,
            "parameter_names": self.names,
            "true_values": np.where(constant, self.true_values[0], np.nan),
            "true_values_by_level": self.true_values,
            "estimates": estimates,
            "on_bound": on_bound,
        }
        if config.bifurcation:
            diagram = outcomes["bifurcation"]
            arrays["bifurcation_values"] = config.bifurcation
            arrays["bifurcation_states"] = diagram[0]
            arrays["bifurcation_density"] = diagram[1:].astype(np.float32)
        return arrays
