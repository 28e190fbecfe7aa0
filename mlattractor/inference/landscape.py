"""The smooth likelihood of one series or one study, as a cost on the unit cube."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from typing import NamedTuple

import numpy as np

from mlattractor.arrays import Array, Ranges, Values
from mlattractor.costs.base import Accuracy, Cost
from mlattractor.inference.chart import Chart
from mlattractor.inference.guesses import guess
from mlattractor.inference.layout import Layout
from mlattractor.inference.line_search import Spread
from mlattractor.inference.slopes import Costs
from mlattractor.models.bound import BoundModel
from mlattractor.models.names import NOISE_SIZES, role
from mlattractor.models.study import parts

_KNEE = 0.5  # of the size that a noise would have if it were the only one
_UNGUESSED = 1 / 4  # of its upper end; that size, if the data suggest none
_NEARLY_NONE = 5e-5  # of its range; stands in for a noise size of zero, at which another filter would take over
_REMEMBERED = 256  # costs of each series in a study; enough for one measurement of the curvature


class Member(NamedTuple):
    """One series of a study."""

    columns: Array  # the study's coordinates that it depends on
    landscape: "Landscape"  # in those alone


@dataclass(frozen=True)
class Landscape:
    """`sketch` is for finding the way, and `exact` for every figure that is kept."""

    model: BoundModel
    cost: Cost
    fixed: Values
    series: Array  # (time, quantity)
    chart: Chart
    guess: dict[str, float]  # see `guesses.guess`
    spread: Spread = map
    rest: Callable[[Array], Array] | None = None  # for one series of a study, a stand-in for the others' cost

    @classmethod
    def of(cls, model: BoundModel, cost: Cost, ranges: Ranges, fixed: Values, series: Array) -> "Landscape":
        guessed = guess(model, ranges, fixed, series)
        chart = Chart(ranges, {name: _KNEE * size for name, size in guessed.items()})
        return cls(model, cost, fixed, series, chart, guessed)

    def alone(self) -> "Landscape":
        """For use inside a task that has itself been spread."""
        return replace(self, spread=map)

    @property
    def dimension(self) -> int:
        return len(self.chart.names)

    @cached_property
    def layout(self) -> Layout:
        return Layout.of(self.model, self.chart.names)

    @cached_property
    def members(self) -> list[Member]:
        """Empty unless some series has a searched parameter of its own."""
        found, names, plain = [], self.chart.names, self.layout.plain
        for k, part in enumerate(parts(self.model, self.fixed) if self.layout.owning else []):
            columns = self.layout.columns(k)
            guessed = {plain[j]: self.guess[names[j]] for j in columns} if self.guess else {}
            chart = self.chart.part(columns, plain)
            alone = Landscape(part.model, self.cost, part.values, self.series[part.rows], chart, guessed)
            found.append(Member(columns, alone))
        return found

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

    def _cost(self, accuracy: Accuracy, point: Array) -> float:
        cost = self.cost.evaluate(self.model, self.values(point), self.series[None], accuracy)[0]
        return cost if cost < 1e100 else np.inf

    def _directly(self, accuracy: Accuracy, points: Array) -> Array:
        costs = np.fromiter(self.spread(partial(self._cost, accuracy), points), float, len(points))
        return costs if self.rest is None else costs + self.rest(points)

    def _remembering(self, accuracy: Accuracy) -> Callable[..., float]:
        """The cost at a point that is given as separate numbers."""
        return lru_cache(_REMEMBERED)(lambda *point: self._cost(accuracy, np.array(point)))

    def _by_series(self, accuracy: Accuracy) -> Callable[[Array], Array]:
        """A series is filtered again only if its own coordinates have changed."""
        terms = [(member.columns, member.landscape._remembering(accuracy)) for member in self.members]

        def total(points: Array) -> Array:
            def term(k: int) -> list[float]:
                columns, cost = terms[k]
                return [cost(*point) for point in points[:, columns].tolist()]

            return np.sum(list(self.spread(term, range(len(terms)))), axis=0)

        return total

    def _costs(self, accuracy: Accuracy) -> Costs:
        return Costs(
            self._by_series(accuracy) if self.members else partial(self._directly, accuracy), self.layout.owners
        )

    @cached_property
    def sketch(self) -> Costs:
        return self._costs(Accuracy(resolution=max(self.cost.resolutions(self.model, len(self.series))[0], -1)))

    @cached_property
    def exact(self) -> Costs:
        return self._costs(Accuracy())
