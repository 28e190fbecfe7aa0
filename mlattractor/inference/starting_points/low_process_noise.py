"""The quiet ground, where process noise is small.

A map that rests there shows the data little but its resting point, so the likelihood has a flat valley. Peaks rise
from it wherever a little process noise would echo through the map as the data do, often at its very ends.
A chaotic map makes the same ground rough, and there a descent cannot be trusted.
"""

import numpy as np

from mlattractor.arrays import Array
from mlattractor.inference.box import clip_to_cube, latin_hypercube
from mlattractor.inference.checks.lyapunov import deterministic_exponent
from mlattractor.inference.objective import Objective, Restriction
from mlattractor.inference.problem import Problem
from mlattractor.inference.search.trust_region import GiveUp, Iterate, Precision, minimise
from mlattractor.inference.starting_points.noise_shares import with_noise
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
_RIPPLE_PROBES = 12  # each way from a minimum, one standard error apart
_RIPPLE = 0.3  # nats that the cost must fall again, on the way out, to count as rough
_NEAR_THE_TOP = 10.0  # nats; ripples further down do not matter
_FINDING = Precision(tolerance=0.05)
_FOLLOWING = Precision(tolerance=0.02, warm_start=True)


def _hopeless(ceiling: float, patience: int) -> GiveUp:
    return lambda here, promise, steps: steps >= patience and here.cost - 5 * promise > ceiling


def _floor(problem: Problem, objective: Objective, point: Array, ceiling: float) -> tuple[Restriction, Iterate]:
    """The best place with the process noise held as at this point, or some place above the ceiling."""
    held = Restriction(objective.coarse, point, problem.process_sizes)
    start = Iterate.unexplored(point[held.free], objective.coarse(point[None])[0])
    return held, minimise(held, start, _FINDING, _hopeless(ceiling, patience=1))


def _loose(hessian: Array, candidates: list[int]) -> list[int]:
    """Coordinates that fix a place in the valley: the least determined, then the least determined given that, ..."""
    covariance, chosen = np.linalg.inv(hessian), []
    while covariance[j := max(candidates, key=lambda k: covariance[k, k]), j] > _LOOSE**2:
        chosen.append(j)
        covariance = covariance - np.outer(covariance[j], covariance[j] / covariance[j, j])
    return chosen


def _aims(dimension: int) -> Array:
    """Places that crowd towards the ends, where a map is near to losing its stability and the minima are narrow."""
    if dimension == 1:
        even = np.linspace(0, 1, _PLACES)[:, None]
    else:
        even = latin_hypercube(min(_PLACES * dimension**2, _MOST_PLACES), dimension)
    return (1 - np.cos(np.pi * even)) / 2


def _follow(valley: Restriction, floor: Iterate, loose: list[int], ceiling: float) -> list[Array]:
    """Points of the valley's floor, each reached from the nearest one before it. Where the valley ends, the map has
    lost its stability. The narrowest minima lie just there. Beyond it the cost is dear, so nothing more is tried."""
    tight = np.delete(np.arange(len(floor.point)), loose)
    hessian = floor.hessian[tight[:, None], tight]
    drift = -np.linalg.solve(hessian, floor.hessian[tight][:, loose])
    aims, reached, ends = _aims(len(loose)), [floor.point], list[Array]()

    def nearest(aim: Array) -> Array:
        return min(reached, key=lambda known: np.abs(known[loose] - aim).max())

    def reaches(aim: Array) -> bool:
        point = nearest(aim).copy()
        point[tight] = clip_to_cube(point[tight] + drift @ (aim - point[loose]))
        point[loose] = aim
        across = Restriction(valley, point, loose)
        end = Iterate(point[tight], valley(point[None])[0], hessian)
        if len(loose) > 1 or end.cost < ceiling + _FAR_ABOVE:
            end = minimise(across, end, _FOLLOWING, _hopeless(ceiling, patience=0))
        if end.cost < ceiling:
            reached.append(across.embed(end.point))
        return bool(end.cost < ceiling)

    for aim in aims[np.argsort(np.abs(aims - floor.point[loose]).max(axis=1), kind="stable")]:
        gap = np.abs(nearest(aim)[loose] - aim).max()
        if not any(np.abs(end - aim).max() < gap for end in ends) and not reaches(aim):
            ends.append(aim)
    for end in ends if len(loose) == 1 else []:
        for _ in range(_BISECTIONS):
            middle = (nearest(end)[loose] + end) / 2
            end = end if reaches(middle) else middle
    return list(valley.embed(np.array(reached)))


def low_noise_starts(problem: Problem, objective: Objective, best: Array, ceiling: float) -> Array:
    """Points along the valley with a little process noise. There are none if it lies above the ceiling."""
    nothing = np.empty((0, objective.dimension))
    if not problem.coefficients or not problem.process_sizes:
        return nothing
    point = with_noise(problem, best, process=_GATE, observation=1.0)
    for level in (_GATE, _FLOOR):
        valley, floor = _floor(problem, objective, with_noise(problem, point, process=level), ceiling)
        if not floor.cost < ceiling:
            return nothing
        point = valley.embed(floor.point[None])[0]
    loose = _loose(floor.hessian, np.flatnonzero(np.isin(valley.free, problem.coefficients)).tolist())
    places = _follow(valley, floor, loose, ceiling) if loose else [point]
    return np.array([with_noise(problem, place, process=level) for place in places for level in _LEVELS])


def nearby_dips(problem: Problem, best: Iterate) -> Array:
    """Other dips of the cost along the map's parameters, if the map is chaotic here and its process noise faint."""
    values, found = problem.values_at(best.point), []
    sizes = [value for name, value in values.items() if role(name) == "process_sd"]
    faint = max(sizes, default=0.0) <= _FAINT * problem.guess.get("process_sd", np.inf)
    exponents = (deterministic_exponent(part.model, part.values, _ORBIT) for part in parts(problem.model, values))
    for j in problem.coefficients if faint and any(exponent > 0 for exponent in exponents) else []:
        for side in (-1, 1):
            points = np.tile(best.point, (_RIPPLE_PROBES + 1, 1))
            points[:, j] += side * np.arange(_RIPPLE_PROBES + 1) / np.sqrt(best.hessian[j, j])
            costs = problem.objective().coarse(points := clip_to_cube(points))
            fallen = (costs < costs[0] + _NEAR_THE_TOP) & (costs < np.maximum.accumulate(costs) - _RIPPLE)
            found += list(points[fallen & (costs <= np.r_[costs[1:], np.inf])])
    return np.reshape(found, (-1, len(best.point)))


def is_rough(problem: Problem, best: Iterate) -> bool:
    """Whether the cost ripples, and the process noise may not be raised enough to smooth it."""
    raised = with_noise(problem, best.point, process=_FAINT)[problem.process_sizes]
    return bool((raised > 1 - 1e-9).all() and len(nearby_dips(problem, best)))
