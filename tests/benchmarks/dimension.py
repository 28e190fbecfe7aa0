"""The price and the Monte Carlo error of `ml` on rings of coupled logistic maps, all observed."""

import numpy as np

from mlattractor.costs import find_cost
from mlattractor.costs.base import Accuracy
from mlattractor.models.design.parameters import check_values
from mlattractor.models.design.study import Study
from tests.benchmarks.timing import case, seconds


def ring(size):
    images = [f"(1 - a*x{j}^2)" for j in range(size)]
    return {
        "state": {
            f"x{j}": f"0.95*{images[j]} + 0.025*({images[j - 1]} + {images[(j + 1) % size]})" for j in range(size)
        }
    }


def measure():
    for size in (1, 2, 4, 6):
        model, values, series = case(ring(size), {"a": 1.85}, 0.3, 200)
        model = Study.of(model)
        values, data = check_values(model, values), series.reshape(1, len(series), -1)

        def cost(shift=0.0, model=model, values=values, data=data):  # a tiny shift gives another orbit
            return find_cost("ml").evaluate(model, values | {"a": 1.85 + shift}, data, Accuracy())[0]

        error = np.std([cost(1e-11 * k) for k in range(20)], ddof=1)
        yield (
            f"`ml` on a ring of {size}, N = 200, level 0.3",
            f"{seconds(cost, 5) * 1e3:.1f} ms; Monte Carlo s.d. {error:.2g}",
            "",
        )
