"""Exact likelihoods of maps that are linear, or so in logarithms, as Costs: quick stand-ins for `full`."""

import math

import numba
import numpy as np

import mlattractor as mla
from mlattractor.costs.base import Cost, unprepared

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


def _evaluate(model, values, series, accuracy):
    arguments = values["d"], values["c"], values["noise_sd"], values["process_sd"]
    return np.array([kalman(one[:, 0] - values["offset"], *arguments) for one in series])


KALMAN = Cost("kalman", "", unprepared(_evaluate), likelihood=True, span=lambda model: 1, whole_series=True)
GOMPERTZ = mla.Model("x*exp(-a*log(x) + g*rain)", "lognormal", "lognormal", covariates=["rain"])


@numba.njit(cache=True)
def gompertz_kalman(counts, rain, a, g, scale, noise_sd, process_sd):
    """Of a series with no gaps. Before it, the rain is held at its first value."""
    logs, driven = np.log(counts), np.full(len(counts), g * rain[0] / a)
    for t in range(1, len(counts)):
        driven[t] = g * rain[t - 1] + (1 - a) * driven[t - 1]
    return kalman(logs - math.log(scale) - driven, 0.0, 1 - a, noise_sd, process_sd) + logs.sum()


def _evaluate_gompertz(model, values, series, accuracy):
    arguments = values["a"], values["g"], values["scale"], values["noise_sd"], values["process_sd"]
    return np.array([gompertz_kalman(series[0, :, 0], model.schedule.covariates[:, 0], *arguments)])


GOMPERTZ_KALMAN = Cost(
    "kalman", "", unprepared(_evaluate_gompertz), likelihood=True, span=lambda model: 1, whole_series=True
)


@numba.njit(cache=True)
def delayed_kalman(counts, a, b, noise_sd, process_sd):
    """Of `delayed_gompertz`, whose logarithm is an autoregression of order two. There are no gaps."""
    c, d, logs = 1 - a, -b, np.log(counts)
    if not (abs(d) < 1 and abs(c) < 1 - d):
        return math.inf
    now = before = process_sd**2 * (1 - d) / ((1 + d) * ((1 - d) ** 2 - c * c))
    mixed, mean, earlier, total = now * c / (1 - d), 0.0, 0.0, logs.sum()
    for value in logs:
        spread, error = now + noise_sd**2, value - mean
        total += 0.5 * (math.log(2 * math.pi * spread) + error**2 / spread)
        mean, earlier = mean + now / spread * error, earlier + mixed / spread * error
        now, mixed, before = now - now**2 / spread, mixed - now * mixed / spread, before - mixed**2 / spread
        mean, earlier = c * mean + d * earlier, mean
        now, mixed, before = c * c * now + 2 * c * d * mixed + d * d * before + process_sd**2, c * now + d * mixed, now
    return total


def _evaluate_delayed(model, values, series, accuracy):
    arguments, scale = (values["a"], values["b"], values["noise_sd"], values["process_sd"]), values["scale"]
    return np.array([delayed_kalman(series[0, :, 0] / scale, *arguments) + series.shape[1] * math.log(scale)])


DELAYED_KALMAN = Cost(
    "kalman", "", unprepared(_evaluate_delayed), likelihood=True, span=lambda model: 1, whole_series=True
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
