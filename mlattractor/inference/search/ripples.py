"""Tell whether a cost that was taken to be smooth has many small local minima around the one that was found."""

import numpy as np

from mlattractor.inference.box import clip_to_cube
from mlattractor.inference.objective import CostFunction
from mlattractor.inference.search.trust_region import Iterate

_POINTS = 12  # each way from the minimum, one standard error apart
_RIPPLE = 0.3  # nats that the cost must fall again, on the way out
_RELEVANT = 10.0  # nats above the minimum; higher ripples do not matter


def has_ripples(costs: CostFunction, minimum: Iterate, coordinates: list[int]) -> bool:
    """Whether the cost falls again along any of these coordinates, with the others held."""
    for j in coordinates:
        for side in (-1, 1):
            points = np.tile(minimum.point, (_POINTS + 1, 1))
            points[:, j] += side * np.arange(_POINTS + 1) / np.sqrt(minimum.hessian[j, j])
            found = costs(clip_to_cube(points))
            if ((found < found[0] + _RELEVANT) & (found < np.maximum.accumulate(found) - _RIPPLE)).any():
                return True
    return False
