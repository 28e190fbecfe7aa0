"""Global search of a smooth likelihood: descents from what the data suggest, and from several basins of a scan."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from mlattractor.arrays import Array
from mlattractor.inference.descent import Care, Place, Slice, descend
from mlattractor.inference.landscape import Landscape
from mlattractor.inference.layout import SHARED, even_points
from mlattractor.inference.quiet import quiet_starts, ripples

CONTENDER = 6.0  # nats; a peak further than this below the best can matter to no interval
_FINELY = Care(tolerance=3e-4)
_ROUGHLY = Care(tolerance=0.01)
EXACTLY = Care(tolerance=2e-3, reach=0.5, warm=True)  # the exact cost has more jitter than its sketch
AGREEMENT = 0.01  # nats; a sketch that is this close to the exact cost at its own peak is taken to share that peak
_SAME = 0.1  # nats of the curvature's own measure, within which two points are one peak
_CAPTURED = 1.0  # the same measure; a descent this close to a peak that explains its cost will end there
_SCAN = 12  # points for each parameter
_WIDEST_SCAN = 4_096  # if no smaller one finds a finite cost
_APART = 0.25  # of the cube, between starts
_SCAN_STARTS = 3
_SHARP = 0.05  # of the cube; a peak whose standard errors are all smaller seldom has a rival
_RIPPLE_STARTS = 3
_QUIET_STARTS = 2  # and one more for every two of the map's parameters
MINOR = 0.25  # the size of a noise that a start plays down, beside its guess


def separation(place: Place, point: Array) -> float:
    """How far the cost would rise from a peak to this point, if its curvature held."""
    offset = point - place.point
    return float(offset @ place.curvature @ offset) / 2


def captured(peak: Place, here: Place) -> bool:
    """Whether a descent is so near a peak, with so nearly the cost expected there, that it will end on it."""
    expected = separation(peak, here.point)
    return expected < _CAPTURED and abs(here.cost - peak.cost - expected) < 0.3 * expected + 0.002


class Peaks:
    """The distinct local minima of a landscape's sketch that have been found so far, best first."""

    def __init__(self, landscape: Landscape, care: Care = _FINELY) -> None:
        self.landscape, self.care = landscape, care
        self.found: list[Place] = []

    def _captured(self, here: Place) -> bool:
        return any(captured(peak, here) for peak in self.found)

    def _pointless(self, here: Place, promise: float, steps: int) -> bool:
        if not self.found:
            return False
        hopeless = steps >= 3 and here.cost - 10 * promise > self.found[0].cost + CONTENDER
        return hopeless or self._captured(here)

    def climb(self, start: Place) -> Place:
        """Descend, and keep the end if it is a new peak."""
        end = descend(self.landscape.sketch, start, self.care, self._pointless)
        if np.isfinite(end.cost) and not self._captured(end):
            self.found = distinct([*self.found, end])
        return end

    def climb_from(self, point: Array) -> Place:
        return self.climb(Place.unexplored(point, self.landscape.sketch(point[None])[0]))


def distinct(places: list[Place]) -> list[Place]:
    """The contenders among these peaks, best first, each once."""
    kept: list[Place] = []
    for place in sorted(places, key=lambda place: place.cost):
        if kept and place.cost > kept[0].cost + CONTENDER:
            break
        if all(max(separation(peak, place.point), separation(place, peak.point)) > _SAME for peak in kept):
            kept.append(place)
    return kept


def _ranked(landscape: Landscape, points: Array) -> tuple[Array, Array]:
    """Those points that have a finite cost, and their costs, best first."""
    costs = landscape.sketch(points)
    order = np.argsort(costs, kind="stable")[: np.isfinite(costs).sum()]
    return points[order], costs[order]


def _scan(landscape: Landscape) -> tuple[Array, Array]:
    count = _SCAN * landscape.layout.kind_count
    while True:
        points, costs = _ranked(landscape, landscape.layout.even_points(count))
        if len(points) >= _SCAN_STARTS or count >= _WIDEST_SCAN:
            return points, costs
        count *= 4


