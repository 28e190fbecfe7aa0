"""Each method of search, on plain functions whose minima are known."""

import numpy as np
import pytest
from scipy import optimize

from mlattractor.inference.box import Axis, Box
from mlattractor.inference.objective import BatchObjective, Objective, Term
from mlattractor.inference.roughness import has_ripples
from mlattractor.inference.search import trust_region
from mlattractor.inference.search.cma_es import NormalGuess, search_by_cma
from mlattractor.inference.search.differential_evolution import search_by_evolution
from mlattractor.inference.search.finite_differences import Order, differentiate
from mlattractor.inference.search.grid_refinement import GridEffort, refine_grid
from mlattractor.inference.search.levenberg_marquardt import least_squares, one_at_a_time
from mlattractor.inference.search.multistart import Starts, multistart
from mlattractor.inference.search.trust_region import Iterate, Precision, minimise


def batch_of_one(function, dimension, resolutions=(0,)):
    return BatchObjective(Box.unit(dimension), lambda point, *_: np.array([function(point)]), 1, resolutions)


def minimum_from(function, start):
    costs, start = Objective.of_function(function, len(start)).exact, np.array(start)
    return minimise(costs, Iterate.unexplored(start, costs.at(start)), Precision(tolerance=1e-4))


@pytest.mark.parametrize("stretch", [{}, {"power": 1}, {"power": 1, "knee": 5.0}, {"power": 2, "knee": 5.0}])
def test_a_box_maps_its_ranges_onto_the_cube_and_back(stretch):
    box, points = Box([Axis("a", 0.1, 300.0, **stretch)]), np.linspace(0, 1, 11)[:, None]
    values = box.from_unit(points)
    assert values[0] == 0.1 and values[-1] == 300 and (np.diff(values[:, 0]) > 0).all()
    assert box.to_unit(values) == pytest.approx(points)


def test_the_trust_region_follows_rosenbrocks_valley():
    def rosenbrock(point):
        x, y = 4 * point - 2
        return 10 * (1 - x) ** 2 + 1000 * (y - x * x) ** 2

    assert minimum_from(rosenbrock, [0.2, 0.75]).point == pytest.approx([0.75, 0.75], abs=0.005)


def test_the_trust_region_ends_on_a_bound_with_the_hessian():
    hessian, centre = np.array([[4000.0, 1000.0], [1000.0, 2000.0]]), np.array([0.4, 1.1])
    found = minimum_from(lambda point: (point - centre) @ hessian @ (point - centre) / 2, [0.9, 0.1])
    assert found.point[1] == 1 and found.point[0] == pytest.approx(0.425, abs=1e-4)
    assert found.hessian == pytest.approx(hessian, rel=0.01)


def test_the_trust_region_is_not_stopped_by_jitter_or_by_infinite_costs():
    def cost(point):
        if point[0] > 0.7:
            return np.inf
        return 2e4 * (point[0] - point[1]) ** 2 + 100 * (point.sum() - 1.2) ** 2 + 1e-3 * np.sin(1e7 * point.sum())

    assert minimum_from(cost, [0.1, 0.9]).point == pytest.approx([0.6, 0.6], abs=0.005)


def test_multistart_keeps_every_minimum_that_matters_and_uses_the_starts_it_is_given():
    def cost(point):
        distances = np.square(point - [[0.2, 0.2], [0.8, 0.7], [0.33, 0.91]]).sum(axis=1)
        return min(distances * [100, 100, 1e5] + [1, 2, 0])

    objective = Objective.of_function(cost, 2)
    assert [found.cost for found in multistart(objective).minima] == pytest.approx([1, 2], abs=1e-3)
    with_hint = multistart(objective, Starts(suggested=[np.array([0.335, 0.905])])).minima
    assert [found.cost for found in with_hint] == pytest.approx([0, 1, 2], abs=1e-3)
    assert multistart(Objective.of_function(lambda point: np.inf, 1)).minima == []


def test_a_narrow_deep_minimum_beats_a_broad_one():
    objective = batch_of_one(lambda point: min(50 * (point[0] - 0.2) ** 2, 4e5 * (point[0] - 0.77777) ** 2 - 5), 1)
    assert refine_grid(objective, GridEffort(scan=256, beam=8))[0] == pytest.approx(0.77777, abs=2e-4)


def test_five_rugged_parameters():
    centre = np.array([0.81, 0.13, 0.55, 0.37, 0.68])

    def cost(point):
        return np.sum(2000 * (point - centre) ** 2 + 2 * (1 - np.cos(70 * (point - centre))))

    assert search_by_evolution(batch_of_one(cost, 5, (-1, 0)))[0] == pytest.approx(centre, abs=0.01)


