"""Global minimisation of a smooth cost, by local descents from several starting points.

The descents follow the coarse cost, and start from these points in turn:

1. Those that the caller suggests, which are usually least-squares fits.
2. The best few points of a Latin hypercube that lie apart.
3. Restarts, which the caller derives from the best minimum so far.
4. The best points at the ends of the ranges, where those fit nearly as well as the best minimum.
5. More points of the Latin hypercube, until the best minimum has been reached twice or a limit is met.

Step 2 is skipped if step 1 ends at one sharp minimum, which the caller's own search had nearly found. It ends
early if all the descents meet at such a minimum. A search that is resumed skips steps 2 and 3, and starts from an end
only if that beats the best minimum. A descent is abandoned once it is bound for a known minimum, or cannot come near
the best. The minima that are left are then refined on the exact cost, with a limit on that work.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import compress, islice
from typing import NamedTuple

import numpy as np

from mlattractor.arrays import Array
from mlattractor.inference.box import SHARED, latin_hypercube
from mlattractor.inference.objective import CostFunction, Objective
from mlattractor.inference.search.guided_descent import AGREEMENT, GuidedDescent
from mlattractor.inference.search.trust_region import Iterate, Precision, minimise
from mlattractor.work import WorkMeter

_FAR_ABOVE = 30.0  # nats; a restart that begins this far above the cost to beat is not followed
_ON_COARSE_COST = Precision(tolerance=3e-4, difference=0.15, most_stalls=2)
_FOR_A_START = Precision(tolerance=0.05)
_AT_AN_END = Precision(tolerance=0.02, largest_hessian=5, most_stalls=1)
CONTENDER = 6.0  # nats; a minimum further than this above the best can matter to no interval
_SAME = 0.1  # nats by a minimum's quadratic model, within which another point is the same minimum
_CAPTURED = 1.0  # the same; a descent this close to a minimum, at the cost that the model predicts, will end there
_PATIENCE = 3  # steps before a descent may be abandoned as hopeless
_LONG_PATIENCE = 6  # steps, after which it goes on only if it may beat the best minimum,
_NEARLY_BEST = 0.1  # or come within so many nats of it
_OPTIMISM = 10.0  # times its last step's predicted gain, which is the most that a descent is thought able to gain
_SCAN = 12  # points for each parameter
_WIDEST_SCAN = 4_096  # points, if no smaller scan finds a finite cost
_SCAN_STARTS = 3  # more would find more of the rare minima, at about 70 evaluations each
_MOST_FURTHER = 10  # descents that are added, while only one has reached the best minimum
_AS_GOOD = 0.05  # nats; a descent that ends this close above the best minimum has reached it, or its equal
_APART = 0.25  # of the cube, between those starts
_SAME_START = 0.1  # of the cube; a restart this close to an earlier start would repeat its descent
_SHARP = 0.05  # of the cube; a minimum whose standard errors are all smaller seldom has a rival
_FAITHFUL = 0.5  # nats for each series; a coarse cost that errs by more may have a sharp dent that is no minimum

End = tuple[int, int]  # a coordinate, and 0 or 1
Restarts = Callable[[Array], list[Array]]  # from one point, others near which a different minimum may lie


class Starts(NamedTuple):
    """Starting points that come from knowing the model."""

    suggested: Sequence[Array] = ()
    restarts: Restarts = lambda point: []
    distinguishing: Sequence[int] = ()  # the coordinates in which two starts must differ to lie apart; or else all
    unscanned: Sequence[int] = ()  # coordinates that the scan holds, as they are at the best minimum so far
    ends: Sequence[End] = ()  # of the ranges, at which to look for good fits
    descents: Sequence[int] = ()  # for each suggested point, how many earlier descents ended there; or else one
    other_descents: int = 0  # earlier ones that ended anywhere else
    skips_scan: bool = False  # whether step 2 is too dear, if step 1 finds any minimum
    is_resumed: bool = False  # whether an earlier search has been through all the steps, in much the same cube


class Search(NamedTuple):
    """What a search found, and how surely."""

    minima: list[Iterate]  # those that may matter, best first, with exact costs; none if the cost is nowhere finite
    at_ends: dict[End, Array]  # the best point at each end of a range that fits nearly as well
    made: int  # descents, including those that led to the suggested points
    reached_best: int  # of those


def _predicted_rise(minimum: Iterate, point: Array) -> float:
    """From a minimum to this point, by its quadratic model."""
    offset = point - minimum.point
    return float(offset @ minimum.hessian @ offset) / 2


def is_bound_for(here: Iterate, minimum: Iterate) -> bool:
    """Whether a descent is so near a minimum, with so nearly the cost expected there, that it will end on it."""
    rise = _predicted_rise(minimum, here.point)
    return rise < _CAPTURED and abs(here.cost - minimum.cost - rise) < 0.3 * rise + 0.002


def contenders(minima: list[Iterate]) -> list[Iterate]:
    """Those of these minima that may matter, best first, each once."""
    kept: list[Iterate] = []
    for one in sorted(minima, key=lambda minimum: minimum.cost):
        if kept and one.cost > kept[0].cost + CONTENDER:
            break
        if all(max(_predicted_rise(other, one.point), _predicted_rise(one, other.point)) > _SAME for other in kept):
            kept.append(one)
    return kept


class _Descents:
    """Descents of an objective's coarse cost, and the distinct `minima` that they have found, best first."""

    def __init__(self, objective: Objective) -> None:
        self.objective = objective
        self.minima: list[Iterate] = []
        self.starts: list[Iterate] = []
        self.ends: list[Iterate] = []
        self.counts: list[int] = []  # of the descents that each end stands for

    def is_far_from_minima(self, point: Array) -> bool:
        return all(np.abs(point - minimum.point).max() > _SAME_START for minimum in self.minima)

    def _is_known(self, here: Iterate) -> bool:
        return any(is_bound_for(here, minimum) for minimum in self.minima)

    def descend(self, point: Array, patience: int = _PATIENCE, count: int = 1) -> None:
        """Keep the end if it is a new minimum, or a fit nearly as good that it could only creep on from."""

        def give_up(here: Iterate, predicted: float, steps: int) -> bool:
            if not self.minima:
                return False
            shortfall = here.cost - _OPTIMISM * predicted - self.minima[0].cost  # at the very best
            is_hopeless = steps > patience and shortfall > CONTENDER
            is_creeping = steps > _LONG_PATIENCE and shortfall > _NEARLY_BEST
            return is_hopeless or is_creeping or self._is_known(here)

        start = Iterate.unexplored(point, self.objective.coarse.at(point))
        end = minimise(self.objective.coarse, start, _ON_COARSE_COST, give_up)
        self.starts.append(start)
        self.ends.append(end)
        self.counts.append(count)
        if np.isfinite(end.cost) and not self._is_known(end):
            self.minima = contenders([*self.minima, end])

    def restart(self, points: list[Array]) -> None:
        """From those of these points that are new and not hopeless, and then from each series' own best."""
        is_new = [all(np.abs(point - start.point).max() > _SAME_START for start in self.starts) for point in points]
        for point in compress(points, is_new):
            if self.objective.coarse.at(point) < self.minima[0].cost + _FAR_ABOVE:
                self.descend(point, patience=1)
        moved = _each_series_at_its_best(self.objective, self.minima[0].point)
        if (moved != self.minima[0].point).any():
            self.descend(moved, count=0)

    def count_reaching(self, minimum: Iterate) -> int:
        return sum(
            count
            for end, count in zip(self.ends, self.counts, strict=True)
            if is_bound_for(end, minimum) or abs(end.cost - minimum.cost) < _AS_GOOD
        )

    def meet_at_sharp_minimum(self) -> bool:
        if len(self.minima) != 1 or not all(is_bound_for(end, self.minima[0]) for end in self.ends):
            return False
        return bool(np.linalg.inv(self.minima[0].hessian).diagonal().max() < _SHARP**2)

    def confirm_a_start(self, axes: list[int]) -> bool:
        """Whether they meet at a sharp minimum, which some start was already beside in these coordinates, and where
        the coarse cost is about right."""
        if not self.meet_at_sharp_minimum():
            return False
        best, objective = self.minima[0], self.objective
        if all(np.abs(start.point - best.point)[axes].max() >= _SHARP for start in self.starts):
            return False
        return abs(objective.exact.at(best.point) - best.cost) < _FAITHFUL * max(len(objective.terms), 1)


