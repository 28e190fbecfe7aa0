"""The whole-series likelihood: against a particle filter, in fits, and against N."""

import json
import os
import subprocess
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
from paths import DATA
from twins import packed

import mlattractor as mla
from mlattractor.costs import full
from mlattractor.costs.base import Accuracy
from mlattractor.filters.attractor.filter import discretise
from mlattractor.filters.base import FINE
from mlattractor.models.design.parameters import check_values
from mlattractor.models.design.study import Study
from tests.benchmarks.timing import case, command, seconds

POMP = DATA / "ricker_pomp_simulated.csv"


def against_particles():
    model = mla.Model("r*x*exp(-x)", "poisson", "lognormal", initial=7)
    values, source = {"r": 44.701, "process_sd": 0.3, "scale": 10}, "the pomp Ricker series"
    if POMP.exists():
        counts = np.loadtxt(POMP, delimiter=";", skiprows=1)[:, 1]
    else:
        counts, source = mla.simulate(model, values, 51, seed=1), "a simulated Ricker series"
    ours = seconds(lambda: mla.cost("full", model, values, counts), 200)
    bound = Study.of(model)
    finest = full.FULL.evaluate(bound, check_values(bound, values), counts[None, :, None], Accuracy(resolution=FINE))[0]
    cost = mla.cost("full", model, values, counts)
    line = [
        os.environ.get("PARTICLES_PYTHON", ".venv-particles/bin/python"),
        Path(__file__).with_name("particles_ricker.py"),
    ]
    given = json.dumps(values | {"counts": counts.astype(int).tolist(), "initial": 7})
    times, logs = np.array(json.loads(subprocess.check_output(line, input=given, text=True))).T
    yield (
        f"`particles`, 100,000 particles, {source}",
        f"{np.median(times):.2f} s; {logs.mean():.2f}, s.d. {logs.std(ddof=1):.2f}",
        "",
    )
    yield (
        "`full` on it, convergence check included",
        f"{ours * 1e3:.1f} ms, {np.median(times) / ours:.0f}× faster; {-cost:.3f}",
        "100×",
    )
    yield "Its change at the fine resolution", f"{abs(cost - finest):.3f}", "0.02"


def fits():
    for name, truth, level, n, search, target in [
        ("logistic", {"a": 1.85}, 0.2, 100, {"a": (0.1, 3.0)}, "0.5 s"),
        ("henon", {"a": 1.4, "b": 0.3}, 0.05, 500, {"a": (0.5, 2.0), "b": (-0.5, 0.6)}, "15 s"),
    ]:
        model, values, series = case(name, truth, level, n)
        arguments = model, series, "full", search, {"noise_sd": values["noise_sd"]}
        time = seconds(lambda arguments=arguments: mla.fit(*arguments, intervals=False), 1)
        yield f"One `full` fit, {name}, N = {n}", f"{time:.2f} s", target
    time, _ = command("run", "full_logistic", "--set", "costs=full", "--set", "noise.level=0.2", "--jobs", 2)
    yield "1,000 `full` fits at one level, two cores", f"{time:.0f} s", "60 s"


def against_n():
    model, values, series = case("logistic", {"a": 1.85}, 0.2, 10_000)
    model = Study.of(model)
    values, data = check_values(model, values), series[None, :, None]
    fixed = discretise(*packed(model, values), 100, 0)
    for n in (100, 1_000, 10_000):
        time = seconds(lambda n=n: full.FULL.evaluate(model, values, data[:, :n], Accuracy()), 3)
        tracemalloc.start()  # sees numba's arrays as well as NumPy's
        full.FULL.evaluate(model, values, data[:, :n], Accuracy())
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        step = seconds(lambda n=n: fixed.run(data[:, :n], None), 9) / n
        result = f"{time * 1e3:,.1f} ms, {peak / 1e6:.1f} MB; {step * 1e6:.1f} µs a step at a fixed resolution"
        yield f"One `full` value, N = {n:,}", result, ""


def measure():
    with warnings.catch_warnings(action="ignore"):
        yield from against_particles()
        yield from fits()
        yield from against_n()
