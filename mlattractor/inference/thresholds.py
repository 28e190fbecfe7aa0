"""How many nats below its maximum each parameter's interval reaches, given the model and the amount of data."""

import numpy as np

from mlattractor.arrays import Array
from mlattractor.inference.intervals import bartlett
from mlattractor.inference.lyapunov import lyapunov_exponent
from mlattractor.inference.objective import Objective, ParallelMap
from mlattractor.inference.parametric_bootstrap import simulate_like
from mlattractor.inference.problem import Problem
from mlattractor.inference.search.trust_region import Iterate
from mlattractor.inference.suggested_starts import is_nearly_deterministic_chaos
from mlattractor.models.design.study import parts

# As a chaotic map's process noise falls, its likelihood becomes spiky, and the profile of process_sd runs into the
# spikes. With a lower threshold than this, in nats, its interval covered only about 91% of the time.
SPIKY = 3.0

_AMPLE = 15  # values for each free parameter, from which regression's factor is within 7% of 1
_SLIGHT = 0.1  # a squared bias under this, in standard errors, costs about 1% of coverage
_LONGEST_MEMORY = 200  # lags that are summed
_ROUNDS = 2  # of simulations; the time is in proportion
_LARGE_STUDY = 10  # series with parameters of their own; from here on, a bias is plain after one round
_TESTED = 2  # of a lone series' parameters in each simulation; they take turns, as their depths go together
_ORBIT = 6_400  # points, which are enough to tell clear chaos


def regression_thresholds(problem: Problem) -> Array:
    """For each parameter of a smooth likelihood, with the Bartlett factor of a linear regression."""
    return bartlett.threshold_of(_regression_factors(problem))


def calibrated_thresholds(
    problem: Problem, best: Iterate, rng: np.random.Generator, parallel_map: ParallelMap = map
) -> Array:
    """The same, with simulations where they are needed.

    Under chaos a profile of process_sd runs into the spikes of the likelihood that has no process noise, so it needs
    that likelihood's threshold. If the best fit is itself such a spike, every parameter does.
    """
    factors = _regression_factors(problem)
    process = problem.process_sizes
    is_regression = bool(process) and not best.point[process].any()  # the fit does without process noise
    if not is_regression and needs_simulation(problem):
        groups = _groups(problem)
        for group, factor in zip(groups, _simulated_factors(problem, best, groups, rng, parallel_map), strict=True):
            if np.isfinite(factor):  # with no process noise the model is a regression, whose factor is a sound floor
                factors[group] = factor if problem.model.process else np.maximum(factors[group], factor)
    thresholds = bartlett.threshold_of(factors)
    if _has_hidden_chaos(problem, best):
        thresholds[process] = np.maximum(thresholds[process], SPIKY)
        if is_nearly_deterministic_chaos(problem, best.point):
            thresholds = np.maximum(thresholds, SPIKY)
    return thresholds


def needs_simulation(problem: Problem) -> bool:
    """Whether the data are few for their parameters, or for the levels that must be estimated from them.

    Estimating m levels from n values biases the dynamics by about m * sqrt(memory / n) standard errors.
    """
    if _is_regression_with_repeats(problem):  # simulations keep the repeats' own scatter, so they would vary too little
        return False
    observations = _observations(problem)
    seasonal = len(problem.seasonal_coefficients)  # these are as in a regression, whose factor allows for them
    if observations - seasonal < _AMPLE * (len(problem.ranges) - seasonal):
        return True
    scaled = problem.model.family.to_scale(problem.series)
    memories = []
    for part in parts(problem.model, problem.fixed):
        memories.append(max(_memory(column) for column in scaled[part.rows].T))
    levels = max(problem.box.owner_count, 1)
    return bool(levels**2 * np.mean(memories) / observations > _SLIGHT)


def _is_regression_with_repeats(problem: Problem) -> bool:
    return not problem.model.process and problem.model.count_measurements(problem.series).max() > 1


def _observations(problem: Problem, rows: slice = slice(None)) -> int:
    """Repeats share their time's process noise, so where there is some they count as one."""
    counts = problem.model.count_measurements(problem.series)[rows]
    return max(int(np.count_nonzero(counts) if problem.model.process else counts.sum()), 1)


def _regression_factors(problem: Problem) -> Array:
    """A noise size that belongs to one series of a study counts that series alone."""
    owners, observations = problem.box.owners, _observations(problem)
    coefficients = len(problem.coefficients)
    factors = np.full(len(owners), bartlett.coefficient_factor(observations, coefficients))
    factors[problem.noise_sizes] = bartlett.variance_factor(observations, coefficients)
    for k, replicate in enumerate(problem.model.replicates):
        own_sizes = [j for j in problem.noise_sizes if owners[j] == k]
        own_coefficients = int(np.sum(owners[problem.coefficients] == k))
        factors[own_sizes] = bartlett.variance_factor(_observations(problem, replicate.rows), own_coefficients)
    return factors


def _memory(column: Array) -> float:
    """The steps that are worth one independent value: the autocorrelations, summed while they are positive."""
    present = np.isfinite(column)
    if not present.any():
        return 1.0
    centred = np.where(present, column - column[present].mean(), 0.0)
    total = 0.0
    for lag in range(1, min(len(column), _LONGEST_MEMORY)):
        product = centred[lag:] @ centred[:-lag]
        if product <= 0:
            break
        total += product
    return 1 + 2 * total / (centred @ centred) if total else 1.0


def _groups(problem: Problem) -> list[Array]:
    """Coordinates that share a simulated factor. A few simulations cannot tell a lone series' parameters apart, and
    its noise sizes do well enough without. In a study, the bias differs too much between parameters."""
    box = problem.box
    if box.owner_count:
        return [np.flatnonzero(box.kinds == kind) for kind in range(box.kind_count)]
    return [np.array(problem.coefficients, int)]


def _simulated_factors(
    problem: Problem, best: Iterate, groups: list[Array], rng: np.random.Generator, parallel_map: ParallelMap
) -> Array:
    values, owner_count = problem.values_at(best.point), problem.box.owner_count

    def simulate(count: int) -> list[Objective]:
        _, batch = simulate_like(problem.model, [values] * count, problem.series, rng)
        return [problem.objective(parallel_map, series) for series in batch]

    return bartlett.simulated_factors(
        simulate,
        best,
        groups,
        tested_per_group=1 if owner_count else _TESTED,
        rounds=1 if owner_count >= _LARGE_STUDY else _ROUNDS,
        parallel_map=parallel_map,
    )


def _has_hidden_chaos(problem: Problem, best: Iterate) -> bool:
    """Whether the state is seen through noise, and an error in it would grow more than e-fold over the series."""
    model = problem.model
    if not problem.process_sizes or model.family.noiseless:
        return False
    exponent = lyapunov_exponent(model, problem.values_at(best.point), _ORBIT)
    steps = len(problem.series) / max(len(model.replicates), 1)
    return exponent * steps * (model.dt if model.map.flow else 1.0) > 1