def _scan(objective: Objective, held: dict[int, float]) -> Array:
    """The points of a Latin hypercube that have a finite cost, best first. Some coordinates may be `held`."""
    count = _SCAN * max(len(set(np.delete(objective.box.kinds, list(held)))), 1)
    while True:
        points = objective.box.even_points(count)
        points[:, list(held)] = list(held.values())
        costs = objective.coarse(points)
        finite = np.isfinite(costs).sum()
        if finite >= _SCAN_STARTS or count >= _WIDEST_SCAN:
            return points[np.argsort(costs, kind="stable")[:finite]]
        count *= 4


def _each_series_at_its_best(objective: Objective, point: Array) -> Array:
    """In a study, the point with every series' own parameters searched separately, and the shared ones held."""
    point = point.copy()
    for columns, alone in objective.terms:
        is_own = objective.box.owners[columns] != SHARED
        if count := int(is_own.sum()):
            tried = np.tile(point[columns], (1 + _SCAN * count, 1))
            tried[1:, is_own] = latin_hypercube(_SCAN * count, count)
            found = alone.coarse(tried)
            if found.argmin():
                start = Iterate.unexplored(tried[found.argmin()], found.min())
                point[columns] = minimise(
                    alone.coarse, start, _FOR_A_START, held=np.flatnonzero(~is_own).tolist()
                ).point
    return point


