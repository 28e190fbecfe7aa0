"""Slow, obvious versions of the costs, and the small helpers that tests share."""

import numpy as np
from scipy.special import gammaln, logsumexp
from scipy.stats import norm, poisson

import mlattractor as mla
from mlattractor.models.design.parameters import check_values
from mlattractor.models.design.study import Study
from mlattractor.models.orbits.invariant_measure import orbit, signal_sd


def packed(model, values):
    """A Model or a study of one series, and named values, as filters and orbits take them."""
    study = model if isinstance(model, Study) else Study.of(model)
    return study.members[0].program, study.pack(values)[0]


def driven_by(study, covariates):
    """A study of one series, given each covariate's value at each step."""
    return study.with_programs(lambda one: one.program.on(one.program.schedule.driven_by(study.map, covariates)))


def at_level(model, parameters, level):
    bound = Study.of(model)
    values = check_values(bound, parameters, optional=["noise_sd"])
    return {**values, "noise_sd": level * signal_sd(bound, values)}


def batch(model, values, n, count, seed=0):
    return np.array([mla.simulate(model, values, n, seed=seed + r) for r in range(count)])


def log_observation(noise, y, mean, sd, limit=None):
    if noise == "poisson":
        return poisson.logpmf(y, mean)
    if noise == "negbin":
        k = sd**-2
        return gammaln(y + k) - gammaln(k) - gammaln(y + 1) - k * np.log1p(mean / k) + y * np.log(mean / (mean + k))
    if noise == "lognormal":
        if limit and y < limit:
            return norm.logcdf(np.log(limit), np.log(mean), sd)
        return norm.logpdf(np.log(y), np.log(mean), sd) - np.log(y)
    return norm.logcdf(limit, mean, sd) if limit and y < limit else norm.logpdf(y, mean, sd)


def eq14(model, values, series, span=2, length=100_000):
    """Eq. 14 or 16, normalised, term by term over the orbit that the fast cost uses."""
    bound = Study.of(model)
    values = check_values(bound, values)
    clean = values["offset"] + values["scale"] * orbit(*packed(bound, values), length, extra=span - 1)
    series, steps, total = np.reshape(series, (len(series), -1)), len(clean) - span + 1, 0.0
    for i in range(len(series) - span + 1):
        terms = np.zeros_like(clean[:steps, 0])
        for j, c in np.argwhere(~np.isnan(series[i : i + span])):
            terms += log_observation(
                model.noise, series[i + j, c], clean[j : j + steps, c], values.get("noise_sd"), model.detection_limit
            )
        total -= logsumexp(terms) - np.log(terms.size)
    return total


def eq15(a, u, v):
    """The squared distances at every real root of the logistic map's TLS cubic, lowest first."""
    roots = np.roots([4 * a * a, 0, 2 + 4 * (v - 1) * a, -2 * u])
    x = roots[abs(roots.imag) < 1e-9].real
    return np.sort((u - x) ** 2 + (v - 1 + a * x * x) ** 2)


def dense_tls(f, series, low, high):
    x = np.linspace(low, high, 400_001)
    y = f(x)
    return sum(((u - x) ** 2 + (v - y) ** 2).min() for u, v in zip(series[:-1], series[1:], strict=True))
