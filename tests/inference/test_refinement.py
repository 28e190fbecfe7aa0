"""Checking estimates against finer filters, with made-up costs whose maximum moves as the test says."""

from types import SimpleNamespace

import numpy as np
import pytest

from mlattractor.inference.box import Box
from mlattractor.inference.objective import Objective
from mlattractor.inference.refinement import refined_intervals

SD = 0.01
INTERVALS = np.array([[0.5 - 2 * SD, 0.5 + 2 * SD]])


def refined(shifts, *, priors=False):
    """At each resolution the minimum lies so many standard errors from the estimate, and the cost is 3 nats higher."""

    def cost(point, resolution):
        level = min(resolution, len(shifts) - 1)
        return 3 * level + 0.5 * ((point[0] - 0.5) / SD - shifts[level]) ** 2

    box = Box.unit(1)
    problem = SimpleNamespace(box=box, objective=lambda _: Objective(box, cost))
    draws = np.random.default_rng(0).normal(0.5, SD, (200, 1))
    found = SimpleNamespace(estimate=np.array([0.5]), intervals=INTERVALS, draws=draws, posterior=priors)
    return refined_intervals(problem, found)


@pytest.mark.parametrize(("shifts", "priors"), [([0, 0.2], True), ([0, 1], False)])
def test_an_error_that_hardly_moves_the_estimate_changes_nothing(shifts, priors):
    np.testing.assert_array_equal(refined(shifts, priors=priors), INTERVALS)


def test_a_likelihood_is_refined_until_its_maximum_stays():
    np.testing.assert_allclose(refined([0, 4, 3]), [[0.5 - 2 * SD, 0.5 + 4 * SD]], atol=0.1 * SD)


@pytest.mark.parametrize(("shifts", "priors"), [([0, 1], True), ([0, 4], False), ([0, 4, 8, 12, 12], False)])
def test_estimates_that_do_not_settle_do_not_stand(shifts, priors):
    assert refined(shifts, priors=priors) is None
