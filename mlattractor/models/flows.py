"""Choose a flow's integration step, afresh for each set of parameters, so that halving it changes next to nothing."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mlattractor.arrays import Array, Values
from mlattractor.kernels.halving import halving_errors
from mlattractor.kernels.primitives import ESCAPE, apply_rule
from mlattractor.models.model import Model
from mlattractor.models.starts import candidates, landmark_states

TOLERANCE = 1e-6  # of a coordinate's size: what halving the step may change, over one dt
MOST_SUBSTEPS = 1_000  # in one dt; a flow that needs more is too stiff
_ORDER = 5
_FIRST_SUBSTEPS = 4
_SAFETY = 1.1  # the next try takes this many more substeps than should just do
_LEAP = 4  # and at most this many times the last, as an unstable step says nothing of the right one
_PILOT_LANES = 4
_SETTLING = 2_400  # integration steps of the longest length allowed: some fifty turns of an oscillation
_FEWEST_STEPS, _MOST_STEPS = 50, 20_000  # of dt, however many that makes
_STIFF_STEPS = 20  # of dt, for which an implicit method follows a flow that ours cannot


class Integration(NamedTuple):
    substeps: int  # 0 if every orbit escapes, or the flow is too stiff
    settling: int  # steps of dt that it takes to reach the attractor, and for neighbours to part


def _settling(pace: float) -> int:
    return int(min(max(_SETTLING / (pace + 1e-9), _FEWEST_STEPS), _MOST_STEPS))


@lru_cache(maxsize=512)
def _integration(rule: int, inputs: tuple[float, ...], dt: float, starts: tuple[tuple[float, ...], ...]) -> Integration:
    x, substeps, steps = np.array(starts), _FIRST_SUBSTEPS, _settling(_FIRST_SUBSTEPS)
    failed = 0  # the most substeps that have proved too few
    while True:
        coarse, fine = (np.array([*inputs, dt / n, n]) for n in (substeps, 2 * substeps))
        errors = halving_errors(rule, coarse, fine, x, steps)
        error = math.inf if np.isnan(errors).all() else float(np.nanmax(errors))
        pace = substeps * min(_SAFETY * (error / TOLERANCE) ** (1 / _ORDER), _LEAP)  # substeps that a dt needs
        if error > TOLERANCE:
            if substeps == MOST_SUBSTEPS:
                return Integration(0, _FEWEST_STEPS)
            failed, steps = substeps, _settling(pace)
        elif _settling(pace) > 2 * steps:  # the pilot may have been too brief to meet the fast parts
            steps = _settling(pace)
        else:
            return Integration(substeps, _settling(pace))
        substeps = min(max(math.ceil(pace), failed + 1), MOST_SUBSTEPS)


def _pilot_starts(model: Model, values: Values) -> list[Array]:
    """Sets of starts, each to be tried if the one before fails."""
    given = model.known_start or model.map.start
    if given:
        return [np.array(given)[:, None]]
    usual = candidates(model.map.dimension)
    if model.landmarks is None:
        return [usual[:, :_PILOT_LANES], usual[:, ::_PILOT_LANES]]
    return [np.c_[usual[:, :1], landmark_states(model, values)[:, : _PILOT_LANES - 1]], usual[:, ::_PILOT_LANES]]


def integration(model: Model, values: Values) -> Integration:
    """What serves the first row of inputs, and the rows where each covariate is least and greatest."""
    inputs = model.inputs(values)
    rows = inputs[np.unique([0, *inputs.argmin(axis=0), *inputs.argmax(axis=0)])] if model.driven else inputs
    for starts in _pilot_starts(model, values):
        key = tuple(map(tuple, starts.tolist()))
        found = [_integration(model.rules.step, tuple(row), model.dt, key) for row in rows.tolist()]
        if any(one.substeps for one in found):
            break
    return max(found)


def with_steps(model: Model, values: Values) -> Array:
    """The inputs, then the length and number of the integrator's steps. If there is no good length, all escapes."""
    inputs, substeps = model.inputs(values), integration(model, values).substeps
    schedule = np.empty((len(inputs), inputs.shape[1] + 2))
    schedule[:, :-2], schedule[:, -2:] = inputs, (model.dt / substeps, substeps) if substeps else (math.nan, 1)
    return schedule


def too_stiff(model: Model, values: Values) -> bool:
    """Whether our integrator has no step for an orbit that SciPy's implicit one can follow."""
    from scipy.integrate import solve_ivp

    if integration(model, values).substeps:
        return False
    p, x = model.inputs(values)[0], _pilot_starts(model, values)[0][:, 0]

    def rates(time: float, state: Array) -> Array:
        out = np.empty((len(state), 1))
        apply_rule(model.rules.rates, state[:, None].copy(), p, out)
        if not np.abs(out).max() < ESCAPE:
            raise OverflowError
        return out[:, 0]

    try:
        with np.errstate(all="ignore"):
            return bool(solve_ivp(rates, (0, _STIFF_STEPS * model.dt), x, "Radau").success)
    except OverflowError:
        return False
