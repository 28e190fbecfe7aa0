"""With no process noise the state stays on the attractor, so the filters take their resolution from an orbit."""

import math

import numpy as np

from mlattractor import terms
from mlattractor.arrays import Array, Values
from mlattractor.filters.attractor import linearised as space
from mlattractor.filters.attractor import ulam as line
from mlattractor.filters.attractor.resolution import CLOSE, Discretised, Resolution
from mlattractor.filters.base import COARSE, STANDARD, Filter, FilteredSeries
from mlattractor.filters.predictions import NormalMixture, Predictions
from mlattractor.kernels.common.primitives import apply_rule
from mlattractor.models.bound import BoundModel
from mlattractor.models.invariant_measure import orbit, transient

DIMENSIONS = 3  # the most in which an attractor is followed without process noise
_SHORT, _LONG = 256, 20_000  # the resolution follows N between these
_PREFIX = 100  # the fewest observations that a sketch reads
_SKETCH_FINENESS = 0.3
_COARSEST = 10  # the first sketch suits a series about this long
_TOLERANCE = 1.0  # nats that doubling the resolution may move the cost without a warning
_BLURRED_START = math.log(1e-6)
_WAY_IN = 2_000  # the most steps from a known start that get cells of their own
_LARGEST_STATE = 1e50  # its square must not overflow
_REMOTE = 1e3  # an attractor this many times larger than the way in is beyond the series' reach
_ROUNDING = 1e-13  # how far rounding may move a known start, relatively
_CERTAIN_SPAN, _CERTAIN_SIZE = 1e-5, 1e-11  # its orbit is certain within these shares of its span and its size
_LISTED = 10  # lost steps named in a warning


def _resolution(model: BoundModel, n: int, grade: int) -> Resolution:
    """Each grade below 0 suits a series a quarter as long. Grade 1 doubles the resolution. A flow has rougher
    sketches of another kind, so its grade -1 only halves it."""
    suited = min(max(n, _SHORT), _LONG)
    if grade < 0 and model.map.flow:
        return Resolution(suited, CLOSE)
    if grade < 0:
        return Resolution(suited * 4.0**grade, _SKETCH_FINENESS)
    spare = min(max(64 / n, 1), 8)  # a very short series can afford more
    return Resolution(suited * spare * 2.0**grade, 2.0**grade)


def _known_start(model: BoundModel, values: Values) -> Array | None:
    return None if model.known_start is None else model.first_state(values)


def build(model: BoundModel, values: Values, n: int, grade: int) -> Discretised | None:
    """The filter for a series of length n, or None if the orbit escapes or there is no noise of either kind."""
    if model.family_at(values).noiseless:
        return None
    resolution, flat = _resolution(model, n, grade), model.map.dimension == 1
    length = line.orbit_points(resolution) if flat else space.orbit_points(resolution)
    states = orbit(model, values, length, states=True)
    if model.known_start:  # the way in from the first state matters too, and then no attractor is needed
        early = transient(model, values, min(n, _WAY_IN))
        if early is None or not np.abs(early).max() < _LARGEST_STATE:
            return None
        if states is not None and np.abs(states).max() <= _REMOTE * np.abs(early).max():
            states = np.concatenate([states, early])
        else:
            states = early
    if states is None:
        return None
    return (line.LineFilter if flat else space.SpaceFilter)(model, values, states, resolution)


def _filtered(
    model: BoundModel, values: Values, made: Discretised, series: Array, start: Array | None, *, first: int = 0
) -> Array:
    """Of a batch that begins at row `first` of the model's series."""
    rows = slice(first, first + series.shape[1])
    ceilings = model.family_at(values).of_times(rows).log_ceilings(series, made.noise_sd)
    return made.run(series, start, rows=rows) + ceilings.sum(axis=(1, 2))


def _along_known_orbit(model: BoundModel, values: Values, made: Discretised, series: Array) -> Array:
    """With a known start there is one orbit. Follow it for as long as rounding leaves it certain, and filter from
    there."""
    lanes = transient(model, values, series.shape[1], spread=_ROUNDING)
    if lanes is None:
        return np.full(len(series), -np.inf)
    certain = _CERTAIN_SPAN * np.ptp(lanes, axis=(0, 2)).max() + _CERTAIN_SIZE * np.abs(lanes).max()
    apart = np.ptp(lanes, axis=2).max(axis=1) > certain
    steps = int(apart.argmax()) if apart.any() else len(lanes)
    seen = np.empty((model.observed, steps))
    apply_rule(model.rules.observe, np.ascontiguousarray(lanes[:steps, :, 0].T), model.vector(values), seen)
    clean = model.in_data_units(values, seen.T)
    family = model.family_at(values).of_times(slice(steps))
    exact = family.log_density(series[:, :steps], clean, model.noise_sd(values)).sum(axis=(1, 2))
    if steps == len(lanes):
        return exact
    rest = np.ascontiguousarray(series[:, steps:])
    return exact + _filtered(model, values, made, rest, lanes[steps, :, 0], first=steps)


