"""How often the 95% intervals cover the truth, and how often the adequacy check rejects. Takes over an hour.

`SERIES=100 CASES=0,3 make bench ONLY=coverage` runs a part of it. See `rows.py` for ROWS and JOBS. With MOVES=1 each
series is fitted with a second seed too, to see how far that moves the ends of the interval of a.
"""

import os
from functools import partial

import numpy as np
from twins import packed

import mlattractor as mla
from mlattractor.inference.lyapunov import lyapunov_exponent
from tests.benchmarks.rows import rows
from tests.benchmarks.timing import case

SETTINGS = [  # map, a, level, whether noise_sd is known
    ("logistic", 1.85, 0.05, True),
    ("logistic", 1.85, 0.2, False),
    ("logistic", 1.85, 0.5, True),
    ("ricker", 3.7, 0.2, True),
    ("ricker", 3.7, 0.1, False),
]


def cases():
    """Each case's label, cost, model, true values, the values that the fit is given, and N."""
    for cost in ("full", "ml"):
        for name, a, level, known in SETTINGS:
            model, values, _ = case(name, {"a": a}, level, 100)
            label = f"{name}, level {level}, noise {'known' if known else 'searched'}"
            yield label, cost, model, values, {"noise_sd": values["noise_sd"]} if known else None, 100
    population, values = mla.Model("ricker", "lognormal", "lognormal"), {"a": 2.9, "noise_sd": 0.15, "process_sd": 0.1}
    yield "ricker with process noise", "full", population, values, None, 100
    model, values, _ = case("henon", {"a": 1.4, "b": 0.3}, 0.2, 50)
    yield "henon, N = 50, level 0.2, noise known", "full", model, values, {"noise_sd": values["noise_sd"]}, 50
    for a in (1.76, 1.8605):  # periods 3 and 5
        model, values, _ = case("logistic", {"a": a}, 0.2, 100)
        yield f"logistic in the window at {a}, level 0.2", "full", model, values, {"noise_sd": values["noise_sd"]}, 100


def one(cost, model, values, fixed, n, seed):
    """What one fit's intervals cover, the width of a's, and whether the model was rejected."""
    series = mla.simulate(model, values, n, seed=seed)
    fit = mla.fit(model, series, cost, fixed=fixed, seed=seed, jobs=1)
    truths = values | {"exponent": lyapunov_exponent(*packed(model, values))}
    intervals = fit.intervals | {"exponent": fit.lyapunov_interval or (np.nan, np.nan)}
    covers = {name: bool(low <= truths[name] <= high) for name, (low, high) in intervals.items()}
    found = {"covers": covers, "width": np.ptp(fit.intervals["a"]), "rejected": bool(fit.adequacy_p <= 0.05)}
    if os.environ.get("MOVES"):
        again = mla.fit(model, series, cost, fixed=fixed, seed=seed + 1, jobs=1)
        both = np.array([fit.intervals["a"], again.intervals["a"]])
        found["moves"] = (np.ptp(both, axis=0) / np.ptp(both, axis=1).mean()).tolist()
    return found


def measure():
    count, first = int(os.environ.get("SERIES", 400)), int(os.environ.get("FIRST_SEED", 0))
    every = list(cases())
    for k in map(int, os.environ["CASES"].split(",")) if "CASES" in os.environ else range(len(every)):
        label, cost, *setting = every[k]
        seeds = range(first + 10_000 * k, first + 10_000 * k + count)
        found = rows(f"coverage_{k}", partial(one, cost, *setting), seeds)
        covers, widths, rejects = ([row[name] for row in found] for name in ("covers", "width", "rejected"))
        shares = ", ".join(f"{name} {np.mean([cover[name] for cover in covers]):.1%}" for name in covers[0])
        result = f"{shares}; median width of a {np.median(widths):.4f}; rejected {np.mean(rejects):.1%}"
        if moves := [move for row in found for move in row.get("moves", ())]:
            result += f"; another seed moves an end by {np.median(moves):.0%}, and at worst {max(moves):.0%}"
        yield f"`{cost}`, {label}", result, "92-98%; 8%"
