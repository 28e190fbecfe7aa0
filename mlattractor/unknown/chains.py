"""Start and run one Markov chain on a delay map and its states. `kernels/unknown/delay_sampler` states the model.

The chain moves slowly between sets of lags and between sets of outliers, so where it starts matters. Everything here
is on the standardised scale, and arrays of states have one axis, time.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mlattractor.arrays import Array
from mlattractor.kernels.unknown.delay_map import Basis, predict_states
from mlattractor.kernels.unknown.delay_regression import draw_weights, log_evidence, regress
from mlattractor.kernels.unknown.delay_sampler import (
    LEAST_SD,
    NOISE_SD,
    PROCESS_SD,
    ChainState,
    MapPriors,
    Recorded,
    run_chain,
    used_basis,
)
from mlattractor.unknown.drivers import Drivers
from mlattractor.unknown.embedding import CURVED, NEARLY_LINEAR, Embedding, complete_rows, farthest_points, past_values
from mlattractor.unknown.scales import Scale

# Rougher maps and less process noise find more chaos, in noise too.
PRIORS = MapPriors(
    amplitude=2.0,
    amplitude_spread=1.2,
    relevance=0.85,
    relevance_spread=0.9,
    process_power=0.5,
    noise_power=1.0,
    input_cost=0.5,
    outlier=0.003,
)
_LONGEST_GAP = 5  # states are drawn through a gap this long. After a longer one, the series starts afresh.
_CENTRES = 32  # more draw a finer map, in time that grows as their square
_MORE_CENTRES = 64  # for a long series
_LONG = 300  # rows
_WARM_UP = 120  # rounds of a chain that are thrown away
_ROUNDS_WITH_FEW_LAGS = 48  # before those
_DRAWS = 50  # from each chain
_THINNING = 4  # rounds between draws
_SUSPECT = 4.5  # a value starts as an outlier if its residual is this many times the median one: about 3 s.d.
_MOST_SUSPECTS = 0.03  # as a share of the series


class MapDraw(NamedTuple):
    """One map, with the noise sizes and states that go with it."""

    basis: Basis
    weights: Array
    process_sd: float
    noise_sd: float
    states: Array  # NaN inside long gaps
    outliers: Array  # the times of the observations that are set aside


class ChainSetup(NamedTuple):
    """What all the chains on one series share."""

    z: Array  # the series, with each count and zero at some point in its cell
    recorded: Recorded
    embedding: Embedding
    lags: Array  # all that a map may use
    drivers: Drivers


def _bridged(present: Array) -> Array:
    """Which times are observed, or lie in a short gap."""
    times = np.flatnonzero(present)
    bridged = present.copy()
    for k in np.flatnonzero(np.diff(times) > 1):
        if times[k + 1] - times[k] - 1 <= _LONGEST_GAP:
            bridged[times[k] : times[k + 1]] = True
    return bridged


def as_recorded(values: Array, scale: Scale, lags: Array) -> Recorded:
    """The series as the sampler takes it."""
    present = ~np.isnan(values)
    rows = complete_rows(_bridged(present), lags)
    starts = np.setdiff1d(rows - lags[:, None], rows)
    seen = np.intersect1d(np.flatnonzero(present), np.union1d(rows, starts))
    low, high = scale.bounds(values)
    return Recorded(low=low, high=high, seen=seen, rows=rows, starts=starts)


def _from_regression(setup: ChainSetup, noise_share: float) -> ChainState:
    """The embedding's map, with its residual shared between the two noises, and straight lines through gaps."""
    z, embedding, lags, rows = setup.z, setup.embedding, setup.lags, setup.recorded.rows
    times, present = np.arange(len(z)), ~np.isnan(z)
    x = np.interp(times, times[present], z[present])
    driven, interacting = setup.drivers.inputs(times), setup.drivers.interacting
    in_embedding = np.isin(lags, embedding.lags)

    inputs = np.vstack([past_values(x, rows, lags), driven[:, rows]])
    likely = np.r_[in_embedding | (lags <= 2), interacting]  # the centres are spread over these inputs
    chosen = farthest_points(inputs[likely], _MORE_CENTRES if len(rows) > _LONG else _CENTRES)
    candidates = Basis(lags, np.full(len(inputs), embedding.relevance), inputs.take(chosen, axis=1), driven)

    sizes = np.ones(3)
    sizes[PROCESS_SD] = max(math.sqrt(1 - noise_share**2) * embedding.residual_sd, LEAST_SD)
    sizes[NOISE_SD] = max(noise_share * embedding.residual_sd, LEAST_SD) if noise_share else 0.0
    return ChainState(
        candidates=candidates,
        used=np.r_[in_embedding, np.zeros(len(driven), dtype=bool)],
        allowed=np.r_[np.ones(len(lags), dtype=bool), interacting],
        sizes=sizes,
        x=x,
        y=x.copy(),
        outlier=np.zeros(len(x), dtype=bool),
    )


