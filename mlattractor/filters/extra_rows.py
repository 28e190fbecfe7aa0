"""Serve a diffusion, a first state at t0 or events between rows, through a filter that is given extra, empty rows.

`models/orbits/diffusion.py` says where those rows fall.
"""

from collections.abc import Sequence

import numpy as np

from mlattractor.arrays import Array, Values
from mlattractor.filters.base import FINE, STANDARD, Filter, FilteredSeries, StateLaws, first_that_suits, first_usual
from mlattractor.filters.predictions import Predictions
from mlattractor.models.design.bound import BoundModel
from mlattractor.models.orbits.diffusion import Steps, single_steps

_TOLERANCE = 0.15  # nats by which halving a diffusion's steps may move the likelihood without a warning


class ExtraRows(Filter):
    def __init__(self, filters: Sequence[Filter], *, for_diffusions: Filter) -> None:
        """The filter `for_diffusions` must allow the process noise another size at each step."""
        self._filters, self._for_diffusions = filters, for_diffusions

    def serves(self, model: BoundModel, *, stochastic: bool) -> bool:
        return bool(model.timeline.lead) or model.has_stops or (stochastic and model.is_diffusion)

    def resolutions(self, model: BoundModel, n: int) -> tuple[int, ...]:
        if model.is_diffusion or model.has_stops:
            return super().resolutions(model, n)
        return first_usual(self._filters, model.extended).resolutions(model.extended, n)

    def _extended(
        self, model: BoundModel, values: Values, batch: Array, fineness: int = 1
    ) -> tuple[Filter, Steps, Array]:
        """The filter to use, the model's steps, and the batch with its extra rows."""
        n = batch.shape[1]
        steps = single_steps(model, values, max(n, model.timeline.rows), fineness=fineness)
        padded = steps.padded(batch)
        steps = Steps(steps.model.observed_at(steps.rows[:n], padded.shape[1]), steps.rows[:n])
        chosen = self._for_diffusions
        if steps.model.timeline.kick_scales is None:
            chosen = first_that_suits(self._filters, steps.model, values, padded)
        return chosen, steps, padded

    def log_likelihoods(self, model: BoundModel, values: Values, batch: Array, resolution: int) -> Array:
        chosen, steps, padded = self._extended(model, values, batch, fineness=2 if resolution >= FINE else 1)
        return chosen.log_likelihoods(steps.model, values, padded, min(resolution, STANDARD))

    def filter_series(self, model: BoundModel, values: Values, series: Array) -> FilteredSeries | None:
        chosen, steps, padded = self._extended(model, values, series[None])
        found = chosen.filter_series(steps.model, values, padded[0])
        return None if found is None else found.at_rows(steps.rows)

    def smooth_states(self, model: BoundModel, values: Values, series: Array) -> StateLaws | None:
        chosen, steps, padded = self._extended(model, values, series[None])
        found = chosen.smooth_states(steps.model, values, padded[0])
        return None if found is None else found.at_rows(steps.rows)

    def predictions(self, model: BoundModel, values: Values, series: Array) -> Predictions | None:
        chosen, steps, padded = self._extended(model, values, series[None])
        found = chosen.predictions(steps.model, values, padded[0])
        if found is None:
            return None
        own_row = {extended: row for row, extended in enumerate(steps.rows.tolist())}
        return found._replace(steps=((own_row[t], mixture) for t, mixture in found.steps if t in own_row))

    def sample_last_state(
        self, model: BoundModel, values: Values, series: Array, count: int, rng: np.random.Generator
    ) -> Array | None:
        chosen, steps, padded = self._extended(model, values, series[None])
        return chosen.sample_last_state(steps.model, values, padded[0], count, rng)

    def doubt(self, model: BoundModel, values: Values, series: Array) -> str | None:
        chosen, steps, padded = self._extended(model, values, series[None])
        found = chosen.doubt(steps.model, values, padded[0])
        if found or not model.is_diffusion:
            return found
        usual, fine = (self.log_likelihoods(model, values, series[None], level)[0] for level in (STANDARD, FINE))
        if usual == fine or abs(usual - fine) <= _TOLERANCE:
            return None
        return (
            f"the likelihood has not converged: halving the diffusion's steps moves it by {abs(usual - fine):.2g}. "
            "The flow is much faster than the observations, so replace its fastest variable by the value that it "
            "settles to."
        )