def test_cma_finds_a_narrow_minimum_and_stays_off_cliffs():
    def cost(point, resolution):
        gaps = point - [0.3, 0.7, 0.5] + 0.01 * resolution
        return 4.0**resolution * (1e3 * gaps @ gaps + 1e5 * (gaps[0] + gaps[1]) ** 2) if point[2] < 0.6 else np.inf

    objective = Objective(Box.unit(3), cost, resolutions=(-3, -2, -1, 0))
    assert search_by_cma(objective) == pytest.approx([0.3, 0.7, 0.5], abs=0.005)
    rough = Objective(Box.unit(3), lambda x, r: cost(x, r) + 0.2 * np.sin(1e9 * x.sum()), resolutions=(-3, -2, -1, 0))
    assert search_by_cma(rough) == pytest.approx([0.3, 0.7, 0.5], abs=0.03)
    assert np.isnan(search_by_cma(Objective.of_function(lambda point: np.inf, 1))).all()


def counted(function, dimension):
    calls = []
    return Objective.of_function(lambda point: calls.append(1) or function(point), dimension), calls


@pytest.mark.parametrize("order", list(Order))
@pytest.mark.parametrize("point", [[0.4, 0.5, 0.6], [0.0, 0.5, 1.0]])
def test_differences_of_a_quadratic_are_exact_and_stay_in_the_cube(order, point):
    hessian, point = np.array([[900.0, 800, 0], [800, 900, 50], [0, 50, 40]]), np.array(point)

    def cost(x):
        assert ((x >= 0) & (x <= 1)).all()
        return x @ hessian @ x / 2

    guess = 2 * np.diag(hessian.diagonal()) if order == Order.HESSIAN else hessian
    objective, calls = counted(cost, 3)
    found = differentiate(objective.exact, point, cost(point), guess, length=0.2, order=order)
    assert found.gradient == pytest.approx(hessian @ point) and found.hessian == pytest.approx(hessian, abs=1e-6)
    assert len(calls) == 3 * order


def test_a_descent_that_runs_out_of_iterations_says_so(monkeypatch):
    def rosenbrock(point):
        x, y = 4 * point - 2
        return 10 * (1 - x) ** 2 + 1000 * (y - x * x) ** 2

    assert minimum_from(rosenbrock, [0.2, 0.75]).converged
    monkeypatch.setattr(trust_region, "_ITERATIONS", -5)
    assert not minimum_from(rosenbrock, [0.2, 0.75]).converged


def test_the_scan_is_skipped_only_if_a_suggested_start_had_nearly_found_a_sharp_minimum():
    def cost(point):
        return min(np.square(point - [[0.2, 0.2], [0.8, 0.7]]).sum(axis=1) * [2000, 200] + [1, 0])

    objective, calls = counted(cost, 2)
    near, far = (Starts([np.array(at)], descents=[2]) for at in ([0.21, 0.22], [0.1, 0.1]))
    assert multistart(objective, near).minima[0].cost == pytest.approx(1, abs=1e-3) and len(calls) < 24
    assert multistart(objective, far).minima[0].cost == pytest.approx(0, abs=1e-3)


def test_descents_go_on_until_the_best_minimum_has_been_reached_twice():
    def cost(point):
        return min(np.square(point - [[0.2, 0.2], [0.8, 0.7]]).sum(axis=1) * [2000, 200] + [1, 0])

    found = multistart(Objective.of_function(cost, 2), Starts([np.array([0.21, 0.22])]))
    assert found.minima[0].cost == pytest.approx(0, abs=1e-3) and found.made > found.reached_best == 2


def test_a_minimum_that_only_one_descent_reaches_is_counted_so():
    def cost(point):
        return min(np.square(point - [[0.2, 0.2], [0.8, 0.7]]).sum(axis=1) * [1e6, 20] + [0, 1])

    found = multistart(Objective.of_function(cost, 2), Starts([np.array([0.2001, 0.2])]))
    assert found.minima[0].cost == pytest.approx(0, abs=1e-3) and found.reached_best == 1 and found.made > 10


def test_a_sharp_dent_in_the_coarse_cost_does_not_stand_in_for_the_scan():
    def cost(point, resolution):
        true = min(np.square(point - [[0.2, 0.2], [0.8, 0.7]]).sum(axis=1) * [20, 200] + [3, 0])
        return min(true, 1 + 2000 * np.square(point - 0.2).sum()) if resolution < 0 else true

    near = Starts([np.array([0.21, 0.21])])
    assert multistart(Objective(Box.unit(2), cost, (-1, 0)), near).minima[0].cost == pytest.approx(0, abs=1e-3)


def test_the_scan_holds_unscanned_coordinates_at_the_best_minimum_and_still_finds_a_better_one():
    asked = []

    def cost(point):
        asked.append(point[2])
        return min(np.square(point - [[0.2, 0.2, 0.4], [0.8, 0.7, 0.45]]).sum(axis=1) * [2000, 200] + [1, 0])

    found = multistart(Objective.of_function(cost, 3), Starts([np.array([0.21, 0.22, 0.4])], unscanned=[2])).minima
    assert found[0].point == pytest.approx([0.8, 0.7, 0.45], abs=1e-3)
    assert min(asked) > 0.3 and max(asked) < 0.6


