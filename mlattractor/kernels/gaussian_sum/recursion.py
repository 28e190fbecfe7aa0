"""The Gaussian-sum filter (Alspach and Sorenson 1972, IEEE Trans. Automatic Control 17, 439), with adaptive splitting.

The state's density is sum_i w_i Normal(z; m_i, P_i). At each time step:

1. Every component goes through a Gaussian filter's prediction and update (`predict_update`). That gives its density
   of the observations, p_i, and an error, which says how far the true result is from normal.
2. A component whose error is too large for its weight is replaced by narrower ones (`splitting`), which go through
   the same. This is repeated for some rounds, while there is room.
3. p(y_t | y_1, ..., y_{t-1}) = sum_i w_i p_i, and the new weights are in proportion to w_i p_i.
4. Components that lie close together are merged (`merging`).

A linear map with normal noise never splits, so this is then the Kalman filter. `components` gives the arrays' shapes.
"""

import math
from typing import NamedTuple

from mlattractor.kernels.common.state_space import Observations, System
from mlattractor.kernels.gaussian_sum.components import (
    PREDICTION,
    Components,
    SumSettings,
    Workspace,
    copy_gaussian,
    log_total,
)
from mlattractor.kernels.gaussian_sum.merging import merge
from mlattractor.kernels.gaussian_sum.predict_update import predict_and_update
from mlattractor.kernels.gaussian_sum.splitting import CHILD_COUNTS, choose_rule, split
from mlattractor.kernels.runtime.jit import inline, lean

_ROUNDS = 8  # of splitting, in one step
_WEIGHT_POWER = 0.6  # an error counts as the weight to this power; less spends more on the tails
_LARGEST_ERROR = 3.0  # an error above this counts as no worse


class SumResult(NamedTuple):
    log_likelihood: float
    components_left: int
    residual_error: float  # the sum, over steps, of the squared mean error that splitting did not remove
    work: int  # components that were carried through a step


@inline
def _carry(
    system: System, settings: SumSettings, data: Observations, t: int, components: Components, i: int, work: Workspace
) -> None:
    """Take component i through its remaining substeps, from `before` to `after`."""
    g, errors = components.after[i], components.errors[i]
    copy_gaussian(components.before[i], g)
    first, stop = components.substeps[i], len(errors)
    fit = predict_and_update(system, settings, data, t, g, first, stop, errors, work, is_trial=False)
    components.log_masses[i] = components.log_weights[i] + fit


@inline
def _first_inaccurate(components: Components, i: int, allowed: float) -> tuple[int, float]:
    """The first substep at which component i errs by more than is allowed, or else -1, and its worst error so far."""
    worst = 0.0
    for substep in range(components.substeps[i], components.errors.shape[1]):
        worst = max(worst, min(components.errors[i, substep], _LARGEST_ERROR))
        if worst > allowed:
            return substep, worst
    return -1, worst


@inline
def _prepare_split(
    system: System,
    settings: SumSettings,
    data: Observations,
    t: int,
    components: Components,
    i: int,
    substep: int,
    work: Workspace,
) -> None:
    """Take before[i] as far as this substep, and leave in after[i] a trial of the rest."""
    parent, trial, errors = components.before[i], components.after[i], components.errors[i]
    first = components.substeps[i]
    fit = predict_and_update(system, settings, data, t, parent, first, substep, errors, work, is_trial=False)
    components.log_weights[i] += fit
    copy_gaussian(parent, trial)
    predict_and_update(system, settings, data, t, trial, substep, len(errors), errors, work, is_trial=True)


@inline
def _carry_and_split(
    system: System,
    settings: SumSettings,
    data: Observations,
    t: int,
    count: int,
    components: Components,
    work: Workspace,
) -> tuple[float, int, float]:
    """Steps 1 to 3 above. Returns the log-density of the readings, the number of components, and the mean error that
    splitting did not remove. A component that has been split is left with no mass."""
    carried, rounds, total, residual = 0, 0, 0.0, 0.0
    while carried < count:
        for i in range(carried, count):
            _carry(system, settings, data, t, components, i, work)
        carried, rounds = count, rounds + 1
        total, residual = log_total(components.log_masses, count), 0.0
        for i in range(carried):
            if components.log_masses[i] == -math.inf:
                continue
            log_share = components.log_masses[i] - total
            allowed = settings.tolerance * math.exp(-_WEIGHT_POWER * log_share)
            substep, error = _first_inaccurate(components, i, allowed)
            rule = choose_rule(error / allowed)
            if substep >= 0 and rounds <= _ROUNDS and count + CHILD_COUNTS[rule] <= len(components.before):
                _prepare_split(system, settings, data, t, components, i, substep, work)
                count = split(components, i, substep, rule, count, work)
            else:
                residual += error * math.exp(log_share)
    return total, count, residual


@lean
def filter_mixture(
    system: System,
    settings: SumSettings,
    data: Observations,
    first: int,
    stop: int,
    moving: bool,
    count: int,
    components: Components,
    work: Workspace,
) -> SumResult:
    """Filter the times from `first` to before `stop`. The components are the state before the first if `moving`, or
    else at it."""
    total, residual_error, carried = 0.0, 0.0, 0
    for t in range(first, stop):
        for i in range(count):
            components.substeps[i] = PREDICTION if moving or t > first else PREDICTION + 1
        log_density, count, residual = _carry_and_split(system, settings, data, t, count, components, work)
        if log_density == -math.inf:
            return SumResult(-math.inf, 0, residual_error, carried)
        total += log_density
        residual_error += residual**2
        carried += count
        if count == 1:
            copy_gaussian(components.after[0], components.before[0])
            components.log_weights[0] = 0.0
        else:
            count = merge(settings, components, count, log_density, work.split_covariances, work.cross)
    return SumResult(total, count, residual_error, carried)
