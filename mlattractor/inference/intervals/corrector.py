"""Find a point of a profile: from a prediction, minimise the cost over all the coordinates but one.

A guide does that, as in `guided_descent`, and one exact evaluation checks the result. Where the two disagree, and the
point may decide an end of the interval, a new guide is made there. Only if that fails too is the exact cost descended
alone. It can be a hundred times dearer than the coarse one, so its work is limited.
"""

import math

import numpy as np

from mlattractor.arrays import Array
from mlattractor.inference.objective import CostFunction, Objective, Restriction
from mlattractor.inference.search.guided_descent import AGREEMENT, ON_EXACT_COST, make_guide
from mlattractor.inference.search.multistart import is_bound_for
from mlattractor.inference.search.trust_region import GiveUp, Iterate, Precision, largest_term, minimise
from mlattractor.work import WorkMeter

# A profile that needs more evaluations than this for each coordinate is cut short, and says so. About 40 are usual.
EVALUATIONS = 500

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


class Corrector:
    """For the profile of coordinate j through `best`. Its `Iterate`s have Hessians without that coordinate.

    Each side of `best` has a guide and an allowance of its own, so that neither can use up the other's work.
    """

    def __init__(self, objective: Objective, j: int, best: Iterate, guide: CostFunction | None = None) -> None:
        self.j, self.others = j, np.delete(np.arange(objective.dimension), j)
        self.settled = True  # False once some work has been left undone, so that the interval may be too short
        self._best, self._has_coarse, self._was_misled = best, objective.has_coarse, False
        self._coarsely = _IN_FEW if largest_term(objective.box.owners[self.others]) <= _FEW else _IN_MANY
        self._evaluations_left = EVALUATIONS * objective.dimension
        self._coarse = self._counted(objective.coarse)
        self._guides = [self._counted(guide or first_guide(objective, best))] * 2
        self._meters = (WorkMeter(), WorkMeter())
        self._exact = [self._counted(objective.metered(meter).exact) for meter in self._meters]
        self._allowance = objective.allowance / (len(self._meters) * objective.box.kind_count)

    def _counted(self, costs: CostFunction) -> CostFunction:
        def evaluate(points: Array) -> Array:
            self._evaluations_left -= len(points)
            return costs(points)

        return CostFunction(evaluate, costs.owners)

    def may_go_on(self) -> bool:
        """Ask before any point that is needed."""
        if self._evaluations_left > 0:
            return True
        self.settled = False
        return False

    def _descend(
        self, costs: CostFunction, start: Iterate, precision: Precision, give_up: GiveUp | None = None
    ) -> Iterate:
        held = Restriction(costs, start.point, [self.j])
        end = minimise(held, start._replace(point=start.point[self.others]), precision, give_up)
        return end._replace(point=held.embed(end.point))

    def _side(self, point: Array) -> int:
        return int(point[self.j] > self._best.point[self.j])

    def with_whole_hessian(self, found: Iterate) -> Iterate:
        """In which j stands apart from the other coordinates, since how they go together is known only at the best."""
        hessian = np.diag(self._best.hessian.diagonal())
        hessian[self.others[:, None], self.others] = found.hessian
        return found._replace(hessian=hessian)

    def _follow_guide(self, point: Array, hessian: Array) -> tuple[Iterate, float]:
        """Where the guide's descent ends, with the exact cost; and the guide's own cost there."""
        side = self._side(point)
        guide = self._guides[side]
        end = self._descend(guide, Iterate(point, guide.at(point), hessian), self._coarsely)
        return (end._replace(cost=self._exact[side].at(end.point)) if self._has_coarse else end), end.cost

    def correct(self, point: Array, hessian: Array, level: float) -> Iterate:
        """The profile's point below this one, for an interval that ends where the cost is `level`."""
        found, expected = self._follow_guide(point, hessian)
        agrees = abs(found.cost - expected) < _DRIFT and not self._was_misled
        if agrees or not self._has_coarse or min(found.cost, expected) > level + _FAR_OUT:
            return found
        predicted = Iterate(point, self._exact[self._side(point)].at(point), hessian)
        corrected = self._correct_exactly(predicted if predicted.cost < found.cost else found, level)
        self._was_misled = self._was_misled or corrected.cost < found.cost - _MISLED
        return corrected

    def _correct_exactly(self, found: Iterate, level: float) -> Iterate:
        side = self._side(found.point)

        def can_stop(here: Iterate, predicted: float = math.inf, steps: int = 0) -> bool:
            if here.cost < level - _WELL_WITHIN or _is_hopeless(here, predicted, steps, level):
                return True
            if self._meters[side].total < self._allowance:
                return False
            self.settled = self.settled and here.cost < level
            return True

        for _ in range(_NEW_GUIDES):
            if can_stop(found) or not math.isfinite(found.cost):
                return found
            self._guides[side] = make_guide(self._exact[side], self._coarse, self.with_whole_hessian(found))
            again, expected = self._follow_guide(found.point, found.hessian)
            if abs(again.cost - expected) < _DRIFT:
                return min(found, again, key=lambda one: one.cost)
            if not again.cost < found.cost:
                break
            found = again
        return self._descend(self._exact[side], found, _EXACTLY, can_stop)

    def rival(self, start: Array, known: Iterate) -> Iterate:
        """Where a descent of the guide ends, unless it is plainly bound for a known point or for no lower."""
        guide = self._guides[self._side(start)]
        found = Iterate(start, guide.at(start), known.hessian)
        if not found.cost < known.cost + _HOPELESS_START:
            return found
        minimum = known._replace(point=known.point[self.others])

        def give_up(here: Iterate, predicted: float, steps: int) -> bool:
            return is_bound_for(here, minimum) or _is_hopeless(here, predicted, steps, known.cost)

        return self._descend(guide, found, _RESTARTING, give_up)


def _is_hopeless(here: Iterate, predicted: float, steps: int, to_beat: float) -> bool:
    return steps > 0 and here.cost - _OPTIMISM * predicted > to_beat + _WELL_BEYOND
