"""Differential equations: speed beside SciPy, and growth with the number of observations.

`profiles.py` measures the coverage of their intervals.
"""

import time
import tracemalloc
from functools import partial

import numpy as np
from diffusions import uneven_times
from equations import DIFFUSION, DOSED, EQUATIONS, FORCED, STAT5, THEOPHYLLINE_EFFECTS
from paths import DATA
from stiff_systems import STIFF

import mlattractor as mla
from tests.benchmarks.scipy_equations import SCRIPTS, fit_stiff_with_profiles, fit_with_profiles

RUNS = 5  # of each fit, or series from each stiff system
FIRST_SEED = 200


def timed(function):
    start = time.process_time()
    return function(), time.process_time() - start


def fit(design, seed):
    """The simulations within the fit have a seed that no series has."""
    return mla.fit(design.model, design.simulate(seed), search=design.search, seed=10**6 + seed, jobs=1, progress=False)


def summary(ours, theirs):
    """Of their times, in pairs."""
    ratios = np.divide(ours, theirs)
    return (
        f"{np.median(ours):.2f} ({max(ours):.2f}) and {np.median(theirs):.2f} ({max(theirs):.2f}) CPU s, "
        f"{np.median(ratios):.2f}× ({ratios.max():.2f}×)"
    )


def speed():
    for name, known in EQUATIONS.items():
        known.fit()
        script = partial(fit_with_profiles, *SCRIPTS[name]())
        runs = [(*timed(known.fit), *timed(script)) for _ in range(RUNS)]
        (ours, *_), our_seconds, ((theirs, _), *_), their_seconds = zip(*runs, strict=True)
        yield (
            f"{name}: the whole fit beside SciPy's profiles; median (slowest)",
            f"{summary(our_seconds, their_seconds)}; log-likelihoods {ours.log_likelihood:.3f} and {theirs:.3f}",
            f"0.25×; {known.log_likelihood}",
        )


def stiff_speed():
    for name, design in STIFF.items():
        fit(design, 0)
        our_seconds, their_seconds, shortfalls = [], [], []
        for seed in range(FIRST_SEED, FIRST_SEED + RUNS):
            data = design.simulate(seed).values.reshape(len(design.times), -1)
            ours, seconds = timed(partial(fit, design, seed))
            our_seconds.append(seconds)
            (theirs, _), seconds = timed(partial(fit_stiff_with_profiles, name, design, data))
            their_seconds.append(seconds)
            shortfalls.append(theirs - ours.log_likelihood)
        yield (
            f"{name}: the whole fit beside SciPy's profiles; median (slowest)",
            f"{summary(our_seconds, their_seconds)}; at worst {max(shortfalls):.3f} nat below its maximum",
            "0.5×; 0",
        )


def against_seconds(name, known, targets):
    """`targets` are those without intervals and with them."""
    known.fit(intervals=False)
    for intervals, target in zip((False, True), targets, strict=True):
        runs = [timed(partial(known.fit, intervals=intervals)) for _ in range(RUNS)]
        seconds = [run[1] for run in runs]
        yield (
            f"{name}, {'with intervals' if intervals else 'the maximum'}; median (slowest)",
            f"{np.median(seconds):.1f} ({max(seconds):.1f}) CPU s; log-likelihood {runs[0][0].log_likelihood:.3f}",
            f"{target}; {known.log_likelihood}",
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


def dosed_study(count):
    """Like the theophylline study, from the closed form."""
    rng, times = np.random.default_rng(count), np.array([0, 0.25, 0.5, 1, 2, 3.5, 5, 7, 9, 12, 24])
    ka, ke, cl = rng.lognormal(np.log(1.6), 0.6, (count, 1)), 0.085, rng.lognormal(np.log(0.04), 0.17, (count, 1))
    clean = 4.5 * ka * ke / cl / (ka - ke) * (np.exp(-ke * times) - np.exp(-ka * times))
    values = rng.normal(clean, 0.7).ravel()
    subjects = np.repeat([f"s{k}" for k in range(count)], len(times))
    return {"Subject": subjects, "Time": np.tile(times, count), "Dose": np.full(len(values), 4.5), "conc": values}


def growth_with_effects():
    options = THEOPHYLLINE_EFFECTS.options | {"jobs": 1, "progress": False}
    fits = [partial(mla.fit, DOSED, dosed_study(count), **options) for count in (20, 200)]
    short, long = (timed(one)[1] for one in fits)
    small, large = (peak_megabytes(one) for one in fits)
    yield (
        "A whole fit with two random effects, 20 and 200 series",
        f"{short:.1f} and {long:.1f} CPU s, {long / short:.1f}×; {small:.1f} and {large:.1f} MB, {large / small:.1f}×",
        "10×; 10×",
    )


def measure():
    if DATA.exists():
        yield from speed()
        yield from against_seconds("STAT5", STAT5, (16.6, 29.4))
        yield from against_seconds("Theophylline with random effects", THEOPHYLLINE_EFFECTS, (5, 30))
    yield from stiff_speed()
    yield from growth()
    yield from growth_with_effects()
