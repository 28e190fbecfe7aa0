"""One parameter's profile likelihood, and the interval that it gives.

    profile(v) = min of cost(x) over all x with x_j = v          interval = span of {v : profile(v) <= best + threshold}

The cost may have several local minima over the other coordinates, so a profile is the lower envelope of *branches*.
Each is followed outwards from one minimum by a predictor-corrector method (Bates & Watts 1988, section 6.1): a step in
x_j moves the other coordinates along the branch's last direction, and `corrector` then corrects them. A branch ends as
soon as it has crossed the threshold, unless it is levelling off there.

Steps and interpolation use the *root* of a cost, sqrt(2 (cost - best)). That is the distance from the best in standard
errors if the cost is a parabola, so it is nearly straight.
"""

import math

import numpy as np

from mlattractor.arrays import Array
from mlattractor.inference.box import clip_to_cube
from mlattractor.inference.intervals.corrector import LOWER, Corrector
from mlattractor.inference.objective import CostFunction, Objective
from mlattractor.inference.search.multistart import Restarts
from mlattractor.inference.search.trust_region import Iterate

_RISE = 0.8  # of the root, the most that a step aims at; less draws a finer curve
_LEAST_RISE = 0.25  # and the least
_OVERSHOOT = 0.06  # of the root; a branch's last step aims this far past the threshold, so as not to fall just short
_LEVELLING = 0.7  # of the rise that a step aimed at; after less, the profile may be about to come down again,
_PLATEAU = 0.5  # nats; so it is then followed this far past the threshold
_NEAR_THE_END = 0.1  # of the root; an end is interpolated once a point is this close to the threshold
_END_TRIES = 6  # points added to bring one that close; they run out only where the profile jumps
_LONGEST_STEP = 0.15  # of the cube
_SHORTEST_STEP = 1 / 200  # of the first; a branch that cannot make even this has met infinite costs
_MATTERS = 0.2  # nats below the best, at which a point shows that the search missed a better minimum

Branch = list[Iterate]  # in the order of coordinate j


def root(nats: float) -> float:
    return math.sqrt(2 * max(nats, 0.0))


