"""How many times a composite likelihood counts the information in a series.

The `ml` costs sum overlapping windows as if they were independent, so their likelihood is too sharp or too flat.
Dividing the cost by a temperature T mends that (the magnitude adjustment of Ribatet, Cooley & Davison 2012,
Stat. Sinica 22:813). Here T is fitted to simulations. Each series s is simulated at one of a few points, k(s), and
scored at all of them. T is the value that best tells which point made which series, in that it maximises

    sum over s of log( exp(-cost[s, k(s)] / T) / sum over k of exp(-cost[s, k] / T) ).

For a true likelihood that is 1. Each term is mixed with a little blind guessing, which lowers T by about a tenth.
"""

import numpy as np

from mlattractor.arrays import Array
from mlattractor.inference.sampling.proposal import log_sum

_TRIED = np.geomspace(0.5, 50, 200)
_FEWEST = 20  # series, below which there is no estimate
_MISLED = 0.1  # the share of series that may point anywhere, so that those from periodic windows do not set T alone


def fitted_temperature(costs: Array, sources: Array) -> float | None:
    """`costs` has axes (series, point), and `sources` gives the point that made each series."""
    usable = np.isfinite(costs[np.arange(len(costs)), sources])
    if usable.sum() < _FEWEST:
        return None
    excess = costs[usable].T - costs[usable, sources[usable]]
    chances = np.array([np.exp(-log_sum(-excess / temperature)) for temperature in _TRIED])
    scores = np.log((1 - _MISLED) * chances + _MISLED / costs.shape[1]).sum(axis=1)
    return float(_TRIED[scores.argmax()])
