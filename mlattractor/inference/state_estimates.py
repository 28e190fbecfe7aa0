"""The filtered and smoothed state behind the data, and the one-step residuals, at one set of parameter values."""

import numpy as np
from scipy.special import ndtr

from mlattractor.arrays import Array, Values
from mlattractor.costs import full, transitions
from mlattractor.costs.random_effects import given_data
from mlattractor.filters.likelihood import Likelihood
from mlattractor.inference.problem import Problem
from mlattractor.inference.residuals import Residuals, quantile_residuals
from mlattractor.kernels.common.primitives import apply_rule
from mlattractor.models.design.program import Program
from mlattractor.models.design.study import Study, parts
from mlattractor.models.observation_noise import Noise, Size
from mlattractor.models.parameter_array import ParameterArray


def signal_band(family: Noise, moments: Array, sd: Size) -> Array:
    """From a signal's mean and variance to clean observations: the centre, and two s.d. below and above."""
    means, sds = moments[:, :, 0], np.sqrt(moments[:, :, 1])
    return np.stack([family.clean(means + steps * sds, sd) for steps in (0, -2, 2)], axis=-1)


def widened_band(band: Array, others: list[Array]) -> Array:
    """So that it holds the centres of as many of these other bands as two s.d. would."""
    if not others:
        return band
    low, high = np.quantile([other[:, :, 0] for other in others], ndtr([-2, 2]), axis=0)
    return np.stack([band[:, :, 0], np.fmin(band[:, :, 1], low), np.fmax(band[:, :, 2], high)], axis=-1)


def filtered_series(study: Study, values: Values, series: Array, likelihood: bool) -> dict[str, Array]:
    """The filtered signal with a band of two s.d., the filtered state, and where the state was lost.

    The smoothed signal is there too if the filter can be run backwards. With no filter, the moments are NaN.
    """
    found = [_filtered(one, own, series[rows], likelihood) for _, rows, one, own in parts(study, values)]
    return {key: np.concatenate([one[key] for one in found]) for key in found[0] if all(key in one for one in found)}


def _filtered(program: Program, values: ParameterArray, series: Array, likelihood: bool) -> dict[str, Array]:
    signal, states = np.full((*series.shape, 3), np.nan), np.full((len(series), program.map.dimension, 2), np.nan)
    lost, smoothed = np.zeros(len(series), bool), {}
    if (
        likelihood
        and not full.refusal(program)
        and (seen := Likelihood.of_series(program, series).filter_series(values))
    ):
        family, sd = program.family_at(values), values.noise_sd
        signal = signal_band(family, seen.filtered, sd)
        if seen.smoothed is not None:
            smoothed["smoothed_signal"] = signal_band(family, seen.smoothed, sd)
        states, lost[seen.lost] = np.stack([seen.states[:, :, 0], np.sqrt(seen.states[:, :, 1])], axis=2), True
    return {"filtered_signal": signal, "filtered_state": states, "lost": lost} | smoothed


def fitted_residuals(problem: Problem, estimate: Array, seed: int) -> Residuals:
    """The quantile residuals or, with no filter, the map's one-step errors over their root mean square."""
    study, series = problem.study, problem.series
    values = given_data(study, problem.values(estimate), series)
    if problem.cost.likelihood and (found := quantile_residuals(study, values, series, seed)):
        return found
    residuals, predicted = np.full((2, *series.shape), np.nan)
    for _, rows, one, own in parts(study, values):
        if not transitions.transition_refusal(one):
            errors = _one_step_errors(one, own, series[rows])
            residuals[rows] = errors / (np.sqrt(np.nanmean(errors**2)) + 1e-300)
            predicted[rows] = series[rows] - own.scale * errors
    return Residuals(residuals, predicted)


def _one_step_errors(program: Program, values: ParameterArray, series: Array) -> Array:
    """Each value less the map's image of those before it, in the state's units, with axes (time, quantity)."""
    before, after = transitions.transitions(program, values, series[None])
    images, errors = np.empty_like(before), np.full(series.shape, np.nan)
    apply_rule(program.rules.step, before, program.first_rule_inputs(values), images)
    errors[program.map.memory :] = (after - images[: len(after)]).T[:, np.array(program.map.seen)]
    return errors
