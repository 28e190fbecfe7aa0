"""Find a point of a profile: from a prediction, minimise the cost over all the coordinates but one.

A guide does that, as in `guided_descent`, and one exact evaluation checks the result. Where the two disagree, and the
point may decide an end of the interval, a new guide is made there. If that fails too, the exact cost is descended
alone, as it is from then on if the guides prove jagged or slow. It can be a hundred times dearer than the coarse one,
so its work is limited.
"""

import math
from dataclasses import dataclass

import numpy as np

from mlattractor.arrays import Array
from mlattractor.inference.objective import CostFunction, Objective, Restriction
from mlattractor.inference.search.guided_descent import AGREEMENT, ON_EXACT_COST, is_jagged, make_guide
from mlattractor.inference.search.multistart import is_bound_for
from mlattractor.inference.search.trust_region import GiveUp, Iterate, MeasuredError, Precision, largest_term, minimise
from mlattractor.work import WorkMeter

# A profile that needs more evaluations than this for each coordinate is cut short, and says so. About 40 are usual.
EVALUATIONS = 500
_MOST_GUIDED = 150  # of those; after so many, a guide that disagrees with the exact cost is not replaced

_FOR_CHECKS = 1.5  # times a side's allowance; once its descents have used that, its points are still checked up to here
_FEWEST_CHECKS = 6  # exact evaluations that a side may make, however dear they are; they usually reach its end
_DRIFT = 0.25  # nats by which the exact cost may differ from the guide, and need no new one
_MISLED = 0.3  # nats; once a guide has missed a point by more, its agreement with the exact cost is not enough
_NEW_GUIDES = 3  # the most for one point
_WELL_WITHIN = 0.4  # nats below the interval's level; such a point is inside it, however much lower it could go
_WELL_BEYOND = 1.0  # nats above the cost to beat, at which a descent that cannot get below that is given up
_OPTIMISM = 5.0  # times its next step's predicted gain, which is the most that such a descent is thought able to gain
_FAR_OUT = 3.0  # nats above the level; a point that both costs put beyond this is not corrected
_HOPELESS_START = 15.0  # nats above the cost to beat, from which a restart is not followed
_FEW = 5  # coordinates of one series; with more, a Hessian is too dear to measure at each point of a profile
_IN_FEW = Precision(tolerance=0.01, warm_start=True)
_IN_MANY = _IN_FEW._replace(noise=0.02, most_stalls=2, largest_hessian=_FEW)
_EXACTLY = ON_EXACT_COST._replace(tolerance=0.03, noise=0.1, largest_hessian=3)
_RESTARTING = Precision(tolerance=0.02, largest_hessian=_FEW)


def first_guide(objective: Objective, best: Iterate) -> CostFunction:
    """With which every profile through this minimum sets out."""
    if not objective.has_coarse:
        return objective.exact
    return make_guide(objective.exact, objective.coarse, best, AGREEMENT)


@dataclass
class _Side:
    """Each side of the best minimum has a guide and an allowance of its own, so neither can use up the other's work."""

    guide: CostFunction
    exact: CostFunction
    meter: WorkMeter  # of that exact cost
    is_guided: bool = True


