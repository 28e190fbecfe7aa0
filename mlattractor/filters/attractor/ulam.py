"""The filter for a one-dimensional map with no process noise: Ulam's method, on cells placed by an orbit."""

from collections.abc import Iterator

import numpy as np

from mlattractor.arrays import Array, Values
from mlattractor.filters.attractor.resolution import ALL_ROWS, NO_RECORD, Resolution
from mlattractor.filters.predictions import NormalMixture
from mlattractor.kernels.attractor.transfer_operator import place_edges, settle, ulam_operator
from mlattractor.kernels.attractor.ulam_recursion import Cells, filter_cells
from mlattractor.kernels.common.primitives import ESCAPE, apply_rule
from mlattractor.models.bound import BoundModel

_EVEN = np.linspace(0, 1, 65)
_STRIDE = 16  # orbit points between quantile knots
_SPAN_PAD, _SIZE_PAD = 0.01, 1e-3  # the cells reach past the orbit by these shares of its span and its size
_ORIGIN_PAD = 1e-9  # or by this much, if it rests at zero and so has neither
_QUANTILE_CELLS, _EVEN_CELLS = 4, 2  # for each observation that the resolution suits
_CELLS_PER_SD, _SKETCH_CELLS_PER_SD = 6, 2  # of the noise
_MOST_SDS, _SKETCH_SDS = 2e4, 10  # the signal may span this many noise s.d.; in a sketch, for each observation
_LOG_CLIFF, _CLIFF = 200.0, 1e50  # a longer step between knots, of a logarithm or not, is the edge of H's domain
_SETTLING, _SKETCH_SETTLING = 10, 3  # steps that bring the orbit's histogram to the operator's own measure
_BRIDGE = 0.01  # a sketch spreads this much of the first state everywhere, to give the search a slope in windows
_FRESH_START = 1e-7  # the probability, at each step, that the state starts afresh


def orbit_points(resolution: Resolution) -> int:
    """How long an orbit it takes to place the cells."""
    return int(max(2_048, 64 * resolution.n))


