"""A Markov chain on a delay map, the true states and both noise sizes.

    x[t] = f(x[t - lag], ...) + process_sd * normal        y[t] = x[t] + noise_sd * normal

Rarely, y[t] is instead a stray that says nothing of x[t]. Each round updates the map given the states, the states
given the map, and then the sizes. The series is standardised.
"""

import math
from typing import NamedTuple

import numpy as np

from mlattractor.arrays import Array
from mlattractor.kernels.runtime.jit import kernel
from mlattractor.kernels.unknown.delay_map import Basis, predict, sweep_states
from mlattractor.kernels.unknown.delay_regression import draw_weights, regress, solve

AMPLITUDE, PROCESS_SD, NOISE_SD = range(3)  # places in `Position.sizes`
LEAST_SD = 0.002  # below this, rounding spoils the regression
START_SD = 2.0  # prior s.d. of a state that has no past
STRAY_SD = 3.0  # of a stray observation, about zero
_STRIDE = 0.45  # of a proposal for the logarithm of the amplitude or of a relevance
_SWITCHES = 1 / 3  # the share of proposals for the basis that switch a lag on or off
_SWEEPS = 8  # over the states in each round; they are cheap, and mix slowly where the process noise is small


class Record(NamedTuple):
    """What is known. Each observation lies from `low` to `high`, which are equal unless it is a count or a zero."""

    low: Array
    high: Array
    seen: Array  # the times of the observations
    rows: Array  # the times whose state the map predicts
    starts: Array  # the times whose state has no past, and is needed


class Priors(NamedTuple):
    """The amplitude and each relevance are lognormal. A noise size s has density s^(power - 1) exp(-s^2 / 2)."""

    amplitude: float
    amplitude_spread: float
    relevance: float
    relevance_spread: float
    process_power: float
    noise_power: float
    lag_cost: float  # in log-probability, of each lag that is used
    stray: float  # the chance that an observation is one


class Position(NamedTuple):
    """Where the chain is. The kernels change its arrays in place."""

    pool: Basis  # of every lag that may be used
    used: Array  # which of those are
    allowed: Array  # which may be, at this stage of the warm-up
    sizes: Array  # a noise_sd of zero holds the observed states at the observations
    x: Array
    y: Array  # the observations, with each count and zero at some point in its cell
    stray: Array  # whether each observation is a stray


@kernel
def _accept(gain: float, rng: np.random.Generator) -> bool:
    return gain > -rng.standard_exponential()


@kernel
def _log_lognormal(value: float, median: float, spread: float) -> float:
    """The prior density of the value's logarithm."""
    return -0.5 * (math.log(value / median) / spread) ** 2


@kernel
def _log_size_prior(sd: float, power: float) -> float:
    """The prior density of a noise size's logarithm."""
    if sd < LEAST_SD:
        return -math.inf
    return power * math.log(sd) - 0.5 * sd * sd


@kernel
def _used_basis(pool: Basis, used: Array) -> Basis:
    dimension, size = np.count_nonzero(used), pool.centres.shape[1]
    basis = Basis(np.empty(dimension, dtype=np.int64), np.empty(dimension), np.empty((dimension, size)))
    k = 0
    for j in range(len(used)):
        if used[j]:
            basis.lags[k], basis.relevance[k] = pool.lags[j], pool.relevance[j]
            for m in range(size):
                basis.centres[k, m] = pool.centres[j, m]
            k += 1
    return basis


