"""How often the adequacy check rejects a default fit of the wrong model, at N = 200 and noise level 0.2."""

import numpy as np
from joblib import Parallel, delayed

import mlattractor as mla
from tests.benchmarks.timing import case

SERIES = 30


def rejected(source, fitted, seed):
    model, values, _ = case(source, {"a": 1.85 if source == "logistic" else 3.7}, 0.2, 200)
    series = mla.simulate(model, values, 200, seed=seed)
    if source == fitted:
        series = np.random.default_rng([seed, 1]).permutation(series)
    search = None if source == fitted else ["scale", "offset"]
    return mla.fit(mla.Model(fitted), series, search=search, seed=seed, jobs=1).adequacy_p <= 0.05


def measure():
    for label, source, fitted in [
        ("A shuffled logistic series", "logistic", "logistic"),
        ("A Ricker series under the logistic map, with scale and offset searched", "ricker", "logistic"),
    ]:
        count = sum(Parallel(-1)(delayed(rejected)(source, fitted, seed) for seed in range(SERIES)))
        yield label, f"{count} of {SERIES} rejected", "90%"
