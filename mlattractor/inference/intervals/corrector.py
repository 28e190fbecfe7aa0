"""Find a point of a profile: from a prediction, minimise the cost over all the coordinates but one.

The coarse cost does that, and one exact evaluation checks the result. Only where the two disagree, and the point may
decide an end of the interval, is the exact cost descended. That can be a hundred times dearer, so its work is limited.
"""

import math

import numpy as np

from mlattractor.arrays import Array
from mlattractor.inference.objective import CostFunction, Objective, Restriction
from mlattractor.inference.search.finite_differences import steps_in_cube
from mlattractor.inference.search.multistart import AGREEMENT, ON_EXACT_COST, is_bound_for
from mlattractor.inference.search.trust_region import GiveUp, Iterate, Precision, largest_term, minimise
from mlattractor.work import WorkMeter

# A profile that needs more evaluations than this for each coordinate is cut short, and says so. About 40 are usual.
EVALUATIONS = 500

_DRIFT = 0.25  # nats by which the exact cost may differ from the matched coarse one, and need no descent
_MISLED = 0.3  # nats; if the coarse cost's point is worse by more, the rest of the profile does without that cost
_WELL_WITHIN = 0.4  # nats below the interval's level; such a point is inside it, however much lower it could go
_WELL_BEYOND = 1.0  # nats above the cost to beat, at which a descent that cannot get below that is given up
_OPTIMISM = 5.0  # times its next step's predicted gain, which is the most that such a descent is thought able to gain
_FAR_OUT = 3.0  # nats above the level; a point that both costs put beyond this is not corrected
_HOPELESS_START = 15.0  # nats above the cost to beat, from which a restart is not followed
_REACH = 4.0  # standard errors from the minimum, beyond which the matching fades away
_FEW = 5  # coordinates of one series; with more, a Hessian is too dear to measure at each point of a profile
_IN_FEW = Precision(tolerance=0.01, warm_start=True)
_IN_MANY = _IN_FEW._replace(noise=0.02, most_stalls=2, largest_hessian=_FEW)
_EXACTLY = ON_EXACT_COST._replace(tolerance=0.03, noise=0.1, most_stalls=2, largest_hessian=3)
_RESTARTING = Precision(tolerance=0.02, largest_hessian=_FEW)


def matched_coarse(objective: Objective, minimum: Iterate) -> CostFunction:
    """The coarse cost plus a linear function, so that it has the exact cost's value and slope at the exact minimum
    (Alexandrov et al. 1998, Structural Optimization 15, 16). Its valleys then lie where the exact cost's do."""
    coarse = objective.coarse
    error = minimum.cost - coarse.at(minimum.point) if objective.has_coarse else 0.0
    if not math.isfinite(error):
        return coarse
    tilt = np.zeros(objective.dimension)
    if abs(error) > AGREEMENT:
        steps, _ = steps_in_cube(minimum.point, minimum.hessian, coarse.owners, ON_EXACT_COST.difference)
        with np.errstate(invalid="ignore"):
            changes = objective.exact(minimum.point + steps) - coarse(minimum.point + steps) - error
        tilt = np.linalg.solve(steps, np.where(np.isfinite(changes), changes, 0.0))

    def evaluate(points: Array) -> Array:
        offsets = points - minimum.point
        squared_distances = np.sum(offsets @ minimum.hessian * offsets, axis=1)
        return coarse(points) + error + offsets @ tilt / np.hypot(1.0, squared_distances / _REACH**2)

    return CostFunction(evaluate, coarse.owners)


class Corrector:
    """For the profile of coordinate j through `best`. Its `Iterate`s have Hessians without that coordinate."""

    def __init__(self, objective: Objective, j: int, best: Iterate, coarse: CostFunction | None = None) -> None:
        self.j, self.others = j, np.delete(np.arange(objective.dimension), j)
        self.settled = True  # False once some work has been left undone, so that the interval may be too short
        self._centre, self._has_coarse, self._coarse_misleads = best.point[j], objective.has_coarse, False
        self._coarsely = _IN_FEW if largest_term(objective.box.owners[self.others]) <= _FEW else _IN_MANY
        self._evaluations_left = EVALUATIONS * objective.dimension
        self._coarse = self._counted(coarse or matched_coarse(objective, best))
        self._exact = self._counted(objective.exact)
        self._meters = (WorkMeter(), WorkMeter())  # below the best point and above it
        self._metered = [self._counted(objective.metered(meter).exact) for meter in self._meters]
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

    def correct(self, point: Array, hessian: Array, level: float) -> Iterate:
        """The profile's point below this one, for an interval that ends where the cost is `level`."""
        if self._coarse_misleads:
            return self._correct_exactly(Iterate(point, self._exact.at(point), hessian), level)
        expected = self._descend(self._coarse, Iterate(point, self._coarse.at(point), hessian), self._coarsely)
        if not self._has_coarse:
            return expected
        found = expected._replace(cost=self._exact.at(expected.point))
        if abs(found.cost - expected.cost) < _DRIFT or min(found.cost, expected.cost) > level + _FAR_OUT:
            return found
        predicted = Iterate(point, self._exact.at(point), hessian)
        corrected = self._correct_exactly(predicted if predicted.cost < found.cost else found, level)
        self._coarse_misleads = corrected.cost < found.cost - _MISLED
        return corrected

    def _correct_exactly(self, start: Iterate, level: float) -> Iterate:
        side = int(start.point[self.j] > self._centre)

        def can_stop(here: Iterate, predicted: float = math.inf, steps: int = 0) -> bool:
            if here.cost < level - _WELL_WITHIN or _is_hopeless(here, predicted, steps, level):
                return True
            if self._meters[side].total < self._allowance:
                return False
            self.settled = self.settled and here.cost < level
            return True

        return start if can_stop(start) else self._descend(self._metered[side], start, _EXACTLY, can_stop)

    def rival(self, start: Array, known: Iterate) -> Iterate:
        """Where a descent of the coarse cost ends, unless it is plainly bound for a known point or for no lower."""
        found = Iterate(start, self._coarse.at(start), known.hessian)
        if not found.cost < known.cost + _HOPELESS_START:
            return found
        minimum = known._replace(point=known.point[self.others])

        def give_up(here: Iterate, predicted: float, steps: int) -> bool:
            return is_bound_for(here, minimum) or _is_hopeless(here, predicted, steps, known.cost)

        return self._descend(self._coarse, found, _RESTARTING, give_up)


def _is_hopeless(here: Iterate, predicted: float, steps: int, to_beat: float) -> bool:
    return steps > 0 and here.cost - _OPTIMISM * predicted > to_beat + _WELL_BEYOND
