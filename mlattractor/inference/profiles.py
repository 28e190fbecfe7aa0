"""Profile likelihoods: the least cost at each value of one parameter, with all the others free.

A profile is the lower envelope of branches. Each branch is walked outwards from some low place, by predicting where
the other parameters go and then descending to correct that. Every peak starts one. So does any place that another
parameter's profile shows to lie lower, and any that a fresh descent finds at an interval's end.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from mlattractor.arrays import Array
from mlattractor.inference.descent import Care, Place, Pointless, Slice, descend, inside
from mlattractor.inference.landscape import Landscape
from mlattractor.inference.peaks import AGREEMENT, EXACTLY, MINOR, captured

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
_DRIFT = 0.15  # nats that the sketch's error may change along a path, before that path is corrected on the exact cost
_FAR_OUT = 3.0  # nats above the ceiling; there the exact cost can take seconds, and the sketch says enough
_CORRECTING = Care(tolerance=0.01, warm=True)
_CHALLENGING = Care(tolerance=0.02)

Branch = list[Place]  # in the order of the profiled coordinate; each curvature is that of the other coordinates


def height(nats: float) -> float:
    return math.sqrt(2 * max(nats, 0.0))


class Guide(NamedTuple):
    """Whether the sketch can be trusted to find a profile's path."""

    usable: bool
    error: float  # the exact cost less the sketch, at the best peak

    @classmethod
    def of(cls, landscape: Landscape, best: Place) -> "Guide":
        start = best._replace(cost=landscape.sketch(best.point[None])[0])
        if abs(start.cost - best.cost) <= AGREEMENT:
            return cls(usable=True, error=0.0)
        sketched = descend(landscape.sketch, start, _CORRECTING)
        there = float(landscape.exact(sketched.point[None])[0])
        return cls(usable=there < best.cost + _END_ERROR, error=best.cost - sketched.cost)


