"""The last stage of a fit: check an estimate and its uncertainty, and say what is amiss in plain words."""

from dataclasses import dataclass, field

from mlattractor import terms
from mlattractor.arrays import Array
from mlattractor.filters.base import ONLY_INEXACT
from mlattractor.inference.bayes.posterior import Posterior
from mlattractor.inference.checks.adequacy.monte_carlo import Adequacy, check_adequacy
from mlattractor.inference.checks.all_checks import run_checks
from mlattractor.inference.checks.base import FitToCheck
from mlattractor.inference.derived import missing_ends
from mlattractor.inference.estimation import Optimum
from mlattractor.inference.intervals.result import Curve
from mlattractor.inference.lyapunov import Exponents, exponents
from mlattractor.inference.objective import ParallelMap
from mlattractor.inference.refinement import refined_intervals
from mlattractor.inference.uncertainty import Uncertainty


@dataclass
class Assessment:
    """In the parameters' own units. What could not be had is None."""

    intervals: Array | None = None
    curves: list[Curve] = field(default_factory=list)  # that the intervals were read from
    draws: Array | None = None
    derived_intervals: dict[str, tuple[float, float]] = field(default_factory=dict)
    covariance: Array | None = None
    exponents: Exponents = Exponents()
    exponents_by_series: dict[str, Exponents] = field(default_factory=dict)
    adequacy: Adequacy | None = None
    posterior: Posterior | None = None
    trusted: bool = True  # the cost raised no doubt about its own value
    warnings: list[str] = field(default_factory=list)


def unassessed(found: Optimum) -> Assessment:
    """Only the warnings that need no intervals."""
    result = _checked(FitToCheck(found.problem, found.estimate))
    _note_limits_of_work(result, found)
    return result


def _note_limits_of_work(result: Assessment, found: Optimum, unsettled: tuple[str, ...] = ()) -> None:
    """Say what was left open when the search, or the profiles of these parameters, reached their limit of work."""
    facts = []
    if not found.converged:
        facts.append("the search was cut short while it was still climbing, so a better fit may exist")
    if unsettled:
        facts.append(f"the profile of {terms.listed(list(unsettled))} was cut short, so its interval may be too narrow")
    if facts:
        cure = "The likelihood is flat or irregular here. Fix a parameter, or narrow its range."
        result.warnings.append(f"{'; '.join(facts)}. {cure}")
    if found.search and found.search.reached_best == 1:
        result.warnings.append(
            f"only one of the search's {found.search.made} descents reached the best fit, so a better one may exist. "
            "Search again in narrower ranges around the estimates, and in any others that you think likely."
        )


def _of_the_estimates(fit: FitToCheck, doubt: str, *, refined: bool) -> str:
    """What a doubt about the likelihood's value means for the estimates."""
    if refined:
        return "The estimates stand, since a finer filter bears them out."
    if ONLY_INEXACT in doubt and fit.intervals is None:
        return "The estimates may be sound. A fit with intervals checks them against a finer filter."
    return "The estimates rest on this value, so they cannot be trusted either."


def _checked(fit: FitToCheck, *, refined: bool = False) -> Assessment:
    """The checks' warnings, and then what the cost says of itself."""
    problem, cost = fit.problem, fit.problem.cost
    result = Assessment(
        intervals=fit.intervals, adequacy=fit.adequacy, posterior=fit.posterior, warnings=run_checks(fit)
    )
    if not cost.likelihood:
        result.warnings.append(
            f"the {cost.name} estimate is biased when the observations are noisy, however long the series, "
            f"so it has no interval and no adequacy check. Use {terms.option('cost', 'full')} or "
            f"{terms.option('cost', 'ml')} for those."
        )
    elif doubt := problem.doubt_at(fit.estimate):
        if problem.ranges:
            doubt += " " + _of_the_estimates(fit, doubt, refined=refined)
        result.trusted = False
        result.warnings.append(doubt)
    return result


def assess(
    found: Optimum, uncertainty: Uncertainty | None, parallel_map: ParallelMap = map, seed: int = 0
) -> tuple[Array, Assessment]:
    """The estimate, which is the uncertainty's if there is any, and what is said about it.

    The adequacy test has a `seed` of its own, so that it does not depend on how the intervals were found.
    """
    problem = found.problem
    if uncertainty is None:
        result = unassessed(found)
        result.exponents, result.exponents_by_series = exponents(
            problem.study, problem.values(found.estimate), problem.series
        )
        return found.estimate, result

    estimate, plausible = uncertainty.estimate, [problem.values(draw) for draw in uncertainty.draws]
    adequacy = check_adequacy(problem, estimate, plausible, seed)
    is_inexact = problem.ranges and ONLY_INEXACT in (problem.doubt_at(estimate) or "")
    refined = refined_intervals(problem, uncertainty, parallel_map) if is_inexact else None
    result = _checked(
        FitToCheck(
            problem,
            estimate,
            intervals=uncertainty.intervals if refined is None else refined,
            other_maxima=uncertainty.other_optima,
            as_good=uncertainty.as_good,
            adequacy=adequacy,
            posterior=uncertainty.posterior,
        ),
        refined=refined is not None,
    )
    result.curves, result.draws, result.covariance = uncertainty.curves, uncertainty.draws, uncertainty.covariance
    result.derived_intervals = dict(uncertainty.derived)
    result.warnings += missing_ends(result.derived_intervals)
    varied = plausible if problem.ranges else []
    result.exponents, result.exponents_by_series = exponents(
        problem.study, problem.values(estimate), problem.series, varied, posterior=uncertainty.posterior is not None
    )
    _note_limits_of_work(result, found, uncertainty.unsettled)
    if not uncertainty.reliable:
        result.warnings.append(
            "the intervals are rough: the likelihood is too irregular here to sample or simulate well."
        )
    return estimate, result
