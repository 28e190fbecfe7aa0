"""The likelihood of the whole series, by filtering. docs/full.md derives it."""

import math
from typing import NamedTuple

import numpy as np

from mlattractor.arrays import Array, Values
from mlattractor.costs.base import Cost, Effort
from mlattractor.costs.full import line, space
from mlattractor.costs.full.base import Filter, Resolution
from mlattractor.kernels.primitives import apply_rule
from mlattractor.models.measure import orbit, transient
from mlattractor.models.model import Model
from mlattractor.models.noise import log_constants, log_density

_SHORT, _LONG = 256, 20_000  # the resolution follows N between these
_PREFIX = 100  # the fewest observations that a sketch reads
_TOLERANCE = 1.0  # nats that doubling the resolution may move the cost without a warning
_BLURRED_START = math.log(1e-6)


class Track(NamedTuple):
    """The filter's view of one series. Moments have axes (time, quantity or coordinate, mean / variance), and the
    signal's are in noise s.d., of its logarithm under lognormal noise, or in counts."""

    log_likelihood: float
    predicted: Array  # the signal, given the earlier observations
    filtered: Array  # the signal, given this observation too
    states: Array
    lost: Array  # steps at which no orbit could follow the data
    filter: Filter


def _resolution(n: int, grade: int) -> Resolution:
    """Each grade below 0 suits a series a quarter as long. Grade 1 doubles the resolution."""
    suited = min(max(n, _SHORT), _LONG)
    if grade < 0:
        return Resolution(suited * 4.0**grade, 0.3)
    spare = min(max(64 / n, 1), 8)  # a very short series can afford more
    return Resolution(suited * spare * 2.0**grade, 2.0**grade)


def grades(model: Model, n: int) -> tuple[int, ...]:
    """From a sketch that suits a few dozen observations, to the cost itself."""
    return tuple(range(-math.ceil(math.log(_resolution(n, -1).n / 10, 4)), 1))


def build(model: Model, values: Values, n: int, grade: int) -> Filter | None:
    """The filter for a series of length n, or None if the orbit escapes."""
    resolution, flat = _resolution(n, grade), model.map.dimension == 1
    length = line.orbit_points(model, resolution) if flat else space.orbit_points(resolution)
    states = orbit(model, values, length, states=True)
    if model.initial:  # the way in from the first state matters too, and then no attractor is needed
        early = transient(model, values, min(n, 2_000))
        if early is None or not np.abs(early).max() < 1e50:
            return None
        settled = states is not None and np.abs(states).max() < 1e3 * (1 + np.abs(early).max())
        states = np.concatenate([states, early]) if states is not None and settled else early
    if states is None or (model.process_noise == "lognormal" and states.min() < 0 and (states.max() > 0 or not flat)):
        return None  # an orbit that crosses zero has no logarithm for lognormal noise to act on
    return (line.LineFilter if flat else space.SpaceFilter)(model, values, states, resolution)


def _log_likelihoods(model: Model, made: Filter, series: Array, start: Array | None) -> Array:
    return made.run(series, start) + log_constants(model.noise, series, made.noise_sd).sum(axis=(1, 2))


def _along_known_orbit(model: Model, values: Values, made: Filter, series: Array) -> Array:
    """With a known start and no process noise there is one orbit. Follow it for as long as rounding leaves it
    certain, and filter from there."""
    lanes = transient(model, values, series.shape[1], spread=1e-13)
    if lanes is None:
        return np.full(len(series), -np.inf)
    apart = np.ptp(lanes, axis=2).max(axis=1) > 1e-5 * np.ptp(lanes, axis=(0, 2)).max() + 1e-11 * np.abs(lanes).max()
    steps = int(apart.argmax()) if apart.any() else len(lanes)
    seen = np.empty((model.observed, steps))
    apply_rule(model.rules.observe, np.ascontiguousarray(lanes[:steps, :, 0].T), model.vector(values), seen)
    clean = values["offset"] + values["scale"] * seen.T
    exact = log_density(model.noise, series[:, :steps], clean, values.get("noise_sd", 1.0)).sum(axis=(1, 2))
    if steps == len(lanes):
        return exact
    return exact + _log_likelihoods(model, made, np.ascontiguousarray(series[:, steps:]), lanes[steps, :, 0])


