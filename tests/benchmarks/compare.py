"""`compare` on the field series, on their last five values, and on series simulated from each of its models."""

import warnings
from collections import Counter

import numpy as np
from scipy.stats import norm

import mlattractor as mla
from tests.benchmarks.field import GPDD, field_series
from tests.benchmarks.rows import rows

HELD_OUT = 5
SIMULATED = 20  # series of each model
SIZES = {"noise_sd": 0.1, "process_sd": 0.2}
TRUTHS = {
    "random_walk": {},
    "gompertz": {"a": 0.5},
    "ricker": {"a": 2.7},
    "beverton_holt": {"r": 4.0, "process_sd": 0.6},
    "delayed_gompertz": {"a": -0.3, "b": 0.7},
    "delayed_ricker": {"a": 0.3, "b": 1.0},
}


def _field(number):
    result = mla.compare(field_series()[number], jobs=1)
    best = result.models[0]
    ranking = {"best": best["name"], "p": best["adequacy_p"], "trusted": best["trusted"], "failed": result.failed}
    return ranking | {"verdict": bool(result.unknown)}


def _recovery(key):
    name, seed = key.split(" ")
    model = mla.Model("x" if name == "random_walk" else name, "lognormal", "lognormal", 1 if not TRUTHS[name] else None)
    series = mla.simulate(model, SIZES | TRUTHS[name] | {"scale": 100}, 100, seed=1_000 + int(seed))
    aiccs = {row["name"]: row["aicc"] for row in mla.compare(series, intervals=False, jobs=1).models}
    return {"behind": aiccs.get(name, np.inf) - min(aiccs.values())}


def scored(members, value):
    """The CRPS of an ensemble, and whether its central 90% holds the value."""
    ordered, count = np.sort(members), len(members)
    crps = np.abs(ordered - value).mean() - ordered @ (2 * np.arange(count) + 1 - count) / count**2
    low, high = np.quantile(members, [0.05, 0.95])
    return float(crps), bool(low <= value <= high)


def _normal(mean, sd):
    return mean + sd * norm.ppf((np.arange(2_000) + 0.5) / 2_000)


def _autoregression(logs):
    """The coefficients and s.d. of the order from 1 to 3 with the least AIC."""
    fits = []
    for order in (1, 2, 3):
        design = np.column_stack([np.ones(len(logs) - 3), *(logs[3 - lag : -lag] for lag in range(1, order + 1))])
        coefficients = np.linalg.lstsq(design, logs[3:], rcond=None)[0]
        squares = np.sum((logs[3:] - design @ coefficients) ** 2)
        aic = len(design) * np.log(squares / len(design)) + 2 * order
        fits.append((aic, coefficients, np.sqrt(squares / (len(design) - order - 1))))
    return min(fits, key=lambda fit: fit[0])[1:]


def _forecasts(number):
    """Every method is fitted once, without the last five values, and then sees each only after forecasting it. Scores
    are of logarithms, with a zero taken as half the least value that the fits saw."""
    series = field_series()[number]
    steps = np.flatnonzero(~np.isnan(series))[-HELD_OUT:]
    seen, plain = series[: steps[0]], bool((series > 0).all())
    floor = 0.0 if plain else seen[seen > 0].min() / 2

    def logged(values):
        return np.log(np.maximum(values, floor or seen.min() / 1e3))

    logs, result, scores = logged(series), mla.compare(seen, intervals=False, jobs=1), {}
    best = result._ranked[0].held
    walk = np.sqrt(np.nanmean(np.diff(logs[: steps[0]]) ** 2))
    for t in steps:
        last = np.flatnonzero(~np.isnan(series[:t]))[-1]
        with warnings.catch_warnings(action="ignore"):
            ensembles = {
                "walk": _normal(logs[last], walk * np.sqrt(t - last)),
                "pooled": logged(result.forecast(1, seed=int(t), after=series[:t]).members[:, 0]),
                "best": logged(best.forecast(1, seed=int(t), after=series[:t]).members[:, 0]),
            }
        if plain:
            coefficients, sd = _autoregression(logs[: steps[0]])
            ensembles["ar"] = _normal(coefficients @ np.r_[1, logs[t - 1 :: -1][: len(coefficients) - 1]], sd)
        for method, members in ensembles.items():
            scores.setdefault(method, []).append(scored(members, logs[t]))
    return {"plain": plain, "scores": {method: np.mean(pairs, axis=0).tolist() for method, pairs in scores.items()}}


def _held_out(number):
    try:
        return _forecasts(number)
    except mla.InputError as error:
        return {"plain": False, "refused": str(error)}


def field():
    found = rows("compare_field", _field, list(field_series()))
    passing = np.mean([row["p"] is not None and row["p"] > 0.05 for row in found])
    yield "Field series ranked; with a verdict on chaos", f"{len(found)}; {sum(r['verdict'] for r in found)}", "172"
    yield "Series on which some model failed", str(sum(bool(row["failed"]) for row in found)), ""
    yield "Series whose best model is in doubt", str(sum(not row["trusted"] for row in found)), ""
    yield "The best model passes the adequacy check", f"{passing:.0%}", ""
    yield "Best models", ", ".join(f"{k} {n}" for k, n in Counter(r["best"] for r in found).most_common()), ""
    times = np.quantile([row["seconds"] for row in found], [0.5, 0.9, 1])
    yield "CPU seconds on one core: median, 90%, longest", ", ".join(f"{t:.1f}" for t in times), "median 4, longest 30"


def forecasts():
    numbers = sorted(field_series(), key=lambda number: not (field_series()[number] > 0).all())
    found = rows("compare_forecasts", _held_out, numbers)
    yield "Series with no forecast", str(sum("refused" in row for row in found)), ""
    for plain, label in ((True, "with no gap or zero"), (False, "with gaps or zeros")):
        scores = [row["scores"] for row in found if row["plain"] == plain and "scores" in row]
        for method in sorted(scores[0]):
            ratio = np.exp(np.mean([np.log(own[method][0] / own["walk"][0]) for own in scores]))
            covered = np.mean([own[method][1] for own in scores])
            yield (
                f"{len(scores)} series {label}, {method}: CRPS over a walk's; 90% band",
                f"{ratio:.3f}; {covered:.0%}",
                "",
            )


def recovery():
    keys = [f"{name} {seed}" for seed in range(SIMULATED) for name in TRUTHS]
    found = rows("compare_recovery", _recovery, keys)
    for name in TRUTHS:
        count = sum(row["behind"] <= 2 for row in found if row["key"].split(" ")[0] == name)
        yield f"The true {name} is within 2 AICc of the best", f"{count} of {SIMULATED}", "90%"


def measure():
    yield from recovery()
    if GPDD.exists():
        yield from field()
        yield from forecasts()
