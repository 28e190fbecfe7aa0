"""Global search of the whole-series likelihood of a flow, each evaluation of which is dear.

Its sketches are funnels around the cost's own minimum, so few points are needed. A normal law is laid over the best of
a scan, and then moved and shrunk towards the best of its own draws, through each resolution in turn. It is the rank-mu
update of Hansen's CMA evolution strategy. It uses only ranks, so neither jitter nor cliffs mislead it.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mlattractor.arrays import Array
from mlattractor.inference.box import latin_hypercube
from mlattractor.inference.objective import Objective
from mlattractor.inference.search.differential_evolution import evolve
from mlattractor.randomness import fixed_rng

_SCAN, _WIDEST_SCAN = 64, 4_096  # points for each parameter, and in all if too few have a finite cost
_LEADS = 3  # of the scan's best points for each parameter, over which the first law is laid
_DRAWS = 4  # in a generation, for each parameter
_FEWEST_PARAMETERS = 2  # that the effort is reckoned for
_LEARNING = 0.5  # the share of the covariance that one generation replaces
_WIDENING = 1.5  # of the law's s.d. at a new resolution, whose minimum is elsewhere
_LEAST_SD = 1e-9  # of the cube


class _Stage(NamedTuple):
    """How long to stay at one resolution."""

    generations: float  # at most, for each parameter
    settled: float  # nats; it ends once half of a generation is this near the best


_FIRST, _BETWEEN = _Stage(generations=10, settled=3.0), _Stage(generations=1.3, settled=3.0)
_STAGES = {-1: _Stage(generations=4, settled=1.0), 0: _Stage(generations=1.3, settled=1.0)}  # if not the first


class _Law:
    """A normal law on the unit cube."""

    def __init__(self, points: Array) -> None:
        self.centre, self.rng = points[0], fixed_rng(7)
        self.covariance = (points - self.centre).T @ (points - self.centre) / len(points)

    def draw(self, count: int) -> Array:
        """In opposite pairs."""
        variances, axes = np.linalg.eigh(self.covariance)
        normals = self.rng.standard_normal((count // 2, len(axes)))
        steps = (normals * np.sqrt(variances.clip(_LEAST_SD**2))) @ axes.T
        return (self.centre + np.r_[steps, -steps]).clip(0, 1)

    def learn(self, ranked: Array) -> None:
        """From the better half of a generation. Its spread is taken about the old centre, so a moving law stretches."""
        weights = np.log(len(ranked) + 0.5) - np.log(np.arange(1, len(ranked) + 1))
        weights, steps = weights / weights.sum(), ranked - self.centre
        self.covariance += _LEARNING * ((weights * steps.T) @ steps - self.covariance)
        self.centre = weights @ ranked


def _follow(costs: Callable[[Array], Array], law: _Law, best: Array, stage: _Stage) -> tuple[Array, float]:
    """Move the law down one resolution. Returns the best point met there, with its cost."""
    least, count = costs(best[None])[0], _DRAWS * max(len(best), _FEWEST_PARAMETERS)
    for _ in range(math.ceil(stage.generations * max(len(best), _FEWEST_PARAMETERS))):
        points = law.draw(count)
        found = costs(points)
        order = np.argsort(found, kind="stable")[: count // 2]
        if found[order[0]] < least:
            best, least = points[order[0]], found[order[0]]
        order = order[np.isfinite(found[order])]
        law.learn(points[order] if len(order) else best[None])
        if len(order) == count // 2 and found[order[-1]] < least + stage.settled:
            break
    return best, float(least)


def search_by_cma(objective: Objective, rough: Callable[[Array], bool]) -> Array:
    """The best point of the unit cube for one series, or NaN if no point has a finite cost.

    `rough` says whether the cost is too rough at a point for its minimum to be found to many digits.
    """
    dimension, at_resolution = objective.dimension, objective.at_resolution
    count, leads = _SCAN * dimension, _LEADS * dimension
    while True:
        points = latin_hypercube(count, dimension)
        scanned = at_resolution(objective.resolutions[0])(points)
        if np.isfinite(scanned).sum() >= leads or count >= _WIDEST_SCAN:
            break
        count *= 4
    if not np.isfinite(scanned).any():
        return np.full(dimension, np.nan)
    points = points[np.argsort(scanned, kind="stable")[:leads]]
    law, best, least = _Law(points), points[0], math.inf
    for resolution in objective.resolutions:
        stage = _FIRST if resolution == objective.resolutions[0] else _STAGES.get(resolution, _BETWEEN)
        best, least = _follow(at_resolution(resolution), law, best, stage)
        law.covariance *= _WIDENING**2
    if math.isfinite(least) and rough(best):
        return best
    law.centre = best
    population = np.r_[[best], law.draw(8 + 6 * dimension)]
    return evolve(replace(objective, resolutions=(0,)), population)
