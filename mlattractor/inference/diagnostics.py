"""The arrays behind a fit's figure, so that `plot` has nothing to compute."""

import numpy as np

from mlattractor.arrays import Array, Values
from mlattractor.costs import full, transitions
from mlattractor.inference.estimator import Estimator
from mlattractor.inference.line_search import Spread, scan
from mlattractor.inference.plausible import valley
from mlattractor.kernels.primitives import apply_rule
from mlattractor.models.measure import orbit
from mlattractor.models.model import Model
from mlattractor.models.noise import to_noise_scale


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
        sd, poisson = seen.filter.noise_sd, model.noise == "poisson"
        signal = sd * (seen.filtered[:, :, :1] + np.sqrt(seen.filtered[:, :, 1:]) * [0, -2, 2])
        signal = np.exp(signal) if model.noise == "lognormal" else signal.clip(0 if poisson else -np.inf)
        mean, variance = seen.predicted[:, :, 0], seen.predicted[:, :, 1]
        residuals = (to_noise_scale(model.noise, series) / sd - mean) / np.sqrt(
            variance + (mean + 1e-9 if poisson else 1)
        )
        states, lost[seen.lost] = np.stack([seen.states[:, :, 0], np.sqrt(seen.states[:, :, 1])], axis=2), True
    elif model.map.sees_state:
        before, after = transitions.transitions(model, values, series[None])
        images = np.empty_like(before)
        apply_rule(model.rules.step, before, model.vector(values), images)
        errors = (after - images[: len(after)]).T[:, [int(source[1:]) for source in model.map.observe]]
        residuals[model.map.memory :] = errors / (np.sqrt(np.nanmean(errors**2)) + 1e-300)
    return {"filtered_signal": signal, "filtered_state": states, "residuals": residuals, "lost": lost}


def cost_profiles(
    estimator: Estimator, series: Array, estimate: Array, intervals: Array | None, draws: Array | None, spread: Spread
) -> tuple[Array, Array]:
    """Each parameter's values around its interval, and the cost there in nats above the best, with axes (parameter,
    point). The other parameters follow their regression on this one among the draws: the floor of the valley."""
    best, objective = estimator.to_unit(estimate).clip(0, 1), estimator.objective(series[None], batched=False)
    ends = np.c_[best - 0.04, best + 0.04] if intervals is None else estimator.to_unit(intervals.T).T
    covariance = 1e-24 * np.eye(len(best)) + (0 if draws is None else np.cov(estimator.to_unit(draws).T))
    values, costs = [], []
    for j, (low, high) in enumerate(ends):
        count = 80 if len(series) <= 1_000 else 20
        along = np.sort(
            np.append(np.linspace(max(1.6 * low - 0.6 * high, 0), min(1.6 * high - 0.6 * low, 1), count), best[j])
        )
        points = valley(best, covariance, j, along)
        values.append(estimator.from_unit(points)[:, j])
        costs.append(scan(objective, points, np.arange(1), 0, spread)[0])
    return np.array(values), np.array(costs) - objective(best, np.arange(1), 0)[0]
