"""The likelihood of a study with random effects, which `models/design/effects.py` describes.

    p(y) = the product over series of the integral of p(y | z) Normal(z) dz

Each integral is taken by adaptive Gauss-Hermite quadrature (Pinheiro and Bates 1995, J. Comput. Graph. Stat. 4, 12):
the nodes are laid about the integrand's mode, and scaled by its curvature there. With one node that is Laplace's
approximation, which serves as the coarse resolution. The mode is found afresh each time, so nothing is random.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache
from itertools import combinations, product
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from mlattractor.arrays import Array, Values
from mlattractor.filters.base import FINE, ONLY_INEXACT, STANDARD
from mlattractor.filters.likelihood import Likelihood
from mlattractor.models.design.effects import own_values, with_own_values
from mlattractor.models.design.study import Part, Study
from mlattractor.models.orbits.trajectory import trajectories
from mlattractor.models.parameter_array import ParameterArray
from mlattractor.models.parameter_table import Role

# By the number of effects: the nodes along each, at the standard resolution and at the fine one.
_NODES = {1: (15, 41), 2: (7, 15), 3: (5, 9), 4: (3, 5), 5: (1, 3), 6: (1, 3)}
_TOLERANCE = 0.05  # nats by which the fine rule may differ without a warning
_DIFFERENCE = 0.25  # of the integrand's s.d., for its slope and curvature; less would magnify the solver's error
_CONVERGED = 3e-4  # of that s.d.: the last step towards the mode
_MOST_STEPS = 40
_LONGEST_STEP = 2.0  # in z
_FLATTEST = 0.25  # the least curvature that is believed; that of the effects' own law is 1
_LOST_GROUND = 0.05  # nats; a step that loses more is halved
_PROPOSALS, _PROPOSAL_WIDTH = 64, 1.3  # of which one is chosen as a draw; their s.d. over the integrand's

Integrand = Callable[[Array], Array]  # from z with axes (point, effect), to log p(y | z) - |z|^2 / 2


class _Peaks(NamedTuple):
    """Of each series' integrand."""

    modes: Array  # (series, effect)
    roots: Array  # (series, effect, axis): what turns standard normals into its normal approximation
    heights: Array  # (series)


def _integrands(model: Study, values: Sequence[ParameterArray], series: Array, resolution: int) -> list[Integrand]:
    names = list(model.random)
    is_one_trajectory = model.known_start and not values[0].is_stochastic and not model.given
    moves_noise = any(model.table[name].role not in (Role.MAP, Role.SEASON, Role.SCALE) for name in names)
    conditional = _along_trajectories if is_one_trajectory and not moves_noise else _by_filter

    def of_one(part: Part) -> Integrand:
        def integrand(z: Array) -> Array:
            own = dict(zip(names, own_values(model, part.values, z).T, strict=True))
            with np.errstate(all="ignore"):
                logs = conditional(part, own, series[part.rows], min(resolution, STANDARD))
            return np.where(np.isnan(logs), -np.inf, logs) - 0.5 * (z * z).sum(axis=1)

        return integrand

    return [of_one(Part(*member, own)) for member, own in zip(model.members, values, strict=True)]


def _by_filter(part: Part, own: dict[str, Array], series: Array, resolution: int) -> Array:
    """log p(y | z) for each set of a series' own values."""
    log_likelihood, rows = Likelihood.of_series(part.model, series), np.transpose(list(own.values())).tolist()
    return np.array(
        [log_likelihood(part.values.changed(dict(zip(own, row, strict=True))), resolution)[0] for row in rows]
    )


def _along_trajectories(part: Part, own: dict[str, Array], series: Array, resolution: int) -> Array:
    """The same for one trajectory, with all the sets at once."""
    model, values = part.model, part.values
    seen = trajectories(model, values, len(series), own)
    if "scale" in own:
        seen = seen * (own["scale"] / values["scale"])[:, None, None]
    logs = model.family_at(values).log_density(series, values.in_data_units(seen), values.noise_sd)
    return np.where(np.isfinite(seen).all(axis=(1, 2)), logs.sum(axis=(1, 2)), -np.inf)


@cache
def _stencil(effects: int) -> tuple[Array, Array]:
    """Points about the origin, and what turns the values there into the slope and then the flattened curvature."""
    axes = np.eye(effects)
    steps = [*axes, *(axes[a] + axes[b] for a, b in combinations(range(effects), 2))]
    points = _DIFFERENCE * np.array([np.zeros(effects), *steps, *np.negative(steps)])
    squares = 0.5 * (points[:, :, None] * points[:, None]).reshape(len(points), -1)
    weights = np.linalg.pinv(np.c_[np.ones(len(points)), points, squares])[1:]
    weights[:effects] = 0.0  # central differences along the axes alone are the more exact
    for a in range(effects):
        weights[a, [1 + a, 1 + a + len(steps)]] = np.array([1, -1]) / (2 * _DIFFERENCE)
    return points, weights


