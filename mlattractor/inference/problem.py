"""The problem that a fit solves: a model, its data, the free parameters and their ranges."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from mlattractor.arrays import Array, Ranges, Values
from mlattractor.costs.base import Accuracy, Cost, StudyCost
from mlattractor.costs.full import of_trajectories
from mlattractor.filters.base import STANDARD
from mlattractor.inference.box import Axis, Box
from mlattractor.inference.objective import BatchObjective, Objective, ParallelMap, Term
from mlattractor.inference.preparation.coordinates import range_box, smooth_box
from mlattractor.inference.starting_points.conditional_least_squares import regression_guesses
from mlattractor.inference.starting_points.shooting import Shots, shoot
from mlattractor.models.design.study import Study
from mlattractor.models.orbits.invariant_measure import ORBIT_LENGTH
from mlattractor.models.parameter_array import ParameterArray
from mlattractor.models.parameter_table import Parameter, Role

_NEARLY_NONE = 5e-5  # of its range; stands in for a noise size of zero, at which another filter would take over
_ABOVE_KNEE = 100.0  # times its knee, which is as much of a wide range as counts for that
_AT_LOW_END = 0.05  # a noise size that exceeds the low end of its range by less than this share lies there
_ALLOWANCE = 35_000  # of `work` for each step of a series; for a short one that is about 15 seconds in all
_SHORT = 200  # steps; a shorter series is allowed as much work
_EFFECT_SHARES = (0.1, 0.3)  # of its range, for the s.d. of a random effect
_POOLED_GUESSES = 3
_HUGE = 1e100  # a cost above this is as good as infinite, and its differences would overflow


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise `cost` over `ranges`, with the other parameters `fixed`. Nothing else about the free ones is known.

    An "estimate" is an array with a value for each free parameter, in the order of `ranges`.
    """

    study: Study
    cost: Cost
    series: Array  # axes (time, quantity); a study's series lie end to end
    ranges: Ranges
    fixed: Values
    orbit_length: int = ORBIT_LENGTH
    found_smooth: bool | None = None  # set by a search that finds the cost smoother or rougher than expected
    limits: Ranges = field(default_factory=dict)  # for each default range, how far a search may widen it
    found_box: Box | None = None  # set by a search of a smooth cost that has chosen better axes

    @property
    def smooth(self) -> bool:
        """Whether the cost has derivatives that a local search can follow. This chooses the search and the intervals.

        Process noise makes the likelihood of the whole series smooth, unless it is tiny.
        """
        if self.found_smooth is not None:
            return self.found_smooth
        if self.study.random:
            return True
        return self.cost.whole_series and (bool(self.process_sizes) or self.study.is_stochastic(self.fixed))

    @cached_property
    def resolutions(self) -> tuple[int, ...]:
        """Those at which the cost can be computed, coarsest first."""
        if self.smooth and self.is_one_trajectory:
            return (STANDARD,)
        return self.cost.resolutions(self.study, len(self.series))

    @property
    def follows_trajectories(self) -> bool:
        """Whether each series' parameters decide its first state, and no process noise moves the later ones."""
        stochastic = bool(self.process_sizes) or self.study.is_stochastic(self.fixed)
        return self.cost.whole_series and self.study.known_start is not None and not stochastic

    @property
    def is_one_trajectory(self) -> bool:
        """Whether that holds, and no random effects are integrated out."""
        return self.follows_trajectories and not self.study.random

    @cached_property
    def shots(self) -> Shots:
        """Least-squares fits of that trajectory."""
        return shoot(self.study, self.ranges, self.fixed, self.series)

    @cached_property
    def guesses(self) -> list[dict[str, float]]:
        """Least-squares estimates of each free parameter and of each kind of noise, best first. There may be none."""
        if self.study.random:
            return self._pooled_guesses()
        if self.is_one_trajectory:
            return self.shots.ends
        return regression_guesses(self.study, self.ranges, self.fixed, self.series)

    def _pooled_guesses(self) -> list[dict[str, float]]:
        """Those that there would be if the series shared every parameter, with middling effects. The best comes again
        with large ones."""
        sizes = self.study.table.named(Role.RANDOM_SD)
        pooled = replace(
            self,
            study=replace(self.study, random={}),
            ranges={name: ends for name, ends in self.ranges.items() if name not in sizes},
            fixed={name: value for name, value in self.fixed.items() if name not in sizes},
        )
        searched = {name: self.ranges[name] for name in sizes if name in self.ranges}
        middling, large = (
            {name: low + share * (high - low) for name, (low, high) in searched.items()} for share in _EFFECT_SHARES
        )
        guesses = pooled.guesses[:_POOLED_GUESSES]
        return [guess | middling for guess in guesses] + [guess | large for guess in guesses[:1]]

    @property
    def guess(self) -> dict[str, float]:
        """The best of those, or nothing."""
        return self.guesses[0] if self.guesses else {}

    @cached_property
    def range_box(self) -> Box:
        """The ranges on the axes by which to say how much of one an interval covers. They do not depend on the data,
        unless the search found an estimate in a sliver of a range."""
        plain = range_box(self.study, self.ranges)
        if not self.found_box:
            return plain
        pairs = zip(plain.axes, self.found_box.axes, strict=True)
        return Box(found if axis.hides_decades and found.power == 1 else axis for axis, found in pairs)

    @cached_property
    def box(self) -> Box:
        """The ranges on the axes that the objective has."""
        if self.smooth:
            return self.found_box or smooth_box(self.study, self.ranges, self.guess)
        return self.range_box

    # The coordinates, by what they stand for.

    @cached_property
    def parameters(self) -> list[Parameter]:
        return [self.study.table[name] for name in self.ranges]

    @cached_property
    def noise_sizes(self) -> list[int]:
        return [j for j, one in enumerate(self.parameters) if one.is_noise_size]

    @cached_property
    def process_sizes(self) -> list[int]:
        return [j for j, one in enumerate(self.parameters) if one.role is Role.PROCESS_SD]

    @cached_property
    def coefficients(self) -> list[int]:
        """All but the noises' parameters: the map's own parameters, scale and offset."""
        return [j for j, one in enumerate(self.parameters) if one.is_coefficient]

    @cached_property
    def seasonal_coefficients(self) -> list[int]:
        """Those of the coefficients that belong to a seasonal term."""
        return [j for j, one in enumerate(self.parameters) if one.role is Role.SEASON]

    # In the parameters' own units.

    def values(self, estimate: Array) -> dict[str, float]:
        """Every parameter's value, given the free ones."""
        return {**self.fixed, **dict(zip(self.ranges, estimate.tolist(), strict=True))}

    def stands_for_zero(self, values: Array) -> Array:
        """Which of these values, one for each free parameter, are noise sizes at the low end of a default range. The
        search lowers such an end until the data cannot tell it from zero."""
        lows = np.array([low for low, _ in self.ranges.values()])
        is_default_size = [one.is_noise_size and one.name in self.limits for one in self.parameters]
        return np.array(is_default_size, bool) & (values <= lows * (1 + _AT_LOW_END))

    def as_reported(self, values: Array) -> Array:
        """With zero for each that stands for it. The cost at zero itself may need another filter, or have none."""
        return np.where(self.stands_for_zero(values), 0.0, values)

    @property
    def reported_ranges(self) -> dict[str, tuple[float, float]]:
        lows, highs = np.reshape(list(self.ranges.values()), (-1, 2)).T
        return dict(zip(self.ranges, zip(self.as_reported(lows).tolist(), highs.tolist(), strict=True), strict=True))

    def cost_at(self, estimate: Array, resolution: int = 0) -> float:
        accuracy = Accuracy(self.orbit_length, resolution)
        return float(self.cost.evaluate(self.study, self.values(estimate), self.series[None], accuracy)[0])

    def doubt_at(self, estimate: Array) -> str | None:
        """Why the cost may be inaccurate there. That can take a second to find out, so the answers are kept."""
        key = estimate.tobytes()
        if key not in self._doubts:
            accuracy = Accuracy(self.orbit_length)
            self._doubts[key] = self.cost.doubt(self.study, self.values(estimate), self.series[None], accuracy)
        return self._doubts[key]

    @cached_property
    def _doubts(self) -> dict[bytes, str | None]:
        return {}

    # On the unit cube.

    def values_at(self, point: Array) -> dict[str, float]:
        """Every parameter's value at a point of the box."""
        return {**self.fixed, **dict(zip(self.box.names, self._free_values(self.box.axes)(point), strict=True))}

    def objective(self, parallel_map: ParallelMap = map, series: Array | None = None) -> Objective:
        """The cost of the data on the box, or that of another `series` with the same design."""
        series = self.series if series is None else series
        if not self.smooth:
            return self.batch_objective(series[None], parallel_map, batched=False).one(0)
        terms = tuple(self._term(k, series) for k in range(len(self.study.members) if self.box.owner_count else 0))
        evaluate = self._smooth_cost(self.cost.prepare(self.study, series[None]), self.box.axes, self.study.labels)
        allowance = _ALLOWANCE * max(len(series), _SHORT)
        evaluate_many = self._along_trajectories(series) if self.follows_trajectories else None
        return Objective(self.box, evaluate, self.resolutions, terms, parallel_map, allowance, evaluate_many)

    def batch_objective(self, batch: Array, parallel_map: ParallelMap = map, *, batched: bool) -> BatchObjective:
        """The costs of series with the data's design, given with axes (series, time, quantity).

        `batched` prefers a way of computing them that pays off over many series. A sum of squares of n terms becomes
        its profile likelihood, (n/2) log(sum), so that every objective is in nats.
        """
        half_terms = None if self.cost.likelihood else 0.5 * self.cost.terms(self.study, batch)
        arrays_at, of_all = self._arrays(self.box.axes, self.study.labels), self.cost.prepare(self.study, batch)

        def evaluate(point: Array, rows: Array, resolution: int) -> Array:
            cost = of_all if len(rows) == len(batch) else self.cost.prepare(self.study, batch[rows])
            costs = cost(arrays_at(point), Accuracy(self.orbit_length, resolution, batched))
            return costs if half_terms is None else half_terms[rows] * np.log(costs + 1e-300)

        return BatchObjective(self.box, evaluate, len(batch), self.resolutions, parallel_map)

    def _term(self, k: int, series: Array) -> Term:
        member, columns = self.study.members[k], self.box.columns(k)
        cost = self.cost.of_series(member.program, series[None, member.rows])
        axes = [self.box.axes[j] for j in columns]
        evaluate = self._smooth_cost(lambda values, accuracy: cost(values[0], accuracy), axes, (member.label,))
        return Term(columns, Objective(self.box.of_series(k), evaluate, self.resolutions))

    def _free_values(self, axes: list[Axis]) -> Callable[[Array], list[float]]:
        """The function from coordinates along these axes to values."""
        zeros = [
            _NEARLY_NONE * min(axis.high, _ABOVE_KNEE * axis.knee)
            if self.smooth and self.study.table[axis.name].is_noise_size
            else 0.0
            for axis in axes
        ]
        return lambda point: [axis.value(x) or zero for axis, x, zero in zip(axes, point.tolist(), zeros, strict=True)]

    def _arrays(self, axes: list[Axis], labels: tuple[str, ...]) -> Callable[[Array], list[ParameterArray]]:
        """The function from those coordinates to the parameters of each of these series."""
        pack = self.study.packer(self.fixed, [axis.name for axis in axes], labels)
        free_values = self._free_values(axes)
        return lambda point: pack(free_values(point))

    def _smooth_cost(self, cost: StudyCost, axes: list[Axis], labels: tuple[str, ...]) -> Callable[[Array, int], float]:
        arrays_at = self._arrays(axes, labels)

        def evaluate(point: Array, resolution: int) -> float:
            found = float(cost(arrays_at(point), Accuracy(self.orbit_length, resolution))[0])
            return found if found < _HUGE else math.inf

        return evaluate

    def _along_trajectories(self, series: Array) -> Callable[[Array, int], Array]:
        """The same cost at many points."""
        pack, free_values = self.study.packer(self.fixed, self.box.names), self._free_values(self.box.axes)

        def evaluate(points: Array, resolution: int) -> Array:
            sets = pack.sets(np.array([*map(free_values, points)]))
            found = of_trajectories(self.study, series, sets, resolution)
            return np.where(found < _HUGE, found, math.inf)

        return evaluate
