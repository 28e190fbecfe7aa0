"""Descend the exact cost with few evaluations of it, by following a coarse cost that is made to agree with it.

A *guide* is the coarse cost plus a linear function, so that it has the exact cost's value and slope at one point
(Alexandrov et al. 1998, Structural Optimization 15, 16). Near there its valleys lie where the exact cost's do, however
they curve. So a descent goes to the guide's minimum, makes a new guide there, and goes on. A jagged coarse cost
can guide nothing, so there the exact cost is descended alone.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mlattractor.arrays import Array
from mlattractor.inference.objective import CostFunction
from mlattractor.inference.search.finite_differences import error_size, steps_in_cube
from mlattractor.inference.search.trust_region import LONG_DIFFERENCE, GiveUp, Iterate, Precision, minimise

AGREEMENT = 0.01  # nats; a coarse cost this close to the exact one at its own minimum is taken to share that minimum
ON_EXACT_COST = Precision(tolerance=2e-3, difference=LONG_DIFFERENCE, warm_start=True, noise=0.01, most_stalls=2)
_ON_GUIDE = Precision(tolerance=1e-3, warm_start=True, noise=0.005, most_stalls=2)
_REACH = 4.0  # standard errors from its point, beyond which a guide's linear function fades away
_GUIDES = 10  # the most in one descent
_WORTH_FOLLOWING = 0.2  # of what a guide promised; after a smaller gain, the exact cost is descended alone
_JAGGED = 0.1  # nats; the s.d. of irregular errors that hide the slope within a standard error
_JAGGED_POINTS = 15


def is_jagged(coarse: CostFunction, at: Iterate) -> bool:
    """Whether its errors there are too irregular for it to guide anything."""
    return error_size(coarse, at.point, at.hessian, _JAGGED_POINTS) > _JAGGED


def make_guide(exact: CostFunction, coarse: CostFunction, at: Iterate, agreement: float = -math.inf) -> CostFunction:
    """`at` has the exact cost. The slopes are not compared if the values differ by no more than `agreement`."""
    error = at.cost - coarse.at(at.point)
    if not math.isfinite(error):
        return coarse
    tilt = np.zeros(len(at.point))
    if abs(error) > agreement:
        steps, _ = steps_in_cube(at.point, at.hessian, coarse.owners, ON_EXACT_COST.difference)
        with np.errstate(invalid="ignore"):
            changes = exact(at.point + steps) - coarse(at.point + steps) - error
        tilt = np.linalg.solve(steps, np.where(np.isfinite(changes), changes, 0.0))

    def correction(points: Array) -> Array:
        offsets = points - at.point
        squared_distances = (offsets @ at.hessian * offsets).sum(axis=1)
        return error + offsets @ tilt / np.hypot(1.0, squared_distances / _REACH**2)

    return coarse.plus(correction)


@dataclass
class GuidedDescent:
    """Descents of the exact cost. The last `guide` is kept, since it may serve nearby."""

    exact: CostFunction
    coarse: CostFunction
    guide: CostFunction
    has_failed: bool = False  # whether the exact cost has had to be descended alone

    def descend(
        self, start: Iterate, give_up: GiveUp, precision: Precision = ON_EXACT_COST, held: Sequence[int] = ()
    ) -> Iterate:
        """The minimum below `start`, which has the exact cost and about the right Hessian. A guide is the last if
        what it promises, or the error in that, is within the precision's `noise`."""
        here = start._replace(converged=True)
        for count in range(_GUIDES):
            if give_up(here, math.inf, count):
                return here._replace(converged=False)
            if is_jagged(self.coarse, here):  # then the Hessian is that of a dent in it
                here, precision = Iterate.unexplored(here.point, here.cost), precision._replace(warm_start=False)
                break
            self.guide = make_guide(self.exact, self.coarse, here)
            guided = minimise(self.guide, here, _ON_GUIDE._replace(tolerance=precision.tolerance / 2), held=held)
            promised = here.cost - guided.cost
            if promised < precision.tolerance:
                return here
            there = guided.moved(guided.point, self.exact.at(guided.point))
            gain = here.cost - there.cost
            if gain > 0:
                here = there
            if min(promised, abs(gain - promised)) < precision.noise:
                return here
            if not gain > _WORTH_FOLLOWING * promised:
                break
        self.has_failed = True
        return minimise(self.exact, here, precision, give_up, held)