def _scanned_starts(objective: Objective, axes: list[int], held: dict[int, float]) -> Iterator[Array]:
    """Those that lie apart in these coordinates, best first, and then the rest."""
    points, passed_over = _scan(objective, held), list[Array]()
    while len(points):
        yield _each_series_at_its_best(objective, points[0])
        is_apart = np.abs(points[1:] - points[0])[:, axes].max(axis=1) > _APART
        passed_over += list(points[1:][~is_apart])
        points = points[1:][is_apart]
    for point in passed_over:
        yield _each_series_at_its_best(objective, point)


def best_with_one_held(costs: CostFunction, point: Array, j: int, to_beat: float) -> tuple[Array, float]:
    """Roughly the minimum below a point with coordinate j held, and its cost, unless that is plainly over `to_beat`.
    If j belongs to one series of a study, only that series' coordinates move."""
    owners = costs.owners
    held = [j] if owners[j] == SHARED else [j, *np.flatnonzero(owners != owners[j])]
    cost = costs.at(point)
    if not cost < to_beat + _FAR_ABOVE:
        return point, cost

    def give_up(here: Iterate, predicted: float, steps: int) -> bool:
        return steps > 1 and here.cost - _OPTIMISM * predicted > to_beat

    end = minimise(costs, Iterate.unexplored(point, cost), _AT_AN_END, give_up, held)
    return end.point, end.cost


def _good_fits_at_ends(costs: CostFunction, best: Iterate, ends: Sequence[End]) -> dict[End, Array]:
    """A parameter's effect often levels off towards an end of its range, where the others may fit in another way. Some
    may then have no effect at all, so the remaining ends are tried again from the fits that were found."""
    found: dict[End, Array] = {}

    def try_from(origins: Array, untried: list[End]) -> None:
        for j, side in untried:
            points = origins.copy()
            points[:, j] = side
            start = points[costs(points).argmin() if len(points) > 1 else 0]
            point, cost = best_with_one_held(costs, start, j, best.cost + CONTENDER)
            if cost < best.cost + CONTENDER:
                found[j, side] = point

    variances = np.linalg.inv(best.hessian).diagonal()
    within_reach = [(j, side) for j, side in ends if (side - best.point[j]) ** 2 / (2 * variances[j]) < _FAR_ABOVE]
    try_from(best.point[None], within_reach)
    if found:
        try_from(np.array(list(found.values())), [end for end in ends if end not in found])
    return found


