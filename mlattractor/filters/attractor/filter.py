"""The likelihood of a series under a model with no process noise, whose state therefore stays on its attractor.

With g the density of an observation and P the map's transfer operator, the state's density rho obeys

    c_t = integral of g(y_t | x) rho_t(x) dx,        rho_{t+1} = P(g(y_t | .) rho_t / c_t),

and the likelihood is the product of the c_t. rho_1 is the invariant measure, or a point if the start is known. An
orbit of the model shows where rho must be resolved. `ulam` then holds it in one dimension, and `linearised` in two or
three. A known start comes here only under chaos, since `trajectory` serves it otherwise.

One series has axes (time, quantity), a batch (series, time, quantity), and an orbit (time, coordinate, lane).
"""

import math

import numpy as np

from mlattractor import terms
from mlattractor.arrays import Array
from mlattractor.filters.attractor import linearised, ulam
from mlattractor.filters.attractor.discretisation import HALVED, Detail, Discretisation
from mlattractor.filters.base import COARSE, FINE, ONLY_INEXACT, STANDARD, Filter, FilteredSeries, StateLaws
from mlattractor.filters.gaussian_sum.filter import GaussianSumFilter
from mlattractor.filters.predictions import NormalMixture, Predictions
from mlattractor.kernels.common.primitives import apply_rule
from mlattractor.models.design.program import Program
from mlattractor.models.orbits.invariant_measure import orbit, transient
from mlattractor.models.parameter_array import ParameterArray

DIMENSIONS = 3  # the most in which an attractor is followed without process noise
_SHORT, _LONG = 256, 20_000  # the resolution follows N between these
_PREFIX = 100  # the fewest observations that a coarse resolution reads
_COARSE_FINENESS = 0.3  # of the standard; less is quicker, but hides narrow maxima from a search
_COARSEST = 10  # the coarsest resolution suits a series about this long
_TOLERANCE = 1.0  # nats that doubling the resolution may move the cost without a warning
_LOG_BLURRED_WEIGHT = math.log(1e-6)  # of a start blurred over one cell, beside the known start itself
_TRANSIENT = 2_000  # the most steps from a known start that get cells of their own
_LARGEST_STATE = 1e50  # its square must not overflow
_REMOTE = 1e3  # an attractor this many times larger than that transient is beyond the series' reach
_ROUNDING = 1e-13  # how far rounding may move a known start, relatively
_CERTAIN_SPAN, _CERTAIN_SIZE = 1e-5, 1e-11  # its orbit is certain within these shares of its span and its size
_LISTED = 10  # lost steps named in a warning


def _detail(program: Program, n: int, resolution: int) -> Detail:
    """Each resolution below the standard one suits a series a quarter as long, and the fine one doubles the detail.
    A flow's search begins near its maximum, so its one coarse resolution only halves the detail."""
    length = min(max(n, _SHORT), _LONG)
    if resolution < STANDARD and program.map.flow:
        return Detail(length, HALVED)
    if resolution < STANDARD:
        return Detail(length * 4.0**resolution, _COARSE_FINENESS)
    spare = min(max(64 / n, 1), 8)  # a very short series can afford more
    return Detail(length * spare * 2.0**resolution, 2.0**resolution)


def _known_start(program: Program, values: ParameterArray) -> Array | None:
    return None if program.known_start is None else program.first_state(values)


def discretise(program: Program, values: ParameterArray, n: int, resolution: int) -> Discretisation | None:
    """The filter for a series of length n, or None if the orbit escapes or there is no noise of either kind."""
    if program.family_at(values).noiseless:
        return None
    detail, on_a_line = _detail(program, n, resolution), program.map.dimension == 1
    length = ulam.orbit_points(detail) if on_a_line else linearised.orbit_points(detail)
    states = orbit(program, values, length, states=True)
    if program.known_start:  # the transient from the first state matters too, and then no attractor is needed
        early = transient(program, values, min(n, _TRANSIENT))
        if early is None or not np.abs(early).max() < _LARGEST_STATE:
            return None
        if states is not None and np.abs(states).max() <= _REMOTE * np.abs(early).max():
            states = np.concatenate([states, early])
        else:
            states = early
    if states is None:
        return None
    return (ulam.UlamCells if on_a_line else linearised.LinearisedGaussians)(program, values, states, detail)


