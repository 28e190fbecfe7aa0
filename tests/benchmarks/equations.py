"""Differential equations: speed beside SciPy, and growth with the number of observations.

`profiles.py` measures the coverage of their intervals.
"""

import time
import tracemalloc
from functools import partial

import numpy as np
from diffusions import uneven_times
from equations import DIFFUSION, EQUATIONS, FORCED
from paths import DATA

import mlattractor as mla
from tests.benchmarks.scipy_equations import SCRIPTS, fit_with_profiles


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


def peak_megabytes(function):
    tracemalloc.start()
    function()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 2**20


def growth():
    """The longer series lasts ten times as long, at the same density of observations."""
    for name, design in {"forced oscillator": FORCED, "diffusion": DIFFUSION}.items():
        fit(design, 0)
        gap = np.diff(design.times).mean()
        fits = [partial(fit, design._replace(times=uneven_times(n, gap, seed=1)), 0) for n in (50, 500)]
        short, long = (timed(one)[1] for one in fits)
        small, large = (peak_megabytes(one) for one in fits)
        yield (
            f"A whole fit, {name}, 50 and 500 observations",
            f"{short:.1f} and {long:.1f} CPU s, {long / short:.1f}×; "
            f"{small:.1f} and {large:.1f} MB, {large / small:.1f}×",
            "10×; 10×",
        )


def measure():
    if DATA.exists():
        yield from speed()
    yield from growth()
