"""A one-dimensional state with process noise. A quick forward filter serves wherever it can vouch for itself, and
`zoom` takes over where it cannot."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mlattractor import terms
from mlattractor.arrays import Array, Values
from mlattractor.filters.base import Filter, FilteredSeries
from mlattractor.filters.grid.adaptive_grid import Cells, Posterior, Problem, first_cells, zoom
from mlattractor.filters.kernel_inputs import log_constant, make_system, observe
from mlattractor.kernels.common.primitives import ESCAPE, LEAST_STATE
from mlattractor.kernels.common.state_space import LOGARITHM, ROOT
from mlattractor.kernels.grid.forward_backward import survey
from mlattractor.kernels.grid.forward_pass import (
    IMAGE,
    NODE,
    ROWS,
    SPREAD,
    SUSPECT,
    WEIGHT,
    Outcome,
    Plan,
    filter_lattice,
)
from mlattractor.kernels.grid.stationary_density import Law, stationary_law
from mlattractor.models.bound import BoundModel
from mlattractor.models.starts import find_start, opening


class _Grade(NamedTuple):
    depth: float  # the first pass's, in nats, before the logarithm of the series' length is added
    capacity: int  # the most nodes at a step
    kinked_fineness: float  # for a map with corners or jumps, where the trapezoid rule is only of second order
    tolerance: float  # the error that a pass may report, in nats
    law_tolerance: float  # of the stationary law's weights


_SKETCH = _Grade(depth=9.0, capacity=400, kinked_fineness=2.0, tolerance=0.05, law_tolerance=1e-6)
_EXACT = _Grade(depth=13.0, capacity=6_000, kinked_fineness=5.0, tolerance=0.005, law_tolerance=1e-8)
_MARGIN = 7.0  # nats by which a pass's depth must exceed the surprise that it met
_DEEPEST = 130.0  # nats; a deeper pass would underflow
_SLACK = 3.5  # nats between a pass's depth and its accuracy
_HOPELESS = 3.0  # nats of surprise a step, beyond one outlier's, at which a sketch need not be right
_UNRESOLVED = 0.5  # nats of error, past which `zoom` is far quicker than a deeper and finer pass
_FLAT_REACH = 12.0  # e-folds below the first observation at which a flat prior ends, if the noise sets no end
_BURN_INS = (0, 8, 32, 128, 512, 2_048)  # unobserved steps that carry the stationary law into its far tail
_WIDENINGS, _WIDER = 5, 8.0  # of a line with no natural ends, if the posterior reaches one
_TRUSTED = 0.05  # nats
_NORMAL_ROOTS, _NORMAL_RULE = np.polynomial.hermite_e.hermegauss(3)


class _Series:
    """One series under one set of values."""

    def __init__(self, model: BoundModel, values: Values, series: Array, grade: _Grade) -> None:
        assert model.process
        self.model, self.values, self.series, self.grade, self.process = model, values, series, grade, model.process
        self.system, self.data = make_system(model, values, series), observe(model, values, series)
        self.sd = float(self.system.process_sds[0])
        self.seen = model.map.seen.index(0) if 0 in model.map.seen else -1
        self.exact = model.family_at(values).noiseless
        self.first = opening(model, series) if model.free_start else 0
        self.known = float(self.inward(model.first_state(values))[0]) if model.known_start else math.nan
        self.fineness = grade.kinked_fineness if model.map.kinked else 1.0
        placed = model.free_start or (model.known_start and self.exact)  # the first observation has no density
        self.counted = self.first + 1 if placed else 0

    def inward(self, states: Array) -> Array:
        return self.process.inward(self.system.sign * states)

    def outward(self, z: Array) -> Array:
        return self.system.sign * self.process.outward(z)

    @cached_property
    def centres(self) -> Array:
        """Where each observation puts the state, or NaN."""
        if self.seen < 0:
            return np.full(len(self.series), np.nan)
        clean = self.model.family_at(self.values).clean(self.data.centres, self.model.noise_sd(self.values))
        return self.inward(self.model.in_state_units(self.values, clean)[:, self.seen])

    @cached_property
    def seeds(self) -> Array:
        """States from which to look for the stationary law: the user's, or else the data's."""
        usable = self.centres[~np.isnan(self.centres)]
        if self.model.map.start or not len(usable):
            start = find_start(self.model, self.values)
            return np.empty(0) if start is None else self.inward(start)
        usable.sort()
        return usable[[len(usable) // 2, 0, -1]]

    @cached_property
    def law(self) -> Law | None:
        """Of the state one step before the first observation. None if the model has another kind of start."""
        if self.model.initial:
            return None
        grade = self.grade
        return stationary_law(self.system, self.seeds, grade.capacity, math.sqrt(self.fineness), grade.law_tolerance)

    @cached_property
    def flat_low(self) -> float:
        """Added noise cannot tell a small state from a far smaller one, so a flat prior on the logarithm must end."""
        if not self.model.free_start or self.system.power != LOGARITHM or self.system.logarithmic or self.exact:
            return -math.inf
        blur = self.model.noise_sd(self.values) / np.abs(self.model.scale(self.values))
        return float(np.fmax(self.centres[self.first], np.log(blur).max())) - _FLAT_REACH

    @property
    def possible(self) -> bool:
        if self.law is not None:
            return len(self.law.nodes) > 0
        return self.model.free_start or not math.isnan(self.known)

    def plan(self, depth: float) -> Plan:
        return Plan(
            depth=depth,
            accuracy=depth - _SLACK,
            fineness=self.fineness,
            capacity=self.grade.capacity,
            seen=self.seen,
            known=self.known,
            low=self.flat_low,
        )

    def first_state(self) -> tuple[Array, int]:
        law = self.law
        count = 0 if law is None else len(law.nodes)
        state = np.empty((ROWS, max(count, self.grade.capacity)))
        if law is not None:
            state[IMAGE, :count], state[WEIGHT, :count] = law.images, law.weights / law.survival
            state[SUSPECT, :count], state[SPREAD, :count] = np.minimum(law.weights, self.grade.law_tolerance), law.sd
        return state, count

    def forward(self, stop: int) -> tuple[Outcome, Array, float]:
        """A pass, made again more deeply if that is likely to help. Returns it with its last state and its depth."""
        depth = self.grade.depth + math.log(len(self.series))
        while True:
            state, count = self.first_state()
            found = filter_lattice(self.system, self.data, self.plan(depth), (self.first, stop), state, count)
            deeper = max(found.surprise + 2 * _MARGIN, 1.8 * depth)
            if self.vouches(found, depth) or deeper > _DEEPEST:
                return found, state, depth
            lacks_nodes = found.surprise + _MARGIN <= depth  # being deep enough
            if lacks_nodes and (self.grade is _SKETCH or found.error > _UNRESOLVED):
                return found, state, depth
            if self.grade is _SKETCH and found.all_surprise > _DEEPEST + _HOPELESS * len(self.series):
                return found, state, depth
            depth = deeper

    def vouches(self, found: Outcome, depth: float) -> bool:
        return found.error < self.grade.tolerance and found.surprise + _MARGIN <= depth

    def log_likelihood(self, given: int = 0) -> tuple[float, float]:
        """With the observations of this many first steps divided out, and about how many nats out it may be."""
        total, error = self._up_to(len(self.series))
        if given and total > -math.inf:
            head = self._up_to(given)[0]
            total = total - head if head > -math.inf else -math.inf
        return total + log_constant(self.model, self.values, self.series[max(given, self.counted) :]), error

    def _up_to(self, stop: int) -> tuple[float, float]:
        """The log-likelihood of the steps before `stop`, less its constant, and its error."""
        if not self.possible:
            return -math.inf, 0.0
        while stop > self.first + 1 and all(map(math.isnan, self.series[stop - 1].tolist())):
            stop -= 1
        quick, error = -math.inf, math.inf
        if self.seen >= 0 or not self.model.free_start:  # or nothing says where to lay the first lattice
            found, _, depth = self.forward(stop)
            quick = found.log_likelihood
            if self.grade is _SKETCH or self.vouches(found, depth):
                return quick, found.error
            if found.surprise + _MARGIN <= depth:
                error = found.error
        posterior = self.posterior(stop)
        if posterior is None:
            return quick, 0.0 if quick == -math.inf else error
        if error < posterior.error:
            return quick, error
        return posterior.log_likelihood, posterior.error

    def posterior(self, stop: int) -> Posterior | None:
        """By `zoom`, with its steps counted from the first observation."""
        if self.law is None:
            found = self._zoom(stop, 0)
            given = self._zoom(self.first + 1, 0) if self.model.free_start else None
            if found and given:
                return found._replace(log_likelihood=found.log_likelihood - given.log_likelihood)
            return found
        before = None
        for burn_in in _BURN_INS:
            found = self._zoom(stop, burn_in + 1)
            if found is None:
                return before
            found = found._replace(
                log_likelihood=found.log_likelihood - (burn_in + 1) * math.log(self.law.survival),
                steps=found.steps - burn_in - 1,
            )
            start = found.steps == -burn_in - 1
            weights = np.interp(found.z[start], self.law.nodes, self.law.weights)
            suspect = float(found.probabilities[start] @ np.minimum(1.0, self.grade.law_tolerance / weights))
            change = math.inf if before is None else abs(found.log_likelihood - before.log_likelihood)
            if min(suspect, change) < self.grade.tolerance:
                return found
            before = found._replace(error=found.error + change)
        return before

    def _line(self) -> tuple[float, float]:
        """A stretch of z that should hold the state at every step."""
        if self.system.power == LOGARITHM:
            return math.log(LEAST_STATE) - math.sqrt(2 * _DEEPEST) * self.sd, math.log(ESCAPE)
        marks = np.r_[self.centres, self.known, self.seeds, [] if self.law is None else self.law.nodes]
        if np.isnan(marks).all():
            marks = np.zeros(1)
        low, high = float(np.nanmin(marks)), float(np.nanmax(marks))
        pad = 2 * (high - low) + math.sqrt(2 * _DEEPEST) * self.sd
        return low - pad, high + pad

    def _zoom(self, stop: int, lead: int) -> Posterior | None:
        """Over the steps up to `stop`, after `lead` unobserved ones, of which the first holds the stationary law."""
        readings = np.vstack([np.full((lead, self.model.observed), np.nan), self.data.readings[self.first : stop]])
        centres = np.r_[np.full(lead, np.nan), self.centres[self.first : stop]]
        problem = Problem(self.system, readings, self.first - lead)
        pinned = centres.copy() if self.exact else np.full(len(centres), np.nan)
        if self.exact and (np.isnan(pinned) != np.isnan(readings[:, self.seen])).any():
            return None
        if self.model.known_start:
            pinned[0] = centres[0] = self.known
        floors, ceilings = (
            np.full(len(centres), 0.0 if self.system.power == ROOT else -np.inf),
            np.full(len(centres), np.inf),
        )
        floors[0] = max(floors[0], self.flat_low)
        if self.law is not None:
            floors[: lead + 1] = self.law.floor
        images = survey(self.system, readings, problem.first, np.arange(len(centres) + 1), centres)[0]
        jump = float(np.nanmax(np.r_[0.0, np.abs(images[:-1] - centres[1:])]))
        low, high = self._line()
        for _ in range(_WIDENINGS):
            lows = np.where(np.isnan(pinned), np.maximum(floors, low), pinned)
            cells = first_cells(lows, np.where(np.isnan(pinned), high, pinned))
            found = zoom(problem, self._with_law(cells), (floors, ceilings), jump)
            if found is None or self.system.power == LOGARITHM:
                break
            margin = (high - low) / 100
            at_an_end = ((found.z < low + margin) & (floors[found.steps] < low)) | (found.z > high - margin)
            if not at_an_end.any():
                break
            low, high = low - _WIDER * (high - low) / 2, high + _WIDER * (high - low) / 2
        return found

    def _with_law(self, cells: Cells) -> Cells:
        """With the stationary law's nodes as the first step, if there is one."""
        if self.law is None:
            return cells
        held = self.law.weights > self.grade.law_tolerance / 100
        nodes, rest = self.law.nodes[held], cells.take(cells.steps > 0)
        start = Cells(np.zeros(len(nodes), int), nodes, np.zeros(len(nodes)), np.log(self.law.weights[held]))
        return Cells(*(np.concatenate(fields) for fields in zip(start, rest, strict=True)))

    def signals(self, t: int, z: Array) -> Array:
        """With axes (quantity, point)."""
        return survey(self.system, self.data.readings[t : t + 1], t, np.array([0, len(z)]), np.ascontiguousarray(z))[2]

    def sample(self, z: Array, weights: Array, count: int, rng: np.random.Generator) -> Array:
        """Draws of the state, with axes (coordinate, draw)."""
        spacing = np.diff(z).min() if len(z) > 1 else 0.0
        drawn = rng.choice(z, count, p=weights / weights.sum())
        return self.outward(drawn + spacing * rng.uniform(-0.5, 0.5, count))[None]


