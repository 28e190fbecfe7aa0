"""The one estimator behind ensembles and `fit`: a cost, the ranges searched, and the values held fixed."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mlattractor import limits
from mlattractor.arrays import Array, Ranges, Values
from mlattractor.costs.base import Accuracy, Cost
from mlattractor.errors import InputError
from mlattractor.inference.checks.lyapunov import lyapunov_exponent
from mlattractor.inference.descent import Place
from mlattractor.inference.landscape import Landscape
from mlattractor.inference.line_search import Objective, Plan, Spread, search_line
from mlattractor.inference.peaks import AGREEMENT, find_peaks
from mlattractor.inference.quiet import is_rough
from mlattractor.inference.tuning import tuning
from mlattractor.models.bound import BoundModel
from mlattractor.models.invariant_measure import ORBIT_LENGTH
from mlattractor.models.names import MODEL_PARAMETERS, NOISE_SIZES, role
from mlattractor.models.parameters import check_value, shared_name
from mlattractor.models.study import parts

_ON_BOUND = 1e-4  # of the range
_PARTED = 3.0  # e-folds by which a flow's orbits must part within the series, to make its cost rough
_LONG = 1_000  # steps of a series


def check_ranges(model: BoundModel, cost: Cost, search: Any) -> dict[str, tuple[float, float]]:
    """Search ranges as floats, or a refusal."""
    if not search:
        raise InputError("there is nothing to search. Give a range for at least one parameter.")
    count = len({shared_name(model, name) for name in search})  # a per-series parameter counts once
    limits.require("the number of searched parameters", count, limits.SEARCHED_PARAMETERS, "Fix some.")
    ranges = {}
    for name, ends in search.items():
        if not isinstance(ends, list | tuple | np.ndarray) or len(ends) != 2:
            raise InputError(f"the range of {name} must be two numbers, low and high.")
        low, high = (check_value(model, name, end) for end in ends)
        if not low < high:
            raise InputError(f"the range of {name}, {low:g} to {high:g}, is empty. Give the low end first.")
        if role(name) in NOISE_SIZES and not cost.likelihood:
            raise InputError(f"{cost.name} does not involve {name}, so it cannot estimate it. Use ml or full.")
        if (role(name) == "noise_sd" and low == 0) or (role(name) == "scale" and low < 0 < high):
            raise InputError(f"the range of {name} cannot include zero. Start it a little above.")
        ranges[name] = (low, high)
    return ranges


class Found(NamedTuple):
    """One series' estimate, with what its search learnt that the intervals can use."""

    estimate: Array  # NaN if the cost is nowhere finite
    landscape: Landscape | None = None  # if the likelihood proved smooth
    peaks: tuple[Place, ...] = ()  # of that landscape, best first
    tried: Array = np.empty((0, 0))  # if not: rows of a cost and a point from the roughest resolution, best first


