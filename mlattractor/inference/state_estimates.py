"""The filtered and smoothed state behind the data, and the one-step residuals, at one set of parameter values."""

import numpy as np

from mlattractor.arrays import Array, Values
from mlattractor.costs import full, transitions
from mlattractor.kernels.common.primitives import apply_rule
from mlattractor.models.bound import BoundModel
from mlattractor.models.observation_noise import Noise, Size
from mlattractor.models.study import parts


def signal_band(family: Noise, moments: Array, sd: Size) -> Array:
    """From a signal's mean and variance to clean observations: the centre, and two s.d. below and above."""
    means, sds = moments[:, :, 0], np.sqrt(moments[:, :, 1])
    return np.stack([family.clean(means + steps * sds, sd) for steps in (0, -2, 2)], axis=-1)


def filtered_series(model: BoundModel, values: Values, series: Array, likelihood: bool) -> dict[str, Array]:
    """The filtered signal with a band of two s.d., the filtered state, the residuals, and where the state was lost.

    The smoothed signal is there too if the filter can be run backwards. With no filter, the residuals are the map's
    one-step errors over their root mean square, and the rest is NaN.
    """
    found = [_filtered(one, own, series[rows], likelihood) for _, rows, one, own in parts(model, values)]
    return {key: np.concatenate([one[key] for one in found]) for key in found[0] if all(key in one for one in found)}


def _filtered(model: BoundModel, values: Values, series: Array, likelihood: bool) -> dict[str, Array]:
    signal, states = np.full((*series.shape, 3), np.nan), np.full((len(series), model.map.dimension, 2), np.nan)
    residuals, lost = np.full(series.shape, np.nan), np.zeros(len(series), bool)
    smoothed = {}
    if likelihood and not full.refusal(model) and (seen := full.filter_series(model, values, series)):
        family, sd = model.family_at(values), model.noise_sd(values)
        signal = signal_band(family, seen.filtered, sd)
        if seen.smoothed is not None:
            smoothed["smoothed_signal"] = signal_band(family, seen.smoothed, sd)
        centres, widths = family.locate(family.read(series, sd), sd)
        residuals = (centres - seen.predicted[:, :, 0]) / np.sqrt(seen.predicted[:, :, 1] + widths**2)
        states, lost[seen.lost] = np.stack([seen.states[:, :, 0], np.sqrt(seen.states[:, :, 1])], axis=2), True
    elif not transitions.transition_refusal(model):
        before, after = transitions.transitions(model, values, series[None])
        images = np.empty_like(before)
        apply_rule(model.rules.step, before, model.vector(values), images)
        errors = (after - images[: len(after)]).T[:, [int(source[1:]) for source in model.map.observe]]
        residuals[model.map.memory :] = errors / (np.sqrt(np.nanmean(errors**2)) + 1e-300)
    return {"filtered_signal": signal, "filtered_state": states, "residuals": residuals, "lost": lost} | smoothed