class Corrector:
    """For the profile of coordinate j through `best`. Its `Iterate`s have Hessians without that coordinate."""

    def __init__(self, objective: Objective, j: int, best: Iterate, guide: CostFunction | None = None) -> None:
        self.j, self.others = j, np.delete(np.arange(objective.dimension), j)
        self.settled = True  # False once some work has been left undone, so that the interval may be too short
        self._best, self._has_coarse, self._was_misled = best, objective.has_coarse, False
        self._coarsely = _IN_FEW if largest_term(objective.box.owners[self.others]) <= _FEW else _IN_MANY
        self._error = MeasuredError()
        self._evaluations = 0.0  # for each coordinate
        self._coarse = self._counted(objective.coarse)
        guide, meters = self._counted(guide or first_guide(objective, best)), (WorkMeter(), WorkMeter())
        self._sides = [_Side(guide, self._counted(objective.metered(meter).exact), meter) for meter in meters]
        self._allowance = objective.allowance / (len(self._sides) * objective.box.kind_count)

    def _counted(self, costs: CostFunction) -> CostFunction:
        def evaluate(points: Array) -> Array:
            self._evaluations += len(points) / len(costs.owners)
            return costs(points)

        return CostFunction(evaluate, costs.owners)

    def _side(self, point: Array) -> _Side:
        return self._sides[int(point[self.j] > self._best.point[self.j])]

    # The limits of work.

    @property
    def work(self) -> int:
        """That of the exact cost, so far."""
        return sum(side.meter.total for side in self._sides)

    def may_go_on(self, point: Array) -> bool:
        """Ask before correcting any point that is needed."""
        meter = self._side(point).meter
        can_check = meter.total <= _FOR_CHECKS * self._allowance or meter.blocks < _FEWEST_CHECKS
        if can_check and self._evaluations < EVALUATIONS:
            return True
        self.settled = False
        return False

    def _can_stop(self, side: _Side, cost: float, level: float) -> bool:
        """Whether a point with this exact cost need not, or may not, be corrected any further."""
        if cost < level - _WELL_WITHIN:
            return True
        if side.meter.total < self._allowance:
            return False
        self.settled = self.settled and cost < level
        return True

    # Descents.

    def _descend(
        self, costs: CostFunction, start: Iterate, precision: Precision, give_up: GiveUp | None = None
    ) -> Iterate:
        held = Restriction(costs, start.point, [self.j])
        end = minimise(held, start._replace(point=start.point[self.others]), precision, give_up, self._error)
        return end._replace(point=held.embed(end.point))

    def with_whole_hessian(self, found: Iterate) -> Iterate:
        """In which j stands apart from the other coordinates, since how they go together is known only at the best."""
        hessian = np.diag(self._best.hessian.diagonal())
        hessian[self.others[:, None], self.others] = found.hessian
        return found._replace(hessian=hessian)

    def correct(self, point: Array, hessian: Array, level: float) -> Iterate:
        """The profile's point below this one, for an interval that ends where the cost is `level`."""
        side = self._side(point)
        if not side.is_guided:
            return self._descend_exactly(side, Iterate(point, side.exact.at(point), hessian), level)
        found, expected = self._follow_guide(side, point, hessian)
        agrees = abs(found.cost - expected) < _DRIFT and not self._was_misled
        if agrees or not self._has_coarse or min(found.cost, expected) > level + _FAR_OUT:
            return found
        predicted = Iterate(point, side.exact.at(point), hessian)
        lower = predicted if predicted.cost < found.cost else found
        if self._evaluations > _MOST_GUIDED or is_jagged(self._coarse, self._best._replace(point=found.point)):
            side.is_guided = False
            return self._descend_exactly(side, lower._replace(hessian=hessian), level)
        corrected = self._follow_new_guides(side, lower, level)
        self._was_misled = self._was_misled or corrected.cost < found.cost - _MISLED
        return corrected

    def _follow_guide(self, side: _Side, point: Array, hessian: Array) -> tuple[Iterate, float]:
        """Where the guide's descent ends, with the exact cost; and the guide's own cost there."""
        end = self._descend(side.guide, Iterate(point, side.guide.at(point), hessian), self._coarsely)
        return (end._replace(cost=side.exact.at(end.point)) if self._has_coarse else end), end.cost

    def _follow_new_guides(self, side: _Side, found: Iterate, level: float) -> Iterate:
        for _ in range(_NEW_GUIDES):
            if self._can_stop(side, found.cost, level) or not math.isfinite(found.cost):
                return found
            side.guide = make_guide(side.exact, self._coarse, self.with_whole_hessian(found))
            again, expected = self._follow_guide(side, found.point, found.hessian)
            if abs(again.cost - expected) < _DRIFT:
                return min(found, again, key=lambda one: one.cost)
            if not again.cost < found.cost:
                break
            found = again
        return self._descend_exactly(side, found, level)

    def _descend_exactly(self, side: _Side, start: Iterate, level: float) -> Iterate:
        def give_up(here: Iterate, predicted: float, steps: int) -> bool:
            return _is_hopeless(here, predicted, steps, level) or self._can_stop(side, here.cost, level)

        if self._can_stop(side, start.cost, level):
            return start
        return self._descend(side.exact, start, _EXACTLY, give_up)

    def rival(self, start: Array, known: Iterate) -> Iterate:
        """Where a descent of the guide ends, unless it is plainly bound for a known point or for no lower."""
        guide = self._side(start).guide
        found = Iterate(start, guide.at(start), known.hessian)
        if not found.cost < known.cost + _HOPELESS_START:
            return found
        minimum = known._replace(point=known.point[self.others])

        def give_up(here: Iterate, predicted: float, steps: int) -> bool:
            return is_bound_for(here, minimum) or _is_hopeless(here, predicted, steps, known.cost)

        return self._descend(guide, found, _RESTARTING, give_up)


def _is_hopeless(here: Iterate, predicted: float, steps: int, to_beat: float) -> bool:
    return steps > 0 and here.cost - _OPTIMISM * predicted > to_beat + _WELL_BEYOND
