"""Global search of a rough cost over several parameters.

A Sobol scan of the unit cube, shared by all series, gives each its first population. Differential evolution (Storn &
Price 1997) then carries that population, with axes (member, coordinate), through the cost's resolutions. It needs no
gradient, follows narrow ridges and steps over periodic windows.
Nelder-Mead finishes, and can land exactly on a bound.
"""

import numpy as np
from scipy.optimize import differential_evolution, minimize
from scipy.stats import qmc

from mlattractor.arrays import Array
from mlattractor.inference.objective import BatchObjective, Objective

_HANDOVER = 3.0  # nats; s.d. of the population's costs at which the next resolution takes over
_CONVERGED = 0.1  # the same, at which the last resolution is finished


def scan_points(dimension: int) -> Array:
    """Points spread evenly through the unit cube, the same on every call."""
    exponent = min(8 + dimension, 12)
    return qmc.Sobol(dimension, scramble=False).random_base2(exponent) + 0.5 ** (exponent + 1)


def search_by_evolution(objective: BatchObjective, *, parabolic: bool = False) -> Array:
    """The best point for each series, with axes (series, coordinate). NaN where no point has a finite cost."""
    dimension = objective.box.dimension
    points = scan_points(dimension)
    scanned = objective.scan(points, objective.resolutions[0])
    found = np.full((objective.count, dimension), np.nan)
    for row in np.flatnonzero(np.isfinite(scanned).any(axis=1)):
        population = points[np.argsort(scanned[row], kind="stable")[: 24 + 12 * dimension]]
        found[row] = evolve(objective.one(int(row)), population, parabolic=parabolic)
    return found


def evolve(objective: Objective, population: Array, *, parabolic: bool = False) -> Array:
    """The best point that this population leads to, for one series."""
    cube = [(0.0, 1.0)] * population.shape[1]

    def cost(point: Array, resolution: int) -> float:
        return min(objective.evaluate(point, resolution), 1e100)

    for resolution in objective.resolutions:
        final = resolution == objective.resolutions[-1]
        result = differential_evolution(
            cost,
            cube,
            args=(resolution,),
            init=population[: 8 + 5 * len(cube)] if final else population,
            strategy="randtobest1bin" if final else "rand1bin",  # greed loses basins, so it comes last
            mutation=(0.4, 0.8),
            recombination=0.9,
            maxiter=(12 if final and len(objective.resolutions) > 1 else 25) * len(cube),
            tol=0,
            atol=_CONVERGED if final else _HANDOVER,
            polish=False,
            seed=0,
            updating="deferred",
            workers=objective.parallel_map,
        )
        population = result.population[np.argsort(result.population_energies, kind="stable")]
    if result.fun >= 1e100:
        return np.full(len(cube), np.nan)
    inward = np.where(result.x > 0.5, -1.0, 1.0) * np.clip(population.std(axis=0), 1e-9, 0.2)
    options = {
        "initial_simplex": np.vstack([result.x, result.x + np.diag(inward)]),
        "xatol": np.inf,
        "fatol": 1e-9 if parabolic else 1e-3,
        "maxfev": (150 if parabolic else 20) * len(cube),
    }
    return minimize(
        cost, result.x, args=(objective.resolutions[-1],), method="Nelder-Mead", bounds=cube, options=options
    ).x
