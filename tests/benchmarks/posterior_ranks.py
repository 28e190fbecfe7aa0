"""Whether posteriors are calibrated: draw the truth from the prior, and find its rank among the posterior's draws.

The ranks should be uniform (Talts et al. 2018). `SERIES=100 CASES=0,2 make bench ONLY=posterior_ranks` runs a part of
it. A rank needs only a few hundred effective draws, so DRAWS, by default 200, is fewer than a fit takes. See `rows.py`
for ROWS and JOBS. A series of each case takes 0.5, 2.4 and 2.8 CPU seconds.
"""

import os
from functools import partial

import numpy as np
from scipy import stats

import mlattractor as mla
from mlattractor.costs import FULL
from mlattractor.inference.bayes.assignment import plan_posterior
from mlattractor.inference.bayes.posterior import sample_posterior
from mlattractor.inference.bayes.priors import read_prior
from mlattractor.inference.estimation import find_optimum
from mlattractor.inference.problem import Problem
from mlattractor.models.design.study import Study
from tests.benchmarks.rows import rows

COUNTS = mla.Model("ricker", "poisson", "lognormal")
CASES = [  # label, model, N, priors
    (
        "stable Ricker counts",
        COUNTS,
        50,
        {"a": "uniform(0.5, 1.8)", "scale": "lognormal(3.7, 0.3)", "process_sd": "lognormal(-1.4, 0.4)"},
    ),
    (
        "sparse chaotic counts",
        COUNTS,
        50,
        {"a": "uniform(2.8, 3.5)", "scale": "lognormal(1.1, 0.2)", "process_sd": "lognormal(-1.2, 0.3)"},
    ),
    (
        "the logistic map with no process noise",
        mla.Model("logistic"),
        50,
        {"a": "uniform(1.5, 2)", "noise_sd": "lognormal(-2, 0.3)"},
    ),
]


def one(model, n, priors, seed):
    """The share of the draws that lie below each true value."""
    for_truth, for_sampler = np.random.default_rng([seed, 0]), np.random.default_rng([seed, 1])
    truth = {name: float(read_prior(text).quantiles(for_truth.random())) for name, text in priors.items()}
    series, bound = mla.simulate(model, truth, n, seed=int(for_truth.integers(2**31)))[:, None], Study.of(model)
    ranges, fixed, assigned = plan_posterior(bound, FULL, series, search=None, fixed=None, priors=priors)
    optimum = find_optimum(Problem(bound, FULL, series, ranges, fixed))
    found = sample_posterior(optimum, assigned, for_sampler, wanted=int(os.environ.get("DRAWS", 200)))
    ranks = {name: float(np.mean(draws < truth[name])) for name, draws in zip(ranges, found.draws.T, strict=True)}
    return {"ranks": ranks, "effective": found.effective_draws, "shape": found.pareto_shape}


def measure():
    count = int(os.environ.get("SERIES", 400))
    for k in map(int, os.environ.get("CASES", "0,1,2").split(",")):
        label, *setting = CASES[k]
        found = rows(f"posterior_ranks_{k}", partial(one, *setting), range(10_000 * k, 10_000 * k + count))
        results = []
        for name in found[0]["ranks"]:
            ranks = np.array([row["ranks"][name] for row in found])
            covered = np.mean(np.abs(ranks - 0.5) <= 0.475)
            results.append(f"{name} {covered:.1%}, p = {stats.kstest(ranks, 'uniform').pvalue:.2f}")
        results.append(f"{np.mean([row['seconds'] for row in found]):.1f} s a series")
        yield f"Coverage and uniformity of ranks, {label}, {count} series", "; ".join(results), "92-98%"
