"""The grid filter's filtered and smoothed moments, and draws of its last state."""

from functools import partial

import numpy as np

from mlattractor.arrays import Array
from mlattractor.filters.base import FilteredSeries, StateLaws
from mlattractor.filters.grid.annealing import OverBudgetError, PathDensity, SmoothedNodes
from mlattractor.filters.grid.forward import filtered_nodes, forward_pass
from mlattractor.filters.grid.inputs import GridInputs
from mlattractor.filters.grid.smoother import smooth_by_annealing
from mlattractor.filters.kernel_inputs import states_within_range
from mlattractor.kernels.grid.arrays import Nodes


def _moments(values: Array, weights: Array) -> Array:
    """From values with axes (row, point), to moments with axes (row, mean / variance)."""
    weights = weights / weights.sum()
    means = values @ weights
    return np.stack([means, (values - means[:, None]) ** 2 @ weights], axis=1)


def sample_nodes(inputs: GridInputs, z: Array, weights: Array, count: int, rng: np.random.Generator) -> Array:
    """Draws of the state, with axes (coordinate, draw). Each is spread over the gap to its node's nearer neighbour.
    The nodes alone have the right variance, so the draws are pulled in by as much as that adds."""
    gaps = np.zeros(1)
    if len(z) > 1:
        gaps = np.minimum(np.diff(z, prepend=-np.inf), np.diff(z, append=np.inf))
    weights = weights / weights.sum()
    chosen = rng.choice(len(z), count, p=weights)
    drawn = z[chosen] + gaps[chosen] * rng.uniform(-0.5, 0.5, count)
    ((mean, variance),), added = _moments(z[None], weights), weights @ gaps**2 / 12
    shrinking = np.sqrt(variance / (variance + added)) if added else 1.0
    return inputs.to_states(mean + shrinking * (drawn - mean))[None]


def annealed_or_none(inputs: GridInputs) -> SmoothedNodes | None:
    """The posterior given the whole series, if annealing can find it."""
    try:
        return smooth_by_annealing(inputs, len(inputs.series))
    except OverBudgetError:
        return None


def _smooth_backwards(inputs: GridInputs, history: list[Nodes]) -> SmoothedNodes:
    """The backward pass of Kitagawa's smoother, on the forward pass's nodes.

    The forward-backward algorithm takes one s.d. for all steps, so it is given the filter's typical one.
    """
    sd = float(np.mean([nodes.weights @ nodes.spreads for nodes in history]))
    density = PathDensity(inputs.system, inputs.data.readings[inputs.first :], first=inputs.first, sd=sd)
    steps = np.repeat(np.arange(len(history)), [len(nodes.z) for nodes in history])
    z = np.concatenate([nodes.z for nodes in history])
    log_widths = np.log(np.concatenate([nodes.widths for nodes in history]))
    first_fits = density.evaluate(steps, z)[1][steps == 0]
    log_widths[steps == 0] = np.log(history[0].weights) - first_fits  # which brings in the law of the first state
    return density.smooth(steps, z, log_widths)


def _smoothed(inputs: GridInputs, posterior: SmoothedNodes) -> tuple[Array, StateLaws]:
    """The moments of the signal, and the state's laws."""
    signals, states = np.full((*inputs.series.shape, 2), np.nan), np.full((len(inputs.series), 1, 2), np.nan)
    starts = np.searchsorted(posterior.steps, np.arange(len(inputs.series) - inputs.first + 1))
    for step, t in enumerate(range(inputs.first, len(inputs.series))):
        own = slice(starts[step], starts[step + 1])
        signals[t] = _moments(inputs.signals(t, posterior.z[own]), posterior.probabilities[own])
        states[t] = _moments(posterior.z[None, own], posterior.probabilities[own])
    return signals, StateLaws(states, partial(states_within_range, inputs.process, inputs.system.sign))


def record_moments(inputs: GridInputs) -> FilteredSeries | None:
    """Filter the series one step at a time. None if every state escapes."""
    n, quantities = inputs.series.shape
    filtered = np.full((n, quantities, 2), np.nan)
    states = np.full((n, 1, 2), np.nan)
    whole = forward_pass(inputs, n)
    history = []
    for t, nodes in filtered_nodes(inputs, whole.settings):
        filtered[t] = _moments(inputs.signals(t, nodes.z), nodes.weights)
        states[t] = _moments(inputs.to_states(nodes.z[None]), nodes.weights)
        history.append(nodes)
    if len(history) < n - inputs.first:
        return None
    posterior = _smooth_backwards(inputs, history) if whole.deep_enough else annealed_or_none(inputs)
    smoothed, smoothed_states = (None, None) if posterior is None else _smoothed(inputs, posterior)
    return FilteredSeries(filtered, states, np.empty(0, int), smoothed, smoothed_states)
