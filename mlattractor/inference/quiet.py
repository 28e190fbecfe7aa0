"""The quiet ground, where process noise is small.

A map that rests there shows the data little but its resting point, so the likelihood has a flat valley. Peaks rise
from it wherever a little process noise would echo through the map as the data do, often at its very ends.
A chaotic map makes the same ground rough, and there a descent cannot be trusted.
"""

import numpy as np

from mlattractor.arrays import Array
from mlattractor.inference.checks.lyapunov import deterministic_exponent
from mlattractor.inference.descent import Care, Place, Pointless, Slice, descend, inside
from mlattractor.inference.landscape import Landscape
from mlattractor.inference.layout import even_points
from mlattractor.models.names import role
from mlattractor.models.study import parts

# Sizes of process noise, beside the size that it would have alone.
_GATE = 0.1  # at which to ask whether this ground matters at all
_FLOOR = 0.005  # at which the valley is flat
_LEVELS = (0.005, 0.015, 0.04, 0.1, 0.3)  # tried at each place along it
_LOOSE = 0.1  # of the cube; a standard error above this marks a coordinate that runs along the valley
_PLACES = 14  # along a valley of one dimension
_MOST_PLACES = 100
_BISECTIONS = 5  # to find where a valley of one dimension ends
_FAR_ABOVE = 10.0  # nats over the ceiling, from which no descent is tried along such a valley
_FAINT = 0.1  # of its size alone; more process noise than this smooths any likelihood
_ORBIT = 6_400  # points that tell whether the map is chaotic
_RIPPLE_PROBES = 12  # each way from a peak, one standard error apart
_RIPPLE = 0.3  # nats that the cost must fall again, on the way out, to count as rough
_NEAR_THE_TOP = 10.0  # nats; ripples further down do not matter
_FINDING = Care(tolerance=0.05)
_FOLLOWING = Care(tolerance=0.02, warm=True)


def _hopeless(ceiling: float, patience: int) -> Pointless:
    return lambda here, promise, steps: steps >= patience and here.cost - 5 * promise > ceiling


def _floor(landscape: Landscape, point: Array, ceiling: float) -> tuple[Slice, Place]:
    """The best place with the process noise held as at this point, or some place above the ceiling."""
    held = Slice(landscape.sketch, point, landscape.process_sizes)
    start = Place.unexplored(point[held.free], landscape.sketch(point[None])[0])
    return held, descend(held, start, _FINDING, _hopeless(ceiling, patience=1))


def _loose(curvature: Array, candidates: list[int]) -> list[int]:
    """Coordinates that fix a place in the valley: the least determined, then the least determined given that, ..."""
    covariance, chosen = np.linalg.inv(curvature), []
    while covariance[j := max(candidates, key=lambda k: covariance[k, k]), j] > _LOOSE**2:
        chosen.append(j)
        covariance = covariance - np.outer(covariance[j], covariance[j] / covariance[j, j])
    return chosen


def _aims(dimension: int) -> Array:
    """Places that crowd towards the ends, where a map is near to losing its stability and the peaks are narrow."""
    if dimension == 1:
        even = np.linspace(0, 1, _PLACES)[:, None]
    else:
        even = even_points(min(_PLACES * dimension**2, _MOST_PLACES), dimension)
    return (1 - np.cos(np.pi * even)) / 2


def _follow(valley: Slice, floor: Place, loose: list[int], ceiling: float) -> list[Array]:
    """Points of the valley's floor, each reached from the nearest one before it. Where the valley ends, the map has
    lost its stability. The narrowest peaks lie just there, and beyond it the cost is dear, so nothing more is tried."""
    tight = np.delete(np.arange(len(floor.point)), loose)
    curvature = floor.curvature[tight[:, None], tight]
    drift = -np.linalg.solve(curvature, floor.curvature[tight][:, loose])
    aims, reached, ends = _aims(len(loose)), [floor.point], list[Array]()

    def nearest(aim: Array) -> Array:
        return min(reached, key=lambda known: np.abs(known[loose] - aim).max())

    def reaches(aim: Array) -> bool:
        point = nearest(aim).copy()
        point[tight] = inside(point[tight] + drift @ (aim - point[loose]))
        point[loose] = aim
        across = Slice(valley, point, loose)
        end = Place(point[tight], valley(point[None])[0], curvature)
        if len(loose) > 1 or end.cost < ceiling + _FAR_ABOVE:
            end = descend(across, end, _FOLLOWING, _hopeless(ceiling, patience=0))
        if end.cost < ceiling:
            reached.append(across.whole(end.point[None])[0])
        return bool(end.cost < ceiling)

    for aim in aims[np.argsort(np.abs(aims - floor.point[loose]).max(axis=1), kind="stable")]:
        gap = np.abs(nearest(aim)[loose] - aim).max()
        if not any(np.abs(end - aim).max() < gap for end in ends) and not reaches(aim):
            ends.append(aim)
    for end in ends if len(loose) == 1 else []:
        for _ in range(_BISECTIONS):
            middle = (nearest(end)[loose] + end) / 2
            end = end if reaches(middle) else middle
    return list(valley.whole(np.array(reached)))


def quiet_starts(landscape: Landscape, best: Array, ceiling: float) -> Array:
    """Points along the valley with a little process noise. There are none if it lies above the ceiling."""
    nothing = np.empty((0, landscape.dimension))
    if not landscape.own or not landscape.process_sizes:
        return nothing
    point = landscape.with_noise(best, process=_GATE, observation=1.0)
    for level in (_GATE, _FLOOR):
        valley, floor = _floor(landscape, landscape.with_noise(point, process=level), ceiling)
        if not floor.cost < ceiling:
            return nothing
        point = valley.whole(floor.point[None])[0]
    loose = _loose(floor.curvature, np.flatnonzero(np.isin(valley.free, landscape.own)).tolist())
    places = _follow(valley, floor, loose, ceiling) if loose else [point]
    return np.array([landscape.with_noise(place, process=level) for place in places for level in _LEVELS])


def ripples(landscape: Landscape, best: Place) -> Array:
    """Other dips of the cost along the map's parameters, if the map is chaotic here and its process noise faint."""
    values, found = landscape.values(best.point), []
    sizes = [value for name, value in values.items() if role(name) == "process_sd"]
    faint = max(sizes, default=0.0) <= _FAINT * landscape.guess.get("process_sd", np.inf)
    exponents = (deterministic_exponent(part.model, part.values, _ORBIT) for part in parts(landscape.model, values))
    for j in landscape.own if faint and any(exponent > 0 for exponent in exponents) else []:
        for side in (-1, 1):
            points = np.tile(best.point, (_RIPPLE_PROBES + 1, 1))
            points[:, j] += side * np.arange(_RIPPLE_PROBES + 1) / np.sqrt(best.curvature[j, j])
            costs = landscape.sketch(points := inside(points))
            fallen = (costs < costs[0] + _NEAR_THE_TOP) & (costs < np.maximum.accumulate(costs) - _RIPPLE)
            found += list(points[fallen & (costs <= np.r_[costs[1:], np.inf])])
    return np.reshape(found, (-1, landscape.dimension))


def is_rough(landscape: Landscape, best: Place) -> bool:
    """Whether the cost ripples, and the process noise may not be raised enough to smooth it."""
    raised = landscape.with_noise(best.point, process=_FAINT)[landscape.process_sizes]
    return bool((raised > 1 - 1e-9).all() and len(ripples(landscape, best)))
