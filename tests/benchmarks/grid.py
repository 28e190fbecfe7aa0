"""The one-dimensional filter against brute force, on more random models than the tests can afford."""

import warnings

import numpy as np
from quadrature import brute_force, random_case

import mlattractor as mla
from tests.benchmarks.rows import rows

SEEDS = range(100, 160)
_CONVERGED = 0.01  # nats; brute force that moves more than this when it is refined is no reference


def _error(seed):
    model, f, values, series = random_case(seed)
    expected, change = brute_force(model, f, values, series)
    with warnings.catch_warnings(record=True) as doubts:
        warnings.simplefilter("always")
        found = -mla.cost("full", model, values, series)
    return {"error": float(abs(found - expected)), "usable": bool(change < _CONVERGED), "doubted": bool(doubts)}


def measure():
    found = [row for row in rows("grid", _error, list(SEEDS)) if row["usable"]]
    errors = np.array([row["error"] for row in found])
    yield "Random models on which brute force converges", f"{len(found)} of {len(SEEDS)}", ""
    yield "Within 0.05 nat of it; the largest error", f"{np.sum(errors <= 0.05)}; {errors.max():.2g}", "all"
    yield "With a warning", str(sum(row["doubted"] for row in found)), ""
