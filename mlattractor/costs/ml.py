"""The paper's likelihood on the model's attractor (Eqs. 13 and 14), and its n-step family (Eq. 16)."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from mlattractor import terms
from mlattractor.arrays import Array, Values
from mlattractor.costs.base import Accuracy, Cost
from mlattractor.kernels.ml.block_sums import build_mixture, sum_windows
from mlattractor.kernels.ml.centroids import centroids, label_cells
from mlattractor.kernels.ml.interpolated_sums import sum_pairs
from mlattractor.kernels.ml.neighbour_sums import window_densities
from mlattractor.kernels.ml.sigma_points import LONGEST_WINDOW, sigma_points
from mlattractor.models.bound import BoundModel
from mlattractor.models.invariant_measure import LANES, ORBIT_LENGTH, orbit
from mlattractor.models.observation_noise import Noise, Size
from mlattractor.models.starts import settling_steps


class _Grid(NamedTuple):
    """How finely the orbit's windows are kept. A centroid loses the variance within its cell, and a pair of nodes
    only the higher moments."""

    centroids: float  # cells to a noise s.d., if each becomes one node,
    pairs: float  # and if it becomes a pair for each direction
    negligible: float  # in which it has more than this share of the noise's variance


_EXACT = _Grid(centroids=14.0, pairs=2.5, negligible=2e-4)
# Process noise fills far more cells, and there the orbit's own sampling error is the larger one.
_STOCHASTIC = _Grid(centroids=5.0, pairs=1.25, negligible=2e-3)
_SKETCH = _Grid(centroids=2.5, pairs=2.5, negligible=math.inf)
_NEIGHBOURS = _Grid(centroids=0.5, pairs=0.5, negligible=math.inf)


def _span(steps: int, model: BoundModel) -> int:
    return model.map.memory + steps


def _grid(model: BoundModel, values: Values, accuracy: Accuracy) -> _Grid:
    if accuracy.resolution < 0:
        return _SKETCH
    return _STOCHASTIC if model.is_stochastic(values) else _EXACT


def _is_short_and_normal(family: Noise, size: int) -> bool:
    """Whether windows of this many values can take the fastest kernels."""
    return family.normal and size <= LONGEST_WINDOW


def _reduce(flat: Array, offsets: Array, sd: float, grid: _Grid, *, short: bool) -> tuple[Array, Array]:
    """Weighted nodes for the windows flat[i + offsets], under noise of this s.d."""
    count = int(len(flat) - offsets[-1])
    if short:
        nodes, weights = sigma_points(flat, offsets, count, grid.pairs / sd, grid.negligible * grid.pairs**2)
        if len(weights):
            return nodes, weights
    return centroids(flat, offsets, *label_cells(flat, offsets, count, grid.centroids / sd))


def _nodes(model: BoundModel, values: Values, points: Array, span: int, grid: _Grid) -> tuple[Array, Array]:
    """The orbit's windows as weighted nodes, on the signal's scale."""
    family, sd, lanes = model.family_at(values), model.noise_sd(values), points.shape[2]
    offsets = np.arange(span * model.observed) * lanes
    if model.observed > 1:  # windows must start only at a first quantity
        points = np.ascontiguousarray(points.transpose(1, 0, 2))
        offsets = (np.arange(span)[:, None] * lanes + np.arange(model.observed) * points[0].size).ravel()
    flat, scale, short = points.ravel(), model.scale(values), _is_short_and_normal(family, len(offsets))
    if family.logarithmic or isinstance(scale, np.ndarray) or isinstance(sd, np.ndarray):
        signal = family.signal(model.in_data_units(values, flat.reshape(model.observed, -1).T), sd).T.ravel()
        if short:
            return _reduce(signal, offsets, 1.0, grid, short=short)
        steady, count = family.steady(signal, float(np.max(sd))), int(len(flat) - offsets[-1])
        return centroids(signal, offsets, *label_cells(steady, offsets, count, grid.centroids))
    # The signal is linear in H, so the few nodes are converted in place of the many points.
    nodes, weights = _reduce(flat, offsets, sd / abs(scale), grid, short=short)
    return model.in_data_units(values, nodes) / sd, weights


def _sum_directly(family: Noise, sd: Size, nodes: Array, weights: Array, series: Array) -> Array:
    """Each series' summed log-density of its windows, less the ceilings."""

    def in_blocks(rows: Array) -> Array:
        return sum_windows(build_mixture(nodes, family.steady(nodes, sd), weights, family.density(sd)), rows, stride)

    readings, stride = family.read(series, sd).reshape(len(series), -1), series.shape[2]
    if not _is_short_and_normal(family, len(nodes)):
        return in_blocks(readings)
    densities = window_densities(nodes, weights, readings, stride)
    if math.isnan(densities.sum()):
        rows, windows = np.nonzero(np.isnan(densities))
        densities[rows, windows] = in_blocks(readings[rows[:, None], stride * windows[:, None] + np.arange(len(nodes))])
    return densities.sum(axis=1)


