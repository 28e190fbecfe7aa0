"""Simulated series with and without a season. They are made here in plain NumPy, apart from the package's own code."""

import numpy as np

BURN_IN = 200


def _run(rng, n, growth, process_sd, noise_sd, season=None):
    """Densities from log x' = log x + growth(x, previous x) + season(t) + noise."""
    z = [0.1, 0.2]
    for t in range(BURN_IN + n):
        forcing = season(t) if season else 0.0
        z.append(z[-1] + growth(np.exp(z[-1]), np.exp(z[-2])) + forcing + process_sd * rng.standard_normal())
    return np.exp(np.array(z[-n:]) + noise_sd * rng.standard_normal(n))


def _gompertz(a, b=0.0):
    return lambda x, before: -a * np.log(x) - b * np.log(before)


def _ricker(a, b=0.0):
    return lambda x, before: a * (1 - x) + b * (1 - before)


def _wave(rng, period, size, second=0.0):
    first_phase, second_phase = rng.uniform(0, 2 * np.pi, 2)
    angle = 2 * np.pi / period
    return lambda t: size * np.cos(angle * t + first_phase) + second * np.cos(2 * angle * t + second_phase)


def _with_gaps(rng, values):
    return np.where(rng.random(len(values)) < 0.15, np.nan, values)


def weekly_counts(rng, n, shape):
    """`shape` gives each day's effect on the logarithm."""
    return rng.poisson(40 * _run(rng, n, _gompertz(0.7), 0.25, 0.0, lambda t: shape[t % 7])).astype(float)


NO_SEASON = {
    "white noise": lambda rng, n: _run(rng, n, _gompertz(1.0), 0.3, 0.1),
    "stable, noisy": lambda rng, n: _run(rng, n, _gompertz(0.3), 0.2, 0.2),
    "stable, with gaps": lambda rng, n: _with_gaps(rng, _run(rng, n, _gompertz(0.3), 0.3, 0.1)),
    "random walk": lambda rng, n: _run(rng, n, _gompertz(0.0), 0.2, 0.1),
    "sparse counts": lambda rng, n: rng.poisson(_run(rng, n, _gompertz(0.4), 0.6, 0.0)).astype(float),
    "cycles like the lynx's": lambda rng, n: _run(rng, n, _gompertz(-rng.uniform(0.2, 0.6), 0.8), 0.45, 0.15),
    "two-cycle": lambda rng, n: _run(rng, n, _ricker(2.3), 0.05, 0.1),
    "four-cycle": lambda rng, n: _run(rng, n, _ricker(2.6), 0.01, 0.1),
    "three-cycle": lambda rng, n: _run(rng, n, _ricker(3.13), 0.002, 0.1),
    "chaos": lambda rng, n: _run(rng, n, _ricker(rng.uniform(2.8, 3.8)), 0.02, 0.1),
    "noisy limit cycle": lambda rng, n: _run(rng, n, _ricker(0.0, rng.uniform(1.05, 1.3)), 0.1, 0.1),
    "exact limit cycle": lambda rng, n: _run(rng, n, _ricker(0.0, rng.uniform(1.05, 1.3)), 0.0, 0.1),
}
# Each has a season of 12 steps.
SEASONAL = {
    "stable": lambda rng, n: _run(rng, n, _gompertz(0.5), 0.25, 0.1, _wave(rng, 12, 0.4)),
    "weak": lambda rng, n: _run(rng, n, _gompertz(0.5), 0.3, 0.1, _wave(rng, 12, 0.2)),
    "two peaks": lambda rng, n: _run(rng, n, _gompertz(0.5), 0.25, 0.1, _wave(rng, 12, 0.4, 0.45)),
    "nearly exact": lambda rng, n: _run(rng, n, _gompertz(0.5), 0.02, 0.05, _wave(rng, 12, 0.6)),
    "forced chaos": lambda rng, n: _run(rng, n, _ricker(2.9), 0.05, 0.05, _wave(rng, 12, 0.3)),
    "counts": lambda rng, n: rng.poisson(3 * _run(rng, n, _gompertz(0.5), 0.3, 0.0, _wave(rng, 12, 0.7))).astype(float),
}
