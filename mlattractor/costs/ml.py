"""The paper's likelihood on the model's attractor (Eqs. 13 and 14), and its n-step family (Eq. 16)."""

import math
from functools import partial

import numpy as np

from mlattractor import terms
from mlattractor.arrays import Array, Values
from mlattractor.costs.base import Cost, Effort
from mlattractor.kernels.mixture import build_mixture, sum_windows
from mlattractor.kernels.nodes import centroids, label_cells
from mlattractor.kernels.table import sum_pairs
from mlattractor.models.measure import ORBIT_LENGTH, orbit
from mlattractor.models.model import Model
from mlattractor.models.noise import Noise, Size


def _span(steps: int, model: Model) -> int:
    return model.map.memory + steps


def _cells_per_sd(model: Model, values: Values, effort: Effort) -> float:
    """A centroid loses the variance within its cell, 1 / (12 * this^2) of the noise's. Process noise fills far
    more cells, and there the orbit's own sampling error is the larger one."""
    if effort.grade < 0:
        return 2.5
    return 5.0 if model.is_stochastic(values) else 14.0


def _nodes(model: Model, values: Values, points: Array, span: int, cells_per_sd: float) -> tuple[Array, Array]:
    """The orbit's windows as weighted nodes, on the signal's scale."""
    family, sd, lanes = model.family_at(values), model.noise_sd(values), points.shape[2]
    offsets = np.arange(span * model.observed) * lanes
    if model.observed > 1:  # windows must start only at a first quantity
        points = np.ascontiguousarray(points.transpose(1, 0, 2))
        offsets = (np.arange(span)[:, None] * lanes + np.arange(model.observed) * points[0].size).ravel()
    flat = points.ravel()
    count = int(len(flat) - offsets[-1])
    scale = model.scale(values)
    if family.logarithmic or isinstance(scale, np.ndarray) or isinstance(sd, np.ndarray):
        signal = family.signal(model.in_data_units(values, flat.reshape(model.observed, -1).T), sd).T.ravel()
        sd = float(np.max(sd))
        return centroids(signal, offsets, *label_cells(family.steady(signal, sd), offsets, count, cells_per_sd))
    # The signal is linear in H, so the few nodes are converted in place of the many points.
    labels, cells = label_cells(flat, offsets, count, cells_per_sd * abs(scale) / sd)
    nodes, weights = centroids(flat, offsets, labels, cells)
    return model.in_data_units(values, nodes) / sd, weights


def _ceilings(family: Noise, series: Array, sd: Size, span: int) -> Array | float:
    """The normalisation of every window, which the kernels leave out."""
    windows = series.shape[1] - span + 1
    if family.normal and not family.logarithmic and not math.isnan(series.sum()):  # the same for every value
        return -windows * span * series.shape[2] * float(np.mean(np.log(sd * math.sqrt(2 * math.pi))))
    uses = np.convolve(np.ones(windows), np.ones(span))
    return (family.log_ceilings(series, sd).sum(axis=2) * uses).sum(axis=1)


def evaluate(steps: int, model: Model, values: Values, series: Array, effort: Effort) -> Array:
    """-sum_i log (1/τ) sum_k p(window i | the orbit's window k). A window holds m + n observations.

    Unlike the printed Eqs. 14 and 16, this has the 1/τ, the noise's normalisation and, for Eq. 16, the -log.
    """
    span, sketch = _span(steps, model), effort.grade < 0
    points = orbit(model, values, effort.orbit_length // (8 if sketch else 1), extra=span - 1)
    if points is None:
        return np.full(len(series), np.inf)
    nodes, weights = _nodes(model, values, points, span, _cells_per_sd(model, values, effort))
    if not np.abs(nodes).max() < 1e100:
        return np.full(len(series), np.inf)
    family, sd = model.family_at(values), model.noise_sd(values)
    rows = series.reshape(len(series), -1)
    if effort.batched and span == 2 and model.observed == 1 and family.normal:
        totals = sum_pairs(nodes, weights, family.density(sd), family.to_scale(rows), float(family.gain(sd)), sketch)
    else:
        mixture = build_mixture(nodes, family.steady(nodes, sd), weights, family.density(sd))
        totals = sum_windows(mixture, family.read(series, sd).reshape(rows.shape), model.observed)
    return np.where(np.isnan(totals), np.inf, -totals - _ceilings(family, series, sd, span))


def refusal(model: Model) -> str | None:
    """The family compares noisy windows with the attractor's, so it needs both."""
    if model.family.noiseless:
        return f"it needs observation noise. Use {terms.option('cost', 'full')}."
    if model.driven:
        return f"a map with a changing covariate has no one attractor. Use {terms.option('cost', 'full')}."
    if model.free_start:
        return (
            f"it takes the data to be on the attractor, so a start cannot be free. Use {terms.option('cost', 'full')}."
        )
    return None


def doubt(steps: int, model: Model, values: Values, series: Array, effort: Effort) -> str | None:
    """Warn if the orbit is too short for the window: if a typical window has few of the orbit's near it."""
    span = _span(steps, model)
    if span * model.observed <= 2 and effort.orbit_length >= ORBIT_LENGTH:
        return None  # pairs fill too few cells to need the check, which would double their price
    points = orbit(model, values, effort.orbit_length, extra=span - 1)
    if points is None:
        return None
    _, weights = _nodes(model, values, points, span, 0.5)
    visits = weights * (len(points) - span + 1) * points.shape[2]
    lonely = weights[visits < 5.5].sum()
    if lonely < 0.1:
        return None
    return (
        f"an orbit of {effort.orbit_length:,} points is too short for windows of {span * model.observed} values at "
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
        grades=lambda model, n: (-1, 0),
        refusal=refusal,
        doubt=partial(doubt, steps),
    )
