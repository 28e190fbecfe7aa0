"""The filter for a one-dimensional state: cells placed where the model needs them."""

import numpy as np

from mlattractor.arrays import Array, Values
from mlattractor.costs.full.base import NO_RECORD, Resolution
from mlattractor.kernels.cell_filter import Cells, filter_cells
from mlattractor.kernels.primitives import apply_rule
from mlattractor.kernels.transfer import blurred_operator, noisy_operator, place_edges, settle, ulam_operator
from mlattractor.models.model import Model
from mlattractor.models.noise import TINY, to_noise_scale

_EVEN = np.linspace(0, 1, 257)
_STRIDE = 16  # orbit points between quantile knots


def orbit_points(model: Model, resolution: Resolution) -> int:
    """How long an orbit it takes to place the cells. Process noise smooths the measure, so less will do."""
    return int(max(2_048, (16 if model.process_noise else 64) * resolution.n))


class LineFilter:
    def __init__(self, model: Model, values: Values, states: Array, resolution: Resolution) -> None:
        self.model, self.values, self.p = model, values, model.vector(values)
        self.noise_sd, self.process_sd = values.get("noise_sd", 1.0), values.get("process_sd", 0.0)
        points = np.sort(states, axis=None)
        # Lognormal process noise is additive in log |x|, for as long as the state keeps its sign.
        self.sign = 0.0 if model.process_noise != "lognormal" else -1.0 if points[-1] < 0 else 1.0
        with np.errstate(all="ignore"):
            points = self._inward(points if self.sign >= 0 else points[::-1])
            noisy = self.process_sd > 0 and self._build_by_noise(points, resolution)
            if not noisy:
                self._build_by_quantiles(points, resolution)
            means = self._signal(self.centres)
        poisson, widths = model.noise == "poisson", np.diff(self.edges)
        visits = np.diff(np.searchsorted(points, self.edges)) / len(points)
        if extra := len(self.centres) - len(widths):
            widths, visits = np.append(widths, [0.0] * extra), np.append(visits, [0.0] * extra)
        fallback = 0.5 / len(widths) + 0.5 * widths / (self.edges[-1] - self.edges[0])
        self.invariant = visits
        if model.initial is None:
            self.invariant = settle(self.operator, visits, 3 if resolution.fineness < 1 else 200 if noisy else 10)
            if resolution.fineness < 1:  # a sketch bridges periodic windows, to give the search a smooth slope
                self.invariant = 0.99 * self.invariant + 0.01 * fallback
        log_means = np.log(means) if poisson else means
        self.cells = Cells(self._outward(self.centres), means, log_means, fallback, poisson, 1e-12 if noisy else 1e-7)

    def _inward(self, x: Array) -> Array:
        return np.log(np.maximum(self.sign * x, 1e-200)) if self.sign else x

    def _outward(self, z: Array) -> Array:
        return self.sign * np.exp(z) if self.sign else z

    def _apply(self, rule: int, z: Array, rows: int) -> Array:
        out = np.empty((rows, len(z)))
        apply_rule(rule, self._outward(z)[None], self.p, out)
        return out

    def _image(self, z: Array) -> Array:
        return self._inward(self._apply(self.model.rules.step, z, 1)[0])

    def _signal(self, z: Array) -> Array:
        """The clean observation in noise s.d., or in counts. Where H is undefined, it is far from any data."""
        seen = self._apply(self.model.rules.observe, z, self.model.observed)
        clean = np.fmin(self.values["offset"] + self.values["scale"] * seen, 1e100)
        if self.model.noise == "poisson":
            return np.maximum(clean, TINY)
        return to_noise_scale(self.model.noise, clean) / self.noise_sd

    def _noise_steps(self, knots: Array, most: float) -> Array:
        """How many noise s.d. the signal moves between knots. Past `most` in all, the noise is taken to be larger."""
        signal = self._signal(knots)
        steps = np.abs(np.diff(2 * np.sqrt(signal) if self.model.noise == "poisson" else signal)).sum(axis=0)
        cliff = 200 / self.noise_sd if self.model.noise == "lognormal" else 1e50
        steps[~(steps < cliff)] = 0.0  # the edge of where the signal is defined needs no cells
        excess = max(1.0, steps.sum() / most)
        if self.model.noise != "poisson":
            self.noise_sd *= excess
        return steps / excess

    def _build_by_noise(self, points: Array, resolution: Resolution) -> bool:
        """Cells narrower than the process noise, its preimage and the observation noise. False if too many."""
        sd, fineness = self.process_sd, resolution.fineness
        pad = 4 * sd + 0.2 * (points[-1] - points[0])
        low, high = points[0] - pad, points[-1] + (min(pad, 4 * sd + 0.5) if self.sign else pad)
        knots = low + (high - low) * _EVEN
        moves = np.nan_to_num(np.diff(np.clip(self._image(knots), low, high)))
        wanted = np.hypot(knots[1] - knots[0], moves) / sd
        if wanted.sum() > 3_000 * min(fineness**1.5, fineness):
            return False
        wanted = np.hypot(wanted, self._noise_steps(knots, 2_000 * min(fineness, 1.0) ** 2))
        self.edges = place_edges(knots, wanted * (0.8 if fineness < 1 else 1.2 * fineness), False)
        self.centres = 0.5 * (self.edges[1:] + self.edges[:-1])
        if self.model.initial:  # the known first state is one more cell, into which nothing flows
            self.centres = np.append(self.centres, self._inward(np.array(self.model.initial)))
        self.operator = noisy_operator(self.edges, self._image(self.centres), sd)
        return True

    def _build_by_quantiles(self, points: Array, resolution: Resolution) -> None:
        """Most cells hold equal shares of the invariant measure. It peaks where the map has just squeezed the state,
        and there the filter's density is sharpest. The rest are spread evenly, in x and in noise s.d."""
        pad = 0.01 * (points[-1] - points[0]) + 1e-3 * max(abs(points[0]), abs(points[-1])) + 1e-9
        pad += 3 * self.process_sd
        low = points[0] - pad if points[0] <= 0 or self.process_sd or self.sign else max(points[0] - pad, points[0] / 2)
        quantiles = np.append(points[::_STRIDE], points[-1])
        knots = np.concatenate([quantiles, low + (points[-1] + pad - low) * _EVEN[::4]])
        order = np.argsort(knots, kind="stable")
        knots, is_quantile = knots[order], order < len(quantiles)
        ranks = np.interp(knots, quantiles, np.arange(len(quantiles)))
        ranks[is_quantile] = order[is_quantile]  # exact, even where a cycle repeats one value
        shares = np.abs(np.diff(ranks)) / len(quantiles)
        wanted = resolution.n * (4 * shares + 2 * np.diff(knots) / (knots[-1] - knots[0]))
        sketch = resolution.fineness < 1
        wanted += (2 if sketch else 6 * resolution.fineness) * self._noise_steps(
            knots, 10 * resolution.n if sketch else 2e4
        )
        self.edges = place_edges(knots, wanted, True)
        self.centres = 0.5 * (self.edges[1:] + self.edges[:-1])
        images = self.edges, self._image(self.edges), self._image(self.centres)
        self.operator = blurred_operator(*images, self.process_sd) if self.process_sd else ulam_operator(*images)

    def run(self, series: Array, start: Array | None, record: tuple[Array, Array] = NO_RECORD) -> Array:
        mass = self.invariant
        if start is not None:
            mass = np.zeros(len(self.centres))
            own_cell = len(self.centres) == len(self.edges)
            mass[-1 if own_cell else np.searchsorted(self.edges[1:-1], self._inward(start)[0])] = 1.0
        data = to_noise_scale(self.model.noise, series) / self.noise_sd
        totals, self.final = filter_cells(self.operator, self.cells, mass, data, *record)
        return totals

    def sample_final(self, count: int, rng: np.random.Generator) -> Array:
        cells = rng.choice(len(self.final), count, p=self.final / self.final.sum())
        widths = np.append(np.diff(self.edges), 0.0)
        return self._outward(self.centres[cells] + widths[cells] * rng.uniform(-0.5, 0.5, count))[None]
