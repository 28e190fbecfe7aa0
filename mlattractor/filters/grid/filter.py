"""The grid filter, for a one-dimensional state with process noise.

Grid filtering of population models goes back at least to de Valpine and Hastings (2002, Ecological Monographs 72, 57).
A forward pass gives the likelihood wherever its own estimate of its error is small. Where the data lie too far from
what the model predicts for that, `annealing` takes over. Both do a bounded amount of work. If that is not
enough and the model is linear and normal, the Kalman filter gives the value.
"""

import math
from typing import NamedTuple

import numpy as np

from mlattractor import terms
from mlattractor.arrays import Array
from mlattractor.filters.base import FINE, STANDARD, Filter, FilteredSeries
from mlattractor.filters.gaussian_sum.filter import kalman_log_likelihood
from mlattractor.filters.grid.annealing import OverBudgetError
from mlattractor.filters.grid.forward import forward_pass
from mlattractor.filters.grid.inputs import GridInputs
from mlattractor.filters.grid.moments import annealed_or_none, record_moments, sample_nodes
from mlattractor.filters.grid.one_step import one_step_predictions
from mlattractor.filters.grid.smoother import smooth_by_annealing
from mlattractor.filters.kernel_inputs import log_constant
from mlattractor.filters.predictions import Predictions
from mlattractor.models.design.program import Program
from mlattractor.models.parameter_array import ParameterArray

_TRUSTED = 0.05  # nats by which the likelihood may be out without a warning


class _Integral(NamedTuple):
    log_likelihood: float
    error: float  # in nats
    rationed: bool = False  # the grid had fewer nodes than it wanted, and only a finer one can tell what that does


def _integrate(inputs: GridInputs, stop: int, given: int) -> _Integral:
    """Of the observations from time `given` to before `stop`, without the noise's ceilings."""
    if not inputs.has_first_state:
        return _Integral(-math.inf, 0.0)
    while stop > inputs.first + 1 and all(map(math.isnan, inputs.series[stop - 1].tolist())):
        stop -= 1
    forward = _Integral(-math.inf, math.inf)
    can_place_first_grid = inputs.seen >= 0 or not inputs.program.free_start
    if can_place_first_grid:
        found = forward_pass(inputs, stop, given)
        rationed = found.result.rationed or (inputs.stationary is not None and inputs.stationary.sd > inputs.sd)
        error = found.result.error if found.deep_enough else math.inf
        forward = _Integral(found.result.log_likelihood, error, rationed)
        if found.trusted or inputs.is_coarse:
            return forward
    return _improved_by_annealing(forward, inputs, stop, given)


def _improved_by_annealing(forward: _Integral, inputs: GridInputs, stop: int, given: int) -> _Integral:
    """The same integral by annealing, or the forward pass's if that fails or is less accurate."""
    try:
        posterior = smooth_by_annealing(inputs, stop)
    except OverBudgetError:
        return forward
    if posterior is None:  # no path is possible
        return _Integral(-math.inf, 0.0) if forward.log_likelihood == -math.inf else forward
    if forward.error < posterior.error:
        return forward
    # Annealing counts every observation, so the likelihood of those that are given must be divided out.
    head = _integrate(inputs, min(given, stop), 0).log_likelihood if given > inputs.first_counted else 0.0
    return _Integral(posterior.log_likelihood - head if head > -math.inf else -math.inf, posterior.error)


def _log_likelihood(inputs: GridInputs, given: int = 0) -> float:
    counted = slice(max(given, inputs.first_counted), None)
    constant = log_constant(inputs.program, inputs.values, inputs.series[counted])
    found = _integrate(inputs, len(inputs.series), given)
    if found.error > _TRUSTED and not (inputs.is_coarse or given):
        exact = kalman_log_likelihood(inputs.program, inputs.values, inputs.series)
        if exact is not None:
            return exact
    return found.log_likelihood + constant


class GridFilter(Filter):
    def serves(self, program: Program, *, stochastic: bool) -> bool:
        return (
            stochastic
            and program.map.dimension == 1
            and all(law.plain for law in program.family.laws(program.observed))
        )

    def log_likelihoods(self, program: Program, values: ParameterArray, batch: Array, resolution: int) -> Array:
        return self.conditional_log_likelihoods(program, values, batch, resolution, given=0)

    def conditional_log_likelihoods(
        self, program: Program, values: ParameterArray, batch: Array, resolution: int, *, given: int
    ) -> Array:
        """One pass gives this, by leaving the first terms out of its sum."""
        return np.array([_log_likelihood(GridInputs(program, values, series, resolution), given) for series in batch])

    def filter_series(self, program: Program, values: ParameterArray, series: Array) -> FilteredSeries | None:
        inputs = GridInputs(program, values, series, STANDARD)
        return None if _log_likelihood(inputs) == -math.inf else record_moments(inputs)

    def predictions(self, program: Program, values: ParameterArray, series: Array) -> Predictions | None:
        inputs = GridInputs(program, values, series, STANDARD)
        return one_step_predictions(inputs) if inputs.has_first_state else None

    def sample_last_state(
        self, program: Program, values: ParameterArray, series: Array, count: int, rng: np.random.Generator
    ) -> Array | None:
        inputs = GridInputs(program, values, series, STANDARD)
        if not inputs.has_first_state:
            return None
        found = forward_pass(inputs, len(series))
        if found.result.surprise > found.settings.depth and (posterior := annealed_or_none(inputs)):
            last = posterior.steps == posterior.steps[-1]
            return sample_nodes(inputs, posterior.z[last], posterior.probabilities[last], count, rng)
        kept = found.result.nodes_left
        return sample_nodes(inputs, found.nodes.z[:kept], found.nodes.weights[:kept], count, rng) if kept else None

    def doubt(self, program: Program, values: ParameterArray, series: Array) -> str | None:
        """Go by the filter's own estimate of its error. If it was short of nodes, try four times as many too."""
        found = _integrate(GridInputs(program, values, series, STANDARD), len(series), 0)
        error = found.error
        if error > _TRUSTED and not program.given and kalman_log_likelihood(program, values, series) is not None:
            return None
        if found.rationed and error <= _TRUSTED:
            finer = _integrate(GridInputs(program, values, series, FINE), len(series), 0)
            error += abs(finer.log_likelihood - found.log_likelihood)
        if error <= _TRUSTED:
            return None
        amount = f"about {error:.2g} nats" if math.isfinite(error) else "an unknown amount"
        return (
            f"the likelihood has not converged: it may be out by {amount}, as process_sd is too small to resolve here. "
            f"Raise it, or leave out {terms.option('process_noise')}."
        )
