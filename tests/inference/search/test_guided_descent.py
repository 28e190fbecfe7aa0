"""A descent of the exact cost that a coarse one guides."""

import numpy as np
import pytest

from mlattractor.inference.box import Box
from mlattractor.inference.objective import Objective
from mlattractor.inference.search.guided_descent import ON_EXACT_COST, GuidedDescent
from mlattractor.inference.search.trust_region import Iterate, Precision, minimise


def valley(point):
    x, y = point - 0.5
    return 100 * x**2 + 2000 * (y - 6 * x**2) ** 2


def descents(coarse):
    """From the coarse minimum, the cost reached and the exact evaluations spent, with guides and without."""
    asked = []

    def cost(point, resolution):
        asked.append(resolution)
        return coarse(point) if resolution < 0 else valley(point)

    objective, first = Objective(Box.unit(2), cost, (-1, 0)), np.array([0.6, 0.55])
    start = minimise(objective.coarse, Iterate.unexplored(first, coarse(first)), Precision(1e-4))
    start = start._replace(cost=valley(start.point))
    guided = GuidedDescent(objective.exact, objective.coarse, objective.coarse).descend(start, lambda *_: False)
    spent = asked.count(0)
    alone = minimise(objective.exact, start, ON_EXACT_COST)
    return (guided.cost, spent), (alone.cost, asked.count(0) - spent)


def test_a_guide_follows_a_curved_valley_with_fewer_exact_evaluations():
    (cost, spent), (_, spent_alone) = descents(lambda point: valley(point) + 3 - 25 * point[0])
    assert cost == pytest.approx(0, abs=0.005) and spent < spent_alone / 2


def test_the_exact_cost_is_descended_alone_if_the_coarse_one_is_no_guide():
    (cost, _), _ = descents(lambda point: 30 * np.square(point - [0.6, 0.6]).sum())
    assert cost == pytest.approx(0, abs=0.02)
