"""What every cost must do on every built-in map."""

import numpy as np
import pytest
from settings import batch_estimates
from twins import at_level, batch, packed

import mlattractor as mla
from mlattractor.costs import COSTS, find_cost
from mlattractor.models.design.study import Study
from mlattractor.models.dynamics.catalogue import BUILT_INS
from mlattractor.models.orbits.invariant_measure import orbit

CHAOTIC = [name for name, built_in in BUILT_INS.items() if built_in.chaotic]


@pytest.mark.parametrize("name", CHAOTIC)
def test_the_example_is_not_in_a_periodic_window(name):
    late = orbit(*packed(mla.Model(name), BUILT_INS[name].example), 1_000_000)[-1000:, 0, 0]
    assert len(np.unique(late.round(7))) > 500


@pytest.mark.filterwarnings("ignore::mlattractor.errors.AccuracyWarning")
@pytest.mark.parametrize("cost", [*COSTS, "ml0", "ml2", "ml3"])
@pytest.mark.parametrize("name", CHAOTIC)
def test_conformance(name, cost):
    model, ranges, example = mla.Model(name), BUILT_INS[name].ranges, BUILT_INS[name].example
    chosen = find_cost(cost)
    values = at_level(model, example, 0.15 if chosen.likelihood else 1e-4)
    n = 300 if model.map.flow else 100  # a flow takes many steps to go round once
    series = batch(model, values, n, 2)
    series[1, 40] = np.nan

    def evaluate(parameters, data):
        return mla.cost(cost, model, parameters, data, orbit_length=20_000)

    costs = evaluate(values, series)
    assert np.isfinite(costs).all() and costs == pytest.approx([evaluate(values, one) for one in series], abs=1e-9)

    stretched = {**values, "scale": 4.0, "offset": 3.0, "noise_sd": 4 * values["noise_sd"]}
    span = chosen.span(Study.of(model))
    counted = model.observed * (n if cost == "full" else span * (n - span + 1))
    expected = costs[0] + counted * np.log(4) if chosen.likelihood else 16 * costs[0]
    assert evaluate(stretched, 3 + 4 * series[0]) == pytest.approx(
        expected, rel=1e-4, abs=0.5 if cost == "full" else 0.05
    )

    if model.map.flow and cost.startswith("ml") and (name, cost) != ("rossler", "ml"):
        return  # these searches take many seconds each, so the most rugged stands for all
    parameter, (low, high) = next(iter(ranges.items()))
    found = batch_estimates(model, cost, values, series[1], 20_000, **{parameter: (low, high)}).item()
    assert found == pytest.approx(example[parameter], abs=(high - low) * (0.1 if cost == "ml0" else 0.04))
