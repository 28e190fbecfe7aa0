"""The likelihood of a study with random effects, which `models/design/effects.py` describes.

    p(y) = the product over series of the integral of p(y | z) Normal(z) dz

Each integral is taken by adaptive Gauss-Hermite quadrature (Pinheiro and Bates 1995, J. Comput. Graph. Stat. 4, 12):
the nodes are laid about the integrand's mode, and scaled by its curvature there. With one node that is Laplace's
approximation, which serves as the coarse resolution. The mode is found afresh each time, so nothing is random.

A study's *sets* of values have axes (set, series, slot). There is one integrand for each set and series, and all are
worked on at once.
"""

from collections.abc import Sequence
from functools import cache
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from mlattractor.arrays import Array, Values
from mlattractor.filters.base import COARSE, FINE, ONLY_INEXACT, STANDARD
from mlattractor.filters.likelihood import Likelihood
from mlattractor.filters.trajectory import log_likelihoods_of_sets
from mlattractor.models.design.effects import own_values, shifted, with_own_values
from mlattractor.models.design.study import Member, Study
from mlattractor.models.dynamics.adaptive import TOLERANCE
from mlattractor.models.parameter_array import ParameterArray
from mlattractor.models.parameter_table import random_sd_of

# By the number of effects: the nodes along each, at the standard resolution and at the fine one.
_NODES = {1: (15, 41), 2: (7, 15), 3: (5, 9), 4: (3, 5), 5: (1, 3), 6: (1, 3)}
_AGREEMENT = 0.05  # nats by which the fine rule may differ without a warning
_DIFFERENCE = 0.25  # of the integrand's s.d., for its slope and curvature; less would magnify the solver's error
_CONVERGED = 3e-4  # of that s.d.: the last step towards the mode
_MOST_STEPS = 40
_LONGEST_STEP = 2.0  # in z
_FLATTEST = 0.25  # the least curvature that is believed; that of the effects' own law is 1
_LOST_GROUND = 0.05  # nats; a step that loses more is halved
_COARSE_TOLERANCE = 1e-6  # of the solver under Laplace's approximation, which then takes under half as many steps,
_PRECISE = 3e-4  # unless the data can tell a relative error of this size, which they do if it costs half a nat
_NEGLIGIBLE = 10.0  # nats below the peak
_PROPOSALS, _PROPOSAL_WIDTH = 64, 1.3  # of which one is chosen as a draw; their s.d. over the integrand's


class _Peaks(NamedTuple):
    modes: Array  # (integrand, effect)
    roots: Array  # (integrand, effect, axis): what turns standard normals into its normal approximation
    heights: Array  # (integrand)

    def around(self, normals: Array) -> Array:
        """The z for these, with axes (integrand, point, effect)."""
        return self.modes[:, None] + normals @ self.roots.transpose(0, 2, 1)


def _are_precise(study: Study, values: Array, series: Array) -> bool:
    """Under the least noise of any of these values, which have axes (set, slot)."""
    sds, cvs = (values[:, slots].min(axis=0) for slots in (study.layout.noise_sds, study.layout.noise_cvs))
    with np.errstate(all="ignore"):
        right, wrong = study.family.with_cv(cvs).log_density(series, np.array([series, series * (1 + _PRECISE)]), sds)
    return not np.nansum(right - wrong) < 0.5


class _Integrands:
    """log p(y | z) - |z|^2 / 2. They are numbered by set, and within that by series."""

    def __init__(self, study: Study, sets: Array, series: Array, resolution: int) -> None:
        self._study, self._series, self._resolution = study, series, min(resolution, STANDARD)
        self._values = sets.reshape(-1, sets.shape[-1])
        self._slots = [study.layout.slots_of(name) for name in study.random]
        self._medians = self._values[:, [slots[0] for slots in self._slots]]
        self._sds = self._values[:, [study.layout.slots_of(random_sd_of(name))[0] for name in study.random]]
        is_coarse = resolution < STANDARD and study.map.flow and not _are_precise(study, self._values, series)
        self._tolerance = _COARSE_TOLERANCE if is_coarse else TOLERANCE
        self.numbers, self.effects = np.arange(len(self._values)), len(study.random)
        self.coarse = _Integrands(study, sets, series, COARSE) if study.process and resolution > COARSE else None

    def __call__(self, numbers: Array, z: Array) -> Array:
        """Of those with these numbers, at z with axes (integrand, point, effect)."""
        own = shifted(self._study, self._medians[numbers, None], self._sds[numbers, None] * z)
        logs, members = np.empty(z.shape[:2]), self._study.members
        owners = numbers % len(members)
        for k in np.unique(owners):
            chosen = np.flatnonzero(owners == k)
            sets = np.repeat(self._values[numbers[chosen]], z.shape[1], axis=0)
            for effect, slots in enumerate(self._slots):
                sets[:, slots] = own[chosen, :, effect].reshape(-1, 1)
            logs[chosen] = self._conditional(members[k], sets).reshape(len(chosen), -1)
        return np.where(np.isnan(logs), -np.inf, logs) - 0.5 * (z * z).sum(axis=2)

    def _conditional(self, member: Member, sets: Array) -> Array:
        """log p(y | z) for each set of one series' own values."""
        layout, series = self._study.layout, self._series[member.rows]
        if member.program.known_start and not sets[:, layout.process_sds].any():
            return log_likelihoods_of_sets(member.program, series, sets, self._tolerance)
        log_likelihood = Likelihood.of_series(member.program, series)
        with np.errstate(all="ignore"):
            return np.array([log_likelihood(ParameterArray(layout, one), self._resolution)[0] for one in sets])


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