def multistart(objective: Objective, starts: Starts | None = None) -> Search:
    """The steps in the module's list."""
    starts, descents = starts or Starts(), _Descents(objective)
    axes = list(starts.distinguishing or range(objective.dimension))
    for point, count in zip(starts.suggested, starts.descents or [1] * len(starts.suggested), strict=True):
        descents.descend(point, count=count)

    held = {j: descents.minima[0].point[j] for j in starts.unscanned} if descents.minima else {}
    scanned = _scanned_starts(objective, axes, held)
    skips_scan = (starts.skips_scan or starts.is_resumed) and descents.minima
    if not (skips_scan or descents.confirm_a_start(axes)):
        for point in islice(scanned, _SCAN_STARTS):
            descents.descend(point)
            if len(descents.ends) > 1 and descents.meet_at_sharp_minimum():
                break
    if not descents.minima:
        return Search([], at_ends={}, made=len(descents.ends), reached_best=0)

    if not starts.is_resumed:
        descents.restart(starts.restarts(descents.minima[0].point))
    at_ends = _good_fits_at_ends(objective.coarse, descents.minima[0], starts.ends)
    for (j, _), point in at_ends.items():
        if starts.is_resumed and objective.coarse.at(point) >= descents.minima[0].cost:
            continue
        if objective.box.owners[j] == SHARED and descents.is_far_from_minima(point):
            descents.descend(point, patience=1)

    for _ in range(_MOST_FURTHER):
        if descents.count_reaching(descents.minima[0]) > 1 or (further := next(scanned, None)) is None:
            break
        descents.descend(further)

    minima, reached_best = _on_exact_cost(objective, descents.minima), 0
    if minima and minima[0].cost < descents.minima[0].cost - CONTENDER:  # the coarse cost never came near this one
        minima = _restarted_on_exact_cost(objective, minima, starts.restarts)
    if minima:
        origin = min(descents.minima, key=lambda coarse: np.abs(coarse.point - minima[0].point).max())
        reached_best = max(descents.count_reaching(origin), 1)
    return Search(minima, at_ends, made=starts.other_descents + sum(descents.counts), reached_best=reached_best)


def _restarted_on_exact_cost(objective: Objective, minima: list[Iterate], restarts: Restarts) -> list[Iterate]:
    """With a descent from the best of the restarts too, if that is better already."""
    tried = [minima[0]._replace(point=point, cost=objective.exact.at(point)) for point in restarts(minima[0].point)]
    best = min(tried, key=lambda one: one.cost, default=minima[0])
    if not best.cost < minima[0].cost:
        return minima
    coarse = best._replace(cost=objective.coarse.at(best.point))
    return contenders([*_on_exact_cost(objective, [coarse]), *minima])


def minimum_below(objective: Objective, start: Iterate) -> Iterate:
    """`start` has its exact cost. The coarse cost is followed first, unless it leads away from a narrow minimum."""
    coarse, meter = objective.coarse, WorkMeter()
    end = minimise(coarse, Iterate.unexplored(start.point, coarse.at(start.point)), _ON_COARSE_COST)
    if not objective.has_coarse:
        return end
    lower = min(end._replace(cost=objective.exact.at(end.point)), start, key=lambda one: one.cost)
    guided = GuidedDescent(objective.exact.metered(meter), coarse, guide=coarse)
    return guided.descend(lower, lambda here, predicted, steps: meter.total >= objective.allowance)


def _on_exact_cost(objective: Objective, coarse_minima: list[Iterate]) -> list[Iterate]:
    """The exact cost is dearest where the coarse one differs from it, so a minimum that cannot come out best is left
    where the coarse cost has it."""
    minima: list[Iterate] = []
    lowest, meter = np.inf, WorkMeter()
    guided = GuidedDescent(objective.exact.metered(meter), objective.coarse, guide=objective.coarse)

    def give_up(here: Iterate, predicted: float, steps: int) -> bool:
        return meter.total >= objective.allowance or is_known(here)

    def is_known(here: Iterate) -> bool:
        return any(here.cost > minimum.cost and is_bound_for(here, minimum) for minimum in minima)

    for coarse in coarse_minima:
        minimum = coarse._replace(cost=objective.exact.at(coarse.point))
        error = abs(minimum.cost - coarse.cost)
        if AGREEMENT < error < np.inf and minimum.cost - error < lowest:
            minimum = guided.descend(minimum, give_up)
        lowest = min(lowest, minimum.cost)
        if np.isfinite(minimum.cost) and not is_known(minimum):
            minima.append(minimum)
    return contenders(minima)