@kernel
def _update_map(at: Position, rows: Array, priors: Priors, rng: np.random.Generator) -> tuple[Basis, Array]:
    """Move the amplitude, process_sd and one lag with the weights integrated out, and then draw the weights."""
    sizes, used, relevance = at.sizes, at.used, at.pool.relevance
    basis = _used_basis(at.pool, used)
    regression = regress(basis, at.x, rows)
    evidence, factor = solve(regression, sizes[AMPLITUDE], sizes[PROCESS_SD])
    while evidence == -math.inf and sizes[PROCESS_SD] < 1.0:  # rounding, at the very smallest noise
        sizes[PROCESS_SD] *= 2.0
        evidence, factor = solve(regression, sizes[AMPLITUDE], sizes[PROCESS_SD])

    amplitude = sizes[AMPLITUDE] * math.exp(_STRIDE * rng.standard_normal())
    sd = sizes[PROCESS_SD] * math.exp(rng.standard_normal() / math.sqrt(len(rows)))
    trial, trial_factor = solve(regression, amplitude, sd)
    gain = _log_lognormal(amplitude, priors.amplitude, priors.amplitude_spread)
    gain -= _log_lognormal(sizes[AMPLITUDE], priors.amplitude, priors.amplitude_spread)
    gain += _log_size_prior(sd, priors.process_power) - _log_size_prior(sizes[PROCESS_SD], priors.process_power)
    if _accept(trial - evidence + gain, rng):
        evidence, factor = trial, trial_factor
        sizes[AMPLITUDE], sizes[PROCESS_SD] = amplitude, sd

    switching = rng.random() < _SWITCHES
    j = int(rng.random() * len(used))
    while not (at.allowed[j] if switching else used[j]):
        j = int(rng.random() * len(used))
    was_used, old = used[j], relevance[j]
    if switching:  # the relevance comes from its prior
        used[j] = not was_used
        relevance[j] = priors.relevance * math.exp(priors.relevance_spread * rng.standard_normal())
        gain = priors.lag_cost if was_used else -priors.lag_cost
    else:
        relevance[j] = old * math.exp(_STRIDE * rng.standard_normal())
        gain = _log_lognormal(relevance[j], priors.relevance, priors.relevance_spread)
        gain -= _log_lognormal(old, priors.relevance, priors.relevance_spread)
    if np.count_nonzero(used):
        trial_basis = _used_basis(at.pool, used)
        trial, trial_factor = solve(regress(trial_basis, at.x, rows), sizes[AMPLITUDE], sizes[PROCESS_SD])
        if _accept(trial - evidence + gain, rng):
            return trial_basis, draw_weights(trial_factor, rng)
    used[j], relevance[j] = was_used, old
    return basis, draw_weights(factor, rng)


@kernel
def _update_states(at: Position, record: Record, basis: Basis, weights: Array, rng: np.random.Generator) -> None:
    anchors, precisions = np.zeros(len(at.x)), np.zeros(len(at.x))
    for t in record.starts:
        precisions[t] = 1.0 / START_SD**2
    if at.sizes[NOISE_SD] > 0.0:
        precision = 1.0 / at.sizes[NOISE_SD] ** 2
        for t in record.seen:
            if not at.stray[t]:
                precisions[t] += precision
                anchors[t] = at.y[t] * precision / precisions[t]
    else:
        for t in record.seen:
            precisions[t] = math.inf
    sweep_states(basis, weights, at.sizes[PROCESS_SD], at.x, record.rows, anchors, precisions, _SWEEPS, rng)


@kernel
def _update_cells(at: Position, record: Record, sound: Array, rng: np.random.Generator) -> None:
    """Move each count and zero within its cell. The proposal is the narrower of the cell and the noise."""
    sd = at.sizes[NOISE_SD]
    for t in sound:
        low, high = record.low[t], record.high[t]
        if high - low > 2.0 * sd:
            proposal = at.x[t] + sd * rng.standard_normal()
            if low <= proposal <= high:
                at.y[t] = proposal
        elif high > low:
            proposal = low + (high - low) * rng.random()
            if _accept(0.5 * ((at.y[t] - at.x[t]) ** 2 - (proposal - at.x[t]) ** 2) / sd**2, rng):
                at.y[t] = proposal


@kernel
def _draw_sd(old: float, squares: float, count: int, power: float, rng: np.random.Generator) -> float:
    """A noise size given its errors: proposed from the likelihood and the prior's power, and judged by the rest."""
    new = math.sqrt(squares / rng.chisquare(count - power))
    if new >= LEAST_SD and _accept(0.5 * (old * old - new * new), rng):
        return new
    return old


@kernel
def _misfit(basis: Basis, weights: Array, x: Array, rows: Array) -> float:
    """The sum of the squared process errors."""
    predicted, total = predict(basis, weights, x, rows), 0.0
    for i in range(len(rows)):
        total += (x[rows[i]] - predicted[i]) ** 2
    return total


