"""Clocks for functions and for whole commands."""

import os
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


def command(*arguments):
    """Wall time in seconds, and the peak memory in MB of the largest process, workers included."""
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        line = [sys.executable, "-m", "mlattractor", *map(str, arguments)]
        process = subprocess.Popen(line, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            raise RuntimeError(f"{' '.join(line)} failed")
        return time.perf_counter() - start, usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def case(name, truth, level, n):
    """A model, its true values at a noise level, and one series."""
    model = mla.Model(name)
    values = truth | {"noise_sd": level * signal_sd(model, model.check_values(truth, ["noise_sd"]))}
    return model, values, mla.simulate(model, values, n, seed=1)
