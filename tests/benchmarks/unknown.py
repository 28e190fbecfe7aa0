"""How often `--map unknown` is right about chaos, and about the exponent. Takes about 40 CPU minutes.

`PARTS=verdicts LENGTHS=50,100 SERIES=5 make bench ONLY=unknown` runs a part of it. `LOG=FILE` keeps each outcome
there, and a later run starts from it. The method's choices were settled on seeds below 20, and never on OTHERS.
"""

import json
import os
from itertools import product
from pathlib import Path

import numpy as np

from mlattractor.seasons.detection import find_season
from mlattractor.series import Series
from mlattractor.unknown.drivers import Drivers
from mlattractor.unknown.posterior import learn
from tests.benchmarks.systems import OTHERS, SYSTEMS, TUNING, series, true_exponent

SERIES = int(os.environ.get("SERIES", 20))
LENGTHS = [int(n) for n in os.environ.get("LENGTHS", "25,50,75,100,250").split(",")]
SEASONS = os.environ.get("SEASONS", "1") == "1"  # 0 switches off the search for a season
LEVELS = (0.01, 0.1, 0.2, 0.3)
FIRST_SEED = 1000
LOG = Path(os.environ.get("LOG", os.devnull))
_known = {tuple(row["case"]): row for row in map(json.loads, LOG.read_text().splitlines())} if LOG.exists() else {}


def outcome(name, n, level, seed, noisy):
    case = (name, n, level, seed, noisy)
    if case not in _known:
        values = series(name, n, level, seed)
        drivers = Drivers(period=find_season(Series.bare(values[:, None], ["x"])).period if SEASONS else None)
        posterior = learn(values, np.random.default_rng(seed), drivers=drivers, observation_noise=noisy)
        _known[case] = {
            "case": case,
            "chaotic": posterior.chaotic,
            "probability": posterior.chaos_probability,
            "exponent": posterior.exponent,
            "interval": posterior.exponent_interval,
        }
        with LOG.open("a") as log:
            print(json.dumps(_known[case]), file=log)
    return _known[case]


def outcomes(names, lengths, levels=LEVELS, noisy=True, count=SERIES):
    cases = product(range(FIRST_SEED, FIRST_SEED + count), names, lengths, levels)
    return [outcome(name, n, level, seed, noisy) for seed, name, n, level in cases]


def rates(rows):
    """Misses, in which "not settled" counts, and false alarms."""
    chaotic = [row["chaotic"] for row in rows if SYSTEMS[row["case"][0]].kind == "chaotic"]
    others = [row["chaotic"] for row in rows if SYSTEMS[row["case"][0]].kind != "chaotic"]
    parts = []
    if chaotic:
        missed, denied = 1 - chaotic.count(True) / len(chaotic), chaotic.count(False) / len(chaotic)
        parts.append(f"missed {missed:.1%} of {len(chaotic)} ({denied:.1%} called not chaotic)")
    if others:
        alarms, unsettled = others.count(True) / len(others), others.count(None) / len(others)
        parts.append(f"false alarms {alarms:.1%} of {len(others)} ({unsettled:.1%} not settled)")
    return "; ".join(parts)


def accuracy(rows):
    truths = np.array([true_exponent(row["case"][0]) for row in rows])
    errors = np.array([row["exponent"] for row in rows]) - truths
    low, high = np.array([row["interval"] for row in rows]).T
    return f"bias {errors.mean():+.3f}, covers {np.mean((low <= truths) & (truths <= high)):.0%}"


def verdicts():
    yield "Tuning set, N = 50 and 100", rates(outcomes(TUNING, (50, 100))), "12%; 2%"
    for n in LENGTHS:
        yield f"N = {n}", rates(outcomes(TUNING, [n])), ""
    yield f"N = {LENGTHS}", rates(outcomes(TUNING, LENGTHS)), "29%; 4%"
    for level in LEVELS:
        yield f"Level {level}", rates(outcomes(TUNING, LENGTHS, [level])), ""
    for name in TUNING:
        yield name, rates(outcomes([name], LENGTHS)), ""


def others():
    for name, n in product(OTHERS, (50, 100)):
        rows = outcomes([name], [n], count=(SERIES + 1) // 2)
        yield f"{name} ({true_exponent(name):+.3f}), N = {n}", f"{rates(rows)}; {accuracy(rows)}", ""


def exponents():
    """At N = 100, beside the same method with the observation noise ignored."""

    def both(names, levels):
        ours, naive = (outcomes(names, [100], levels, noisy) for noisy in (True, False))
        return f"{accuracy(ours)}; with the noise ignored, {accuracy(naive)}"

    chaotic = [name for name in TUNING if TUNING[name].kind == "chaotic"]
    for name in chaotic:
        yield f"{name} ({true_exponent(name):+.3f})", both([name], LEVELS), ""
    for level in LEVELS:
        yield f"Chaotic systems, level {level}", both(chaotic, [level]), ""
    yield "All chaotic systems", both(chaotic, LEVELS), "95%"
    for name in TUNING:
        if name not in chaotic and true_exponent(name) is not None:
            yield f"{name} ({true_exponent(name):+.3f})", accuracy(outcomes([name], [100])), ""


def measure():
    for part in os.environ.get("PARTS", "verdicts,others,exponents").split(","):
        yield from {"verdicts": verdicts, "others": others, "exponents": exponents}[part]()
