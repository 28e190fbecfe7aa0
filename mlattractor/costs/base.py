"""What every cost looks like from outside."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mlattractor import terms
from mlattractor.arrays import Array, Values
from mlattractor.errors import InputError, blame
from mlattractor.models.design.bound import BoundModel
from mlattractor.models.model import check_exact_observations
from mlattractor.models.orbits.invariant_measure import ORBIT_LENGTH


@dataclass(frozen=True)
class Accuracy:
    """How a cost is to be computed. Given this, a series' cost does not depend on the rest of its batch."""

    orbit_length: int = ORBIT_LENGTH
    resolution: int = 0  # 0 is the cost itself; a negative resolution is a cheaper sketch of it, for the search
    batched: bool = False  # prefer a method that pays off over many series


@dataclass(frozen=True)
class Cost:
    """A cost function. It knows nothing of how it will be minimised."""

    name: str
    summary: str
    # (model, checked values, series with axes (series, time, quantity), accuracy) to one cost per series
    evaluate: Callable[[BoundModel, Values, Array, Accuracy], Array]
    likelihood: bool  # a negative log-density, as opposed to a sum of squares
    span: Callable[[BoundModel], int]  # successive observations in one term
    whole_series: bool = False  # the likelihood of the whole series, so that AIC applies
    resolutions: Callable[[BoundModel, int], tuple[int, ...]] = lambda model, n: (
        0,
    )  # coarsest first, for series of length n
    refusal: Callable[[BoundModel], str | None] = lambda model: None  # why it has no meaning for a model
    takes_study: Callable[[BoundModel, Values, Array], bool] = lambda *_: False  # whole, and not one series at a time
    doubt: Callable[[BoundModel, Values, Array, Accuracy], str | None] = lambda *_: (
        None
    )  # why its value may be inaccurate

    def check(self, model: BoundModel, n: int) -> None:
        """Refuse a model, or a length of series, for which this cost has no meaning."""
        if model.pooled is not None and not self.whole_series:
            raise InputError(
                f"{self.name} gives every observation the same weight, so it cannot take repeats, standard errors, "
                f"trials or censored cells. Use {terms.option('cost', 'full')}."
            )
        if model.synchrony and not self.whole_series:
            raise InputError(
                f"{terms.option('synchrony')} needs {terms.option('cost', 'full')}. Leave out {self.name}."
            )
        if model.random and not (self.whole_series and (model.process or model.initial)):
            raise InputError(
                f"{terms.option('random')} needs {terms.option('cost', 'full')}, and a likelihood that is smooth. "
                f"So give {terms.option('initial')} or {terms.option('process_noise')}."
            )
        if reason := self.refusal(model):
            raise InputError(f"{self.name} cannot be used here: {reason}")
        if n < self.span(model):
            raise InputError(f"N = {n} is too small: {self.name} needs at least {self.span(model)} values here.")

    def check_noise(self, model: BoundModel, values: Values) -> None:
        """Refuse a noise_sd of zero, where that leaves no density."""
        if not self.likelihood or not model.family.sized or not model.family_at(values).noiseless:
            return
        if not (self.whole_series and model.process):
            raise InputError(
                f"{self.name} is a likelihood, so it needs noise above zero. Raise it, use full with process noise, "
                "or use ls or tls."
            )
        check_exact_observations(model.map, model.process)

    def terms(self, model: BoundModel, series: Array) -> Array:
        """For each series, how many terms of the cost have data."""
        if model.replicates:
            return np.sum([self.terms(one.model, series[:, one.rows]) for one in model.replicates], axis=0)
        missing = np.isnan(series)
        if not missing.any():
            return np.full(len(series), series.shape[1] - self.span(model) + 1)
        windows = np.lib.stride_tricks.sliding_window_view(missing, self.span(model), axis=1)
        return (~(windows.all(axis=(2, 3)) if self.likelihood else windows.any(axis=(2, 3)))).sum(axis=1)

    def check_data(self, model: BoundModel, series: Array) -> None:
        """Refuse series that leave this cost nothing to work on."""
        for one in model.replicates:
            with blame(f"the series {one.label!r}"):
                self.check_data(one.model, series[:, one.rows])
        self.check(model, series.shape[1])
        if np.isnan(series[:, : self.span(model)]).any() and not self.terms(model, series).all():
            need = "a value" if self.likelihood else f"{self.span(model)} successive values. Use ml, which bridges gaps"
            raise InputError(f"too much of the series is missing: {self.name} needs at least {need}.")