def evaluate(model: Model, values: Values, series: Array, effort: Effort) -> Array:
    """-log p(s_1, ..., s_N), with the first state known or drawn from the invariant measure."""
    n, grade = series.shape[1], effort.grade
    made = build(model, values, n, grade)
    if made is None:
        return np.full(len(series), np.inf)
    if grade < -1 and (prefix := max(_PREFIX, math.ceil(n * 4.0 ** (grade + 1)))) < n:  # enough for a coarse sketch
        skipped = np.isnan(series).all(axis=2).argmin(axis=1) * (model.initial is None)
        series = np.take_along_axis(
            series, np.minimum(skipped, n - prefix)[:, None, None] + np.arange(prefix)[:, None], 1
        )
    totals = _log_likelihoods(model, made, series, np.array(model.initial) if model.initial else None)
    if model.initial and not values.get("process_sd") and grade >= 0:
        # Under chaos the one orbit fits only in a needle of parameters. The blurred start keeps a slope around it.
        totals = np.logaddexp(_along_known_orbit(model, values, made, series), totals + _BLURRED_START)
    return np.where(np.isnan(totals), np.inf, -totals)


def track(model: Model, values: Values, series: Array, grade: int = 0) -> Track | None:
    """Filter one series, with axes (time, quantity), and keep what it saw. None if the orbit escapes."""
    made, k = build(model, values, len(series), grade), model.observed
    if made is None:
        return None
    record, lost = np.full((len(series), 2 * k + model.map.dimension, 2), np.nan), np.zeros(len(series), np.bool_)
    total = made.run(series[None], np.array(model.initial) if model.initial else None, (record, lost))[0]
    total += log_constants(model.noise, series, made.noise_sd).sum()
    return Track(float(total), record[:, :k], record[:, k : 2 * k], record[:, 2 * k :], np.flatnonzero(lost), made)


def doubt(model: Model, values: Values, series: Array, effort: Effort) -> str | None:
    """Check the first few series at double the resolution, and say where the filter lost the state."""
    for index, one in enumerate(series[:3]):
        seen, where = track(model, values, one), f" in series {index + 1}" * (len(series) > 1)
        if seen is None:
            return None
        if len(seen.lost):
            steps = ", ".join(str(step + 1) for step in seen.lost[:10]) + ", ..." * (len(seen.lost) > 10)
            return (
                f"no orbit of the model can follow the data at {len(seen.lost)} of {len(one)} values{where} "
                f"(number {steps}). The filter started afresh there, at a fixed penalty, so the likelihood is not "
                "exact. Look for outliers, or allow process noise."
            )
        one_orbit = model.initial and not values.get("process_sd")
        coarse = evaluate(model, values, one[None], Effort())[0] if one_orbit else -seen.log_likelihood
        fine = evaluate(model, values, one[None], Effort(grade=1))[0]
        if one_orbit and -coarse < seen.log_likelihood + _BLURRED_START + 1:
            return (
                f"the one orbit that leaves `initial` does not follow the data{where}. Under chaos it can do so only "
                "in a needle of parameter values, so this is the likelihood of a slightly blurred start, less "
                f"{-_BLURRED_START:.1f}. Allow process noise, or leave out `initial`."
            )
        if seen.filter.noise_sd > values.get("noise_sd", 1.0):
            return f"the likelihood has not converged: a noise_sd below {seen.filter.noise_sd:.2g} cannot be resolved."
        if abs(coarse - fine) > (0.1 if values.get("process_sd") else _TOLERANCE):
            return (
                f"the likelihood has not converged{where}: doubling the resolution moves it by "
                f"{abs(coarse - fine):.2g}. Do not trust differences of that size, as when comparing AIC."
            )
    return None


def refusal(model: Model) -> str | None:
    """A filter's work grows exponentially with the dimension."""
    if model.map.dimension <= 3:
        return None
    return f"it follows states of up to 3 dimensions, and this one has {model.map.dimension}. Use ml3 instead."


FULL = Cost(
    "full",
    "the likelihood of the whole series, by filtering; up to three dimensions",
    evaluate,
    True,
    lambda model: 1,
    exact=True,
    grades=grades,
    refusal=refusal,
    doubt=doubt,
)