@kernel
def _update_strays(
    at: Position, rows: Array, seen: Array, chance: float, basis: Basis, weights: Array, rng: np.random.Generator
) -> None:
    """Propose to turn each observation into a stray, or back, with its state drawn afresh to suit."""
    x, process, noise = at.x, at.sizes[PROCESS_SD] ** 2, at.sizes[NOISE_SD] ** 2
    is_seen = np.zeros(len(x), dtype=np.bool_)
    for t in seen:
        is_seen[t] = True
    predicted = predict(basis, weights, x, rows)
    constant = math.log(chance / (1.0 - chance)) + 0.5 * math.log((process + noise) / STRAY_SD**2)
    for i in range(len(rows)):
        t = rows[i]
        if not is_seen[t]:
            continue
        surprise = at.y[t] - predicted[i]
        log_odds = constant + 0.5 * (surprise**2 / (process + noise) - (at.y[t] / STRAY_SD) ** 2)
        gain = rng.standard_exponential() + (-log_odds if at.stray[t] else log_odds)
        end = min(i + 1 + basis.lags[-1], len(rows))  # of the rows that x[t] can bear on
        for k in range(i + 1, end):
            gain += 0.5 * (x[rows[k]] - predicted[k]) ** 2 / process
        if gain <= 0.0:  # not even a perfect fit of those rows would do
            continue

        old, pull = x[t], process / (process + noise) if at.stray[t] else 0.0
        x[t] = predicted[i] + pull * surprise + math.sqrt(process * (1.0 - pull)) * rng.standard_normal()
        later = predict(basis, weights, x, rows[i + 1 : end])
        for k in range(i + 1, end):
            gain -= 0.5 * (x[rows[k]] - later[k - i - 1]) ** 2 / process
        if gain > 0.0:
            at.stray[t] = not at.stray[t]
            for k in range(i + 1, end):
                predicted[k] = later[k - i - 1]
        else:
            x[t] = old


@kernel
def _sound(at: Position, seen: Array) -> Array:
    """The times of the observations that are not strays."""
    times, count = np.empty_like(seen), 0
    for t in seen:
        if not at.stray[t]:
            times[count] = t
            count += 1
    return times[:count]


@kernel
def _update_noise(
    at: Position, record: Record, sound: Array, priors: Priors, basis: Basis, weights: Array, rng: np.random.Generator
) -> None:
    """Draw noise_sd given the errors, and then stretch it and them together, which moves it faster when it is small."""
    sizes, squares = at.sizes, 0.0
    for t in sound:
        squares += (at.y[t] - at.x[t]) ** 2
    sizes[NOISE_SD] = _draw_sd(sizes[NOISE_SD], squares, len(sound), priors.noise_power, rng)

    stride = rng.random() ** 2  # of many sizes, and blind to the position, so that the proposal is symmetric
    stretch = math.exp(stride * rng.standard_normal())
    x = at.x.copy()
    for t in sound:
        x[t] = at.y[t] + stretch * (x[t] - at.y[t])
    gain = _misfit(basis, weights, at.x, record.rows) - _misfit(basis, weights, x, record.rows)
    gain *= 0.5 / sizes[PROCESS_SD] ** 2
    for t in record.starts:
        gain += 0.5 * (at.x[t] ** 2 - x[t] ** 2) / START_SD**2
    gain += _log_size_prior(stretch * sizes[NOISE_SD], priors.noise_power)
    gain -= _log_size_prior(sizes[NOISE_SD], priors.noise_power)
    if _accept(gain, rng):
        sizes[NOISE_SD] *= stretch
        for t in sound:
            at.x[t] = x[t]


@kernel
def advance(at: Position, record: Record, priors: Priors, rounds: int, rng: np.random.Generator) -> tuple[Basis, Array]:
    """Run the chain for one or more rounds, and give the last map."""
    while True:
        basis, weights = _update_map(at, record.rows, priors, rng)
        _update_states(at, record, basis, weights, rng)
        if at.sizes[NOISE_SD] > 0.0:
            _update_strays(at, record.rows, record.seen, priors.stray, basis, weights, rng)
            sound = _sound(at, record.seen)
            _update_cells(at, record, sound, rng)
            _update_noise(at, record, sound, priors, basis, weights, rng)
        misfit = _misfit(basis, weights, at.x, record.rows)
        at.sizes[PROCESS_SD] = _draw_sd(at.sizes[PROCESS_SD], misfit, len(record.rows), priors.process_power, rng)
        rounds -= 1
        if rounds <= 0:
            return basis, weights
