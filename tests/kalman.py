"""Exact likelihoods of maps that are linear, or so in logarithms, as Costs: quick stand-ins for `full`."""

import math

import numba
import numpy as np

import mlattractor as mla
from mlattractor.costs.base import Cost
from mlattractor.costs.replicates import across_replicates

LINEAR = mla.Model("d + c*x", "normal", "normal")
TRUTH = {"d": 0.4, "c": 0.8, "noise_sd": 0.3, "process_sd": 0.4}
UNITS = {"scale": 1.0, "offset": 0.0}


@numba.njit(cache=True)
def kalman(y, d, c, noise_sd, process_sd):
    if not abs(c) < 1:
        return math.inf
    mean, variance, total = d / (1 - c), process_sd**2 / (1 - c * c), 0.0
    for value in y:
        if not math.isnan(value):
            spread = variance + noise_sd**2
            total += 0.5 * (math.log(2 * math.pi * spread) + (value - mean) ** 2 / spread)
            mean, variance = mean + variance / spread * (value - mean), variance * noise_sd**2 / spread
        mean, variance = d + c * mean, c * c * variance + process_sd**2
    return total


def _evaluate(model, values, series, effort):
    arguments = values["d"], values["c"], values["noise_sd"], values["process_sd"]
    return np.array([kalman(one[:, 0], *arguments) for one in series])


KALMAN = Cost("kalman", "", _evaluate, likelihood=True, span=lambda model: 1, exact=True)
GOMPERTZ = mla.Model("x*exp(-a*log(x) + g*rain)", "lognormal", "lognormal", covariates=["rain"])


@numba.njit(cache=True)
def driven_kalman(y, pushes, c, noise_sd, process_sd):
    """Of pushes[t] + c*x. Before the series, the push is held at its first value."""
    if not abs(c) < 1:
        return math.inf
    driven = np.full(len(y), pushes[0] / (1 - c))
    for t in range(1, len(y)):
        driven[t] = pushes[t - 1] + c * driven[t - 1]
    return kalman(y - driven, 0.0, c, noise_sd, process_sd)


def _evaluate_gompertz(model, values, series, effort):
    logs, pushes = np.log(series[0, :, 0]), values["g"] * model.drivers[:, 0]
    sizes = values["noise_sd"], values["process_sd"]
    return [driven_kalman(logs - math.log(values["scale"]), pushes, 1 - values["a"], *sizes) + np.nansum(logs)]


GOMPERTZ_KALMAN = across_replicates(
    Cost("kalman", "", _evaluate_gompertz, likelihood=True, span=lambda model: 1, exact=True)
)


def linear_series(seed, n, d=0.4, c=0.8, noise_sd=0.3, process_sd=0.4):
    """With axes (time, quantity)."""
    rng = np.random.default_rng(seed)
    x = [d / (1 - c) + process_sd / math.sqrt(1 - c * c) * rng.standard_normal()]
    for kick in rng.standard_normal(n - 1):
        x.append(d + c * x[-1] + process_sd * kick)
    return (x + noise_sd * rng.standard_normal(n))[:, None]


def default_ranges(series):
    sd = float(np.nanstd(series))
    return {"d": (-5.0, 5.0), "c": (-0.99, 0.99), "noise_sd": (sd / 500, 1.5 * sd), "process_sd": (sd / 1e3, 1.5 * sd)}