def _mark_outliers(chain: ChainState, setup: ChainSetup, amplitude: float, rng: np.random.Generator) -> None:
    """Start with the worst-predicted values set aside.

    The chain soon takes back a sound value, but seldom gives up an outlier once it has bent the map to fit it.
    """
    basis, rows = used_basis(chain.candidates, chain.used), setup.recorded.rows
    evidence, factor = log_evidence(regress(basis, chain.x, rows), amplitude, setup.embedding.residual_sd)
    if evidence == -math.inf:
        return
    predicted = predict_states(basis, draw_weights(factor, rng), chain.x, rows)
    errors = np.abs(chain.x[rows] - predicted) * np.isin(rows, setup.recorded.seen)
    worst = np.argsort(-errors)[: math.ceil(_MOST_SUSPECTS * len(rows))]
    worst = worst[errors[worst] > _SUSPECT * np.median(errors[errors > 0])]
    chain.outlier[rows[worst]] = True
    chain.x[rows[worst]] = predicted[worst]


def _run_with_few_lags(chain: ChainState, setup: ChainSetup, rng: np.random.Generator) -> None:
    """Go back to one lag, and run a while with only the likeliest second one on offer.

    A chain soon takes up a lag that it needs, but seldom drops or swaps one once the states have come to suit it.
    """
    count = len(setup.lags)
    chain.used[1:count] = False
    chain.allowed[:count] = np.isin(setup.lags, [1, 1 + setup.embedding.spacing])
    run_chain(chain, setup.recorded, PRIORS, _ROUNDS_WITH_FEW_LAGS, rng)
    chain.allowed[:count] = True


def sample_chain(
    setup: ChainSetup, rng: np.random.Generator, *, noise_share: float, few_lags_first: bool
) -> Iterator[MapDraw]:
    """The draws of one chain, after its warm-up.

    noise_share: the first observation noise, as a share of the regression's residual s.d. If it is zero, the
        observations are taken to be exact throughout.
    """
    chain, recorded = _from_regression(setup, noise_share), setup.recorded
    if noise_share:
        _mark_outliers(chain, setup, NEARLY_LINEAR, rng)  # too stiff to bend to an outlier
        _mark_outliers(chain, setup, CURVED, rng)
    if few_lags_first:
        _run_with_few_lags(chain, setup, rng)
    for _ in range(_WARM_UP // _THINNING):  # in short calls, so that Ctrl-C is heard
        run_chain(chain, recorded, PRIORS, _THINNING, rng)
    drawn = np.union1d(recorded.rows, recorded.starts)
    for _ in range(_DRAWS):
        basis, weights = run_chain(chain, recorded, PRIORS, _THINNING, rng)
        states = setup.z.copy()
        states[drawn] = chain.x[drawn]
        yield MapDraw(
            basis=basis,
            weights=weights,
            process_sd=float(chain.sizes[PROCESS_SD]),
            noise_sd=float(chain.sizes[NOISE_SD]),
            states=states,
            outliers=np.flatnonzero(chain.outlier),
        )
