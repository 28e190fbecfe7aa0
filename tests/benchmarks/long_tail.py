"""The fits and comparisons that are slowest for their size, in CPU seconds, with the slowest case and the median.

PARTS names the parts to run, and SIZE caps the number of series in each. BEFORE says how many of each part's series
are also run with the released code, each for at most CAP CPU seconds. Every case is printed as it ends.
"""

import json
import os
import sys
import time
from functools import partial

import numpy as np

import mlattractor as mla
from tests.benchmarks import timing
from tests.benchmarks.equations import peak_megabytes, timed
from tests.benchmarks.field import GPDD, field_series
from tests.benchmarks.rows import rows

SIZE, BEFORE, CAP = (int(os.environ.get(name, usual)) for name, usual in (("SIZE", 172), ("BEFORE", 3), ("CAP", 60)))
_WARM_UP = 16  # values, which are fitted first so that the kernels are compiled and loaded

# Each call is text, so that either version of the code can run it on `series`.
_FIT_SPARSE = "mla.fit(mla.Model('ricker', 'poisson', 'lognormal', 'free'), series, search=['scale'], jobs=1)"
_FIT_DELAYED = "mla.fit(mla.Model('delayed_ricker', 'negbin', 'lognormal', 'free'), series, search=['scale'], jobs=1)"
_COMPARE = "mla.compare(series, jobs=1)"
_RELEASED_PROGRAM = """
import json, os, signal, time, numpy as np, mlattractor as mla
def run(series): return {call}
def stop(*_): print({cap}, flush=True); os._exit(0)
series = np.array(json.loads({series!r}))
run({warm_up})
signal.signal(signal.SIGPROF, stop)
signal.setitimer(signal.ITIMER_PROF, {cap})
start = time.process_time()
run(series)
print(time.process_time() - start)
"""


def sparse_counts(seed):
    source = mla.Model("ricker", "poisson", "lognormal", 1.5)
    return mla.simulate(source, {"a": 3.2, "scale": 3, "process_sd": 0.3}, 80, seed=1_000 + seed)


def stable_counts(seed):
    values = {"a": 1.5, "scale": 50, "noise_sd": 0.3, "process_sd": 0.2}
    return mla.simulate(mla.Model("ricker", "negbin", "lognormal"), values, 200, seed=1_000 + seed)


def _timed_now(name, call, cases):
    """`cases` maps keys to series."""
    warmed = []

    def one(key):
        if not warmed:
            warmed.append(eval(call, {"mla": mla, "series": stable_counts(0)[:_WARM_UP]}))
        start = time.process_time()
        result = eval(call, {"mla": mla, "series": cases[key]})
        row, best = {"cpu": time.process_time() - start}, result
        if call == _COMPARE:
            row["best"], best = result.models[0]["name"], result.best
        row |= {"doubted": best.aic is None, "log_likelihood": best.log_likelihood}
        print(name, key, row, file=sys.stderr, flush=True)
        return row

    return rows(name, one, list(cases))


def _seconds_before(call, series):
    warm_up = f"np.array({stable_counts(0)[:_WARM_UP].tolist()})"
    program = _RELEASED_PROGRAM.format(call=call, series=json.dumps(series.tolist()), warm_up=warm_up, cap=CAP)
    return float(timing.python("-c", program, code=timing.released()).output)


def _summary(seconds):
    return f"{np.median(seconds):.1f}; {np.max(seconds):.1f}"


def _part(name, call, cases, *, label, target):
    cases = dict(list(cases.items())[:SIZE])
    found = _timed_now(name, call, cases)
    yield f"{label}, {len(found)} series: median; slowest", _summary([row["cpu"] for row in found]), target
    yield "Of those, with a likelihood in doubt", str(sum(row["doubted"] for row in found)), ""
    if BEFORE:
        before = [_seconds_before(call, series) for series in list(cases.values())[:BEFORE]]
        both = f"{_summary([row['cpu'] for row in found[:BEFORE]])} and {_summary(before)}"
        yield f"The first {len(before)}, now and at {timing.RELEASE} (cut at {CAP})", both, ""


def sparse():
    cases = {seed: sparse_counts(seed) for seed in range(100)}
    yield from _part("sparse", _FIT_SPARSE, cases, label="Sparse chaotic counts", target="10, and 5 times the median")


def stable():
    cases = {seed: stable_counts(seed) for seed in range(10)}
    yield from _part("stable", _COMPARE, cases, label="`compare` on 200 stable counts", target="8")


def field():
    """In a fixed random order, so that the first few are a fair sample."""
    order = np.random.default_rng(0).permutation(list(field_series())).tolist()
    cases = {number: field_series()[number] for number in order}
    yield from _part("field_compare", _COMPARE, cases, label="`compare` on field series", target="2; 30; 5 in doubt")


def doubtful():
    """The likelihood is hardest to compute for long counts with zeros that swing over many decades."""
    hard = {number: one for number, one in field_series().items() if (one == 0).sum() > 5 and np.nanmax(one) > 1e5}
    yield from _part("doubtful", _FIT_DELAYED, hard, label="A delayed Ricker map on plankton counts", target="30")


def seasonal():
    cases = {"sparse_seasons": mla.read(GPDD.with_name("sparse_seasons.csv")).values[:, 0]}
    yield from _part("seasonal", _COMPARE, cases, label="`compare` on sparse seasonal counts", target="30")


def repeats():
    """As many repeats at one time as there are single rows, beside single rows alone."""
    model, rng = mla.Model({"flow": "r*x*(1 - x/K)"}, initial="x0"), np.random.default_rng(0)
    search = {"r": (0.01, 3), "K": (10, 500), "x0": (0.1, 50)}
    designs = {"single": np.linspace(0, 20, 6_000), "lopsided": np.r_[np.zeros(2_999), np.linspace(0, 20, 3_001)]}
    for name, times in designs.items():
        table = {"t": times, "y": rng.normal(100 / (1 + 19 * np.exp(-0.5 * times)), 3)}
        fit = partial(mla.fit, model, table, search=search, repeats=True, jobs=1)
        fit()
        yield f"6,000 rows, {name}", f"{timed(fit)[1]:.1f} CPU s; {peak_megabytes(fit):.0f} MB", "alike"


def measure():
    parts = {"sparse": sparse, "stable": stable, "repeats": repeats}
    if GPDD.exists():
        parts |= {"field": field, "doubtful": doubtful, "seasonal": seasonal}
    for name in os.environ.get("PARTS", " ".join(parts)).split():
        yield from parts[name]()
