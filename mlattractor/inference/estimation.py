"""Find a problem's best parameters: choose a search, and hand it the objective and its starting points.

| The cost | The search |
|---|---|
| smooth | `multistart`, from the `starting_points` that the model suggests |
| rough, with one free parameter | `grid_refinement` |
| rough, with several | `differential_evolution` |
| the likelihood of a flow with no process noise | `cma_es`, from the fits of `prediction_error` |

`roughness` says which kind a cost is. What a search finds may call for the other kind, or for `widening` the ranges.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mlattractor.arrays import Array
from mlattractor.inference.exact_matches import with_bounded_likelihood
from mlattractor.inference.objective import BatchObjective, ParallelMap
from mlattractor.inference.preparation.grid_effort import grid_effort
from mlattractor.inference.problem import Problem
from mlattractor.inference.roughness import as_expected, is_rough
from mlattractor.inference.search.cma_es import search_by_cma
from mlattractor.inference.search.grid_refinement import refine_grid
from mlattractor.inference.search.guided_descent import AGREEMENT
from mlattractor.inference.search.multistart import Search, Starts, multistart
from mlattractor.inference.search.trust_region import Iterate
from mlattractor.inference.starting_points.prediction_error import fit_prediction_errors
from mlattractor.inference.suggested_starts import starts_from, suggested_starts
from mlattractor.inference.widening import Change, suit_rough, suit_smooth

_MOST_SEARCHES = 4  # after the first, in wider ranges or on other axes
_LONG = 1_000  # steps of a series, from which a batched method repays its set-up at the exact resolution


class Optimum(NamedTuple):
    """The best parameters, with what the search learnt that the intervals can use."""

    problem: Problem  # as it proved to be, smooth or rough; the points below are in its box
    estimate: Array  # NaN if the cost is nowhere finite
    search: Search | None = None  # of a smooth cost
    tried: Array = np.empty((0, 0))  # of a rough one: rows of a coarsest cost and its point, best first

    @property
    def minima(self) -> list[Iterate]:
        """The local minima of a smooth cost that may matter, best first."""
        return self.search.minima if self.search else []

    @property
    def converged(self) -> bool:
        """False if the descent to the best minimum reached its limit of work."""
        return not self.minima or self.minima[0].converged


def find_optimum(problem: Problem, parallel_map: ParallelMap = map) -> Optimum:
    """The global minimum of the problem's cost, in default ranges that have been widened as far as matters."""
    if not problem.ranges:
        return Optimum(problem, np.empty(0))
    found = _search(problem, parallel_map)
    for _ in range(_MOST_SEARCHES):
        if np.isnan(found.estimate).any():
            break
        if found.search:
            change = suit_smooth(found.problem, found.search, parallel_map)
        else:
            change = suit_rough(found.problem, found.estimate, parallel_map)
        if not change.starts:
            return _moved_to(change.problem, found)
        found = _search_again(change, found, parallel_map)
    return found


def _moved_to(problem: Problem, found: Optimum) -> Optimum:
    """The same optimum, in the box of a problem with wider ranges."""
    if problem is found.problem:
        return found
    old, new = found.problem.box, problem.box
    if not found.search:
        tried = np.c_[found.tried[:, :1], new.points_from(old, found.tried[:, 1:])]
        return found._replace(problem=problem, tried=tried)
    minima = []
    for minimum in found.minima:
        stretch = new.stretch_from(old, minimum.point)
        hessian = minimum.hessian / np.outer(stretch, stretch)
        minima.append(minimum._replace(point=new.points_from(old, minimum.point), hessian=hessian))
    at_ends = {end: new.points_from(old, point) for end, point in found.search.at_ends.items()}
    return found._replace(problem=problem, search=found.search._replace(minima=minima, at_ends=at_ends))


def _search_again(change: Change, found: Optimum, parallel_map: ParallelMap) -> Optimum:
    """After a change of ranges or axes that may hold a better fit. The result is no worse than the last."""
    problem, kept = change.problem, _moved_to(change.problem, found)
    if found.search:
        points = [*(minimum.point for minimum in kept.minima), *problem.box.to_unit(np.array(change.starts))]
        descents = [found.search.reached_best] + [0] * (len(points) - 1)
        starts = starts_from(problem, points, descents, found.search.made)
        again = _descend(problem, starts._replace(is_resumed=change.is_slight), parallel_map)
    else:
        again = _search(problem, parallel_map)
    return kept if _cost(again) > _cost(kept) + AGREEMENT else again