def _sketched_part(model: BoundModel, series: Array, grade: int) -> Array:
    """A coarse sketch reads only the beginning of each series, after any leading gap."""
    n = series.shape[1]
    prefix = max(_PREFIX, math.ceil(n * 4.0 ** (grade + 1)))
    if grade >= -1 or prefix >= n:
        return series
    if model.known_start or model.pooled is not None:  # these must keep their first row
        return series[:, :prefix]
    skipped = np.minimum(np.isnan(series).all(axis=2).argmin(axis=1), n - prefix)
    return np.take_along_axis(series, skipped[:, None, None] + np.arange(prefix)[:, None], 1)


def _track(model: BoundModel, values: Values, series: Array, made: Discretised) -> FilteredSeries:
    family, k = model.family_at(values), model.observed
    record, lost = np.full((len(series), 2 * k + model.map.dimension, 2), np.nan), np.zeros(len(series), np.bool_)
    total = made.run(series[None], _known_start(model, values), (record, lost))[0]
    stretch = np.max(family.gain(model.noise_sd(values)) / family.gain(made.noise_sd))  # the same for every quantity
    record[:, : 2 * k] *= [stretch, stretch**2]
    return FilteredSeries(
        log_likelihood=float(total + family.log_ceilings(series, made.noise_sd).sum()),
        predicted=record[:, :k],
        filtered=record[:, k : 2 * k],
        states=record[:, 2 * k :],
        lost=np.flatnonzero(lost),
        sample_last_state=made.sample_last_state,
    )


class AttractorFilter(Filter):
    def serves(self, model: BoundModel, *, stochastic: bool) -> bool:
        return not (stochastic or model.free_start or model.driven) and model.map.dimension <= DIMENSIONS

    def resolutions(self, model: BoundModel, n: int) -> tuple[int, ...]:
        """From a sketch that suits a few dozen observations, to the cost itself."""
        if model.map.flow:
            return (COARSE, STANDARD)
        return tuple(range(-math.ceil(math.log(_resolution(model, n, -1).n / _COARSEST, 4)), 1))

    def log_likelihoods(self, model: BoundModel, values: Values, batch: Array, resolution: int) -> Array:
        made = build(model, values, batch.shape[1], resolution)
        if made is None:
            return np.full(len(batch), -np.inf)
        batch = _sketched_part(model, batch, resolution)
        totals = _filtered(model, values, made, batch, _known_start(model, values))
        if model.known_start and resolution >= 0 and not model.is_stochastic(values):
            # Under chaos the one orbit fits only in a needle of parameters. The blurred start keeps a slope around it.
            totals = np.logaddexp(_along_known_orbit(model, values, made, batch), totals + _BLURRED_START)
        return totals

    def filter_series(self, model: BoundModel, values: Values, series: Array) -> FilteredSeries | None:
        made = build(model, values, len(series), 0)
        return None if made is None else _track(model, values, series, made)

    def predictions(self, model: BoundModel, values: Values, series: Array) -> Predictions | None:
        """Errors add up over a likelihood but not over residuals, so a long series needs no finer resolution."""
        made = build(model, values, min(len(series), _WAY_IN if model.known_start else _SHORT), STANDARD)
        if made is None:
            return None
        family = model.family_at(values)
        stretch = np.max(family.gain(model.noise_sd(values)) / family.gain(made.noise_sd))
        return Predictions(
            (t, NormalMixture(weights, stretch * means, stretch**2 * covariances))
            for t, (weights, means, covariances) in enumerate(made.predict(series, _known_start(model, values)))
        )

    def doubt(self, model: BoundModel, values: Values, series: Array) -> str | None:
        """Check the value at double the resolution, and say where the filter lost the state."""
        made = build(model, values, len(series), 0)
        if made is None:
            return None
        seen, more_noise = _track(model, values, series, made), terms.option("process_noise")
        if len(seen.lost):
            steps = ", ".join(str(step + 1) for step in seen.lost[:_LISTED])
            if len(seen.lost) > _LISTED:
                steps += ", ..."
            return (
                f"no orbit of the model can follow the data at {len(seen.lost)} of {len(series)} values "
                f"(number {steps}). The filter started afresh there, at a fixed penalty, so the likelihood is not "
                f"exact. Look for outliers, or add {more_noise}."
            )
        coarse = seen.log_likelihood
        if model.known_start and not model.is_stochastic(values):
            coarse = self.log_likelihoods(model, values, series[None], 0)[0]
            if coarse < seen.log_likelihood + _BLURRED_START + 1:
                return (
                    "the one orbit that leaves `initial` does not follow the data. Under chaos it can do so only "
                    "in a needle of parameter values, so this is the likelihood of a slightly blurred start, less "
                    f"{-_BLURRED_START:.1f}. Add {more_noise}, or use {terms.option('initial', 'free')}."
                )
        if np.any(made.noise_sd > model.noise_sd(values)):
            return f"the likelihood has not converged: a noise_sd below {np.min(made.noise_sd):.2g} cannot be resolved."
        change = abs(coarse - self.log_likelihoods(model, values, series[None], 1)[0])
        if change > _TOLERANCE:
            return (
                f"the likelihood has not converged: doubling the resolution moves it by {change:.2g}. "
                "Do not trust differences of that size, as when comparing AIC."
            )
        return None
