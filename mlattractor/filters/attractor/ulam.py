"""The state's density under a one-dimensional map with no process noise, by Ulam's method (Ulam 1960, A Collection of
Mathematical Problems).

The line is cut into cells, and the map f becomes a matrix: cell i sends to cell j the share of its image f(cell i)
that lies in cell j. This file places the cells, from an orbit. `kernels/attractor/transfer_operator.py` makes the
matrix, and `ulam_recursion.py` beside it does the filtering.

With m cells, there are m + 1 edges and m masses. Signals have axes (quantity, cell).
"""

from collections.abc import Iterator

import numpy as np

from mlattractor.arrays import Array
from mlattractor.filters.attractor.discretisation import NO_RECORD, Detail
from mlattractor.filters.kernel_inputs import make_system
from mlattractor.filters.predictions import NormalMixture
from mlattractor.kernels.attractor.transfer_operator import place_edges, power_iteration, ulam_operator
from mlattractor.kernels.attractor.ulam_recursion import Cells, filter_cells
from mlattractor.kernels.common.primitives import ESCAPE, apply_rule
from mlattractor.models.design.program import Program
from mlattractor.models.parameter_array import ParameterArray

_EVEN_KNOTS = np.linspace(0, 1, 65)
_STRIDE = 16  # orbit points between quantile knots
_SPAN_PAD, _SIZE_PAD = 0.01, 1e-3  # the cells reach past the orbit by these shares of its span and its size
_ORIGIN_PAD = 1e-9  # or by this much, if it rests at zero and so has neither
_QUANTILE_CELLS, _EVEN_CELLS = 4, 2  # for each observation that the resolution suits
_CELLS_PER_SD, _COARSE_CELLS_PER_SD = 6, 2  # of the noise
_MOST_SDS, _COARSE_SDS = 2e4, 10  # the signal may span this many noise s.d.; if coarse, for each observation
_LOG_JUMP, _JUMP = 200.0, 1e50  # a longer step between knots, of a logarithm or not, is the edge of H's domain
_SETTLING, _COARSE_SETTLING = 10, 3  # steps that bring the orbit's histogram to the operator's own measure
_DIFFUSE_SHARE = 0.01  # of the first state, spread everywhere if coarse, to give a search a slope in periodic windows
_RESTART_CHANCE = 1e-7  # the probability, at each step, that the state starts afresh


def orbit_points(detail: Detail) -> int:
    """How long an orbit it takes to place the cells."""
    return int(max(2_048, 64 * detail.length))


class UlamCells:
    def __init__(self, program: Program, values: ParameterArray, states: Array, detail: Detail) -> None:
        self.program, self.values, self.p = program, values, program.first_rule_inputs(values)
        self.family, self.noise_sd = program.family_at(values), values.noise_sd
        points = np.sort(states, axis=None)
        with np.errstate(all="ignore"):
            self.edges = self._place_edges(points, detail)
            centres = 0.5 * (self.edges[1:] + self.edges[:-1])
            self.operator = ulam_operator(self.edges, self._image(self.edges), self._image(centres))
            signals = self._signal(centres)
        widths = np.diff(self.edges)
        restart = 0.5 / len(widths) + 0.5 * widths / (self.edges[-1] - self.edges[0])
        self.invariant = np.diff(np.searchsorted(points, self.edges)) / len(points)
        if program.known_start is None and detail.coarse:
            settled = power_iteration(self.operator, self.invariant, _COARSE_SETTLING)
            self.invariant = (1 - _DIFFUSE_SHARE) * settled + _DIFFUSE_SHARE * restart
        elif program.known_start is None:
            self.invariant = power_iteration(self.operator, self.invariant, _SETTLING)
        self.cells = Cells(states=centres, signals=signals, restart=restart, restart_chance=_RESTART_CHANCE)
        self.system = make_system(program, self.values, np.empty((0, program.observed)))

    def _apply(self, rule: int, x: Array, rows: int) -> Array:
        out = np.empty((rows, len(x)))
        apply_rule(rule, x[None], self.p, out)
        return out

    def _image(self, x: Array) -> Array:
        return self._apply(self.program.rules.step, x, 1)[0]

    def _signal(self, x: Array) -> Array:
        """Where H is undefined, the signal is far from any data."""
        seen = self._apply(self.program.rules.observe, x, self.program.observed)
        clean = np.fmin(self.values.in_data_units(seen.T), ESCAPE)
        return np.ascontiguousarray(self.family.signal(clean, self.noise_sd).T)

    def _noise_steps(self, knots: Array, most: float) -> Array:
        """How many noise s.d. the signal moves between knots. Past `most` in all, the noise is taken to be larger."""
        signal = self._signal(knots)
        steps = np.abs(np.diff(self.family.steady(signal.T, self.noise_sd), axis=0)).sum(axis=1)
        jump = _LOG_JUMP * np.max(self.family.gain(self.noise_sd)) if self.family.logarithmic else _JUMP
        steps[~(np.abs(np.diff(signal)).sum(axis=0) < jump)] = 0.0
        excess = max(1.0, steps.sum() / most)
        if excess > 1 and not self.family.whole:  # a count's own noise cannot be made larger
            array = self.values.array.copy()
            array[self.values.layout.noise_sds] *= excess
            self.values = ParameterArray(self.values.layout, array)
            self.noise_sd = self.values.noise_sd
        return steps / excess

    def _place_edges(self, points: Array, detail: Detail) -> Array:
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
        knots = np.concatenate([quantiles, low + (greatest + pad - low) * _EVEN_KNOTS])
        order = np.argsort(knots, kind="stable")
        knots, is_quantile = knots[order], order < len(quantiles)
        ranks = np.interp(knots, quantiles, np.arange(len(quantiles)))
        ranks[is_quantile] = order[is_quantile]  # exact, even where a cycle repeats one value
        shares = np.abs(np.diff(ranks)) / len(quantiles)
        wanted = detail.length * (_QUANTILE_CELLS * shares + _EVEN_CELLS * np.diff(knots) / (knots[-1] - knots[0]))
        if detail.coarse:
            wanted += _COARSE_CELLS_PER_SD * self._noise_steps(knots, _COARSE_SDS * detail.length)
        else:
            wanted += _CELLS_PER_SD * detail.fineness * self._noise_steps(knots, _MOST_SDS)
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
        for t, readings in enumerate(self.family.read(series, self.noise_sd)):
            held = np.flatnonzero(mass)
            yield NormalMixture(
                mass[held], self.cells.signals[:, held].T, np.zeros((len(held), quantities, quantities))
            )
            then_a_gap[0, 0] = readings
            _, mass = filter_cells(self.system, self.operator, self.cells, mass, then_a_gap, t, *NO_RECORD)

    def run(
        self, series: Array, start: Array | None, record: tuple[Array, Array] = NO_RECORD, *, first: int = 0
    ) -> Array:
        mass, family = self._first_mass(start), self.family.of_times(slice(first, first + series.shape[1]))
        readings = np.ascontiguousarray(family.read(series, self.noise_sd))
        totals, self.final = filter_cells(self.system, self.operator, self.cells, mass, readings, first, *record)
        return totals

    def sample_last_state(self, count: int, rng: np.random.Generator) -> Array:
        cells = rng.choice(len(self.final), count, p=self.final / self.final.sum())
        return (self.cells.states[cells] + np.diff(self.edges)[cells] * rng.uniform(-0.5, 0.5, count))[None]
