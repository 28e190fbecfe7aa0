"""The list of filters, and the choice among them."""

from mlattractor.arrays import Array, Values
from mlattractor.filters.attractor.filter import AttractorFilter
from mlattractor.filters.base import Filter, first_that_suits, first_usual
from mlattractor.filters.extra_rows import ExtraRows
from mlattractor.filters.first_state_integral import FirstStateIntegral
from mlattractor.filters.gaussian_sum.filter import GaussianSumFilter
from mlattractor.filters.grid.filter import GridFilter
from mlattractor.filters.regression import Regression
from mlattractor.filters.second_order_grid import SecondOrderGridFilter
from mlattractor.filters.trajectory import TrajectoryFilter
from mlattractor.models.design.bound import BoundModel

# List a new filter here, ahead of any more general one. The last serves every model. Each of these takes one step from
# each row to the next, and `ExtraRows` lets them serve a first state at an earlier time as well.
_ROW_BY_ROW = (
    Regression(),
    GridFilter(),
    SecondOrderGridFilter(),
    FirstStateIntegral(),
    AttractorFilter(),
    GaussianSumFilter(),
)
FILTERS: tuple[Filter, ...] = (
    TrajectoryFilter(),
    ExtraRows(_ROW_BY_ROW, for_diffusions=GaussianSumFilter()),
    *_ROW_BY_ROW,
)


def choose_filter(model: BoundModel, values: Values, batch: Array) -> Filter:
    """The first filter that suits this model, these values and this batch of series."""
    return first_that_suits(FILTERS, model, values, batch)


def usual_filter(model: BoundModel) -> Filter:
    """The first filter that serves this model, before any values are known."""
    return first_usual(FILTERS, model)
