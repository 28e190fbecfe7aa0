"""Choose a flow's equal steps, afresh for each set of parameters, so that halving them changes next to nothing."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mlattractor.arrays import Array
from mlattractor.kernels.orbits.step_halving import halving_errors
from mlattractor.kernels.trajectory.following import NO_PULL, Course, Paths, follow
from mlattractor.kernels.trajectory.solver import SOLVED
from mlattractor.models.dynamics.adaptive import adaptive_flow, step_entries, with_steps
from mlattractor.models.dynamics.compiler import compile_map
from mlattractor.models.dynamics.maps import Map
from mlattractor.models.dynamics.trial_states import candidates

TOLERANCE = 1e-6  # of a coordinate's size: what halving the step may change, over one dt
MOST_SUBSTEPS = 1_000  # in one dt, on an attractor
_MOST_ADAPTIVE_STEPS = 200  # in one dt, on average: past this many a stiff attractor's long orbits would take minutes
_MOST_OFF_ATTRACTOR = 200  # equal steps in one dt; past this many the adaptive solver is the quicker
_SLACK = 10  # times that, which is allowed on orbits that did not choose the step
_ORDER = 5
_FIRST_SUBSTEPS = 4
_SAFETY = 1.1  # the next try takes this many more substeps than should just do
_LEAP = 4  # and at most this many times the last, as an unstable step says nothing of the right one
_PILOT_LANES = 4
_SETTLING = 2_400  # integration steps of the longest length allowed: some fifty turns of an oscillation
_FEWEST_STEPS, _MOST_STEPS = 50, 20_000  # of dt, however many that makes
_MOST_WORK = 80_000  # steps in one trial, so that an orbit that slowly grows faster is not followed for long
_DIGITS = 2  # of each number, that count where the steps that it chooses are checked anyway


class Integration(NamedTuple):
    substeps: int  # 0 if no equal steps will do, so that the adaptive solver takes their place
    settling: int  # steps of dt that it takes to reach the attractor, and for neighbours to part
    is_lost: bool = False  # the adaptive solver will not do either, as every orbit escapes or is too fast


def with_longest_step(dt: float, longest: float) -> Integration:
    """For a step length that is known already."""
    return Integration(math.ceil(dt / longest), _settling(_FIRST_SUBSTEPS))


def rounded_for_steps(numbers: list[float]) -> list[float]:
    """Near enough to choose steps by, so that neighbouring sets of parameters share theirs."""
    return [float(f"{number:.{_DIGITS}g}") for number in numbers]


def _settling(pace: float) -> int:
    return int(min(max(_SETTLING / (pace + 1e-9), _FEWEST_STEPS), _MOST_STEPS))


class _Pilot(NamedTuple):
    """Orbits on which a step is tried."""

    described: Map
    inputs: tuple[float, ...]
    slopes: tuple[float, ...]
    dt: float
    starts: tuple[tuple[float, ...], ...]  # (coordinate, orbit)

    def error(self, substeps: int, first: int, steps: int) -> float:
        """What halving changes in one dt. It is infinite if every orbit escapes."""
        inputs, entries = np.array([self.inputs]), step_entries(self.described, self.slopes)
        coarse, fine = (with_steps(inputs, entries, spans=self.dt, substeps=n)[0] for n in (substeps, 2 * substeps))
        errors = halving_errors(compile_map(self.described).step, coarse, fine, np.array(self.starts), first, steps)
        return math.inf if np.isnan(errors).all() else float(np.nanmax(errors))


@lru_cache(maxsize=512)
def _integration(pilot: _Pilot) -> Integration:
    substeps, steps = _FIRST_SUBSTEPS, _settling(_FIRST_SUBSTEPS)
    most = MOST_SUBSTEPS if pilot.described.on_attractor else _MOST_OFF_ATTRACTOR
    failed = 0  # the most substeps that have proved too few
    lengthened = 0  # steps to which a trial that was too brief has been extended; no later one goes back on that
    while True:
        error = pilot.error(substeps, 0, max(min(steps, _MOST_WORK // substeps), _FEWEST_STEPS))
        pace = substeps * min(_SAFETY * (error / TOLERANCE) ** (1 / _ORDER), _LEAP)  # substeps that a dt needs
        if error > TOLERANCE:
            if substeps == most:
                return Integration(0, _settling(_FIRST_SUBSTEPS))
            failed, steps = substeps, max(_settling(pace), lengthened)
        elif _settling(pace) > 2 * steps:  # the pilot may have been too brief to meet the fast parts
            steps = lengthened = _settling(pace)
        else:
            return Integration(substeps, _settling(pace))
        substeps = min(max(math.ceil(pace), failed + 1), most)


@lru_cache(maxsize=512)
def _serves_too(found: Integration, pilot: _Pilot) -> bool:
    """Whether a step that other orbits chose will do where these settle."""
    return pilot.error(found.substeps, found.settling // 2, found.settling) <= _SLACK * TOLERANCE


def _follow(pilot: _Pilot, start: Array, rows: int) -> tuple[int, float, bool]:
    """With the adaptive solver: how it ends, its steps in one dt, and whether most of them were implicit."""
    described = pilot.described
    course = Course(
        first=0,
        step=0,
        flow=adaptive_flow(described, pilot.slopes),
        jump=compile_map(described).jump,
        observe=compile_map(described).identity,
        spare=0,
        covariates=np.zeros((1, len(pilot.inputs))),
        spans=np.full(rows, pilot.dt),
    )
    paths = Paths.empty(1, rows, len(start), len(start))
    paths.states[0, 0] = start
    follow(course, np.array([pilot.inputs]), NO_PULL, paths)
    status, steps, implicit_steps = paths.endings[0].tolist()
    return int(status), steps / rows, 2 * implicit_steps > steps


@lru_cache(maxsize=512)
def _suits_adaptive_steps(pilot: _Pilot) -> bool:
    """Whether equal steps failed only because the flow is stiff or has jumps, and the adaptive solver can follow its
    first orbit at a fair price. Otherwise the orbit is slowly escaping, and growing ever faster."""
    start, has_jumps = np.array(pilot.starts)[:, 0], adaptive_flow(pilot.described, pilot.slopes).guards > 0
    for rows in (_FEWEST_STEPS, _settling(_FIRST_SUBSTEPS)):
        status, pace, is_stiff = _follow(pilot, start, rows)
        if status != SOLVED or pace > _MOST_ADAPTIVE_STEPS or not (is_stiff or has_jumps):
            return False
    return True


def choose_integration(
    described: Map,
    inputs: Array,
    dt: float,
    *,
    slopes: tuple[float, ...],
    given_start: tuple[float, ...] | None,
    data_states: Array | None,
    free_start: bool,
) -> Integration:
    """What serves the first row of `inputs`, and the rows where each covariate is least and greatest.

    The usual starts decide if they can, so that all the series on one attractor share an orbit. `data_states`, with
    axes (coordinate, state), count too if they lead elsewhere or under a `free_start`.
    """
    usual = candidates(described.dimension)

    def for_trial(numbers: list[float]) -> tuple[float, ...]:
        return tuple(numbers if described.on_attractor else rounded_for_steps(numbers))

    def for_row(row: list[float]) -> Integration:
        def pilot(starts: Array) -> _Pilot:
            return _Pilot(described, for_trial(row), slopes, dt, tuple(map(for_trial, starts.tolist())))

        first = pilot(np.array(given_start)[:, None] if given_start else usual[:, :_PILOT_LANES])
        found = _integration(first)
        if data_states is not None:
            own = pilot(data_states[:, :_PILOT_LANES])
            if free_start or not (found.substeps and _serves_too(found, own)):
                found = max(found, _integration(own))
        if not (found.substeps or given_start):
            found = _integration(pilot(usual[:, ::_PILOT_LANES]))
        if found.substeps or not described.on_attractor or _suits_adaptive_steps(first):
            return found
        return Integration(0, _FEWEST_STEPS, is_lost=True)

    if len(inputs) > 1:
        inputs = inputs[np.unique([0, *inputs.argmin(axis=0), *inputs.argmax(axis=0)])]
    return max(map(for_row, inputs.tolist()))
