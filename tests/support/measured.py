"""Tables with repeats, standard errors or trials, and their likelihoods summed row by row with SciPy's densities."""

import numpy as np
from scipy import stats

NOISE_SD = 0.15
KINDS = {  # each one's noise, how its table is read, and its noise's own parameters
    "normal repeats": ("normal", {"repeats": True}, {"noise_sd": NOISE_SD}),
    "normal errors": ("normal", {"errors": "se", "repeats": True}, {"noise_sd": NOISE_SD}),
    "only errors": ("normal", {"errors": "se", "repeats": True}, {"noise_sd": 0.0}),
    "lognormal errors": ("lognormal", {"errors": "se", "repeats": True}, {"noise_sd": NOISE_SD}),
    "poisson repeats": ("poisson", {"repeats": True}, {"scale": 8.0}),
    "negbin repeats": ("negbin", {"repeats": True}, {"scale": 8.0, "noise_sd": 3 * NOISE_SD}),
    "binomial": ("binomial", {"trials": "n", "repeats": True}, {}),
}


def made_up_table(kind, times, seed=0, levels=None):
    """Values near the levels, by default ones near 0.3 that no model made.

    A time has up to four rows, and the fourth time has none.
    """
    rng = np.random.default_rng(seed)
    counts = rng.integers(1, 5, len(times))
    counts[3] = 0
    level = np.repeat(0.3 * np.exp(0.3 * rng.standard_normal(len(times))) if levels is None else levels, counts)
    level *= np.exp(0.1 * rng.standard_normal(len(level)))
    table = {"time": np.repeat(times, counts), "y": level}
    noise, reading, _ = KINDS[kind]
    if "errors" in reading:
        table["se"] = rng.choice([0.01, 0.05, 0.4], len(level))
    if noise in ("poisson", "negbin"):
        table["y"] = rng.poisson(8 * level).astype(float)
    if noise == "binomial":
        table["n"] = rng.choice([1, 3, 20, 200], len(level))
        table["n"][:2] = 20
        table["y"] = rng.binomial(table["n"], level.clip(0, 1)).astype(float)
    table["y"][-3] = np.nan
    return table


def log_density(kind, table, time, states):
    """Of all the rows at one time, for each state."""
    noise, _, values = KINDS[kind]
    rows = (table["time"] == time) & ~np.isnan(table["y"])
    y, sd, mean = table["y"][rows, None], values.get("noise_sd"), values.get("scale", 1) * np.atleast_1d(states)
    se = table["se"][rows, None] if "se" in table else 0.0
    if noise == "normal":
        terms = stats.norm.logpdf(y, mean, np.hypot(sd, se))
    elif noise == "lognormal":
        terms = stats.lognorm.logpdf(y, np.hypot(sd, se / y), scale=mean)
    elif noise == "poisson":
        terms = stats.poisson.logpmf(y, mean)
    elif noise == "negbin":
        terms = stats.nbinom.logpmf(y, sd**-2, 1 / (1 + mean * sd**2))
    else:
        terms = stats.binom.logpmf(y, table["n"][rows, None], mean.clip(0, 1))
    return terms.sum(axis=0)


def along_trajectory(kind, table, times, states):
    return float(sum(log_density(kind, table, time, state)[0] for time, state in zip(times, states, strict=True)))


LOGS = np.linspace(-5.0, 1.5, 1_300)  # of the state, on which `by_quadrature` sums


def by_quadrature(kind, table, times, first_weights, transition):
    """Each time's term. `transition(span)` gives the mean of the next log-state from each of LOGS, and its s.d."""
    weights, terms = first_weights, []
    for k, time in enumerate(times):
        if k:
            means, sd = transition(time - times[k - 1])
            weights = np.exp(-0.5 * ((LOGS[:, None] - means) / sd) ** 2) @ weights
            weights *= (LOGS[1] - LOGS[0]) / (sd * np.sqrt(2 * np.pi))
        weights = weights * np.exp(log_density(kind, table, time, np.exp(LOGS)))
        terms.append(np.log(weights.sum()))
        weights /= weights.sum()
    return np.array(terms)
