"""How often the 95% intervals cover the truth, and how often the adequacy check rejects. Takes about half an hour.

`SERIES=100 CASES=0,3 make bench ONLY=coverage` runs a part of it.
"""

import os

import numpy as np
from joblib import Parallel, delayed

import mlattractor as mla
from tests.benchmarks.timing import case

SETTINGS = [  # map, a, level, whether noise_sd is known
    ("logistic", 1.85, 0.05, True),
    ("logistic", 1.85, 0.2, False),
    ("logistic", 1.85, 0.5, True),
    ("ricker", 3.7, 0.2, True),
    ("ricker", 3.7, 0.1, False),
]
CASES = [(cost, *setting) for cost in ("full", "ml") for setting in SETTINGS]


def one(cost, model, values, known, seed):
    series = mla.simulate(model, values, 100, seed=seed)
    fit = mla.fit(model, series, cost, fixed={"noise_sd": values["noise_sd"]} if known else None, seed=seed, jobs=1)
    covers = [low <= values[name] <= high for name, (low, high) in fit.intervals.items()]
    return covers[0], covers[-1], np.ptp(fit.intervals["a"]), fit.adequacy_p <= 0.05


def measure():
    count, first = int(os.environ.get("SERIES", 400)), int(os.environ.get("FIRST_SEED", 0))
    for k in map(int, os.environ["CASES"].split(",")) if "CASES" in os.environ else range(len(CASES)):
        cost, name, a, level, known = CASES[k]
        model, values, _ = case(name, {"a": a}, level, 100)
        seeds = range(first + 10_000 * k, first + 10_000 * k + count)
        covers, noise, widths, rejects = np.array(
            Parallel(-1)(delayed(one)(cost, model, values, known, s) for s in seeds)
        ).T
        result = f"a: {covers.mean():.1%}, median width {np.median(widths):.4f}"
        result += "" if known else f"; noise_sd: {noise.mean():.1%}"
        label = f"`{cost}`, {name}, level {level}, noise {'known' if known else 'searched'}"
        yield label, f"{result}; rejected {rejects.mean():.1%}", "92-98%; 8%"
