"""How far down a smooth profile a 95% interval reaches: the textbook's 1.92 nats, times a Bartlett factor.

That factor is the mean of twice the profile's depth at the true value, which tends to 1 in long series. Where it
must be close to 1, the one that holds for linear regression is used. Elsewhere it is measured by simulation.
"""

from dataclasses import replace

import numpy as np

from mlattractor.arrays import Array
from mlattractor.inference.descent import Care, Place, Slice, descend
from mlattractor.inference.landscape import Landscape
from mlattractor.inference.lyapunov import lyapunov_exponent
from mlattractor.inference.uncertainty import TEXTBOOK, simulate_like

_AMPLE = 15  # values for each searched parameter, from which regression's factor is within 7% of 1
_FORGETTINGS = 15  # times that the map must forget its state within the series, if the start is not stationary
_SIMULATIONS = 32  # a factor's standard error is about 0.2, and the time is in proportion
_FEWEST = 12  # usable simulations
_TESTED = 4  # parameters whose depth is found in each simulation; more than this take turns
_REFITTING = Care(tolerance=0.03, warm=True)


def _regression_factors(landscape: Landscape) -> Array:
    """To first order, for p coefficients and an unknown variance."""
    n, p = landscape.observations, len(landscape.own)
    factors = np.full(landscape.dimension, 1 + (p + 1.5) / n)
    factors[landscape.sizes] = 1 + (3 * p * p + 6 * p + 2) / (6 * n)
    return factors


def needs_simulation(landscape: Landscape, best: Place) -> bool:
    """Whether the series is short for its parameters, or is close to a random walk from where it began."""
    if landscape.observations < _AMPLE * landscape.dimension:
        return True
    if landscape.model.initial is None:
        return False
    exponent = lyapunov_exponent(landscape.model, landscape.values(best.point), 6_400)
    return not (exponent > 1 / _FORGETTINGS or -exponent * len(landscape.series) > _FORGETTINGS)


def _depths(landscape: Landscape, truth: Place, tested: list[int]) -> Array:
    """Each tested parameter's profile at the truth, for one simulated series. NaN for the others."""
    costs, depths = landscape.sketch, np.full(landscape.dimension, np.nan)
    start = truth._replace(cost=costs(truth.point[None])[0])
    if not np.isfinite(start.cost):
        return depths
    best = descend(costs, start, _REFITTING)
    for j in tested:
        held = Slice(costs, truth.point, [j])
        free = held.free
        curvature = best.curvature[free[:, None], free]
        shift = np.linalg.solve(curvature, best.curvature[free, j]) * (best.point[j] - truth.point[j])
        predicted = np.clip(best.point[free] + shift, 0, 1)
        starts = Place(predicted, held(predicted[None])[0], curvature), Place(truth.point[free], start.cost, curvature)
        depths[j] = descend(held, min(starts, key=lambda place: place.cost), _REFITTING).cost
    return depths - min(best.cost, np.nanmin(depths))


def _simulated_factors(landscape: Landscape, best: Place, rng: np.random.Generator) -> Array | None:
    """One factor for the noise sizes and one for the rest, since a few simulations cannot tell more apart."""
    inner = np.flatnonzero((best.point > 0) & (best.point < 1))  # on a bound, half of all depths are zero
    _, batch = simulate_like(landscape.model, [landscape.values(best.point)] * _SIMULATIONS, landscape.series, rng)
    if not len(inner) or len(batch) < _FEWEST:
        return None

    def depths(k: int) -> Array:
        tested = np.roll(inner, -k * _TESTED)[:_TESTED].tolist()
        return _depths(replace(landscape, series=batch[k], spread=map), best, tested)

    found, factors = np.array(list(landscape.spread(depths, range(len(batch))))), _regression_factors(landscape)
    for group in (landscape.own, landscape.sizes):
        usable = found[:, group][np.isfinite(found[:, group])]
        if len(usable) >= _FEWEST:
            factors[group] = 2 * usable.mean()
    return factors


def thresholds(landscape: Landscape, best: Place, rng: np.random.Generator | None) -> Array:
    """In nats, for each parameter. With no random generator, nothing is simulated."""
    factors = None
    if rng is not None and needs_simulation(landscape, best):
        factors = _simulated_factors(landscape, best, rng)
    return TEXTBOOK * np.maximum(_regression_factors(landscape) if factors is None else factors, 1.0)
