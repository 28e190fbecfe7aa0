"""95% intervals for a rough likelihood, calibrated by simulation.

An interval spans every value whose cost comes within some threshold of the minimum. The textbook threshold, 1.92,
is too low here: `ml` counts each observation several times, and both costs are rough. Ours is the one that covers
the truth in series simulated from plausible values, when each of those series is treated as the data were.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from mlattractor.arrays import Array
from mlattractor.inference.estimator import Estimator
from mlattractor.inference.line_search import Spread, scan
from mlattractor.inference.plausible import Cloud, explore, valley
from mlattractor.inference.rivals import distinct_rivals, find_rivals, separate_modes
from mlattractor.inference.uncertainty import DRAWS, SPIKY, TEXTBOOK, Curve, Uncertainty, simulate_like
from mlattractor.models.names import role

_LEAD = 6.0  # nats; the search's points this close to its best may mark other spikes
_POOL = 2.5  # truths come from a likelihood at least this much flattened, in case the data mislead about where to look


class _Span(NamedTuple):
    """One parameter's interval, in the unit cube."""

    low: float
    high: float
    threshold: float | None  # in nats; None if too few simulations were usable
    curve: Curve


def least_thresholds(estimator: Estimator, *, chaotic: bool) -> Array:
    """In nats, for each parameter. `SPIKY` is about chi-squared's with one more degree of freedom than the textbook's.
    Each further parameter of the map is another direction in which to find a spike, and adds one more."""
    model = estimator.model
    if not (chaotic and estimator.cost.exact) or model.process:
        return np.full(len(estimator.ranges), TEXTBOOK)
    own = np.array([role(name) in model.map.parameters for name in estimator.ranges])
    return np.where(own, max(SPIKY, chdtri(own.sum() + 1, 0.05) / 2), SPIKY)