@dataclass(frozen=True)
class Estimator:
    """Minimises a cost over `ranges`. Nothing else about the searched parameters reaches it."""

    model: BoundModel
    cost: Cost
    ranges: Ranges
    fixed: Values
    orbit_length: int = ORBIT_LENGTH

    @cached_property
    def _axes(self) -> tuple[Array, Array, Array]:
        """Low ends, high ends, and which axes are logarithmic: sizes whose range spans over a factor of 20."""
        low, high = np.array(list(self.ranges.values())).reshape(-1, 2).T
        sizes = np.array([role(name) in MODEL_PARAMETERS and role(name) != "offset" for name in self.ranges], bool)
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

    def cost_at(self, estimate: Array, series: Array, resolution: int = 0) -> float:
        """Of one series, with axes (time, quantity)."""
        accuracy = Accuracy(self.orbit_length, resolution)
        return float(self.cost.evaluate(self.model, self.values(estimate), series[None], accuracy)[0])

    def on_bound(self, estimates: Array) -> Array:
        """Which estimates lie at an end of their range."""
        return np.abs(self.to_unit(estimates) - 0.5) > 0.5 - _ON_BOUND

    def objective(self, series: Array, batched: bool) -> Objective:
        """The cost on the unit cube, in nats. A sum of squares becomes its profile likelihood, (n/2) log(sum)."""
        half_terms = None if self.cost.likelihood else 0.5 * self.cost.terms(self.model, series)

        def evaluate(point: Array, rows: Array, resolution: int) -> Array:
            chosen = series if len(rows) == len(series) else series[rows]
            accuracy = Accuracy(self.orbit_length, resolution, batched)
            costs = self.cost.evaluate(self.model, self.values(self.from_unit(point)), chosen, accuracy)
            return costs if half_terms is None else half_terms[rows] * np.log(costs + 1e-300)

        return evaluate

    def _searched(self, series: Array) -> Objective:
        """The objective of a search. Along one parameter, all the series share the points of its sketch. They share
        few of the later ones, where only long series repay the work for a batch."""
        one = len(self.ranges) == 1
        sketch, exact = self.objective(series, one), self.objective(series, one and series.shape[1] > _LONG)
        return lambda point, rows, resolution: (sketch if resolution < 0 else exact)(point, rows, resolution)

    @property
    def smooth(self) -> bool:
        """Whether to expect a smooth cost. Process noise makes the whole series' likelihood so, unless it is tiny."""
        searched = any(role(name) == "process_sd" for name in self.ranges)
        return self.cost.exact and (searched or self.model.is_stochastic(self.fixed))

    def estimate(self, series: Array, spread: Spread = map) -> Array:
        """The global minimum for each series, with axes (series, searched parameter). NaN marks a failed fit."""
        if self.smooth:
            return np.array([self.search(one, spread).estimate for one in series])
        return self._search_rough(self._searched(series), series, spread)

    def search(self, series: Array, spread: Spread = map) -> Found:
        """The global minimum for one series, with axes (time, quantity)."""
        if not self.ranges:
            return Found(np.empty(0))
        if not self.smooth:
            return self._smoothed(self._search_watched(series, spread), series, spread)
        landscape = replace(Landscape.of(self.model, self.cost, self.ranges, self.fixed, series), spread=spread)
        peaks = find_peaks(landscape)
        if not peaks:
            return Found(np.full(len(self.ranges), np.nan))
        estimate = np.array(landscape.chart.values(peaks[0].point))
        if not is_rough(landscape, peaks[0]):
            return Found(estimate, landscape, tuple(peaks))
        found = self._search_watched(series, spread)
        if np.isnan(found.estimate).any():
            return Found(estimate, landscape, tuple(peaks))
        cost = self.cost_at(found.estimate, series)
        return found if cost < peaks[0].cost else found._replace(estimate=estimate)

    def _largest_exponent(self, values: Values) -> float:
        """Over a study's series. NaN if every one escapes."""
        return float(np.fmax.reduce([lyapunov_exponent(part.model, part.values) for part in parts(self.model, values)]))

    def _smoothed(self, found: Found, series: Array, spread: Spread) -> Found:
        """With no process noise, one orbit from a known or free start has a smooth likelihood unless it is chaotic."""
        if not (self.cost.exact and self.model.initial) or np.isnan(found.estimate).any():
            return found
        values = self.values(found.estimate)
        if self._largest_exponent(values) > 0:
            return found
        landscape = replace(Landscape.of(self.model, self.cost, self.ranges, self.fixed, series), spread=spread)
        peaks = find_peaks(landscape, also_from=landscape.chart.point(values))
        if not peaks or peaks[0].cost > self.cost_at(found.estimate, series) + AGREEMENT:
            return found
        return Found(np.array(landscape.chart.values(peaks[0].point)), landscape, tuple(peaks))

    def _search_watched(self, series: Array, spread: Spread) -> Found:
        """The search for a rough cost, with a record of its roughest resolution."""
        objective = self._searched(series[None])
        roughest, tried = self.cost.resolutions(self.model, len(series))[0], []

        def watched(point: Array, rows: Array, resolution: int) -> Array:
            costs = objective(point, rows, resolution)
            if resolution == roughest and np.isfinite(costs[0]):
                tried.append((float(costs[0]), *point))
            return costs

        estimate = self._search_rough(watched, series[None], spread)[0]
        return Found(estimate, tried=np.array(sorted(tried)))

    def _search_rough(self, objective: Objective, series: Array, spread: Spread) -> Array:
        cost, dimension = self.cost, len(self.ranges)
        tuned = tuning(cost)
        plan = Plan(
            resolutions=cost.resolutions(self.model, series.shape[1]),
            scan=tuned.scan,
            beam=tuned.beam,
            smooth=not cost.likelihood,
            rescan=tuned.rescan,
            spread=spread,
        )
        if self.model.map.flow and cost.exact:
            return self._search_flow(objective, series, plan)
        if dimension == 1:
            return self.from_unit(search_line(objective, len(series), plan)[:, None])
        from mlattractor.inference.box_search import search_box  # SciPy's optimisers are slow to import

        return self.from_unit(search_box(objective, len(series), dimension, plan))

    def _search_flow(self, objective: Objective, series: Array, plan: Plan) -> Array:
        from mlattractor.inference.funnel_search import search_funnel

        def rough(point: Array) -> bool:
            exponent = self._largest_exponent(self.values(self.from_unit(point)))
            return exponent * self.model.dt * series.shape[1] > _PARTED

        found = [search_funnel(objective, row, len(self.ranges), plan, rough) for row in range(len(series))]
        return self.from_unit(np.array(found))
