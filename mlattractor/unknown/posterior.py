"""From a series to draws of its map, its true states, both noise sizes and the Lyapunov exponent.

This is a state-space model whose map has a Gaussian-process prior (Frigola et al. 2013, NeurIPS 26), on delayed values
of one variable. `kernels/unknown/delay_sampler` gives its equations. Several short chains are pooled, and more are
added while the verdict on chaos is in doubt. `values` has one axis, time, and NaN is missing.
"""

from collections.abc import Callable
from dataclasses import dataclass
from statistics import median_low, mode

import numpy as np

from mlattractor.arrays import Array
from mlattractor.unknown import chaos
from mlattractor.unknown.chains import ChainSetup, MapDraw, as_recorded, sample_chain
from mlattractor.unknown.drivers import Drivers
from mlattractor.unknown.embedding import candidate_lags, choose_embedding, choose_harmonics, nonlinear_evidence
from mlattractor.unknown.scales import Scale, candidate_scales

_FEWEST_CHAINS = 2
_NOISE_SHARES = (0.5, 0.85, 0.25, 0.7, 0.4)  # one for each chain that may be run; see `sample_chain`
_TRENDING = 0.7  # rank correlation with time, beyond which the series does not return to where it has been


@dataclass(frozen=True)
class MapPosterior:
    """The pooled draws of all the chains."""

    scale: Scale
    drivers: Drivers
    rows: Array  # the times whose state the map predicts
    drawn: Array  # whether each time's state was drawn
    tried_lags: Array  # the lags that a map may use
    draws: list[MapDraw]
    informative: bool  # see `chaos.is_informative`
    mostly_one_value: bool  # see `chaos.is_mostly_one_value`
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
        """The share of the draws that use each of the tried lags."""
        used = np.concatenate([draw.basis.lags for draw in self.draws])
        return (used == self.tried_lags[:, None]).sum(axis=1) / len(self.draws)

    @property
    def outliers(self) -> Array:
        """Whether most draws set each observation aside."""
        times = np.concatenate([draw.outliers for draw in self.draws])
        return np.bincount(times, minlength=len(self.drawn)) > len(self.draws) / 2

    @property
    def chaotic_share(self) -> float:
        """Of the draws of the exponent."""
        return float(chaos.chaos_probabilities(self.exponents, len(self.rows)).mean())

    @property
    def chaos_probability(self) -> float:
        """That share, but no further from 1/2 than the series can show."""
        if not self.informative or (self.mostly_one_value and self.chaotic_share < 0.5):
            return 0.5
        return min(self.chaotic_share, chaos.highest_probability(self.nonlinearity, trending=self.trending))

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


def _is_trending(z: Array, driven: Array) -> bool:
    """Whether the series mostly rises or mostly falls, beyond what its drivers explain."""
    present = ~np.isnan(z)
    design = np.c_[np.ones(present.sum()), driven[:, present].T]
    unexplained = z[present] - design @ np.linalg.lstsq(design, z[present], rcond=None)[0]
    ranks = unexplained.argsort().argsort()
    return bool(abs(np.corrcoef(ranks, np.arange(len(ranks)))[0, 1]) > _TRENDING)


def learn(
    values: Array,
    rng: np.random.Generator,
    *,
    drivers: Drivers | None = None,
    observation_noise: bool = True,
    progress: Callable[[int], None] = lambda draws: None,
) -> MapPosterior:
    """The posterior for one series. `progress` is told how many draws there are so far."""
    scales, jittered = candidate_scales(values, rng)
    drivers = choose_harmonics(jittered, drivers or Drivers(), scales)
    driven = drivers.inputs(np.arange(len(values)))
    embedding = choose_embedding(jittered, driven, scales)
    lags = candidate_lags(embedding, ~np.isnan(values))
    recorded = as_recorded(values, embedding.scale, lags)
    setup = ChainSetup(
        z=embedding.scale.forward(jittered), recorded=recorded, embedding=embedding, lags=lags, drivers=drivers
    )

    draws: list[MapDraw] = []
    exponents: list[list[Array]] = []
    for number, share in enumerate(_NOISE_SHARES, start=1):
        first = len(draws)
        noise_share = share if observation_noise else 0.0
        for draw in sample_chain(setup, rng, noise_share=noise_share, few_lags_first=number <= _FEWEST_CHAINS):
            draws.append(draw)
            progress(len(draws))
        exponents.append([chaos.exponent_draws(draw, recorded.rows, rng) for draw in draws[first:]])
        if number >= _FEWEST_CHAINS and not chaos.in_doubt(np.array(exponents), len(recorded.rows)):
            break
    return MapPosterior(
        scale=embedding.scale,
        drivers=drivers,
        rows=recorded.rows,
        drawn=np.isin(np.arange(len(values)), np.union1d(recorded.rows, recorded.starts)),
        tried_lags=lags,
        draws=draws,
        informative=chaos.is_informative(values, embedding.scale.unit),
        mostly_one_value=chaos.is_mostly_one_value(values),
        trending=_is_trending(setup.z, driven),
        nonlinearity=nonlinear_evidence(jittered, driven, embedding.spacing),
        exponents=np.array(exponents),
    )
