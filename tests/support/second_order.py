"""Random second-order Ricker maps with sparse data, and their likelihood on one dense grid."""

import numpy as np
from random_models import bound_case

import mlattractor as mla

RICKER = "x*exp(r - a*x - b*x[-1])"


def second_order_case(seed, n=14):
    """The data come from no such map. They have zeros and a gap."""
    rng = np.random.default_rng(seed)
    noise, limit = [("poisson", None), ("negbin", None), ("lognormal", 0.5)][seed % 3]
    values = {"r": rng.uniform(0, 1.5), "a": rng.uniform(0, 0.6), "b": rng.uniform(0, 0.6)}
    values |= {"scale": 2.0, "process_sd": rng.uniform(0.7, 1.5)}
    if noise != "poisson":
        values["noise_sd"] = rng.uniform(0.3, 0.7)
    series = rng.poisson(rng.gamma(1.5, 1.5, n)).astype(float)
    series[:2], series[8] = (3, 4), np.nan
    return bound_case(mla.Model(RICKER, noise, "lognormal", "free", detection_limit=limit), values, series)


def dense_grid(case, z):
    """The log-likelihood by summing over every triple of the evenly spaced z. The series must open at once."""
    values, sd = case.values, case.values["process_sd"]
    images = z[:, None] + values["r"] - values["a"] * np.exp(z[:, None]) - values["b"] * np.exp(z)
    transition = np.exp(-0.5 * ((z[:, None, None] - images) / sd) ** 2)  # (next, now, before)
    transition *= (z[1] - z[0]) / (sd * np.sqrt(2 * np.pi))
    clean = values["scale"] * case.program.process.outward(z)
    densities = [
        np.ones(len(z)) if np.isnan(y) else np.exp(case.program.family.log_density(y, clean, values.noise_sd))
        for y in case.series
    ]
    table, total = np.outer(densities[1], densities[0]), 0.0
    for density in densities[2:]:
        table = density[:, None] * np.einsum("kij,ij->ki", transition, table / table.sum())
        total += np.log(table.sum())
    return total
