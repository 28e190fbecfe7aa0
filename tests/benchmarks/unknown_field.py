"""`--map unknown` on real series and on linear stand-ins for them, and its speed. Takes about 4 CPU minutes."""

import csv
import time
from collections import Counter

import numpy as np
from scipy import stats

import mlattractor as mla
from tests.benchmarks.field import GPDD, field_series
from tests.benchmarks.systems import TUNING, series

UNKNOWN = mla.Model("unknown")
WORDS = {True: "chaotic", False: "not chaotic", None: "not settled"}


def tally(fits):
    counts = Counter(fit.chaotic for fit in fits)
    return ", ".join(f"{counts[verdict]} {word}" for verdict, word in WORDS.items())


def described(fit):
    low, high = fit.lyapunov_interval
    exponent = f"{fit.lyapunov:+.3f} ({low:+.3f} to {high:+.3f})"
    return f"{WORDS[fit.chaotic]}, {fit.chaos_probability:.2f}; {exponent}; lags {fit.lags}; {fit.transform}"


def stand_in(values, rng):
    """The same values and gaps, in the order of linear noise with about the same spectrum."""
    present, scores = ~np.isnan(values), np.zeros(len(values))
    scores[present] = stats.norm.ppf(stats.rankdata(values[present]) / (present.sum() + 1))
    spectrum = np.abs(np.fft.rfft(scores))
    noise = np.fft.irfft(spectrum * np.exp(2j * np.pi * rng.random(len(spectrum))), len(values))
    reordered = values.copy()
    reordered[present] = np.sort(values[present])[noise[present].argsort().argsort()]
    return reordered


def field():
    data = field_series()
    fits = {number: mla.fit(UNKNOWN, values) for number, values in data.items()}
    yield "172 field series", tally(fits.values()), ""
    with GPDD.with_name("gpdd_172_verdicts.csv").open() as file:
        published = list(csv.DictReader(file))
    for column, verdict in [("verdict", "chaotic"), ("verdict", "not chaotic"), ("verdict_in_1d", "chaotic")]:
        those = [fits[int(row["id"])] for row in published if row[column] == verdict]
        yield f"The {len(those)} whose published {column} is {verdict}", tally(those), ""
    for row in published:
        if (fit := fits[int(row["id"])]).chaotic:
            yield f"{row['id']}, {row['taxon']}, published as {row['verdict']}", described(fit), ""
    rng = np.random.default_rng(1000)
    yield "A linear stand-in for each", tally(mla.fit(UNKNOWN, stand_in(y, rng)) for y in data.values()), "0 chaotic"


def classics():
    yield "Lynx", described(mla.fit(UNKNOWN, GPDD.with_name("lynx.csv"))), ""
    laser = np.loadtxt(GPDD.with_name("santafe_laser_A.txt"))
    for n in (1000, len(laser)):
        yield f"Laser, {n:,} values", described(mla.fit(UNKNOWN, laser[:n])), ""
    with GPDD.with_name("beetles.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["cpa"] == "0.35"]
    for culture in dict.fromkeys(row["culture"] for row in rows):
        for stage in "LPA":
            counts = [float(row[stage]) for row in rows if row["culture"] == culture]
            yield f"Beetles at cpa 0.35, culture {culture}, {stage}", described(mla.fit(UNKNOWN, counts)), ""


def seconds(name, n):
    data, start = series(name, n, 0.1, 1000), time.process_time()
    mla.fit(UNKNOWN, data)
    return time.process_time() - start


def speed():
    seconds("Ikeda", 50)  # loads the kernels
    times = [seconds(name, 100) for name in TUNING]
    yield "CPU seconds at N = 100", f"median {np.median(times):.2f}, most {max(times):.2f}", "3"
    for n in (400, 1600, 6400):
        yield f"CPU seconds for Ikeda at N = {n:,}", f"{seconds('Ikeda', n):.1f}", "about linear"


def measure():
    yield from speed()
    if GPDD.exists():
        yield from classics()
        yield from field()
