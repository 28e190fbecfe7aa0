"""Minimise a costly objective with a narrow, slightly rough minimum, by covariance matrix adaptation (CMA-ES).

Each generation is drawn from a normal distribution N(m, C) on the unit cube. Its better half x_1, ..., x_k, in order of
cost and with weights w_i that fall with the rank, then gives the update (Hansen 2016, arXiv:1604.00772):

    C <- (1 - c) C + c (s p p^T + (1 - s) sum_i w_i (x_i - m) (x_i - m)^T),        m <- sum_i w_i x_i.

The evolution path p is a running average of the moves of m, and stretches C along a valley. Only ranks are used, so
neither small jumps nor infinite costs mislead the search. It passes through the objective's resolutions in turn. It
begins at the best of some guesses or, if they fail, at the best of a scan.

Points have axes (point, coordinate).
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mlattractor.arrays import Array
from mlattractor.inference.box import latin_hypercube
from mlattractor.inference.objective import CostFunction, Objective
from mlattractor.randomness import fixed_rng

_SCAN = 64  # points for each parameter
_WIDEST_SCAN = 1_024  # points in all, if too few have a finite cost
_LEADERS = 3  # of the scan's best points for each parameter, which give the first covariance
_DRAWS = 4  # in a generation, for each parameter
_FEWEST_PARAMETERS = 2  # that the effort is reckoned for
_LEARNING_RATE = 0.5  # c; more converges sooner, but may collapse short of the minimum
_PATH_SHARE = 0.25  # s
_PATH_RATE = 0.5  # the share of the evolution path that one generation replaces
_WIDENING = 2.0  # of the s.d. at each resolution, whose minimum is elsewhere; less can stall in a long valley
_ESCAPE_WIDENING = 2.0  # of the s.d., after a generation with no finite cost
_PROBES = 3  # pairs of points, from which the cost's roughness is measured
_PROBE_DISTANCE = 0.02  # s.d., at which those lie
_LEAST_SD = 1e-9  # of the cube


class NormalGuess(NamedTuple):
    """A point of the unit cube near which the minimum is thought to be, and the covariance of its error."""

    point: Array
    covariance: Array


class _Stop(NamedTuple):
    """How long to stay at one resolution."""

    generations: float  # at most, for each parameter
    spread: float  # nats; it ends once half of a generation is this near the best


_AFTER_SCAN = _Stop(generations=10, spread=3.0)
_COARSE = _Stop(generations=4, spread=1.5)
_EXACT = _Stop(generations=1.5, spread=2.0)
_POLISH = _Stop(generations=8, spread=0.01)  # for a minimum that is smooth
_SMOOTH = 0.1  # nats of roughness, below which a minimum is polished


def _descend(costs: CostFunction, start: NormalGuess, least: float, stop: _Stop) -> tuple[NormalGuess, float]:
    """From a point whose cost is `least`. Returns the best point met, with the last covariance, and its cost."""
    best, mean, covariance = start.point, start.point, _WIDENING**2 * start.covariance
    parameters, rng = max(len(best), _FEWEST_PARAMETERS), fixed_rng(7)
    half, path = _DRAWS * parameters // 2, np.zeros(len(best))
    for _ in range(math.ceil(stop.generations * parameters)):
        variances, axes = np.linalg.eigh(covariance)
        steps = (rng.standard_normal((half, len(axes))) * np.sqrt(variances.clip(_LEAST_SD**2))) @ axes.T
        points = (mean + np.r_[steps, -steps]).clip(0, 1)
        found = costs(points)
        better = np.argsort(found, kind="stable")[: min(half, np.isfinite(found).sum())]
        if not len(better):
            mean, covariance = best, covariance * _ESCAPE_WIDENING ** (-2 if math.isfinite(least) else 2)
            continue
        if found[better[0]] < least:
            best, least = points[better[0]], float(found[better[0]])
        weights = np.log(len(better) + 0.5) - np.log(np.arange(1, len(better) + 1))
        weights, steps = weights / weights.sum(), points[better] - mean
        move = weights @ steps / np.linalg.norm(weights)  # with covariance C, if the ranks are random
        path = (1 - _PATH_RATE) * path + math.sqrt(_PATH_RATE * (2 - _PATH_RATE)) * move
        learnt = _PATH_SHARE * np.outer(path, path) + (1 - _PATH_SHARE) * (weights * steps.T) @ steps
        covariance = covariance + _LEARNING_RATE * (learnt - covariance)
        mean = weights @ points[better]
        if len(better) == half and found[better[-1]] < least + stop.spread:
            break
    return NormalGuess(best, covariance), least


def _through_resolutions(objective: Objective, guesses: Sequence[NormalGuess]) -> tuple[NormalGuess, float]:
    """The guesses compete again at each resolution, in case a coarser one has led away from them."""
    reached: list[NormalGuess] = []
    for resolution in objective.resolutions:
        costs, starts = objective.at_resolution(resolution), [*reached, *guesses]
        found = costs(np.array([start.point for start in starts]))
        end, least = _descend(costs, starts[found.argmin()], found.min(), _COARSE if resolution < 0 else _EXACT)
        reached = [end] if math.isfinite(least) else []
    return end, least


def _from_scan(objective: Objective) -> NormalGuess | None:
    """A minimum of the coarsest cost, found from the best points of a scan. None if no cost is finite."""
    costs = objective.at_resolution(objective.resolutions[0])
    count, leaders = _SCAN * objective.dimension, _LEADERS * objective.dimension
    while True:
        points = latin_hypercube(count, objective.dimension)
        found = costs(points)
        if np.isfinite(found).sum() >= leaders or count >= _WIDEST_SCAN:
            break
        count *= 4
    if not np.isfinite(found).any():
        return None
    points = points[np.argsort(found, kind="stable")[:leaders]]
    covariance = (points - points[0]).T @ (points - points[0]) / len(points)
    return _descend(costs, NormalGuess(points[0], covariance), found.min(), _AFTER_SCAN)[0]


def _roughness(costs: CostFunction, best: NormalGuess, least: float) -> float:
    """The largest second difference over a distance so short that a smooth cost's would be near zero."""
    steps = _PROBE_DISTANCE * fixed_rng(8).multivariate_normal(np.zeros(len(best.point)), best.covariance, _PROBES)
    steps *= (np.abs(steps) < np.minimum(best.point, 1 - best.point)).all(axis=0)  # not across a face of the cube
    return float(np.abs(costs(best.point + steps) + costs(best.point - steps) - 2 * least).max())


def search_by_cma(objective: Objective, guesses: Sequence[NormalGuess] = ()) -> Array:
    """The best point of the unit cube, or NaN if no point has a finite cost."""
    best, least = _through_resolutions(objective, guesses) if guesses else (None, math.inf)
    if not math.isfinite(least) and (scanned := _from_scan(objective)):
        best, least = _through_resolutions(objective, [scanned])
    if best is None or not math.isfinite(least):
        return np.full(objective.dimension, np.nan)
    if _roughness(objective.exact, best, least) > _SMOOTH:
        return best.point
    return _descend(objective.exact, best, least, _POLISH)[0].point
