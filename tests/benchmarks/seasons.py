"""Seasons: how often one is found where there is one and where there is none, and what it adds to forecasts.

SERIES sets the number of simulated series of each kind, length and calendar. EVERY=k takes every kth field series.
"""

import os
import warnings

import numpy as np
from paths import DATA
from season_cases import NO_SEASON, SEASONAL

import mlattractor as mla
from mlattractor.seasons.detection import find_season
from tests.benchmarks.compare import scored
from tests.benchmarks.field import GPDD, field_series
from tests.benchmarks.rows import rows

LENGTHS = (48, 96, 192)
NAMED = {"measles": ("london_measles", "cases", 365.25 / 14)}
NAMED |= {column: ("lake_plankton", column, 12) for column in ("Diatoms", "Cyclops", "Diaptomus")}
HELD_OUT_YEARS = 3
ORIGINS = (0, 0.67, 1.33, 2)  # in years after the fitted values, so that they fall at different times of year
MEMBERS = 2_000


def _found(key):
    name, seed = key.rsplit(" ", 1)
    found = {"dated": [], "bare": []}
    for n in LENGTHS:
        values = (NO_SEASON | SEASONAL)[name](np.random.default_rng([1_000 + int(seed), n]), n)
        found["dated"].append(find_season(mla.read({"date": np.datetime64("2001-01") + np.arange(n), "n": values})))
        found["bare"].append(find_season(mla.read({"n": values})))
    return {kind: [season.period for season in seasons] for kind, seasons in found.items()}


def detection():
    """`compare` can only drop a season that is found here, so its rate of false ones is no higher."""
    seeds = range(int(os.environ.get("SERIES", 20)))
    for label, cases in (("no season, given one", NO_SEASON), ("a season, given the right one", SEASONAL)):
        found = rows("seasons_found", _found, [f"{name} {seed}" for seed in seeds for name in cases])
        for kind in ("dated", "bare"):
            given = {name: [] for name in cases}
            for row in found:
                given[row["key"].rsplit(" ", 1)[0]] += [p == 12 if cases is SEASONAL else bool(p) for p in row[kind]]
            shares = {name: np.mean(own) for name, own in given.items()}
            worst = (min if cases is SEASONAL else max)(shares, key=shares.get)
            result = f"{np.mean(list(shares.values())):.1%}; worst {worst}, {shares[worst]:.0%}"
            yield f"{len(found) * len(LENGTHS)} {kind} series with {label}", result, "5%" * (cases is NO_SEASON)


def seasonal_series(key):
    """The values, and the length of a year."""
    if key not in NAMED:
        return field_series()[int(key)], 12
    file, column, period = NAMED[key]
    return np.asarray(mla.read(DATA / f"{file}.csv", column=column)), period


def _regressors(logs, t, lags, period, harmonics):
    """At the times t, of series with axes (..., time)."""
    lagged = [logs[..., t - lag] for lag in lags]
    angles = [2 * np.pi * k * t / period for k in range(1, harmonics + 1)]
    return np.stack(np.broadcast_arrays(1.0, *lagged, *map(np.cos, angles), *map(np.sin, angles)), axis=-1)


def autoregression(logs, period, forms):
    """The form of (lags, harmonics) with the least AIC, as a function from a past to simulated futures."""
    times, fits = np.arange(max(max(lags) for lags, _ in forms), len(logs)), []
    for lags, harmonics in forms:
        design = _regressors(logs, times, lags, period, harmonics)
        coefficients = np.linalg.lstsq(design, logs[times], rcond=None)[0]
        squares, (n, k) = np.sum((logs[times] - design @ coefficients) ** 2), design.shape
        fits.append((n * np.log(squares) + 2 * k, lags, harmonics, coefficients, np.sqrt(squares / (n - k))))
    _, lags, harmonics, coefficients, sd = min(fits, key=lambda fit: fit[0])

    def futures(past, steps):
        paths = np.c_[np.tile(past, (MEMBERS, 1)), sd * np.random.default_rng(0).standard_normal((MEMBERS, steps))]
        for t in range(len(past), len(past) + steps):
            paths[:, t] += _regressors(paths, t, lags, period, harmonics) @ coefficients
        return paths[:, len(past) :]

    return futures


def held_out(key, **options):
    """Each method is fitted once, and forecasts a year from each origin. Scores are of logarithms, with a zero taken as
    half the least value that the fits saw."""
    series, period = seasonal_series(key)
    year, fitted = round(period), len(series) - round(HELD_OUT_YEARS * period)
    floor = series[:fitted][series[:fitted] > 0].min() / 2
    logs = np.log(np.maximum(series, floor))

    def filled(end):
        present = np.flatnonzero(~np.isnan(logs[:end]))
        return np.interp(np.arange(end), present, logs[present])

    orders = [tuple(range(1, order + 1)) for order in (1, 2, 3)]
    harmonic = autoregression(filled(fitted), period, [(lags, count) for lags in orders for count in range(1, 6)])
    lagged = autoregression(filled(fitted), period, [((*lags, year, year + 1), 0) for lags in orders])
    result, scores = mla.compare(series[:fitted], intervals=False, jobs=1, **options), {}
    for origin in fitted + np.floor(np.multiply(ORIGINS, period)).astype(int):
        with warnings.catch_warnings(action="ignore"):
            members = result.forecast(year, after=series[:origin]).members
        futures = {
            "pooled": np.log(np.maximum(members, floor)),
            "harmonic": harmonic(filled(origin), year),
            "lagged": lagged(filled(origin), year),
        }
        for method, paths in futures.items():
            pairs = zip(np.maximum(paths, np.log(floor)).T, logs[origin:], strict=False)
            scores.setdefault(method, []).extend(scored(*pair) for pair in pairs if not np.isnan(pair[1]))
    return {"best": result.models[0]["name"]} | {name: np.mean(own, axis=0).tolist() for name, own in scores.items()}


def seasonal_keys():
    numbers = [number for number, values in field_series().items() if find_season(mla.read({"n": values})).period]
    return [*NAMED, *map(str, numbers[:: int(os.environ.get("EVERY", 1))])]


def forecasts():
    keys = seasonal_keys()
    found = rows("seasons_forecasts", held_out, keys)
    plain = rows("seasons_forecasts_with_none", lambda key: held_out(key, period="none"), keys)
    rivals = {
        "the pool with no season": ([row["pooled"][0] for row in plain], "0.85"),
        "an autoregression with harmonics": ([row["harmonic"][0] for row in found], "below 1"),
        "an autoregression on last year's values": ([row["lagged"][0] for row in found], "below 1"),
    }
    for name, (scores, target) in rivals.items():
        ratios = np.array([row["pooled"][0] for row in found]) / scores
        result = f"{np.exp(np.log(ratios).mean()):.3f}; lower on {np.sum(ratios < 1)}"
        yield f"{len(keys)} seasonal series: CRPS over that of {name}", result, target
    yield "Their 90% bands cover", f"{np.mean([row['pooled'][1] for row in found]):.0%}", ""


def measure():
    yield from detection()
    if GPDD.exists():
        yield from forecasts()
