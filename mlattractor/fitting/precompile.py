"""Shorten the first fit of one variable with process noise, which has the most kernels to compile."""

from contextlib import AbstractContextManager, nullcontext

import numpy as np

from mlattractor.costs import FULL
from mlattractor.costs.base import Cost
from mlattractor.inference.assessment import assess
from mlattractor.inference.estimation import find_optimum
from mlattractor.inference.problem import Problem
from mlattractor.inference.uncertainty import find_uncertainty
from mlattractor.models.design.parameters import check_values
from mlattractor.models.design.study import Study
from mlattractor.models.model import Model
from mlattractor.models.orbits.starts import with_data_starts
from mlattractor.parallel.ahead import compiling_ahead
from mlattractor.parallel.workers import count_jobs


def precompiling(model: Study, cost: Cost, jobs: int | None) -> AbstractContextManager[None]:
    """While the fit compiles its orbits and its stationary law, a spare core compiles the filter and the checks."""
    if cost.whole_series and model.process and model.map.dimension == 1 and count_jobs(jobs) > 1:
        return compiling_ahead(filter_and_check)
    return nullcontext()


def filter_and_check() -> None:
    """A kernel serves every map and noise, so any small model will do. A free start needs no stationary law."""
    model = Model("a*x", "normal", "normal", initial="free")
    series = np.array([0.3, -0.2, 0.1, 0.4, -0.1, 0.2, 0.0, -0.3])[:, None]
    bound = with_data_starts(Study.of(model), series)
    values = check_values(bound, {"a": 0.5, "noise_sd": 0.2, "process_sd": 0.2})
    problem = Problem(bound, FULL, series, ranges={}, fixed=values)
    problem.cost_at(np.empty(0))
    optimum = find_optimum(problem)
    assess(optimum, find_uncertainty(optimum, np.random.default_rng(0)))
