"""Everything that is said about an estimate: its intervals, its checks, and warnings in plain words."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from mlattractor import terms
from mlattractor.arrays import Array
from mlattractor.costs.base import Accuracy
from mlattractor.inference.checks.adequacy import MISFIT, Adequacy, check_study
from mlattractor.inference.checks.advice import likeliest_cure, start_warnings
from mlattractor.inference.checks.caveats import hemmed_warnings, range_warnings, shape_warnings
from mlattractor.inference.checks.lyapunov import Exponents, exponents, lyapunov_exponent
from mlattractor.inference.estimator import Estimator, Found
from mlattractor.inference.line_search import Spread
from mlattractor.inference.smooth_intervals import smooth_uncertainty
from mlattractor.inference.uncertainty import DRAWS, Curve, Uncertainty, simulate_like
from mlattractor.models.bound import BoundModel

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


def unassessed(estimator: Estimator, series: Array, estimate: Array, intervals: Array | None = None) -> Assessment:
    """Only the warnings that cost little to find."""
    model, values, cost = estimator.model, estimator.values(estimate), estimator.cost
    found = range_warnings(estimator, estimate, intervals) if estimator.ranges else []
    if not cost.likelihood:
        found.append(
            f"the {cost.name} estimate is biased when the observations are noisy, however long the series, "
            f"so it has no interval and no adequacy check. Use {terms.option('cost', 'full')} or "
            f"{terms.option('cost', 'ml')} for those."
        )
        return Assessment(warnings=found)
    found = start_warnings(model, values, series) + hemmed_warnings(estimator, series, estimate) + found
    doubt = cost.doubt(model, values, series[None], Accuracy(estimator.orbit_length))
    if doubt and estimator.ranges:
        doubt += " The estimates rest on this value, so they cannot be trusted either."
    return Assessment(intervals=intervals, exact=doubt is None, warnings=[*found, doubt] if doubt else found)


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
    result = unassessed(estimator, series, estimate, uncertainty.intervals)
    result.curves, result.draws = uncertainty.curves, uncertainty.draws
    varied = plausible if estimator.ranges else []
    result.exponents, result.exponents_by_series = exponents(model, estimator.values(estimate), varied)
    _, simulated = simulate_like(model, plausible[:_SIMULATIONS], series, rng)
    if len(simulated) >= _FEWEST:
        result.adequacy = check_study(model, series, simulated)
    if estimator.ranges:
        result.warnings[:0] = shape_warnings(estimator, estimate, uncertainty.intervals, uncertainty.rivals)
    result.warnings[:0] = _adequacy_warnings(model, series, result.adequacy)
    if not uncertainty.reliable:
        result.warnings.append(
            "the intervals are rough: the likelihood is too irregular here to sample or simulate well."
        )
    return estimate, result


def _adequacy_warnings(model: BoundModel, series: Array, adequacy: Adequacy | None) -> list[str]:
    if adequacy is None:
        return [
            "the adequacy check could not be made, because simulations from the fit escape or die out. "
            f"{likeliest_cure(model, series)}"
        ]
    if adequacy.p > MISFIT:
        return []
    where = adequacy.worst
    if adequacy.misfits:
        where += f", and in the series {', '.join(adequacy.misfits)}"
    elif adequacy.by_series:
        count = sum(p <= MISFIT for p in adequacy.by_series.values())
        where += f", across the series ({count} of {len(adequacy.by_series)} fail their own check)"
    return [
        f"misfit: the model does not reproduce the data (adequacy p = {adequacy.p:.3f}), chiefly in {where}. "
        "The estimates, intervals and Lyapunov exponent assume that it does. "
        f"{likeliest_cure(model, series, memory_misfits=adequacy.in_memory)}"
    ]
