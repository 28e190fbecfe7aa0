"""Clocks for functions and for whole commands."""

import subprocess
import sys
import tempfile
import time

import numpy as np

import mlattractor as mla
from mlattractor.models.measure import signal_sd


def seconds(function, repeats=20):
    """The median time of a call, after one to warm up."""
    function()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return float(np.median(times))


# A process inherits its parent's peak memory, so commands are started from a small one.
_LAUNCHER = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, check=True)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def command(*arguments):
    """Wall time in seconds, and the peak memory in MB of the largest process, workers included."""
    with tempfile.TemporaryDirectory() as folder:
        line = [sys.executable, "-c", _LAUNCHER, sys.executable, "-m", "mlattractor", *map(str, arguments)]
        elapsed, peak = map(float, subprocess.check_output(line, cwd=folder).split())
    return elapsed, peak / (2**20 if sys.platform == "darwin" else 2**10)


def case(name, truth, level, n):
    """A model, its true values at a noise level, and one series."""
    model = mla.Model(name)
    values = truth | {"noise_sd": level * signal_sd(model, model.check_values(truth, ["noise_sd"]))}
    return model, values, mla.simulate(model, values, n, seed=1)
