"""Check whether the data determine the parameters.

They do not if an interval covers much of its range, if distant local maxima fit as well as the estimate, or if a
deterministic map rests on a fixed point, whose position is then all that the data can show.
"""

import numpy as np

from mlattractor import terms
from mlattractor.arrays import Array
from mlattractor.inference.checks.base import FitToCheck
from mlattractor.inference.checks.ridges import on_a_ridge
from mlattractor.inference.checks.search_ranges import AT_THE_END, WIDE_INTERVAL, lower_bound_is_zero
from mlattractor.models.design.study import parts
from mlattractor.models.orbits.invariant_measure import orbit

_DIFFERENT = 0.1  # another maximum is described by the parameters that differ by this share of their interval
_AT_REST = 1e-6  # an orbit whose last points vary by less than this share of its size has reached a fixed point


def check(fit: FitToCheck) -> list[str]:
    """At most one warning, with everything that the data leave open."""
    if fit.intervals is None or not fit.problem.ranges:
        return []
    names = np.array(list(fit.problem.ranges))
    low, high = fit.problem.range_box.to_unit(fit.intervals.T)
    may_be_zero = lower_bound_is_zero(fit) & (low < AT_THE_END)  # such an interval is wide on a logarithmic axis
    undetermined = (high - low > WIDE_INTERVAL) & ~may_be_zero & ~on_a_ridge(fit)

    facts = []
    remedy = "Quote the intervals and not the estimates, or narrow the search to what you know."
    if undetermined.any() and not fit.posterior:  # of which `prior_influence.py` speaks
        facts.append(f"the data do not pin down {terms.listed(names[undetermined].tolist())}")
    if fit.other_maxima:
        others = terms.listed([_describe(names, other, fit.estimate, fit.intervals) for other in fit.other_maxima])
        facts.append(f"several distant optima fit about equally well, and the intervals include {others}")
    if _rests_on_a_fixed_point(fit):
        facts.append("the fitted map rests on a stable fixed point, and such data show only where that point is")
        remedy = f"Try process noise, as with {terms.option('process_noise', 'lognormal')}."
    if not facts:
        return []
    return [f"{'; '.join(facts)}. {remedy}"]


def _describe(names: Array, other: Array, estimate: Array, intervals: Array) -> str:
    """Another local maximum, by the parameters in which it differs most from the estimate."""
    widths = np.maximum(intervals[:, 1] - intervals[:, 0], np.finfo(float).tiny)
    shifts = np.abs(other - estimate) / widths
    largest = np.sort(np.argsort(-shifts, kind="stable")[: terms.MOST_LISTED])
    shown = [j for j in largest if shifts[j] >= min(_DIFFERENT, shifts.max())]
    return "(" + ", ".join(f"{names[j]} = {other[j]:.4g}" for j in shown) + ")"


def _rests_on_a_fixed_point(fit: FitToCheck) -> bool:
    if fit.study.initial or fit.study.is_stochastic(fit.values):
        return False
    first = parts(fit.study, fit.values)[0]
    points = orbit(first.program, first.values, 1_000, 2_000)
    if points is None:
        return False
    died_out = not points[-1].any()
    movement = np.ptp(points[-30:], axis=(0, 2)).max()
    return bool(died_out or movement <= _AT_REST * np.abs(points).max())
