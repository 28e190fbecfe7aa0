"""What a search, a profile or a sampler sees of a problem: a cost on the unit cube.

A cost is in nats. It is a negative log-likelihood, so the best point is its minimum, and it is infinite where the
likelihood is zero. It can be computed at several resolutions: 0 is the cost itself, which we call exact, and a negative
resolution is a cheaper, coarse approximation. Coarse costs find the way, and exact ones choose the estimate.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from mlattractor.arrays import Array
from mlattractor.inference.box import Box
from mlattractor.work import WorkMeter

# Like `map`. The caller may pass one that uses several cores; the outcome is the same.
ParallelMap = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]

_REMEMBERED = 256  # costs of each series in a study; enough for one measurement of the Hessian


class CostFunction:
    """A cost at one resolution. It takes points with axes (point, coordinate), and returns the cost at each.

    `owners` says which series of a study each coordinate belongs to, as in `Box`.
    """

    def __init__(self, evaluate: Callable[[Array], Array], owners: Array) -> None:
        self._evaluate = evaluate
        self.owners = owners

    def __call__(self, points: Array) -> Array:
        return self._evaluate(points)

    def at(self, point: Array) -> float:
        return float(self._evaluate(point[None])[0])


class Restriction(CostFunction):
    """A cost over its `free` coordinates alone, with the `held` ones as they are at one point."""

    def __init__(self, costs: CostFunction, point: Array, held: list[int]) -> None:
        self.point = point
        self.free = np.array([j for j in range(len(point)) if j not in held], dtype=int)
        super().__init__(lambda points: costs(self.embed(points)), costs.owners[self.free])

    def embed(self, points: Array) -> Array:
        """One point or many, with the held coordinates put back."""
        filled = np.empty((*points.shape[:-1], len(self.point)))
        filled[:] = self.point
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

    def metered(self, meter: WorkMeter) -> "Objective":
        """The same cost, whose work is added to the meter."""

        def evaluate(point: Array, resolution: int) -> float:
            with meter.counting():
                return self.evaluate(point, resolution)

        terms = tuple(term._replace(objective=term.objective.metered(meter)) for term in self.terms)
        return replace(self, evaluate=evaluate, terms=terms)

    @cached_property
    def exact(self) -> CostFunction:
        return self.at_resolution(0)

    @cached_property
    def coarse(self) -> CostFunction:
        """One step coarser than exact, if there is such a resolution."""
        return self.at_resolution(max(self.resolutions[0], -1))

    def at_resolution(self, resolution: int) -> CostFunction:
        if self.terms:
            return CostFunction(self._sum_of_terms(resolution), self.box.owners)
        return CostFunction(partial(self._each_point, resolution), self.box.owners)

    def _each_point(self, resolution: int, points: Array) -> Array:
        costs = self.parallel_map(lambda point: self.evaluate(point, resolution), points)
        return np.fromiter(costs, float, len(points))

    def _sum_of_terms(self, resolution: int) -> Callable[[Array], Array]:
        """A series is filtered again only if its own coordinates have changed."""

        def remembering(term: Term) -> Callable[..., float]:
            return lru_cache(_REMEMBERED)(lambda *point: term.objective.evaluate(np.array(point), resolution))

        remembered = [remembering(term) for term in self.terms]

        def total(points: Array) -> Array:
            def one_series(k: int) -> list[float]:
                return [remembered[k](*point) for point in points[:, self.terms[k].columns].tolist()]

            return np.sum(list(self.parallel_map(one_series, range(len(self.terms)))), axis=0)

        return total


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
