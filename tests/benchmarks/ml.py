"""The ML cost against Eq. 14 in NumPy and against scikit-learn's kernel density estimate."""

import numpy as np
from sklearn.neighbors import KernelDensity
from twins import packed

import mlattractor as mla
from mlattractor.models.orbits.invariant_measure import orbit
from tests.benchmarks.timing import case, seconds


def numpy_eq14(x, y, sd, series):
    """In place and one pair at a time, so that the work stays in cache. Its orbit is given, and not timed."""
    first, second, total = np.empty_like(x), np.empty_like(x), 0.0
    for u, v in zip(series[:-1], series[1:], strict=True):
        np.square(np.subtract(x, u, out=first), out=first)
        first += np.square(np.subtract(y, v, out=second), out=second)
        first *= -0.5 / sd**2
        total -= np.log(np.exp(first, out=first).mean() / (2 * np.pi * sd**2))
    return total


def measure():
    model, values, one = case("logistic", {"a": 1.85}, 0.2, 100)
    many = np.array([mla.simulate(model, values, 100, seed=seed) for seed in range(1000)])
    points, sd = orbit(*packed(model, values), 100_000, extra=1)[:, 0], values["noise_sd"]
    x, y = points[:-1].ravel(), points[1:].ravel()
    expected = []
    slow = seconds(lambda: numpy_eq14(x, y, sd, one))
    slow_many = 1000 * seconds(lambda: expected.append(numpy_eq14(x, y, sd, many[len(expected)])), 999)
    fast, fast_many = (seconds(lambda data=data: mla.cost("ml", model, values, data), 200) for data in (one, many))
    kde = KernelDensity(bandwidth=sd, rtol=1e-3).fit(np.c_[x, y])
    tree = seconds(lambda: kde.score(np.c_[one[:-1], one[1:]]), 5)
    error = np.abs(mla.cost("ml", model, values, many) - expected).max()
    yield "Eq. 14 in NumPy, one series", f"{slow * 1e3:.1f} ms", ""
    yield "scikit-learn `KernelDensity`, one series, tree already built", f"{tree * 1e3:.0f} ms", ""
    yield "`ml`, one series", f"{fast * 1e3:.2f} ms, {slow / fast:.0f}× NumPy", "30×"
    yield "`ml`, 1,000 series", f"{fast_many * 1e3:.2f} ms, {slow_many / fast_many:,.0f}× NumPy", "10,000×"
    yield "`ml`, largest error over those series", f"{error:.4f}", "0.02"
