"""The one estimator behind ensembles and `fit`: a cost, the ranges searched, and the values held fixed."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mlattractor import limits
from mlattractor.arrays import Array, Ranges, Values
from mlattractor.costs.base import Cost, Effort
from mlattractor.errors import InputError
from mlattractor.inference.line_search import Objective, Plan, Spread, search_line
from mlattractor.inference.tuning import tuning
from mlattractor.models.maps import MODEL_PARAMETERS
from mlattractor.models.measure import ORBIT_LENGTH
from mlattractor.models.model import Model

_ON_BOUND = 1e-4  # of the range


def check_ranges(model: Model, cost: Cost, search: Any) -> dict[str, tuple[float, float]]:
    """Search ranges as floats, or a refusal."""
    if not search:
        raise InputError("there is nothing to search. Give a range for at least one parameter.")
    limits.require("the number of searched parameters", len(search), limits.SEARCHED_PARAMETERS, "Fix some.")
    ranges = {}
    for name, ends in search.items():
        if not isinstance(ends, list | tuple | np.ndarray) or len(ends) != 2:
            raise InputError(f"the range of {name} must be two numbers, low and high.")
        low, high = (model.check_value(name, end) for end in ends)
        if not low < high:
            raise InputError(f"the range of {name}, {low:g} to {high:g}, is empty. Give the low end first.")
        if name in model.noise_parameters and not cost.likelihood:
            raise InputError(f"{cost.name} does not involve {name}, so it cannot estimate it. Use ml or full.")
        if (name == "noise_sd" and low == 0) or (name == "scale" and low < 0 < high):
            raise InputError(f"the range of {name} cannot include zero. Start it a little above.")
        ranges[name] = (low, high)
    return ranges


@dataclass(frozen=True)
class Estimator:
    """Minimises a cost over `ranges`. Nothing else about the searched parameters reaches it."""

    model: Model
    cost: Cost
    ranges: Ranges
    fixed: Values
    orbit_length: int = ORBIT_LENGTH

    @cached_property
    def _axes(self) -> tuple[Array, Array, Array]:
        """Low ends, high ends, and which axes are logarithmic: sizes whose range spans over a factor of 20."""
        low, high = np.array(list(self.ranges.values())).T
        sizes = np.array([name in MODEL_PARAMETERS and name != "offset" for name in self.ranges])
        return low, high, sizes & (low > 0) & (high > 20 * low)

    def from_unit(self, points: Array) -> Array:
        """Parameter values of points in the unit cube."""
        low, high, logarithmic = self._axes
        values = low * (1 - points) + high * points
        if logarithmic.any():
            ratio = np.divide(high, low, out=np.ones(len(low)), where=logarithmic)
            values = np.where(logarithmic & (points < 1), low * ratio**points, values)
        return values

    def to_unit(self, estimates: Array) -> Array:
        """The inverse of `from_unit`."""
        low, high, logarithmic = self._axes
        with np.errstate(invalid="ignore", divide="ignore"):
            return np.where(logarithmic, np.log(estimates / low) / np.log(high / low), (estimates - low) / (high - low))

    def values(self, estimate: Array) -> dict[str, float]:
        """Every parameter's value, given the searched ones."""
        return {**self.fixed, **dict(zip(self.ranges, estimate.tolist(), strict=True))}

    def on_bound(self, estimates: Array) -> Array:
        """Which estimates lie at an end of their range."""
        return np.abs(self.to_unit(estimates) - 0.5) > 0.5 - _ON_BOUND

    def objective(self, series: Array, batched: bool) -> Objective:
        """The cost on the unit cube, in nats. A sum of squares becomes its profile likelihood, (n/2) log(sum)."""
        half_terms = None if self.cost.likelihood else 0.5 * self.cost.terms(self.model, series)

        def evaluate(point: Array, rows: Array, grade: int) -> Array:
            chosen = series if len(rows) == len(series) else series[rows]
            effort = Effort(self.orbit_length, grade, batched)
            costs = self.cost.evaluate(self.model, self.values(self.from_unit(point)), chosen, effort)
            return costs if half_terms is None else half_terms[rows] * np.log(costs + 1e-300)

        return evaluate

    def estimate(
        self, series: Array, spread: Spread = map, watch: Callable[[Objective], Objective] | None = None
    ) -> Array:
        """The global minimum for each series, with axes (series, searched parameter). NaN marks a failed fit.

        `watch` may wrap the objective, to see each evaluation.
        """
        cost, dimension = self.cost, len(self.ranges)
        effort = tuning(cost)
        plan = Plan(
            grades=cost.grades(self.model, series.shape[1]),
            scan=effort.scan,
            beam=effort.beam,
            smooth=not cost.likelihood,
            rescan=effort.rescan,
            spread=spread,
        )
        objective = self.objective(series, batched=dimension == 1)
        objective = watch(objective) if watch else objective
        if dimension == 1:
            return self.from_unit(search_line(objective, len(series), plan)[:, None])
        from mlattractor.inference.box_search import search_box  # SciPy's optimisers are slow to import

        return self.from_unit(search_box(objective, len(series), dimension, plan))
