"""One series' smooth likelihood, as a cost on the unit cube."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mlattractor.arrays import Array, Ranges, Values
from mlattractor.costs.base import Cost, Effort
from mlattractor.inference.chart import Chart
from mlattractor.inference.guesses import guess
from mlattractor.inference.line_search import Spread
from mlattractor.models.model import Model
from mlattractor.models.parameters import NOISE_SIZES, role

_KNEE = 0.5  # of the size that a noise would have if it were the only one
_UNGUESSED = 1 / 4  # of its upper end; that size, if the data suggest none
_NEARLY_NONE = 5e-5  # of its range; stands in for a noise size of zero, at which another filter would take over


@dataclass(frozen=True)
class Landscape:
    """`sketch` is for finding the way, and `exact` for every figure that is kept."""

    model: Model
    cost: Cost
    fixed: Values
    series: Array  # (time, quantity)
    chart: Chart
    guess: dict[str, float]  # see `guesses.guess`
    spread: Spread = map

    @classmethod
    def of(cls, model: Model, cost: Cost, ranges: Ranges, fixed: Values, series: Array) -> "Landscape":
        guessed = guess(model, ranges, fixed, series)
        chart = Chart(ranges, {name: _KNEE * size for name, size in guessed.items()})
        return cls(model, cost, fixed, series, chart, guessed)

    def alone(self) -> "Landscape":
        """For use inside a task that has itself been spread."""
        return replace(self, spread=map)

    @property
    def dimension(self) -> int:
        return len(self.chart.names)

    @property
    def observations(self) -> int:
        return int(np.sum(~np.isnan(self.series)))

    @cached_property
    def sizes(self) -> list[int]:
        """The coordinates that are noise sizes."""
        return [j for j, name in enumerate(self.chart.names) if role(name) in NOISE_SIZES]

    @cached_property
    def process_sizes(self) -> list[int]:
        return [j for j in self.sizes if role(self.chart.names[j]) == "process_sd"]

    @cached_property
    def own(self) -> list[int]:
        """The other coordinates: the map's own parameters, scale and offset."""
        return [j for j in range(self.dimension) if j not in self.sizes]

    @cached_property
    def _efforts(self) -> tuple[Effort, Effort]:
        grades = self.cost.grades(self.model, len(self.series))
        return Effort(grade=max(grades[0], -1)), Effort()

    def values(self, point: Array) -> dict[str, float]:
        """Every parameter's value."""
        searched = self.chart.values(point)
        for j in self.sizes:
            searched[j] = searched[j] or _NEARLY_NONE * self.chart.axes[j].high
        values = dict(self.fixed)
        values.update(zip(self.chart.names, searched, strict=True))
        return values

    def with_noise(self, point: Array, *, process: float | None = None, observation: float | None = None) -> Array:
        """The point, with the searched noises at these shares of the size that each would have alone."""
        point = point.copy()
        for j in self.sizes:
            axis, share = self.chart.axes[j], process if j in self.process_sizes else observation
            if share is not None:
                point[j] = axis.place(share * self.guess.get(self.chart.names[j], _UNGUESSED * axis.high))
        return point

    def _costs(self, points: Array, effort: Effort) -> Array:
        model, evaluate, batch = self.model, self.cost.evaluate, self.series[None]

        def one(point: Array) -> float:
            cost = evaluate(model, self.values(point), batch, effort)[0]
            return cost if cost < 1e100 else np.inf

        return np.fromiter(self.spread(one, points), float, len(points))

    def sketch(self, points: Array) -> Array:
        return self._costs(points, self._efforts[0])

    def exact(self, points: Array) -> Array:
        return self._costs(points, self._efforts[1])
