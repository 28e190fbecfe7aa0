"""Whether stated risks come true as often as they say, and whether the bands of hidden states hold them.

The truth is simulated here with NumPy and SciPy alone. SERIES sets the number of series, and CASES picks some by name.
"""

import os
import warnings
from itertools import pairwise

import numpy as np
from scipy.integrate import solve_ivp
from scipy.special import softmax

import mlattractor as mla
from tests.benchmarks.rows import rows

N, AHEAD = 30, 20
DRAWS, FUTURES = 20_000, 2_000  # for a risk that is computed by hand
RISK_EDGES = (0, 0.05, 0.25, 0.5, 0.75, 0.95, 1.001)


def _fit(model, data, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return mla.fit(model, data, jobs=1, **options)


def _coverage(fit, truth):
    """The share of the times at which each variable's band holds it, but for any at which it was given."""
    _, low, high = np.moveaxis(fit.states().bands, 2, 0)
    truth, is_open = np.reshape(truth, low.shape), high > low
    return {"covered": (((low <= truth) & (truth <= high) & is_open).sum(axis=0) / is_open.sum(axis=0)).tolist()}


def walk(rng):
    """Random growth with a drift anywhere in its range. The risk is of falling to half of the last value."""
    drift, sd = rng.uniform(-0.1, 0.1), rng.uniform(0.1, 0.3)
    x = 100 * np.exp(np.cumsum(rng.normal(drift, sd, N + AHEAD)))
    y = x[:N] * np.exp(rng.normal(0, rng.uniform(0.05, 0.2), N))
    fit = _fit(mla.Model("x*exp(mu)", "lognormal", "lognormal", "free"), y, search={"mu": (-0.1, 0.1)})
    risk = fit.forecast(AHEAD, below=y[-1] / 2)["p_below"][-1]
    return {"risk": risk, "came_true": bool(x[N:].min() <= y[-1] / 2)} | _coverage(fit, x[:N])


def _harvested(rng):
    """A counted Ricker population, with a harvest that begins after the data."""
    rate, sd, quota, x = rng.uniform(0.2, 1), rng.uniform(0.15, 0.35), rng.uniform(5, 25), [100.0]
    for t in range(1, N + AHEAD):
        left = x[-1] * np.exp(rate * (1 - x[-1] / 100)) - quota * (t >= N)
        x.append(max(left, 0) * np.exp(rng.normal(0, sd)))
    return x, rng.poisson(x[:N]), quota


def _risk_by_hand(counts, quota, rng, rate, capacity, sd):
    """The posterior risk of dying out, from these draws of a prior and an extended Kalman filter of the logarithms."""
    logs, errors = np.log(np.maximum(counts, 0.5)), 1 / np.maximum(counts, 0.5)
    mean, variance, likelihood = logs[0], errors[0], 0.0
    for log, error in zip(logs[1:], errors[1:], strict=True):
        crowding = rate * np.exp(mean) / capacity
        mean, variance = mean + rate - crowding, (1 - crowding) ** 2 * variance + sd**2
        total = variance + error
        likelihood = likelihood - ((log - mean) ** 2 / total + np.log(total)) / 2
        mean, variance = mean + variance / total * (log - mean), variance * error / total
    k = rng.choice(len(rate), FUTURES, p=softmax(likelihood))
    x = np.exp(rng.normal(mean[k], np.sqrt(variance[k])))
    for _ in range(AHEAD):
        x = np.maximum(x * np.exp(rate[k] * (1 - x / capacity[k])) - quota, 0) * np.exp(rng.normal(0, sd[k]))
    return float(np.mean(x == 0))


def _vague(counts, rng):
    """Flat over all that the data allow, as a fit assumes."""
    capacity = counts.mean() * np.exp(rng.uniform(-1, 1, DRAWS))
    return rng.uniform(0.05, 2, DRAWS), capacity, rng.uniform(0.05, 0.6, DRAWS)


def harvest(rng):
    """The risk is of dying out."""
    x, counts, quota = _harvested(rng)
    model = mla.Model("x*exp(r*(1 - x/K)) - h", "poisson", "lognormal", "free")
    fit = _fit(model, counts, search={"r": (0.05, 2), "K": (20, 500)}, fixed={"h": 0})
    risk = fit.forecast(AHEAD, below=0, fixed={"h": quota})["p_below"][-1]
    by_hand = _risk_by_hand(counts, quota, rng, *_vague(counts, rng))
    return {"risk": risk, "by_hand": by_hand, "came_true": bool(x[-1] == 0)} | _coverage(fit, x[:N])


def harvest_vague(rng):
    """The same series with no mlattractor, which is quick enough for thousands."""
    x, counts, quota = _harvested(rng)
    return {"risk": _risk_by_hand(counts, quota, rng, *_vague(counts, rng)), "came_true": bool(x[-1] == 0)}


def harvest_informed(rng):
    """The same, but knowing the law from which the truth was drawn."""
    x, counts, quota = _harvested(rng)
    prior = rng.uniform(0.2, 1, DRAWS), np.full(DRAWS, 100.0), rng.uniform(0.15, 0.35, DRAWS)
    return {"risk": _risk_by_hand(counts, quota, rng, *prior), "came_true": bool(x[-1] == 0)}


def epidemic(rng):
    """One trajectory, of which only the infected are counted."""
    times = np.arange(15)

    def rates(t, x):
        return [-1.7 * x[0] * x[1] / 800, 1.7 * x[0] * x[1] / 800 - 0.45 * x[1]]

    x = solve_ivp(rates, (0, 14), [797, 3], t_eval=times, rtol=1e-9, atol=1e-9).y.T
    flow = {"flow": {"S": "-beta*S*I/800", "I": "beta*S*I/800 - gamma*I"}, "observe": "I"}
    model = mla.Model(flow, "poisson", initial=["800 - I0", "I0"])
    search = {"beta": (0.1, 5), "gamma": (0.05, 2), "I0": (0.1, 30)}
    return _coverage(_fit(model, {"t": times, "cases": rng.poisson(x[:, 1])}, search=search), x)


def stages(rng):
    """Two noisy stages, of which the juveniles are hidden."""
    x = [np.array([60.0, 100.0])]
    for _ in range(50 + N):
        juveniles, adults = x[-1]
        x.append(
            np.array([4 * adults * np.exp(-adults / 50), juveniles + 0.4 * adults]) * np.exp(rng.normal(0, 0.15, 2))
        )
    model = mla.Model({"state": {"J": "f*A*exp(-A/50)", "A": "J + 0.4*A"}, "observe": "A"}, "lognormal", "lognormal")
    x = np.array(x[-N:])
    y = x[:, 1] * np.exp(rng.normal(0, 0.1, N))
    return _coverage(_fit(model, y, search={"f": (1, 10)}, fixed={"noise_sd": 0.1}), x)


def _chaos(rng, name, parameters):
    """With no process noise, and the parameters known."""
    x = [np.array([rng.uniform(0, 0.5), 0.0])]
    for _ in range(200 + N):
        x.append(np.array([1 - parameters["a"] * x[-1][0] ** 2 + parameters.get("b", 0) * x[-1][1], x[-1][0]]))
    x = np.array(x[-N:])
    state = {"x": "1 - a*x^2 + b*y", "y": "x"} if name == "henon" else {"x": "1 - a*x^2"}
    model = mla.Model({"state": state, "observe": "x"})
    fit = _fit(model, x[:, 0] + rng.normal(0, 0.1, N), fixed=parameters | {"noise_sd": 0.1})
    return _coverage(fit, x[:, : len(state)])


def logistic(rng):
    return _chaos(rng, "logistic", {"a": 1.85})


def henon(rng):
    return _chaos(rng, "henon", {"a": 1.4, "b": 0.3})


CASES = (walk, harvest, harvest_vague, harvest_informed, epidemic, stages, logistic, henon)
CASES = {case.__name__: case for case in CASES}


def _one(key):
    name, seed = key.split()
    return CASES[name](np.random.default_rng([int(seed), len(name.partition("_")[0])]))


def _calibration(name, found):
    risks, outcomes = (np.array([row[key] for row in found]) for key in ("risk", "came_true"))
    for low, high in ((0, RISK_EDGES[-1]), *pairwise(RISK_EDGES)):
        if (own := (low <= risks) & (risks < high)).any():
            error = np.sqrt(np.sum(risks[own] * (1 - risks[own]))) / own.sum()
            label = f"{name}: of {own.sum()} risks from {low:.0%} to {high:.0%}, came true"
            yield label, f"{outcomes[own].mean():.1%}", f"{risks[own].mean():.1%} ± {error:.1%}"


def measure():
    for name in os.environ.get("CASES", " ".join(CASES)).split():
        found = rows("predictions", _one, [f"{name} {seed}" for seed in range(int(os.environ.get("SERIES", 400)))])
        if "risk" in found[0]:
            yield from _calibration(name, found)
        if "by_hand" in found[0]:
            gaps = np.array([row["risk"] - row["by_hand"] for row in found])
            yield f"{name}: the risk less that by hand", f"{gaps.mean():+.1%}, with an s.d. of {gaps.std():.1%}", "0"
        if "covered" not in found[0]:
            continue
        covered = np.array([row["covered"] for row in found])
        errors = covered.std(axis=0) / np.sqrt(len(found))
        shares = ", ".join(
            f"{mean:.1%} ± {error:.1%}" for mean, error in zip(covered.mean(axis=0), errors, strict=True)
        )
        yield f"{name}: the states' bands cover, in {len(found)} series", shares, "92 to 98%"
