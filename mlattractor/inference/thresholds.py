"""How far down a smooth profile a 95% interval reaches: the textbook's 1.92 nats, times a Bartlett factor.

That factor is the mean of twice the profile's depth at the true value, which tends to 1 in long series. Where it
must be close to 1, the one that holds for linear regression is used. Elsewhere it is measured by simulation.
"""

from dataclasses import replace

import numpy as np

from mlattractor.arrays import Array
from mlattractor.inference.checks.lyapunov import lyapunov_exponent
from mlattractor.inference.descent import Care, Place, Slice, descend, inside
from mlattractor.inference.landscape import Landscape
from mlattractor.inference.uncertainty import SPIKY, TEXTBOOK, simulate_like
from mlattractor.models.study import parts

_AMPLE = 15  # values for each searched parameter, from which regression's factor is within 7% of 1
_SLIGHT = 0.1  # a squared bias under this, in standard errors, costs about 1% of coverage
_LONGEST_MEMORY = 200  # lags that are summed
_SIMULATIONS, _ROUNDS = 16, 2  # a factor's standard error is then about 0.2, and the time is in proportion
_PLAINLY_SMALL = 0.8  # a factor that another round would hardly take above 1
_LARGE_STUDY = 10  # series with parameters of their own; from here on, a bias is plain after one round
_FEWEST = 12  # usable simulations
_TESTED = 2  # of a lone series' parameters in each simulation; they take turns, as their depths go together
_ORBIT = 6_400  # points, which are enough to tell clear chaos
_REFITTING = Care(tolerance=0.03, warm=True)


def _in_nats(factors: Array) -> Array:
    """A large factor comes from a bias, which shifts the depth's root and does not stretch it."""
    factors = np.maximum(factors, 1.0)
    return np.minimum(TEXTBOOK * factors, (np.sqrt(factors - 1) + np.sqrt(2 * TEXTBOOK)) ** 2 / 2)


def _regression_factors(landscape: Landscape) -> Array:
    """To first order, for p coefficients and an unknown variance. A size of one series counts that series alone."""
    n, p = landscape.observations, len(landscape.own)
    factors = np.full(landscape.dimension, 1 + (p + 1.5) / n)
    factors[landscape.sizes] = 1 + (3 * p * p + 6 * p + 2) / (6 * n)
    for k, (columns, alone) in enumerate(landscape.members):
        sizes = [j for j in columns[alone.sizes] if landscape.layout.owners[j] == k]
        q = np.sum(landscape.layout.owners[landscape.own] == k)
        factors[sizes] = 1 + (3 * q * q + 6 * q + 2) / (6 * max(alone.observations, 1))
    return factors


def regression_thresholds(landscape: Landscape) -> Array:
    """In nats, for each parameter."""
    return _in_nats(_regression_factors(landscape))


def _memory(column: Array) -> float:
    """The steps that are worth one independent value: the autocorrelations, summed while they are positive."""
    present = np.isfinite(column)
    if not present.any():
        return 1.0
    centred, total = np.where(present, column - column[present].mean(), 0.0), 0.0
    for lag in range(1, min(len(column), _LONGEST_MEMORY)):
        product = centred[lag:] @ centred[:-lag]
        if product <= 0:
            break
        total += product
    return 1 + 2 * total / (centred @ centred) if total else 1.0


def needs_simulation(landscape: Landscape) -> bool:
    """Whether the data are few for their parameters, or for the levels that must be estimated from them.

    Estimating m levels from n values biases the dynamics by about m * sqrt(memory / n) standard errors.
    """
    if landscape.observations < _AMPLE * landscape.dimension:
        return True
    scaled = landscape.model.family.to_scale(landscape.series)
    rows = [part.rows for part in parts(landscape.model, landscape.fixed)]
    memory = np.mean([max(_memory(column) for column in scaled[one].T) for one in rows])
    return bool(max(landscape.layout.owning, 1) ** 2 * memory / landscape.observations > _SLIGHT)


