"""The likelihood of one trajectory.

With a first state x_0 that the parameters give, and no process noise, there is nothing to filter:

    log p(y_1, ..., y_N) = sum_t log p(y_t | H(x_t)),  where x_t follows from x_0.

This is smooth in the parameters. Under chaos it is too narrow to be searched or even computed, so that case is left
to the filters that follow the data.
"""

from functools import lru_cache

import numpy as np

from mlattractor.arrays import Array
from mlattractor.filters.base import STANDARD, Filter, FilteredSeries, StateLaws
from mlattractor.filters.predictions import NormalMixture, Predictions
from mlattractor.models.design.program import Program
from mlattractor.models.dynamics.adaptive import TOLERANCE
from mlattractor.models.observation_noise import Noise
from mlattractor.models.orbits.trajectory import Trajectory, is_chaotic, trajectories, trajectory
from mlattractor.models.parameter_array import ParameterArray

_REMEMBERED = 64  # trajectories, since each is asked for several times


def log_likelihoods_of_sets(program: Program, series: Array, sets: Array, tolerance: float = TOLERANCE) -> Array:
    """Of one series, for sets of values with axes (set, slot), which are solved together. It is for a search that
    has found the likelihood smooth, and so does not look for chaos."""
    layout = program.model.layout
    seen = trajectories(program, sets[:, layout.inputs], len(series), tolerance=tolerance).seen
    family = program.family_at(ParameterArray(layout, sets[0]))
    if family.noiseless:
        return np.full(len(sets), -np.inf)
    clean, sds, cvs = layout.in_data_units(sets, seen), sets[:, None, layout.noise_sds], sets[:, None, layout.noise_cvs]
    with np.errstate(all="ignore"):
        if program.pooled is None:
            logs = family.with_cv(cvs).log_density(series, clean, sds)
        else:
            logs = _of_pooled(family, series, clean, sds, cvs)
        totals = logs[:, program.given :].sum(axis=(1, 2))
    return np.where(np.isfinite(seen).all(axis=(1, 2)) & ~np.isnan(totals), totals, -np.inf)


def _of_pooled(family: Noise, series: Array, clean: Array, sds: Array, cvs: Array) -> Array:
    """Such measurements are weighed under one noise at a time, so only a run of sets that share it goes together."""
    changes = np.flatnonzero(((sds[1:] != sds[:-1]) | (cvs[1:] != cvs[:-1])).any(axis=(1, 2))) + 1
    runs = zip([0, *changes], np.split(clean, changes), strict=True)
    return np.concatenate([family.with_cv(cvs[k, 0]).log_density(series, run, sds[k, 0]) for k, run in runs])


@lru_cache(maxsize=_REMEMBERED)
def _solved(program: Program, inputs: bytes, n: int) -> Trajectory | None:
    values = program.pack(dict(zip(program.map.inputs, np.frombuffer(inputs).tolist(), strict=True)))
    found = trajectory(program, values, n)
    return None if is_chaotic(program, values, found) else found


def regular_trajectory(program: Program, values: ParameterArray, n: int) -> Trajectory | None:
    """The trajectory through the series' rows, of which the first n are wanted. None if it is chaotic."""
    return _solved(program, values.inputs.tobytes(), max(n, program.schedule.rows))


class TrajectoryFilter(Filter):
    may_decline = True

    def serves(self, program: Program, *, stochastic: bool) -> bool:
        return not stochastic and program.known_start is not None

    def accepts(self, program: Program, values: ParameterArray, batch: Array) -> bool:
        return regular_trajectory(program, values, batch.shape[1]) is not None

    def log_likelihoods(self, program: Program, values: ParameterArray, batch: Array, resolution: int) -> Array:
        n, family = batch.shape[1], program.family_at(values)
        found = regular_trajectory(program, values, n)
        assert found
        if family.noiseless or not np.isfinite(found.seen).all():
            return np.full(len(batch), -np.inf)
        clean = values.in_data_units(found.seen[:n])
        with np.errstate(over="ignore"):
            return family.log_density(batch, clean, values.noise_sd).sum(axis=(1, 2))

    def filter_series(self, program: Program, values: ParameterArray, series: Array) -> FilteredSeries | None:
        found = regular_trajectory(program, values, len(series))
        if found is None or self.log_likelihoods(program, values, series[None], STANDARD)[0] == -np.inf:
            return None
        clean, states = values.in_data_units(found.seen[: len(series)]), found.states[: len(series)]
        signal = _without_variance(program.family_at(values).signal(clean, values.noise_sd))
        return FilteredSeries(
            filtered=signal,
            states=_without_variance(states),
            lost=np.empty(0, int),
            smoothed=signal,
            smoothed_states=StateLaws(_without_variance(states), np.asarray),
        )

    def predictions(self, program: Program, values: ParameterArray, series: Array) -> Predictions | None:
        found = self.filter_series(program, values, series)
        if found is None:
            return None
        signals, no_spread = found.filtered[:, :, 0], np.zeros((1, program.observed, program.observed))
        known = np.flatnonzero(np.isfinite(signals).all(axis=1)).tolist()
        return Predictions((t, NormalMixture(np.ones(1), signals[None, t], no_spread)) for t in known)

    def sample_last_state(
        self, program: Program, values: ParameterArray, series: Array, count: int, rng: np.random.Generator
    ) -> Array | None:
        found = self.filter_series(program, values, series)
        return None if found is None else np.repeat(found.states[-1, :, :1], count, axis=1)

    def doubt(self, program: Program, values: ParameterArray, series: Array) -> str | None:
        """None, since the integrator holds its own error far below any noise."""
        return None


def _without_variance(means: Array) -> Array:
    return np.stack([means, np.zeros_like(means)], axis=-1)
