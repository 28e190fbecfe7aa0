"""95% intervals, calibrated by simulation.

The likelihood-ratio rule does not hold here: `ml` counts each observation several times, and both costs are rough.
So we take the 10%, 50% and 90% points of the normalised likelihood, and stretch the outer two away from the
median. The stretch is the one that covers the truth in series simulated from plausible parameters, when each of
those series is treated as the data were.
"""

import math
from dataclasses import dataclass

import numpy as np

from mlattractor.arrays import Array
from mlattractor.errors import InputError
from mlattractor.inference.estimator import Estimator
from mlattractor.inference.line_search import Spread, scan
from mlattractor.inference.plausible import Cloud, explore, normalise, quantiles
from mlattractor.models.simulation import draw

_LEVELS = (0.1, 0.5, 0.9)
_NORMAL_STRETCH = 1.959964 / 1.281552  # what a normal likelihood would need
_DRAWS = 200


@dataclass(frozen=True)
class Uncertainty:
    """Everything is in the unit cube."""

    intervals: Array  # (parameter, low / high)
    draws: Array  # plausible points, spread as widely as the intervals say
    cloud: Cloud
    reliable: bool  # false if too few points or simulations were usable


class Calibration:
    """The tempered cost of one series, and of series simulated like it."""

    def __init__(self, estimator: Estimator, series: Array, spread: Spread) -> None:
        self.estimator, self.series, self.spread = estimator, series, spread
        grades, span = estimator.cost.grades(estimator.model, len(series)), estimator.cost.span(estimator.model)
        self.grade = grades[-2] if len(grades) > 2 else grades[-1]  # the next-finest, if it is not the roughest
        self.temperature = float(span + (not estimator.cost.exact))  # each observation is in `span` windows

    def costs(self, points: Array, batch: Array | None = None) -> Array:
        """Tempered costs of the data at each point, or of a batch, with axes (series, point)."""
        data = self.series[None] if batch is None else batch
        objective = self.estimator.objective(data, batched=batch is not None)
        found = scan(objective, points, np.arange(len(data)), self.grade, self.spread) / self.temperature
        return found[0] if batch is None else found

    def simulate(self, points: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """One series from each point, with the data's gaps. Returns the points that gave one, and the series."""
        kept, batch = [], []
        for k, point in enumerate(points):
            values = self.estimator.values(self.estimator.from_unit(point))
            try:
                batch.append(draw(self.estimator.model, values, len(self.series), [rng])[0])
                kept.append(k)
            except InputError:  # the orbit escaped
                continue
        simulated = np.array(batch).reshape(-1, *self.series.shape)
        return points[kept], np.where(np.isnan(self.series), np.nan, simulated)

    def _stretches(self, cloud: Cloud, rng: np.random.Generator) -> Array:
        """For each simulated series and parameter, the least stretch that reaches its truth."""
        dimension = cloud.points.shape[1]
        truths, batch = self.simulate(cloud.draw(79 if len(self.series) <= 400 else 39, rng), rng)
        proposal = cloud.proposal(widen=1.4)
        design = proposal.points(32 << min(dimension, 3), rng)  # shared, so one operator or orbit serves every series
        if not len(batch) or not len(design):
            return np.empty((0, dimension))
        needed = []
        for truth, found in zip(truths, self.costs(design, batch), strict=True):
            if np.isfinite(found).any():
                low, middle, high = quantiles(design, normalise(-found - proposal.log_density(design)), _LEVELS)
                needed.append(np.abs(truth - middle) / (np.where(truth < middle, middle - low, high - middle) + 1e-15))
        return np.array(needed).reshape(-1, dimension)

    def uncertainty(self, best: Array, rng: np.random.Generator) -> Uncertainty:
        cloud = explore(self.costs, best, rng)
        needed = np.sort(self._stretches(cloud, rng), axis=0)
        enough = len(needed) >= 19
        # The rank at which a fresh series' stretch falls below this one 95% of the time.
        stretch = (
            needed[math.ceil(0.95 * (len(needed) + 1) - 1e-9) - 1] if enough else np.full(len(best), _NORMAL_STRETCH)
        )
        low, middle, high = quantiles(cloud.points, cloud.weights, _LEVELS)
        ends = np.minimum(middle - stretch * (middle - low), best), np.maximum(middle + stretch * (high - middle), best)
        draws = middle + (cloud.draw(_DRAWS, rng) - middle) * stretch / _NORMAL_STRETCH
        return Uncertainty(np.array(ends).T.clip(0, 1), draws.clip(0, 1), cloud, enough and cloud.effective_size > 15)