def _depths(landscape: Landscape, truth: Place, tested: list[int]) -> Array:
    """Each tested parameter's profile at the truth, for one simulated series. NaN for the others."""
    costs, depths = landscape.sketch, np.full(landscape.dimension, np.nan)
    start = truth._replace(cost=costs(truth.point[None])[0])
    if not np.isfinite(start.cost):
        return depths
    best = descend(costs, start, _REFITTING)
    for j in tested:
        held = Slice(costs, truth.point, [j])
        free = held.free
        curvature = best.curvature[free[:, None], free]
        shift = np.linalg.solve(curvature, best.curvature[free, j]) * (best.point[j] - truth.point[j])
        predicted = inside(best.point[free] + shift)
        starts = Place(predicted, held(predicted[None])[0], curvature), Place(truth.point[free], start.cost, curvature)
        depths[j] = descend(held, min(starts, key=lambda place: place.cost), _REFITTING).cost
    return depths - min(best.cost, np.nanmin(depths))


def _groups(landscape: Landscape) -> list[Array]:
    """Coordinates that share a simulated factor. A few simulations cannot tell a lone series' parameters apart, and
    its noise sizes do well enough without. In a study, the bias differs too much between parameters."""
    layout = landscape.layout
    if layout.owning:
        return [np.flatnonzero(layout.kinds == kind) for kind in range(layout.kind_count)]
    return [np.array(landscape.own, int)]


def _calibrated_factors(landscape: Landscape, best: Place, rng: np.random.Generator) -> Array:
    """With simulations where they are needed."""
    factors, groups, owning = _regression_factors(landscape), _groups(landscape), landscape.layout.owning
    inner = [group[(best.point[group] > 0) & (best.point[group] < 1)] for group in groups]  # or half the depths are 0
    sizes = best.point[landscape.process_sizes]
    is_regression = len(sizes) and not sizes.any()  # the fit does without process noise
    if is_regression or not any(map(len, inner)) or not needs_simulation(landscape):
        return factors
    values, each = landscape.values(best.point), 1 if owning else _TESTED

    def depths(numbered: tuple[int, Array]) -> Array:
        k, series = numbered
        tested = [int(j) for group in inner for j in np.roll(group, -k * each)[:each]]
        return _depths(replace(landscape, series=series, spread=map), best, tested)

    found: list[Array] = []
    for _ in range(1 if owning >= _LARGE_STUDY else _ROUNDS):
        _, batch = simulate_like(landscape.model, [values] * _SIMULATIONS, landscape.series, rng)
        found += landscape.spread(depths, enumerate(batch, len(found)))
        table = np.reshape(found, (-1, landscape.dimension))
        for group in groups:
            usable = table[:, group][np.isfinite(table[:, group])]
            if len(usable) >= _FEWEST:
                factors[group] = 2 * usable.mean()
        if factors[np.concatenate(groups)].max() < _PLAINLY_SMALL:
            break
    return factors


def _has_hidden_chaos(landscape: Landscape, best: Place) -> bool:
    """Whether the state is seen through noise, and an error in it would grow more than e-fold over the series."""
    model = landscape.model
    if not landscape.process_sizes or model.family.noiseless:
        return False
    exponent = lyapunov_exponent(model, landscape.values(best.point), _ORBIT)
    steps = len(landscape.series) / max(len(model.replicates), 1)
    return exponent * steps * (model.dt if model.map.flow else 1.0) > 1


def calibrated_thresholds(landscape: Landscape, best: Place, rng: np.random.Generator) -> Array:
    """In nats, for each parameter. Under chaos a profile of process_sd runs into the spikes of the likelihood that has
    no process noise, so it needs that likelihood's threshold."""
    thresholds = _in_nats(_calibrated_factors(landscape, best, rng))
    if _has_hidden_chaos(landscape, best):
        thresholds[landscape.process_sizes] = np.maximum(thresholds[landscape.process_sizes], SPIKY)
    return thresholds
