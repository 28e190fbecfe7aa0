"""Shorten the first fit or comparison on a machine. While it compiles its filter, a spare core compiles what is next.

A kernel serves every map and noise, so any small case will do.
"""

from contextlib import AbstractContextManager, nullcontext

import numpy as np

from mlattractor.costs.base import Cost
from mlattractor.filters.base import COARSE
from mlattractor.filters.likelihood import Likelihood
from mlattractor.fitting.data import as_series
from mlattractor.fitting.learnt import fit_unknown
from mlattractor.inference.lyapunov import lyapunov_exponent
from mlattractor.models.design.parameters import check_values
from mlattractor.models.design.program import Program
from mlattractor.models.design.study import Study
from mlattractor.models.dynamics.maps import UNKNOWN
from mlattractor.models.model import Model
from mlattractor.models.orbits.starts import with_data_starts
from mlattractor.models.parameter_array import ParameterArray
from mlattractor.parallel.ahead import compiling_ahead
from mlattractor.parallel.workers import count_jobs

_COUNTS = np.array([31.0, 44, 27, 52, 38, 23, 47, 35, 58, 29, 41, 33, 50, 25, 39, 45, 21, 55, 36, 42])[:, None]


def precompiling_a_fit(study: Study, cost: Cost, jobs: int | None) -> AbstractContextManager[None]:
    if cost.whole_series and study.process and count_jobs(jobs) > 1:
        return compiling_ahead(orbits)
    return nullcontext()


def precompiling_the_usual_maps(jobs: int | None) -> AbstractContextManager[None]:
    """The comparison itself compiles the other half: the orbits, and the two grid filters, which share much code."""
    return compiling_ahead(delayed_and_unknown_maps) if count_jobs(jobs) > 1 else nullcontext()


def _small_case(formula: str) -> tuple[Program, ParameterArray]:
    study = with_data_starts(Study.of(Model(formula, "poisson", "lognormal", "free")), _COUNTS)
    return study.members[0].program, study.pack(check_values(study, {"process_sd": 0.2}))[0]


def orbits() -> None:
    lyapunov_exponent(*_small_case("12*x^0.3"))


def delayed_and_unknown_maps() -> None:
    """In the order in which a comparison needs them."""
    program, values = _small_case("18*x^0.3*x[-1]^(-0.1)")
    Likelihood.of_series(program, _COUNTS)(values, COARSE)
    fit_unknown(as_series(Model(UNKNOWN), _COUNTS, {}), seed=0, progress=False)