def _moments(values: Array, weights: Array) -> Array:
    """With axes (row, mean / variance)."""
    weights = weights / weights.sum()
    means = values @ weights
    return np.c_[means, (values - means[:, None]) ** 2 @ weights]


def _smoothed(made: _Series) -> Array | None:
    posterior = made.posterior(len(made.series))
    if posterior is None:
        return None
    moments = np.full((*made.series.shape, 2), np.nan)
    starts = np.searchsorted(posterior.steps, np.arange(len(made.series) - made.first + 1))
    for k, (low, high) in enumerate(zip(starts[:-1], starts[1:], strict=True)):
        moments[made.first + k] = _moments(posterior.signals[:, low:high], posterior.probabilities[low:high])
    return moments


class GridFilter(Filter):
    def serves(self, model: BoundModel, *, stochastic: bool) -> bool:
        return stochastic and model.map.dimension == 1

    def log_likelihoods(self, model: BoundModel, values: Values, batch: Array, resolution: int) -> Array:
        return self.conditional_log_likelihoods(model, values, batch, resolution, given=0)

    def conditional_log_likelihoods(
        self, model: BoundModel, values: Values, batch: Array, resolution: int, *, given: int
    ) -> Array:
        chosen = _SKETCH if resolution < 0 else _EXACT
        return np.array([_Series(model, values, one, chosen).log_likelihood(given)[0] for one in batch])

    def filter_series(self, model: BoundModel, values: Values, series: Array) -> FilteredSeries | None:
        made = _Series(model, values, series, _EXACT)
        log_likelihood, (n, k) = made.log_likelihood()[0], series.shape
        if log_likelihood == -math.inf:
            return None
        predicted, filtered, states = np.full((n, k, 2), np.nan), np.full((n, k, 2), np.nan), np.full((n, 1, 2), np.nan)
        plan, (state, count) = made.plan(made.forward(n)[2]), made.first_state()
        for t in range(made.first, n):
            living = np.flatnonzero(~np.isnan(state[IMAGE, :count]))
            if len(living):
                z = state[IMAGE, living, None] + made.sd * _NORMAL_ROOTS
                predicted[t] = _moments(
                    made.signals(t, z.ravel()), np.outer(state[WEIGHT, living], _NORMAL_RULE).ravel()
                )
            count = filter_lattice(made.system, made.data, plan, (t, t + 1), state, count).nodes
            if not count:
                return None
            filtered[t] = _moments(made.signals(t, state[NODE, :count]), state[WEIGHT, :count])
            states[t] = _moments(made.outward(state[None, NODE, :count]), state[WEIGHT, :count])
        return FilteredSeries(
            log_likelihood=log_likelihood,
            predicted=predicted,
            filtered=filtered,
            states=states,
            lost=np.empty(0, int),
            sample_last_state=lambda draws, rng: made.sample(state[NODE, :count], state[WEIGHT, :count], draws, rng),
            smoothed=_smoothed(made),
        )

    def sample_last_state(
        self, model: BoundModel, values: Values, series: Array, count: int, rng: np.random.Generator
    ) -> Array | None:
        """What `track` would draw, without the rest of its work."""
        made = _Series(model, values, series, _EXACT)
        if not made.possible:
            return None
        found, state, depth = made.forward(len(series))
        if found.nodes and found.surprise <= depth:
            return made.sample(state[NODE, : found.nodes], state[WEIGHT, : found.nodes], count, rng)
        posterior = made.posterior(len(series))
        if posterior is None:
            return None
        last = posterior.steps == posterior.steps[-1]
        return made.sample(posterior.z[last], posterior.probabilities[last], count, rng)

    def doubt(self, model: BoundModel, values: Values, series: Array) -> str | None:
        error = _Series(model, values, series, _EXACT).log_likelihood()[1]
        if error <= _TRUSTED:
            return None
        amount = f"about {error:.2g} nats" if math.isfinite(error) else "an unknown amount"
        return (
            f"the likelihood has not converged: it may be out by {amount}, as process_sd is too small to resolve here. "
            f"Raise it, or leave out {terms.option('process_noise')}."
        )
