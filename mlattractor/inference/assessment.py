"""Everything that is said about an estimate: its intervals, its checks, and warnings in plain words."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from mlattractor.arrays import Array
from mlattractor.costs.base import Effort
from mlattractor.inference.adequacy import Adequacy, check_adequacy
from mlattractor.inference.estimator import Estimator
from mlattractor.inference.intervals import Calibration
from mlattractor.inference.line_search import Spread
from mlattractor.inference.lyapunov import lyapunov_exponent
from mlattractor.inference.rivals import find_rivals, separate_modes
from mlattractor.models.measure import orbit

_LOOSE = 0.3  # an interval over this share of its range does not pin its parameter down


@dataclass
class Assessment:
    """In the parameters' own units. What could not be had is None."""

    intervals: Array | None = None
    draws: Array | None = None
    lyapunov: float | None = None
    lyapunov_interval: tuple[float, float] | None = None
    adequacy: Adequacy | None = None
    exact: bool = True  # the cost raised no doubt about its own value
    warnings: list[str] = field(default_factory=list)


def first_warnings(estimator: Estimator, estimate: Array) -> list[str]:
    """The warnings that cost nothing to find."""
    found = [
        f"{name} is on a bound of its range, {low:.4g} to {high:.4g}, so the best value may lie beyond it. "
        f"Widen the range with --search {name}=LOW:HIGH, or fix {name}."
        for (name, (low, high)), on_bound in zip(estimator.ranges.items(), estimator.on_bound(estimate), strict=True)
        if on_bound
    ]
    if not estimator.cost.likelihood:
        found.append(
            f"the {estimator.cost.name} estimate is biased when the observations are noisy, however long the series, "
            "so it has no interval and no adequacy check. Use --cost full or --cost ml for those."
        )
    return found


def assess(
    estimator: Estimator, series: Array, estimate: Array, tried: Array, spread: Spread, rng: np.random.Generator,
    stage: Callable[[str], None],
) -> Assessment:  # fmt: skip
    """Each row of `tried` is a cost and a point from the search's first scan, best first."""
    model, values, best = estimator.model, estimator.values(estimate), estimator.to_unit(estimate).clip(0, 1)
    exponent = lyapunov_exponent(model, values)
    result = Assessment(lyapunov=None if math.isnan(exponent) else exponent)
    if not estimator.cost.likelihood:
        return result

    stage("intervals")
    calibration = Calibration(estimator, series, best, exponent > 0, spread)
    uncertainty = calibration.uncertainty(tried, rng)
    stage("checks")
    ends = uncertainty.intervals.copy()
    rivals = find_rivals(calibration.costs, best, ends, uncertainty.threshold, tried[:, 1:])
    rivals += separate_modes(uncertainty.cloud, uncertainty.threshold)
    for rival in rivals:
        ends = np.c_[np.minimum(ends[:, 0], rival), np.maximum(ends[:, 1], rival)]
    result.intervals, result.draws = estimator.from_unit(ends.T).T, estimator.from_unit(uncertainty.draws)
    result.intervals = np.c_[np.minimum(result.intervals[:, 0], estimate), np.maximum(result.intervals[:, 1], estimate)]

    exponents = [lyapunov_exponent(model, estimator.values(draw), 6_400) for draw in result.draws]
    if result.lyapunov is not None and not np.isnan(exponents).all():
        low, high = np.nanquantile(exponents, [0.025, 0.975])
        result.lyapunov_interval = (min(float(low), exponent), max(float(high), exponent))
    _, simulated = calibration.simulate(uncertainty.draws[:199], rng)
    if len(simulated) >= 39:
        result.adequacy = check_adequacy(model.family, series, simulated)
    doubt = estimator.cost.doubt(model, values, series[None], Effort(estimator.orbit_length))
    result.exact = doubt is None
    result.warnings = [
        *_adequacy_warnings(result.adequacy),
        *_shape_warnings(estimator, estimate, ends, rivals),
        *([doubt] if doubt else []),
    ]
    if not uncertainty.reliable:
        result.warnings.append(
            "the intervals are rough: the likelihood is too irregular here to sample or simulate well."
        )
    return result


def _adequacy_warnings(adequacy: Adequacy | None) -> list[str]:
    if adequacy is None:
        return ["the adequacy check could not be made, because simulations from the fit escape."]
    if adequacy.p > 0.05:
        return []
    return [
        f"misfit: the model does not reproduce the data (adequacy p = {adequacy.p:.3f}), chiefly in {adequacy.worst}. "
        "The estimates, intervals and Lyapunov exponent assume that it does. Try another map, another noise, "
        "or process noise."
    ]


def _shape_warnings(estimator: Estimator, estimate: Array, ends: Array, rivals: list[Array]) -> list[str]:
    found, names, values = [], list(estimator.ranges), estimator.values(estimate)
    if rivals:
        places = [
            ", ".join(f"{n} = {v:.4g}" for n, v in zip(names, estimator.from_unit(r), strict=True)) for r in rivals
        ]
        found.append(
            f"several distant optima fit about equally well; see also {'; '.join(places)}. The intervals "
            "include them. Narrow the search if you can rule some out."
        )
    for name, (low, high), on_bound in zip(names, ends, estimator.on_bound(estimate), strict=True):
        if high - low > _LOOSE:
            found.append(f"the data do not pin down {name}: its interval spans {high - low:.0%} of its range.")
        elif (low == 0 or high == 1) and not on_bound:
            found.append(
                f"the interval of {name} is cut off by the range searched. Widen it with --search {name}=LOW:HIGH."
            )
    points = (
        None if estimator.model.initial or values.get("process_sd") else orbit(estimator.model, values, 1_000, 2_000)
    )
    if points is not None and np.ptp(points[-30:], axis=(0, 2)).max() < 1e-6 * (np.abs(points[-1]).max() + 1e-6):
        found.append(
            "the fitted map rests on a stable fixed point, and puts all variation down to observation noise. Such data "
            "show only where that point is, and do not pin down the map's dynamics. Try process noise."
        )
    return found