def _ceilings(family: Noise, series: Array, sd: Size, span: int) -> Array | float:
    """The normalisation of every window, which the kernels leave out."""
    windows = series.shape[1] - span + 1
    if family.normal and not family.logarithmic and not math.isnan(series.sum()):  # the same for every value
        mean_log = float(np.mean(np.log(sd))) if isinstance(sd, np.ndarray) else math.log(sd)
        return -windows * span * series.shape[2] * (mean_log + 0.5 * math.log(2 * math.pi))
    uses = np.convolve(np.ones(windows), np.ones(span))
    return (family.log_ceilings(series, sd).sum(axis=2) * uses).sum(axis=1)


def _orbit_length(model: BoundModel, values: Values, accuracy: Accuracy) -> int:
    """A sketch takes an eighth. A flow's stretches may keep in phase, so each must still go round many times."""
    if accuracy.resolution >= 0:
        return accuracy.orbit_length
    least = 2 * LANES * settling_steps(model, values) if model.map.flow else 0
    return min(max(accuracy.orbit_length // 8, least), accuracy.orbit_length)


def evaluate(steps: int, model: BoundModel, values: Values, series: Array, accuracy: Accuracy) -> Array:
    """-sum_i log (1/τ) sum_k p(window i | the orbit's window k). A window holds m + n observations.

    Unlike the printed Eqs. 14 and 16, this has the 1/τ, the noise's normalisation and, for Eq. 16, the -log.
    """
    span, sketch = _span(steps, model), accuracy.resolution < 0
    points = orbit(model, values, _orbit_length(model, values, accuracy), extra=span - 1)
    if points is None:
        return np.full(len(series), np.inf)
    nodes, weights = _nodes(model, values, points, span, _grid(model, values, accuracy))
    if not np.abs(nodes).max() < 1e100:
        return np.full(len(series), np.inf)
    family, sd = model.family_at(values), model.noise_sd(values)
    if accuracy.batched and span == 2 and model.observed == 1 and family.normal:
        rows = family.to_scale(series.reshape(len(series), -1))
        totals = sum_pairs(nodes, weights, family.density(sd), rows, float(family.gain(sd)), sketch)
    else:
        totals = _sum_directly(family, sd, nodes, weights, series)
    return np.where(np.isnan(totals), np.inf, -totals - _ceilings(family, series, sd, span))


def refusal(model: BoundModel) -> str | None:
    """The family compares noisy windows with the attractor's, so it needs both."""
    if model.family.noiseless:
        return f"it needs observation noise. Use {terms.option('cost', 'full')}."
    if model.is_diffusion:
        return (
            f"it takes process noise to act once in a step, and not all the time. Use {terms.option('cost', 'full')}."
        )
    if model.driven:
        return f"a changing covariate or uneven times leave no one attractor. Use {terms.option('cost', 'full')}."
    if model.free_start:
        return (
            f"it takes the data to be on the attractor, so a start cannot be free. Use {terms.option('cost', 'full')}."
        )
    return None


def doubt(steps: int, model: BoundModel, values: Values, series: Array, accuracy: Accuracy) -> str | None:
    """Warn if the orbit is too short for the window: if a typical window has few of the orbit's near it."""
    span = _span(steps, model)
    if span * model.observed <= 2 and accuracy.orbit_length >= ORBIT_LENGTH:
        return None  # pairs fill too few cells to need the check, which would double their price
    points = orbit(model, values, accuracy.orbit_length, extra=span - 1)
    if points is None:
        return None
    _, weights = _nodes(model, values, points, span, _NEIGHBOURS)
    visits = weights * (len(points) - span + 1) * points.shape[2]
    lonely = weights[visits < 5.5].sum()
    if lonely < 0.1:
        return None
    return (
        f"an orbit of {accuracy.orbit_length:,} points is too short for windows of {span * model.observed} values at "
        f"this noise: {lonely:.0%} of its own windows have fewer than five neighbours, so the cost is noisy and too "
        "high. Raise orbit_length, or use fewer steps."
    )


def n_step(steps: int) -> Cost:
    """The member of the family that looks `steps` ahead."""
    return Cost(
        "ml" if steps == 1 else f"ml{steps}",
        "the paper's likelihood of successive pairs on the attractor (Eq. 14)",
        partial(evaluate, steps),
        True,
        partial(_span, steps),
        resolutions=lambda model, n: (-1, 0),
        refusal=refusal,
        doubt=partial(doubt, steps),
    )