def _find_peaks(integrands: list[Integrand], effects: int) -> _Peaks:
    """By Newton's method from z = 0, for all the series at once. Differences are taken along the last roots."""
    count, (points, weights) = len(integrands), _stencil(effects)
    modes, heights = np.zeros((count, effects)), np.full(count, -np.inf)
    roots, steps = np.tile(np.eye(effects), (count, 1, 1)), np.zeros((count, effects))
    active = np.arange(count)
    for _ in range(_MOST_STEPS):
        centres = modes[active] + steps[active]
        around = centres[:, None] + points @ roots[active].transpose(0, 2, 1)
        logs = np.array([integrands[k](z) for k, z in zip(active, around, strict=True)])
        is_uphill = logs[:, 0] > heights[active] - _LOST_GROUND
        is_usable = is_uphill & np.isfinite(logs).all(axis=1)
        steps[active[~is_uphill]] /= 2
        roots[active[is_uphill & ~is_usable]] /= 2  # the differences reached where the model is impossible
        moved, is_done = active[is_usable], ~is_uphill & (np.abs(steps[active]).max(axis=1) < _CONVERGED)
        if len(moved):
            modes[moved], heights[moved] = centres[is_usable], logs[is_usable, 0]
            roots[moved], steps[moved], is_done[is_usable] = _newton_step(roots[moved], logs[is_usable] @ weights.T)
        active = active[~is_done]
        if not len(active):
            break
    return _Peaks(modes, roots, heights)


def _newton_step(roots: Array, derivatives: Array) -> tuple[Array, Array, Array]:
    """From the slopes and curvatures along the old `roots`: the new ones, the steps, and whether those are done."""
    effects, inverses = roots.shape[1], np.linalg.inv(roots)
    slopes = np.einsum("sab,sa->sb", inverses, derivatives[:, :effects])
    curvatures = -inverses.transpose(0, 2, 1) @ derivatives[:, effects:].reshape(-1, effects, effects) @ inverses
    sizes, axes = np.linalg.eigh(curvatures)
    # The symmetric root changes smoothly with the curvature, where the principal axes may swap.
    roots = axes / np.sqrt(np.maximum(np.abs(sizes), _FLATTEST))[:, None] @ axes.transpose(0, 2, 1)
    in_sds = np.einsum("sab,sa->sb", roots, slopes)
    steps = np.einsum("sab,sb->sa", roots, in_sds)
    steps /= np.maximum(np.linalg.norm(steps, axis=1, keepdims=True) / _LONGEST_STEP, 1)
    change = np.abs(inverses @ roots - np.eye(effects)).max(axis=(1, 2))
    return roots, steps, (np.linalg.norm(in_sds, axis=1) < _CONVERGED) & (change * _DIFFERENCE**2 < _CONVERGED)


@cache
def _rule(effects: int, nodes: int) -> tuple[Array, Array]:
    """The nodes, and the logarithms of their weights for an integrand that has the normal density in it."""
    along, weights = np.polynomial.hermite_e.hermegauss(nodes)
    points = np.array(list(product(along, repeat=effects)))
    logs = np.log(list(product(weights / weights.sum(), repeat=effects))).sum(axis=1)
    return points, logs + 0.5 * (points**2).sum(axis=1)


def log_likelihood(model: Study, values: Sequence[ParameterArray], series: Array, resolution: int) -> float:
    """Of a study with axes (time, quantity)."""
    effects, integrands = len(model.random), _integrands(model, values, series, resolution)
    peaks = _find_peaks(integrands, effects)
    if not np.isfinite(peaks.heights).all():
        return -math.inf
    nodes = 1 if resolution < STANDARD else _NODES[effects][resolution >= FINE]
    logs = peaks.heights
    if nodes > 1:
        points, log_weights = _rule(effects, nodes)
        around = peaks.modes[:, None] + points @ peaks.roots.transpose(0, 2, 1)
        logs = logsumexp([one(z) + log_weights for one, z in zip(integrands, around, strict=True)], axis=1)
    return float(logs.sum() + np.linalg.slogdet(peaks.roots)[1].sum())


def doubt(model: Study, values: Sequence[ParameterArray], series: Array) -> str | None:
    usual, fine = (log_likelihood(model, values, series, resolution) for resolution in (STANDARD, FINE))
    if usual == fine or abs(usual - fine) <= _TOLERANCE:
        return None
    return (
        f"the integral over the random effects has not converged: a finer rule moves it by {abs(usual - fine):.2g}. "
        f"{ONLY_INEXACT}"
    )


def likeliest_effects(model: Study, values: Values, series: Array) -> Array:
    """Each series' own values at the mode of their standard normals, with axes (series, effect)."""
    integrands = _integrands(model, model.pack(values), series, STANDARD)
    return own_values(model, values, _find_peaks(integrands, len(model.random)).modes)


def drawn_effects(model: Study, values: Values, series: Array, rng: np.random.Generator) -> Array:
    """One draw of the same given the data, by importance resampling."""
    integrands = _integrands(model, model.pack(values), series, STANDARD)
    peaks, drawn = _find_peaks(integrands, len(model.random)), []
    for integrand, mode, root in zip(integrands, peaks.modes, peaks.roots, strict=True):
        normals = rng.standard_normal((_PROPOSALS, len(mode)))
        z = mode + _PROPOSAL_WIDTH * normals @ root.T
        drawn.append(z[np.argmax(integrand(z) + 0.5 * (normals**2).sum(axis=1) + rng.gumbel(size=_PROPOSALS))])
    return own_values(model, values, np.array(drawn))


def given_data(model: Study, values: Values, series: Array, rng: np.random.Generator | None = None) -> Values:
    """The values with each series' own: the likeliest or, with an `rng`, a draw. With no effects, the values alone."""
    if not model.random:
        return values
    own = likeliest_effects(model, values, series) if rng is None else drawn_effects(model, values, series, rng)
    return with_own_values(model, values, own)
