"""How uncertain an estimate is: hand the problem's objective to a method of finding intervals, and to a sampler."""

import numpy as np

from mlattractor.arrays import Array
from mlattractor.inference.estimation import Optimum
from mlattractor.inference.intervals.all_profiles import ProfileSet, trace_from_best
from mlattractor.inference.intervals.from_profiles import profile_curve, separate_minima
from mlattractor.inference.intervals.result import DRAWS, TEXTBOOK, Uncertainty
from mlattractor.inference.lyapunov import lyapunov_exponent
from mlattractor.inference.objective import BatchObjective, Spread
from mlattractor.inference.parametric_bootstrap import simulate_like
from mlattractor.inference.sampling.around_profiles import plausible_points
from mlattractor.inference.suggested_starts import other_noise_shares
from mlattractor.inference.thresholds import calibrated_thresholds, least_thresholds, regression_thresholds

_COARSE_ENOUGH = 8.0  # nats; a rough cost's intervals use its coarse version if the two are this close at the estimate
_SIMULATIONS = 79  # that calibrate a rough cost's threshold, for each parameter
_FEWER_SIMULATIONS = 39  # for a long series
_LONG = 400  # values


def find_uncertainty(optimum: Optimum, rng: np.random.Generator, spread: Spread = map) -> Uncertainty:
    if not optimum.problem.ranges:
        nothing = np.empty((DRAWS, 0))
        return Uncertainty(optimum.estimate, np.empty((0, 2)), curves=[], draws=nothing, other_optima=[], reliable=True)
    if optimum.minima:
        return _smooth_uncertainty(optimum, rng, spread)
    return _rough_uncertainty(optimum, rng, spread)


def first_profiles(optimum: Optimum, spread: Spread = map) -> ProfileSet:
    """The estimate must not depend on the seed, so only these, with no simulation behind them, may improve it."""
    problem = optimum.problem
    return trace_from_best(
        problem.objective(spread),
        list(optimum.minima),
        regression_thresholds(problem),
        restarts=lambda point: other_noise_shares(problem, point),
    )


def calibrate(optimum: Optimum, traced: ProfileSet, rng: np.random.Generator, spread: Spread = map) -> None:
    """Take each profile out to its final threshold."""
    levels = calibrated_thresholds(optimum.problem, traced.minima[0], rng, spread)
    list(spread(lambda j: traced.profiles[j].extend_to(float(levels[j])), range(len(levels))))


def _smooth_uncertainty(optimum: Optimum, rng: np.random.Generator, spread: Spread) -> Uncertainty:
    """Every value at which a parameter's profile is within its threshold."""
    problem, box = optimum.problem, optimum.problem.box
    traced = first_profiles(optimum, spread)
    calibrate(optimum, traced, rng, spread)
    temperature = float(np.mean([profile.threshold for profile in traced.profiles])) / TEXTBOOK
    points = plausible_points(problem.objective(spread), traced.whole, DRAWS, temperature, rng)
    return Uncertainty(
        estimate=box.from_unit(traced.minima[0].point),
        intervals=np.array([profile.interval() for profile in traced.profiles]),
        curves=[profile_curve(profile) for profile in traced.profiles],
        draws=box.from_unit(points),
        other_optima=separate_minima(box, traced),
        reliable=True,
    )


def _rough_uncertainty(optimum: Optimum, rng: np.random.Generator, spread: Spread) -> Uncertainty:
    """Every value at which the cost is within a threshold that is found by simulation."""
    # The parts of SciPy that this needs are slow to import.
    from mlattractor.inference.intervals.simulated_threshold import RoughIntervals

    problem, estimate = optimum.problem, optimum.estimate
    model, cost, objective = problem.model, problem.cost, problem.objective(spread)
    best = problem.box.to_unit(estimate)

    def simulate(points: Array, rng: np.random.Generator) -> tuple[Array, BatchObjective]:
        kept, batch = simulate_like(model, map(problem.values_at, points), problem.series, rng)
        return points[kept], problem.batch_objective(batch, spread, batched=True)

    # Thousands of evaluations follow, so use the next resolution down if it is not the coarsest and agrees here.
    # With process noise it may not resolve the very noise sizes being estimated.
    resolution = 0
    may_be_coarse = -1 in problem.resolutions[1:] and not model.process
    if may_be_coarse and abs(objective.coarse.at(best) - objective.exact.at(best)) < _COARSE_ENOUGH:
        resolution = -1
    method = RoughIntervals(
        objective=objective,
        resolution=resolution,
        best=best,
        simulate=simulate,
        simulations=_SIMULATIONS if len(problem.series) <= _LONG else _FEWER_SIMULATIONS,
        least_thresholds=least_thresholds(problem, chaotic=lyapunov_exponent(model, problem.values(estimate)) > 0),
        temperature=float(cost.span(model) + (not cost.exact)),  # each observation is in `span` windows
        allow_for_dips=not cost.exact,  # an exact cost has `least_thresholds` for that
    )
    found = method.uncertainty(optimum.tried, rng)
    low, high = found.intervals.T
    return found._replace(estimate=estimate, intervals=np.c_[np.minimum(low, estimate), np.maximum(high, estimate)])
