"""The likelihood of the whole series, by filtering. docs/full.md derives it, and says which filter serves a model."""

import numpy as np

from mlattractor import terms
from mlattractor.arrays import Array, Values
from mlattractor.costs.base import Accuracy, Cost
from mlattractor.filters import gaussian_sum as mixture
from mlattractor.filters import regression
from mlattractor.filters import trajectory as first_state
from mlattractor.filters.attractor import filter as attractor
from mlattractor.filters.base import FilteredSeries, Method
from mlattractor.filters.gaussian_sum.running import HAZY_GRADES, is_hazy
from mlattractor.filters.grid import filter as lattice
from mlattractor.models.bound import BoundModel

DIMENSIONS = 3  # the most in which an attractor is followed without process noise
_CHECKED = 3  # series of a batch whose accuracy is checked


def _method(model: BoundModel, *, stochastic: bool) -> Method:
    if stochastic:
        return lattice if model.map.dimension == 1 else mixture
    if model.free_start and model.map.sees_state:
        return first_state
    return mixture if model.free_start or model.driven or model.map.dimension > DIMENSIONS else attractor


def grades(model: BoundModel, n: int) -> tuple[int, ...]:
    method = _method(model, stochastic=model.process is not None)
    if model.map.flow and not model.process:
        return (*HAZY_GRADES, -1, 0) if method is attractor else (*HAZY_GRADES, 0)
    return method.grades(model, n)


def _log_likelihoods(model: BoundModel, values: Values, series: Array, grade: int, given: int) -> Array:
    """With the observations of the `given` first steps divided out."""
    method = _method(model, stochastic=model.is_stochastic(values))
    if regression.serves(model, values, series):
        totals = np.array([regression.log_likelihood(model, values, one) for one in series])
    elif is_hazy(model, values, grade):
        totals = mixture.log_likelihoods(model, values, series, grade)
    elif method is lattice:  # setting it up takes longer than a short series does, so that is done once for both
        return lattice.log_likelihoods(model, values, series, grade, given)
    else:
        totals = method.log_likelihoods(model, values, series, grade)
    if given and np.isfinite(totals).any():
        head = _log_likelihoods(model, values, np.ascontiguousarray(series[:, :given]), grade, given=0)
        totals = totals - np.where(np.isfinite(head), head, np.nan)
    return totals


def evaluate(model: BoundModel, values: Values, series: Array, accuracy: Accuracy) -> Array:
    """-log p(s_1, ..., s_N), with the first state known, free, or drawn from the invariant measure."""
    return np.fmin(
        -_log_likelihoods(model, values, series, accuracy.resolution, model.given), np.inf
    )  # NaN becomes infinite


def filter_series(model: BoundModel, values: Values, series: Array) -> FilteredSeries | None:
    """Filter one series, with axes (time, quantity), and keep what it saw. None if the likelihood is zero."""
    return _method(model, stochastic=model.is_stochastic(values)).track(model, values, series)


def sample_final(
    model: BoundModel, values: Values, series: Array, count: int, rng: np.random.Generator
) -> Array | None:
    """Draws of the state at the last step, with axes (coordinate, draw). None if the likelihood is zero."""
    method = _method(model, stochastic=model.is_stochastic(values))
    if method is lattice:
        return lattice.sample_final(model, values, series, count, rng)
    if method is mixture:
        return mixture.sample_final(model, values, series, count, rng)
    seen = method.track(model, values, series)
    return seen.sample_final(count, rng) if seen and np.isfinite(seen.log_likelihood) else None


def doubt(model: BoundModel, values: Values, series: Array, accuracy: Accuracy) -> str | None:
    """Check the first few series of a batch."""
    method = _method(model, stochastic=model.is_stochastic(values))
    for index, one in enumerate(series[:_CHECKED]):
        if found := method.doubt(model, values, one):
            return found if len(series) == 1 else f"in series {index + 1}, {found}"
    return None


def refusal(model: BoundModel) -> str | None:
    """With no process noise to blur it, the work of following an attractor grows exponentially with the dimension."""
    if model.map.dimension <= DIMENSIONS or model.process or model.initial or model.driven:
        return None
    return (
        f"with no process noise it follows attractors in up to {DIMENSIONS} dimensions, and this one has "
        f"{model.map.dimension}. Use ml3 instead, or add {terms.option('process_noise')}."
    )


FULL = Cost(
    name="full",
    summary="the likelihood of the whole series, by filtering; past 3 dimensions it needs process noise or a start",
    evaluate=evaluate,
    likelihood=True,
    span=lambda model: 1,
    exact=True,
    resolutions=grades,
    refusal=refusal,
    takes_study=regression.serves,
    doubt=doubt,
)
