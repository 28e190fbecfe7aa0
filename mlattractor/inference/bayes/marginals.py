"""Each parameter's prior and posterior as curves, for a fit's file and its figure."""

import numpy as np

from mlattractor.arrays import Array
from mlattractor.inference.bayes.posterior import Posterior
from mlattractor.inference.intervals.result import CURVE_POINTS, Curve

_LEFT_OUT = 0.002  # of the draws at each end, so that a few remote ones do not squeeze the picture
_MARGIN = 0.1  # of the span that is left, on each side


def _grids(posterior: Posterior) -> Array:
    """Even values across the posterior, with axes (parameter, point)."""
    low, high = np.quantile(posterior.draws, [_LEFT_OUT, 1 - _LEFT_OUT], axis=0)
    margin = _MARGIN * np.maximum(high - low, 1e-9 * np.abs(high))
    floors, ceilings = np.transpose([(prior.low, prior.high) for prior in posterior.priors.values()])
    return np.linspace(np.maximum(low - margin, floors), np.minimum(high + margin, ceilings), CURVE_POINTS).T


def posterior_arrays(posterior: Posterior) -> dict[str, Array]:
    """What a fit's file holds of its posterior: the draws, and each prior's density across them."""
    grids = _grids(posterior)
    logs = [prior.log_density(grid) for prior, grid in zip(posterior.priors.values(), grids, strict=True)]
    return {"posterior_draws": posterior.draws, "prior_values": grids, "prior_densities": np.exp(logs)}


def marginal_curves(posterior: Posterior) -> list[Curve]:
    """Minus the logarithm of each parameter's histogram, which stands where a fit with no prior has its profile."""
    curves = []
    for draws, grid in zip(posterior.draws.T, _grids(posterior), strict=True):
        counts, edges = np.histogram(draws, grid)
        with np.errstate(divide="ignore"):
            curves.append(Curve((edges[1:] + edges[:-1]) / 2, np.log(counts.max() / counts)))
    return curves
