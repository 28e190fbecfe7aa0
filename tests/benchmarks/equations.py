"""Differential equations: speed beside SciPy, coverage, and growth with the number of observations.

`SERIES=100 CASES=speed,epidemic make bench ONLY=equations` runs a part of it. See `rows.py` for ROWS and JOBS.
"""

import os
import time
import tracemalloc
from functools import partial

import numpy as np
from diffusions import uneven_times
from equations import DIFFUSION, EPIDEMIC, EQUATIONS, FORCED
from paths import DATA

import mlattractor as mla
from tests.benchmarks.rows import rows
from tests.benchmarks.scipy_equations import SCRIPTS, fit_with_profiles

DESIGNS = {"epidemic": EPIDEMIC, "forced": FORCED, "diffusion": DIFFUSION}


def timed(function):
    start = time.process_time()
    return function(), time.process_time() - start


def fit(design, seed):
    """The simulations within the fit have a seed that no series has."""
    return mla.fit(design.model, design.simulate(seed), search=design.search, seed=10**6 + seed, jobs=1, progress=False)


def speed():
    for name, known in EQUATIONS.items():
        known.fit()
        ours, our_seconds = timed(known.fit)
        (theirs, _), their_seconds = timed(partial(fit_with_profiles, *SCRIPTS[name]()))
        yield (
            f"{name}: the whole fit beside SciPy's profiles",
            f"{our_seconds:.2f} and {their_seconds:.2f} CPU s, {our_seconds / their_seconds:.2f}×; "
            f"log-likelihoods {ours.log_likelihood:.3f} and {theirs:.3f}",
            f"1×; {known.log_likelihood}",
        )


def covers(name, seed):
    design = DESIGNS[name]
    found = fit(design, seed)
    inside = {name: bool(low <= design.truth[name] <= high) for name, (low, high) in found.intervals.items()}
    return {"covers": inside, "rejected": found.adequacy_p is not None and found.adequacy_p <= 0.05}


def coverage(name):
    count, first = int(os.environ.get("SERIES", 400)), int(os.environ.get("FIRST_SEED", 0))
    found = rows(f"equations_{name}", partial(covers, name), range(first, first + count))
    shares = [f"{name} {np.mean([row['covers'][name] for row in found]):.1%}" for name in found[0]["covers"]]
    seconds = [row["seconds"] for row in found]
    yield f"Coverage, {name}, {count} series", ", ".join(shares), "92-98%"
    yield "The right model is rejected", f"{np.mean([row['rejected'] for row in found]):.1%}", "2-7%"
    yield "A whole fit", f"median {np.median(seconds):.2f} CPU s, at most {max(seconds):.1f}", ""


def peak_megabytes(function):
    tracemalloc.start()
    function()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 2**20


def growth():
    """The longer series lasts ten times as long, at the same density of observations."""
    for name in ("forced", "diffusion"):
        fit(DESIGNS[name], 0)
        gap = np.diff(DESIGNS[name].times).mean()
        fits = [partial(fit, DESIGNS[name]._replace(times=uneven_times(n, gap, seed=1)), 0) for n in (50, 500)]
        short, long = (timed(one)[1] for one in fits)
        small, large = (peak_megabytes(one) for one in fits)
        yield (
            f"A whole fit, {name}, 50 and 500 observations",
            f"{short:.1f} and {long:.1f} CPU s, {long / short:.1f}×; "
            f"{small:.1f} and {large:.1f} MB, {large / small:.1f}×",
            "10×; 10×",
        )


def measure():
    for case in os.environ["CASES"].split(",") if "CASES" in os.environ else ["speed", "growth", *DESIGNS]:
        if case == "speed":
            yield from speed() if DATA.exists() else ()
        elif case == "growth":
            yield from growth()
        else:
            yield from coverage(case)
