"""Random models past one dimension, each with a series that other values made. A seed fixes all of a case."""

from typing import NamedTuple

import numpy as np
from twins import driven_by, packed

import mlattractor as mla
from mlattractor.models.design.parameters import check_values
from mlattractor.models.design.program import Program
from mlattractor.models.design.study import Study
from mlattractor.models.orbits.starts import with_data_starts
from mlattractor.models.parameter_array import ParameterArray

DELAYED = "x*exp(a - x - b*x[-1])"
# Each map stays positive. name: rule, ranges, and what may be observed instead of the state
POSITIVE = {
    "delayed Ricker": (DELAYED, {"a": (0.3, 3.0), "b": (0.0, 1.0)}, ()),
    "two delays": ("a*x[-2]*exp(-x[-2]) + b*x", {"a": (2.0, 12.0), "b": (0.1, 0.7)}, ()),
    "host and parasitoid": (
        {"state": {"x": "x*exp(a*(1 - x) - y)", "y": "b*x*(1 - exp(-y)) + 0.02"}},
        {"a": (0.5, 2.5), "b": (1.2, 2.5)},
        ("x", "x + y"),
    ),
    "three stages": (
        {"state": {"L": "a*A*exp(-1.2*L - 1.1*A)", "P": "0.8*L", "A": "P*exp(-0.5*A) + b*A"}},
        {"a": (3.0, 12.0), "b": (0.1, 0.8)},
        ("L",),
    ),
}
SIGNED = {
    "Hénon": ("henon", {"a": (0.5, 1.3), "b": (0.05, 0.25)}, ()),
    "Ikeda": ("ikeda", {"u": (0.4, 0.85)}, ("x",)),
}
NOISES = ("normal", "lognormal", "poisson", "negbin", "limit", "none")
STARTS = ("stationary", "stationary", "free", "known")
MISSING = 0.1


class Case(NamedTuple):
    name: str
    program: Program
    values: ParameterArray
    series: np.ndarray  # (time, quantity)


def bound_case(model, values, series, name=""):
    """A model, its values and one series, as the filters take them."""
    series = np.reshape(series, (len(series), -1))
    bound = with_data_starts(Study.of(model), series)
    return Case(name, *packed(bound, check_values(bound, values)), series)


def pick(rng, options):
    return options[rng.integers(len(options))]


def decades(rng, low, high, size=None):
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


def _with_gaps(rng, series, opening):
    series[opening:][rng.random(series[opening:].shape) < MISSING] = np.nan
    return series


def nonlinear(seed, n=30):
    """The noises take turns. The values are up to a tenth from those that made the data, and the sizes up to half."""
    rng, noise = np.random.default_rng([1, seed]), NOISES[seed % len(NOISES)]
    maps = POSITIVE | SIGNED if noise in ("normal", "none") else POSITIVE
    name, start = pick(rng, list(maps)), pick(rng, STARTS)
    rule, ranges, views = maps[name]
    process = "normal" if name in SIGNED else pick(rng, ("lognormal", "lognormal", "sqrt"))
    observe = None if start == "free" else pick(rng, (None, *views[: 1 if noise == "none" else None]))
    truth = {key: rng.uniform(*ends) for key, ends in ranges.items()}
    truth["process_sd"] = decades(
        rng, *{"normal": (0.01, 0.05), "lognormal": (0.05, 0.8), "sqrt": (0.03, 0.3)}[process]
    )
    if noise not in ("poisson", "none"):
        truth["noise_sd"] = decades(rng, 0.08, 0.6)
    if noise in ("poisson", "negbin"):
        truth["scale"] = decades(rng, 3, 100)
    options = {"observe": observe}
    if noise == "limit":
        noise, options["detection_limit"] = pick(rng, ("normal", "lognormal")), rng.uniform(0.05, 0.5)
    dimension = mla.Model(rule).map.dimension
    first = None if start == "stationary" else list(rng.uniform(0.1, 0.6, dimension))
    source = mla.Model(rule, noise, process, first, **options)
    series = mla.simulate(source, truth, n, seed=seed).reshape(n, -1)
    if start == "free" and not np.isfinite(source.family.read(series[: source.map.memory], 1.0)).all():
        start = "known"
    model = mla.Model(rule, noise, process, "free" if start == "free" else first, **options)
    values = {key: value * decades(rng, 0.9, 1.1) for key, value in truth.items()}
    values |= {key: truth[key] * decades(rng, 0.75, 1.5) for key in model.noise_parameters}
    label = f"{name} seen as {observe or 'it is'}, {noise} noise, {process} process noise, {start} start"
    if model.detection_limit:
        label += ", detection limit"
    series = _with_gaps(rng, series, model.map.memory)
    return bound_case(model, values, series, label)


