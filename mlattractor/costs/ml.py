"""The paper's likelihood on the model's attractor (Eqs. 13 and 14), and its n-step family (Eq. 16).

The paper is McSharry and Smith 1999, Phys. Rev. Lett. 83, 4285. A *window* is m + n successive observations, where m
is the map's memory and n the number of steps. The state behind each window is integrated out over the invariant
measure, which is sampled by one long orbit of τ points:

    cost = -sum_i log (1/τ) sum_k p(window i of the data | window k of the orbit)

That is a composite likelihood, since the windows overlap. Unlike the printed equations, it has the 1/τ, the noise's
normalisation and, for Eq. 16, the -log.

For speed, the orbit's windows are first replaced by a few weighted *nodes*; `kernels/ml` says how. Series have axes
(series, time, quantity), the orbit (time, quantity, lane), and nodes (value in the window, node).
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from mlattractor import terms
from mlattractor.arrays import Array
from mlattractor.costs.base import Accuracy, Cost, unprepared
from mlattractor.kernels.common.primitives import ESCAPE
from mlattractor.kernels.ml.block_sums import sort_into_blocks, sum_by_blocks
from mlattractor.kernels.ml.cells import centroids, find_cells
from mlattractor.kernels.ml.interpolated_sums import sum_by_table
from mlattractor.kernels.ml.neighbour_sums import sum_by_neighbours
from mlattractor.kernels.ml.sigma_points import LONGEST_WINDOW, sigma_points
from mlattractor.models.design.model_of_data import ModelOfData
from mlattractor.models.design.program import Program
from mlattractor.models.observation_noise import Noise, Size
from mlattractor.models.orbits.invariant_measure import LANES, ORBIT_LENGTH, orbit
from mlattractor.models.orbits.starts import settling_steps
from mlattractor.models.parameter_array import ParameterArray


class _CellSizes(NamedTuple):
    """How finely the orbit's windows are grouped into cells. Finer cells give more nodes, and a smaller error."""

    centroids: float  # cells to a noise s.d., if each becomes its centroid
    sigma_points: float  # cells to a noise s.d., if each becomes sigma points
    negligible: float  # a direction gets sigma points if the cell's variance in it is over this share of the noise's


_FINE = _CellSizes(centroids=14.0, sigma_points=2.5, negligible=2e-4)
# Process noise fills far more cells, and there the orbit's own sampling error is the larger one.
_STOCHASTIC = _CellSizes(centroids=5.0, sigma_points=1.25, negligible=2e-3)
_COARSE = _CellSizes(centroids=2.5, sigma_points=2.5, negligible=math.inf)
_COARSE_SHORTENING = 8  # the coarse cost's orbit is this many times shorter

# An orbit is too short if over _MOST_LONELY of its windows are in cells, two noise s.d. wide, with under _CROWD in all.
_NEIGHBOURHOODS = _CellSizes(centroids=0.5, sigma_points=0.5, negligible=math.inf)
_CROWD = 5.5
_MOST_LONELY = 0.1


def _window_length(steps: int, model: ModelOfData) -> int:
    return model.map.memory + steps


def _cell_sizes(program: Program, values: ParameterArray, accuracy: Accuracy) -> _CellSizes:
    if accuracy.resolution < 0:
        return _COARSE
    return _STOCHASTIC if values.is_stochastic else _FINE


