"""The likelihood of one series, prepared once and then evaluated at many arrays of parameters.

This is the only way into the filters. It gives a first state at t0, an event between rows and each step of a diffusion
an unobserved row of its own (`models/orbits/diffusion.py`), and chooses the filter that takes those rows.

A batch has axes (series, time, quantity), and all its series have the program's schedule.
"""

from typing import NamedTuple

import numpy as np

from mlattractor.arrays import Array
from mlattractor.filters.base import COARSE, FINE, STANDARD, Filter, FilteredSeries, StateLaws
from mlattractor.filters.predictions import Predictions
from mlattractor.filters.registry import serving
from mlattractor.models.design.program import Program
from mlattractor.models.orbits.diffusion import Steps, single_steps
from mlattractor.models.parameter_array import ParameterArray

_TOLERANCE = 0.15  # nats by which halving a diffusion's steps may move the likelihood without a warning


class _Prepared(NamedTuple):
    filters: list[Filter]  # all but the last may decline some values
    program: Program  # with a row for each step
    batch: Array  # with those rows
    rows: Array  # which of them are the series' own

    def filter_at(self, values: ParameterArray) -> Filter:
        for one in self.filters[:-1]:
            if one.accepts(self.program, values, self.batch):
                return one
        return self.filters[-1]


def resolutions(program: Program, n: int) -> tuple[int, ...]:
    """Those through which a search should pass, before any values are known."""
    if program.is_diffusion or program.schedule.stops:
        return (COARSE, STANDARD)
    filters = serving(program.extended, stochastic=program.process is not None)
    return next(one for one in filters if not one.may_decline).resolutions(program.extended, n)


class Likelihood:
    def __init__(self, program: Program, batch: Array) -> None:
        self._program, self._batch = program, np.ascontiguousarray(batch)
        self._by_noises: dict[tuple[bool, ...], _Prepared] = {}

    @classmethod
    def of_series(cls, program: Program, series: Array) -> "Likelihood":
        return cls(program, series[None])

    def _prepare(self, values: ParameterArray, fineness: int = 1) -> _Prepared:
        n = self._batch.shape[1]
        steps = single_steps(self._program, values, max(n, self._program.schedule.rows), fineness=fineness)
        batch, rows = steps.padded(self._batch), steps.rows[:n]
        program = steps.program if batch is self._batch else steps.program.observed_at(rows, batch.shape[1])
        filters = []
        for one in serving(program, stochastic=values.is_stochastic):
            if one.may_decline:
                filters.append(one)
            elif one.accepts(program, values, batch):
                return _Prepared([*filters, one], program, batch, rows)
        raise AssertionError("the last filter accepts everything")

    def _prepared(self, values: ParameterArray) -> _Prepared:
        """A diffusion's steps follow its rates. Otherwise only a noise size of zero can change anything."""
        if self._program.is_diffusion and values.is_stochastic:
            return self._prepare(values)
        noises = (values.has_zero_noise_sd, *map(bool, values.process_sds.tolist()))
        if noises not in self._by_noises:
            self._by_noises[noises] = self._prepare(values)
        return self._by_noises[noises]

    def __call__(self, values: ParameterArray, resolution: int = STANDARD) -> Array:
        """The log-likelihood of each series, given the program's `given` steps. NaN if those are impossible."""
        if resolution >= FINE and self._program.is_diffusion and values.is_stochastic:
            prepared, resolution = self._prepare(values, fineness=2), STANDARD
        else:
            prepared = self._prepared(values)
        given = int(prepared.rows[self._program.given - 1]) + 1 if self._program.given else 0
        found = prepared.filter_at(values).conditional_log_likelihoods(
            prepared.program, values, prepared.batch, resolution, given=given
        )
        if self._program.matches_first:
            first = self._program.family_at(values).of_times(slice(1))
            found = found - [first.log_ceilings(series[:1], values.noise_sd).sum() for series in self._batch]
        return found

    # The rest are of the batch's first series, and `Filter` says what they give.

    def _first(self, values: ParameterArray) -> tuple[Filter, Steps, Array]:
        prepared = self._prepared(values)
        return prepared.filter_at(values), Steps(prepared.program, prepared.rows), prepared.batch[0]

    def filter_series(self, values: ParameterArray) -> FilteredSeries | None:
        chosen, steps, series = self._first(values)
        found = chosen.filter_series(steps.program, values, series)
        return found and found.at_rows(steps.rows)

    def smooth_states(self, values: ParameterArray) -> StateLaws | None:
        chosen, steps, series = self._first(values)
        found = chosen.smooth_states(steps.program, values, series)
        return found and found.at_rows(steps.rows)

    def predictions(self, values: ParameterArray) -> Predictions | None:
        chosen, steps, series = self._first(values)
        found = chosen.predictions(steps.program, values, series)
        if found is None:
            return None
        own_row = {step: row for row, step in enumerate(steps.rows.tolist())}
        return found._replace(steps=((own_row[t], mixture) for t, mixture in found.steps if t in own_row))

    def sample_last_state(self, values: ParameterArray, count: int, rng: np.random.Generator) -> Array | None:
        chosen, steps, series = self._first(values)
        return chosen.sample_last_state(steps.program, values, series, count, rng)

    def doubt(self, values: ParameterArray) -> str | None:
        chosen, steps, series = self._first(values)
        found = chosen.doubt(steps.program, values, series)
        if found or not (self._program.is_diffusion and values.is_stochastic):
            return found
        usual, fine = (self(values, level)[0] for level in (STANDARD, FINE))
        if usual == fine or abs(usual - fine) <= _TOLERANCE:
            return None
        return (
            f"the likelihood has not converged: halving the diffusion's steps moves it by {abs(usual - fine):.2g}. "
            "The flow is much faster than the observations, so replace its fastest variable by the value that it "
            "settles to."
        )