class Linear(NamedTuple):
    """A case that is linear in z, and the arguments of the Kalman filter that gives its likelihood."""

    case: Case
    kalman: dict
    skipped: int  # first steps, on which the likelihood is conditioned
    jacobian: float  # from the density of z to that of the data


def _linear_rule(dimension, delayed, logarithmic):
    """The map z' = A z + push * w, with the entries of A as parameters."""
    names = ["x", *(f"x[-{j}]" for j in range(1, dimension))] if delayed else [f"x{j}" for j in range(dimension)]
    z = [f"log({name})" for name in names] if logarithmic else names
    rule = {}
    for i, name in enumerate(names[: 1 if delayed else None]):
        total = " + ".join([*(f"a{i}_{j}*{term}" for j, term in enumerate(z)), f"push{i}*w"])
        rule[name] = f"exp({total})" if logarithmic else total
    return rule


def _stable_matrix(rng, dimension, delayed):
    matrix = rng.standard_normal((dimension, dimension))
    if delayed:
        matrix[1:] = np.eye(dimension)[:-1]
    shrink = rng.uniform(0.2, 0.97) / np.abs(np.linalg.eigvals(matrix)).max()
    if not delayed:
        return shrink * matrix
    matrix[0] *= shrink ** np.arange(1, dimension + 1)
    return matrix


def linear(seed, dimension, *, delayed, n=40):
    """Every variable has its own sizes, and a covariate drives the map. The data owe nothing to the model."""
    rng = np.random.default_rng([2, seed])
    logarithmic, exact, start = bool(seed % 2), rng.random() < 0.2, pick(rng, STARTS)
    rule, kind = _linear_rule(dimension, delayed, logarithmic), "lognormal" if logarithmic else "normal"
    names, matrix = list(rule), _stable_matrix(rng, dimension, delayed)
    hidden = 0 if delayed or rng.random() < 0.5 else 1
    seen, undelayed = names[: len(names) - hidden], len(names)
    sds, pushes = np.zeros(dimension), np.zeros(dimension)
    sds[:undelayed], pushes[:undelayed] = decades(rng, 0.01, 1.0, undelayed), 0.3 * rng.standard_normal(undelayed)
    noise_sds, scales = decades(rng, 0.01, 1.0, len(seen)) * (not exact), decades(rng, 1e-3, 1e3, len(seen))
    z, first = 0.5 * rng.standard_normal((n, len(seen))), 0.5 * rng.standard_normal(dimension)
    weather = rng.standard_normal(n) if rng.random() < 0.7 else np.ones(n)
    outward = np.exp if logarithmic else np.array
    initial = {"stationary": None, "free": "free", "known": list(outward(first))}[start]
    model = mla.Model({"state": rule}, "none" if exact else kind, kind, initial, observe=seen, covariates=["w"])
    if start == "known" and exact:
        z[0] = first[: len(seen)]
    z = _with_gaps(rng, z, model.map.memory)
    values = {f"a{i}_{j}": matrix[i, j] for i in range(undelayed) for j in range(dimension)}
    for i, name in enumerate(names):
        values |= {f"push{i}": pushes[i], f"process_sd.{name}": sds[i]}
    for name, sd, scale in zip(seen, noise_sds, scales, strict=True):
        values[f"scale.{name}"] = scale
        if not exact:
            values[f"noise_sd.{name}"] = sd if logarithmic else sd * scale
    series, skipped = scales * outward(z), 0
    arguments = {"matrix": matrix, "seen": np.eye(dimension)[: len(seen)], "process_sds": sds, "noise_sds": noise_sds}
    arguments |= {"series": z, "pushes": weather[:, None] * pushes}
    if start == "known":
        arguments["start"], skipped = (first, np.zeros((dimension, dimension))), int(exact)
    elif start == "free" and delayed:  # the flat prior is on the state that the opening observes
        skipped = 1
        arguments["start"] = z[:dimension, 0][::-1], noise_sds[0] ** 2 * np.eye(dimension)
        arguments["series"] = np.r_[[[np.nan]], z[dimension:]]
        arguments["pushes"] = arguments["pushes"][dimension - 1 :]
    elif start == "free":
        arguments["start"], skipped = (np.zeros(dimension), 1e8 * np.eye(dimension)), model.map.memory
    counted = series[model.map.memory if start == "free" else skipped :]
    jacobian = -np.nansum(np.log(counted if logarithmic else scales + 0 * counted))
    label = f"{dimension}-D, {len(seen)} seen, {model.noise} noise, {start} start"
    model = with_data_starts(driven_by(Study.of(model), {"w": weather}), series)
    return Linear(Case(label, *packed(model, check_values(model, values)), series), arguments, skipped, jacobian)