def _orbit_length(program: Program, values: ParameterArray, accuracy: Accuracy) -> int:
    """Shorter for the coarse cost. But a flow's lanes may keep in phase, so each must still go round many times."""
    if accuracy.resolution >= 0:
        return accuracy.orbit_length
    least = 2 * LANES * settling_steps(program, values) if program.map.flow else 0
    return min(max(accuracy.orbit_length // _COARSE_SHORTENING, least), accuracy.orbit_length)


def _is_short_and_normal(family: Noise, size: int) -> bool:
    """Whether windows of this many values can take the fastest kernels."""
    return family.normal and size <= LONGEST_WINDOW


def _group_windows(
    flat: Array, offsets: Array, *, positions: Array, sd: float, sizes: _CellSizes, family: Noise
) -> tuple[Array, Array]:
    """Nodes and weights for the windows flat[i + offsets]. `positions` is `flat` on a scale where the noise has the
    same s.d. everywhere, namely `sd`. Under normal noise, that is `flat` itself."""
    count = int(len(flat) - offsets[-1])
    if _is_short_and_normal(family, len(offsets)):
        return sigma_points(flat, offsets, count, sizes.sigma_points / sd, sizes.negligible * sizes.sigma_points**2)
    return centroids(flat, offsets, find_cells(positions, offsets, count, sizes.centroids / sd))


def _nodes(
    program: Program, values: ParameterArray, points: Array, span: int, sizes: _CellSizes
) -> tuple[Array, Array]:
    """The orbit's windows of `span` times as nodes on the signal's scale, and their weights."""
    family, sd, scale = program.family_at(values), values.noise_sd, values.scale
    lanes = points.shape[2]
    offsets = np.arange(span) * lanes
    if program.observed > 1:  # put the quantity first, so that a window can start only at a first quantity
        points = np.ascontiguousarray(points.transpose(1, 0, 2))
        offsets = (offsets[:, None] + np.arange(program.observed) * points[0].size).ravel()
    flat = points.ravel()
    if family.logarithmic or isinstance(scale, np.ndarray) or isinstance(sd, np.ndarray):
        signal = family.signal(values.in_data_units(flat.reshape(program.observed, -1).T), sd).T.ravel()
        positions = family.steady(signal, float(np.max(sd)))
        return _group_windows(signal, offsets, positions=positions, sd=1.0, sizes=sizes, family=family)
    # The signal is linear in H, so the few nodes are converted in place of the many points.
    nodes, weights = _group_windows(flat, offsets, positions=flat, sd=sd / abs(scale), sizes=sizes, family=family)
    return values.in_data_units(nodes) / sd, weights


def _sum_directly(family: Noise, sd: Size, nodes: Array, weights: Array, series: Array) -> Array:
    """Each series' summed log-density of its windows, less the ceilings."""
    readings = family.read(series, sd).reshape(len(series), -1)
    stride = series.shape[2]

    def by_blocks(rows: Array) -> Array:
        blocks = sort_into_blocks(nodes, family.steady(nodes, sd), weights, family.density(sd))
        return sum_by_blocks(blocks, rows, stride)

    if not _is_short_and_normal(family, len(nodes)):
        return by_blocks(readings)
    densities = sum_by_neighbours(nodes, weights, readings, stride)
    if math.isnan(densities.sum()):  # some windows have a gap, or are far from the attractor
        rows, windows = np.nonzero(np.isnan(densities))
        columns = stride * windows[:, None] + np.arange(len(nodes))
        densities[rows, windows] = by_blocks(readings[rows[:, None], columns])
    return densities.sum(axis=1)


def _summed_ceilings(family: Noise, series: Array, sd: Size, span: int) -> Array | float:
    """The normalisation of every window's density, which the kernels leave out."""
    windows = series.shape[1] - span + 1
    if family.normal and not family.logarithmic and not np.isnan(series).any():  # the same for every value
        mean_log = float(np.mean(np.log(sd))) if isinstance(sd, np.ndarray) else math.log(sd)
        return -windows * span * series.shape[2] * (mean_log + 0.5 * math.log(2 * math.pi))
    windows_at_each_time = np.convolve(np.ones(windows), np.ones(span))
    return (family.log_ceilings(series, sd).sum(axis=2) * windows_at_each_time).sum(axis=1)


def _window_cost(steps: int, program: Program, values: ParameterArray, series: Array, accuracy: Accuracy) -> Array:
    """The cost above, for each series. It is infinite if the orbit escapes."""
    span = _window_length(steps, program)
    points = orbit(program, values, _orbit_length(program, values, accuracy), extra=span - 1)
    if points is None:
        return np.full(len(series), np.inf)
    nodes, weights = _nodes(program, values, points, span, _cell_sizes(program, values, accuracy))
    if not np.abs(nodes).max() < ESCAPE:
        return np.full(len(series), np.inf)
    family, sd = program.family_at(values), values.noise_sd
    if accuracy.batched and span == 2 and program.observed == 1 and family.normal:
        rows = family.to_scale(series.reshape(len(series), -1))
        coarse = accuracy.resolution < 0
        totals = sum_by_table(nodes, weights, family.density(sd), rows, float(family.gain(sd)), coarse)
    else:
        totals = _sum_directly(family, sd, nodes, weights, series)
    return np.where(np.isnan(totals), np.inf, -totals - _summed_ceilings(family, series, sd, span))


def _refusal(program: Program) -> str | None:
    """The family compares noisy windows with the attractor's, so it needs both."""
    if program.family.noiseless:
        return f"it needs observation noise. Use {terms.option('cost', 'full')}."
    if not program.family.plain:
        return f"it needs one noise, of one size, for every value. Use {terms.option('cost', 'full')}."
    if program.is_diffusion:
        return (
            f"it takes process noise to act once in a step, and not all the time. Use {terms.option('cost', 'full')}."
        )
    if program.schedule.driven:
        cure = terms.option("cost", "full")
        return f"a season, an event, a covariate or uneven times leave no one attractor. Use {cure}."
    if program.free_start:
        return (
            f"it takes the data to be on the attractor, so a start cannot be free. Use {terms.option('cost', 'full')}."
        )
    return None


def _short_orbit_warning(
    steps: int, program: Program, values: ParameterArray, series: Array, accuracy: Accuracy
) -> str | None:
    """Warn if the orbit is too short for the window: if a typical window has few of the orbit's near it."""
    span = _window_length(steps, program)
    if span * program.observed <= 2 and accuracy.orbit_length >= ORBIT_LENGTH:
        return None  # pairs fill too few cells to need the check, which would double their price
    points = orbit(program, values, accuracy.orbit_length, extra=span - 1)
    if points is None:
        return None
    _, weights = _nodes(program, values, points, span, _NEIGHBOURHOODS)
    visits = weights * (len(points) - span + 1) * points.shape[2]
    lonely = weights[visits < _CROWD].sum()
    if lonely < _MOST_LONELY:
        return None
    return (
        f"an orbit of {accuracy.orbit_length:,} points is too short for windows of {span * program.observed} values at "
        f"this noise: {lonely:.0%} of its own windows have fewer than five neighbours, so the cost is noisy and too "
        "high. Raise orbit_length, or use fewer steps."
    )


def n_step(steps: int) -> Cost:
    """The member of the family that looks `steps` ahead."""
    return Cost(
        name="ml" if steps == 1 else f"ml{steps}",
        summary="the paper's likelihood of successive pairs on the attractor (Eq. 14)",
        of_series=unprepared(partial(_window_cost, steps)),
        likelihood=True,
        span=partial(_window_length, steps),
        series_resolutions=lambda model, n: (-1, 0),
        series_refusal=_refusal,
        series_doubt=partial(_short_orbit_warning, steps),
    )
