"""A fit's model and values, from memory or from its file, and the states and diagrams that they give."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from mlattractor import terms
from mlattractor.arrays import Array, Values
from mlattractor.costs import find_cost
from mlattractor.costs.random_effects import given_data
from mlattractor.display.states import States
from mlattractor.errors import InputError
from mlattractor.inference.hidden_states import estimate_states
from mlattractor.models.design.parameters import check_values
from mlattractor.models.design.study import Study, parts, typical
from mlattractor.models.orbits.bifurcation import bifurcation_diagram
from mlattractor.models.parameter_table import NOISE_SIZES, Role
from mlattractor.series import Series

_EFFECT_DRAWS = 100  # of random effects, if no parameter was searched
_SWEPT = 200  # values of a parameter in a bifurcation diagram
_MAP_POINTS, _FLOW_POINTS = 60_000, 6_000  # of the orbit at each of those
_REACH = 0.5  # of the estimate, by which the diagram goes past each end of its interval


class FittedModel(NamedTuple):
    study: Study  # with the starts that its data give
    data: Series
    fixed: Values
    estimates: Values  # of the searched parameters, with the tiny size that was found for a noise that is reported as 0
    ensemble: Mapping[str, Array]  # `draws` of those, each with its `final_states`; none if the fit has no intervals
    cost: str
    multiplicative: bool  # whether either noise multiplies

    def drawn(self) -> list[Values]:
        return [dict(zip(self.estimates, draw.tolist(), strict=True)) for draw in self.ensemble.get("draws", ())]

    def values(self, searched: Values) -> Values:
        return check_values(self.study, {**self.fixed, **searched}, optional=NOISE_SIZES)

    def states(self) -> States:
        if not find_cost(self.cost).likelihood:
            raise InputError(
                f"the cost {self.cost} has no hidden state. Fit again with {terms.option('cost', 'full')}."
            )
        study, searched = self.study, self.drawn()
        if not self.estimates:
            searched = [{}] * (_EFFECT_DRAWS if study.random else 1)
        series, rng = self.data.values, np.random.default_rng(0)
        draws = [parts(study, given_data(study, self.values(own), series, rng)) for own in searched]
        found = []
        for k, part in enumerate(parts(study, given_data(study, self.values(self.estimates), series))):
            own = [draw[k].values for draw in draws]
            bands = estimate_states(part.program, part.values, own, self.data.values[part.rows])
            if bands is None:
                raise InputError(
                    "no path of the model can be followed back through these data, or they are too long to keep. "
                    f"Read the fit's warnings, and try {terms.option('process_noise')} or a shorter series."
                )
            found.append(bands)
        return States(self.data, list(study.map.state[: study.map.undelayed]), np.concatenate(found))

    def swept_parameters(self) -> list[str]:
        """The searched ones on which the long-run behaviour depends."""
        return [name for name in self.estimates if name in self.study.map.inputs and self.study.map.reads(name)]

    def bifurcation(self, name: str, interval: Array, search: tuple[float, float]) -> Mapping[str, Array]:
        """The arrays that an ensemble's file has, for the first quantity without its noises. Covariates are at their
        medians, and there is no season."""
        estimate = self.estimates[name]
        low, high = np.where(np.isnan(interval), estimate, interval)
        reach = max(_REACH * abs(estimate), high - low) or np.ptp(search)
        sweep = np.linspace(max(low - reach, search[0]), min(high + reach, search[1]), _SWEPT)
        _, _, program, values = typical(self.study, self.values(self.estimates))
        seen = values.in_state_units(self.data.values)[:, 0]
        diagram = bifurcation_diagram(
            program,
            values.without(Role.PROCESS_SD),
            name,
            sweep.tolist(),
            points=_FLOW_POINTS if program.map.flow else _MAP_POINTS,
            also=seen[~np.isnan(seen)].tolist(),
        )
        clean = values.in_data_units(np.tile(diagram[0][:, None], program.observed))[:, 0]
        return {"bifurcation_values": sweep, "bifurcation_states": clean, "bifurcation_density": diagram[1:]}