def _filtered(
    program: Program,
    values: ParameterArray,
    discrete: Discretisation,
    series: Array,
    start: Array | None,
    *,
    first: int = 0,
) -> Array:
    """Of a batch that begins at row `first` of the model's series."""
    rows = slice(first, first + series.shape[1])
    ceilings = program.family_at(values).of_times(rows).log_ceilings(series, discrete.noise_sd)
    return discrete.run(series, start, first=first) + ceilings.sum(axis=(1, 2))


def _along_known_orbit(program: Program, values: ParameterArray, discrete: Discretisation, series: Array) -> Array:
    """With a known start there is one orbit. Follow it for as long as rounding leaves it certain, and filter from
    there."""
    lanes = transient(program, values, series.shape[1], spread=_ROUNDING)
    if lanes is None:
        return np.full(len(series), -np.inf)
    certain = _CERTAIN_SPAN * np.ptp(lanes, axis=(0, 2)).max() + _CERTAIN_SIZE * np.abs(lanes).max()
    apart = np.ptp(lanes, axis=2).max(axis=1) > certain
    steps = int(apart.argmax()) if apart.any() else len(lanes)
    seen = np.empty((program.observed, steps))
    apply_rule(
        program.rules.observe, np.ascontiguousarray(lanes[:steps, :, 0].T), program.first_rule_inputs(values), seen
    )
    clean = values.in_data_units(seen.T)
    family = program.family_at(values).of_times(slice(steps))
    exact = family.log_density(series[:, :steps], clean, values.noise_sd).sum(axis=(1, 2))
    if steps == len(lanes):
        return exact
    rest = np.ascontiguousarray(series[:, steps:])
    return exact + _filtered(program, values, discrete, rest, lanes[steps, :, 0], first=steps)


def _coarse_part(program: Program, series: Array, resolution: int) -> Array:
    """A very coarse resolution reads only the beginning of each series, after any leading gap."""
    n = series.shape[1]
    prefix = max(_PREFIX, math.ceil(n * 4.0 ** (resolution + 1)))
    if resolution >= COARSE or prefix >= n:
        return series
    if program.known_start or program.pooled is not None:  # these must keep their first row
        return series[:, :prefix]
    skipped = np.minimum(np.isnan(series).all(axis=2).argmin(axis=1), n - prefix)
    return np.take_along_axis(series, skipped[:, None, None] + np.arange(prefix)[:, None], 1)


def _in_true_noise(program: Program, values: ParameterArray, discrete: Discretisation) -> float:
    """What turns a signal under the discretisation's noise, which may be larger, into one under the model's."""
    family = program.family_at(values)
    return float(np.max(family.gain(values.noise_sd) / family.gain(discrete.noise_sd)))  # alike for every quantity


def _with_moments(program: Program, values: ParameterArray, series: Array, discrete: Discretisation) -> FilteredSeries:
    k, stretch = program.observed, _in_true_noise(program, values, discrete)
    record, lost = np.full((len(series), k + program.map.dimension, 2), np.nan), np.zeros(len(series), np.bool_)
    discrete.run(series[None], _known_start(program, values), (record, lost))
    return FilteredSeries(record[:, :k] * [stretch, stretch**2], record[:, k:], np.flatnonzero(lost))


