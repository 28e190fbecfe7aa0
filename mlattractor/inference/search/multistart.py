"""Global search of a smooth likelihood: descents from what the data suggest, and from several basins of a scan."""

from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from mlattractor.arrays import Array
from mlattractor.inference.box import SHARED, latin_hypercube
from mlattractor.inference.objective import Objective, Restriction
from mlattractor.inference.search.trust_region import Iterate, Precision, minimise

CONTENDER = 6.0  # nats; a minimum further than this below the best can matter to no interval
_FINELY = Precision(tolerance=3e-4)
_ROUGHLY = Precision(tolerance=0.01)
EXACTLY = Precision(tolerance=2e-3, reach=0.5, warm_start=True)  # the exact cost has more jitter than its coarse
AGREEMENT = (
    0.01  # nats; a coarse that is this close to the exact cost at its own minimum is taken to share that minimum
)
_SAME = 0.1  # nats of the hessian's own measure, within which two points are one minimum
_CAPTURED = 1.0  # the same measure; a descent this close to a minimum that explains its cost will end there
_SCAN = 12  # points for each parameter
_WIDEST_SCAN = 4_096  # if no smaller one finds a finite cost
_APART = 0.25  # of the cube, between starts
_SCAN_STARTS = 3
_SHARP = 0.05  # of the cube; a minimum whose standard errors are all smaller seldom has a rival
_RIPPLE_STARTS = 3
_QUIET_STARTS = 2  # and one more for every two of the map's parameters


class Starts(NamedTuple):
    """Starting points that come from knowing the model. The search adds its own, from a scan of the cube."""

    first: Sequence[Array] = ()  # always tried
    further: Sequence[Array] = ()  # tried unless the first ones and the scan's best all meet on one sharp minimum
    distinguishing: Sequence[int] = ()  # the coordinates in which two starts must differ to count as apart; or all
    # Given the best minimum so far and a cost above which none matters: points of which the best few are tried.
    elsewhere: Callable[[Iterate, float], Array] | None = None
    nearby: Callable[[Iterate], Array] | None = None  # the same, close enough to that minimum to share its hessian


def separation(place: Iterate, point: Array) -> float:
    """How far the cost would rise from a minimum to this point, if its hessian held."""
    offset = point - place.point
    return float(offset @ place.hessian @ offset) / 2


def captured(minimum: Iterate, here: Iterate) -> bool:
    """Whether a descent is so near a minimum, with so nearly the cost expected there, that it will end on it."""
    expected = separation(minimum, here.point)
    return expected < _CAPTURED and abs(here.cost - minimum.cost - expected) < 0.3 * expected + 0.002


class LocalMinima:
    """The distinct local minima of a objective's coarse that have been found so far, best first."""

    def __init__(self, objective: Objective, precision: Precision = _FINELY) -> None:
        self.objective, self.precision = objective, precision
        self.found: list[Iterate] = []

    def _captured(self, here: Iterate) -> bool:
        return any(captured(minimum, here) for minimum in self.found)

    def _pointless(self, here: Iterate, promise: float, steps: int) -> bool:
        if not self.found:
            return False
        hopeless = steps >= 3 and here.cost - 10 * promise > self.found[0].cost + CONTENDER
        return hopeless or self._captured(here)

    def search(self, start: Iterate) -> Iterate:
        """Descend, and keep the end if it is a new minimum."""
        end = minimise(self.objective.coarse, start, self.precision, self._pointless)
        if np.isfinite(end.cost) and not self._captured(end):
            self.found = distinct([*self.found, end])
        return end

    def search_from(self, point: Array) -> Iterate:
        return self.search(Iterate.unexplored(point, self.objective.coarse(point[None])[0]))


def distinct(places: list[Iterate]) -> list[Iterate]:
    """The contenders among these minima, best first, each once."""
    kept: list[Iterate] = []
    for place in sorted(places, key=lambda place: place.cost):
        if kept and place.cost > kept[0].cost + CONTENDER:
            break
        if all(max(separation(minimum, place.point), separation(place, minimum.point)) > _SAME for minimum in kept):
            kept.append(place)
    return kept


def _ranked(objective: Objective, points: Array) -> tuple[Array, Array]:
    """Those points that have a finite cost, and their costs, best first."""
    costs = objective.coarse(points)
    order = np.argsort(costs, kind="stable")[: np.isfinite(costs).sum()]
    return points[order], costs[order]


