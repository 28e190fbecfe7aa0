"""Profile likelihoods: the least cost at each value of one parameter, with all the others free.

A profile is the lower envelope of branches. Each branch is walked outwards from some low place, by predicting where
the other parameters go and then descending to correct that. Every minimum starts one. So does any place that another
parameter's profile shows to lie lower, and any that a fresh descent finds at an interval's end.
"""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from mlattractor.arrays import Array
from mlattractor.inference.box import clip_to_cube
from mlattractor.inference.objective import Objective, Restriction
from mlattractor.inference.search.multistart import AGREEMENT, EXACTLY, captured
from mlattractor.inference.search.trust_region import GiveUp, Iterate, Precision, minimise

# Heights are sqrt(2 * nats above the best), which is the distance in standard errors if the cost is a parabola.
_RISE = 0.65  # in height, aimed at by each stride; less draws a finer curve
_BEYOND = 0.5  # in height; how far past the threshold a walk goes, in case the profile comes down again
_LONGEST_STRIDE = 0.1  # of the cube
_SHORTEST_STRIDE = 1 / 200  # of the first; a walk that cannot make even this has met a wall
_STRIDES = 60
_LOWER = 0.05  # nats by which a place must lie below the envelope to start a branch
_BRANCHES = 12
_END_ERROR = 0.03  # nats; an interval's end is settled once a point of the profile is this close to the threshold
_BESIDE = 0.05  # of the stride; and this close to where the profile seems to cross it
_END_TRIES = 4
_CHALLENGES = 3  # times that an end may be moved by fresh descents
_OTHER_PEAKS = 2  # that challenge each end
_DRIFT = 0.15  # nats that the coarse's error may change along a path, before that path is corrected on the exact cost
_FAR_OUT = 3.0  # nats above the ceiling; there the exact cost can take seconds, and the coarse says enough
_CORRECTING = Precision(tolerance=0.01, warm_start=True)
_CHALLENGING = Precision(tolerance=0.02)

Branch = list[Iterate]  # in the order of the profiled coordinate; each hessian is that of the other coordinates
Restarts = Callable[[Array], list[Array]]  # from a point at an interval's end, other points to start afresh from


def height(nats: float) -> float:
    return math.sqrt(2 * max(nats, 0.0))


class Guide(NamedTuple):
    """Whether the coarse can be trusted to find a profile's path."""

    usable: bool
    error: float  # the exact cost less the coarse, at the best minimum

    @classmethod
    def of(cls, objective: Objective, best: Iterate) -> "Guide":
        start = best._replace(cost=objective.coarse(best.point[None])[0])
        if abs(start.cost - best.cost) <= AGREEMENT:
            return cls(usable=True, error=0.0)
        approximate = minimise(objective.coarse, start, _CORRECTING)
        there = float(objective.exact(approximate.point[None])[0])
        return cls(usable=there < best.cost + _END_ERROR, error=best.cost - approximate.cost)


