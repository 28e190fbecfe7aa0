"""The state with which the Gaussian-sum filter begins: known, stationary or free."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mlattractor.arrays import Array
from mlattractor.filters.gaussian_sum.haze import haze
from mlattractor.filters.gaussian_sum.running import Run
from mlattractor.kernels.common.state_space import LOGARITHM, Observations
from mlattractor.kernels.gaussian_sum.layout import FORMULA, MEAN
from mlattractor.kernels.gaussian_sum.stationary import CURVED, STATIONARY, bin_points, linear_law
from mlattractor.models.dynamics.trial_states import state_of
from mlattractor.models.invariant_measure import orbit
from mlattractor.models.starts import first_opening_row, opening
from mlattractor.randomness import fixed_rng

_PROBES = 16  # points at which a map must be linear, besides one for each coordinate
_LEAST_SPREAD = 1e-3  # of a coordinate's size
_ORBIT = {-1: 2_048, 0: 16_384, 1: 131_072}  # points that stand for the stationary law, at each grade
_LEVELS = {-1: 0, 0: 5, 1: 7}  # times that they are cut in two
_SETTLING = 3  # unobserved steps, which smooth the parts together and lessen the orbit's sampling error
_DRIFT = 1.5  # s.d.; an orbit whose last quarter lies this far from its first is going somewhere
_WANDERING = 2.0  # so is one whose lanes vary this many times more between them than within,
_SPREADING = 1.25  # if their variance also grows by this factor
_EXTINCT = -600.0  # a logarithm that only a dying state stays below
_LOOSE = 4.0  # a reading's s.d.; the width of the prior that stands in for a flat one, until it is divided out
_FLAT, _FLAT_IN_LOGS = 1e3, 20.0  # the width of a hidden coordinate's prior, if the model is linear over that,
_BROAD = 2.0  # and otherwise; all but the second are multiples of the coordinate's spread
_ROUNDING = 1e-13  # of a state
UNSTRAINED = 1e-8  # a run with less strain met nothing but linear maps and normal readings


class Beginning(NamedTuple):
    time: int  # of the state that the run now holds
    conditioned: bool  # that time's observation is already in it, and is no part of the likelihood


def begin(run: Run) -> Beginning:
    """Give the run its first state. It is left with no components if the model has none."""
    model = run.model
    if run.haze:
        sds = run.haze * haze(run.data, run.plan.seen, _whereabouts(run)[1])
        run.system = run.system._replace(process_sds=sds)
    if model.free_start:
        return Beginning(_free(run), conditioned=True)
    if model.known_start is None:
        _stationary(run)
        return Beginning(0, conditioned=False)
    z = run.inward(model.first_state(run.values) + (_rounding(run) if run.grade > 0 else 0.0))
    if not np.isnan(z).any():
        run.place(z, 0.0)
    return Beginning(0, conditioned=run.plan.exact)  # an exact reading of a known state has no density


def _rounding(run: Run) -> Array:
    """The finest grade moves a known start by this, so that the check of convergence sees whether chaos magnifies
    rounding errors to a size that matters."""
    start = np.abs(run.model.first_state(run.values))
    return _ROUNDING * np.where(start > 0, start, 0.0 if run.system.power == LOGARITHM else start.max())


def _whereabouts(run: Run) -> tuple[Array, Array]:
    """A centre and a spread for each coordinate, from the data. One that is not seen is taken to be like the rest."""
    z = run.data.centres
    if FORMULA in run.plan.seen:
        z = np.where(run.plan.seen == FORMULA, run.inward(run.model.in_state_units(run.values, run.series)), z)
    present = np.isfinite(z)
    counts = np.maximum(present.sum(axis=0), 1)
    means = z.sum(axis=0, where=present) / counts
    sds = np.sqrt(np.square(z - means).sum(axis=0, where=present) / counts)
    centre, spreads = np.full(run.dimension, means[0]), np.full(run.dimension, sds[0])
    for c, j in enumerate(run.plan.seen):
        if j > 0:
            centre[j], spreads[j] = means[c], sds[c]
    least = _LEAST_SPREAD * (1.0 if run.system.power == LOGARITHM else np.abs(centre))
    spreads = np.maximum(np.maximum(spreads, least), run.first_kicks().max())
    return centre, spreads if spreads.all() else np.ones(run.dimension)


@lru_cache(maxsize=8)
def _probes(dimension: int) -> Array:
    return fixed_rng(5).uniform(-1, 1, (dimension, dimension + _PROBES))


def _stationary(run: Run) -> None:
    (centre, spreads), probes = _whereabouts(run), _probes(run.dimension)
    system = run.system._replace(process_sds=run.first_kicks())
    law = linear_law(system, centre, spreads, probes, np.empty((3, *probes.shape)), run.pool)
    if law != CURVED:
        run.count = int(law == STATIONARY)
    elif run.grade < 0 and run.model.map.sees_state:  # an orbit would cost more than the rest, and jitter under chaos
        run.place(centre, spreads)
    else:
        _from_orbit(run)


def _goes_somewhere(z: Array) -> bool:
    """Whether orbits, with axes (time, coordinate, lane), drift or spread without end, or have died."""
    early, late = z[: len(z) // 4], z[-(len(z) // 4) :]
    variances = early.var(axis=(0, 2)), late.var(axis=(0, 2))
    drifts = np.abs(late.mean(axis=(0, 2)) - early.mean(axis=(0, 2))) > _DRIFT * np.sqrt(np.maximum(*variances))
    wanders = z.mean(axis=0).var(axis=1) > _WANDERING * z.var(axis=0).mean(axis=1)
    return bool((drifts | (wanders & (variances[1] > _SPREADING * variances[0]))).any())


def _from_orbit(run: Run) -> None:
    grade, fresh = min(max(run.grade, -1), 1), run.plan.fresh
    states = orbit(run.model.before_series(), run.values, _ORBIT[grade], states=True)
    if states is None:
        return
    z = run.inward(states)
    if np.isnan(z).any() or (run.system.power == LOGARITHM and (z[:, :fresh].mean(axis=(0, 2)) < _EXTINCT).any()):
        return
    if grade >= 0 and _goes_somewhere(np.ascontiguousarray(z[::4, :fresh])):
        return
    centre = z[-1].mean(axis=1)
    points = np.subtract(z.transpose(0, 2, 1), centre, order="C").reshape(-1, run.dimension)
    spreads = z[:: len(z) // 8].std(axis=(0, 2)) + np.finfo(float).tiny ** 0.25
    levels = min(_LEVELS[grade], run.plan.most.bit_length() - 1)
    run.count = bin_points(points, spreads, levels, np.zeros(len(points), np.int64), run.pool)
    run.pool.before[: run.count, MEAN, : run.dimension] += centre
    if grade >= 0:
        unread = Observations(*[np.full((1, run.model.observed), np.nan)] * 3)
        for _ in range(_SETTLING):
            run.follow(0, 1, moving=True, data=unread)
        run.strain = 0.0


def opening_state(run: Run, last: int) -> tuple[Array, Array]:
    """Roughly where the opening observations put a state that they see whole, at the last of them, and its s.d."""
    centres, widths = run.data.centres, run.data.widths
    if run.model.map.delayed:
        times = last - np.arange(run.dimension)
        return centres[times, 0], widths[times, 0]
    order = np.argsort(run.plan.seen)
    return centres[last, order], widths[last, order]


def _free(run: Run) -> int:
    """Condition a flat prior on the opening observations. Returns the time of the last of them."""
    described, last = run.model.map, opening(run.model, run.series)
    first = first_opening_row(run.model, last)
    if not described.sees_state:
        _partly_seen(run, first, last)
        return last
    centres, widths = opening_state(run, last)
    if run.plan.exact or run.plan.normal.all():
        run.place(centres, widths)
        return last
    run.place(centres, _LOOSE * widths)
    turned = np.arange(-1, run.dimension - 1)
    for t in range(first, last + 1):
        if described.delayed:  # turn the coordinates round, so that each comes to the front at its own time
            _, means, covariances = run.components()
            means[:], covariances[:] = means.take(turned, 1), covariances.take(turned, 1).take(turned, 2)
        run.follow(t, t + 1, moving=False)
    for j in range(run.dimension):
        _divide_out(run, j, centres[j], _LOOSE * widths[j])
    return last


def _divide_out(run: Run, j: int, centre: float, sd: float) -> None:
    """Make a normal prior on one coordinate flat, after the readings that it was conditioned on."""
    if not run.count:
        return
    log_weights, means, covariances = run.components()
    cross, gaps = covariances[:, j].copy(), means[:, j] - centre
    rest = np.maximum(sd**2 - cross[:, j], 0.5 * sd**2)
    means += cross * (gaps / rest)[:, None]
    covariances += cross[:, :, None] * (cross / rest[:, None])[:, None]
    log_weights += 0.5 * (gaps**2 / rest - np.log(rest))
    log_weights -= np.logaddexp.reduce(log_weights)


def _partly_seen(run: Run, first: int, last: int) -> None:
    """A hidden coordinate's flat prior is a broad one about the map's `start`, or about the data. The finest grade
    doubles its width, so that the check of convergence sees whether it matters."""
    model, (_, spreads) = run.model, _whereabouts(run)
    guess = model.map.start or state_of(model.map, run.model.in_state_units(run.values, run.series[first : last + 1]))
    centre = np.nan_to_num(run.inward(np.array(guess)))
    if run.system.power == LOGARITHM:
        flat, broad = np.full(run.dimension, _FLAT_IN_LOGS), _BROAD * np.maximum(spreads, 0.5)
    else:
        flat, broad = _FLAT * (spreads + np.abs(centre)), _BROAD * np.maximum(spreads, 0.5 * np.abs(centre))
    seen = [(c, j) for c, j in enumerate(run.plan.seen) if j != FORMULA]
    plan = run.plan
    for widths, tolerance in ((flat, np.inf), (broad * 2 ** max(run.grade, 0), plan.tolerance)):
        for c, j in seen:
            centre[j], widths[j] = run.data.centres[first, c], _LOOSE * run.data.widths[first, c] or widths[j]
        run.place(centre, widths)
        run.plan, run.strain = plan._replace(tolerance=tolerance), 0.0
        run.follow(first, first + 1, moving=False)
        for _, j in () if plan.exact else seen:
            _divide_out(run, j, centre[j], widths[j])
        run.follow(first + 1, last + 1, moving=True)
        run.plan = plan
        if run.count and run.strain < UNSTRAINED:
            return
