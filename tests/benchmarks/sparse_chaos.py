"""How often the intervals cover the truth for sparse chaotic counts, whose best fit is often a spike.

`SERIES=100 CASES=scale_3 make bench ONLY=sparse_chaos` runs a part of it. See `rows.py` for ROWS and JOBS.

Profiles that run into the spikes are slow. So they are traced only if a descent with some parameter held at its true
value leaves any doubt that it is inside its interval. A few are traced anyway, to test that shortcut.
"""

import os
from functools import partial

import numpy as np
from settings import SPARSE_CHAOS

from mlattractor.inference.intervals.all_profiles import ProfileSet
from mlattractor.inference.search.trust_region import Iterate, Precision, minimise
from mlattractor.inference.thresholds import depth_of_bulk
from mlattractor.inference.uncertainty import calibrate, first_profiles
from tests.benchmarks.profiles import SURELY_INSIDE
from tests.benchmarks.rows import FIRST_SEED, rows, shares

ALMOST_NONE = 0.02  # an estimate of process_sd
TRACED_ANYWAY = 20  # one series in this many


def is_surely_covered(optimum, truth):
    problem, objective = optimum.problem, optimum.problem.objective()
    bulk = optimum.minima[0].cost + depth_of_bulk(problem, ProfileSet(list(optimum.minima), [], []))
    point = problem.box.to_unit(np.array([truth[name] for name in problem.ranges]))

    def profile_at_truth(j):
        start = Iterate.unexplored(point, objective.coarse.at(point))
        return objective.exact.at(minimise(objective.coarse, start, Precision(tolerance=0.05), held=[j]).point)

    if objective.exact.at(point) < bulk + SURELY_INSIDE:
        return True
    return all(profile_at_truth(j) < bulk + SURELY_INSIDE for j in range(len(point)))


def one(name, seed):
    setting = SPARSE_CHAOS[name]
    optimum = setting.optimum(seed)
    problem, estimate = optimum.problem, optimum.estimate
    row = {"sure": is_surely_covered(optimum, setting.truth), "covers": dict.fromkeys(problem.ranges, True)}
    if seed % TRACED_ANYWAY == 0 or not row["sure"]:
        traced = first_profiles(optimum)
        calibrate(optimum, traced)
        estimate = problem.box.from_unit(traced.minima[0].point)
        for parameter, profile in zip(problem.ranges, traced.profiles, strict=True):
            low, high = profile.interval()
            row["covers"][parameter] = bool(low <= setting.truth[parameter] <= high)
    return row | {"process_sd": problem.values(estimate)["process_sd"]}


def measure():
    count = int(os.environ.get("SERIES", 400))
    for name in os.environ["CASES"].split(",") if "CASES" in os.environ else SPARSE_CHAOS:
        found = rows(f"sparse_chaos_{name}", partial(one, name), range(FIRST_SEED, FIRST_SEED + count))
        yield f"Coverage, {name}, {count} series", shares(found), "92-98%"
        if spikes := [row for row in found if row["process_sd"] < ALMOST_NONE]:
            yield f"The {len(spikes)} whose best fit has almost no process noise", shares(spikes), "85%"
        tested = [all(row["covers"].values()) for row in found[::TRACED_ANYWAY] if row["sure"]]
        yield "The shortcut was right in", f"{sum(tested)} of {len(tested)}", "all"
