"""The posterior density of a problem's free parameters, on the unit cube that the sampler works in.

    p(u) = likelihood(theta(u)) * prior(theta(u)) * |d theta / d u|

The hidden states are integrated out by the likelihood's filter, so only the parameters are left. The integral of p
over the cube is the evidence. Points and values have axes (point, parameter).
"""

import math
from collections.abc import Mapping

import numpy as np

from mlattractor.arrays import Array
from mlattractor.costs.base import Accuracy
from mlattractor.inference.bayes.priors import Prior
from mlattractor.inference.objective import CostFunction, ParallelMap
from mlattractor.inference.problem import Problem

_KNEE_LEVEL = 0.1  # the share of a positive prior that lies on the linear part of its axis
_FARTHEST = 1e7  # times the prior's bulk; where an open end of the axis stops
_NEAREST = 1e-6  # of the knee; where an axis stops short of zero, at which a noise would need another filter
_SMALLEST_KNEE = 1e-12  # of the prior's bulk, for priors such as gamma(0.001, 0.001)


class PosteriorDensity:
    """Each axis is even in asinh(value / knee): linear near zero, where a noise size may pile up, and logarithmic far
    from it. So the cube holds all of a prior's tail, however far into it the data pull the posterior."""

    def __init__(self, problem: Problem, priors: Mapping[str, Prior], parallel_map: ParallelMap = map) -> None:
        self.problem = problem
        self.priors = [priors[name] for name in problem.ranges]
        self.parallel_map = parallel_map
        self._cost = problem.cost.prepare(problem.study, problem.series[None])
        axes = [_axis(prior, *ends) for prior, ends in zip(self.priors, problem.ranges.values(), strict=True)]
        self._knees, self._lows, self._highs = np.transpose(axes)
        self._origins = np.arcsinh(self._lows / self._knees)
        self._lengths = np.arcsinh(self._highs / self._knees) - self._origins

    def values(self, points: Array) -> Array:
        return np.clip(self._knees * np.sinh(self._origins + self._lengths * points), self._lows, self._highs)

    def points(self, values: Array) -> Array:
        """The inverse of `values`."""
        return np.clip((np.arcsinh(values / self._knees) - self._origins) / self._lengths, 0, 1)

    def log_prior(self, points: Array) -> Array:
        """The prior's density on the cube."""
        values = self.values(points)
        stretch = np.log(self._lengths * np.hypot(values, self._knees)).sum(axis=1)
        return stretch + sum(prior.log_density(column) for prior, column in zip(self.priors, values.T, strict=True))

    def log_density(self, points: Array, resolution: int = 0) -> Array:
        logs = self.log_prior(points)
        possible = np.isfinite(logs)
        problem, accuracy = self.problem, Accuracy(self.problem.orbit_length, resolution)

        def cost_at(values: Array) -> float:
            return float(self._cost(problem.study.pack(problem.values(values)), accuracy)[0])

        logs[possible] -= np.fromiter(self.parallel_map(cost_at, self.values(points[possible])), float)
        return logs

    def coarse_cost(self) -> CostFunction:
        """Minus the logarithm of a cheaper approximation to p, for finding its peaks."""
        resolution = max(self.problem.resolutions[0], -1)
        return CostFunction(lambda points: -self.log_density(points, resolution), self.problem.box.owners)


def _axis(prior: Prior, searched_low: float, searched_high: float) -> tuple[float, float, float]:
    """Its knee and its two ends. The range that was searched tells the size of the values that the data suggest."""
    lower, upper = prior.quantiles([_KNEE_LEVEL, 1 - _KNEE_LEVEL]).tolist()
    searched = max(abs(searched_low), abs(searched_high))
    bulk = min(max(abs(lower), abs(upper)), searched)
    knee = float(np.clip(lower, _SMALLEST_KNEE * searched, searched)) if prior.low >= 0 else bulk
    farthest = _FARTHEST * max(abs(lower), abs(upper), searched)
    low = -farthest if math.isinf(prior.low) else prior.low or _NEAREST * knee
    high = farthest if math.isinf(prior.high) else prior.high or -_NEAREST * knee
    return knee, low, high
