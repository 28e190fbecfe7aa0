"""Check whether an estimate or its interval reaches an end of the range that was searched."""

import numpy as np

from mlattractor import terms
from mlattractor.arrays import Array
from mlattractor.inference.checks.base import FitToCheck
from mlattractor.models.design.parameters import shared_name
from mlattractor.models.names import NOISE_SIZES, role

WIDE_INTERVAL = 0.3  # an interval over this share of its range is reported by `identifiability.py` instead
AT_THE_END = 1e-9  # an interval's end this close to its range's, as a share of the range, has reached it
NEGLIGIBLE = 0.01  # a noise size's lower bound stands for zero if it is under this share of its upper bound


def lower_bound_is_zero(fit: FitToCheck) -> Array:
    """For each parameter, whether it is a noise size that no wider range could take usefully lower."""
    ranges = fit.problem.ranges.items()
    return np.array([role(name) in NOISE_SIZES and low <= NEGLIGIBLE * high for name, (low, high) in ranges])


def check(fit: FitToCheck) -> list[str]:
    """One warning for the ranges to widen, and one for the noises that the best fit does without."""
    problem = fit.problem
    if not problem.ranges or fit.posterior:
        return []
    names = np.array(list(problem.ranges))
    bound_is_zero = lower_bound_is_zero(fit)
    at_zero = problem.range_box.on_bound(fit.estimate) & bound_is_zero & (problem.range_box.to_unit(fit.estimate) < 0.5)
    on_bound = problem.range_box.on_bound(fit.estimate) & ~at_zero
    cut_off = np.zeros(len(names), bool)
    if fit.intervals is not None:
        low, high = problem.range_box.to_unit(fit.intervals.T)
        reaches_an_end = ((low < AT_THE_END) & ~bound_is_zero) | (high > 1 - AT_THE_END)
        cut_off = reaches_an_end & ~on_bound & (high - low <= WIDE_INTERVAL)

    warnings = []
    if on_bound.any() or cut_off.any():
        warnings.append(_ranges_to_widen(fit, on_bound=on_bound, cut_off=cut_off))
    if at_zero.any():
        warnings.append(
            f"the best fit has no {terms.listed(names[at_zero].tolist())}: its estimate is on a bound that stands for "
            "zero. Quote the upper end of its interval, or fit the model without that noise."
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
    shared_names = dict.fromkeys(shared_name(fit.model, name) for name in affected)
    options = terms.listed([terms.search_range(name) for name in shared_names])
    return f"{'; '.join(facts)}. Values beyond may fit as well or better. Widen the search with {options}."
