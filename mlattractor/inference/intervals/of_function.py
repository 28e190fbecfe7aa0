"""The profile interval of a function g of the parameters.

    profile(v) = min of cost(x) over all x with g(x) = v

That is what rewriting the model with g as a parameter would give. Here the constraint is a spring instead:

    minimise  cost(x) + ((g(x) - anchor) / slack)^2 / 2

Wherever that descent ends, no point with the same g has a lower cost, so it ends on the profile. The spring can
therefore be soft, which keeps the descent easy. Its anchor is moved until the profile's point is at the threshold.
As in `profile_likelihood`, steps use the *root* of the cost, which is nearly straight.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mlattractor.arrays import Array
from mlattractor.inference.box import SHARED
from mlattractor.inference.intervals.profile_likelihood import root
from mlattractor.inference.objective import CostFunction, Objective
from mlattractor.inference.search.guided_descent import GuidedDescent
from mlattractor.inference.search.trust_region import Iterate, Precision, minimise
from mlattractor.work import WorkMeter

_SLACK = 0.3  # of a step that raises the root by 1; a stiffer spring lands nearer its aim, after a longer descent
_STIFFER = 4.0  # times; a spring that has let a descent pass over the end of its branch is made so much shorter
_NEAR_THE_END = 0.03  # of the root; from a point this close to the threshold, the end is extrapolated
_NEGLIGIBLE = 0.002  # of the distance from the estimate; an end that is known this well is settled
_MOST_CHANGE = 4.0  # the factor by which one step may differ from the last, for the same rise
_MOST_STEPS = 30
_UNBOUNDED = 1e3  # times as far as an end was expected; g has a pole if the profile is still inside there
_DIFFERENCE = 1e-6  # of the cube, for the slope of g
_DESCENDING = Precision(tolerance=0.002, warm_start=True)


class End(NamedTuple):
    value: float
    nearest: Iterate


@dataclass
class FunctionProfile:
    """`function` takes a point of the cube, and reads only these `coordinates`. It is NaN where it is undefined."""

    objective: Objective
    function: Callable[[Array], float]
    coordinates: list[int]
    minima: list[Iterate]  # best first
    points: list[Iterate]  # any others whose cost is known
    settled: bool = True  # False if the steps or the work ran out, so that the interval may be too short

    def end(self, side: int, threshold: float) -> End:
        """The interval's lower (-1) or upper (1) end.

        It is sought from each minimum that is inside. As the profile may have other branches, fresh descents then aim
        just past it from the extremes of each coordinate. Any point that is inside but further out is followed too.
        """
        best = self.minima[0]

        def inside(points: list[Iterate]) -> list[Iterate]:
            return [one for one in points if one.cost < best.cost + threshold and math.isfinite(self._at(one))]

        end = max((self.follow(one, side, threshold) for one in inside(self.minima)), key=lambda end: side * end.value)
        known, reach = inside(self.minima + self.points), abs(end.value - self._at(best)) / root(threshold)
        if 0 < reach < math.inf:
            places, meter = np.array([one.point[self.coordinates] for one in known]), WorkMeter()
            for k in np.unique([places.argmin(axis=0), places.argmax(axis=0)]):
                found = self._descend(known[k].point, end.value, side * reach, threshold, meter)
                if side * self._at(found) > side * end.value and not inside([found]):  # it may cross in between
                    found = self._descend(found.point, end.value, side * reach / _STIFFER, threshold, meter)
                known += inside([found])
        outermost = max(known, key=lambda one: side * self._at(one))
        if side * self._at(outermost) > side * end.value:
            return self.follow(outermost, side, threshold)
        return end

    def follow(self, inner: Iterate, side: int, threshold: float) -> End:
        """From a point inside the interval to the end of its branch, by the secant method on the root.

        Here g is counted outwards from its estimate, and `reach` is how far it moves as the root rises by 1.
        """
        best, goal = self.minima[0], root(threshold)
        estimate, meter = self._at(best), WorkMeter()

        def place(found: Iterate) -> tuple[float, float]:
            return side * (self._at(found) - estimate), root(found.cost - best.cost)

        distance, height = place(inner)
        inside, outside = distance, math.inf
        slope = self._slope(inner.point)
        reach = math.sqrt(slope @ np.linalg.solve(best.hessian, slope))
        farthest = _UNBOUNDED * max(inside, reach)
        for _ in range(_MOST_STEPS):
            if inside > farthest:
                return End(side * math.inf, inner)
            if min(reach, outside - inside) <= _NEGLIGIBLE * inside:  # a range, or a jump of the profile, ends it here
                return End(estimate + side * inside, inner)
            aim = distance + reach * (goal - height)
            if not inside < aim < outside:
                aim = min((inside + outside) / 2, inside + reach)
            spring = min(reach, outside - inside)  # a softer one need not land between the two
            aim -= _SLACK**2 * spring * (1 - spring / reach) * goal  # it stretches less than `_descend` allows for
            found = self._descend(inner.point, estimate + side * aim, side * spring, threshold, meter)
            if self._is_out_of_work(meter) or not math.isfinite(found.cost):
                break
            (last_distance, last_height), (distance, height) = (distance, height), place(found)
            secant = abs(distance - last_distance) / max(abs(height - last_height), 1e-9)
            if abs(height - goal) < _NEAR_THE_END:
                rest = min(reach, secant) * (goal - height)
                return End(estimate + side * max(distance + rest, inside), found)
            reach = min(max(secant, reach / _MOST_CHANGE), reach * _MOST_CHANGE)
            if height > goal:
                outside = min(outside, distance)
            elif distance > inside:
                inner, inside = found, distance
        self.settled = False
        return End(estimate + side * inside, inner)

    def _at(self, found: Iterate) -> float:
        return self.function(found.point)

    def _is_out_of_work(self, meter: WorkMeter) -> bool:
        return meter.total > self.objective.allowance / self.objective.box.kind_count

    def _slope(self, point: Array) -> Array:
        slope, here = np.zeros(len(point)), self.function(point)
        for j in self.coordinates:
            moved = point.copy()
            moved[j] += _DIFFERENCE if point[j] < 0.5 else -_DIFFERENCE
            slope[j] = (self.function(moved) - here) / (moved[j] - point[j])
        return np.nan_to_num(slope)

    def _descend(self, point: Array, aim: float, reach: float, threshold: float, meter: WorkMeter) -> Iterate:
        """A point of the profile, with the cost alone. It is at `aim` if the profile crosses the threshold there."""
        slack = _SLACK * reach
        anchor = aim + _SLACK * slack * root(threshold)  # by so much does the cost's slope stretch the spring
        owners = self.objective.box.owners.copy()
        if len(set(owners[self.coordinates]) - {SHARED}) > 1:  # the spring ties these series together
            owners[self.coordinates] = SHARED

        def spring(at: Array) -> float:
            stretch = (self.function(at) - anchor) / slack
            return stretch * stretch / 2 if math.isfinite(stretch) else math.inf

        def with_spring(costs: CostFunction) -> CostFunction:
            return replace(costs, owners=owners).plus(lambda points: np.array([*map(spring, points)]))

        def is_out_of_work(*_: object) -> bool:
            return self._is_out_of_work(meter)

        exact, pull = with_spring(self.objective.at_resolution(0).metered(meter)), self._slope(point) / slack
        start = Iterate(point, exact.at(point), self.minima[0].hessian + np.outer(pull, pull))
        if self.objective.has_coarse:
            coarse = with_spring(self.objective.coarse)
            end = GuidedDescent(exact, coarse, guide=coarse).descend(start, is_out_of_work)
        else:
            end = minimise(exact, start, _DESCENDING, is_out_of_work)
        return end._replace(cost=end.cost - spring(end.point))
