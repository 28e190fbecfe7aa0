"""The list of filters."""

from mlattractor.filters.attractor.filter import AttractorFilter
from mlattractor.filters.base import Filter
from mlattractor.filters.first_state_integral import FirstStateIntegral
from mlattractor.filters.gaussian_sum.filter import GaussianSumFilter
from mlattractor.filters.grid.filter import GridFilter
from mlattractor.filters.regression import Regression
from mlattractor.filters.second_order_grid import SecondOrderGridFilter
from mlattractor.filters.trajectory import TrajectoryFilter
from mlattractor.models.design.program import Program

# List a new filter here, ahead of any more general one. The last serves every model.
FILTERS: tuple[Filter, ...] = (
    TrajectoryFilter(),
    Regression(),
    GridFilter(),
    SecondOrderGridFilter(),
    FirstStateIntegral(),
    AttractorFilter(),
    GaussianSumFilter(),
)


def serving(program: Program, *, stochastic: bool) -> list[Filter]:
    """Those that suit a program with one step from each row to the next, the most particular first."""
    if stochastic and program.schedule.kick_scales is not None:  # only the last lets that noise differ between steps
        return [FILTERS[-1]]
    return [one for one in FILTERS if one.serves(program, stochastic=stochastic)]