def _search(problem: Problem, parallel_map: ParallelMap) -> Optimum:
    """In the way that is expected to suit, and then in the other if the best fit shows that it does not."""
    problem, smooth = as_expected(problem), None
    if problem.smooth:
        smooth = _descend(problem, suggested_starts(problem), parallel_map)
        if not is_rough(problem, smooth.estimate, smooth.minima[0] if smooth.minima else None):
            return smooth
        problem = replace(problem, found_smooth=False)
    rough = _search_rough(problem, parallel_map)
    if smooth and _cost(smooth) < _cost(rough):
        rough = rough._replace(estimate=smooth.estimate)
    if is_rough(problem, rough.estimate, None):
        return rough
    problem = replace(problem, found_smooth=True)
    smooth = _descend(problem, suggested_starts(problem, also_from=rough.estimate), parallel_map)
    return smooth if _cost(smooth) <= _cost(rough) + AGREEMENT else rough


def _cost(found: Optimum) -> float:
    return np.inf if np.isnan(found.estimate).any() else found.problem.cost_at(found.estimate)


def estimate_batch(problem: Problem, batch: Array) -> Array:
    """An estimate from each series of a batch with axes (series, time, quantity), in place of the problem's own.

    The result has axes (series, free parameter), and NaN marks a failed fit.
    """
    if problem.smooth or (problem.is_one_trajectory and problem.study.map.flow):
        each = (with_bounded_likelihood(replace(problem, series=series), is_posterior=False) for series in batch)
        return np.array([find_optimum(one).estimate for one in each])
    return problem.box.from_unit(_best_points(problem, _rough_objective(problem, batch, map), batch))


def _descend(problem: Problem, starts: Starts, parallel_map: ParallelMap) -> Optimum:
    search = multistart(problem.objective(parallel_map), starts)
    if not search.minima:
        return Optimum(problem, np.full(len(problem.ranges), np.nan))
    return Optimum(problem, problem.box.from_unit(search.minima[0].point), search)


def _search_rough(problem: Problem, parallel_map: ParallelMap) -> Optimum:
    objective, tried = _rough_objective(problem, problem.series[None], parallel_map), []

    def recording(point: Array, rows: Array, resolution: int) -> Array:
        costs = objective.evaluate(point, rows, resolution)
        if resolution == objective.resolutions[0] and np.isfinite(costs[0]):
            tried.append((float(costs[0]), *point))
        return costs

    best = _best_points(problem, replace(objective, evaluate=recording), problem.series[None])[0]
    return Optimum(problem, problem.box.from_unit(best), tried=np.reshape(sorted(tried), (-1, 1 + len(best))))


def _rough_objective(problem: Problem, batch: Array, parallel_map: ParallelMap) -> BatchObjective:
    """Along one parameter, all the series share the points of the coarse scans. They share few of the later ones."""
    one_parameter = len(problem.ranges) == 1
    coarse = problem.batch_objective(batch, parallel_map, batched=one_parameter)
    exact = problem.batch_objective(batch, parallel_map, batched=one_parameter and batch.shape[1] > _LONG)

    def evaluate(point: Array, rows: Array, resolution: int) -> Array:
        chosen = coarse if resolution < 0 else exact
        return chosen.evaluate(point, rows, resolution)

    return replace(exact, evaluate=evaluate)


def _best_points(problem: Problem, objective: BatchObjective, batch: Array) -> Array:
    """With axes (series, coordinate). SciPy's optimisers are slow to import, so they are imported only if needed."""
    if problem.study.map.flow and problem.cost.whole_series:
        guesses = [fit_prediction_errors(problem.study, problem.box, problem.fixed, series) for series in batch]
        return np.array([search_by_cma(objective.one(row), own) for row, own in enumerate(guesses)])
    if len(problem.ranges) == 1:
        return refine_grid(objective, grid_effort(problem.cost))[:, None]
    from mlattractor.inference.search.differential_evolution import search_by_evolution

    return search_by_evolution(objective, parabolic=not problem.cost.likelihood)
