"""What a user should know about the ranges and the shape of a fit, merged into one warning for each thing to do."""

import numpy as np

from mlattractor import terms
from mlattractor.arrays import Array
from mlattractor.inference.estimator import Estimator
from mlattractor.models.invariant_measure import orbit
from mlattractor.models.names import NOISE_SIZES, role
from mlattractor.models.parameters import shared_name
from mlattractor.models.study import parts

_LOOSE = 0.3  # an interval over this share of its range does not pin its parameter down
_NEGLIGIBLE = 0.01  # a noise size's lower end stands for zero if it is under this share of its upper end
_AT_THE_END = 1e-9  # of a range
_BESIDE = 2e-3  # of a range; an infinite cost this near to the estimate hems it in
_MOST_TRIED = 20  # parameters, for that
_DIFFERENT = 0.1  # of an interval; another optimum is described by the parameters that differ this much


def _floor_is_zero(estimator: Estimator) -> Array:
    """Which parameters are noise sizes that no wider range could take usefully lower."""
    ranges = estimator.ranges.items()
    return np.array([role(name) in NOISE_SIZES and low <= _NEGLIGIBLE * high for name, (low, high) in ranges])


def _rests(estimator: Estimator, estimate: Array) -> bool:
    values = estimator.values(estimate)
    if estimator.model.initial or estimator.model.is_stochastic(values):
        return False
    first = parts(estimator.model, values)[0]
    points = orbit(first.model, first.values, 1_000, 2_000)
    if points is None:
        return False
    return bool(np.ptp(points[-30:], axis=(0, 2)).max() <= 1e-6 * np.abs(points).max() or not points[-1].any())


def range_warnings(estimator: Estimator, estimate: Array, intervals: Array | None = None) -> list[str]:
    """One for the ranges to widen, and one for the noises that the best fit does without."""
    names, zero_floor = np.array(list(estimator.ranges)), _floor_is_zero(estimator)
    vanished = estimator.on_bound(estimate) & zero_floor & (estimator.to_unit(estimate) < 0.5)
    on_bound, cut = estimator.on_bound(estimate) & ~vanished, np.zeros(len(names), bool)
    if intervals is not None:
        low, high = estimator.to_unit(intervals.T)
        reaches = ((low < _AT_THE_END) & ~zero_floor) | (high > 1 - _AT_THE_END)
        cut = reaches & ~on_bound & (high - low <= _LOOSE)

    found, facts = [], []
    for name in names[on_bound].tolist():
        lowest, highest = estimator.ranges[name]
        facts.append(f"{name} is on a bound of its range, {lowest:.4g} to {highest:.4g}")
    facts += [f"the interval of {name} is cut off by the range searched" for name in names[cut]]
    if len(facts) > terms.MOST_LISTED:
        facts = [f"{terms.listed(names[on_bound | cut].tolist())} are on a bound of their ranges, or cut off by one"]
    if facts:
        plain = dict.fromkeys(shared_name(estimator.model, name) for name in names[on_bound | cut].tolist())
        options = terms.listed([terms.search_range(name) for name in plain])
        found.append(f"{'; '.join(facts)}. Values beyond may fit as well or better. Widen the search with {options}.")
    if vanished.any():
        found.append(
            f"the best fit has no {terms.listed(names[vanished].tolist())}: its estimate is on a bound that stands for "
            "zero. Quote the upper end of its interval, or fit the model without that noise."
        )
    return found


def _described(names: Array, rival: Array, estimate: Array, intervals: Array) -> str:
    shifts = np.abs(rival - estimate) / np.maximum(intervals[:, 1] - intervals[:, 0], np.finfo(float).tiny)
    largest = np.sort(np.argsort(-shifts, kind="stable")[: terms.MOST_LISTED])
    shown = [j for j in largest if shifts[j] >= min(_DIFFERENT, shifts.max())]
    return "(" + ", ".join(f"{names[j]} = {rival[j]:.4g}" for j in shown) + ")"


def shape_warnings(estimator: Estimator, estimate: Array, intervals: Array, rivals: list[Array]) -> list[str]:
    """At most one, with everything that the data leave open."""
    names, facts = np.array(list(estimator.ranges)), []
    low, high = estimator.to_unit(intervals.T)
    may_be_zero = _floor_is_zero(estimator) & (low < _AT_THE_END)  # and so is wide on a logarithmic axis
    if (loose := (high - low > _LOOSE) & ~may_be_zero).any():
        facts.append(f"the data do not pin down {terms.listed(names[loose].tolist())}")
    if rivals:
        others = terms.listed([_described(names, rival, estimate, intervals) for rival in rivals])
        facts.append(f"several distant optima fit about equally well, and the intervals include {others}")
    cure = "Quote the intervals and not the estimates, or narrow the search to what you know."
    if _rests(estimator, estimate):
        facts.append("the fitted map rests on a stable fixed point, and such data show only where that point is")
        cure = f"Try process noise, as with {terms.option('process_noise', 'lognormal')}."
    return [f"{'; '.join(facts)}. {cure}"] if facts else []


def hemmed_warnings(estimator: Estimator, series: Array, estimate: Array) -> list[str]:
    """One, if the estimate lies against values at which the cost is infinite."""
    best, model, hemmed = estimator.to_unit(estimate), estimator.model, []
    resolution = max(estimator.cost.resolutions(model, len(series))[0], -1)
    for j, name in enumerate(list(estimator.ranges)[:_MOST_TRIED]):
        if role(name) == "noise_sd":
            continue
        beside = estimator.from_unit((best + np.outer([-_BESIDE, _BESIDE], np.eye(len(best))[j])).clip(0, 1))
        if any(estimator.cost_at(at, series, resolution) == np.inf for at in beside):
            hemmed.append(name)
    if not hemmed:
        return []
    cure = "Change the map, or its start."
    if not model.initial:
        cure = f"If the data grow or decline, use {terms.option('initial', 'free')}, which needs no attractor."
    return [
        f"the estimate of {terms.listed(hemmed)} is hemmed in by infinite costs: just beyond it the orbit "
        f"escapes, or the model has no stationary law. The data may favour such values. {cure}"
    ]
