"""Run learnt maps forward: with their noise, for forecasts and pictures, and without it, for their own exponent.

Everything is on the standardised scale. A path has one axis, time. It begins with a *past*, the last states of the
fitted series, and the drivers in its map's `Basis` are laid out along that same path.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from mlattractor.arrays import Array
from mlattractor.errors import InputError
from mlattractor.kernels.unknown.delay_map import Basis, fill_states, predict_states
from mlattractor.unknown.chains import MapDraw
from mlattractor.unknown.chaos import growths
from mlattractor.unknown.drivers import Drivers

_MEMBERS = 20  # of a forecast, for each map
_FAR = 30.0  # in s.d. of the data: a path that gets this far from their mean has escaped
_SETTLING = 100  # steps of an orbit without noise that are left out of its exponent
_AVERAGED = 400  # and the steps that follow them
_ORBIT = 40  # steps from each map, for the picture


class StoredMaps(NamedTuple):
    """Draws of the map as arrays that a file can hold."""

    lags: Array  # every lag that any map uses
    centres: Array  # (lag, centre)
    relevances: Array  # (draw, lag); zero for a lag that this map does not use
    bump_weights: Array  # (draw, centre), of the radial basis functions
    lag_weights: Array  # (draw, lag)
    constants: Array  # (draw)
    process_sds: Array  # (draw)
    noise_sds: Array  # (draw)
    last_states: Array  # (draw, time): the series' end, from a full past on. NaN where a gap has still to be crossed.
    driver_centres: Array  # (driver, centre)
    driver_relevances: Array  # (draw, driver)
    driver_weights: Array  # (draw, driver)

    @classmethod
    def of(cls, draws: Sequence[MapDraw]) -> "StoredMaps":
        lags = np.unique(np.concatenate([draw.basis.lags for draw in draws]))
        size, count = draws[0].basis.centres.shape[1], len(lags)
        inputs = count + len(draws[0].basis.drivers)
        centres = np.zeros((inputs, size))
        relevances, linear_weights = np.zeros((2, len(draws), inputs))
        for k, draw in enumerate(draws):
            used = np.concatenate([np.searchsorted(lags, draw.basis.lags), np.arange(count, inputs)])
            centres[used], relevances[k, used] = draw.basis.centres, draw.basis.relevance
            linear_weights[k, used] = draw.weights[size:-1]
        return cls(
            lags=lags,
            centres=centres[:count],
            relevances=relevances[:, :count],
            bump_weights=np.array([draw.weights[:size] for draw in draws]),
            lag_weights=linear_weights[:, :count],
            constants=np.array([draw.weights[-1] for draw in draws]),
            process_sds=np.array([draw.process_sd for draw in draws]),
            noise_sds=np.array([draw.noise_sd for draw in draws]),
            last_states=np.array([_recent(draw.states, lags[-1]) for draw in draws]),
            driver_centres=centres[count:],
            driver_relevances=relevances[:, count:],
            driver_weights=linear_weights[:, count:],
        )

    def arrays(self) -> dict[str, Array]:
        """For a file. The drivers' arrays are left out if there are no drivers."""
        return {name: array for name, array in self._asdict().items() if array.size}

    @classmethod
    def restored(cls, arrays: Mapping[str, Array], drivers: Drivers) -> "StoredMaps":
        """From a file's arrays. The kernels check no index, so the lags and the drivers are checked here."""
        count, size = arrays["bump_weights"].shape
        undriven = {
            "driver_centres": np.empty((0, size)),
            "driver_relevances": np.empty((count, 0)),
            "driver_weights": np.empty((count, 0)),
        }
        maps = cls(*(np.array(arrays.get(name, undriven.get(name)), dtype=float, order="C") for name in cls._fields))
        lags_fit = (np.diff(maps.lags, prepend=0) >= 1).all() and maps.lags[-1] <= maps.last_states.shape[1]
        driver_counts = {len(maps.driver_centres), maps.driver_relevances.shape[1], maps.driver_weights.shape[1]}
        if not lags_fit or driver_counts != {len(drivers.interacting)}:
            raise InputError("its maps do not match their states, so the file is damaged. Fit again.")
        return maps._replace(lags=maps.lags.astype(np.int64))

    def path_times(self, fitted: int, steps: int) -> Array:
        """The times along a path that goes `steps` beyond a fitted series of this length."""
        return np.arange(fitted - self.last_states.shape[1], fitted + steps)

    def each(self, driven: Array) -> Iterator[tuple[Basis, Array]]:
        """Each map's basis and weights. `driven` is `Drivers.inputs` at the `path_times`."""
        centres = np.vstack([self.centres, self.driver_centres])
        relevances = np.hstack([self.relevances, self.driver_relevances])
        all_weights = np.column_stack([self.bump_weights, self.lag_weights, self.driver_weights, self.constants])
        for relevance, weights in zip(relevances, all_weights, strict=True):
            yield Basis(self.lags, relevance, centres, driven), weights


def _recent(states: Array, span: int) -> Array:
    """The states from the last run of `span` known ones. If gaps leave no such run, the mean stands in at the start."""
    if not np.isnan(states[-span:]).any():
        return states[-span:]
    known = np.lib.stride_tricks.sliding_window_view(~np.isnan(states), span).all(axis=1)
    if known.any():
        return states[np.flatnonzero(known)[-1] :]
    return np.r_[np.nan_to_num(states[:span]), states[span:]]


