"""How often the 95% intervals cover the truth, with repeats, standard errors and trials.

`SERIES=100 CASES=0,1 make bench ONLY=measurements` runs a part of it. See `rows.py` for ROWS and JOBS.
"""

import os
from functools import partial

import numpy as np

import mlattractor as mla
from tests.benchmarks.rows import rows

GROWTH, RANGES = {"flow": "r*x*(1 - x)"}, {"r": (0.05, 3), "x0": (0.001, 0.9)}
TIMES = [0, 0.7, 1.5, 2.9, 4, 4.4, 6.1, 8]
CASES = [  # label, model, true values, the plan of `simulate`, search ranges
    (
        "logistic growth, 8 times with 2 repeats",
        mla.Model(GROWTH, initial=["x0"]),
        {"r": 0.8, "x0": 0.05, "noise_sd": 0.03},
        {"times": TIMES, "repeats": 2},
        RANGES,
    ),
    (
        "logistic growth, 8 times with 30 trials",
        mla.Model(GROWTH, "binomial", initial=["x0"]),
        {"r": 0.8, "x0": 0.05},
        {"times": TIMES, "trials": 30},
        RANGES,
    ),
    (
        "ricker with process noise, 40 steps with 2 repeats and standard errors",
        mla.Model("ricker", "normal", "lognormal"),
        {"a": 2.2, "noise_sd": 0.1, "process_sd": 0.2},
        {"n": 40, "repeats": 2, "errors": [0.02, 0.2] * 20},
        None,
    ),
]


def one(model, values, plan, search, seed):
    """Whether each of one fit's intervals covers the truth, and whether the model was rejected."""
    fit = mla.fit(model, mla.simulate(model, values, seed=seed, **plan), search=search, seed=seed + 1, jobs=1)
    covers = {name: bool(low <= values[name] <= high) for name, (low, high) in fit.intervals.items()}
    return {"covers": covers, "rejected": bool(fit.adequacy_p <= 0.05)}


def measure():
    count = int(os.environ.get("SERIES", 400))
    for k in map(int, os.environ["CASES"].split(",")) if "CASES" in os.environ else range(len(CASES)):
        label, *setting = CASES[k]
        found = rows(f"measurements_{k}", partial(one, *setting), range(10_000 * k, 10_000 * k + 2 * count, 2))
        shares = [f"{name} {np.mean([row['covers'][name] for row in found]):.1%}" for name in found[0]["covers"]]
        rejected = np.mean([row["rejected"] for row in found])
        yield f"{label}, {count} series", f"{', '.join(shares)}; rejected {rejected:.1%}", "92-98%; 8%"