class Profile:
    """One parameter's profile, out to a little beyond `threshold` nats above the best of the minima."""

    def __init__(
        self,
        objective: Objective,
        j: int,
        minima: list[Iterate],
        threshold: float,
        guide: Guide,
        restarts: Restarts | None = None,
    ) -> None:
        self.restarts = restarts
        self.objective, self.j, self.minima, self.guide = objective.serial(), j, minima, guide
        self.axis, self.others = objective.box.axes[j], np.delete(np.arange(objective.dimension), j)
        self.lowest, self.threshold = minima[0].cost, threshold
        self.branches: list[Branch] = []
        self._stood: dict[int, float] = {}  # on each side, how far out an end has withstood fresh descents

    @property
    def level(self) -> float:
        """The cost at the interval's ends."""
        return self.lowest + self.threshold

    @property
    def ceiling(self) -> float:
        return self.lowest + (height(self.threshold) + _BEYOND) ** 2 / 2

    def places(self) -> list[Iterate]:
        return [place for branch in self.branches for place in branch]

    def _knots(self, branch: Branch) -> tuple[Array, Array, float]:
        """A branch's values, its heights above its own least cost, and that cost. It is straight between these."""
        least = min(place.cost for place in branch)
        values = [self.axis.value(float(place.point[self.j])) for place in branch]
        return np.array(values), np.array([height(place.cost - least) for place in branch]), least

    def at(self, values: Array) -> Array:
        """The profile at these values of the parameter. It is infinite where no branch was followed."""
        costs = np.full(len(values), np.inf)
        for branch in self.branches:
            knots, heights, least = self._knots(branch)
            costs = np.minimum(costs, least + np.interp(values, knots, heights, np.inf, np.inf) ** 2 / 2)
        return costs

    def _under(self, place: Iterate) -> float:
        """How far a place lies below the branches so far."""
        return float(self.at(np.array([self.axis.value(float(place.point[self.j]))]))[0] - place.cost)

    def _within(self, branch: Branch) -> list[float]:
        """The values at which a branch is within the threshold, or crosses it."""
        knots, heights, least = self._knots(branch)
        if least > self.level:
            return []
        over = heights - height(self.level - least)
        k = np.flatnonzero(over[:-1] * over[1:] < 0)
        return [*knots[over <= 0], *(knots[k] + np.diff(knots)[k] * over[k] / (over[k] - over[k + 1]))]

    def _outermost(self, side: int) -> tuple[Branch, int]:
        """The branch that gives the lower (-1) or upper (1) end, and its last place within the threshold."""
        branch = max(
            self.branches, key=lambda one: max((side * value for value in self._within(one)), default=-math.inf)
        )
        return branch, side * max(side * k for k, place in enumerate(branch) if place.cost <= self.level)

    def end(self, side: int) -> Iterate:
        """The place that is nearest to the interval's lower (-1) or upper (1) end."""
        aim = self.axis.coordinate(self.interval()[side > 0])
        return min(self.places(), key=lambda place: (abs(place.point[self.j] - aim), place.cost))

    def interval(self) -> tuple[float, float]:
        """The least and greatest values at which the profile is within the threshold."""
        within = [value for branch in self.branches for value in self._within(branch)]
        return float(min(within)), float(max(within))

    def _across(self, point: Array, hessian: Array, precision: Precision, give_up: GiveUp | None = None) -> Iterate:
        """The coarse's minimum over the other coordinates, below this point."""
        across = Restriction(self.objective.coarse, point, [self.j])
        start = Iterate(point[self.others], self.objective.coarse(point[None])[0], hessian)
        end = minimise(across, start, precision, give_up)
        return end._replace(point=across.embed(end.point))

    def _settle(self, point: Array, hessian: Array) -> Iterate:
        """The same for the exact cost."""
        exact, approximate = self.objective.exact, None
        if self.guide.usable:
            approximate = self._across(point, hessian, _CORRECTING)
            point, hessian = approximate.point, approximate.hessian
            if approximate.cost + self.guide.error > self.ceiling + _FAR_OUT:
                return approximate._replace(cost=approximate.cost + self.guide.error)
        cost = float(exact(point[None])[0])
        if cost == math.inf or (approximate and abs(cost - approximate.cost - self.guide.error) < _DRIFT):
            return Iterate(point, cost, hessian)
        across = Restriction(exact, point, [self.j])
        end = minimise(across, Iterate(point[self.others], cost, hessian), EXACTLY._replace(tolerance=_END_ERROR))
        return end._replace(point=across.embed(end.point))

    def _heading(self, seed: Iterate) -> tuple[Array, float]:
        """From a whole hessian: how all coordinates move with this one, and the stride that should rise enough."""
        moving = np.flatnonzero(((seed.point > 0) & (seed.point < 1)) | (np.arange(len(seed.point)) == self.j))
        column = np.zeros(len(seed.point))
        column[moving] = np.linalg.solve(seed.hessian[moving[:, None], moving], (moving == self.j).astype(float))
        return column / column[self.j], min(_RISE * math.sqrt(column[self.j]), _LONGEST_STRIDE)

    def _walk(self, here: Iterate, tangent: Array, stride: float, side: int) -> list[Iterate]:
        """Follow one branch one way, until it passes the ceiling, meets a lower branch, or can go no further."""
        j, walked, shortest = self.j, list[Iterate](), _SHORTEST_STRIDE * stride
        for _ in range(_STRIDES):
            aim = min(max(here.point[j] + side * stride, 0.0), 1.0)
            if aim == here.point[j] or stride < shortest:
                break
            point = clip_to_cube(here.point + (aim - here.point[j]) * tangent)
            point[j], stride = aim, abs(aim - here.point[j])
            there = self._settle(point, here.hessian)
            if not np.isfinite(there.cost):  # the prediction may have strayed where the other parameters need not go
                there = self._settle(np.where(np.arange(len(point)) == j, aim, here.point), here.hessian)
            rise = abs(height(there.cost - self.lowest) - height(here.cost - self.lowest))
            if not rise < 2 * _RISE and (stride > 4 * shortest or not np.isfinite(rise)):
                stride /= 3
                continue
            walked.append(there)
            if there.cost > self.ceiling or self._under(there) < _LOWER / 2:
                break
            tangent, here = (there.point - here.point) / (aim - here.point[j]), there
            stride = min(stride * min(_RISE / (rise + 1e-9), 2.0), _LONGEST_STRIDE)
        return walked

    def _branch(self, start: Iterate, seed: Iterate) -> None:
        tangent, stride = self._heading(seed)
        below, above = (self._walk(start, tangent, stride, side) for side in (-1, 1))
        self.branches.append([*below[::-1], start, *above])

    def _pin_end(self, side: int) -> None:
        """Add places where the profile seems to cross the threshold, until one does."""
        for _ in range(_END_TRIES):
            branch, k = self._outermost(side)
            if not 0 <= k + side < len(branch):
                return
            inner, outer = branch[k], branch[k + side]
            near, far = (height(place.cost - self.lowest) for place in (inner, outer))
            share = (height(self.threshold) - near) / (far - near)
            if min(self.level - inner.cost, outer.cost - self.level) < _END_ERROR and abs(share - 0.5) > 0.5 - _BESIDE:
                return
            place = self._settle(inner.point + share * (outer.point - inner.point), inner.hessian)
            if not np.isfinite(place.cost):
                return
            branch.insert(max(k, k + side), place)

    def _challenge(self, side: int) -> bool:
        """Descend afresh at one end of the interval, and follow what lies lower. Returns whether anything did."""
        aim = self.axis.coordinate(self.interval()[side > 0])
        if not len(self.others) or not 1e-9 < aim < 1 - 1e-9:
            return False
        if self._stood.get(side, -np.inf) >= side * aim:  # an end further out has been tried already
            return False
        end = self.end(side)
        known = Iterate(end.point[self.others], end.cost - self.guide.error, end.hessian)

        def give_up(here: Iterate, promise: float, steps: int) -> bool:
            return captured(known, here) or (steps >= 2 and here.cost - 5 * promise > known.cost + 1)

        for start in self._challengers(end.point):
            start[self.j] = end.point[self.j]
            found = self._across(start, end.hessian, _CHALLENGING, give_up)
            if found.cost < known.cost - _LOWER:
                found = self._settle(found.point, found.hessian)
                if self._under(found) > _LOWER:
                    self._branch(found, found._replace(hessian=self.minima[0].hessian))
                    return True
        self._stood[side] = side * aim
        return False

    def _challengers(self, end: Array) -> list[Array]:
        """The other minima, and this end with the noise put down to one cause or to the other."""
        starts = [minimum.point.copy() for minimum in self.minima[1 : 1 + _OTHER_PEAKS]]
        return starts + self.restarts(end) if self.restarts else starts

    def follow(self, seeds: Iterable[Iterate]) -> bool:
        """Follow each seed that lies below the profile so far, and settle the ends. Returns whether any did.

        A seed's hessian is whole.
        """
        before = len(self.branches)
        for seed in seeds:
            if seed.cost < self.ceiling and len(self.branches) < _BRANCHES and self._under(seed) > _LOWER:
                start = seed._replace(hessian=seed.hessian[self.others[:, None], self.others])
                if not any(seed is minimum for minimum in self.minima):
                    start = min(start, self._settle(start.point, start.hessian), key=lambda place: place.cost)
                self._branch(start, seed)
        if len(self.branches) > before:
            self._settle_ends()
        return len(self.branches) > before

    def extend_to(self, threshold: float) -> None:
        """Change the threshold, and go on with any branch that now stops short of it."""
        if threshold == self.threshold:
            return
        old_ceiling, self.threshold = self.ceiling, threshold
        for branch in self.branches:
            for side, (last, before) in ((-1, (0, 1)), (1, (-1, -2))):
                if len(branch) > 1 and old_ceiling < branch[last].cost < self.ceiling:
                    stride = branch[last].point - branch[before].point
                    further = self._walk(branch[last], stride / stride[self.j], abs(stride[self.j]), side)
                    branch[:] = branch + further if side > 0 else further[::-1] + branch
        if not self.follow(self.minima):
            self._settle_ends()

    def _settle_ends(self) -> None:
        for side in (-1, 1):
            self._pin_end(side)
            for _ in range(_CHALLENGES):
                if not self._challenge(side):
                    break
                self._pin_end(side)
