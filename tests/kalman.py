"""The exact likelihood of d + c*x with both noises normal, as a Cost: a quick stand-in for `full`."""

import math

import numba
import numpy as np

import mlattractor as mla
from mlattractor.costs.base import Cost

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
