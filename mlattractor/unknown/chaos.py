"""The largest Lyapunov exponent of a learnt map, and the verdict on chaos.

The exponent is the mean logarithm of the factor by which each step stretches a small error, along the sampled true
states (Benettin et al. 1980, Meccanica 15, 9). Any drivers are held fixed. The probability of chaos is the posterior
probability that it exceeds a small positive bar, held down where the series cannot support it.

`exponents` has axes (chain, draw, repeat).
"""

import math

import numpy as np

from mlattractor.arrays import Array
from mlattractor.kernels.unknown.delay_map import Basis, lag_slopes, log_growths
from mlattractor.unknown.chains import MapDraw

# The probabilities beyond which there is a verdict. Further from 1/2 means fewer verdicts, and fewer wrong ones. They
# are uneven because chaos that is lost in noise gets a low probability, while noise seldom gets a high one.
CHAOTIC = 2 / 3
NOT_CHAOTIC = 1 / 4
_ODDS_OF_LINEAR = 4.0  # beforehand, that a series is linear noise on some scale
_REPEATS = 8  # draws of the sampling error for each map
_SURE = 0.9  # chains that all give chaos this probability need no second opinion
_LEAST_SCATTER = 0.05  # between chains' probabilities: two may agree by luck
_FEWEST_DEPARTURES = 10  # from the median, as many as the rows that a map needs
_MOSTLY = 0.5  # of the values


def growths(basis: Basis, weights: Array, states: Array, rows: Array) -> Array:
    """The logarithm of each step's stretch of a small error."""
    derivatives = lag_slopes(basis, weights, states, rows)
    tangent = np.full(basis.lags[-1], basis.lags[-1] ** -0.5)
    log_growths(derivatives, basis.lags, tangent)  # turns the error towards the direction that grows fastest
    return log_growths(derivatives, basis.lags, tangent)


def exponent_draws(draw: MapDraw, rows: Array, rng: np.random.Generator) -> Array:
    """Draws of one map's long-run exponent: its mean along its states, plus the error of so short an average.

    That error's size comes from the means of batches of steps.
    """
    steps = growths(draw.basis, draw.weights, draw.states, rows)
    batch = math.isqrt(len(steps))
    sums = steps[: len(steps) // batch * batch].reshape(-1, batch).sum(axis=1)
    sums -= sums.sum() / len(sums)
    error = math.sqrt(sums @ sums / (len(sums) - 1) / batch / len(steps))
    return steps.sum() / len(steps) + error * rng.standard_normal(_REPEATS)


def least_chaotic(steps: int) -> float:
    """The exponent at which an error grows e-fold over the whole series.

    A cycle or a random walk has an exponent of zero, so half of its draws would pass any lower bar.
    """
    return 1 / steps


def chaos_probabilities(exponents: Array, steps: int) -> Array:
    """For each chain, the share of its draws that are chaotic."""
    return (exponents > least_chaotic(steps)).mean(axis=(1, 2))


def in_doubt(exponents: Array, steps: int) -> bool:
    """Whether more chains might change the verdict."""
    shares = chaos_probabilities(exponents, steps)
    if shares.mean() > CHAOTIC:  # a chain can stick in a rough map that fits noise, so chaos gets the most scrutiny
        return bool(shares.min() < _SURE)
    error = max(shares.std(ddof=1), _LEAST_SCATTER) / math.sqrt(len(shares))
    return bool(np.abs(shares.mean() - np.array([NOT_CHAOTIC, CHAOTIC])).min() < 2 * error)


def highest_probability(nonlinearity: float, *, trending: bool) -> float:
    """The highest probability of chaos that a series can support, given its log-evidence for a curved map.

    Errors grow in a series that grows, without any chaos. Neither doubt speaks against chaos, so this is at least 1/2.
    """
    if trending or nonlinearity < math.log(_ODDS_OF_LINEAR):
        return 0.5
    return 1 / (1 + _ODDS_OF_LINEAR * math.exp(-nonlinearity))


def departures(values: Array, unit: float) -> int:
    """How many values lie further from the median than rounding to this unit could put them."""
    seen = values[~np.isnan(values)]
    return int((np.abs(seen - np.median(seen)) > 1.25 * unit).sum())


def is_informative(values: Array, unit: float) -> bool:
    """Whether the series has enough in it for any verdict.

    One that barely moves is fitted well by a flat map, whose errors die at once. That shows only that its states are
    hidden, as those of a chaotic population are if it is seldom caught.
    """
    return departures(values, unit) >= _FEWEST_DEPARTURES


def is_mostly_one_value(values: Array) -> bool:
    """Whether most of the values are the same, as the zeros of sparse counts are.

    Such a series can show chaos but cannot rule it out, because most of its states are hidden.
    """
    counts = np.unique(values[~np.isnan(values)], return_counts=True)[1]
    return bool(counts.max() > _MOSTLY * counts.sum())


def verdict(probability: float) -> bool | None:
    """Chaotic, not chaotic, or None if the data do not settle it."""
    if probability > CHAOTIC:
        return True
    if probability < NOT_CHAOTIC:
        return False
    return None
