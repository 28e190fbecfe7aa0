"""Check whether some parameters can be traded against each other with no loss of fit, as k1 and k2 in -(k1 + k2)*x.

The profiles have already walked along any such ridge, so this only reads the points that fit as well as the estimate.
"""

from itertools import product

import numpy as np

from mlattractor import terms
from mlattractor.arrays import Array
from mlattractor.inference.checks.base import FitToCheck

_FLAT_SHARE = 0.6  # of its interval, over which a profile must be level. A parabola is so over a quarter.
_STEADY = 0.1  # a combination is constant if it varies by less than this share of what each of its members does
_MOST_COMBINED = 6  # members, whose signs are tried in every way


def _level_shares(fit: FitToCheck, points: Array) -> Array:
    """How much of each interval these points span, in the value or on the range's own axis, whichever is more."""
    assert fit.intervals is not None
    box, tiny = fit.problem.range_box, np.finfo(float).tiny
    straight = np.ptp(points, axis=0) / np.maximum(np.ptp(fit.intervals, axis=1), tiny)
    on_axis = np.ptp(box.to_unit(points), axis=0) / np.maximum(np.ptp(box.to_unit(fit.intervals.T), axis=0), tiny)
    return np.maximum(straight, on_axis)


def find_ridges(fit: FitToCheck) -> list[list[int]]:
    """Each group of parameters that move together along a ridge."""
    groups: list[set[int]] = []
    for j, points in fit.as_good.items():
        moving = set(np.flatnonzero(_level_shares(fit, points) > _FLAT_SHARE).tolist())
        if j in moving and len(moving) > 1:
            joined = moving.union(*(group for group in groups if group & moving))
            groups = [group for group in groups if not group & moving] + [joined]
    return sorted(map(sorted, groups))


def on_a_ridge(fit: FitToCheck) -> Array:
    """For each parameter. No wider range would settle such a one, so the other checks say nothing of it."""
    return np.isin(np.arange(len(fit.estimate)), [j for group in find_ridges(fit) for j in group])


def check(fit: FitToCheck) -> list[str]:
    """One warning for each ridge."""
    warnings = []
    for group in find_ridges(fit):
        names = [list(fit.problem.ranges)[j] for j in group]
        points = np.vstack([fit.estimate, *(fit.as_good[j] for j in group if j in fit.as_good)])[:, group]
        warnings.append(
            f"the data do not pin down {terms.listed(names)}, but only {_constant_combination(names, points)}. "
            "A wider range would not help. Fix one of them, or rewrite the model with fewer parameters."
        )
    return warnings


def _constant_combination(names: list[str], points: Array) -> str:
    """The sum, difference, product or ratio that is the same at all these points. The first is the estimate."""
    if signs := _constant_signs(points):
        formula = "".join(f" {'+' if sign > 0 else '-'} {name}" for sign, name in zip(signs, names, strict=True))
        return f"{formula.removeprefix(' + ')}, which is about {points[0] @ signs:.3g}"
    if (points > 0).all() and (signs := _constant_signs(np.log(points))):
        formula = "".join(f"{'*' if sign > 0 else '/'}{name}" for sign, name in zip(signs, names, strict=True))
        return f"{formula.removeprefix('*')}, which is about {np.prod(points[0] ** signs):.3g}"
    return "a combination of them"


def _constant_signs(points: Array) -> tuple[int, ...] | None:
    """With which the columns add up to a constant. The first is positive."""
    if points.shape[1] > _MOST_COMBINED:
        return None
    for others in product((1, -1), repeat=points.shape[1] - 1):
        if np.ptp(points @ (1, *others)) < _STEADY * np.ptp(points, axis=0).min():
            return (1, *others)
    return None
