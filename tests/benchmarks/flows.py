"""Lorenz seen through x alone, with all three parameters searched: `make bench ONLY=flows`, which takes minutes.

SERIES=5 in the environment sets the number of series.
"""

import os
import time

import numpy as np
from twins import packed

import mlattractor as mla
from mlattractor.inference.lyapunov import lyapunov_exponent
from mlattractor.models.design.parameters import check_values
from mlattractor.models.design.study import Study
from mlattractor.models.dynamics.catalogue import BUILT_INS
from mlattractor.models.orbits.invariant_measure import signal_sd

SEEDS = range(1_000, 1_000 + int(os.environ.get("SERIES", "20")))  # none of these was used to tune the search
LENGTH, LEVEL = 300, 0.2


def measure():
    model, truth = mla.Model("lorenz", observe="x", dt=0.1), BUILT_INS["lorenz"].example
    yield "Lorenz's exponent", f"{lyapunov_exponent(*packed(model, truth)):.3f}", "0.906"
    bound = Study.of(model)
    noise = {"noise_sd": LEVEL * signal_sd(bound, check_values(bound, truth, ["noise_sd"]))}
    errors, seconds = [], []
    for seed in SEEDS:
        series, start = mla.simulate(model, truth | noise, LENGTH, seed=seed), time.process_time()
        fit = mla.fit(model, series, fixed=noise, intervals=False, jobs=1)
        seconds.append(time.process_time() - start)
        errors.append([fit.estimates[name] / value - 1 for name, value in truth.items()])
    for name, column in zip(truth, np.transpose(errors), strict=True):
        found = f"{np.sqrt(np.mean(column**2)):.1%}; the largest is {np.abs(column).max():.1%}"
        yield f"Lorenz through x: r.m.s. error of {name} in {len(SEEDS)} series", found, "5%"
    yield "The same: median CPU time of one estimate", f"{np.median(seconds):.1f} s", "10 s"
