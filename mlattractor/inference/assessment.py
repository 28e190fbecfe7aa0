"""Everything that is said about an estimate: its intervals, its checks, and warnings in plain words."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from mlattractor import terms
from mlattractor.arrays import Array
from mlattractor.costs.base import Accuracy
from mlattractor.inference.checks.adequacy import Adequacy, check_study
from mlattractor.inference.checks.all_checks import run_checks
from mlattractor.inference.checks.base import FitToCheck
from mlattractor.inference.checks.lyapunov import Exponents, exponents, lyapunov_exponent
from mlattractor.inference.estimator import Estimator, Found
from mlattractor.inference.line_search import Spread
from mlattractor.inference.smooth_intervals import smooth_uncertainty
from mlattractor.inference.uncertainty import DRAWS, Curve, Uncertainty, simulate_like

_SIMULATIONS, _FEWEST = 199, 39  # for the adequacy check: how many are tried, and how many must not escape


@dataclass
class Assessment:
    """In the parameters' own units. What could not be had is None."""

    intervals: Array | None = None
    curves: list[Curve] = field(default_factory=list)  # that the intervals were read from
    draws: Array | None = None
    exponents: Exponents = Exponents()
    exponents_by_series: dict[str, Exponents] = field(default_factory=dict)
    adequacy: Adequacy | None = None
    exact: bool = True  # the cost raised no doubt about its own value
    warnings: list[str] = field(default_factory=list)


def unassessed(estimator: Estimator, series: Array, estimate: Array) -> Assessment:
    """Only the warnings that need no intervals."""
    return _checked(FitToCheck(estimator, series, estimate))


def _checked(fit: FitToCheck) -> Assessment:
    """The checks' warnings, and then what the cost says of itself."""
    estimator, cost = fit.estimator, fit.estimator.cost
    result = Assessment(intervals=fit.intervals, adequacy=fit.adequacy, warnings=run_checks(fit))
    if not cost.likelihood:
        result.warnings.append(
            f"the {cost.name} estimate is biased when the observations are noisy, however long the series, "
            f"so it has no interval and no adequacy check. Use {terms.option('cost', 'full')} or "
            f"{terms.option('cost', 'ml')} for those."
        )
    elif doubt := cost.doubt(fit.model, fit.values, fit.series[None], Accuracy(estimator.orbit_length)):
        if estimator.ranges:
            doubt += " The estimates rest on this value, so they cannot be trusted either."
        result.exact = False
        result.warnings.append(doubt)
    return result


def _uncertainty(
    estimator: Estimator, series: Array, found: Found, *, spread: Spread, rng: np.random.Generator
) -> Uncertainty:
    if not estimator.ranges:
        nothing = np.empty((DRAWS, 0))
        return Uncertainty(found.estimate, np.empty((0, 2)), curves=[], draws=nothing, rivals=[], reliable=True)
    if found.landscape:
        return smooth_uncertainty(found.landscape, list(found.peaks), rng)
    from mlattractor.inference.rough_intervals import Calibration  # the parts of SciPy that it needs are slow to import

    best, values = estimator.to_unit(found.estimate).clip(0, 1), estimator.values(found.estimate)
    chaotic = lyapunov_exponent(estimator.model, values) > 0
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
    model = estimator.model
    if not estimator.cost.likelihood:
        result = unassessed(estimator, series, found.estimate)
        result.exponents, result.exponents_by_series = exponents(model, estimator.values(found.estimate))
        return found.estimate, result

    stage("intervals")
    uncertainty = _uncertainty(estimator, series, found, spread=spread, rng=rng)
    stage("checks")
    estimate, plausible = uncertainty.estimate, [estimator.values(draw) for draw in uncertainty.draws]
    _, simulated = simulate_like(model, plausible[:_SIMULATIONS], series, rng)
    adequacy = check_study(model, series, simulated) if len(simulated) >= _FEWEST else None
    result = _checked(
        FitToCheck(
            estimator,
            series,
            estimate,
            intervals=uncertainty.intervals,
            other_maxima=uncertainty.rivals,
            adequacy=adequacy,
        )
    )
    result.curves, result.draws = uncertainty.curves, uncertainty.draws
    varied = plausible if estimator.ranges else []
    result.exponents, result.exponents_by_series = exponents(model, estimator.values(estimate), varied)
    if not uncertainty.reliable:
        result.warnings.append(
            "the intervals are rough: the likelihood is too irregular here to sample or simulate well."
        )
    return estimate, result