def _scan(objective: Objective) -> tuple[Array, Array]:
    count = _SCAN * objective.box.kind_count
    while True:
        points, costs = _ranked(objective, objective.box.even_points(count))
        if len(points) >= _SCAN_STARTS or count >= _WIDEST_SCAN:
            return points, costs
        count *= 4


def _each_at_its_best(objective: Objective, point: Array) -> Array:
    """The point with every series' own parameters searched apart, and the shared ones held."""
    point = point.copy()
    for columns, alone in objective.terms:
        held = Restriction(
            alone.coarse, point[columns], np.flatnonzero(objective.box.owners[columns] == SHARED).tolist()
        )
        own = columns[held.free]
        here = Iterate.unexplored(point[own], held(point[None, own])[0])
        points = latin_hypercube(_SCAN * len(own), len(own))
        if len(points):
            costs = held(points)
            other = minimise(held, Iterate.unexplored(points[costs.argmin()], costs.min()), _ROUGHLY)
            point[own] = other.point if other.cost < here.cost - AGREEMENT else here.point
    return point


def _apart(objective: Objective, points: Array, costs: Array, count: int, axes: Sequence[int]) -> Iterator[Iterate]:
    """Starts from the best `count` of these sorted points whose map parameters lie apart."""
    axes = list(axes or range(objective.dimension))
    for _ in range(count):
        if not len(points):
            return
        if objective.terms:
            point = _each_at_its_best(objective, points[0])
            yield Iterate.unexplored(point, objective.coarse(point[None])[0])
        else:
            yield Iterate.unexplored(points[0], costs[0])
        apart = np.abs(points - points[0])[:, axes].max(axis=1) > _APART
        points, costs = points[apart], costs[apart]


def _is_plain(minima: LocalMinima, ends: list[Iterate]) -> bool:
    """Whether descents from unrelated starts have met on one sharp minimum."""
    if len(ends) < 2 or len(minima.found) != 1 or not all(captured(minima.found[0], end) for end in ends):
        return False
    return bool(np.linalg.inv(minima.found[0].hessian).diagonal().max() < _SHARP**2)


def _search_from_starts(minima: LocalMinima, starts: Starts) -> None:
    objective = minima.objective
    scanned = _apart(objective, *_scan(objective), _SCAN_STARTS, starts.distinguishing)
    ends = [minima.search_from(point) for point in starts.first]
    ends += map(minima.search, islice(scanned, 1))
    if _is_plain(minima, ends):
        return
    for point in starts.further:
        minima.search_from(point)
    for start in scanned:
        minima.search(start)


def multistart(objective: Objective, starts: Starts | None = None) -> list[Iterate]:
    """The local minima that may matter, best first, with exact costs. Empty if the cost is nowhere finite."""
    minima, starts = LocalMinima(objective), starts or Starts()
    _search_from_starts(minima, starts)
    if not minima.found:
        return []
    if starts.elsewhere:
        points = starts.elsewhere(minima.found[0], minima.found[0].cost + CONTENDER)
        count = _QUIET_STARTS + len(set(objective.box.kinds[list(starts.distinguishing)])) // 2
        for start in _apart(objective, *_ranked(objective, points), count, starts.distinguishing):
            minima.search(start)
    if starts.nearby:
        for point in _ranked(objective, starts.nearby(minima.found[0]))[0][:_RIPPLE_STARTS]:
            minima.search(minima.found[0]._replace(point=point, cost=objective.coarse.at(point)))
    moved = _each_at_its_best(objective, minima.found[0].point)
    if (moved != minima.found[0].point).any():
        minima.search_from(moved)
    return finish(objective, minima.found)


def finish(objective: Objective, approximate: list[Iterate]) -> list[Iterate]:
    """The exact cost's minima, from its coarse's. The exact cost is dearest where the two disagree, so a minimum that
    cannot come out best is left where the coarse has it."""
    minima: list[Iterate] = []
    lowest = np.inf
    for place in approximate:
        minimum = place._replace(cost=float(objective.exact(place.point[None])[0]))
        error = abs(minimum.cost - place.cost)
        if AGREEMENT < error < np.inf and minimum.cost - error < lowest:
            minimum = minimise(objective.exact, minimum, EXACTLY)
        lowest = min(lowest, minimum.cost)
        if np.isfinite(minimum.cost):
            minima.append(minimum)
    return distinct(minima)
