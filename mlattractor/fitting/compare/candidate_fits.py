"""Fit one candidate of a comparison, and score it by AICc (Hurvich & Tsai, Biometrika 76, 297, 1989).

AICc = -2 log-likelihood + 2 k + 2 k (k + 1) / (n - k - 1),    for k searched parameters and n observations
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from mlattractor.errors import InputError
from mlattractor.files.series.options import ReadOptions, read_flags
from mlattractor.fitting.compare.candidates import Candidate
from mlattractor.fitting.compare.shared_options import SharedOptions
from mlattractor.fitting.fit import add_intervals, fit
from mlattractor.fitting.fit_result import Fit
from mlattractor.inference.checks.adequacy.monte_carlo import MISFIT
from mlattractor.models.model import Model
from mlattractor.series import Series


class RankedFit(NamedTuple):
    candidate: Candidate
    found: Fit
    held: Fit  # with every parameter held at its estimate. That is cheap to check, and to forecast from.
    aicc: float
    observations: int  # that the likelihood is of
    command: str | None  # that fits this candidate alone

    @property
    def trusted(self) -> bool:
        """Whether the fit raised no doubt about its likelihood."""
        return self.found.aic is not None

    @property
    def is_adequate(self) -> bool:
        """Whether the model passed its test of whether it could have made the data."""
        return self.held.adequacy_p is not None and self.held.adequacy_p > MISFIT

    @property
    def converged(self) -> bool:
        """Whether the search reached its maximum before its limit of work."""
        return self.found._optimum.converged


@dataclass(frozen=True)
class CandidateFitter:
    """The data, and what it takes to fit a candidate to them or to say how."""

    series: Series
    shared: SharedOptions
    file: str
    options: ReadOptions
    seed: int
    jobs: int | None
    progress: Callable[[str, int], None]

    def fit(self, name: str, model: Model, **arguments: Any) -> Fit:
        return fit(model, self.series, seed=self.seed, jobs=self.jobs, progress=self.reporter(name), **arguments)

    def reporter(self, name: str) -> Callable[[str, int], None]:
        """Reports the progress of one model."""
        return lambda stage, done: self.progress(f"{name}: {stage}", done)

    def command(self, candidate: Candidate, given: int) -> str | None:
        reading = read_flags(self.options, candidate.model.covariates)
        return candidate.command(self.file, reading, given=given, seed=self.seed)


def fit_candidate(fitter: CandidateFitter, candidate: Candidate, given: int) -> RankedFit:
    """Without intervals. The likelihood takes the first `given` steps as given."""
    return _scored(fitter, candidate, _fit(fitter, candidate, given, intervals=False), given)


def with_intervals(fitter: CandidateFitter, ranked: RankedFit, given: int) -> RankedFit:
    """If a profile comes upon a better estimate, the fit is scored again."""
    found = add_intervals(ranked.found, fitter.reporter(ranked.candidate.name))
    if found.estimates == ranked.found.estimates:
        return ranked._replace(found=found)
    return _scored(fitter, ranked.candidate, found, given)


def _fit(fitter: CandidateFitter, candidate: Candidate, given: int, *, intervals: bool) -> Fit:
    ranges = {"search": candidate.search, "fixed": candidate.fixed}
    return fitter.fit(candidate.name, candidate.model, cost="full", given=given, intervals=intervals, **ranges)


def _scored(fitter: CandidateFitter, candidate: Candidate, found: Fit, given: int) -> RankedFit:
    values = found._problem.values(found._estimate)  # in which a tiny noise size stands for one that is reported as 0
    held = _fit(fitter, replace(candidate, search={}, fixed=values), given, intervals=True)
    k = len(found.estimates)
    study = found._problem.study
    counts = study.count_measurements(found._problem.series)
    if study.process:  # repeats then share their time's noise, and count as one
        counts = np.minimum(counts, 1)
    n = sum(int(counts[member.rows][given:].sum()) for member in study.members)
    if n <= k + 1:
        raise InputError(f"{n} observations are too few to rank a model of {k} parameters.")
    aicc = 2 * found.cost_value + 2 * k + 2 * k * (k + 1) / (n - k - 1)
    return RankedFit(candidate, found, held, aicc=aicc, observations=n, command=fitter.command(candidate, given))
