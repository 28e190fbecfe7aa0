"""Global least squares: descend from ever more starting points, until the best minimum has been reached again.

Wide ranges are mostly plateau, where a rate is too slow or too fast to matter, and their best points often lead to a
lesser minimum. So the more decades the ranges span, the more descents are made before any is believed. Each fresh start
is followed by a *hop*, which is a descent from the best minimum with a few coordinates drawn anew. That frees a
parameter that was left on a plateau, and keeps what is right about the others.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mlattractor.arrays import Array
from mlattractor.inference.box import Box
from mlattractor.inference.search.levenberg_marquardt import Errors, Solution, least_squares, squares_cost
from mlattractor.randomness import fixed_rng

_BATCH = 64  # points of a scan that are evaluated at once, which bounds the memory
_APART = 0.15  # of the cube, between starting points
_SAME = 0.01  # of the cube; two fits that end this close, and fit equally well, are one
_AS_GOOD = 0.05  # nats
_USUAL_DECADES = 4  # of a range; only those beyond count as more to search
_HIDDEN_DECADES = 1  # the same, for a range that holds zero
_DESCENTS_PER_DECADE = 0.7  # fresh ones, before the search may stop
_MOST = 3  # times those, and then `_FURTHER` more, after which it stops regardless
_FURTHER = 8


class Minimum(NamedTuple):
    point: Array
    cost: float
    descents: int  # that ended there


def scan(errors: Errors, box: Box, per_parameter: int, apart: float = _APART) -> Iterator[Array]:
    """The best points of a scan that lie apart, best first. Those that are spread over hidden decades take turns."""
    count = per_parameter * box.kind_count
    queues = []
    for points, opened in ((box.even_points(count), box), (box.points_over_decades(count // 2), box.opened)):
        batches = (points[first : first + _BATCH] for first in range(0, len(points), _BATCH))
        costs = np.array([squares_cost(own) for batch in batches for own in np.hstack(errors(batch))])
        ranked = points[np.argsort(costs, kind="stable")[: np.isfinite(costs).sum()]]
        queues.append(_those_apart(ranked, opened.points_from(box, ranked), apart))
    while taken := [point for queue in queues if (point := next(queue, None)) is not None]:
        yield from taken


def _those_apart(points: Array, places: Array, apart: float) -> Iterator[Array]:
    while len(points):
        yield points[0]
        distant = np.abs(places - places[0]).max(axis=1) > apart
        points, places = points[distant], places[distant]


class RepeatedLeastSquares:
    """Descents of one sum of squares, and the distinct `minima` that they have found, best first."""

    def __init__(self, errors: Errors, box: Box) -> None:
        self.errors, self.box = errors, box
        self.minima: list[Minimum] = []
        self.made = 0
        self._rng = fixed_rng(9)

    def descend(self, start: Array) -> None:
        self.made += 1
        self._keep(least_squares(self.errors, self.box, start), descents=1)

    def _keep(self, end: Solution, descents: int) -> None:
        if not math.isfinite(end.cost):
            return
        for k, known in enumerate(self.minima):
            if abs(end.cost - known.cost) < _AS_GOOD and np.abs(end.point - known.point).max() < _SAME:
                better = end if end.cost < known.cost else known
                self.minima[k] = Minimum(better.point, better.cost, known.descents + descents)
                break
        else:
            self.minima.append(Minimum(end.point, end.cost, descents))
        self.minima.sort(key=lambda minimum: minimum.cost)

    @property
    def reached_best(self) -> int:
        """Those descents that ended at the best minimum, or at its equal."""
        return sum(one.descents for one in self.minima if one.cost < self.minima[0].cost + _AS_GOOD)

    def _hop(self) -> None:
        """One that comes back to the best minimum is no evidence for it, since it began there."""
        box, best = self.box, self.minima[0]
        count = self._rng.integers(1, math.ceil(box.kind_count / 2), endpoint=True)
        drawn = self._rng.choice(box.kind_count, count, replace=False)
        fresh = box.points_from(box.opened, self._rng.random(box.kind_count)[box.kinds])
        end = least_squares(self.errors, box, np.where(np.isin(box.kinds, drawn), fresh, best.point))
        self.made += 1
        self._keep(end, descents=int(end.cost < best.cost - _AS_GOOD))

    def _is_confirmed(self, surplus: int) -> bool:
        """After this many more fresh descents than the fewest. Equal fits at different points may all have stalled on
        one plateau, so they are believed only later."""
        if surplus < 0 or not self.minima:
            return False
        return self.minima[0].descents > 1 or (self.reached_best > 1 and surplus >= _FURTHER)

    def go_on(self, starts: Iterator[Array]) -> None:
        """Until enough descents have been made and the best minimum has been reached twice, or a limit is met."""
        fewest = math.ceil(_DESCENTS_PER_DECADE * _unusual_decades(self.box))
        for count in range(_MOST * fewest + _FURTHER):
            if self._is_confirmed(count - fewest) or (start := next(starts, None)) is None:
                return
            self.descend(start)
            if self.minima:
                self._hop()


def _unusual_decades(box: Box) -> float:
    total = 0.0
    for axis in {axis.kind or axis.name: axis for axis in box.axes}.values():
        if axis.hides_decades:
            total += _HIDDEN_DECADES
        elif axis.low * axis.high > 0:
            total += max(abs(math.log10(axis.high / axis.low)) - _USUAL_DECADES, 0.0)
    return total
