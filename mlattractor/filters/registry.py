"""The list of filters, and the choice among them."""

from mlattractor.arrays import Array, Values
from mlattractor.filters.attractor.filter import AttractorFilter
from mlattractor.filters.base import Filter
from mlattractor.filters.first_state_integral import FirstStateIntegral
from mlattractor.filters.gaussian_sum.filter import GaussianSumFilter
from mlattractor.filters.grid.filter import GridFilter
from mlattractor.filters.regression import Regression
from mlattractor.models.bound import BoundModel

# The most specialised come first. The last serves every model.
FILTERS: tuple[Filter, ...] = (
    Regression(),
    GridFilter(),
    FirstStateIntegral(),
    AttractorFilter(),
    GaussianSumFilter(),
)


def choose_filter(model: BoundModel, values: Values, batch: Array) -> Filter:
    """The first filter that suits this model, these values and this batch of series."""
    stochastic = model.is_stochastic(values)
    return next(
        one for one in FILTERS if one.serves(model, stochastic=stochastic) and one.accepts(model, values, batch)
    )


def usual_filter(model: BoundModel) -> Filter:
    """The first filter that serves this model, before any values are known."""
    return next(one for one in FILTERS if one.serves(model, stochastic=model.process is not None))
