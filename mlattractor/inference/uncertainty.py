"""What the two ways of finding intervals have in common: their result, and series simulated like the data."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from mlattractor.arrays import Array, Values
from mlattractor.errors import InputError
from mlattractor.models.bound import BoundModel
from mlattractor.models.model import check_support
from mlattractor.models.simulation import draw

TEXTBOOK = 1.92  # nats; half the 95% point of chi-squared with one degree of freedom
# With no process noise, chaos makes the whole-series likelihood spiky. Simulations near a misleading spike ask for too
# little, while at fixed truths no threshold below this covered 95%. So it is the least that such a fit is given.
SPIKY = 3.0
DRAWS = 200
CURVE_POINTS = 81


class Curve(NamedTuple):
    """The cost along one parameter, in nats above the best. It is infinite where it was not followed."""

    values: Array
    costs: Array


class Uncertainty(NamedTuple):
    """In the parameters' own units."""

    estimate: Array  # the search's, unless something better was met on the way
    intervals: Array  # (parameter, low / high)
    curves: list[Curve]  # that the intervals were read from
    draws: Array  # plausible parameters, spread as widely as the intervals say
    rivals: list[Array]  # other optima that fit about as well, each once
    reliable: bool  # false if too few points or simulations were usable


def simulate_like(
    model: BoundModel, parameters: Iterable[Values], series: Array, rng: np.random.Generator
) -> tuple[list[int], Array]:
    """One series from each set of parameters, with the data's gaps. Returns which sets gave one, and the series."""
    kept, batch = [], []
    for k, values in enumerate(parameters):
        try:
            drawn = draw(model, values, len(series), [rng], like=series)
            check_support(model.definition, drawn)
        except InputError:  # the orbit escaped, or died out under a noise that cannot show a zero
            continue
        kept.append(k)
        batch.append(drawn[0])
    return kept, np.where(np.isnan(series), np.nan, np.array(batch).reshape(-1, *series.shape))
