"""What a search, a profile or a sampler sees of a problem: a cost on the unit cube.

A cost is in nats. It is a negative log-likelihood, so the best point is its minimum, and it is infinite where the
likelihood is zero. It can be computed at several resolutions: 0 is the cost itself, which we call exact, and a negative
resolution is a cheaper, coarse approximation. Coarse costs find the way, and exact ones choose the estimate.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np

from mlattractor.arrays import Array
from mlattractor.inference.box import Box
from mlattractor.work import WorkMeter

# Like `map`. The caller may pass one that uses several cores; the outcome is the same.
ParallelMap = Callable[..., Iterable[Any]]

_BATCH = 64  # points that are evaluated at once, which bounds the memory and lets several cores share a scan
_REMEMBERED = 256  # costs of each series in a study; enough for one measurement of the Hessian


@dataclass(frozen=True)
class CostFunction:
    """A cost at one resolution. It takes points with axes (point, coordinate), and returns the cost at each."""

    evaluate: Callable[[Array], Array]
    owners: Array  # which series of a study each coordinate belongs to, as in `Box`
    added: tuple[Callable[[Array], Array], ...] = ()  # further terms, which take next to no work
    meter: WorkMeter | None = None
    origin: Array | None = None  # if it takes only the `free` coordinates, the point that gives the others
    free: Array | None = None

    def __call__(self, points: Array) -> Array:
        points = self.embed(points)
        if self.meter:
            self.meter.evaluations += len(points)
            with self.meter.counting():
                costs = self.evaluate(points)
        else:
            costs = self.evaluate(points)
        for term in self.added:
            costs = costs + term(points)
        return costs

    def at(self, point: Array) -> float:
        return float(self(point[None])[0])

    def plus(self, term: Callable[[Array], Array]) -> "CostFunction":
        return replace(self, added=(*self.added, term))

    def metered(self, meter: WorkMeter) -> "CostFunction":
        return replace(self, meter=meter)

    def holding(self, point: Array, held: Sequence[int]) -> "CostFunction":
        """The cost over its other coordinates alone, with the `held` ones as they are at this point."""
        is_free = np.ones(len(point), bool)
        is_free[list(held)] = False
        return replace(self, owners=self.owners[is_free], origin=point, free=np.flatnonzero(is_free))

    def embed(self, points: Array) -> Array:
        """One point or many, with any held coordinates put back."""
        if self.origin is None:
            return points
        filled = np.empty((*points.shape[:-1], len(self.origin)))
        filled[:] = self.origin
        filled[..., self.free] = points
        return filled


class Term(NamedTuple):
    """One series' part in the cost of a study."""

    columns: Array  # the study's coordinates that it depends on
    objective: "Objective"  # of those coordinates alone


@dataclass(frozen=True)
class Objective:
    """The cost of one series, or of one study."""

    box: Box
    evaluate: Callable[[Array, int], float]  # the cost at one point and one resolution
    resolutions: tuple[int, ...] = (0,)  # coarsest first
    terms: tuple[Term, ...] = ()  # if there are any, the cost is their sum
    parallel_map: ParallelMap = map
    allowance: float = math.inf  # of `work`, which the intervals may spend on the exact cost
    evaluate_many: Callable[[Array, int], Array] | None = None  # at many points, if that is quicker than at each alone

    @classmethod
    def of_function(cls, function: Callable[[Array], float], dimension: int) -> "Objective":
        """A plain function on the unit cube, with one resolution."""
        return cls(Box.unit(dimension), lambda point, resolution: function(point))

    @property
    def dimension(self) -> int:
        return self.box.dimension

    @property
    def has_coarse(self) -> bool:
        return self.resolutions[0] < 0

    @cached_property
    def exact(self) -> CostFunction:
        return self.at_resolution(0)

    @cached_property
    def coarse(self) -> CostFunction:
        """One step coarser than exact, if there is such a resolution."""
        return self.at_resolution(max(self.resolutions[0], -1))

    def at_resolution(self, resolution: int) -> CostFunction:
        evaluate = _SumOfTerms(self, resolution) if self.terms else partial(self._each_point, resolution)
        return CostFunction(evaluate, self.box.owners)

    def _each_point(self, resolution: int, points: Array) -> Array:
        if self.evaluate_many and len(points):
            batches = [points[first : first + _BATCH] for first in range(0, len(points), _BATCH)]
            return np.concatenate(list(self.parallel_map(self.evaluate_many, batches, repeat(resolution))))
        return np.fromiter(self.parallel_map(self.evaluate, points, repeat(resolution)), float, len(points))


class _SumOfTerms:
    """A study's cost at one resolution. A series is filtered again only if its own coordinates have changed."""

    def __init__(self, study: Objective, resolution: int) -> None:
        self._terms, self._parallel_map = study.terms, study.parallel_map
        self._remembered = [self._remembering(term.objective, resolution) for term in study.terms]
        self._bears_on = np.zeros((study.dimension, len(study.terms)), np.float32)  # (coordinate, series)
        for k, term in enumerate(study.terms):
            self._bears_on[term.columns, k] = 1
        self._last = np.full((1, study.dimension), np.nan), np.zeros(len(study.terms))  # a point, and its terms

    @staticmethod
    def _remembering(alone: Objective, resolution: int) -> Callable[..., float]:
        return lru_cache(_REMEMBERED)(lambda *point: alone.evaluate(np.array(point), resolution))

    def __call__(self, points: Array) -> Array:
        last_point, last_terms = self._last
        has_changed = (points != np.concatenate([last_point, points])[:-1]) @ self._bears_on > 0  # (point, series)
        terms = np.tile(last_terms, (len(points), 1))

        def fill(k: int) -> None:
            changed = points[:, self._terms[k].columns][has_changed[:, k]]
            costs = np.array([last_terms[k], *(self._remembered[k](*point) for point in changed.tolist())])
            terms[:, k] = costs[has_changed[:, k].cumsum()]

        list(self._parallel_map(fill, np.flatnonzero(has_changed.any(axis=0))))
        if len(points):
            self._last = points[-1:].copy(), terms[-1]
        return terms.sum(axis=1)


@dataclass(frozen=True)
class BatchObjective:
    """The costs of `count` separate series under one model. Series that are evaluated at the same point share most of
    the work, such as the orbit, which is what makes an ensemble quick."""

    box: Box
    evaluate: Callable[[Array, Array, int], Array]  # (point, numbers of some series, resolution) to their costs
    count: int
    resolutions: tuple[int, ...] = (0,)
    parallel_map: ParallelMap = map

    def scan(self, points: Array, resolution: int, rows: Array | None = None) -> Array:
        """The costs of all the series, or of these `rows`, with axes (series, point)."""
        chosen = np.arange(self.count) if rows is None else rows
        return np.stack(list(self.parallel_map(lambda point: self.evaluate(point, chosen, resolution), points)), axis=1)

    def one(self, row: int) -> Objective:
        """The objective of one of the series."""
        rows = np.array([row])

        def evaluate(point: Array, resolution: int) -> float:
            return float(self.evaluate(point, rows, resolution)[0])

        return Objective(self.box, evaluate, self.resolutions, parallel_map=self.parallel_map)
