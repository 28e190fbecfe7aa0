"""Derived quantities: how often their intervals cover, and how near they are to those of the rewritten model.

`SERIES=100 CASES=epidemic make bench ONLY=derived` runs a part of it. See `rows.py` for ROWS and JOBS.
"""

import os
from functools import partial
from typing import NamedTuple

import numpy as np
from equations import EPIDEMIC
from settings import SETTINGS, Setting

import mlattractor as mla
from mlattractor.inference.derived import plan_derived
from mlattractor.inference.uncertainty import calibrate, derived_interval, first_profiles
from tests.benchmarks.rows import FIRST_SEED, rows, shares

COMPARED = int(os.environ.get("COMPARED", 10))  # one series in this many is also fitted with the rewritten model


class Case(NamedTuple):
    setting: Setting
    formula: str
    rewritten: Setting | None  # in which the quantity is the parameter q


def _rewritten_epidemic():
    flow = {"S": "-q*gamma*S*I/1000", "I": "q*gamma*S*I/1000 - gamma*I", "C": "q*gamma*S*I/1000"}
    model = mla.Model({"flow": flow, "observe": ["C"], "reset": ["C"]}, "negbin", initial=["1000 - I0", "I0", 0], t0=0)
    return EPIDEMIC._replace(model=model, search={"q": (0.5, 500), "gamma": (0.01, 3), "I0": (0.1, 50)}).setting()


def _growth(formula, truth, search):
    return Setting(
        mla.Model(formula, "lognormal", "lognormal"), truth | {"noise_sd": 0.1, "process_sd": 0.2}, 50, search
    )


CASES = {
    "epidemic": Case(EPIDEMIC.setting(), "beta/gamma", _rewritten_epidemic()),
    "mean": Case(SETTINGS["linear_100"], "d/(1 - c)", None),
    "capacity": Case(
        _growth("x*exp(r - b*x)", {"r": 0.7, "b": 0.01}, {"r": (0.05, 1.9), "b": (1e-4, 0.1)}),
        "r/b",
        _growth("x*exp(r*(1 - x/q))", {}, {"r": (0.05, 1.9), "q": (10, 500)}),
    ),
}


def one(name, seed, compared=False):
    setting, formula, rewritten = CASES[name]
    optimum = setting.optimum(seed, setting.stand_in)
    traced, (quantity,) = first_profiles(optimum), plan_derived(optimum.problem, {"q": formula})
    (low, high), settled = derived_interval(optimum.problem, traced, calibrate(optimum, traced), quantity)
    row = {"covers": {"q": bool(low <= quantity.of(setting.truth) <= high)}, "settled": settled}
    for parameter, profile in zip(optimum.problem.ranges, traced.profiles, strict=True):
        row["covers"][parameter] = bool(profile.interval()[0] <= setting.truth[parameter] <= profile.interval()[1])
    if rewritten and (compared or seed % COMPARED == 0):
        other = rewritten.optimum_of(optimum.problem.series)
        traced = first_profiles(other)
        calibrate(other, traced)
        ends = traced.profiles[list(other.problem.ranges).index("q")].interval()
        row["difference"] = float(np.abs(np.subtract(ends, (low, high))).max() / np.ptp(ends))
    return row


def measure():
    count = int(os.environ.get("SERIES", 400))
    for name in os.environ["CASES"].split(",") if "CASES" in os.environ else CASES:
        found = rows(f"derived_{name}", partial(one, name), range(FIRST_SEED, FIRST_SEED + count))
        yield f"Coverage, {name}, {count} series", shares(found), "92-98%"
        if gaps := [row["difference"] for row in found if "difference" in row]:
            yield (
                f"Against rewriting, {len(gaps)} series",
                f"median {np.median(gaps):.2%}, at most {max(gaps):.1%}",
                "2%",
            )
