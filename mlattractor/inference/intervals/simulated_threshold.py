"""95% intervals for a rough likelihood, calibrated by simulation.

An interval spans every value whose cost comes within some threshold of the minimum. The textbook threshold, 1.92,
is too low here: `ml` counts each observation several times, and both costs are rough. Ours is the one that covers
the truth in series simulated from plausible values, when each of those series is treated as the data were.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mlattractor.arrays import Array
from mlattractor.inference.intervals.other_minima import distant_minima, distinct_minima, separate_modes
from mlattractor.inference.intervals.result import DRAWS, TEXTBOOK, Curve, Uncertainty
from mlattractor.inference.objective import BatchObjective, Objective
from mlattractor.inference.sampling.adaptive_importance import Cloud, explore, valley

_LEAD = 6.0  # nats; the search's points this close to its best may mark other spikes
_POOL = 2.5  # truths come from a likelihood at least this much flattened, in case the data mislead about where to look


class _Span(NamedTuple):
    """One parameter's interval, in the unit cube."""

    low: float
    high: float
    threshold: float | None  # in nats; None if too few simulations were usable
    curve: Curve


@dataclass(frozen=True)
class RoughIntervals:
    """The cost of one series around its best point, and of series simulated like it."""

    objective: Objective
    resolution: int  # at which every cost is computed
    best: Array
    # One series from each point, with the data's gaps. It returns the points that gave one, and their objective.
    simulate: Callable[[Array, np.random.Generator], tuple[Array, BatchObjective]]
    simulations: int  # for each parameter
    least_thresholds: Array  # in nats, for each parameter
    temperature: float  # how many times the cost counts each observation
    allow_for_dips: bool  # raise a threshold by the depth of a narrow dip that only the search saw

    def costs(self, points: Array) -> Array:
        return self.objective.at_resolution(self.resolution)(points)

    def _threshold(self, j: int, line: Array, truths: Array, rng: np.random.Generator) -> float | None:
        """The threshold whose span along `line` holds the truth in 95% of simulated series. They share the line's
        points, so one operator or orbit serves them all."""
        truths, batch = self.simulate(truths, rng)
        if batch.count < 19:
            return None
        found, rows = batch.scan(line, self.resolution), np.arange(batch.count)
        nearest = np.abs(truths[:, j, None] - line[:, j]).argmin(axis=1)
        below = np.minimum.accumulate(found, axis=1)[rows, nearest]
        above = np.minimum.accumulate(found[:, ::-1], axis=1)[:, ::-1][rows, nearest]
        with np.errstate(invalid="ignore"):
            needed = np.maximum(below, above) - found.min(axis=1)
        needed = np.sort(needed[np.isfinite(needed)])
        rank = math.ceil(0.95 * (len(needed) + 1) - 1e-9)  # a fresh series falls below this one 95% of the time
        return max(float(needed[rank - 1]), float(self.least_thresholds[j])) if rank <= len(needed) else None

    def _interval(self, j: int, cloud: Cloud, rng: np.random.Generator) -> _Span:
        """Along the valley of j, the other parameters barely affect its score."""
        pool = cloud.at(max(_POOL, self.temperature))
        low, high = pool.quantiles(j, [0.002, 0.998])
        even = np.linspace(low - 0.25 * (high - low), high + 0.25 * (high - low), 24)
        along = np.unique(np.r_[even, pool.quantiles(j, np.linspace(0.02, 0.98, 24)), self.best[j]].clip(0, 1))
        covariance = cloud.covariance()
        line = valley(self.best, covariance, j, along)
        drawn = pool.quantiles(j, rng.random(self.simulations))
        threshold = self._threshold(j, line, valley(self.best, covariance, j, drawn), rng)

        # The cloud's points follow a valley that bends, which the straight line cannot.
        on_line = self.costs(line)
        values, costs = np.r_[along, cloud.points[:, j]], np.r_[on_line, cloud.costs]
        # The search finds narrow dips that the line steps over, and the simulated series had only the line.
        dip = on_line[along != self.best[j]].min(initial=np.inf) - costs.min()
        if threshold and np.isfinite(dip) and self.allow_for_dips:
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
        return Curve(self.objective.box.from_unit(line)[:, j], lowest - costs.min())

    def uncertainty(self, tried: Array, rng: np.random.Generator) -> Uncertainty:
        """Each row of `tried` is a cost and a point from the search's first scan, best first."""
        # A flattened likelihood is broad enough to find its own neighbours.
        leads = tried[(tried[:, 0] < tried[0, 0] + _LEAD) & (self.temperature == 1), 1:]
        cloud = explore(self.costs, self.best, leads, self.temperature, rng)
        spans = [self._interval(j, cloud, rng) for j in range(len(self.best))]
        threshold = float(np.mean([span.threshold or TEXTBOOK * self.temperature for span in spans]))
        draws = cloud.at(threshold / TEXTBOOK).draw(DRAWS, rng)

        ends = np.array([(span.low, span.high) for span in spans])
        others = distant_minima(self.costs, self.best, ends, threshold, tried[:, 1:]) + separate_modes(cloud, threshold)
        for other in others:
            ends = np.c_[np.minimum(ends[:, 0], other), np.maximum(ends[:, 1], other)]
        from_unit = self.objective.box.from_unit
        return Uncertainty(
            estimate=from_unit(self.best),
            intervals=from_unit(ends.T).T,
            curves=[span.curve for span in spans],
            draws=from_unit(draws),
            other_optima=[from_unit(other) for other in distinct_minima(self.best, others)],
            reliable=all(span.threshold for span in spans) and cloud.effective_size > 15,
        )