class AttractorFilter(Filter):
    def serves(self, program: Program, *, stochastic: bool) -> bool:
        is_on_attractor = not (stochastic or program.free_start or program.schedule.driven)
        return is_on_attractor and program.map.dimension <= DIMENSIONS and program.family.plain

    def resolutions(self, program: Program, n: int) -> tuple[int, ...]:
        """From one that suits a few dozen observations, to the cost itself."""
        if program.map.flow:
            return (COARSE, STANDARD)
        return tuple(range(-math.ceil(math.log(_detail(program, n, COARSE).length / _COARSEST, 4)), 1))

    def log_likelihoods(self, program: Program, values: ParameterArray, batch: Array, resolution: int) -> Array:
        discrete = discretise(program, values, batch.shape[1], resolution)
        if discrete is None:
            return np.full(len(batch), -np.inf)
        batch = _coarse_part(program, batch, resolution)
        totals = _filtered(program, values, discrete, batch, _known_start(program, values))
        if program.known_start and resolution >= STANDARD:
            # Under chaos the one orbit fits only in a tiny range. The blurred start keeps a slope around that.
            totals = np.logaddexp(_along_known_orbit(program, values, discrete, batch), totals + _LOG_BLURRED_WEIGHT)
        return totals

    def filter_series(self, program: Program, values: ParameterArray, series: Array) -> FilteredSeries | None:
        discrete = discretise(program, values, len(series), STANDARD)
        return None if discrete is None else _with_moments(program, values, series, discrete)

    def smooth_states(self, program: Program, values: ParameterArray, series: Array) -> StateLaws | None:
        """This filter keeps nothing for a backward pass, so the general one makes it."""
        return GaussianSumFilter().smooth_states(program, values, series)

    def predictions(self, program: Program, values: ParameterArray, series: Array) -> Predictions | None:
        """Errors add up over a likelihood but not over residuals, so a long series needs no finer resolution."""
        discrete = discretise(
            program, values, min(len(series), _TRANSIENT if program.known_start else _SHORT), STANDARD
        )
        if discrete is None:
            return None
        stretch = _in_true_noise(program, values, discrete)
        return Predictions(
            (t, NormalMixture(weights, stretch * means, stretch**2 * covariances))
            for t, (weights, means, covariances) in enumerate(discrete.predict(series, _known_start(program, values)))
        )

    def sample_last_state(
        self, program: Program, values: ParameterArray, series: Array, count: int, rng: np.random.Generator
    ) -> Array | None:
        discrete = discretise(program, values, len(series), STANDARD)
        if discrete is None or not np.isfinite(discrete.run(series[None], _known_start(program, values))[0]):
            return None
        return discrete.sample_last_state(count, rng)

    def doubt(self, program: Program, values: ParameterArray, series: Array) -> str | None:
        """Check the value at double the resolution, and say where the filter lost the state."""
        discrete = discretise(program, values, len(series), STANDARD)
        if discrete is None:
            return None
        seen, more_noise = _with_moments(program, values, series, discrete), terms.option("process_noise")
        if len(seen.lost):
            steps = ", ".join(str(step + 1) for step in seen.lost[:_LISTED])
            if len(seen.lost) > _LISTED:
                steps += ", ..."
            return (
                f"no orbit of the model can follow the data at {len(seen.lost)} of {len(series)} values "
                f"(number {steps}). The filter started afresh there, at a fixed penalty, so the likelihood is not "
                f"exact. Look for outliers, or add {more_noise}."
            )
        coarse = blurred = _filtered(program, values, discrete, series[None], _known_start(program, values))[0]
        if program.known_start:
            coarse = self.log_likelihoods(program, values, series[None], STANDARD)[0]
            if coarse < blurred + _LOG_BLURRED_WEIGHT + 1:
                return (
                    "the one orbit that leaves `initial` does not follow the data. Under chaos it can do so only "
                    "in a tiny range of values, so this is the likelihood of a slightly blurred start, less "
                    f"{-_LOG_BLURRED_WEIGHT:.1f}. Add {more_noise}, or use {terms.option('initial', 'free')}."
                )
        if np.any(discrete.noise_sd > values.noise_sd):
            least = np.min(discrete.noise_sd)
            return f"the likelihood has not converged: a noise_sd below {least:.2g} cannot be resolved."
        change = abs(coarse - self.log_likelihoods(program, values, series[None], FINE)[0])
        if change > _TOLERANCE:
            return (
                f"the likelihood has not converged: doubling the resolution moves it by {change:.2g}. {ONLY_INEXACT} "
                f"Add {more_noise}, which smooths it."
            )
        return None
