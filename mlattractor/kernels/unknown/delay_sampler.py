"""Markov chain Monte Carlo on a delay map, the true states and both noise sizes.

    x[t] = f(x[t - lags], drivers[:, t]) + process_sd * normal
    y[t] = x[t] + noise_sd * normal

`delay_map` defines f. Rarely, y[t] is instead an outlier that says nothing of x[t]. Each round is Metropolis within
Gibbs: it updates the map given the states, the states given the map, and then the noise sizes. Which inputs the map
uses is sampled too. The series is standardised, and x and y have one axis, time.
"""

import math
from typing import NamedTuple

import numpy as np

from mlattractor.arrays import Array
from mlattractor.kernels.runtime.jit import by_reference, kernel
from mlattractor.kernels.unknown.delay_map import Basis, predict_states, sweep_states
from mlattractor.kernels.unknown.delay_regression import draw_weights, log_evidence, regress

AMPLITUDE, PROCESS_SD, NOISE_SD = range(3)  # places in `ChainState.sizes`
LEAST_SD = 0.002  # below this, rounding spoils the regression
START_SD = 2.0  # prior s.d. of a state that has no past
OUTLIER_SD = 3.0  # of an outlier, about zero
_STRIDE = 0.45  # of a proposal for the logarithm of the amplitude or of a relevance
_SWITCHES = 1 / 3  # the share of proposals for the basis that switch an input on or off
_SWEEPS = 8  # over the states in each round; they are cheap, and mix slowly where the process noise is small


@by_reference
class Recorded(NamedTuple):
    """What is known. Each observation lies from `low` to `high`, which are equal unless it is a count or a zero."""

    low: Array
    high: Array
    seen: Array  # the times of the observations
    rows: Array  # the times whose state the map predicts
    starts: Array  # the times whose state has no past, and is needed


class MapPriors(NamedTuple):
    """The amplitude and each relevance are lognormal. A noise size s has density s^(power - 1) exp(-s^2 / 2)."""

    amplitude: float  # the median
    amplitude_spread: float  # the s.d. of its logarithm
    relevance: float
    relevance_spread: float
    process_power: float
    noise_power: float
    input_cost: float  # in log-probability, of each input that is used
    outlier: float  # the chance that an observation is one


@by_reference
class ChainState(NamedTuple):
    """Where the chain is. The kernels change its arrays in place."""

    candidates: Basis  # with every input that may be used
    used: Array  # (input): whether it is
    allowed: Array  # (input): whether it may be switched on or off
    sizes: Array  # the amplitude and both noises' s.d.; a noise_sd of zero holds the states at the observations
    x: Array
    y: Array  # the observations, with each count and zero at some point in its cell
    outlier: Array  # whether each observation is an outlier


@kernel
def _accept(gain: float, rng: np.random.Generator) -> bool:
    """The Metropolis test, where `gain` is the logarithm of the acceptance ratio."""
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
def _lags_used(candidates: Basis, used: Array) -> int:
    count = 0
    for j in range(len(candidates.lags)):
        count += used[j]
    return count


@kernel
def used_basis(candidates: Basis, used: Array) -> Basis:
    """The basis with only these inputs. A driver that is not used keeps its linear part."""
    tried, size = len(candidates.lags), candidates.centres.shape[1]
    dimension = _lags_used(candidates, used)
    inputs = dimension + len(candidates.drivers)
    basis = Basis(np.empty(dimension, dtype=np.int64), np.empty(inputs), np.empty((inputs, size)), candidates.drivers)
    k = 0
    for j in range(len(used)):
        if j < tried:
            if not used[j]:
                continue
            basis.lags[k] = candidates.lags[j]
        basis.relevance[k] = candidates.relevance[j] if used[j] else 0.0
        for m in range(size):
            basis.centres[k, m] = candidates.centres[j, m]
        k += 1
    return basis


