"""Everything that is said about an estimate: its intervals, its checks, and warnings in plain words."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from mlattractor import terms
from mlattractor.arrays import Array
from mlattractor.costs.base import Effort
from mlattractor.inference.adequacy import Adequacy, check_adequacy
from mlattractor.inference.caveats import range_warnings, shape_warnings
from mlattractor.inference.estimator import Estimator, Found
from mlattractor.inference.line_search import Spread
from mlattractor.inference.lyapunov import lyapunov_exponent
from mlattractor.inference.smooth_intervals import smooth_uncertainty
from mlattractor.inference.uncertainty import Curve, Uncertainty, simulate_like


@dataclass
class Assessment:
    """In the parameters' own units. What could not be had is None."""

    intervals: Array | None = None
    curves: list[Curve] = field(default_factory=list)  # that the intervals were read from
    draws: Array | None = None
    lyapunov: float | None = None
    lyapunov_interval: tuple[float, float] | None = None
    adequacy: Adequacy | None = None
    exact: bool = True  # the cost raised no doubt about its own value
    warnings: list[str] = field(default_factory=list)


def unassessed(estimator: Estimator, estimate: Array) -> Assessment:
    """Only the warnings that cost nothing to find."""
    found = range_warnings(estimator, estimate)
    if not estimator.cost.likelihood:
        found.append(
            f"the {estimator.cost.name} estimate is biased when the observations are noisy, however long the series, "
            f"so it has no interval and no adequacy check. Use {terms.option('cost', 'full')} or "
            f"{terms.option('cost', 'ml')} for those."
        )
    return Assessment(warnings=found)


def _exponent(estimator: Estimator, estimate: Array) -> float | None:
    exponent = lyapunov_exponent(estimator.model, estimator.values(estimate))
    return None if math.isnan(exponent) else exponent


def _uncertainty(
    estimator: Estimator, series: Array, found: Found, *, spread: Spread, rng: np.random.Generator
) -> Uncertainty:
    if found.landscape:
        return smooth_uncertainty(found.landscape, list(found.peaks), rng)
    from mlattractor.inference.rough_intervals import Calibration  # the parts of SciPy that it needs are slow to import

    best, chaotic = estimator.to_unit(found.estimate).clip(0, 1), (_exponent(estimator, found.estimate) or 0) > 0
    uncertainty = Calibration(estimator, series, best, chaotic, spread).uncertainty(found.tried, rng)
    low, high = uncertainty.intervals.T
    intervals = np.c_[np.minimum(low, found.estimate), np.maximum(high, found.estimate)]
    return uncertainty._replace(estimate=found.estimate, intervals=intervals)


def assess(
    estimator: Estimator,
    series: Array,
    found: Found,
    *,
    spread: Spread,
    rng: np.random.Generator,
    stage: Callable[[str], None],
) -> tuple[Array, Assessment]:
    """The estimate, which is the search's unless a profile came upon a better one, and what is said about it."""
    if not estimator.cost.likelihood:
        result = unassessed(estimator, found.estimate)
        result.lyapunov = _exponent(estimator, found.estimate)
        return found.estimate, result

    stage("intervals")
    uncertainty = _uncertainty(estimator, series, found, spread=spread, rng=rng)
    stage("checks")
    model, estimate, values = estimator.model, uncertainty.estimate, estimator.values(uncertainty.estimate)
    result = Assessment(intervals=uncertainty.intervals, curves=uncertainty.curves, draws=uncertainty.draws)
    result.lyapunov = _exponent(estimator, estimate)
    plausible = [estimator.values(draw) for draw in uncertainty.draws]
    exponents = [lyapunov_exponent(model, draw, 6_400) for draw in plausible]
    if result.lyapunov is not None and not np.isnan(exponents).all():
        low, high = np.nanquantile(exponents, [0.025, 0.975])
        result.lyapunov_interval = (min(float(low), result.lyapunov), max(float(high), result.lyapunov))
    _, simulated = simulate_like(model, plausible[:199], series, rng)
    if len(simulated) >= 39:
        result.adequacy = check_adequacy(model.family, series, simulated)
    doubt = estimator.cost.doubt(model, values, series[None], Effort(estimator.orbit_length))
    result.exact = doubt is None
    result.warnings = [
        *_adequacy_warnings(result.adequacy),
        *shape_warnings(estimator, estimate, uncertainty.intervals, uncertainty.rivals),
        *range_warnings(estimator, estimate, uncertainty.intervals),
        *([doubt] if doubt else []),
    ]
    if not uncertainty.reliable:
        result.warnings.append(
            "the intervals are rough: the likelihood is too irregular here to sample or simulate well."
        )
    return estimate, result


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
