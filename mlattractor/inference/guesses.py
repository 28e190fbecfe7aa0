"""Cheap estimates to start a search from: regress each value on those before it, as if they had no noise."""

import math

import numpy as np

from mlattractor.arrays import Array, Ranges, Values
from mlattractor.costs.transitions import transitions
from mlattractor.inference.chart import Chart
from mlattractor.inference.descent import inside, newton_step
from mlattractor.kernels.primitives import apply_rule
from mlattractor.models.measure import fixed_rng
from mlattractor.models.model import Model
from mlattractor.models.parameters import NOISE_SIZES, role
from mlattractor.models.process import Additive

_SCAN = 16  # points for each parameter; one takes about a tenth of the time of a likelihood
_STARTS = 2
_ITERATIONS = 30
_CONVERGED = 0.01  # nats, in the regression's own likelihood
_NUDGE = 1e-6  # of the cube, for derivatives
_LONGEST = 2_000  # values; more would hardly improve a start


def even_points(count: int, dimension: int) -> Array:
    """A Latin hypercube, the same on every call."""
    ranks = fixed_rng(4).random((count, dimension)).argsort(axis=0)
    return (ranks + 0.5) / count


class _Regression:
    """The map's one-step errors, on the scale where the process noise is additive."""

    def __init__(self, model: Model, ranges: Ranges, fixed: Values, series: Array) -> None:
        self.model, self.fixed, self.chart = model, fixed, Chart(ranges, {})
        self.inward = (model.process or Additive()).inward
        states, targets = transitions(model, {"scale": 1.0, "offset": 0.0}, series[None, :_LONGEST])
        complete = ~(np.isnan(states).any(axis=0) | np.isnan(targets).any(axis=0))
        self.states, self.targets = np.ascontiguousarray(states[:, complete]), targets[:, complete]

    def values(self, point: Array) -> dict[str, float]:
        return {**self.fixed, **dict(zip(self.chart.names, self.chart.values(point), strict=True))}

    def predictions(self, values: Values) -> Array:
        """In the data's units."""
        images = np.empty_like(self.states)
        states = (self.states - values["offset"]) / values["scale"]
        apply_rule(self.model.rules.step, states, self.model.vector(values), images)
        return values["offset"] + values["scale"] * images[: len(self.targets)]

    def errors(self, point: Array) -> Array:
        """In the data's units, so that no choice of scale can shrink them."""
        values = self.values(point)
        return self.gaps(self.predictions(values) - values["offset"], self.targets - values["offset"])

    def gaps(self, predicted: Array, seen: Array) -> Array:
        """A prediction that has no place on that scale is NaN."""
        return (self.inward(predicted) - self.inward(seen)).ravel()

    def cost(self, errors: Array) -> float:
        squares = float(errors @ errors)
        return len(errors) / 2 * math.log(squares + 1e-300) if squares < math.inf else math.inf

    def solve(self, point: Array) -> tuple[float, Array]:
        """Gauss-Newton with Marquardt's damping, within the cube. Returns the cost and the point."""
        errors, damping = self.errors(point), 1e-3
        cost = self.cost(errors)
        for _ in range(_ITERATIONS):
            nudges = np.where(point < 0.5, _NUDGE, -_NUDGE)
            slopes = (np.array([self.errors(moved) for moved in point + np.diag(nudges)]) - errors) / nudges[:, None]
            normal, gain = slopes @ slopes.T, 0.0
            if not np.isfinite(normal).all() or not normal.any():
                break
            while gain <= 0 and damping < 1e3:
                damped = normal + np.diag(damping * normal.diagonal() + 1e-12 * normal.trace())
                trial = inside(point + newton_step(slopes @ errors, damped, -point, 1 - point))
                found = self.errors(trial)
                gain = cost - self.cost(found)
                damping *= 0.1 if gain > 0 else 30
            if gain > 0:
                point, errors, cost = trial, found, cost - gain
            if gain < _CONVERGED:
                break
        return cost, point

    def sizes(self, values: Values) -> dict[str, float]:
        """Each kind of noise's size, if it alone made the errors."""
        predicted, offset, scale = self.predictions(values), values["offset"], values["scale"]
        process = self.gaps((predicted - offset) / scale, (self.targets - offset) / scale)
        family = self.model.family
        observation = family.signal(predicted, 1.0) - family.signal(self.targets, 1.0)
        return {"process_sd": _rms(process), "noise_sd": _rms(observation)}


def _rms(errors: Array) -> float:
    return math.sqrt(np.square(errors).mean())


def _without_zeros(model: Model, series: Array) -> Array:
    """A zero has no logarithm, and most maps never leave it. It stands for something below the least value seen."""
    logarithmic = model.family.logarithmic or (model.process and model.process.power == 0)
    if logarithmic and np.nanmin(series) == 0 and np.nanmax(series) > 0:
        return np.where(series == 0, series[series > 0].min() / 2, series)
    return series


def guess(model: Model, ranges: Ranges, fixed: Values, series: Array) -> dict[str, float]:
    """A value for every searched parameter and each kind of noise, as large as if it were the only one.

    Empty if the map cannot be applied to the data, as when part of the state is hidden.
    """
    if not model.map.sees_state or len(series) <= model.map.memory:
        return {}
    if model.replicates or model.driven or "scale" not in {*ranges, *fixed}:
        return {}
    own = {name: ends for name, ends in ranges.items() if role(name) not in NOISE_SIZES}
    regression = _Regression(model, own, fixed, _without_zeros(model, series))
    if regression.targets.size <= len(own) + 1:
        return {}
    with np.errstate(all="ignore"):
        best = np.empty(0)
        if own:
            points = even_points(_SCAN * len(own), len(own))
            costs = np.array([regression.cost(regression.errors(point)) for point in points])
            solved = [regression.solve(points[k]) for k in np.argsort(costs)[:_STARTS] if np.isfinite(costs[k])]
            if not solved:
                return {}
            best = min(solved, key=lambda found: found[0])[1]
        values = regression.values(best)
        sizes = regression.sizes(values)
    if not all(0 < size < math.inf for size in sizes.values()):
        return {}
    return sizes | {name: values[name] if name in own else sizes[role(name)] for name in ranges}