@kernel
def _update_map(chain: ChainState, rows: Array, priors: MapPriors, rng: np.random.Generator) -> tuple[Basis, Array]:
    """Move the amplitude, process_sd and one input with the weights integrated out, and then draw the weights."""
    sizes, used, relevance = chain.sizes, chain.used, chain.candidates.relevance
    basis = used_basis(chain.candidates, used)
    regression = regress(basis, chain.x, rows)
    evidence, factor = log_evidence(regression, sizes[AMPLITUDE], sizes[PROCESS_SD])
    while evidence == -math.inf and sizes[PROCESS_SD] < 1.0:  # rounding, at the very smallest noise
        sizes[PROCESS_SD] *= 2.0
        evidence, factor = log_evidence(regression, sizes[AMPLITUDE], sizes[PROCESS_SD])

    amplitude = sizes[AMPLITUDE] * math.exp(_STRIDE * rng.standard_normal())
    sd = sizes[PROCESS_SD] * math.exp(rng.standard_normal() / math.sqrt(len(rows)))
    trial, trial_factor = log_evidence(regression, amplitude, sd)
    gain = _log_lognormal(amplitude, priors.amplitude, priors.amplitude_spread)
    gain -= _log_lognormal(sizes[AMPLITUDE], priors.amplitude, priors.amplitude_spread)
    gain += _log_size_prior(sd, priors.process_power) - _log_size_prior(sizes[PROCESS_SD], priors.process_power)
    if _accept(trial - evidence + gain, rng):
        evidence, factor = trial, trial_factor
        sizes[AMPLITUDE], sizes[PROCESS_SD] = amplitude, sd

    switching = rng.random() < _SWITCHES
    j = int(rng.random() * len(used))
    while not (chain.allowed[j] if switching else used[j]):
        j = int(rng.random() * len(used))
    was_used, old = used[j], relevance[j]
    if switching:  # the relevance comes from its prior
        used[j] = not was_used
        relevance[j] = priors.relevance * math.exp(priors.relevance_spread * rng.standard_normal())
        gain = priors.input_cost if was_used else -priors.input_cost
    else:
        relevance[j] = old * math.exp(_STRIDE * rng.standard_normal())
        gain = _log_lognormal(relevance[j], priors.relevance, priors.relevance_spread)
        gain -= _log_lognormal(old, priors.relevance, priors.relevance_spread)
    if _lags_used(chain.candidates, used):
        trial_basis = used_basis(chain.candidates, used)
        trial, trial_factor = log_evidence(regress(trial_basis, chain.x, rows), sizes[AMPLITUDE], sizes[PROCESS_SD])
        if _accept(trial - evidence + gain, rng):
            return trial_basis, draw_weights(trial_factor, rng)
    used[j], relevance[j] = was_used, old
    return basis, draw_weights(factor, rng)


@kernel
def _update_states(
    chain: ChainState, recorded: Recorded, basis: Basis, weights: Array, rng: np.random.Generator
) -> None:
    """Gather what the observations and the prior say of each state, and sweep over the states."""
    means, precisions = np.zeros(len(chain.x)), np.zeros(len(chain.x))
    for t in recorded.starts:
        precisions[t] = 1.0 / START_SD**2
    if chain.sizes[NOISE_SD] > 0.0:
        precision = 1.0 / chain.sizes[NOISE_SD] ** 2
        for t in recorded.seen:
            if not chain.outlier[t]:
                precisions[t] += precision
                means[t] = chain.y[t] * precision / precisions[t]
    else:
        for t in recorded.seen:
            precisions[t] = math.inf
    sweep_states(basis, weights, chain.sizes[PROCESS_SD], chain.x, recorded.rows, means, precisions, _SWEEPS, rng)


@kernel
def _update_cells(chain: ChainState, recorded: Recorded, inliers: Array, rng: np.random.Generator) -> None:
    """Move each count and zero within its cell. The proposal is the narrower of the cell and the noise."""
    sd = chain.sizes[NOISE_SD]
    for t in inliers:
        low, high = recorded.low[t], recorded.high[t]
        if high - low > 2.0 * sd:
            proposal = chain.x[t] + sd * rng.standard_normal()
            if low <= proposal <= high:
                chain.y[t] = proposal
        elif high > low:
            proposal = low + (high - low) * rng.random()
            if _accept(0.5 * ((chain.y[t] - chain.x[t]) ** 2 - (proposal - chain.x[t]) ** 2) / sd**2, rng):
                chain.y[t] = proposal


@kernel
def _draw_sd(old: float, squares: float, count: int, power: float, rng: np.random.Generator) -> float:
    """A noise size given its errors: proposed from the likelihood and the prior's power, and judged by the rest."""
    new = math.sqrt(squares / rng.chisquare(count - power))
    if new >= LEAST_SD and _accept(0.5 * (old * old - new * new), rng):
        return new
    return old


@kernel
def _squared_errors(basis: Basis, weights: Array, x: Array, rows: Array) -> float:
    """The sum of the squared process errors."""
    predicted, total = predict_states(basis, weights, x, rows), 0.0
    for i in range(len(rows)):
        total += (x[rows[i]] - predicted[i]) ** 2
    return total


