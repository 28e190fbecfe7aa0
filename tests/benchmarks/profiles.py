"""How often the profile intervals of smooth likelihoods cover the truth.

`SERIES=100 CASES=linear_30,sites make bench ONLY=profiles` runs a part of it. See `rows.py` for ROWS and JOBS.
"""

import os
from functools import partial

import numpy as np
from equations import DIFFUSION, EPIDEMIC, FORCED
from settings import SETTINGS, intercepts, sites

from mlattractor.costs import FULL
from mlattractor.inference.uncertainty import calibrate, first_profiles
from tests.benchmarks.rows import FIRST_SEED, rows, shares

SURELY_INSIDE = 1.8  # nats; no threshold is under 1.92
EQUATIONS = {"epidemic": EPIDEMIC, "forced": FORCED, "diffusion": DIFFUSION}
STUDIES = {
    "sites": partial(sites, 3, 40),
    "short_sites": partial(sites, 10, 15),
    "intercepts": lambda seed: intercepts(10, 15),
}
COMPARED = 4  # series on which a stand-in's intervals are compared with those of `full`


def setting_of(name, seed):
    if name in EQUATIONS:
        return EQUATIONS[name].setting()
    return STUDIES[name](seed) if name in STUDIES else SETTINGS[name]


def intervals(setting, seed, cost, *, shortcut):
    """As `fit` finds them. The shortcut skips the calibration if every truth lies inside whatever it would say."""
    optimum = setting.optimum(seed, cost)
    traced, names = first_profiles(optimum), list(optimum.problem.ranges)
    depths = [
        profile.at(np.array([setting.truth[name]]))[0] - profile.lowest
        for name, profile in zip(names, traced.profiles, strict=True)
    ]
    if not shortcut or max(depths) > SURELY_INSIDE:
        calibrate(optimum, traced)
    return {name: profile.interval() for name, profile in zip(names, traced.profiles, strict=True)}


def covers(name, seed):
    setting = setting_of(name, seed)
    found = intervals(setting, seed, setting.stand_in, shortcut=True)
    return {"covers": {name: bool(low <= setting.truth[name] <= high) for name, (low, high) in found.items()}}


def differences(name, seed):
    """Between the ends under the stand-in and under `full`, as shares of the width."""
    setting = setting_of(name, seed)
    quick, real = (
        np.array(list(intervals(setting, seed, cost, shortcut=False).values())) for cost in (setting.stand_in, FULL)
    )
    return {"differences": (np.abs(quick - real) / np.diff(real)).ravel().tolist()}


def measure():
    count, first = int(os.environ.get("SERIES", 400)), int(os.environ.get("FIRST_SEED", FIRST_SEED))
    for name in os.environ["CASES"].split(",") if "CASES" in os.environ else [*SETTINGS, *STUDIES, *EQUATIONS]:
        found = rows(name, partial(covers, name), range(first, first + count))
        yield f"Coverage, {name}, {count} series", shares(found), "92-98%"
        if setting_of(name, 0).stand_in is not FULL:
            compared = rows(f"{name}_compared", partial(differences, name), range(first, first + COMPARED))
            gaps = np.array([row["differences"] for row in compared])
            yield (
                "Its Kalman filter's ends against those of `full`",
                f"mean {gaps.mean():.2%}, at most {gaps.max():.1%}",
                "",
            )
