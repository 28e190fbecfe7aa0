"""The interface of a filter: one way of computing the likelihood of a whole series under a state-space model.

    p(y_1, ..., y_N) = prod_t p(y_t | y_1, ..., y_{t-1})

To add a filter, subclass `Filter` in a file or folder of its own, and list it in `registry.py`. Users never choose a
filter, so a new one takes over the models that it serves from those listed after it.

A filter is given a program with one step from each row to the next, and need know nothing of t0 or of events.

A log-likelihood must be the same on every call and, with process noise, smooth in the parameters, because searches
take finite differences of it. Under a free start it is conditional on the observations up to `starts.first_state_row`.

One series has axes (time, quantity). A batch has axes (series, time, quantity).
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mlattractor.arrays import Array
from mlattractor.filters.predictions import Predictions
from mlattractor.models.design.program import Program
from mlattractor.models.parameter_array import ParameterArray

# The usual resolutions. A filter may have coarser ones too, numbered -2, -3 and so on.
COARSE = -1  # a cheap approximation, with which a search finds its way
STANDARD = 0  # the likelihood that is reported
FINE = 1  # dearer still, to check that the standard one has converged

# Marks a doubt that rests only on that comparison. The estimates may be sound, and `inference/refinement.py` finds out.
ONLY_INEXACT = "Do not trust differences of that size, as when comparing AIC."


class StateLaws(NamedTuple):
    """The state at each time, given the whole series."""

    moments: Array  # (time, coordinate, mean / variance), in a working coordinate in which it is nearly normal
    to_states: Callable[[Array], Array]  # from that coordinate to the map's own units

    def at_rows(self, rows: Array) -> "StateLaws":
        return self._replace(moments=self.moments[rows])


class FilteredSeries(NamedTuple):
    """What a filter infers from one series.

    Moments have axes (time, quantity or coordinate, mean / variance). They are NaN before the observations that fix a
    free first state. A signal is a clean observation on the noise family's scale. States are in the map's own units.
    """

    filtered: Array  # moments of the signal, given this observation and the earlier ones
    states: Array  # moments of the state, given the same
    lost: Array  # steps at which no orbit could follow the data
    smoothed: Array | None = None  # moments of the signal given the whole series, if the filter can run backwards
    smoothed_states: StateLaws | None = None  # the same for the state

    def at_rows(self, rows: Array) -> "FilteredSeries":
        return self._replace(
            filtered=self.filtered[rows],
            states=self.states[rows],
            lost=np.flatnonzero(np.isin(rows, self.lost)),
            smoothed=None if self.smoothed is None else self.smoothed[rows],
            smoothed_states=self.smoothed_states and self.smoothed_states.at_rows(rows),
        )


class Filter(ABC):
    """A filter holds no state. A `Likelihood` uses the first that `serves` its model and `accepts` its case."""

    may_decline = False  # whether it leaves some values to a later filter, whose resolutions a search must then use

    @abstractmethod
    def serves(self, program: Program, *, stochastic: bool) -> bool:
        """Whether it suits this kind of model. `stochastic` says whether there is process noise above zero."""

    def accepts(self, program: Program, values: ParameterArray, batch: Array) -> bool:
        """Whether it suits these values and data too, under a model that it serves. Unless it `may_decline`, the answer
        is kept, so the values may count only by which of their noise sizes are zero."""
        return True

    def resolutions(self, program: Program, n: int) -> tuple[int, ...]:
        """The resolutions through which a search should pass for a series of length n, ending with `STANDARD`.

        These come from the model's usual filter, whatever it accepts. So `log_likelihoods` may be
        given a resolution that is not listed here, and then uses the nearest that it has.
        """
        return (COARSE, STANDARD)

    @abstractmethod
    def log_likelihoods(self, program: Program, values: ParameterArray, batch: Array, resolution: int) -> Array:
        """log p(y_1, ..., y_N) for each series of a batch."""

    def conditional_log_likelihoods(
        self, program: Program, values: ParameterArray, batch: Array, resolution: int, *, given: int
    ) -> Array:
        """log p(y_{given + 1}, ..., y_N | y_1, ..., y_given) for each series. NaN if those given are impossible."""
        whole = self.log_likelihoods(program, values, batch, resolution)
        if not given or not np.isfinite(whole).any():
            return whole
        head = self.log_likelihoods(
            program.for_first(given), values, np.ascontiguousarray(batch[:, :given]), resolution
        )
        return whole - np.where(np.isfinite(head), head, np.nan)

    @abstractmethod
    def filter_series(self, program: Program, values: ParameterArray, series: Array) -> FilteredSeries | None:
        """Filter one series at the standard resolution, and keep its moments. None if the likelihood is zero."""

    def smooth_states(self, program: Program, values: ParameterArray, series: Array) -> StateLaws | None:
        """None if the likelihood is zero, or the filter cannot run backwards here."""
        found = self.filter_series(program, values, series)
        return None if found is None else found.smoothed_states

    @abstractmethod
    def predictions(self, program: Program, values: ParameterArray, series: Array) -> Predictions | None:
        """The law of each step given the earlier observations, for the residuals. None if the likelihood is zero."""

    @abstractmethod
    def sample_last_state(
        self, program: Program, values: ParameterArray, series: Array, count: int, rng: np.random.Generator
    ) -> Array | None:
        """Draws of the state at the last step, with axes (coordinate, draw). None if the likelihood is zero."""

    @abstractmethod
    def doubt(self, program: Program, values: ParameterArray, series: Array) -> str | None:
        """Why one series' likelihood may be inaccurate, in words for the user. None if it can be trusted."""
