"""Run learnt maps forward: with their noise, for forecasts and pictures, and without it, for their own exponent."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from mlattractor.arrays import Array
from mlattractor.errors import InputError
from mlattractor.kernels.unknown.delay_map import Basis, fill, predict
from mlattractor.unknown.chaos import growths
from mlattractor.unknown.posterior import Draw

_MEMBERS = 20  # of a forecast, for each map
_FAR = 30.0  # in s.d. of the data: a path that gets this far from their mean has escaped
_SETTLING, _AVERAGED = 100, 400  # steps of an orbit without noise
_ORBIT = 40  # steps from each map, for the picture


class Maps(NamedTuple):
    """Draws of the map as arrays that a file can hold. The first axis is the draw, except in the first two."""

    lags: Array  # every lag that any map uses
    centres: Array  # (lag, centre)
    relevances: Array  # zero for a lag that this map does not use
    bump_weights: Array
    lag_weights: Array
    constants: Array
    process_sds: Array
    noise_sds: Array
    last_states: Array  # the series' end, from a full past on. NaN where a gap has still to be crossed.

    @classmethod
    def of(cls, draws: Sequence[Draw]) -> "Maps":
        lags = np.unique(np.concatenate([draw.basis.lags for draw in draws]))
        size = draws[0].basis.centres.shape[1]
        centres = np.zeros((len(lags), size))
        relevances, lag_weights = np.zeros((2, len(draws), len(lags)))
        for k, draw in enumerate(draws):
            used = np.searchsorted(lags, draw.basis.lags)
            centres[used], relevances[k, used] = draw.basis.centres, draw.basis.relevance
            lag_weights[k, used] = draw.weights[size:-1]
        return cls(
            lags=lags,
            centres=centres,
            relevances=relevances,
            bump_weights=np.array([draw.weights[:size] for draw in draws]),
            lag_weights=lag_weights,
            constants=np.array([draw.weights[-1] for draw in draws]),
            process_sds=np.array([draw.process_sd for draw in draws]),
            noise_sds=np.array([draw.noise_sd for draw in draws]),
            last_states=np.array([_recent(draw.states, lags[-1]) for draw in draws]),
        )

    @classmethod
    def restored(cls, arrays: Mapping[str, Array]) -> "Maps":
        """From a file's arrays. The kernels check no index, so the lags are checked here."""
        maps = cls(*(np.array(arrays[name], dtype=float, order="C") for name in cls._fields))
        if not ((np.diff(maps.lags, prepend=0) >= 1).all() and maps.lags[-1] <= maps.last_states.shape[1]):
            raise InputError("its maps do not match their states, so the file is damaged. Fit again.")
        return maps._replace(lags=maps.lags.astype(np.int64))

    def each(self) -> Iterator[tuple[Basis, Array]]:
        """Each map's basis and weights."""
        for k, relevance in enumerate(self.relevances):
            weights = np.r_[self.bump_weights[k], self.lag_weights[k], self.constants[k]]
            yield Basis(self.lags, relevance, self.centres), weights


def _recent(states: Array, span: int) -> Array:
    """The states from the last run of `span` known ones. If gaps leave no such run, the mean stands in at the start."""
    known = np.lib.stride_tricks.sliding_window_view(~np.isnan(states), span).all(axis=1)
    if known.any():
        return states[np.flatnonzero(known)[-1] :]
    return np.r_[np.nan_to_num(states[:span]), states[span:]]


def _continued(basis: Basis, weights: Array, past: Array, kicks: Array) -> Array | None:
    """The past with its NaNs filled in, and as many further states as `kicks` is longer. None if they escape."""
    x = np.full(len(kicks), np.nan)
    x[: len(past)] = past
    fill(basis, weights, x, kicks)
    return x if (np.abs(x[len(past) :]) < _FAR).all() else None


def _observed(means: Array, sd: float, cell: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """For each predicted mean, a value that the record may stand for, and the log-weight that this gives it."""
    from scipy.special import log_ndtr, ndtri_exp

    low, high = cell
    if low > -math.inf:
        values = low + (high - low) * rng.random(len(means))
        return values, -0.5 * ((values - means) / sd) ** 2
    logs = log_ndtr((high - means) / sd)
    return means + sd * ndtri_exp(logs - rng.exponential(size=len(means))), logs


def _followed(
    basis: Basis, weights: Array, past: Array, sds: tuple[float, float], cells: Array, rng: np.random.Generator
) -> Array:
    """Each member's states, taken through newer observations by a particle filter. `sds` are the process noise's and
    the observation noise's. Each row of `cells` bounds one observation, or is NaN."""
    x = np.tile(np.r_[past, np.full(len(cells), np.nan)], (_MEMBERS, 1))
    if not len(cells):
        return x
    (process_sd, noise_sd), sd, firsts = sds, math.hypot(*sds), np.arange(_MEMBERS) * x.shape[1]
    for t in np.flatnonzero(np.isnan(x[0])):
        means, kicks = predict(basis, weights, x.ravel(), firsts + t), process_sd * rng.standard_normal(_MEMBERS)
        if t < len(past) or np.isnan(cells[t - len(past), 1]):
            x[:, t] = means + kicks
            continue
        values, logs = _observed(means, sd, cells[t - len(past)], rng)
        x[:, t], shares = means + (process_sd / sd) ** 2 * (values - means), np.exp(logs - logs.max())
        x = x[rng.choice(_MEMBERS, _MEMBERS, p=shares / shares.sum())]
        x[:, t] += kicks * noise_sd / sd
    return x


def future_observations(maps: Maps, cells: Array, steps: int, rng: np.random.Generator) -> tuple[Array, float]:
    """Standardised observations, with axes (member, step), and the share of members left out because they escaped.
    They follow any newer observations, which `cells` bounds with axes (time, low / high)."""
    paths = []
    for k, (basis, weights) in enumerate(maps.each()):
        pasts = _followed(basis, weights, maps.last_states[k], (maps.process_sds[k], maps.noise_sds[k]), cells, rng)
        all_kicks = maps.process_sds[k] * rng.standard_normal((_MEMBERS, pasts.shape[1] + steps))
        for past, kicks in zip(pasts, all_kicks, strict=True):
            if (x := _continued(basis, weights, past, kicks)) is not None:
                paths.append(x[-steps:] + maps.noise_sds[k] * rng.standard_normal(steps))
    return np.array(paths), 1 - len(paths) / (_MEMBERS * len(maps.constants))


def orbit_pairs(maps: Maps, rng: np.random.Generator) -> Array:
    """Successive standardised states of the maps with their process noise, with axes (pair, earlier / later)."""
    pairs = [np.full((1, 2), np.nan)]
    for k, (basis, weights) in enumerate(maps.each()):
        past = maps.last_states[k]
        kicks = maps.process_sds[k] * rng.standard_normal(len(past) + _ORBIT)
        if (x := _continued(basis, weights, past, kicks)) is not None:
            pairs.append(np.c_[x[-_ORBIT:-1], x[1 - _ORBIT :]])
    return np.concatenate(pairs)


def deterministic_exponents(draws: Sequence[Draw]) -> Array:
    """Each map's exponent with its noise switched off, from the series' end. NaN if its orbit escapes."""
    exponents = []
    for draw in draws:
        span = draw.basis.lags[-1]
        length = span + _SETTLING + _AVERAGED
        x = _continued(draw.basis, draw.weights, _recent(draw.states, span)[:span], np.zeros(length))
        rows = np.arange(length - _AVERAGED, length)
        exponents.append(math.nan if x is None else growths(draw.basis, draw.weights, x, rows).mean())
    return np.array(exponents)
