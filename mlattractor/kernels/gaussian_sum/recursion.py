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

from mlattractor.arrays import Array
from mlattractor.kernels.common.state_space import Observations, System
from mlattractor.kernels.gaussian_sum.components import (
    NOT_SPLITTING,
    Components,
    SumSettings,
    Workspace,
    copy_gaussian,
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
def _log_total(log_masses: Array, count: int) -> float:
    if count == 1:
        return log_masses[0]
    top, total = -math.inf, 0.0
    for i in range(count):
        top = max(top, log_masses[i])
    for i in range(count):
        total += math.exp(log_masses[i] - top)
    return top + math.log(total) if total > 0 else -math.inf


@lean
def filter_mixture(
    system: System,
    settings: SumSettings,
    data: Observations,
    times: tuple[int, int],
    moving: bool,
    count: int,
    components: Components,
    work: Workspace,
) -> SumResult:
    """Filter a range of times. The components are the state before the first if `moving`, or else at it."""
    last, total, residual_error, carried = 1 + len(settings.seen), 0.0, 0.0, 0
    for t in range(times[0], times[1]):
        for i in range(count):
            components.substeps[i] = 0 if moving or t > times[0] else 1
        tried, rounds, mass, left = 0, 0, 0.0, 0.0
        while tried < count:
            for i in range(tried, count):
                copy_gaussian(components.before[i], components.after[i])
                substeps = (components.substeps[i], last)
                fit = predict_and_update(
                    system, settings, data, t, components.after[i], substeps, NOT_SPLITTING, components.errors[i], work
                )
                components.log_masses[i] = components.log_weights[i] + fit
            tried, rounds, mass, left = count, rounds + 1, _log_total(components.log_masses, count), 0.0
            if mass == -math.inf:
                return SumResult(-math.inf, 0, residual_error, carried)
            for i in range(tried):
                if components.log_masses[i] == -math.inf:
                    continue
                allowed = settings.tolerance * math.exp(_WEIGHT_POWER * (mass - components.log_masses[i]))
                substep, error = components.substeps[i], 0.0
                while substep < last:
                    error = max(error, min(components.errors[i, substep], _LARGEST_ERROR))
                    if error > allowed:
                        break
                    substep += 1
                rule = choose_rule(error / allowed)
                if substep == last or rounds > _ROUNDS or count + CHILD_COUNTS[rule] > len(components.before):
                    left += error * math.exp(components.log_masses[i] - mass)
                    continue
                for leg in range(2):  # as far as the inaccurate substep, and then a trial of the rest
                    splitting = leg == 1
                    g = components.after[i] if splitting else components.before[i]
                    substeps = (substep, last) if splitting else (components.substeps[i], substep)
                    fit = predict_and_update(
                        system, settings, data, t, g, substeps, splitting, components.errors[i], work
                    )
                    if not splitting:
                        components.log_weights[i] += fit
                        copy_gaussian(g, components.after[i])
                count = split(components, i, substep, rule, count, work)
        total, residual_error = total + mass, residual_error + left * left
        carried += count
        if count == 1:
            copy_gaussian(components.after[0], components.before[0])
            components.log_weights[0] = 0.0
        else:
            count = merge(settings, components, count, mass, work.split_covariances, work.cross)
    return SumResult(total, count, residual_error, carried)
