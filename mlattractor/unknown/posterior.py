"""From a series to draws of its map, its true states, both noise sizes and the exponent."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from statistics import median_low, mode
from typing import NamedTuple

import numpy as np

from mlattractor.arrays import Array
from mlattractor.kernels.unknown.delay_map import Basis, predict
from mlattractor.kernels.unknown.delay_regression import draw_weights, regress, solve
from mlattractor.kernels.unknown.delay_sampler import LEAST_SD, NOISE_SD, PROCESS_SD, Position, Priors, Record, advance
from mlattractor.unknown import chaos
from mlattractor.unknown.embedding import (
    NEARLY_LINEAR,
    Embedding,
    choose_embedding,
    complete_rows,
    lag_pool,
    nonlinear_evidence,
    past_values,
    spread_out,
)
from mlattractor.unknown.scales import Scale, candidate_scales

# Rougher maps and less process noise find more chaos, in noise too.
PRIORS = Priors(
    amplitude=2.0,
    amplitude_spread=1.2,
    relevance=0.85,
    relevance_spread=0.9,
    process_power=0.5,
    noise_power=1.0,
    lag_cost=0.5,
    stray=0.003,
)
_LONGEST_GAP = 5  # states are drawn through a gap this long. After a longer one, the series starts afresh.
_CENTRES = (32, 64)  # for short and long series: more draw a finer map, in time that grows as their square
_LONG = 300
_WARM_UP = 120  # rounds of a chain that are thrown away
_SMALL_ROUNDS = 48  # before those, with at most two lags
_DRAWS = 50  # from each chain
_ROUNDS = 4  # between draws
_CHAINS = (2, 5)  # the fewest, and the most while the verdict is in doubt
_SUSPECT = 4.5  # median residuals: about 3 s.d.
_MOST_SUSPECTS = 0.03  # as a share of the series
_TRENDING = 0.7  # rank correlation with time, beyond which the series does not return to where it has been
_FIRST_SHARES = (0.5, 0.85, 0.25, 0.7, 0.4)  # of the residual s.d., each chain's first observation noise


class Draw(NamedTuple):
    """One map, with the noise sizes and states that go with it, all on the standardised scale."""

    basis: Basis
    weights: Array
    process_sd: float
    noise_sd: float
    states: Array  # NaN inside long gaps
    strays: Array  # the times of the observations that are set aside


@dataclass(frozen=True)
class Posterior:
    scale: Scale
    rows: Array  # the times whose state the map predicts
    drawn: Array  # whether each time's state was drawn
    pool: Array  # the lags that a map may use
    draws: list[Draw]
    trending: bool  # the series mostly rises, or mostly falls
    nonlinearity: float  # see `nonlinear_evidence`
    exponents: Array  # (chain, draw, repeat); see `chaos.exponent_draws`

    @property
    def lags(self) -> list[int]:
        """The commonest set among the draws that use the median number of lags."""
        sets = [tuple(draw.basis.lags.tolist()) for draw in self.draws]
        dimension = median_low(map(len, sets))
        return list(mode(lags for lags in sets if len(lags) == dimension))

    @property
    def lag_shares(self) -> Array:
        """The share of the draws that use each lag of the pool."""
        used = np.concatenate([draw.basis.lags for draw in self.draws])
        return (used == self.pool[:, None]).sum(axis=1) / len(self.draws)

    @property
    def strays(self) -> Array:
        """Whether most draws set each observation aside."""
        times = np.concatenate([draw.strays for draw in self.draws])
        return np.bincount(times, minlength=len(self.drawn)) > len(self.draws) / 2

    @property
    def chaotic_share(self) -> float:
        """Of the draws of the exponent."""
        return float(chaos.chaos_probabilities(self.exponents, len(self.rows)).mean())

    @property
    def chaos_probability(self) -> float:
        """That share, but no more than the series can show."""
        return min(self.chaotic_share, chaos.ceiling(self.nonlinearity, trending=self.trending))

    @property
    def chaotic(self) -> bool | None:
        """The verdict, or None if the data do not settle it."""
        return chaos.verdict(self.chaos_probability)

    @property
    def exponent(self) -> float:
        return float(np.median(self.exponents))

    @property
    def exponent_interval(self) -> tuple[float, float]:
        return central_interval(self.exponents)


def central_interval(draws: Array) -> tuple[float, float]:
    """The middle 95% of the draws."""
    low, high = np.quantile(draws, [0.025, 0.975])
    return float(low), float(high)


def _is_trending(values: Array) -> bool:
    seen = values[~np.isnan(values)]
    return bool(abs(np.corrcoef(seen.argsort().argsort(), np.arange(len(seen)))[0, 1]) > _TRENDING)


def _bridged(present: Array) -> Array:
    """Which times are observed, or lie in a short gap."""
    times = np.flatnonzero(present)
    bridged = present.copy()
    for k in np.flatnonzero(np.diff(times) > 1):
        if times[k + 1] - times[k] - 1 <= _LONGEST_GAP:
            bridged[times[k] : times[k + 1]] = True
    return bridged


def make_record(values: Array, scale: Scale, pool: Array) -> Record:
    present = ~np.isnan(values)
    rows = complete_rows(_bridged(present), pool)
    starts = np.setdiff1d(rows - pool[:, None], rows)
    seen = np.intersect1d(np.flatnonzero(present), np.union1d(rows, starts))
    low, high = scale.bounds(values)
    return Record(low=low, high=high, seen=seen, rows=rows, starts=starts)


def _first_position(z: Array, embedding: Embedding, pool: Array, rows: Array, noise_share: float) -> Position:
    """The regression's map, with its residual shared between the two noises, and straight lines through gaps."""
    times, present = np.arange(len(z)), ~np.isnan(z)
    x = np.interp(times, times[present], z[present])
    used = np.isin(pool, embedding.lags)
    inputs = past_values(x, rows, pool)
    chosen = spread_out(inputs[used | (pool <= 2)], _CENTRES[len(rows) > _LONG])
    basis = Basis(pool, np.full(len(pool), embedding.relevance), inputs.take(chosen, axis=1))
    sizes = np.ones(3)
    sizes[PROCESS_SD] = max(math.sqrt(1 - noise_share**2) * embedding.residual_sd, LEAST_SD)
    sizes[NOISE_SD] = max(noise_share * embedding.residual_sd, LEAST_SD) if noise_share else 0.0
    allowed, stray = np.ones(len(pool), dtype=bool), np.zeros(len(x), dtype=bool)
    return Position(pool=basis, used=used, allowed=allowed, sizes=sizes, x=x, y=x.copy(), stray=stray)


