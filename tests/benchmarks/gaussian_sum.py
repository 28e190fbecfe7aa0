"""The Gaussian-sum filter against Kalman and particle filters. It takes some minutes."""

import time

import numpy as np
import random_models
from quadrature import random_case
from random_models import bound_case
from reference_filters import kalman, reference

import mlattractor as mla
from mlattractor.filters.gaussian_sum.filter import GaussianSumFilter
from mlattractor.filters.grid.filter import GridFilter

SEEDS = range(1_000, 1_180)  # none of these was used to tune the filter
SHARP = 0.05  # nats; a reference with a larger s.e. cannot measure the filter's error
LENGTH = 60


def ring(size, observed):
    state = {f"x{j}": f"x{j}*exp(a*(1 - x{j})) + 0.1*x{(j + 1) % size}" for j in range(size)}
    return {"state": state, "observe": list(state)[:observed]}


def blowfly(delay):
    return f"a*x[-{delay}]*exp(-x[-{delay}]/600) + x*exp(-0.3)"


# name: map, noise, a, noise_sd, process_sd
LARGE = {
    "Blowfly, 8-D": (blowfly(7), "negbin", 6.0, 0.2, 0.2),
    "The same, little process noise": (blowfly(7), "negbin", 6.0, 0.4, 0.05),
    "Blowfly, 21-D": (blowfly(20), "negbin", 6.0, 0.3, 0.2),
    "Ring of 5, cycling": (ring(5, 5), "lognormal", 1.8, 0.4, 0.15),
    "Ring of 5, chaotic": (ring(5, 5), "lognormal", 3.0, 0.8, 0.1),
    "Ring of 20, stable, 2 seen": (ring(20, 2), "lognormal", 1.5, 0.2, 0.15),
    "Ring of 20, chaotic, 2 seen": (ring(20, 2), "lognormal", 3.0, 0.3, 0.1),
}


def large(name):
    rule, noise, a, noise_sd, process_sd = LARGE[name]
    model = mla.Model(rule, noise, "lognormal")
    values = {"a": a, "noise_sd": noise_sd, "process_sd": process_sd}
    series = mla.simulate(model, values | {"a": 0.98 * a}, LENGTH, seed=1).reshape(LENGTH, -1)
    series[[20, 40, 41]] = np.nan
    return bound_case(model, values, series, name)


def log_likelihood(case):
    return GaussianSumFilter().log_likelihoods(case.program, case.values, case.series[None], 0)[0]


def linear_rows():
    for dimension, delayed in ((2, False), (3, False), (11, True), (24, True)):
        cases = [random_models.linear(seed, dimension, delayed=delayed) for seed in SEEDS[:60]]
        errors = [
            log_likelihood(case) - kalman(**rest)[0][skipped:].sum() - shift for case, rest, skipped, shift in cases
        ]
        yield f"60 linear maps, {dimension}-D: largest error", f"{np.abs(errors).max():.1g} nat", "0.1"


def nonlinear_rows():
    found = []
    for seed in SEEDS:
        case = random_models.nonlinear(seed)
        expected, blur = reference(*case[1:], count=25_000, runs=4)
        found.append((abs(log_likelihood(case) - expected), blur, bool(GaussianSumFilter().doubt(*case[1:]))))
    errors, blurs, warned = np.transpose(found)
    quiet = errors[(blurs < SHARP) & (warned == 0)]
    median, most, largest = np.quantile(quiet, [0.5, 0.95, 1])
    name = f"{len(found)} nonlinear maps, 2-D and 3-D"
    yield f"{name}: warnings", f"{warned.sum():.0f}", ""
    yield (
        f"{name}: error, in the {len(quiet)} with a sharp reference and no warning",
        f"median {median:.2f}, 95% within {most:.2f}, largest {largest:.2f} nat",
        "",
    )
    yield f"{name}: unwarned errors past 0.15 nat and 3 s.e.", f"{np.sum((errors > 0.15 + 3 * blurs) > warned)}", "0"


def harsh_rows():
    """Crashes and far tails, which no particle filter could follow. In one dimension the grid filter can."""
    found = []
    for seed in SEEDS:
        model, _, values, series = random_case(seed)
        case = bound_case(model, values, series)
        expected, value = (
            GridFilter().log_likelihoods(case.program, case.values, case.series[None], 0)[0],
            log_likelihood(case),
        )
        found.append((0.0 if value == expected else abs(value - expected), bool(GaussianSumFilter().doubt(*case[1:]))))
    errors, warned = np.transpose(found)
    result = f"{warned.sum():.0f} warn; the largest error of the rest is {errors[warned == 0].max():.2f} nat"
    yield f"{len(found)} harsh cases in one dimension, against the grid filter", result, ""


def large_rows():
    for name in LARGE:
        case = large(name)
        expected, blur = reference(*case[1:], count=30_000, runs=3)
        warning = "; warns" if GaussianSumFilter().doubt(*case[1:]) else ""
        start = time.process_time()
        error = log_likelihood(case) - expected
        milliseconds = 1e3 * (time.process_time() - start)
        yield f"{name}: error", f"{error:+.2f} ± {blur:.2f} nat, in {milliseconds:.0f} ms{warning}", ""


def measure():
    yield from linear_rows()
    yield from nonlinear_rows()
    yield from harsh_rows()
    yield from large_rows()
