"""Posteriors against known answers. SEEDS is how many runs of the first two. It takes two minutes."""

import os

import numpy as np
import posteriors
from kalman import LINEAR, linear_series
from paths import DATA

import mlattractor as mla


def measure():
    seeds = range(int(os.environ.get("SEEDS", 3)))
    if (DATA / "hare_lynx.csv").exists():
        means, sds = np.max([posteriors.hares_and_lynx(seed)[1:] for seed in seeds], axis=(0, 2))
        yield "Hares and lynx: the worst mean and s.d.", f"{means:.3f} s.d.; {sds:.1%}", "0.1 s.d.; 10%"
    for seed in seeds:
        series = linear_series(seed, 40)
        moments, evidence = posteriors.linear_by_grid(series, {}, 32)
        fit = mla.fit(LINEAR, series, priors=posteriors.LINEAR_PRIORS, seed=seed, jobs=1)
        means, sds = np.max(posteriors.errors(fit, moments), axis=1)
        result = f"{means:.3f} s.d.; {sds:.1%}; {abs(fit.log_evidence - evidence):.3f} nat"
        yield f"Linear series {seed}: the worst mean and s.d., and the evidence", result, "0.1 s.d.; 10%; 0.1 nat"
    fit, moments, evidence = posteriors.study_of_levels(28)
    means, sds = np.max(posteriors.errors(fit, moments), axis=1)
    result = f"{means:.3f} s.d.; {sds:.1%}; {abs(fit.log_evidence - evidence):.3f} nat"
    yield f"A study with 30 parameters and {fit.effective_draws:.0f} effective draws: the same", result, ""