def _suspect_strays(at: Position, record: Record, amplitude: float, sd: float, rng: np.random.Generator) -> None:
    """Start with the worst-predicted values set aside.

    The chain soon takes back a sound value, but seldom gives up a stray once it has bent the map to fit it.
    """
    lags, relevance, centres = (part[at.used] for part in at.pool)
    basis, rows = Basis(lags, relevance, centres), record.rows
    evidence, factor = solve(regress(basis, at.x, rows), amplitude, sd)
    if evidence == -math.inf:
        return
    predicted = predict(basis, draw_weights(factor, rng), at.x, rows)
    errors = np.abs(at.x[rows] - predicted) * np.isin(rows, record.seen)
    worst = np.argsort(-errors)[: math.ceil(_MOST_SUSPECTS * len(rows))]
    worst = worst[errors[worst] > _SUSPECT * np.median(errors[errors > 0])]
    at.stray[rows[worst]], at.x[rows[worst]] = True, predicted[worst]


def _start_small(at: Position, record: Record, embedding: Embedding, rng: np.random.Generator) -> None:
    """Go back to one lag, and run a while with only the likeliest second one on offer.

    A chain soon takes up a lag that it needs, but seldom drops or swaps one once the states have come to suit it.
    """
    at.used[1:] = False
    at.allowed[:] = np.isin(at.pool.lags, [1, 1 + embedding.spacing])
    advance(at, record, PRIORS, _SMALL_ROUNDS, rng)
    at.allowed[:] = True


def _chain(at: Position, record: Record, z: Array, rng: np.random.Generator) -> Iterator[Draw]:
    drawn = np.union1d(record.rows, record.starts)
    for step in range(_WARM_UP // _ROUNDS + _DRAWS):  # in short calls, so that Ctrl-C is heard
        basis, weights = advance(at, record, PRIORS, _ROUNDS, rng)
        if step >= _WARM_UP // _ROUNDS:
            states = z.copy()
            states[drawn] = at.x[drawn]
            yield Draw(
                basis, weights, float(at.sizes[PROCESS_SD]), float(at.sizes[NOISE_SD]), states, np.flatnonzero(at.stray)
            )


def learn(
    values: Array,
    rng: np.random.Generator,
    *,
    observation_noise: bool = True,
    progress: Callable[[int], None] = lambda draws: None,
) -> Posterior:
    """The posterior for one series, in which NaN is missing. `progress` is told how many draws there are so far."""
    scales, spread = candidate_scales(values, rng)
    embedding = choose_embedding(spread, scales)
    pool = lag_pool(embedding, ~np.isnan(values))
    record, z = make_record(values, embedding.scale, pool), embedding.scale.forward(spread)
    draws: list[Draw] = []
    exponents: list[list[Array]] = []
    for share in _FIRST_SHARES[: _CHAINS[1]]:
        at = _first_position(z, embedding, pool, record.rows, share if observation_noise else 0.0)
        if observation_noise:
            _suspect_strays(at, record, NEARLY_LINEAR, embedding.residual_sd, rng)  # too stiff to bend to a stray
            _suspect_strays(at, record, 1.0, embedding.residual_sd, rng)
        if len(exponents) < _CHAINS[0]:
            _start_small(at, record, embedding, rng)
        for draw in _chain(at, record, z, rng):
            draws.append(draw)
            progress(len(draws))
        chain = draws[-_DRAWS:]
        exponents.append([chaos.exponent_draws(d.basis, d.weights, d.states, record.rows, rng) for d in chain])
        if len(exponents) >= _CHAINS[0] and not chaos.in_doubt(np.array(exponents), len(record.rows)):
            break
    return Posterior(
        scale=embedding.scale,
        rows=record.rows,
        drawn=np.isin(np.arange(len(z)), np.union1d(record.rows, record.starts)),
        pool=pool,
        draws=draws,
        trending=_is_trending(spread),
        nonlinearity=nonlinear_evidence(spread, embedding.spacing),
        exponents=np.array(exponents),
    )
