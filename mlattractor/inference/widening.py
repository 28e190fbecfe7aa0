"""Suit a problem's ranges and axes to what a search has found, so that neither decides the answer.

A default range is a first guess. The likelihood *presses* on one of its ends if it is nearly as high there as at its
maximum. Such an end is moved outwards in steps, until the likelihood there has fallen away, or has levelled off so that
no further step would change anything. So the low end of a noise size comes to stand for zero, and an interval that
still reaches the end of a default range has no limit on that side.

An axis is changed if the estimate lies in a mere sliver of it, as 0.4 does between 0 and 100,000.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mlattractor.arrays import Array
from mlattractor.inference.box import Axis, Box, clip_to_cube
from mlattractor.inference.objective import CostFunction, ParallelMap
from mlattractor.inference.problem import Problem
from mlattractor.inference.roughness import is_nearly_deterministic_chaos
from mlattractor.inference.search.multistart import CONTENDER, End, Search, best_with_one_held
from mlattractor.inference.search.trust_region import Iterate

_SIZE_STEP = 10.0  # the factor by which one step moves an end of a noise size's or a scale's range,
_MAP_STEP = 3.0  # or of a map's parameter
_SIGNED_STEP = 1.0  # of its range; the same for a parameter that may have either sign
_MOST_STEPS = 10
_LEVEL = 0.1  # nats; a step that changes the cost by less shows that it has levelled off
_PRESSED = 0.5  # nats; an end that fits this nearly as well as the estimate may have held that back
_NEAR_LOW_END = 10.0  # times the low end; a noise's estimate below this may feel that end
_SLIVER = 1e-3  # of a linear axis
_FAR_FROM_KNEE = 100.0  # the factor by which a noise size must differ from its axis's knee, for that to be moved


class Change(NamedTuple):
    problem: Problem  # the very one that was given, if nothing needs changing
    starts: list[Array]  # estimates from which to search it again; none if the best fit stays the best
    is_slight: bool = False  # the axes are of the same kinds, and no far better fit has been seen


def suit_smooth(problem: Problem, search: Search, parallel_map: ParallelMap) -> Change:
    """The search has looked at every end but the noises' low ones."""
    best = search.minima[0]
    estimate = problem.box.from_unit(best.point)
    walk = _Walk(problem, best.point, parallel_map)
    for end, point in search.at_ends.items():
        walk.outwards(end, problem.box.from_unit(point), refitting=True)
    for j in problem.noise_sizes:
        if estimate[j] < _NEAR_LOW_END * problem.box.axes[j].low and not _has_spikes_below(problem, best, j):
            walk.outwards((j, 0), estimate)

    sizes = np.abs(problem.box.from_unit(clip_to_cube(best.point + best.hessian.diagonal() ** -0.5)) - estimate)
    axes = [_suited(axis, *place) for axis, *place in zip(walk.problem.box.axes, estimate, sizes, strict=True)]
    if axes == walk.problem.box.axes:
        return Change(walk.problem, walk.better, is_slight=walk.gain < CONTENDER)
    return Change(replace(walk.problem, found_box=Box(axes)), walk.better or [estimate])


def suit_rough(problem: Problem, estimate: Array, parallel_map: ParallelMap) -> Change:
    """No descent can follow a rough cost, so each parameter is moved with the others held."""
    if not problem.limits:
        return Change(problem, [])
    walk = _Walk(problem, problem.box.to_unit(estimate), parallel_map)
    for j, axis in enumerate(problem.box.axes):
        walk.outwards((j, 1), estimate)
        if j not in problem.noise_sizes or estimate[j] < _NEAR_LOW_END * axis.low:
            walk.outwards((j, 0), estimate)
    return Change(walk.problem, walk.better)


def _has_spikes_below(problem: Problem, best: Iterate, j: int) -> bool:
    """Under chaos, ever less process noise gives ever narrower spikes, and the likelihood never levels off."""
    return j in problem.process_sizes and is_nearly_deterministic_chaos(problem, best.point)


class _Walk:
    """Moves the ends of a problem's ranges outwards, one end at a time."""

    def __init__(self, problem: Problem, best: Array, parallel_map: ParallelMap) -> None:
        self.problem = problem  # with the ends as they now are
        self.better: list[Array] = []  # estimates near which the `best` point within the old ends may be beaten
        self.gain = 0.0  # nats; the most by which it has been
        self._parallel_map = parallel_map
        self._lowest = self._costs(problem).at(best)

    def _costs(self, problem: Problem) -> CostFunction:
        objective = problem.objective(self._parallel_map)
        return objective.coarse if problem.smooth else objective.exact

    def _fit_at(self, problem: Problem, end: End, estimate: Array, *, refitting: bool) -> tuple[Array, float]:
        j, side = end
        costs, point = self._costs(problem), problem.box.to_unit(estimate)
        point[j] = side
        if not refitting:
            return problem.box.from_unit(point), costs.at(point)
        point, cost = best_with_one_held(costs, point, j, self._lowest + CONTENDER)
        return problem.box.from_unit(point), cost

    def outwards(self, end: End, estimate: Array, *, refitting: bool = False) -> None:
        """With the other parameters fitted again at each step, or held as they are in the `estimate`."""
        j, side = end
        if _one_step_wider(self.problem, end) is None:
            return
        # Too much of any noise fits badly. If the cost is level, the noise is still too small to have any effect.
        must_rise = side == 1 and j in self.problem.noise_sizes
        estimate, cost = self._fit_at(self.problem, end, estimate, refitting=False)
        least, best, narrow = cost, estimate, self.problem
        for _ in range(_MOST_STEPS):
            if not cost < self._lowest + CONTENDER or (wider := _one_step_wider(self.problem, end)) is None:
                break
            estimate, further = self._fit_at(wider, end, estimate, refitting=refitting)
            if abs(further - cost) < _LEVEL and not must_rise:
                break
            self.problem, cost = wider, further
            if cost < least:
                least, best = cost, estimate
        if self.problem is not narrow and least < self._lowest + _PRESSED:
            self.better.append(best)
            self.gain = max(self.gain, self._lowest - least)


def _one_step_wider(problem: Problem, end: End) -> Problem | None:
    """None if that end is not a default, or is at its limit."""
    j, side = end
    axes = list(problem.box.axes)
    name, low, high = axes[j][:3]
    if name not in problem.limits or (low, high)[side] == problem.limits[name][side]:
        return None
    least, most = problem.limits[name]
    if least < 0:
        lower, higher = low - _SIGNED_STEP * (high - low), high + _SIGNED_STEP * (high - low)
    else:
        factor = _MAP_STEP if problem.study.table[name].is_in_map else _SIZE_STEP
        lower, higher = low / factor, high * factor
    low, high = (low, min(higher, most)) if side else (max(lower, least), high)
    axes[j] = axes[j]._replace(low=low, high=high)
    ranges = {**problem.ranges, name: (low, high)}
    return replace(problem, ranges=ranges, found_box=Box(axes) if problem.smooth else None)


def _suited(axis: Axis, value: float, error: float) -> Axis:
    """For an estimate with this value, and this standard error if the other parameters are held."""
    size = abs(value) + error
    if axis.hides_decades and 0 < size < _SLIVER * (axis.high - axis.low):
        return axis.logarithmic_above(size)
    is_far_from_knee = axis.power == 2 and not 1 / _FAR_FROM_KNEE < size / axis.knee < _FAR_FROM_KNEE
    if is_far_from_knee and value > 2 * axis.low:
        return axis._replace(knee=size / 2)
    return axis