def _each_at_its_best(landscape: Landscape, point: Array) -> Array:
    """The point with every series' own parameters searched apart, and the shared ones held."""
    point = point.copy()
    for columns, alone in landscape.members:
        held = Slice(alone.sketch, point[columns], np.flatnonzero(landscape.layout.owners[columns] == SHARED).tolist())
        own = columns[held.free]
        here = Place.unexplored(point[own], held(point[None, own])[0])
        points = even_points(_SCAN * len(own), len(own))
        if len(points):
            costs = held(points)
            other = descend(held, Place.unexplored(points[costs.argmin()], costs.min()), _ROUGHLY)
            point[own] = other.point if other.cost < here.cost - AGREEMENT else here.point
    return point


def _apart(landscape: Landscape, points: Array, costs: Array, count: int) -> Iterator[Place]:
    """Starts from the best `count` of these sorted points whose map parameters lie apart."""
    axes = landscape.own or landscape.sizes
    for _ in range(count):
        if not len(points):
            return
        if landscape.members:
            point = _each_at_its_best(landscape, points[0])
            yield Place.unexplored(point, landscape.sketch(point[None])[0])
        else:
            yield Place.unexplored(points[0], costs[0])
        apart = np.abs(points - points[0])[:, axes].max(axis=1) > _APART
        points, costs = points[apart], costs[apart]


def _is_plain(peaks: Peaks, ends: list[Place]) -> bool:
    """Whether descents from unrelated starts have met on one sharp peak."""
    if len(ends) < 2 or len(peaks.found) != 1 or not all(captured(peaks.found[0], end) for end in ends):
        return False
    return bool(np.linalg.inv(peaks.found[0].curvature).diagonal().max() < _SHARP**2)


def _climb_from_data(peaks: Peaks) -> None:
    """From the regression's estimates, with the noise put down to each cause, and from several basins of a scan."""
    landscape = peaks.landscape
    guessed = [landscape.chart.point(landscape.guess)] if landscape.guess else []
    scanned = _apart(landscape, *_scan(landscape), _SCAN_STARTS)
    ends = [peaks.climb_from(landscape.with_noise(point, process=1.0, observation=MINOR)) for point in guessed]
    ends += map(peaks.climb, islice(scanned, 1))
    if _is_plain(peaks, ends):
        return
    for point in guessed if landscape.sizes else []:
        peaks.climb_from(landscape.with_noise(point, process=MINOR, observation=1.0))
    for start in scanned:
        peaks.climb(start)


def find_peaks(landscape: Landscape, also_from: Array | None = None) -> list[Place]:
    """The peaks of the likelihood that may matter, best first, with exact costs. Empty if it is nowhere finite."""
    peaks = Peaks(landscape)
    if also_from is not None:
        peaks.climb_from(also_from)
    _climb_from_data(peaks)
    if not peaks.found:
        return []
    quiet = quiet_starts(landscape, peaks.found[0].point, peaks.found[0].cost + CONTENDER)
    kinds = len(set(landscape.layout.kinds[landscape.own]))
    for start in _apart(landscape, *_ranked(landscape, quiet), _QUIET_STARTS + kinds // 2):
        peaks.climb(start)
    for point in _ranked(landscape, ripples(landscape, peaks.found[0]))[0][:_RIPPLE_STARTS]:
        peaks.climb(peaks.found[0]._replace(point=point, cost=landscape.sketch(point[None])[0]))
    moved = _each_at_its_best(landscape, peaks.found[0].point)
    if (moved != peaks.found[0].point).any():
        peaks.climb_from(moved)
    return finish(landscape, peaks.found)


def finish(landscape: Landscape, sketched: list[Place]) -> list[Place]:
    """The exact cost's peaks, from its sketch's. The exact cost is dearest where the two disagree, so a peak that
    cannot come out best is left where the sketch has it."""
    peaks, lowest = [], np.inf
    for place in sketched:
        peak = place._replace(cost=float(landscape.exact(place.point[None])[0]))
        error = abs(peak.cost - place.cost)
        if AGREEMENT < error < np.inf and peak.cost - error < lowest:
            peak = descend(landscape.exact, peak, EXACTLY)
        lowest = min(lowest, peak.cost)
        if np.isfinite(peak.cost):
            peaks.append(peak)
    return distinct(peaks)
