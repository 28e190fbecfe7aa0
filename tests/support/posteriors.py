"""Posteriors with known answers: posteriordb's hares and lynx, and a linear model's by a grid."""

import numpy as np
from equations import EQUATIONS
from kalman import kalman
from paths import DATA
from scipy import stats
from scipy.special import logsumexp

import mlattractor as mla

# posteriordb's hudson_lynx_hare-lotka_volterra: each parameter's prior, and its mean and s.d. over 10,000 Stan draws.
HARES_AND_LYNX = {
    "alpha": ("normal(1, 0.5)", 0.5469, 0.0631),
    "beta": ("normal(0.05, 0.05)", 0.0277, 0.0042),
    "gamma": ("normal(1, 0.5)", 0.8001, 0.0894),
    "delta": ("normal(0.05, 0.05)", 0.0241, 0.0035),
    "H0": ("lognormal(2.302585, 1)", 34.04, 2.92),
    "L0": ("lognormal(2.302585, 1)", 5.936, 0.531),
    "noise_sd.H": ("lognormal(-1, 1)", 0.2481, 0.0433),
    "noise_sd.L": ("lognormal(-1, 1)", 0.2510, 0.0436),
}
LINEAR_PRIORS = {
    "d": stats.norm(0, 1),
    "c": stats.uniform(-0.95, 1.9),
    "noise_sd": stats.halfnorm(scale=0.5),
    "process_sd": stats.lognorm(0.7, scale=0.4),
}
_LINEAR_SPANS = {"d": (-1.5, 3.5), "c": (-0.95, 0.95), "noise_sd": (0, 1.2), "process_sd": (0, 1.2)}


def hares_and_lynx(seed=0):
    """The fit, with the error of each mean in s.d., and the relative error of each s.d."""
    priors = {name: prior for name, (prior, _, _) in HARES_AND_LYNX.items()}
    model = EQUATIONS["hares and lynx"].model
    fit = mla.fit(model, DATA / "hare_lynx.csv", column=["hare", "lynx"], priors=priors, seed=seed, jobs=1)
    return fit, *errors(fit, {name: moments for name, (_, *moments) in HARES_AND_LYNX.items()})


def errors(fit, moments):
    draws = np.array([fit.draws[name] for name in moments])
    means, sds = np.transpose(list(moments.values()))
    return np.abs(draws.mean(axis=1) - means) / sds, np.abs(draws.std(axis=1) / sds - 1)


def linear_by_grid(series, fixed, nodes):
    """The mean and s.d. of each parameter that is not fixed, and the log-evidence, by the midpoint rule."""
    axes, log_cell = {name: np.array([value]) for name, value in fixed.items()}, 0.0
    for name in LINEAR_PRIORS.keys() - fixed.keys():
        edges = np.linspace(*_LINEAR_SPANS[name], nodes + 1)
        axes[name], log_cell = (edges[1:] + edges[:-1]) / 2, log_cell + np.log(edges[1] - edges[0])
    mesh = np.meshgrid(*(axes[name] for name in LINEAR_PRIORS))
    grid = {name: values.ravel() for name, values in zip(LINEAR_PRIORS, mesh, strict=True)}
    y = np.ascontiguousarray(series[:, 0])
    logs = -np.fromiter((kalman(y, *point) for point in zip(*grid.values(), strict=True)), float)
    free = [name for name in LINEAR_PRIORS if name not in fixed]
    logs += sum(LINEAR_PRIORS[name].logpdf(grid[name]) for name in free)
    weights, moments = np.exp(logs - logsumexp(logs)), {}
    for name in free:
        mean = weights @ grid[name]
        moments[name] = mean, np.sqrt(weights @ (grid[name] - mean) ** 2)
    return moments, logsumexp(logs) + log_cell


def study_of_levels(count):
    """Series that decay at one rate c, each to its own level m. Returns the fit, the exact mean and s.d. of each
    parameter, and the exact log-evidence. The levels are integrated in closed form, and the rest on a grid."""
    rng, steps = np.random.default_rng(0), np.arange(6)
    y = rng.normal(1, 0.5, (count, 1)) + 0.5**steps + 0.2 * rng.standard_normal((count, len(steps)))
    table = {"site": np.repeat([f"s{k}" for k in range(count)], len(steps)), "y": y.ravel()}
    priors = {"m": "normal(1, 1)", "c": "beta(2, 2)", "noise_sd": "halfnormal(1)"}
    model = mla.Model("m + c*(x - m)", initial=["m + 1"])
    fit = mla.fit(model, table, by="site", column="y", per_series=["m"], priors=priors, jobs=1)

    middles = (np.arange(150) + 0.5) / 150
    c, sd = (axis.ravel() for axis in np.meshgrid(middles, 0.5 * middles))
    left = y[:, :, None] - c ** steps[:, None] - 1  # (series, step, node)
    precision = 1 + len(steps) / sd**2
    shifts = left.sum(axis=1) / sd**2 / precision
    logs = (stats.norm.logpdf(left, 0, sd).sum(axis=1) + precision * shifts**2 / 2 - np.log(precision) / 2).sum(axis=0)
    logs += stats.beta.logpdf(c, 2, 2) + stats.halfnorm.logpdf(sd)
    weights = np.exp(logs - logsumexp(logs))
    given = {"c": (c, 0), "noise_sd": (sd, 0)} | {f"m.s{k}": (1 + shifts[k], 1 / precision) for k in range(count)}
    moments = {}
    for name, (means, variances) in given.items():
        moments[name] = weights @ means, np.sqrt(weights @ ((means - weights @ means) ** 2 + variances))
    return fit, moments, logsumexp(logs) + np.log(0.5 / len(middles) ** 2)