class LineFilter:
    def __init__(self, model: BoundModel, values: Values, states: Array, resolution: Resolution) -> None:
        self.model, self.values, self.p = model, values, model.vector(values)
        self.family, self.noise_sd = model.family_at(values), model.noise_sd(values)
        points = np.sort(states, axis=None)
        with np.errstate(all="ignore"):
            self.edges = self._place_edges(points, resolution)
            centres = 0.5 * (self.edges[1:] + self.edges[:-1])
            self.operator = ulam_operator(self.edges, self._image(self.edges), self._image(centres))
            signals = self._signal(centres)
        widths = np.diff(self.edges)
        fallback = 0.5 / len(widths) + 0.5 * widths / (self.edges[-1] - self.edges[0])
        self.invariant = np.diff(np.searchsorted(points, self.edges)) / len(points)
        if model.known_start is None and resolution.sketch:
            settled = settle(self.operator, self.invariant, _SKETCH_SETTLING)
            self.invariant = (1 - _BRIDGE) * settled + _BRIDGE * fallback
        elif model.known_start is None:
            self.invariant = settle(self.operator, self.invariant, _SETTLING)
        self.cells = Cells(
            states=centres,
            signals=signals,
            fallback=fallback,
            density=self.family.density(self.noise_sd),
            floor=_FRESH_START,
        )

    def _apply(self, rule: int, x: Array, rows: int) -> Array:
        out = np.empty((rows, len(x)))
        apply_rule(rule, x[None], self.p, out)
        return out

    def _image(self, x: Array) -> Array:
        return self._apply(self.model.rules.step, x, 1)[0]

    def _signal(self, x: Array) -> Array:
        """Where H is undefined, the signal is far from any data."""
        seen = self._apply(self.model.rules.observe, x, self.model.observed)
        clean = np.fmin(self.model.in_data_units(self.values, seen.T), ESCAPE)
        return np.ascontiguousarray(self.family.signal(clean, self.noise_sd).T)

    def _noise_steps(self, knots: Array, most: float) -> Array:
        """How many noise s.d. the signal moves between knots. Past `most` in all, the noise is taken to be larger."""
        signal = self._signal(knots)
        steps = np.abs(np.diff(self.family.steady(signal.T, self.noise_sd), axis=0)).sum(axis=1)
        cliff = _LOG_CLIFF * np.max(self.family.gain(self.noise_sd)) if self.family.logarithmic else _CLIFF
        steps[~(np.abs(np.diff(signal)).sum(axis=0) < cliff)] = 0.0
        excess = max(1.0, steps.sum() / most)
        if not self.family.whole:  # a count's own noise cannot be made larger
            self.noise_sd *= excess
        return steps / excess

    def _place_edges(self, points: Array, resolution: Resolution) -> Array:
        """Most cells hold equal shares of the invariant measure. It peaks where the map has just squeezed the state,
        and there the filter's density is sharpest. The rest are spread evenly, in x and in noise s.d."""
        least, greatest = points[0], points[-1]
        pad = _SPAN_PAD * (greatest - least) + _SIZE_PAD * max(abs(least), abs(greatest))
        if pad < ESCAPE**-1:
            pad = _ORIGIN_PAD
        low = least - pad
        if least > 0:
            low = max(low, least / 2)
        quantiles = np.append(points[::_STRIDE], greatest)
        knots = np.concatenate([quantiles, low + (greatest + pad - low) * _EVEN])
        order = np.argsort(knots, kind="stable")
        knots, is_quantile = knots[order], order < len(quantiles)
        ranks = np.interp(knots, quantiles, np.arange(len(quantiles)))
        ranks[is_quantile] = order[is_quantile]  # exact, even where a cycle repeats one value
        shares = np.abs(np.diff(ranks)) / len(quantiles)
        wanted = resolution.n * (_QUANTILE_CELLS * shares + _EVEN_CELLS * np.diff(knots) / (knots[-1] - knots[0]))
        if resolution.sketch:
            wanted += _SKETCH_CELLS_PER_SD * self._noise_steps(knots, _SKETCH_SDS * resolution.n)
        else:
            wanted += _CELLS_PER_SD * resolution.fineness * self._noise_steps(knots, _MOST_SDS)
        return place_edges(knots, wanted)

    def _first_mass(self, start: Array | None) -> Array:
        if start is None:
            return self.invariant
        mass = np.zeros(len(self.invariant))
        mass[np.searchsorted(self.edges[1:-1], start[0])] = 1.0
        return mass

    def predict(self, series: Array, start: Array | None) -> Iterator[NormalMixture]:
        mass, quantities = self._first_mass(start), series.shape[1]
        then_a_gap = np.full((1, 2, quantities), np.nan)  # filtering this leaves the next step's prediction
        all_weights = np.ones(series.shape) * self.family.weights(self.noise_sd, quantities)
        for readings, weights in zip(self.family.read(series, self.noise_sd), all_weights, strict=True):
            held = np.flatnonzero(mass)
            yield NormalMixture(
                mass[held], self.cells.signals[:, held].T, np.zeros((len(held), quantities, quantities))
            )
            then_a_gap[0, 0] = readings
            _, mass = filter_cells(self.operator, self.cells, mass, then_a_gap, weights[None], *NO_RECORD)

    def run(
        self, series: Array, start: Array | None, record: tuple[Array, Array] = NO_RECORD, *, rows: slice = ALL_ROWS
    ) -> Array:
        mass, family = self._first_mass(start), self.family.of_times(rows)
        readings = np.ascontiguousarray(family.read(series, self.noise_sd))
        weights = family.weights(self.noise_sd, self.model.observed)
        totals, self.final = filter_cells(self.operator, self.cells, mass, readings, weights, *record)
        return totals

    def sample_last_state(self, count: int, rng: np.random.Generator) -> Array:
        cells = rng.choice(len(self.final), count, p=self.final / self.final.sum())
        return (self.cells.states[cells] + np.diff(self.edges)[cells] * rng.uniform(-0.5, 0.5, count))[None]
