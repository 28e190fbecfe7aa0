"""What each shortcut in the sum of `ml` buys: one evaluation with it switched off, against one with all of them.

The evaluations are those of the paper's figures. Takes about 10 CPU s.
"""

import time
from contextlib import nullcontext
from unittest.mock import patch

import mlattractor as mla
from mlattractor.costs import find_cost, ml
from mlattractor.costs.base import Accuracy
from mlattractor.models.design.parameters import check_values
from mlattractor.models.design.study import Study
from tests.benchmarks.timing import case

REPEATS = 9
# The map, its parameters, the noise level, N, the number of series, and whether it is a search's coarse scan
CASES = {
    "Fig. 2, level 0.05": ("logistic", {"a": 1.85}, 0.05, 100, 4, False),
    "Fig. 2, level 0.8": ("logistic", {"a": 1.85}, 0.8, 100, 4, False),
    "Fig. 2, level 0.2, scan of 1,000 series": ("logistic", {"a": 1.85}, 0.2, 100, 1000, True),
    "Fig. 3, level 0.02": ("ricker", {"a": 3.7}, 0.02, 100, 4, False),
    "Fig. 4": ("henon", {"a": 1.4, "b": 0.3}, 0.05, 500, 1, False),
}


def centroids_only(flat, offsets, *, positions, sd, sizes, family):
    cells = ml.find_cells(positions, offsets, int(len(flat) - offsets[-1]), sizes.centroids / sd)
    return ml.centroids(flat, offsets, cells)


def blocks_only(family, sd, nodes, weights, series):
    blocks = ml.sort_into_blocks(nodes, family.steady(nodes, sd), weights, family.density(sd))
    return ml.sum_by_blocks(blocks, family.read(series, sd).reshape(len(series), -1), series.shape[2])


def cpu_seconds(model, values, batch, accuracy, switch=None):
    """The least of several, which is the one least disturbed by other work."""
    times = []
    with switch or nullcontext():
        for _ in range(REPEATS):
            start = time.process_time()
            find_cost("ml").evaluate(model, values, batch, accuracy)
            times.append(time.process_time() - start)
    return min(times)


def measure():
    for label, (name, truth, level, n, count, scan) in CASES.items():
        model, values, _ = case(name, truth, level, n)
        batch = mla.simulate(model, values, n * count, seed=1).reshape(count, n, 1)
        bound = Study.of(model)
        work = bound, check_values(bound, values), batch
        accuracy = Accuracy(resolution=-1 if scan else 0, batched=scan)
        without = {"sigma points": cpu_seconds(*work, accuracy, patch.object(ml, "_group_windows", centroids_only))}
        if scan:
            without["the table"] = cpu_seconds(*work, Accuracy(resolution=-1))
        else:
            without["neighbour sums"] = cpu_seconds(*work, accuracy, patch.object(ml, "_sum_directly", blocks_only))
        usual = cpu_seconds(*work, accuracy)
        ratios = ", ".join(f"{seconds / usual:.2f}× without {way}" for way, seconds in without.items())
        yield label, f"{usual * 1e3:.2f} ms; {ratios}", ""
