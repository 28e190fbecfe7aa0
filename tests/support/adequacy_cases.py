"""Right and wrong models for the adequacy test. The wrong models' data are made here, apart from the package's code."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

import mlattractor as mla

BURN_IN = 100


class Case(NamedTuple):
    model: mla.Model
    options: dict[str, Any]  # of the fit
    make: Callable[[int], np.ndarray]  # the data, from a seed
    kind: str = ""  # words that should be in the warning


def _right(model, values, n, **options):
    return Case(model, options, lambda seed: mla.simulate(model, values, n, seed=seed))


GOMPERTZ = mla.Model("gompertz", "lognormal", "lognormal")
COUNTS = mla.Model("ricker", "poisson", "lognormal")
SCALE = {"search": ["scale"]}
GROWTH = mla.Model({"flow": "r*x*(1 - x/K)"}, "lognormal", initial=2)
DECAY = mla.Model("a*x", "lognormal", initial="first")
EACH_ITS_OWN = {"by": "pot", "per_series": ["a", "first"], "search": {"a": (0.3, 1.2), "first": (1, 100)}}


def _decays(seed):
    """Twelve series of eight values."""
    rng = np.random.default_rng([seed, 21])
    paths = rng.uniform(10, 30, (12, 1)) * rng.uniform(0.6, 0.9, (12, 1)) ** np.arange(8)
    return {"pot": np.repeat(np.arange(12), 8), "x": (paths * np.exp(0.15 * rng.standard_normal((12, 8)))).ravel()}


RIGHT = {
    "lognormal data": _right(GOMPERTZ, {"a": 0.5, "process_sd": 0.25, "noise_sd": 0.1, "scale": 20}, 100, **SCALE),
    "sparse counts": _right(COUNTS, {"a": 2.2, "process_sd": 0.3, "scale": 2}, 80, **SCALE),
    "chaos with no process noise": _right(mla.Model("logistic"), {"a": 1.85, "noise_sd": 0.12}, 100),
    "a flow": _right(GROWTH, {"r": 0.4, "K": 500, "noise_sd": 0.15}, 40, search={"r": (0.05, 2), "K": (100, 2_000)}),
    "a study": Case(DECAY, EACH_ITS_OWN, _decays),
    "a random walk": _right(mla.Model("x", "lognormal", "lognormal", "free"), {"process_sd": 0.2, "noise_sd": 0.1}, 50),
}


def _wrong(step, kind, n=100, noise_sd=0.05):
    """Gompertz is fitted to logarithms that follow step(t, z, the z before, rng). The first value seen has t = 0."""

    def make(seed):
        rng, z = np.random.default_rng([seed, 21]), [0.1, 0.1]
        for t in range(-BURN_IN, n):
            z.append(step(t, z[-1], z[-2], rng))
        return np.exp(np.array(z[-n:]) + noise_sd * rng.standard_normal(n))

    return Case(GOMPERTZ, SCALE, make, kind)


# The summaries were chosen on these,
TUNED_ON = {
    "a shift": _wrong(lambda t, z, _, rng: 0.4 * z + 0.45 * (t >= 50) + 0.25 * rng.normal(), "shift"),
    "a spread that triples": _wrong(
        lambda t, z, _, rng: 0.5 * z + (0.45 if t >= 50 else 0.15) * rng.normal(), "spread"
    ),
    "a Ricker map": _wrong(lambda t, z, _, rng: z + 2.2 * (1 - np.exp(z)) + 0.15 * rng.normal(), "shape"),
}


def _overdispersed(seed):
    model = mla.Model("ricker", "negbin", "lognormal")
    return mla.simulate(model, {"a": 2.7, "process_sd": 0.05, "noise_sd": 0.4, "scale": 100}, 100, seed=seed)


def _noisy_chaos(seed):
    model = mla.Model("logistic", "normal", "normal")
    return mla.simulate(model, {"a": 1.7, "process_sd": 0.03, "noise_sd": 0.03}, 100, seed=seed)


# and not on these.
HELD_OUT = {
    "a season": _wrong(lambda t, z, _, rng: 0.5 * z + 0.25 * np.cos(t * np.pi / 6) + 0.25 * rng.normal(), "season"),
    "a second lag": _wrong(lambda t, z, before, rng: 0.7 * z - 0.55 * before + 0.3 * rng.normal(), "memory"),
    "three catastrophes": _wrong(lambda t, z, _, rng: 0.5 * z - 1.3 * (t % 37 == 11) + 0.2 * rng.normal(), "outliers"),
    "a drop after a third": _wrong(lambda t, z, _, rng: 0.2 * z - 0.6 * (t >= 33) + 0.3 * rng.normal(), "shift"),
    "a threshold": _wrong(lambda t, z, _, rng: (0.8 * z if z < 0.2 else -0.9 * z) + 0.3 * rng.normal(), "shape"),
    "more noise when high": _wrong(lambda t, z, _, rng: 0.6 * z + (0.4 if z > 0 else 0.15) * rng.normal(), "spread"),
    "overdispersed counts": Case(COUNTS, SCALE, _overdispersed),
    "chaos with process noise": Case(mla.Model("logistic"), {}, _noisy_chaos),
}