def test_a_restart_from_the_best_minimum_finds_its_narrow_neighbour():
    def cost(point):
        return min(np.square(point - [[0.5, 0.5], [0.5, 0.02]]).sum(axis=1) * [100, 1e5] + [1, 0])

    found = multistart(
        Objective.of_function(cost, 2), Starts(restarts=lambda best: [np.array([best[0], 0.025])])
    ).minima
    assert [minimum.cost for minimum in found] == pytest.approx([0, 1], abs=1e-3)


def test_the_minimum_is_that_of_the_exact_cost():
    objective = Objective(Box.unit(2), lambda x, coarse: 500 * np.square(x - 0.5 + 0.03 * coarse).sum(), (-1, 0))
    assert multistart(objective).minima[0].point == pytest.approx([0.5, 0.5], abs=1e-3)


def test_ripples_are_told_from_a_smooth_minimum():
    minimum = Iterate(np.array([0.5]), 0.0, np.array([[1e4]]))
    for ripple, expected in ((0.0, False), (2.0, True)):

        def cost(x, ripple=ripple):
            return 500 * (x[0] - 0.5) ** 2 + ripple * np.sin(80 * (x[0] - 0.5)) ** 2

        assert has_ripples(Objective.of_function(cost, 1).exact, minimum, [0]) == expected


def test_least_squares_agree_with_scipy_and_respect_a_bound():
    times = np.linspace(0, 3, 20)
    data = 0.7 * np.exp(-1.2 * times) + 0.01 * np.sin(40 * times)

    def errors(point):
        return point[0] * np.exp(-point[1] * times) - data

    found = least_squares(one_at_a_time(lambda point: [errors(point)]), Box.unit(2), np.array([0.1, 0.1]))
    assert found.point == pytest.approx(optimize.least_squares(errors, [0.1, 0.1], bounds=(0, 1)).x, abs=1e-3)
    assert found.point[1] == 1


def test_cma_takes_the_best_guess_and_scans_if_every_guess_fails():
    def cost(point):
        return min(1e4 * (point[0] - 0.1) ** 2 + 5, 1e8 * (point[0] - 0.3) ** 2) if point[0] < 0.5 else np.inf

    objective = Objective.of_function(cost, 1)
    guesses = [NormalGuess(np.array([x]), np.array([[1e-8]])) for x in (0.1, 0.3001, 0.9)]
    assert search_by_cma(objective, guesses) == pytest.approx([0.3], abs=2e-5)
    assert cost(search_by_cma(objective, [NormalGuess(np.array([0.9]), np.array([[1e-16]]))])) < 5.1


def test_a_descent_leaves_its_held_coordinates_where_they_are():
    hessian = np.array([[400.0, 300, 0], [300, 900, 50], [0, 50, 40]])
    costs = Objective.of_function(lambda x: (x - 0.5) @ hessian @ (x - 0.5) / 2, 3).exact
    start = np.array([0.6, 0.9, 0.1])
    found = minimise(costs, Iterate.unexplored(start, costs.at(start)), Precision(tolerance=1e-4), held=[0])
    expected = 0.5 - 0.1 * np.linalg.solve(hessian[1:, 1:], hessian[1:, 0])
    assert found.point[0] == 0.6 and found.point[1:] == pytest.approx(expected, abs=1e-3)
    assert found.hessian[1:, 1:] == pytest.approx(hessian[1:, 1:], abs=1)


def test_a_resumed_search_repeats_little_but_still_follows_a_better_fit_at_an_end():
    def cost(point):
        return min(np.square(point - [[0.5, 0.5], [0.95, 0.5]]).sum(axis=1) * [20, 100] + [1, 0])

    starts = Starts([np.array([0.45, 0.5])], lambda best: [best - 0.3], ends=[(0, 0), (0, 1)], descents=[2])
    whole, resumed = (
        multistart(Objective.of_function(cost, 2), starts._replace(is_resumed=flag)) for flag in (False, True)
    )
    assert resumed.minima[0].point == pytest.approx([0.95, 0.5], abs=1e-3) and resumed.made < whole.made


def test_a_studys_cost_is_the_sum_of_its_terms_and_only_those_that_have_moved_are_evaluated():
    box, asked = Box(Axis(f"x{j}", 0, 1, owner=j - 1) for j in range(4)), []

    def term(k):
        alone = Objective.of_function(lambda x: asked.append(k) or (k + 1) * x[0] * x[1], 2)
        return Term(box.columns(k), alone)

    costs = Objective(box, None, terms=tuple(map(term, range(3)))).exact
    centre = np.array([0.5, 0.1, 0.2, 0.3])
    for points in (centre[None], centre + 0.1 * np.eye(4), centre[None]):
        assert costs(points) == pytest.approx(points[:, 0] * (points[:, 1:] @ [1, 2, 3]))
    assert sorted(asked) == [0, 0, 0, 1, 1, 1, 2, 2, 2]
