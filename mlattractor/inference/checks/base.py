"""What every check is given."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from mlattractor.arrays import Array, Values
from mlattractor.costs.random_effects import given_data
from mlattractor.inference.bayes.posterior import Posterior
from mlattractor.inference.checks.adequacy.monte_carlo import Adequacy
from mlattractor.inference.problem import Problem
from mlattractor.models.design.study import Study


@dataclass(frozen=True)
class FitToCheck:
    """A fit's data and results, in the parameters' own units."""

    problem: Problem
    estimate: Array  # (searched parameter,)
    intervals: Array | None = None  # (searched parameter, low / high); None if the fit was asked for none
    other_maxima: Sequence[Array] = ()  # distant local maxima that fit about as well as the estimate
    as_good: Mapping[int, Array] = field(default_factory=dict)  # see `Uncertainty`
    adequacy: Adequacy | None = None  # None if there are no intervals, or if the test could not be made
    posterior: Posterior | None = None  # with one, the priors bound the parameters, and the problem's ranges do not

    @property
    def series(self) -> Array:
        """With axes (time, quantity)."""
        return self.problem.series

    @property
    def study(self) -> Study:
        return self.problem.study

    @cached_property
    def values(self) -> Values:
        """Every parameter's value, searched or fixed, and the likeliest of any random effects."""
        return given_data(self.study, self.problem.values(self.estimate), self.series)


# A check returns its warnings, or an empty list. A warning says what is wrong, and then what the user can do about it.
Check = Callable[[FitToCheck], list[str]]
