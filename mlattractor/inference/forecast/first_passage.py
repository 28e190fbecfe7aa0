"""The probability that each member has reached a level by each step.

A diffusion may reach it between two steps, and come back. Over a short step the clean observation is nearly a Brownian
bridge. If its ends are a and b short of the level, and its variance is v, it reaches the level with probability

    exp(-2 a b / v).
"""

import numpy as np

from mlattractor.arrays import Array
from mlattractor.inference.forecast.paths import Paths

SIDES = {"below": 1.0, "above": -1.0}  # what makes the distance that is left to a level positive
_SMALL_KICK = 1e-3  # of one s.d., from which the slope of the clean observation is found


def has_reached(clean: Array, side: str, level: float, variances: Array | None = None) -> Array:
    """For each step after the first. `clean` has axes (member, step, quantity), and so have the `variances` of a
    diffusion's steps. It is NaN for a member that has not, and whose value is no longer known."""
    distances = SIDES[side] * (clean - level)
    chances = np.where(np.isnan(distances[:, 1:]), np.nan, distances[:, 1:] <= 0)
    if variances is not None:
        ends = np.maximum(distances, 0)
        with np.errstate(all="ignore"):
            bridges = np.exp(-2 * ends[:, :-1] * ends[:, 1:] / variances)
        chances = np.maximum(chances, np.nan_to_num(bridges))
    reached = 1 - np.cumprod(1 - chances, axis=1)
    return np.where(np.logical_or.accumulate(chances == 1, axis=1), 1.0, reached)


def step_variances(paths: Paths) -> Array | None:
    """What a diffusion's noise adds to the clean observation in each step. None for any other model."""
    program, process, scales = paths.program, paths.program.process, paths.program.schedule.kick_scales
    if process is None or scales is None:
        return None
    clean, slopes = paths.observe(paths.states), []
    with np.errstate(all="ignore"):  # a lost member has no variance
        for j, sd in enumerate(paths.values.process_sds):
            moved = paths.states.copy()
            moved[:, :, j] = process.outward(process.inward(moved[:, :, j]) + _SMALL_KICK * sd)
            slopes.append((paths.observe(moved) - clean) / _SMALL_KICK)
        variances = np.einsum("a...,ab,b...->...", slopes, program.process_correlations(paths.values), slopes)
        steps = clean.shape[1] - 1
        return variances[:, 1:] * scales[:steps, None] ** 2
