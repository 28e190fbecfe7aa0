"""The likelihood of one trajectory.

With a first state x_0 that the parameters give, and no process noise, there is nothing to filter:

    log p(y_1, ..., y_N) = sum_t log p(y_t | H(x_t)),  where x_t follows from x_0.

This is smooth in the parameters. Under chaos it is too narrow to be searched or even computed, so that case is left
to the filters that follow the data.
"""

from functools import lru_cache

import numpy as np

from mlattractor.arrays import Array, Values
from mlattractor.filters.base import Filter, FilteredSeries, StateLaws
from mlattractor.models.design.bound import BoundModel
from mlattractor.models.orbits.trajectory import Trajectory, is_chaotic, trajectory

_REMEMBERED = 64  # trajectories; a search often changes only a noise's size, or one series' own parameter


@lru_cache(maxsize=_REMEMBERED)
def _solved(model: BoundModel, parameters: tuple[float, ...], n: int) -> Trajectory | None:
    values = dict(zip(model.map.parameters, parameters, strict=True))
    found = trajectory(model, values, n)
    return None if is_chaotic(model, values, found) else found


def regular_trajectory(model: BoundModel, values: Values, n: int) -> Trajectory | None:
    """The trajectory through the series' rows, of which the first n are wanted. None if it is chaotic."""
    return _solved(model, tuple([values[name] for name in model.map.parameters]), max(n, model.timeline.rows))


class TrajectoryFilter(Filter):
    may_decline = True

    def serves(self, model: BoundModel, *, stochastic: bool) -> bool:
        return not stochastic and model.known_start is not None and not model.replicates

    def accepts(self, model: BoundModel, values: Values, batch: Array) -> bool:
        return regular_trajectory(model, values, batch.shape[1]) is not None

    def log_likelihoods(self, model: BoundModel, values: Values, batch: Array, resolution: int) -> Array:
        n, family = batch.shape[1], model.family_at(values)
        found = regular_trajectory(model, values, n)
        assert found
        if family.noiseless or not np.isfinite(found.seen).all():
            return np.full(len(batch), -np.inf)
        clean = model.in_data_units(values, found.seen[:n])
        with np.errstate(over="ignore"):
            return family.log_density(batch, clean, model.noise_sd(values)).sum(axis=(1, 2))

    def filter_series(self, model: BoundModel, values: Values, series: Array) -> FilteredSeries | None:
        log_likelihood = float(self.log_likelihoods(model, values, series[None], 0)[0])
        found = regular_trajectory(model, values, len(series))
        if found is None or log_likelihood == -np.inf:
            return None
        clean, states = model.in_data_units(values, found.seen[: len(series)]), found.states[: len(series)]
        signal = _without_variance(model.family_at(values).signal(clean, model.noise_sd(values)))
        return FilteredSeries(
            log_likelihood=log_likelihood,
            predicted=signal,
            filtered=signal,
            states=_without_variance(states),
            lost=np.empty(0, int),
            sample_last_state=lambda count, rng: np.repeat(states[-1][:, None], count, axis=1),
            smoothed=signal,
            smoothed_states=StateLaws(_without_variance(states), np.asarray),
        )

    def doubt(self, model: BoundModel, values: Values, series: Array) -> str | None:
        """None, since the integrator holds its own error far below any noise."""
        return None


def _without_variance(means: Array) -> Array:
    return np.stack([means, np.zeros_like(means)], axis=-1)
