"""Find a point of a profile: from a prediction, minimise the cost over all the coordinates but one.

A guide does that, as in `guided_descent`, and one exact evaluation checks the result. Where the two disagree, and the
point may decide an end of the interval, the exact cost is descended with new guides. Once those have failed, it is
descended alone. It can be a hundred times dearer than the coarse one, so its work is limited.
"""

import math

from mlattractor.arrays import Array
from mlattractor.inference.objective import CostFunction, Objective
from mlattractor.inference.search.guided_descent import AGREEMENT, ON_EXACT_COST, GuidedDescent, make_guide
from mlattractor.inference.search.multistart import is_bound_for
from mlattractor.inference.search.trust_region import Iterate, Precision, largest_term, minimise
from mlattractor.work import WorkMeter

# A profile that needs more evaluations than this for each coordinate is cut short, and says so. About 40 are usual.
EVALUATIONS = 500
LOWER = 0.05  # nats by which a point must lie below the profile so far, to start a branch

_FOR_CHECKS = 1.5  # times a side's allowance; once its descents have used that, its points are still checked up to here
_FEWEST_CHECKS = 6  # exact evaluations that a side may make, however dear they are; they usually reach its end
_DRIFT = 0.25  # nats by which the exact cost may differ from the guide, and need no new one
_MISLED = 0.3  # nats; once a guide has missed a point by more, its agreement with the exact cost is not enough
_WELL_WITHIN = 0.4  # nats below the interval's level; such a point is inside it, however much lower it could go
_WELL_BEYOND = 1.0  # nats above the cost to beat, at which a descent that cannot get below that is given up
_OPTIMISM = 5.0  # times its last step's predicted gain, which is the most that such a descent is thought able to gain
_FAR_OUT = 3.0  # nats above the level; a point that both costs put beyond this is not corrected
_HOPELESS_START = 15.0  # nats above the cost to beat, from which a restart is not followed
_FEW = 5  # free coordinates of one series; with more, a Hessian is too dear to measure at each point of a profile
_IN_FEW = Precision(tolerance=0.01, warm_start=True)
_IN_MANY = _IN_FEW._replace(noise=0.02, most_stalls=2, largest_hessian=_FEW)
_EXACTLY = ON_EXACT_COST._replace(tolerance=0.03, noise=0.1, largest_hessian=3)
_RESTARTING = Precision(tolerance=0.02, warm_start=True, largest_hessian=_FEW, most_stalls=1)


def first_guide(objective: Objective, best: Iterate) -> CostFunction:
    """With which every profile through this minimum sets out."""
    if not objective.has_coarse:
        return objective.exact
    return make_guide(objective.exact, objective.coarse, best, AGREEMENT)


class Corrector:
    """For the profile of coordinate j through `best`. Each side of that has its own guide and its own allowance, so
    that neither can use up the other's work."""

    def __init__(self, objective: Objective, j: int, best: Iterate, guide: CostFunction | None = None) -> None:
        self.settled = True  # False once some work has been left undone, so that the interval may be too short
        self._j, self._centre, self._has_coarse, self._was_misled = j, best.point[j], objective.has_coarse, False
        self._coarsely = _IN_FEW if largest_term(objective.box.owners) - 1 <= _FEW else _IN_MANY
        self._meters, self._coarse_meter = (WorkMeter(), WorkMeter()), WorkMeter()
        coarse = objective.coarse.metered(self._coarse_meter)
        guide = (guide or first_guide(objective, best)).metered(self._coarse_meter)
        self._sides = [GuidedDescent(objective.at_resolution(0).metered(one), coarse, guide) for one in self._meters]
        self._allowance = objective.allowance / (len(self._sides) * objective.box.kind_count)

    def _side(self, point: Array) -> int:
        return int(point[self._j] > self._centre)

    @property
    def work(self) -> int:
        """That of the exact cost, so far."""
        return sum(meter.total for meter in self._meters)

    def may_go_on(self, point: Array) -> bool:
        """Ask before correcting any point that is needed."""
        meter = self._meters[self._side(point)]
        can_check = meter.total <= _FOR_CHECKS * self._allowance or meter.evaluations < _FEWEST_CHECKS
        evaluations = sum(one.evaluations for one in (*self._meters, self._coarse_meter))
        if can_check and evaluations < EVALUATIONS * len(point):
            return True
        self.settled = False
        return False

    def correct(self, point: Array, near: Iterate, level: float) -> Iterate:
        """The profile's point below this one, which is `near` another. The interval ends at the cost `level`."""
        side, meter = self._sides[self._side(point)], self._meters[self._side(point)]

        def give_up(here: Iterate, predicted: float, steps: int) -> bool:
            if here.cost < level - _WELL_WITHIN or _is_hopeless(here, predicted, steps, level):
                return True
            if meter.total < self._allowance:
                return False
            self.settled = self.settled and here.cost < level
            return True

        if side.has_failed:
            return minimise(side.exact, near.moved(point, side.exact.at(point)), _EXACTLY, give_up, held=[self._j])
        guided = minimise(side.guide, near.moved(point, side.guide.at(point)), self._coarsely, held=[self._j])
        if not self._has_coarse:
            return guided
        found = guided._replace(cost=side.exact.at(guided.point))
        agrees = abs(found.cost - guided.cost) < _DRIFT and not self._was_misled
        if agrees or min(found.cost, guided.cost) > level + _FAR_OUT:
            return found
        lower = min(found, near.moved(point, side.exact.at(point)), key=lambda one: one.cost)
        corrected = side.descend(lower, give_up, _EXACTLY, held=[self._j]) if math.isfinite(lower.cost) else lower
        self._was_misled = self._was_misled or corrected.cost < found.cost - _MISLED
        return corrected

    def rival(self, point: Array, known: Iterate) -> Iterate | None:
        """Where a descent of the guide ends, if that is lower than it is at a `known` point."""
        guide = self._sides[self._side(point)].guide
        start, known = known.moved(point, guide.at(point)), known._replace(cost=guide.at(known.point))
        if not start.cost < known.cost + _HOPELESS_START:
            return None

        def give_up(here: Iterate, predicted: float, steps: int) -> bool:
            return is_bound_for(here, known) or _is_hopeless(here, predicted, steps, known.cost)

        end = minimise(guide, start, _RESTARTING, give_up, held=[self._j])
        return end if end.cost < known.cost - LOWER else None


def _is_hopeless(here: Iterate, predicted: float, steps: int, to_beat: float) -> bool:
    return steps > 1 and here.cost - _OPTIMISM * predicted > to_beat + _WELL_BEYOND
