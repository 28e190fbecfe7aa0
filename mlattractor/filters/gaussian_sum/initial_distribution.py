"""The distribution of the first state, with which the Gaussian-sum filter starts.

- A known start is a point.
- A stationary start is the law that the model settles to (`stationary_mixture`).
- A free start has a flat prior on z, which is conditioned on the opening observations. A Gaussian sum cannot hold a
  flat prior, so a wide normal one stands in for it, and is divided out after the update:

      p(z | y) is in proportion to p(y | z) Normal(z; centre, width^2) / Normal(z; centre, width^2).

Each function here sets the components of a `GaussianSum`. Centres and spreads have one entry for each coordinate.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mlattractor.arrays import Array
from mlattractor.filters.base import COARSE, FINE, STANDARD
from mlattractor.filters.gaussian_sum.mixture import GaussianSum
from mlattractor.kernels.common.state_space import LOGARITHM, Observations
from mlattractor.kernels.gaussian_sum.components import FORMULA, MEAN
from mlattractor.kernels.gaussian_sum.stationary_mixture import NONLINEAR, STATIONARY, linear_law, partition_points
from mlattractor.models.dynamics.trial_states import state_of
from mlattractor.models.orbits.starts import first_fixing_row, first_state_row
from mlattractor.randomness import fixed_rng

_TEST_POINTS = 16  # points at which a map must be linear, besides one for each coordinate
_ORBIT = {COARSE: 2_048, STANDARD: 16_384, FINE: 131_072}  # points that stand for the stationary law
_LEVELS = {COARSE: 0, STANDARD: 5, FINE: 7}  # times that they are cut in two
_BURN_IN = 3  # unobserved steps, which smooth the parts together and lessen the orbit's sampling error
_DRIFT = 1.5  # s.d.; an orbit whose last quarter lies this far from its first is transient
_WANDERING = 2.0  # so are orbits that vary this many times more between them than within,
_SPREADING = 1.25  # if their variance also grows by this factor
_EXTINCT = -600.0  # a logarithm that only a dying state stays below
_STAND_IN_WIDTH = 4.0  # a reading's s.d.; the width of the prior that stands in for a flat one, until it is divided out
_FLAT, _FLAT_IN_LOGS = 1e3, 20.0  # the width of a hidden coordinate's prior, if the model is linear over that,
_BROAD = 2.0  # and otherwise; all but the second are multiples of the coordinate's spread
_ROUNDING = 1e-13  # of a state
EXACT_BELOW = 1e-8  # a filter with less residual error met nothing but linear maps and normal readings


class FirstTime(NamedTuple):
    time: int  # of the state that the mixture now holds
    conditioned: bool  # that time's observation is already in it, and is no part of the likelihood


def initialise(mixture: GaussianSum) -> FirstTime:
    """Give the mixture its first state. It is left with no components if the model has none."""
    program = mixture.program
    if program.free_start:
        return FirstTime(_free(mixture), conditioned=True)
    if program.known_start is None:
        set_stationary(mixture)
        return FirstTime(0, conditioned=False)
    z = mixture.inward(
        program.first_state(mixture.values) + (_rounding(mixture) if mixture.resolution > STANDARD else 0.0)
    )
    if not np.isnan(z).any():
        mixture.set_normal(z, 0.0)
    return FirstTime(0, conditioned=mixture.settings.exact)  # an exact reading of a known state has no density


def _rounding(mixture: GaussianSum) -> Array:
    """The finest resolution moves a known start by this, so that the check of convergence sees whether chaos
    magnifies rounding errors to a size that matters."""
    start = np.abs(mixture.program.first_state(mixture.values))
    return _ROUNDING * np.where(start > 0, start, 0.0 if mixture.system.power == LOGARITHM else start.max())


@lru_cache(maxsize=8)
def _linearity_test_points(dimension: int) -> Array:
    return fixed_rng(5).uniform(-1, 1, (dimension, dimension + _TEST_POINTS))


def set_stationary(mixture: GaussianSum) -> None:
    (centre, spreads), test_points = mixture.centre_and_spreads(), _linearity_test_points(mixture.dimension)
    room = np.empty((3, *test_points.shape))
    law = linear_law(mixture.system, centre, spreads, test_points, room, mixture.components)
    if law != NONLINEAR:
        mixture.count = int(law == STATIONARY)
    elif mixture.resolution < STANDARD and mixture.program.map.sees_state:
        mixture.set_normal(centre, spreads)  # an orbit would cost more than the rest, and jitter under chaos
    else:
        _from_orbit(mixture)


def _is_transient(z: Array) -> bool:
    """Whether orbits, with axes (time, coordinate, orbit), drift or spread without end, or have died."""
    early, late = z[: len(z) // 4], z[-(len(z) // 4) :]
    variances = early.var(axis=(0, 2)), late.var(axis=(0, 2))
    drifts = np.abs(late.mean(axis=(0, 2)) - early.mean(axis=(0, 2))) > _DRIFT * np.sqrt(np.maximum(*variances))
    wanders = z.mean(axis=0).var(axis=1) > _WANDERING * z.var(axis=0).mean(axis=1)
    return bool((drifts | (wanders & (variances[1] > _SPREADING * variances[0]))).any())


def _from_orbit(mixture: GaussianSum) -> None:
    resolution, undelayed = min(max(mixture.resolution, COARSE), FINE), mixture.system.undelayed
    states = mixture.stationary_orbit(_ORBIT[resolution])
    if states is None:
        return
    z = mixture.inward(states)
    if np.isnan(z).any() or (
        mixture.system.power == LOGARITHM and (z[:, :undelayed].mean(axis=(0, 2)) < _EXTINCT).any()
    ):
        return
    if resolution >= STANDARD and _is_transient(np.ascontiguousarray(z[::4, :undelayed])):
        return
    centre = z[-1].mean(axis=1)
    points = np.subtract(z.transpose(0, 2, 1), centre, order="C").reshape(-1, mixture.dimension)
    spreads = z[:: len(z) // 8].std(axis=(0, 2)) + np.finfo(float).tiny ** 0.25
    levels = min(_LEVELS[resolution], mixture.settings.most_kept.bit_length() - 1)
    mixture.count = partition_points(points, spreads, levels, np.zeros(len(points), np.int64), mixture.components)
    mixture.components.before[: mixture.count, MEAN, : mixture.dimension] += centre
    if resolution >= STANDARD:
        unread = Observations(*[np.full((1, len(mixture.settings.seen)), np.nan)] * 3)
        for _ in range(_BURN_IN):
            mixture.filter_times(0, 1, moving=True, data=unread)
        mixture.residual_error = 0.0


def opening_state(mixture: GaussianSum, last: int) -> tuple[Array, Array]:
    """Roughly where the opening observations put a state that they see whole, at the last of them, and its s.d."""
    centres, widths = mixture.data.centres, mixture.data.widths
    if mixture.program.map.delayed:
        times = last - np.arange(mixture.dimension)
        return centres[times, 0], widths[times, 0]
    order = np.argsort(mixture.settings.seen)
    return centres[last, order], widths[last, order]


def _free(mixture: GaussianSum) -> int:
    """Condition a flat prior on the opening observations. Returns the time of the last of them."""
    described, last = mixture.program.map, first_state_row(mixture.program, mixture.series)
    first = first_fixing_row(mixture.program, last)
    if not described.sees_state:
        _partly_seen(mixture, first, last)
        return last
    centres, widths = opening_state(mixture, last)
    if mixture.settings.exact or mixture.settings.normal.all():
        mixture.set_normal(centres, widths)
        return last
    settings, sds = mixture.settings, _STAND_IN_WIDTH * widths
    mixture.set_normal(centres, sds)
    for t in range(first, last + 1):  # under a delay, an earlier observation is of a later coordinate
        mixture.settings = settings._replace(seen=settings.seen + (last - t))
        mixture.filter_times(t, t + 1, moving=False)
    mixture.settings = settings
    for j in range(mixture.dimension):
        mixture.divide_out_prior(j, centres[j], sds[j])
    return last


def _partly_seen(mixture: GaussianSum, first: int, last: int) -> None:
    """A hidden coordinate's flat prior is a broad one about the map's `start`, or about the data. The finest
    resolution doubles its width, so that the check of convergence sees whether it matters."""
    program, (_, spreads) = mixture.program, mixture.centre_and_spreads()
    guess = program.map.start or state_of(program.map, mixture.values.in_state_units(mixture.series[first : last + 1]))
    centre = np.nan_to_num(mixture.inward(np.array(guess)))
    if mixture.system.power == LOGARITHM:
        flat, broad = np.full(mixture.dimension, _FLAT_IN_LOGS), _BROAD * np.maximum(spreads, 0.5)
    else:
        flat, broad = _FLAT * (spreads + np.abs(centre)), _BROAD * np.maximum(spreads, 0.5 * np.abs(centre))
    seen = [(c, j) for c, j in enumerate(mixture.settings.seen) if j != FORMULA]
    settings = mixture.settings
    for widths, tolerance in ((flat, np.inf), (broad * 2 ** max(mixture.resolution, 0), settings.tolerance)):
        for c, j in seen:
            centre[j], widths[j] = (
                mixture.data.centres[first, c],
                _STAND_IN_WIDTH * mixture.data.widths[first, c] or widths[j],
            )
        mixture.set_normal(centre, widths)
        mixture.settings, mixture.residual_error = settings._replace(tolerance=tolerance), 0.0
        mixture.filter_times(first, first + 1, moving=False)
        for _, j in () if settings.exact else seen:
            mixture.divide_out_prior(j, centre[j], widths[j])
        mixture.filter_times(first + 1, last + 1, moving=True)
        mixture.settings = settings
        if mixture.count and mixture.residual_error < EXACT_BELOW:
            return