class Profile:
    """One parameter's profile, out to a little beyond `threshold` nats above the best of the peaks."""

    def __init__(self, landscape: Landscape, j: int, peaks: list[Place], threshold: float, guide: Guide) -> None:
        self.landscape, self.j, self.peaks, self.guide = landscape.alone(), j, peaks, guide
        self.axis, self.others = landscape.chart.axes[j], np.delete(np.arange(landscape.dimension), j)
        self.lowest, self.threshold = peaks[0].cost, threshold
        self.branches: list[Branch] = []
        self._stood: dict[int, float] = {}  # on each side, how far out an end has withstood fresh descents

    @property
    def level(self) -> float:
        """The cost at the interval's ends."""
        return self.lowest + self.threshold

    @property
    def ceiling(self) -> float:
        return self.lowest + (height(self.threshold) + _BEYOND) ** 2 / 2

    def places(self) -> list[Place]:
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

    def _under(self, place: Place) -> float:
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

    def end(self, side: int) -> Place:
        """The place that is nearest to the interval's lower (-1) or upper (1) end."""
        aim = self.axis.place(self.interval()[side > 0])
        return min(self.places(), key=lambda place: (abs(place.point[self.j] - aim), place.cost))

    def interval(self) -> tuple[float, float]:
        """The least and greatest values at which the profile is within the threshold."""
        within = [value for branch in self.branches for value in self._within(branch)]
        return float(min(within)), float(max(within))

    def _across(self, point: Array, curvature: Array, care: Care, pointless: Pointless | None = None) -> Place:
        """The sketch's minimum over the other coordinates, below this point."""
        across = Slice(self.landscape.sketch, point, [self.j])
        start = Place(point[self.others], self.landscape.sketch(point[None])[0], curvature)
        end = descend(across, start, care, pointless)
        return end._replace(point=across.whole(end.point[None])[0])

    def _settle(self, point: Array, curvature: Array) -> Place:
        """The same for the exact cost."""
        exact, sketched = self.landscape.exact, None
        if self.guide.usable:
            sketched = self._across(point, curvature, _CORRECTING)
            point, curvature = sketched.point, sketched.curvature
            if sketched.cost + self.guide.error > self.ceiling + _FAR_OUT:
                return sketched._replace(cost=sketched.cost + self.guide.error)
        cost = float(exact(point[None])[0])
        if cost == math.inf or (sketched and abs(cost - sketched.cost - self.guide.error) < _DRIFT):
            return Place(point, cost, curvature)
        across = Slice(exact, point, [self.j])
        end = descend(across, Place(point[self.others], cost, curvature), EXACTLY._replace(tolerance=_END_ERROR))
        return end._replace(point=across.whole(end.point[None])[0])

    def _heading(self, seed: Place) -> tuple[Array, float]:
        """From a whole curvature: how all coordinates move with this one, and the stride that should rise enough."""
        moving = np.flatnonzero(((seed.point > 0) & (seed.point < 1)) | (np.arange(len(seed.point)) == self.j))
        column = np.zeros(len(seed.point))
        column[moving] = np.linalg.solve(seed.curvature[moving[:, None], moving], (moving == self.j).astype(float))
        return column / column[self.j], min(_RISE * math.sqrt(column[self.j]), _LONGEST_STRIDE)

    def _walk(self, here: Place, tangent: Array, stride: float, side: int) -> list[Place]:
        """Follow one branch one way, until it passes the ceiling, meets a lower branch, or can go no further."""
        j, walked, shortest = self.j, list[Place](), _SHORTEST_STRIDE * stride
        for _ in range(_STRIDES):
            aim = min(max(here.point[j] + side * stride, 0.0), 1.0)
            if aim == here.point[j] or stride < shortest:
                break
            point = inside(here.point + (aim - here.point[j]) * tangent)
            point[j], stride = aim, abs(aim - here.point[j])
            there = self._settle(point, here.curvature)
            if not np.isfinite(there.cost):  # the prediction may have strayed where the other parameters need not go
                there = self._settle(np.where(np.arange(len(point)) == j, aim, here.point), here.curvature)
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

    def _branch(self, start: Place, seed: Place) -> None:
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
            place = self._settle(inner.point + share * (outer.point - inner.point), inner.curvature)
            if not np.isfinite(place.cost):
                return
            branch.insert(max(k, k + side), place)

    def _challenge(self, side: int) -> bool:
        """Descend afresh at one end of the interval, and follow what lies lower. Returns whether anything did."""
        aim = self.axis.place(self.interval()[side > 0])
        if not len(self.others) or not 1e-9 < aim < 1 - 1e-9:
            return False
        if self._stood.get(side, -np.inf) >= side * aim:  # an end further out has been tried already
            return False
        end = self.end(side)
        known = Place(end.point[self.others], end.cost - self.guide.error, end.curvature)

        def pointless(here: Place, promise: float, steps: int) -> bool:
            return captured(known, here) or (steps >= 2 and here.cost - 5 * promise > known.cost + 1)

        for start in self._challengers(end.point):
            start[self.j] = end.point[self.j]
            found = self._across(start, end.curvature, _CHALLENGING, pointless)
            if found.cost < known.cost - _LOWER:
                found = self._settle(found.point, found.curvature)
                if self._under(found) > _LOWER:
                    self._branch(found, found._replace(curvature=self.peaks[0].curvature))
                    return True
        self._stood[side] = side * aim
        return False

    def _challengers(self, end: Array) -> list[Array]:
        """The other peaks, and this end with the noise put down to one cause or to the other."""
        landscape = self.landscape
        starts = [peak.point.copy() for peak in self.peaks[1 : 1 + _OTHER_PEAKS]]
        if len(landscape.sizes) > 1:
            starts.append(landscape.with_noise(end, process=1.0, observation=MINOR))
            starts.append(landscape.with_noise(end, process=MINOR, observation=1.0))
        return starts

    def follow(self, seeds: Iterable[Place]) -> bool:
        """Follow each seed that lies below the profile so far, and settle the ends. Returns whether any did.

        A seed's curvature is whole.
        """
        before = len(self.branches)
        for seed in seeds:
            if seed.cost < self.ceiling and len(self.branches) < _BRANCHES and self._under(seed) > _LOWER:
                start = seed._replace(curvature=seed.curvature[self.others[:, None], self.others])
                if not any(seed is peak for peak in self.peaks):
                    start = min(start, self._settle(start.point, start.curvature), key=lambda place: place.cost)
                self._branch(start, seed)
        if len(self.branches) > before:
            self._settle_ends()
        return len(self.branches) > before

    def reach(self, threshold: float) -> None:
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
        if not self.follow(self.peaks):
            self._settle_ends()

    def _settle_ends(self) -> None:
        for side in (-1, 1):
            self._pin_end(side)
            for _ in range(_CHALLENGES):
                if not self._challenge(side):
                    break
                self._pin_end(side)
