"""Random effects in studies of 12 short series: how often intervals cover, and the bias beside that of `per_series`.

STUDIES sets their number.
"""

import os
import warnings

import numpy as np

import mlattractor as mla
from tests.benchmarks.rows import rows

SERIES, ROWS = 12, 4
TRUTH = {"k": 0.3, "x0": 20.0, "random_sd.x0": 0.5, "noise_sd": 2.0}


def _one(key):
    rng, times = np.random.default_rng(int(key)), np.tile(np.arange(ROWS), SERIES)
    firsts = np.repeat(rng.lognormal(np.log(TRUTH["x0"]), TRUTH["random_sd.x0"], SERIES), ROWS)
    values = rng.normal(firsts * np.exp(-TRUTH["k"] * times), TRUTH["noise_sd"])
    table = {"site": np.repeat([f"s{k}" for k in range(SERIES)], ROWS), "t": times, "y": values}
    model = mla.Model("x*exp(-k)", initial="x0")
    options = {"by": "site", "column": "y", "search": {"k": (0, 2), "x0": (1, 200)}, "jobs": 1}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        random = mla.fit(model, table, random={"x0": "lognormal"}, **options)
        own = mla.fit(model, table, per_series=["x0"], intervals=False, **options)
    return {"intervals": random.intervals, "random": random.estimates, "own": own.estimates, "p": random.adequacy_p}


def measure():
    found = rows("random_effects", _one, [str(seed) for seed in range(int(os.environ.get("STUDIES", 400)))])
    for name, truth in TRUTH.items():
        covered = np.mean([row["intervals"][name][0] <= truth <= row["intervals"][name][1] for row in found])
        yield f"The interval of {name} covers, in {len(found)} studies", f"{covered:.1%}", "92 to 98%"
    for name in ("k", "noise_sd"):
        random, own = (np.mean([row[way][name] for row in found]) / TRUTH[name] - 1 for way in ("random", "own"))
        yield f"The bias of {name}", f"{random:+.1%}", f"less than {own:+.1%}, with a value for each series"
    yield "Called a misfit", f"{np.mean([row['p'] <= 0.05 for row in found]):.1%}", "5% at most"
