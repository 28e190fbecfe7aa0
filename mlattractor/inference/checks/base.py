"""What every check is given."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from mlattractor.arrays import Array, Values
from mlattractor.inference.checks.adequacy import Adequacy
from mlattractor.inference.estimator import Estimator
from mlattractor.models.bound import BoundModel


@dataclass(frozen=True)
class FitToCheck:
    """A fit's data and results, in the parameters' own units."""

    estimator: Estimator
    series: Array  # (time, quantity)
    estimate: Array  # (searched parameter,)
    intervals: Array | None = None  # (searched parameter, low / high); None if the fit was asked for none
    other_maxima: Sequence[Array] = ()  # distant local maxima that fit about as well as the estimate
    adequacy: Adequacy | None = None  # None if there are no intervals, or if the test could not be made

    @property
    def model(self) -> BoundModel:
        return self.estimator.model

    @property
    def values(self) -> Values:
        """Every parameter's value, searched or fixed."""
        return self.estimator.values(self.estimate)


# A check returns its warnings, or an empty list. A warning says what is wrong, and then what the user can do about it.
Check = Callable[[FitToCheck], list[str]]
