"""Clocks for functions and for whole commands, of today's code and of the release."""

import atexit
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from paths import ROOT

import mlattractor as mla
from mlattractor.models.design.parameters import check_values
from mlattractor.models.design.study import Study
from mlattractor.models.orbits.invariant_measure import signal_sd

RELEASE = "b9bc007"  # hosts differ, so absolute targets are also given as ratios to this commit


def seconds(function, repeats=20):
    """The median time of a call, after one to warm up."""
    function()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return float(np.median(times))


@cache
def released():
    """A folder with the released code, to pass as `code`. It compiles its own kernels, so run it once untimed."""
    folder = tempfile.mkdtemp(prefix=f"mlattractor-{RELEASE}-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True)
    if archive.returncode:
        sys.exit(f"this benchmark needs a git clone that holds commit {RELEASE}")
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    return Path(folder)


class Usage(NamedTuple):
    wall: float  # seconds
    cpu: float  # seconds, workers included
    memory: float  # peak MB of the largest process
    output: str


# A process inherits its parent's peak memory, so commands are started from a small one.
_LAUNCHER = """
import json, resource, subprocess, sys, time
start = time.perf_counter()
done = subprocess.run(sys.argv[1:], capture_output=True, text=True)
wall, used = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN)
if done.returncode:
    sys.exit(done.stderr)
megabyte = 2**20 if sys.platform == "darwin" else 2**10
print(json.dumps([wall, used.ru_utime + used.ru_stime, used.ru_maxrss / megabyte, done.stdout]))
"""


def python(*arguments, code=ROOT, first_use=False):
    """What a fresh Python uses, in an empty folder, with the package in `code`. A first use has no kernel cache.

    To time a call alone, pass "-c" and a program that prints its own clock, and read `output`.
    """
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {"PYTHONPATH": str(code)}
        environment.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
        if first_use:
            environment["NUMBA_CACHE_DIR"] = str(Path(folder) / "cache")
        elif code != ROOT:
            environment["NUMBA_CACHE_DIR"] = str(code / "cache")
        line = [sys.executable, "-c", _LAUNCHER, sys.executable, *map(str, arguments)]
        return Usage(*json.loads(subprocess.check_output(line, cwd=folder, env=environment)))


def usage(*arguments, code=ROOT, first_use=False):
    """What one mlattractor command uses."""
    return python("-m", "mlattractor", *arguments, code=code, first_use=first_use)


def command(*arguments):
    """Wall time in seconds, and the peak memory in MB of the largest process, workers included."""
    used = usage(*arguments)
    return used.wall, used.memory


def case(name, truth, level, n):
    """A model, its true values at a noise level, and one series."""
    model = mla.Model(name)
    bound = Study.of(model)
    values = truth | {"noise_sd": level * signal_sd(bound, check_values(bound, truth, ["noise_sd"]))}
    return model, values, mla.simulate(model, values, n, seed=1)
