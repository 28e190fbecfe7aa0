"""What every cost looks like from outside."""

from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from mlattractor import terms
from mlattractor.arrays import Array, Values
from mlattractor.costs.random_effects import given_data
from mlattractor.errors import InputError, blame
from mlattractor.filters.base import COARSE, STANDARD
from mlattractor.models.design.model_of_data import ModelOfData
from mlattractor.models.design.program import Program
from mlattractor.models.design.study import Study, parts
from mlattractor.models.model import check_exact_observations
from mlattractor.models.orbits.invariant_measure import ORBIT_LENGTH
from mlattractor.models.parameter_array import ParameterArray


class Accuracy(NamedTuple):
    """How a cost is to be computed. Given this, a series' cost does not depend on the rest of its batch."""

    orbit_length: int = ORBIT_LENGTH
    resolution: int = 0  # 0 is the cost itself; a negative resolution is a cheaper sketch of it, for the search
    batched: bool = False  # prefer a method that pays off over many series


# Both give one cost for each series of the batch for which they were prepared.
SeriesCost = Callable[[ParameterArray, Accuracy], Array]
StudyCost = Callable[[Sequence[ParameterArray], Accuracy], Array]  # from the values of each of a study's series
JointCost = Callable[[Sequence[ParameterArray], Accuracy], Array | None]  # None where the series' own costs add up


def unprepared(
    evaluate: Callable[[Program, ParameterArray, Array, Accuracy], Array],
) -> Callable[[Program, Array], SeriesCost]:
    """For a cost that has no work to share among its evaluations."""
    return partial(_with_data, evaluate)


def _with_data(evaluate: Callable[..., Array], program: Program, batch: Array) -> SeriesCost:
    return lambda values, accuracy: evaluate(program, values, batch, accuracy)


@dataclass(frozen=True)
class Cost:
    """A cost function. It knows nothing of how it will be minimised. A batch has axes (series, time, quantity)."""

    name: str
    summary: str
    of_series: Callable[[Program, Array], SeriesCost]
    likelihood: bool  # a negative log-density, as opposed to a sum of squares
    span: Callable[[ModelOfData], int]  # successive observations in one term
    whole_series: bool = False  # the likelihood of the whole series, so that AIC applies
    # Coarsest first, for series of length n.
    series_resolutions: Callable[[Program, int], tuple[int, ...]] = lambda model, n: (STANDARD,)
    # Why it has no meaning for a model, and why its value may be inaccurate.
    series_refusal: Callable[[Program], str | None] = lambda model: None
    series_doubt: Callable[[Program, ParameterArray, Array, Accuracy], str | None] = lambda *_: None
    # For a study whose cost need not be the sum of its series'.
    of_study: Callable[[Study, Array], JointCost | None] = lambda study, batch: None
    study_doubt: Callable[[Study, Values, Array], str | None] = lambda *_: None

    def prepare(self, study: Study, batch: Array) -> StudyCost:
        """The cost of data with the study's design, as a function of its parameters alone."""
        joint = self.of_study(study, batch)
        each = [self.of_series(one.program, np.ascontiguousarray(batch[:, one.rows])) for one in study.members]

        def total(values: Sequence[ParameterArray], accuracy: Accuracy) -> Array:
            if joint and (costs := joint(values, accuracy)) is not None:
                return costs
            costs = each[0](values[0], accuracy)
            for cost, own in zip(each[1:], values[1:], strict=True):
                if costs.min() == np.inf:
                    break
                costs = costs + cost(own, accuracy)
            return costs

        return total

    def evaluate(self, study: Study, values: Values, batch: Array, accuracy: Accuracy) -> Array:
        """Just once, at named values that have been checked."""
        return self.prepare(study, batch)(study.pack(values), accuracy)

    def resolutions(self, study: Study, n: int) -> tuple[int, ...]:
        if study.random:
            return (COARSE, STANDARD)
        return min((self.series_resolutions(one.program, len(range(n)[one.rows])) for one in study.members), key=len)

    def refusal(self, study: Study) -> str | None:
        return next(filter(None, (self.series_refusal(one.program) for one in study.members)), None)

    def doubt(self, study: Study, values: Values, batch: Array, accuracy: Accuracy) -> str | None:
        """Why the cost may be inaccurate at these values."""
        if found := self.study_doubt(study, values, batch):
            return found
        for label, rows, program, own in parts(study, given_data(study, values, batch[0])):
            if found := self.series_doubt(program, own, np.ascontiguousarray(batch[:, rows]), accuracy):
                return f"in the series {label!r}, {found}" if label else found
        return None

    def check(self, study: Study, n: int) -> None:
        """Refuse a model, or a length of series, for which this cost has no meaning."""
        if study.pooled is not None and not self.whole_series:
            raise InputError(
                f"{self.name} gives every observation the same weight, so it cannot take repeats, standard errors, "
                f"trials or censored cells. Use {terms.option('cost', 'full')}."
            )
        if study.synchrony and not self.whole_series:
            raise InputError(
                f"{terms.option('synchrony')} needs {terms.option('cost', 'full')}. Leave out {self.name}."
            )
        if study.random and not (self.whole_series and (study.process or study.initial)):
            raise InputError(
                f"{terms.option('random')} needs {terms.option('cost', 'full')}, and a likelihood that is smooth. "
                f"So give {terms.option('initial')} or {terms.option('process_noise')}."
            )
        if reason := self.refusal(study):
            raise InputError(f"{self.name} cannot be used here: {reason}")
        self._check_length(study, n)

    def _check_length(self, model: ModelOfData, n: int) -> None:
        if n < self.span(model):
            raise InputError(f"N = {n} is too small: {self.name} needs at least {self.span(model)} values here.")

    def check_noise(self, study: Study, values: Values) -> None:
        """Refuse a noise_sd of zero, where that leaves no density."""
        if not (self.likelihood and study.family.sized and study.is_noiseless(values)):
            return
        if not (self.whole_series and study.process):
            raise InputError(
                f"{self.name} is a likelihood, so it needs noise above zero. Raise it, use full with process noise, "
                "or use ls or tls."
            )
        check_exact_observations(study.map, study.process)

    def terms(self, study: Study, batch: Array) -> Array:
        """For each of a batch, how many terms of the cost have data."""
        return np.sum([self._terms(one.program, batch[:, one.rows]) for one in study.members], axis=0)

    def _terms(self, program: Program, series: Array) -> Array:
        missing = np.isnan(series)
        if not missing.any():
            return np.full(len(series), series.shape[1] - self.span(program) + 1)
        windows = np.lib.stride_tricks.sliding_window_view(missing, self.span(program), axis=1)
        return (~(windows.all(axis=(2, 3)) if self.likelihood else windows.any(axis=(2, 3)))).sum(axis=1)

    def check_data(self, study: Study, batch: Array) -> None:
        """Refuse series that leave this cost nothing to work on."""
        self.check(study, batch.shape[1])
        for label, rows, program in study.members:
            with blame(f"the series {label!r}") if label else nullcontext():
                self._check_series(program, batch[:, rows])

    def _check_series(self, program: Program, series: Array) -> None:
        self._check_length(program, series.shape[1])
        if np.isnan(series[:, : self.span(program)]).any() and not self._terms(program, series).all():
            need = (
                "a value" if self.likelihood else f"{self.span(program)} successive values. Use ml, which bridges gaps"
            )
            raise InputError(f"too much of the series is missing: {self.name} needs at least {need}.")
