"""Fits with process noise: beside pypomp, beside the release, and against the amount of data."""

import json
import os
import subprocess
from pathlib import Path

import numpy as np
from known import DATA, KNOWN
from settings import SETTINGS

import mlattractor as mla
from tests.benchmarks.study import seconds
from tests.benchmarks.timing import RELEASE, ROOT, python, released, usage

PEER_RUNS = 7
PARUS = ["fit", DATA / "parus.csv", "--map", "ricker", "--noise", "lognormal", "--process-noise", "lognormal"]
PARUS += ["--search", "scale", "--jobs", 2]
_TIMED_FIT = """
import time, numpy as np, mlattractor as mla
model, series = mla.Model({model.spec!r}, {model.noise!r}, {model.process_noise!r}, {initial!r}), np.array({series})
mla.fit(model, series[:12], search={search!r}, intervals=False, jobs=1)
times = []
for _ in range({repeats}):
    start = time.process_time()
    mla.fit(model, series, search={search!r}, intervals={intervals}, jobs=1)
    times.append(time.process_time() - start)
print(np.median(times))
"""


def _known_fit(name, code, *, intervals, repeats=1):
    """The median CPU seconds of a fit once it is compiled, and the process's peak memory."""
    known = KNOWN[name]
    program = _TIMED_FIT.format(
        model=known.model,
        initial=known.model.initial,
        series=known.series().tolist(),
        search=known.search,
        intervals=intervals,
        repeats=repeats,
    )
    used = python("-c", program, code=code)
    return float(used.output), used.memory


def against_pypomp():
    known = KNOWN["pomp"]
    peer = os.environ.get("PYPOMP_PYTHON", ".venv-pypomp/bin/python")
    given = json.dumps({"counts": known.series().tolist(), "initial": 7, "ranges": known.search, "runs": PEER_RUNS})
    runs = json.loads(
        subprocess.check_output([peer, Path(__file__).with_name("pypomp_ricker.py")], input=given, text=True)
    )
    theirs, best = np.median([seconds for seconds, _ in runs]), known.fit(intervals=False).log_likelihood
    short = [best + mla.cost("full", known.model, estimates, known.series()) for _, estimates in runs]
    yield (
        "pypomp, one IF2 run on the pomp Ricker series",
        f"{theirs:.2f} CPU s; {min(short):.2f} to {max(short):.2f} nats short",
        "",
    )
    for label, intervals, target in [("Our estimate", False, "0.1"), ("With intervals and checks", True, "1")]:
        ours = _known_fit("pomp", ROOT, intervals=intervals, repeats=PEER_RUNS)[0]
        old = _known_fit("pomp", released(), intervals=intervals)[0]
        yield (
            label,
            f"{ours:.3f} CPU s, {ours / theirs:.3f} of IF2's, {ours / old:.3f} of {RELEASE}'s",
            f"{target} of IF2's",
        )


def against_the_release():
    ours, old = (
        min((usage(*PARUS, code=code) for _ in range(2)), key=lambda used: used.wall) for code in (ROOT, released())
    )
    result = f"{ours.wall:.1f} s; {ours.cpu:.1f} CPU s, {ours.cpu / old.cpu:.2f} of {RELEASE}'s; {ours.memory:.0f} MB"
    yield "`fit parus.csv`, four parameters, the whole command", result, "3 s; 1 GB"
    (ours, memory), (old, _) = (_known_fit("lynx", code, intervals=True) for code in (ROOT, released()))
    yield (
        "The lynx, with intervals and checks",
        f"{ours:.1f} CPU s, {ours / old:.3f} of {RELEASE}'s; {memory:.0f} MB",
        "8 s",
    )


def against_size():
    for name in ("chaotic_ricker", "delayed"):
        _, short, long = (seconds(SETTINGS[name]._replace(n=n)) for n in (100, 100, 1_000))
        yield (
            f"Search and intervals, {name}, N = 100 and 1,000",
            f"{short:.1f} and {long:.1f} CPU s, {long / short:.1f}×",
            "10×",
        )


def measure():
    if DATA.exists():
        yield from against_pypomp()
        yield from against_the_release()
    yield from against_size()
