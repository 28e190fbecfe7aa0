"""Choose a flow's integration step, afresh for each set of parameters, so that halving it changes next to nothing."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mlattractor.arrays import Array
from mlattractor.kernels.common.primitives import ESCAPE, apply_rule
from mlattractor.kernels.orbits.step_halving import halving_errors
from mlattractor.models.dynamics.compiler import compile_map
from mlattractor.models.dynamics.maps import Map
from mlattractor.models.dynamics.trial_states import candidates

TOLERANCE = 1e-6  # of a coordinate's size: what halving the step may change, over one dt
MOST_SUBSTEPS = 1_000  # in one dt; a flow that needs more is too stiff
_SLACK = 10  # times that, which is allowed on orbits that did not choose the step
_ORDER = 5
_FIRST_SUBSTEPS = 4
_SAFETY = 1.1  # the next try takes this many more substeps than should just do
_LEAP = 4  # and at most this many times the last, as an unstable step says nothing of the right one
_PILOT_LANES = 4
_SETTLING = 2_400  # integration steps of the longest length allowed: some fifty turns of an oscillation
_FEWEST_STEPS, _MOST_STEPS = 50, 20_000  # of dt, however many that makes
_MOST_WORK = (
    80_000  # integration steps in one trial, so that an orbit that slowly grows faster is not followed for long
)
_STIFF_STEPS = 20  # of dt, for which an implicit method follows a flow that ours cannot


class Integration(NamedTuple):
    substeps: int  # 0 if every orbit escapes, or the flow is too stiff
    settling: int  # steps of dt that it takes to reach the attractor, and for neighbours to part


def with_longest_step(dt: float, longest: float) -> Integration:
    """For a step length that is known already."""
    return Integration(math.ceil(dt / longest), _settling(_FIRST_SUBSTEPS))


def _settling(pace: float) -> int:
    return int(min(max(_SETTLING / (pace + 1e-9), _FEWEST_STEPS), _MOST_STEPS))


class _Pilot(NamedTuple):
    """Orbits on which a step is tried."""

    rule: int
    inputs: tuple[float, ...]
    slopes: tuple[float, ...]
    dt: float
    starts: tuple[tuple[float, ...], ...]  # (coordinate, orbit)

    def error(self, substeps: int, first: int, steps: int) -> float:
        """What halving changes in one dt. It is infinite if every orbit escapes."""
        coarse, fine = (np.array([*self.inputs, self.dt / n, n, True, *self.slopes]) for n in (substeps, 2 * substeps))
        errors = halving_errors(self.rule, coarse, fine, np.array(self.starts), first, steps)
        return math.inf if np.isnan(errors).all() else float(np.nanmax(errors))


@lru_cache(maxsize=512)
def _integration(pilot: _Pilot) -> Integration:
    substeps, steps = _FIRST_SUBSTEPS, _settling(_FIRST_SUBSTEPS)
    failed = 0  # the most substeps that have proved too few
    lengthened = 0  # steps to which a trial that was too brief has been extended; no later one goes back on that
    while True:
        error = pilot.error(substeps, 0, max(min(steps, _MOST_WORK // substeps), _FEWEST_STEPS))
        pace = substeps * min(_SAFETY * (error / TOLERANCE) ** (1 / _ORDER), _LEAP)  # substeps that a dt needs
        if error > TOLERANCE:
            if substeps == MOST_SUBSTEPS:
                return Integration(0, _FEWEST_STEPS)
            failed, steps = substeps, max(_settling(pace), lengthened)
        elif _settling(pace) > 2 * steps:  # the pilot may have been too brief to meet the fast parts
            steps = lengthened = _settling(pace)
        else:
            return Integration(substeps, _settling(pace))
        substeps = min(max(math.ceil(pace), failed + 1), MOST_SUBSTEPS)


@lru_cache(maxsize=512)
def _serves_too(found: Integration, pilot: _Pilot) -> bool:
    """Whether a step that other orbits chose will do where these settle."""
    return pilot.error(found.substeps, found.settling // 2, found.settling) <= _SLACK * TOLERANCE


def choose_integration(
    described: Map,
    inputs: Array,
    dt: float,
    *,
    slopes: Array,
    given_start: tuple[float, ...] | None,
    data_states: Array | None,
    off_attractor: bool,
) -> Integration:
    """What serves the first row of `inputs`, and the rows where each covariate is least and greatest.

    The usual starts decide if they can, so that all the series on one attractor share an orbit. `data_states`, with
    axes (coordinate, state), count too if they lead elsewhere or if the data may be `off_attractor`.
    """
    rule, usual = compile_map(described).step, candidates(described.dimension)

    def for_row(row: tuple[float, ...]) -> Integration:
        def pilot(starts: Array) -> _Pilot:
            return _Pilot(rule, row, tuple(slopes.tolist()), dt, tuple(map(tuple, starts.tolist())))

        found = _integration(pilot(np.array(given_start)[:, None] if given_start else usual[:, :_PILOT_LANES]))
        if data_states is not None:
            own = pilot(data_states[:, :_PILOT_LANES])
            if off_attractor or not (found.substeps and _serves_too(found, own)):
                found = max(found, _integration(own))
        if found.substeps or given_start:
            return found
        return _integration(pilot(usual[:, ::_PILOT_LANES]))

    if len(inputs) > 1:
        inputs = inputs[np.unique([0, *inputs.argmin(axis=0), *inputs.argmax(axis=0)])]
    return max(for_row(tuple(row)) for row in inputs.tolist())


def with_steps(
    inputs: Array, *, spans: Array | float, substeps: Array | int, resets: Array | bool, slopes: Array
) -> Array:
    """What a flow's compiled step reads, with axes (time, entry). After the inputs come the length and the number of
    the integrator's steps, whether `reset` acts, and how fast each covariate runs on."""
    count = inputs.shape[1]
    schedule = np.empty((max(len(inputs), np.size(spans)), count + 3 + len(slopes)))
    schedule[:, :count] = inputs
    schedule[:, count] = spans / substeps
    schedule[:, count + 1] = substeps
    schedule[:, count + 2] = resets
    schedule[:, count + 3 :] = slopes
    return schedule


def is_stiff(described: Map, inputs: Array, dt: float, start: tuple[float, ...] | None) -> bool:
    """Whether SciPy's implicit method can follow an orbit for which ours found no step."""
    from scipy.integrate import solve_ivp

    rule = compile_map(described).rates

    def rates(time: float, state: Array) -> Array:
        out = np.empty((len(state), 1))
        apply_rule(rule, state[:, None].copy(), inputs, out)
        if not np.abs(out).max() < ESCAPE:
            raise OverflowError
        return out[:, 0]

    try:
        with np.errstate(all="ignore"):
            first = start or candidates(described.dimension)[:, 0]
            return bool(solve_ivp(rates, (0, _STIFF_STEPS * dt), first, "Radau").success)
    except OverflowError:
        return False