class Calibration:
    """The cost of one series around its best point, and of series simulated like it."""

    def __init__(self, estimator: Estimator, series: Array, best: Array, chaotic: bool, spread: Spread) -> None:
        self.estimator, self.series, self.best, self.spread, self.resolution = estimator, series, best, spread, 0
        model, cost = estimator.model, estimator.cost
        self.least = least_thresholds(estimator, chaotic=chaotic)
        self.temperature = float(cost.span(model) + (not cost.exact))  # each observation is in `span` windows
        # Thousands of evaluations follow, so use the next resolution down if it is not the roughest and agrees here.
        # With process noise it may not resolve the very noise sizes being estimated.
        if -1 in cost.resolutions(model, len(series))[1:] and not model.process:
            objective = estimator.objective(series[None], batched=False)
            sketch, fine = (objective(best, np.arange(1), resolution)[0] for resolution in (-1, 0))
            self.resolution = -1 if abs(sketch - fine) < 8 else 0

    def costs(self, points: Array, batch: Array | None = None) -> Array:
        """The data's cost at each point, or a batch's, with axes (series, point)."""
        data = self.series[None] if batch is None else batch
        objective = self.estimator.objective(data, batched=batch is not None)
        found = scan(objective, points, np.arange(len(data)), self.resolution, self.spread)
        return found[0] if batch is None else found

    def simulate(self, points: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """One series from each point, with the data's gaps. Returns the points that gave one, and the series."""
        parameters = (self.estimator.values(self.estimator.from_unit(point)) for point in points)
        kept, batch = simulate_like(self.estimator.model, parameters, self.series, rng)
        return points[kept], batch

    def _threshold(self, j: int, line: Array, truths: Array, rng: np.random.Generator) -> float | None:
        """The threshold whose span along `line` holds the truth in 95% of simulated series. They share the line's
        points, so one operator or orbit serves them all."""
        truths, batch = self.simulate(truths, rng)
        if len(batch) < 19:
            return None
        found, rows = self.costs(line, batch), np.arange(len(batch))
        nearest = np.abs(truths[:, j, None] - line[:, j]).argmin(axis=1)
        below = np.minimum.accumulate(found, axis=1)[rows, nearest]
        above = np.minimum.accumulate(found[:, ::-1], axis=1)[:, ::-1][rows, nearest]
        with np.errstate(invalid="ignore"):
            needed = np.maximum(below, above) - found.min(axis=1)
        needed = np.sort(needed[np.isfinite(needed)])
        rank = math.ceil(0.95 * (len(needed) + 1) - 1e-9)  # a fresh series falls below this one 95% of the time
        return max(float(needed[rank - 1]), float(self.least[j])) if rank <= len(needed) else None

    def _interval(self, j: int, cloud: Cloud, rng: np.random.Generator) -> _Span:
        """Along the valley of j, the other parameters barely affect its score."""
        pool = cloud.at(max(_POOL, self.temperature))
        low, high = pool.quantiles(j, [0.002, 0.998])
        even = np.linspace(low - 0.25 * (high - low), high + 0.25 * (high - low), 24)
        along = np.unique(np.r_[even, pool.quantiles(j, np.linspace(0.02, 0.98, 24)), self.best[j]].clip(0, 1))
        covariance = cloud.covariance()
        line = valley(self.best, covariance, j, along)
        drawn = pool.quantiles(j, rng.random(79 if len(self.series) <= 400 else 39))
        threshold = self._threshold(j, line, valley(self.best, covariance, j, drawn), rng)

        # The cloud's points follow a valley that bends, which the straight line cannot.
        on_line = self.costs(line)
        values, costs = np.r_[along, cloud.points[:, j]], np.r_[on_line, cloud.costs]
        # The search finds narrow dips that the line steps over, and the simulated series had only the line.
        dip = on_line[along != self.best[j]].min(initial=np.inf) - costs.min()
        if threshold and np.isfinite(dip) and not self.estimator.cost.exact:  # an exact cost has `least` for this
            threshold += float(dip)
        inside = np.r_[values[costs <= costs.min() + (threshold or TEXTBOOK * self.temperature)], self.best[j]]
        curve = self._curve(j, line, values, costs)
        low, high, values = inside.min(), inside.max(), along if len(self.best) > 1 else values
        before, after = values[values < low], values[values > high]
        return _Span(
            (low + before.max()) / 2 if len(before) else low,
            (high + after.min()) / 2 if len(after) else high,
            threshold,
            curve,
        )

    def _curve(self, j: int, line: Array, values: Array, costs: Array) -> Curve:
        """At each point of the line, the least of the costs that were seen nearest to it."""
        along, lowest = line[:, j], np.full(len(line), np.inf)
        within = (along[0] <= values) & (values <= along[-1])
        np.minimum.at(lowest, np.searchsorted((along[1:] + along[:-1]) / 2, values[within]), costs[within])
        return Curve(self.estimator.from_unit(line)[:, j], lowest - costs.min())

    def uncertainty(self, tried: Array, rng: np.random.Generator) -> Uncertainty:
        """Each row of `tried` is a cost and a point from the search's first scan, best first."""
        # A flattened likelihood is broad enough to find its own neighbours.
        leads = tried[(tried[:, 0] < tried[0, 0] + _LEAD) & (self.temperature == 1), 1:]
        cloud = explore(self.costs, self.best, leads, self.temperature, rng)
        spans = [self._interval(j, cloud, rng) for j in range(len(self.best))]
        threshold = float(np.mean([span.threshold or TEXTBOOK * self.temperature for span in spans]))
        draws = cloud.at(threshold / TEXTBOOK).draw(DRAWS, rng)

        ends = np.array([(span.low, span.high) for span in spans])
        rivals = find_rivals(self.costs, self.best, ends, threshold, tried[:, 1:]) + separate_modes(cloud, threshold)
        for rival in rivals:
            ends = np.c_[np.minimum(ends[:, 0], rival), np.maximum(ends[:, 1], rival)]
        from_unit = self.estimator.from_unit
        return Uncertainty(
            estimate=from_unit(self.best),
            intervals=from_unit(ends.T).T,
            curves=[span.curve for span in spans],
            draws=from_unit(draws),
            rivals=[from_unit(rival) for rival in distinct_rivals(self.best, rivals)],
            reliable=all(span.threshold for span in spans) and cloud.effective_size > 15,
        )
