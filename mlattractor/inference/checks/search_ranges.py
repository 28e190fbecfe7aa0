"""Check whether an estimate or its interval reaches an end of the range that was searched."""

import numpy as np

from mlattractor import terms
from mlattractor.arrays import Array
from mlattractor.inference.checks.base import FitToCheck
from mlattractor.inference.checks.ridges import on_a_ridge
from mlattractor.inference.problem import Problem
from mlattractor.models.parameter_table import Role

WIDE_INTERVAL = 0.3  # an interval over this share of its range is reported by `identifiability.py` instead
AT_THE_END = 1e-9  # an interval's end this close to its range's, as a share of the range, has reached it
NEGLIGIBLE = 0.01  # a noise size's lower bound stands for zero if it is under this share of its upper bound
_AS_GOOD = 0.1  # nats; an estimate that is very near a bound is on it, unless the bound fits worse by more


def lower_bound_is_zero(fit: FitToCheck) -> Array:
    """For each parameter, whether it is a noise size that no wider range could take usefully lower. A default range is
    lowered until that is so. The user's is so if halving its low end would hardly change the likelihood."""
    problem, found = fit.problem, []
    for j, (name, (low, high)) in enumerate(problem.ranges.items()):
        if j not in problem.noise_sizes or name in problem.limits or low == 0:
            found.append(j in problem.noise_sizes)
        elif fit.estimate[j] > 2 * low:
            found.append(low <= NEGLIGIBLE * high)
        else:
            found.append(abs(_cost_with(fit, j, low / 2) - _cost_with(fit, j, low)) < _AS_GOOD)
    return np.array(found, bool)


def _cost_with(fit: FitToCheck, j: int, value: float) -> float:
    moved = fit.estimate.copy()
    moved[j] = value
    return fit.problem.cost_at(moved)


def _on_bound(fit: FitToCheck) -> Array:
    """Nearness is not enough, since a sliver at the end of a wide range can hold a whole peak of the likelihood."""
    problem = fit.problem
    best, found = problem.box.to_unit(fit.estimate), problem.range_box.on_bound(fit.estimate)
    for j in np.flatnonzero(found & (best > 0) & (best < 1)):
        moved, cost = best.copy(), problem.objective().exact
        moved[j] = round(best[j])
        found[j] = cost.at(moved) < cost.at(best) + _AS_GOOD
    return found


def without_limit(fit: FitToCheck) -> Array:
    """With axes (parameter, low / high): whether the estimate or its interval is at an end of a default range that was
    free to move. The search left it there, so the likelihood has levelled off."""
    problem = fit.problem
    ends = np.tile(fit.estimate, (2, 1)) if fit.intervals is None else fit.intervals.T
    reached = np.abs(problem.range_box.to_unit(ends).T - [0, 1]) < AT_THE_END
    may_move = [np.not_equal(problem.limits.get(name, own), own) for name, own in problem.ranges.items()]
    reached[problem.noise_sizes, 0] = False  # that end is zero
    return reached & np.array(may_move)


def _spans_all_correlations(problem: Problem) -> Array:
    """For each parameter, whether it is a correlation whose range can be no wider."""
    return np.array(
        [
            one.role is Role.CORRELATION and problem.ranges[one.name] == (problem.study.least_correlation(one.name), 1)
            for one in problem.parameters
        ]
    )


def check(fit: FitToCheck) -> list[str]:
    """One warning for the ranges to widen, one for the limits that the data do not set, and one for the noises that the
    best fit does without."""
    problem = fit.problem
    if not problem.ranges or fit.posterior:
        return []
    names, unlimited = np.array(list(problem.ranges)), without_limit(fit)
    bound_is_zero, on_bound = lower_bound_is_zero(fit), _on_bound(fit)
    at_zero = on_bound & bound_is_zero & (problem.range_box.to_unit(fit.estimate) < 0.5)
    at_zero |= problem.stands_for_zero(fit.estimate)
    on_bound &= ~at_zero & ~unlimited.any(axis=1)
    cut_off = np.zeros(len(names), bool)
    if fit.intervals is not None:
        low, high = problem.range_box.to_unit(fit.intervals.T)
        reaches_an_end = ((low < AT_THE_END) & ~bound_is_zero) | (high > 1 - AT_THE_END)
        cut_off = reaches_an_end & ~on_bound & ~unlimited.any(axis=1) & (high - low <= WIDE_INTERVAL)
    apart = ~on_a_ridge(fit) & ~_spans_all_correlations(problem)
    on_bound, cut_off, unlimited = on_bound & apart, cut_off & apart, unlimited & apart[:, None]

    warnings = []
    if on_bound.any() or cut_off.any():
        warnings.append(_ranges_to_widen(fit, on_bound=on_bound, cut_off=cut_off))
    if unlimited.any():
        limits = [f"no {('lower', 'upper')[side]} limit to {names[j]}" for j, side in np.argwhere(unlimited)]
        warnings.append(
            f"the data set {terms.listed(limits)}: the likelihood levels off, and the range ends where it has. "
            "Do not quote a value that lies at such an end."
        )
    if at_zero.any():
        warnings.append(
            f"the best fit has no {terms.listed(names[at_zero].tolist())}: the data cannot tell that noise from zero. "
            "Quote the upper end of its interval, or fit the model without that noise."
        )
    return warnings


def _ranges_to_widen(fit: FitToCheck, *, on_bound: Array, cut_off: Array) -> str:
    ranges = fit.problem.ranges
    names = np.array(list(ranges))
    affected = names[on_bound | cut_off].tolist()
    facts = []
    for name in names[on_bound].tolist():
        lowest, highest = ranges[name]
        facts.append(f"{name} is on a bound of its range, {lowest:.4g} to {highest:.4g}")
    for name in names[cut_off]:
        facts.append(f"the interval of {name} is cut off by the range searched")
    if len(facts) > terms.MOST_LISTED:
        facts = [f"{terms.listed(affected)} are on a bound of their ranges, or cut off by one"]
    shared_names = dict.fromkeys(fit.study.table.shared_name(name) for name in affected)
    options = terms.listed([terms.search_range(name) for name in shared_names])
    return f"{'; '.join(facts)}. Values beyond may fit as well or better. Widen the search with {options}."