def _continued(basis: Basis, weights: Array, past: Array, errors: Array) -> Array:
    """The past with its NaNs filled in, continued for as long as there are process `errors`. From where it escapes, it
    is infinite."""
    x = np.full(len(errors), np.nan)
    x[: len(past)] = past
    fill_states(basis, weights, x, errors)
    escapes = len(past) + np.flatnonzero(~(np.abs(x[len(past) :]) < _FAR))
    if len(escapes):
        x[escapes[0] :] = math.copysign(math.inf, x[escapes[0]])
    return x


def _observed(means: Array, sd: float, cell: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """For each predicted mean, a value that the record may stand for, and the log-weight that this gives it."""
    from scipy.special import log_ndtr, ndtri_exp

    low, high = cell
    if low > -math.inf:
        values = low + (high - low) * rng.random(len(means))
        return values, -0.5 * ((values - means) / sd) ** 2
    logs = log_ndtr((high - means) / sd)
    return means + sd * ndtri_exp(logs - rng.exponential(size=len(means))), logs


def _filtered(
    basis: Basis, weights: Array, past: Array, sds: tuple[float, float], cells: Array, rng: np.random.Generator
) -> Array:
    """Each member's states, with axes (member, time), taken through newer observations by a fully adapted particle
    filter. `sds` are the process noise's and the observation noise's. Each row of `cells` bounds one observation, or
    is NaN."""
    x = np.tile(np.r_[past, np.full(len(cells), np.nan)], (_MEMBERS, 1))
    if not len(cells):
        return x
    process_sd, noise_sd = sds
    sd = math.hypot(process_sd, noise_sd)
    # The members' paths are laid end to end, so that one call predicts for all of them.
    firsts = np.arange(_MEMBERS) * x.shape[1]
    basis = basis._replace(drivers=np.tile(basis.drivers[:, : x.shape[1]], _MEMBERS))
    for t in np.flatnonzero(np.isnan(x[0])):
        means = predict_states(basis, weights, x.ravel(), firsts + t)
        errors = process_sd * rng.standard_normal(_MEMBERS)
        if t < len(past) or np.isnan(cells[t - len(past), 1]):
            x[:, t] = means + errors
            continue
        values, logs = _observed(means, sd, cells[t - len(past)], rng)
        x[:, t] = means + (process_sd / sd) ** 2 * (values - means)
        shares = np.exp(logs - logs.max())
        x = x[rng.choice(_MEMBERS, _MEMBERS, p=shares / shares.sum())]
        x[:, t] += errors * noise_sd / sd
    return x


def future_observations(
    maps: StoredMaps, rng: np.random.Generator, *, driven: Array, cells: Array, steps: int
) -> tuple[Array, Array]:
    """Standardised states and their observations, each with axes (member, step). They follow any newer observations,
    which `cells` bounds with axes (time, low / high)."""
    states, observations = [], []
    for k, (basis, weights) in enumerate(maps.each(driven)):
        pasts = _filtered(basis, weights, maps.last_states[k], (maps.process_sds[k], maps.noise_sds[k]), cells, rng)
        all_errors = maps.process_sds[k] * rng.standard_normal((_MEMBERS, pasts.shape[1] + steps))
        for past, errors in zip(pasts, all_errors, strict=True):
            states.append(_continued(basis, weights, past, errors)[-steps:])
            observations.append(states[-1] + maps.noise_sds[k] * rng.standard_normal(steps))
    return np.array(states), np.array(observations)


def orbit_pairs(maps: StoredMaps, drivers: Drivers, fitted: int, rng: np.random.Generator) -> Array:
    """Successive states of the maps with their process noise, with axes (pair, earlier / later). `fitted` is the
    series' length. With a season, each map runs for a different time, so that together they cover all of it."""
    pairs = [np.full((1, 2), np.nan)]
    period = min(math.ceil(drivers.period or 0), fitted)
    driven = drivers.inputs(maps.path_times(fitted, _ORBIT + period))
    for k, (basis, weights) in enumerate(maps.each(driven)):
        past = maps.last_states[k]
        steps = _ORBIT + period * k // len(maps.constants)
        x = _continued(basis, weights, past, maps.process_sds[k] * rng.standard_normal(len(past) + steps))
        if np.isfinite(x[-1]):
            pairs.append(np.column_stack([x[-_ORBIT:-1], x[1 - _ORBIT :]]))
    return np.concatenate(pairs)


def deterministic_exponents(draws: Sequence[MapDraw], drivers: Drivers) -> Array:
    """Each map's exponent with its noise switched off, from the series' end. NaN if its orbit escapes."""
    exponents = []
    for draw in draws:
        span = draw.basis.lags[-1]
        recent, length = _recent(draw.states, span), span + _SETTLING + _AVERAGED
        basis = draw.basis._replace(drivers=drivers.inputs(len(draw.states) - len(recent) + np.arange(length)))
        x = _continued(basis, draw.weights, recent[:span], np.zeros(length))
        rows = np.arange(length - _AVERAGED, length)
        exponents.append(math.nan if np.isinf(x[-1]) else growths(basis, draw.weights, x, rows).mean())
    return np.array(exponents)