@kernel
def _update_outliers(
    chain: ChainState, rows: Array, seen: Array, chance: float, basis: Basis, weights: Array, rng: np.random.Generator
) -> None:
    """Propose to turn each observation into an outlier, or back, with its state drawn afresh to suit."""
    x, process, noise = chain.x, chain.sizes[PROCESS_SD] ** 2, chain.sizes[NOISE_SD] ** 2
    is_seen = np.zeros(len(x), dtype=np.bool_)
    for t in seen:
        is_seen[t] = True
    predicted = predict_states(basis, weights, x, rows)
    constant = math.log(chance / (1.0 - chance)) + 0.5 * math.log((process + noise) / OUTLIER_SD**2)
    for i in range(len(rows)):
        t = rows[i]
        if not is_seen[t]:
            continue
        surprise = chain.y[t] - predicted[i]
        log_odds = constant + 0.5 * (surprise**2 / (process + noise) - (chain.y[t] / OUTLIER_SD) ** 2)
        gain = rng.standard_exponential() + (-log_odds if chain.outlier[t] else log_odds)
        end = min(i + 1 + basis.lags[-1], len(rows))  # of the rows that x[t] can bear on
        for k in range(i + 1, end):
            gain += 0.5 * (x[rows[k]] - predicted[k]) ** 2 / process
        if gain <= 0.0:  # not even a perfect fit of those rows would do
            continue

        old = x[t]
        pull = process / (process + noise) if chain.outlier[t] else 0.0  # the Kalman gain, if it is to be an inlier
        x[t] = predicted[i] + pull * surprise + math.sqrt(process * (1.0 - pull)) * rng.standard_normal()
        later = predict_states(basis, weights, x, rows[i + 1 : end])
        for k in range(i + 1, end):
            gain -= 0.5 * (x[rows[k]] - later[k - i - 1]) ** 2 / process
        if gain > 0.0:
            chain.outlier[t] = not chain.outlier[t]
            for k in range(i + 1, end):
                predicted[k] = later[k - i - 1]
        else:
            x[t] = old


@kernel
def _inliers(chain: ChainState, seen: Array) -> Array:
    """The times of the observations that are not outliers."""
    times, count = np.empty(len(seen), dtype=np.int64), 0
    for t in seen:
        if not chain.outlier[t]:
            times[count] = t
            count += 1
    return times[:count]


@kernel
def _update_noise(
    chain: ChainState,
    recorded: Recorded,
    inliers: Array,
    priors: MapPriors,
    basis: Basis,
    weights: Array,
    rng: np.random.Generator,
) -> None:
    """Draw noise_sd given the errors, and then stretch it and them together, which moves it faster when it is small."""
    sizes, squares = chain.sizes, 0.0
    for t in inliers:
        squares += (chain.y[t] - chain.x[t]) ** 2
    sizes[NOISE_SD] = _draw_sd(sizes[NOISE_SD], squares, len(inliers), priors.noise_power, rng)

    stride = rng.random() ** 2  # of many sizes, and blind to the position, so that the proposal is symmetric
    stretch = math.exp(stride * rng.standard_normal())
    x = chain.x.copy()
    for t in inliers:
        x[t] = chain.y[t] + stretch * (x[t] - chain.y[t])
    gain = _squared_errors(basis, weights, chain.x, recorded.rows) - _squared_errors(basis, weights, x, recorded.rows)
    gain *= 0.5 / sizes[PROCESS_SD] ** 2
    for t in recorded.starts:
        gain += 0.5 * (chain.x[t] ** 2 - x[t] ** 2) / START_SD**2
    gain += _log_size_prior(stretch * sizes[NOISE_SD], priors.noise_power)
    gain -= _log_size_prior(sizes[NOISE_SD], priors.noise_power)
    if _accept(gain, rng):
        sizes[NOISE_SD] *= stretch
        for t in inliers:
            chain.x[t] = x[t]


@kernel
def run_chain(
    chain: ChainState, recorded: Recorded, priors: MapPriors, rounds: int, rng: np.random.Generator
) -> tuple[Basis, Array]:
    """Run the chain for one or more rounds, and give the last map."""
    while True:
        basis, weights = _update_map(chain, recorded.rows, priors, rng)
        _update_states(chain, recorded, basis, weights, rng)
        if chain.sizes[NOISE_SD] > 0.0:
            _update_outliers(chain, recorded.rows, recorded.seen, priors.outlier, basis, weights, rng)
            inliers = _inliers(chain, recorded.seen)
            _update_cells(chain, recorded, inliers, rng)
            _update_noise(chain, recorded, inliers, priors, basis, weights, rng)
        squares = _squared_errors(basis, weights, chain.x, recorded.rows)
        chain.sizes[PROCESS_SD] = _draw_sd(
            chain.sizes[PROCESS_SD], squares, len(recorded.rows), priors.process_power, rng
        )
        rounds -= 1
        if rounds <= 0:
            return basis, weights