class Profile:
    """The profile of coordinate j, out to `threshold` nats above the first of the `minima`, which is the best.

    `guide` is the objective's `first_guide` there, if that has been found already.
    """

    def __init__(
        self,
        objective: Objective,
        j: int,
        minima: list[Iterate],
        threshold: float,
        restarts: Restarts | None = None,
        guide: CostFunction | None = None,
    ) -> None:
        self._corrector = Corrector(objective, j, minima[0], guide)
        self.j, self.axis = j, objective.box.axes[j]
        self.minima, self.lowest, self.threshold = minima, minima[0].cost, threshold
        self.branches: list[Branch] = []
        self._restarts = restarts
        self._stop_below = -math.inf

    # Reading the profile.

    @property
    def level(self) -> float:
        """The cost at the interval's ends."""
        return self.lowest + self.threshold

    @property
    def settled(self) -> bool:
        """False if the work ran out, or the profile fell well below the best, so that the interval may be too short."""
        return self._corrector.settled and min(point.cost for point in self.points()) > self.lowest - _MATTERS

    @property
    def work(self) -> int:
        """The work that the exact cost has taken so far."""
        return self._corrector.work

    def points(self) -> list[Iterate]:
        return [point for branch in self.branches for point in branch]

    def value_of(self, point: Iterate) -> float:
        """The profiled parameter's value there."""
        return self.axis.value(float(point.point[self.j]))

    def _knots(self, branch: Branch) -> tuple[Array, Array, float]:
        """A branch's values, its roots above its own least cost, and that cost. The root is straight between these."""
        least = min(point.cost for point in branch)
        return np.array([*map(self.value_of, branch)]), np.array([root(point.cost - least) for point in branch]), least

    def at(self, values: Array) -> Array:
        """The profile at these values of the parameter. It is infinite where no branch was followed."""
        costs = np.full(len(values), np.inf)
        for branch in self.branches:
            knots, roots, least = self._knots(branch)
            costs = np.minimum(costs, least + np.interp(values, knots, roots, np.inf, np.inf) ** 2 / 2)
        return costs

    def _depth_below(self, point: Iterate) -> float:
        """How far a point lies below the profile so far."""
        return float(self.at(np.array([self.value_of(point)]))[0] - point.cost)

    def _within(self, branch: Branch) -> list[float]:
        """The values at which a branch is within the threshold, or crosses it."""
        knots, roots, least = self._knots(branch)
        if least > self.level:
            return []
        over = roots - root(self.level - least)
        k = np.flatnonzero(over[:-1] * over[1:] < 0)
        return [*knots[over <= 0], *(knots[k] + np.diff(knots)[k] * over[k] / (over[k] - over[k + 1]))]

    def interval(self) -> tuple[float, float]:
        """The least and greatest values at which the profile is within the threshold."""
        within = [value for branch in self.branches for value in self._within(branch)]
        return float(min(within)), float(max(within))

    def end(self, side: int) -> Iterate:
        """The point that is nearest to the interval's lower (-1) or upper (1) end."""
        aim = self.axis.coordinate(self.interval()[side > 0])
        return min(self.points(), key=lambda point: (abs(point.point[self.j] - aim), point.cost))

    # Following a branch.

    def _root_of(self, point: Iterate) -> float:
        return root(point.cost - self.lowest)

    def _next_rise(self, here: Iterate) -> float:
        """Equal steps of the root that end just past the threshold."""
        remaining = max(root(self.threshold) + _OVERSHOOT - self._root_of(here), _LEAST_RISE)
        return remaining / math.ceil(remaining / _RISE)

    def _walk(self, here: Iterate, direction: Array, step_per_root: float, side: int) -> Branch:
        """The points one way from `here`, until the branch crosses the threshold, joins another, or can go no further.

        `direction` is how all the coordinates move as coordinate j moves by one.
        """
        j, walked = self.j, list[Iterate]()
        step = min(step_per_root * self._next_rise(here), _LONGEST_STEP)
        shortest = _SHORTEST_STEP * step
        levelling_off = False
        while here.cost <= self.level + (_PLATEAU if levelling_off else 0.0) and step >= shortest:
            aim = min(max(here.point[j] + side * step, 0.0), 1.0)
            point = clip_to_cube(here.point + (aim - here.point[j]) * direction)
            point[j], step = aim, abs(aim - here.point[j])
            if not step or not self._corrector.may_go_on(point):
                break
            there = self._corrector.correct(point, here, self.level)
            if not np.isfinite(there.cost):  # the prediction may have strayed where the other parameters need not go
                point = here.point.copy()
                point[j] = aim
                there = self._corrector.correct(point, here, self.level)
            rise = abs(self._root_of(there) - self._root_of(here))
            if not np.isfinite(rise) or (rise > 2 * _RISE and step > 4 * shortest):
                step /= 3
                continue
            walked.append(there)
            if there.cost < self._stop_below or self._depth_below(there) < LOWER / 2:
                break
            levelling_off = self._root_of(there) - self._root_of(here) < _LEVELLING * self._next_rise(here)
            direction, here = (there.point - here.point) / (aim - here.point[j]), there
            step = min(step * min(self._next_rise(here) / (rise + 1e-9), 2.0), _LONGEST_STEP)
        return walked

    def _follow(self, starts: list[Iterate]) -> None:
        """Start a branch from each that lies within the threshold and below the profile so far. Its Hessian gives the
        first direction, in which the coordinates that are on a bound stay there."""
        for start in starts:
            if start.cost < self.level and self._depth_below(start) > LOWER:
                is_profiled = np.arange(len(start.point)) == self.j
                moving = np.flatnonzero(((start.point > 0) & (start.point < 1)) | is_profiled)
                covariances = np.zeros(len(start.point))
                covariances[moving] = np.linalg.solve(start.hessian[moving[:, None], moving], is_profiled[moving])
                direction, error = covariances / covariances[self.j], math.sqrt(covariances[self.j])
                below, above = self._walk(start, direction, error, -1), self._walk(start, direction, error, 1)
                self.branches.append([*below[::-1], start, *above])

    def _lengthen(self, branch: Branch, old_level: float) -> None:
        """Go on from each end of a branch that stopped because it crossed a lower threshold."""
        for side, last, before in ((-1, 0, 1), (1, -1, -2)):
            if old_level < branch[last].cost and len(branch) > 1:
                step = branch[last].point - branch[before].point
                rise = max(abs(self._root_of(branch[last]) - self._root_of(branch[before])), _LEAST_RISE)
                further = self._walk(branch[last], step / step[self.j], abs(step[self.j]) / rise, side)
                branch[:] = branch + further if side > 0 else further[::-1] + branch

    # Settling the interval's ends.

    def _locate_end(self, side: int) -> None:
        """Add points where the outermost branch seems to cross the threshold, until one is near it."""
        for _ in range(_END_TRIES):
            branch = max(self.branches, key=lambda one: max((side * v for v in self._within(one)), default=-math.inf))
            k = side * max(side * k for k, point in enumerate(branch) if point.cost <= self.level)
            if not 0 <= k + side < len(branch):
                return
            inner, outer = branch[k], branch[k + side]
            short, over = root(self.threshold) - self._root_of(inner), self._root_of(outer) - root(self.threshold)
            if min(short, over) < _NEAR_THE_END * min(short + over, 1.0) or not self._corrector.may_go_on(outer.point):
                return
            between = inner.point + short / (short + over) * (outer.point - inner.point)
            point = self._corrector.correct(between, inner, self.level)
            if not np.isfinite(point.cost):
                return
            branch.insert(max(k, k + side), point)

    def _lower_restart(self, side: int, restarts: Restarts | None) -> Iterate | None:
        """Descend afresh at one end of the interval, in search of a point that would start a branch."""
        end = self.end(side)
        if not restarts or self.interval()[side > 0] in (self.axis.low, self.axis.high):
            return None
        for point in restarts(end.point):
            point[self.j] = end.point[self.j]
            if (point == end.point).all() or not self._corrector.may_go_on(point):
                continue
            if found := self._corrector.rival(point, end):
                found = self._corrector.correct(found.point, found, self.level)
                if found.cost < self.level and self._depth_below(found) > LOWER:
                    return found
        return None

    def trace(self, stop_below: float = -math.inf) -> "Profile":
        """Follow every minimum, and settle both ends. Stop early on finding a cost under `stop_below`."""
        self._stop_below = stop_below
        self._follow(self.minima)
        self._stop_below = -math.inf
        if min(point.cost for point in self.points()) < stop_below:
            return self
        for side in (-1, 1):
            self._locate_end(side)
            while lower := self._lower_restart(side, self._restarts):
                self._follow([lower])
                self._locate_end(side)
        return self

    def extend_to(self, threshold: float) -> None:
        """Change the threshold of a profile that has been traced."""
        old_level, self.threshold = self.level, threshold
        if self.level > old_level:
            for branch in self.branches:
                self._lengthen(branch, old_level)
            self._follow(self.minima)
        for side in (-1, 1):
            self._locate_end(side)

    def restart_from(self, points: list[Array]) -> None:
        """Look for a branch that reaches further, by moving each of these points to each end of the interval."""
        for side in (-1, 1):
            while lower := self._lower_restart(side, lambda _: [point.copy() for point in points]):
                self._follow([lower])
                self._locate_end(side)

    def widen_to(self, points: list[Iterate]) -> None:
        """Any point within the threshold belongs to the interval, so one beyond it is on a branch that was missed."""
        within = [point for point in points if point.cost < self.level]
        for side in (-1, 1):
            outermost = max(within, key=lambda point: side * point.point[self.j])
            if side * self.value_of(outermost) > side * self.interval()[side > 0]:
                self._follow([outermost._replace(hessian=self.minima[0].hessian)])
                self._locate_end(side)
