"""The Gaussian-sum filter against a large particle filter: `make bench ONLY=mixture`, which takes some minutes."""

import time

import numpy as np

import mlattractor as mla
from mlattractor.costs.full import mixture
from mlattractor.models.measure import orbit
from mlattractor.models.starts import near
from tests.filters import particles

PARTICLES, RUNS, SETTLING, LENGTH = 100_000, 2, 20, 100
DELAYED = "x*exp(a - x - 0.5*x[-1])"
HOSTS = {"state": {"x": "x*exp(a*(1 - x) - y)", "y": "2*x*(1 - exp(-y)) + 0.02"}}
STAGES = {"state": {"L": "a*A*exp(-0.012*L - 0.011*A)", "P": "0.8*L", "A": "P*exp(-0.005*A) + 0.5*A"}}
BLOWFLY = "a*x[-7]*exp(-x[-7]/600) + x*exp(-0.3)"
RING = {"state": {f"x{j}": f"x{j}*exp(a*(1 - x{j})) + 0.1*x{(j + 1) % 5}" for j in range(5)}}
# name: map, noise, process noise, values, other arguments of the model
CASES = {
    "Hénon": ("henon", "normal", "normal", {"a": 1.2, "b": 0.2, "noise_sd": 0.1, "process_sd": 0.02}),
    "Hénon, escaping": ("henon", "normal", "normal", {"a": 1.4, "b": 0.3, "noise_sd": 0.1, "process_sd": 0.015}),
    "Hénon, loud": ("henon", "normal", "normal", {"a": 1.3, "b": 0.25, "noise_sd": 0.3, "process_sd": 0.005}),
    "Lozi": ("lozi", "normal", "normal", {"a": 1.6, "b": 0.4, "noise_sd": 0.15, "process_sd": 0.03}),
    "Ikeda through x": ("ikeda", "normal", "normal", {"u": 0.8, "noise_sd": 0.1, "process_sd": 0.03}, {"observe": "x"}),
    "Delayed Ricker": (DELAYED, "lognormal", "lognormal", {"a": 2.0, "noise_sd": 0.3, "process_sd": 0.2}),
    "The same, chaotic": (DELAYED, "lognormal", "lognormal", {"a": 3.2, "noise_sd": 0.3, "process_sd": 0.1}),
    "Poisson": (DELAYED, "poisson", "lognormal", {"a": 2.8, "scale": 5, "process_sd": 0.3}),
    "negbin": (DELAYED, "negbin", "lognormal", {"a": 1.5, "scale": 10, "noise_sd": 0.5, "process_sd": 0.6}),
    "Normal on logs": (DELAYED, "normal", "lognormal", {"a": 2.0, "noise_sd": 0.3, "process_sd": 0.4}),
    "Detection limit": (
        DELAYED,
        "lognormal",
        "lognormal",
        {"a": 2.5, "noise_sd": 0.2, "process_sd": 0.4},
        {"detection_limit": 0.7},
    ),
    "sqrt, Poisson": (DELAYED, "poisson", "sqrt", {"a": 2.0, "scale": 10, "process_sd": 0.25}),
    "Added, Poisson": (DELAYED, "poisson", "normal", {"a": 1.5, "scale": 20, "process_sd": 0.1}),
    "Host and parasitoid": (HOSTS, "negbin", "lognormal", {"a": 2.0, "scale": 30, "noise_sd": 0.3, "process_sd": 0.2}),
    "Their sum": (
        HOSTS,
        "lognormal",
        "lognormal",
        {"a": 2.0, "noise_sd": 0.1, "process_sd": 0.2},
        {"observe": "x + y"},
    ),
    "Three stages": (STAGES, "negbin", "sqrt", {"a": 10.0, "noise_sd": 0.3, "process_sd": 0.6}),
    "Blowfly, 8-D": (BLOWFLY, "negbin", "lognormal", {"a": 6.0, "noise_sd": 0.2, "process_sd": 0.2}),
    "Ring, 5-D": (RING, "lognormal", "lognormal", {"a": 1.8, "noise_sd": 0.4, "process_sd": 0.15}),
}


def case(name, seed):
    """A model, its values, and a series. Odd seeds draw the series from other values."""
    rule, noise, process, values, *rest = CASES[name]
    model = mla.Model(rule, noise, process, **(rest[0] if rest else {}))
    values = model.check_values(values)
    first = model.map.parameters[0]
    truth = values | {first: 0.98 * values[first], "process_sd": 0.8 * values["process_sd"]} if seed % 2 else values
    series = mla.simulate(model, truth, LENGTH, seed=seed).reshape(LENGTH, -1)
    series[[20, 50, 51]] = np.nan
    return near(model, series), values, series


def reference(model, values, series):
    """The log-likelihood from each of a few particle filters."""
    first = orbit(model, values, PARTICLES, states=True).transpose(1, 0, 2).reshape(model.map.dimension, -1)
    return [particles(model, values, series, first, np.random.default_rng(run), SETTLING).sum() for run in range(RUNS)]


def timed(model, values, series, grade):
    start = time.process_time()
    return mixture.log_likelihoods(model, values, series[None], grade)[0], time.process_time() - start


def measure():
    for name in CASES:
        for seed in (2, 3):
            model, values, series = case(name, seed)
            runs = reference(model, values, series)
            timed(model, values, series, 0)
            value, seconds = timed(model, values, series, 0)
            warned = "; warns" if mixture.doubt(model, values, series) else ""
            result = f"{value - np.mean(runs):+.2f} in {seconds * 1e3:.0f} ms; the runs span {np.ptp(runs):.2f}{warned}"
            yield f"{name}, seed {seed}: `full` less the particle filters' mean", result, "0.1"
