"""The cost `full`: minus the log-likelihood of the whole series. The filters compute it, and this file picks one."""

import numpy as np

from mlattractor import terms
from mlattractor.arrays import Array, Values
from mlattractor.costs.base import Accuracy, Cost
from mlattractor.filters.attractor.filter import DIMENSIONS
from mlattractor.filters.base import FilteredSeries, StateLaws
from mlattractor.filters.gaussian_sum import synchronous
from mlattractor.filters.predictions import Predictions
from mlattractor.filters.registry import choose_filter, usual_filter
from mlattractor.models.design.bound import BoundModel

_CHECKED = 3  # series of a batch whose accuracy is checked


def resolutions(model: BoundModel, n: int) -> tuple[int, ...]:
    return usual_filter(model).resolutions(model, n)


def evaluate(model: BoundModel, values: Values, series: Array, accuracy: Accuracy) -> Array:
    """-log p(y_1, ..., y_N) for each series, with the first state known, free, or drawn from the stationary law."""
    if model.synchrony:
        totals = np.array([synchronous.log_likelihood(model, values, one, accuracy.resolution) for one in series])
    else:
        chosen = choose_filter(model, values, series)
        totals = chosen.conditional_log_likelihoods(model, values, series, accuracy.resolution, given=model.given)
    return np.fmin(-totals, np.inf)  # NaN becomes infinite


def takes_study(model: BoundModel, values: Values, series: Array) -> bool:
    if model.synchrony:
        return model.is_stochastic(values)
    return choose_filter(model, values, series).takes_studies


def filter_series(model: BoundModel, values: Values, series: Array) -> FilteredSeries | None:
    """Filter one series, with axes (time, quantity), and keep its moments. None if the likelihood is zero."""
    return choose_filter(model, values, series[None]).filter_series(model, values, series)


def smooth_states(model: BoundModel, values: Values, series: Array) -> StateLaws | None:
    """The state at each step of one series, given the whole of it. None if that cannot be found."""
    return choose_filter(model, values, series[None]).smooth_states(model, values, series)


def predictions(model: BoundModel, values: Values, series: Array) -> Predictions | None:
    """The law of each step of one series, given the earlier observations. None if the likelihood is zero."""
    return choose_filter(model, values, series[None]).predictions(model, values, series)


def sample_last_state(
    model: BoundModel, values: Values, series: Array, count: int, rng: np.random.Generator
) -> Array | None:
    """Draws of the state at the last step, with axes (coordinate, draw). None if the likelihood is zero."""
    return choose_filter(model, values, series[None]).sample_last_state(model, values, series, count, rng)


def doubt(model: BoundModel, values: Values, series: Array, accuracy: Accuracy) -> str | None:
    """Check the first few series of a batch."""
    if model.synchrony:
        return synchronous.doubt(model, values, series[0])
    for index, one in enumerate(series[:_CHECKED]):
        if found := choose_filter(model, values, one[None]).doubt(model, values, one):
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
    whole_series=True,
    resolutions=resolutions,
    refusal=refusal,
    takes_study=takes_study,
    doubt=doubt,
)
