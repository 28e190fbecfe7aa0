"""How often the search ends within 0.02 nat of a far more thorough one, on 160 simulated and 60 real series,
and how often a profile improves on the search under the maps that `compare` tries.

SERIES sets how many there are of each simulated kind (20), with three times as many real ones. FIRST_SEED chooses
other series. See `rows.py` for ROWS and JOBS.
"""

import os
from unittest.mock import patch

import numpy as np
from scipy.optimize import minimize
from settings import SETTINGS, planned

import mlattractor as mla
from mlattractor.inference.estimation import find_optimum
from mlattractor.inference.search.trust_region import Iterate, Precision, minimise
from mlattractor.inference.uncertainty import first_profiles
from mlattractor.models.observation_noise import suitable_noise
from tests.benchmarks.field import GPDD, field_series
from tests.benchmarks.rows import rows

SIMULATED = int(os.environ.get("SERIES", 20))  # series of each setting
REAL, LONGEST = 3 * SIMULATED, 60  # real series, and their greatest length
SCAN, STARTS, CLOSE = 480, 24, 0.02
MAPS = ("ricker", "beverton_holt", "delayed_gompertz", "delayed_ricker")


def case(key):
    kind, number = key.split()
    if kind in SETTINGS:
        return SETTINGS[kind].case(int(number))
    series = field_series()[int(number)]
    family = suitable_noise(series)
    model = mla.Model(kind, family.name, "lognormal", detection_limit=family.limit)
    return planned(model, series[:, None], ["scale"])


def thorough(key):
    """Descents from the best points of a random scan, a third of it with little process noise. None is cut short, and
    Nelder-Mead goes on from the best end."""
    problem = case(key)
    objective = problem.objective()
    points = np.random.default_rng(0).random((SCAN, objective.dimension))
    points[::3, problem.process_sizes] **= 5
    costs, ends = objective.coarse(points), []
    for third in range(3):
        for k in third + 3 * np.argsort(costs[third::3])[: STARTS // 3]:
            ends.append(minimise(objective.coarse, Iterate.unexplored(points[k], costs[k]), Precision(tolerance=1e-3)))
    best = min(ends, key=lambda end: end.cost).point
    options = {"maxfev": 200, "fatol": 1e-4, "xatol": np.inf}
    bounds = [(0, 1)] * len(best)
    polished = minimize(
        lambda x: objective.coarse(x[None])[0], best, method="Nelder-Mead", bounds=bounds, options=options
    )
    tried = np.array([best, polished.x])
    exact = objective.exact(tried)
    return {"cost": exact.min(), "estimate": problem.box.from_unit(tried[exact.argmin()]).tolist()}


def ours(key):
    problem = case(key)
    estimate = find_optimum(problem).estimate
    return {"cost": problem.cost_at(estimate), "estimate": estimate.tolist()}


def improved(key):
    """By how much the profiles improve on the search alone."""
    kind, number = key.split()
    series = field_series()[int(number)]
    family = suitable_noise(series)
    model = mla.Model(kind, family.name, "lognormal", "free", detection_limit=family.limit)
    with patch("mlattractor.fitting.fit.with_profiled_estimate", lambda optimum, _: optimum):
        optimum = mla.fit(model, series, search=["scale"], given=2, intervals=False, jobs=1)._optimum
    return {"gain": optimum.minima[0].cost - first_profiles(optimum).minima[0].cost}


def real_series(first):
    if not GPDD.exists():
        return []
    short = [number for number, series in field_series().items() if len(series) <= LONGEST]
    return np.random.default_rng(first).choice(short, REAL, replace=False)


def keys(first):
    simulated = [f"{kind} {first + k}" for k in range(SIMULATED) for kind in SETTINGS]
    return simulated + [f"{('ricker', 'gompertz')[k % 2]} {number}" for k, number in enumerate(real_series(first))]


def measure():
    first = int(os.environ.get("FIRST_SEED", 0))
    chosen = keys(first)
    found, best = rows("search", ours, chosen), rows("thorough", thorough, chosen)
    gaps = np.array([one["cost"] - other["cost"] for one, other in zip(found, best, strict=True)])
    times = [np.median([row["seconds"] for row in table]) for table in (found, best)]
    yield f"Fits within {CLOSE} nat of a thorough search", f"{np.sum(gaps < CLOSE)} of {len(gaps)}", "99%"
    yield "The worst shortfall; fits that beat that search", f"{gaps.max():.2f} nats; {np.sum(gaps < -CLOSE)}", ""
    yield "Median CPU time of each", f"{times[0]:.2f} s and {times[1]:.1f} s", ""
    for kind in MAPS if GPDD.exists() else ():
        gains = [row["gain"] for row in rows("improved", improved, [f"{kind} {n}" for n in real_series(first)])]
        moved = f"{np.count_nonzero(gains)} of {len(gains)}; {max(gains):.2f} nats"
        yield f"Estimates under {kind} that a profile moves; the largest gain", moved, "0"
