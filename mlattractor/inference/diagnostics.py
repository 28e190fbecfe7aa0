"""The arrays behind a fit's figure, so that `plot` has nothing to compute."""

import numpy as np

from mlattractor.arrays import Array, Values
from mlattractor.costs import full, transitions
from mlattractor.kernels.primitives import apply_rule
from mlattractor.models.measure import orbit
from mlattractor.models.model import Model


def attractor_pairs(model: Model, values: Values) -> Array:
    """Successive clean values of the first observed quantity, with axes (pair, earlier / later)."""
    points = orbit(model, values, 6_000, extra=1)
    if points is None:
        return np.full((1, 2), np.nan)
    clean = values["offset"] + values["scale"] * points[:, 0]
    return np.c_[clean[:-1].ravel(), clean[1:].ravel()].astype(np.float32)


def filtered_series(model: Model, values: Values, series: Array, likelihood: bool) -> dict[str, Array]:
    """The filtered signal with a band of two s.d., the filtered state, the residuals, and where the state was lost.

    With no filter, the residuals are the map's one-step errors over their root mean square, and the rest is NaN.
    """
    signal, states = np.full((*series.shape, 3), np.nan), np.full((len(series), model.map.dimension, 2), np.nan)
    residuals, lost = np.full(series.shape, np.nan), np.zeros(len(series), bool)
    if likelihood and not full.refusal(model) and (seen := full.track(model, values, series)):
        family, sd = model.family_at(values), model.noise_sd(values)
        signal = family.clean(seen.filtered[:, :, :1] + np.sqrt(seen.filtered[:, :, 1:]) * [0, -2, 2], sd)
        centres, widths = family.locate(family.read(series, sd), sd)
        residuals = (centres - seen.predicted[:, :, 0]) / np.sqrt(seen.predicted[:, :, 1] + widths**2)
        states, lost[seen.lost] = np.stack([seen.states[:, :, 0], np.sqrt(seen.states[:, :, 1])], axis=2), True
    elif model.map.sees_state:
        before, after = transitions.transitions(model, values, series[None])
        images = np.empty_like(before)
        apply_rule(model.rules.step, before, model.vector(values), images)
        errors = (after - images[: len(after)]).T[:, [int(source[1:]) for source in model.map.observe]]
        residuals[model.map.memory :] = errors / (np.sqrt(np.nanmean(errors**2)) + 1e-300)
    return {"filtered_signal": signal, "filtered_state": states, "residuals": residuals, "lost": lost}
