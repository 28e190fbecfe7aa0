"""How often `--map unknown` is right about a series that a season drives. Each series takes about 0.5 CPU s.

`SERIES=1 make bench ONLY=unknown_driven` runs 64 series, and each further 1 as many again. The fit is given the dates
and must find the season. The method's choices were settled on seeds below 20, and never on the systems in UNSEEN.
"""

import math
import os
import time
import zlib
from collections.abc import Callable
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np

import mlattractor as mla

SERIES = int(os.environ.get("SERIES", 5))
FIRST_SEED = int(os.environ.get("FIRST_SEED", 1000))
TRANSIENT = 240
NOISE_SDS = (0.05, 0.2)  # of the observations' logarithms


class Forced(NamedTuple):
    step: Callable  # (the logarithm z, the one before it, the season's angle) to the next logarithm
    process_sd: float
    per_year: int = 12
    scale: float | None = None  # if the observations are counts


def peak(angle, sharpness):
    return math.exp(sharpness * (math.cos(angle) - 1))


def ricker(rate):
    return lambda z, before, angle: z + rate(angle) - math.exp(z)


STABLE = {
    "sine": Forced(lambda z, before, angle: 0.5 * z + 1.2 * math.sin(angle), 0.25),
    "sine, little process noise": Forced(lambda z, before, angle: 0.5 * z + 1.2 * math.sin(angle), 0.08),
    "sharp peak": Forced(lambda z, before, angle: 0.5 * z + 3 * peak(angle, 4), 0.25),
    "one month's pulse": Forced(lambda z, before, angle: 0.7 * z + 2.5 * peak(angle, 30), 0.2),
    "Ricker": Forced(ricker(lambda angle: 1 + 0.8 * math.sin(angle)), 0.15),
}
CHAOTIC = {
    "chaotic Ricker": Forced(ricker(lambda angle: 3.2 + 0.6 * math.sin(angle)), 0.02),
    "chaotic Ricker, sharp peak": Forced(ricker(lambda angle: 2.9 + 1.2 * peak(angle, 4)), 0.02),
}
UNSEEN = {
    "two blooms": Forced(lambda z, before, angle: 0.4 * z + 2 * peak(angle, 6) + 1.2 * peak(angle - 2.6, 6), 0.3),
    "delayed, square wave": Forced(lambda z, before, angle: 0.8 * z - 0.3 * before + (math.sin(angle) > 0), 0.2),
    "Beverton-Holt counts": Forced(
        lambda z, before, angle: z + 1 + math.sin(angle) - math.log1p(math.exp(z)), 0.2, scale=20
    ),
    "fortnightly, seasonal memory": Forced(
        lambda z, before, angle: (0.5 + 0.3 * math.cos(angle)) * z + math.sin(angle), 0.2, per_year=26
    ),
    "quarterly": Forced(lambda z, before, angle: 0.3 * z + math.sin(angle + 0.5), 0.25, per_year=4),
    "chaotic Hassell": Forced(
        lambda z, before, angle: z + 4.6 + 0.7 * math.sin(angle) - 8 * math.log1p(math.exp(z)), 0.02
    ),
    "chaotic Ricker, seasonal capacity": Forced(
        lambda z, before, angle: z + 3 - math.exp(z + 0.6 * math.sin(angle)), 0.02, per_year=26
    ),
    "chaotic delayed Ricker": Forced(
        lambda z, before, angle: z + 3.4 + 0.5 * math.sin(angle) - math.exp(z) - 0.15 * math.exp(before), 0.02
    ),
    "chaotic Ricker counts": Forced(ricker(lambda angle: 3 + 0.5 * math.cos(angle)), 0.05, scale=30),
}
SYSTEMS = STABLE | CHAOTIC | UNSEEN


def orbit(system, n, rng):
    """The logarithms after the transient, and their conditional Lyapunov exponent, from a nearby orbit."""
    state, error, nudge = np.zeros(2), np.array([1.0, 0.0]), 1e-7
    first, logs, growths = rng.integers(system.per_year), [], []
    for t, kick in enumerate(system.process_sd * rng.standard_normal(TRANSIENT + n)):
        angle = 2 * math.pi * (first + t) / system.per_year
        following = system.step(*state, angle)
        error = np.array([(system.step(*(state + nudge * error), angle) - following) / nudge, error[0]])
        growths.append(math.log(np.linalg.norm(error)))
        state, error = np.array([following + kick, state[0]]), error / np.linalg.norm(error)
        logs.append(state[0])
    return np.array(logs[TRANSIENT:]), float(np.mean(growths[TRANSIENT:]))


@cache
def true_exponent(name):
    return orbit(SYSTEMS[name], 5000, np.random.default_rng(0))[1]


def table(name, n, noise_sd, seed):
    system = SYSTEMS[name]
    rng = np.random.default_rng([zlib.crc32(name.encode()), n, round(100 * noise_sd), seed])
    values = np.exp(orbit(system, n, rng)[0] + noise_sd * rng.standard_normal(n))
    if system.scale:
        values = rng.poisson(system.scale * values)
    return {"year": 2000 + np.arange(n) / system.per_year, "density": values}


def outcomes(name):
    """Each fit, with its CPU seconds."""
    lengths = (100, 200) if true_exponent(name) > 0 else (60, 120)
    for seed, n, noise_sd in product(range(FIRST_SEED, FIRST_SEED + SERIES), lengths, NOISE_SDS):
        start = time.process_time()
        fit = mla.fit(mla.Model("unknown"), table(name, n, noise_sd, seed), time="year", progress=False)
        yield fit, time.process_time() - start


def rates(fits, chaotic):
    verdicts = [fit.chaotic for fit in fits]
    if chaotic:
        return f"missed {len(fits) - verdicts.count(True)} of {len(fits)}, {verdicts.count(False)} called not chaotic"
    return f"{verdicts.count(True)} false alarms and {verdicts.count(None)} not settled of {len(fits)}"


def measure():
    pooled, seconds = {False: [], True: []}, []
    for name in os.environ["SYSTEMS"].split(";") if "SYSTEMS" in os.environ else SYSTEMS:
        truth = true_exponent(name)
        fits, times = zip(*outcomes(name), strict=True)
        pooled[truth > 0] += fits
        seconds += times
        found = sum(bool(getattr(fit, "period", None)) for fit in fits)
        covered = sum(fit.lyapunov_interval[0] <= truth <= fit.lyapunov_interval[1] for fit in fits)
        exponent = f"median exponent {np.median([fit.lyapunov for fit in fits]):+.2f}, covered in {covered}"
        yield f"{name} ({truth:+.2f})", f"{rates(fits, truth > 0)}; a season in {found}; {exponent}", ""
    yield "Stable seasonal series", rates(pooled[False], chaotic=False), "2%; 15%"
    yield "Forced chaos", rates(pooled[True], chaotic=True), "20%"
    yield "CPU seconds", f"median {np.median(seconds):.2f}, most {max(seconds):.2f}", ""
