"""Where a fit's futures set out from: plausible parameters, each with draws of the last state."""

from collections import defaultdict

import numpy as np

from mlattractor.arrays import Array
from mlattractor.costs.random_effects import given_data
from mlattractor.inference.forecast.last_states import final_states
from mlattractor.inference.problem import Problem
from mlattractor.models.design.study import Study, parts

FORECAST_DRAWS = 100  # sets of parameters, each of which costs a pass of the filter
_MEMBERS = 20  # of a forecast, for each of those


def draw_ensemble(problem: Problem, draws: Array | None, study: Study, series: Array, seed: int) -> dict[str, Array]:
    """At the end of this series, which may run on past the problem's own. Empty if there are no `draws`."""
    rng = np.random.default_rng([seed, 1])
    repeats = 1 if problem.ranges or study.random else FORECAST_DRAWS  # or one pass of the filter serves all
    found: dict[str, list[Array]] = defaultdict(list)
    for draw in [] if draws is None else draws:
        values = given_data(study, problem.values(draw), series, rng)
        x = final_states(study, values, series, repeats * _MEMBERS, rng)
        if x is None:
            continue
        found["draws"] += [draw] * repeats
        found["final_states"] += np.split(x, repeats, axis=-1)
        if study.random:
            own = [[part.values[name] for name in study.random] for part in parts(study, values)]
            found["effect_draws"].append(np.array(own))
        if len(found["draws"]) == FORECAST_DRAWS:
            break
    return {name: np.array(arrays) for name, arrays in found.items()}