def _find_peaks(integrands: _Integrands) -> _Peaks:
    """By Newton's method. Differences are taken along the last roots.

    It sets out from z = 0, which may suit a series so badly that an exact filter would labour there. So a coarse one
    goes first."""
    count, effects = len(integrands.numbers), integrands.effects
    points, weights = _stencil(effects)
    modes, heights = np.zeros((count, effects)), np.full(count, -np.inf)
    roots, steps = np.tile(np.eye(effects), (count, 1, 1)), np.zeros((count, effects))
    if integrands.coarse:
        first = _find_peaks(integrands.coarse)
        found = np.isfinite(first.heights)
        modes[found], roots[found] = first.modes[found], first.roots[found]
    active = np.arange(count)
    for _ in range(_MOST_STEPS):
        centres = modes[active] + steps[active]
        around = centres[:, None] + points @ roots[active].transpose(0, 2, 1)
        logs = integrands(active, around)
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


def _at_nodes(integrands: _Integrands, numbers: Array, peaks: _Peaks, points: Array) -> Array:
    """With axes (integrand, node). An exact filter labours at a node that fits very badly, so if both the normal
    approximation and the coarse filter find one negligible, the coarse value stands."""
    z = peaks.around(points)[numbers]
    if not integrands.coarse:
        return integrands(numbers, z)
    logs, is_inner = integrands.coarse(numbers, z), 0.5 * (points**2).sum(axis=1) < _NEGLIGIBLE
    rows, nodes = np.nonzero(is_inner | (logs > peaks.heights[numbers, None] - _NEGLIGIBLE))
    logs[rows, nodes] = integrands(numbers[rows], z[rows, nodes, None])[:, 0]
    return logs


def log_likelihoods(study: Study, sets: Array, series: Array, resolution: int) -> Array:
    """Of a study with axes (time, quantity), for each set."""
    integrands = _Integrands(study, sets, series, resolution)
    peaks = _find_peaks(integrands)
    nodes = 1 if resolution < STANDARD else _NODES[integrands.effects][resolution >= FINE]
    logs, possible = peaks.heights.copy(), np.flatnonzero(np.isfinite(peaks.heights))
    if nodes > 1:
        points, log_weights = _rule(integrands.effects, nodes)
        logs[possible] = np.logaddexp.reduce(_at_nodes(integrands, possible, peaks, points) + log_weights, axis=1)
    return (logs + np.linalg.slogdet(peaks.roots)[1]).reshape(len(sets), -1).sum(axis=1)


def _as_one_set(values: Sequence[ParameterArray]) -> Array:
    return np.array([[own.array for own in values]])


def log_likelihood(study: Study, values: Sequence[ParameterArray], series: Array, resolution: int) -> float:
    return float(log_likelihoods(study, _as_one_set(values), series, resolution)[0])


def doubt(study: Study, values: Sequence[ParameterArray], series: Array) -> str | None:
    usual, fine = (log_likelihood(study, values, series, resolution) for resolution in (STANDARD, FINE))
    if usual == fine or abs(usual - fine) <= _AGREEMENT:
        return None
    return (
        f"the integral over the random effects has not converged: a finer rule moves it by {abs(usual - fine):.2g}. "
        f"{ONLY_INEXACT}"
    )


def likeliest_effects(study: Study, values: Values, series: Array) -> Array:
    """Each series' own values at the mode of their standard normals, with axes (series, effect)."""
    integrands = _Integrands(study, _as_one_set(study.pack(values)), series, STANDARD)
    return own_values(study, values, _find_peaks(integrands).modes)


def drawn_effects(study: Study, values: Values, series: Array, rng: np.random.Generator) -> Array:
    """One draw of the same given the data, by importance resampling."""
    integrands = _Integrands(study, _as_one_set(study.pack(values)), series, STANDARD)
    normals = rng.standard_normal((len(study.members), _PROPOSALS, integrands.effects))
    z = _find_peaks(integrands).around(_PROPOSAL_WIDTH * normals)
    log_weights = integrands(integrands.numbers, z) + 0.5 * (normals**2).sum(axis=2)
    drawn = np.argmax(log_weights + rng.gumbel(size=log_weights.shape), axis=1)
    return own_values(study, values, z[integrands.numbers, drawn])


def given_data(study: Study, values: Values, series: Array, rng: np.random.Generator | None = None) -> Values:
    """The values with each series' own: the likeliest or, with an `rng`, a draw. With no effects, the values alone."""
    if not study.random:
        return values
    own = likeliest_effects(study, values, series) if rng is None else drawn_effects(study, values, series, rng)
    return with_own_values(study, values, own)
