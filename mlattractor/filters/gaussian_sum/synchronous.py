"""The likelihood of a study with synchrony, from one Gaussian sum over the states of all its series.

`models/orbits/synchrony.py` describes the model. Series that have a first state, known or free, may begin at different
times. Each is filtered alone through its opening observations, and then enters the joint state as one Gaussian that is
independent of the rest. Series that start from their stationary law do so together, since it is a joint one.

For a linear model with normal noise this is the Kalman filter, and exact.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from mlattractor.arrays import Array
from mlattractor.filters.base import FINE, STANDARD
from mlattractor.filters.gaussian_sum.filter import TOLERANCE, has_density
from mlattractor.filters.gaussian_sum.initial_distribution import initialise, set_stationary
from mlattractor.filters.gaussian_sum.mixture import GaussianSum, sum_resolution
from mlattractor.filters.kernel_inputs import log_constant
from mlattractor.kernels.common.side_by_side import joint_rules
from mlattractor.kernels.common.state_space import Observations
from mlattractor.kernels.gaussian_sum.components import FORMULA, MEAN, make_components, make_workspace
from mlattractor.models.design.study import Study
from mlattractor.models.dynamics.compiler import vectorised_rules
from mlattractor.models.orbits.synchrony import Together
from mlattractor.models.parameter_array import ParameterArray

_BY_QUANTITY = ("densities", "scales", "logarithmic", "gains", "shapes")


class _JointSum(GaussianSum):
    """Series k moves from the joint row starts[k] on, and its observations count from the row counted[k]."""

    def __init__(self, together: Together, each: list[GaussianSum], starts: list[int], counted: list[int]) -> None:
        first, members = each[0], together.members
        self.together, self.each, self.program = together, each, first.program
        self.resolution, self.coordinate, self.dimension = first.resolution, first.coordinate, len(together.process_sds)
        self.count, self.residual_error = 0, 0.0

        def side_by_side(tables: Any) -> Array:
            return np.hstack([together.on_joint_rows(*pair) for pair in zip(members, tables, strict=True)])

        systems = [one.system for one in each]
        by_quantity: dict[str, Any] = {
            name: np.concatenate([getattr(one, name) for one in systems]) for name in _BY_QUANTITY
        }
        step, observe = (rule.address for rule in joint_rules())
        self.system = first.system._replace(
            step=step,
            observe=observe,
            parameters=together.parameters(
                vectorised_rules(self.program.map), [one.parameters for one in systems], starts
            ),
            undelayed=self.dimension,
            process_sds=together.process_sds,
            correlations=together.correlations,
            limits=side_by_side(one.limits for one in systems),
            weights=side_by_side(one.weights for one in systems),
            **by_quantity,
        )
        self.data = Observations(*map(side_by_side, zip(*(one.data for one in each), strict=True)))
        rows, quantities = np.arange(together.length)[:, None], self.program.observed
        stops = np.repeat([member.stop for member in members], quantities)
        self.data.readings[(rows < np.repeat(counted, quantities)) | (rows >= stops)] = np.nan

        firsts, fine = first.dimension * np.arange(len(each))[:, None], sum_resolution(self.dimension, self.resolution)
        self.settings = first.settings._replace(
            map_inputs=np.arange(self.dimension),
            observed_inputs=(firsts + first.settings.observed_inputs).ravel(),
            seen=np.where(first.settings.seen == FORMULA, FORMULA, firsts + first.settings.seen).ravel(),
            normal=np.concatenate([one.settings.normal for one in each]),
            most_kept=fine.most_kept,
        )
        self.components = make_components(self.dimension, len(self.settings.seen), fine.most_tried)
        self.work = make_workspace(self.system, self.settings)

    def centre_and_spreads(self) -> tuple[Array, Array]:
        centres, spreads = zip(*(one.centre_and_spreads() for one in self.each), strict=True)
        return np.concatenate(centres), np.concatenate(spreads)

    def stationary_orbit(self, length: int) -> Array | None:
        return self.together.stationary_orbit(length)

    def enter(self, k: int, mean: Array, covariance: Array) -> None:
        """Make series k's part of every component this Gaussian."""
        gaussians, own = self.components.before[: self.count], slice(k * len(mean), (k + 1) * len(mean))
        gaussians[:, own], gaussians[:, :, own] = 0.0, 0.0
        gaussians[:, MEAN, own], gaussians[:, own, own] = mean, covariance


def _from_stationary_law(together: Together, each: list[GaussianSum]) -> float:
    joint = _JointSum(together, each, [0] * len(each), [member.first for member in together.members])
    set_stationary(joint)
    constant = sum(log_constant(one.program, one.values, one.series) for one in each)
    return constant + joint.filter_times(0, together.length, moving=False)


def _from_first_states(together: Together, each: list[GaussianSum]) -> float:
    total, starts = 0.0, []
    for one, member in zip(each, together.members, strict=True):
        time, conditioned = initialise(one)
        if not conditioned:
            total += one.filter_times(time, time + 1, moving=False)
        if not one.count:
            return -math.inf
        total += log_constant(one.program, one.values, one.series[time + (conditioned or one.program.matches_first) :])
        starts.append(member.first + time)
    joint = _JointSum(together, each, starts, [start + 1 for start in starts])
    firsts = [one.as_one_gaussian() for one in each]
    joint.set_normal(np.concatenate([mean for mean, _ in firsts]), 0.0)  # until its time comes, a series stands still
    edges = sorted(set(starts))
    for begin, end in zip(edges, [*edges[1:], together.length - 1], strict=True):
        for k in np.flatnonzero(np.equal(starts, begin)).tolist():
            joint.enter(k, *firsts[k])
        total += joint.filter_times(begin + 1, end + 1, moving=True)
    return total


def log_likelihood(study: Study, values: Sequence[ParameterArray], series: Array, resolution: int) -> float:
    """Of the study's data, with axes (time, quantity)."""
    together, each = Together(study, values), []
    with np.errstate(all="ignore"):
        for member in together.members:
            padded = member.steps.padded(np.ascontiguousarray(series[member.rows]))
            observed = member.steps.program.observed_at(member.steps.rows, len(padded))
            each.append(GaussianSum(observed, member.values, padded, resolution))
        if not all(map(has_density, each)):
            return -math.inf
        return _from_first_states(together, each) if study.initial else _from_stationary_law(together, each)


def doubt(study: Study, values: Sequence[ParameterArray], series: Array) -> str | None:
    """Compute the value again with several times the components."""
    usual, fine = (log_likelihood(study, values, series, resolution) for resolution in (STANDARD, FINE))
    if usual == fine or abs(usual - fine) <= TOLERANCE:
        return None
    return (
        f"the likelihood of the series together has not converged: a finer filter moves it by {abs(usual - fine):.2g}. "
        "Do not trust differences of that size, as when comparing AIC. Try fewer series at a time."
    )
