"""Report a failed adequacy test, and name the option that is most likely to help with these data."""

import numpy as np

from mlattractor import terms
from mlattractor.arrays import Array
from mlattractor.inference.checks.adequacy import MISFIT
from mlattractor.inference.checks.base import FitToCheck
from mlattractor.inference.checks.transients import starts_off_attractor
from mlattractor.models.bound import BoundModel
from mlattractor.models.observation_noise import suitable_for, suitable_noise

_WIDE = 10.0  # positive data that span this factor want multiplied noise


def check(fit: FitToCheck) -> list[str]:
    """At most one warning. A fit with no intervals has had no adequacy test."""
    model, series, adequacy = fit.model, fit.series, fit.adequacy
    if fit.intervals is None:
        return []
    if adequacy is None:
        return [
            "the adequacy check could not be made, because simulations from the fit escape or die out. "
            f"{suggest_remedy(model, series)}"
        ]
    if adequacy.p > MISFIT:
        return []
    where = adequacy.worst
    if adequacy.misfits:
        where += f", and in the series {', '.join(adequacy.misfits)}"
    elif adequacy.by_series:
        count = sum(p <= MISFIT for p in adequacy.by_series.values())
        where += f", across the series ({count} of {len(adequacy.by_series)} fail their own check)"
    return [
        f"misfit: the model does not reproduce the data (adequacy p = {adequacy.p:.3f}), chiefly in {where}. "
        "The estimates, intervals and Lyapunov exponent assume that it does. "
        f"{suggest_remedy(model, series, memory_misfits=adequacy.in_memory)}"
    ]


def process_noise_for(series: Array) -> str:
    """The option for the kind of process noise that suits these data."""
    return terms.option("process_noise", "normal" if np.nanmin(series) < 0 else "lognormal")


def _better_noise(model: BoundModel, series: Array) -> str | None:
    family = model.family
    suited = suitable_noise(series) if model.pooled is None else suitable_for(model.pooled.measurements)
    if family.name == suited.name or not suited.logarithmic:
        return None
    if family.logarithmic and family.sized:  # lognormal and negbin differ little
        return None
    if not family.whole and not family.noiseless and np.nanmax(series) < _WIDE * np.nanmin(series):
        return None
    options = terms.option("noise", suited.name)
    if suited.limit is not None:
        options += f" with {terms.option('detection_limit', suited.limit)}"
    return options


def suggest_remedy(model: BoundModel, series: Array, *, memory_misfits: bool = False) -> str:
    """One sentence. `memory_misfits` says that the misfit is in how values follow those more than a step before."""
    if not model.initial and not model.driven and starts_off_attractor(model, series):
        return f"The data begin far from where they end, so try {terms.option('initial', 'free')}."
    noise = _better_noise(model, series)
    if not model.process:
        also = f", and {noise}" if noise else ""
        return f"Real systems are seldom deterministic, so try {process_noise_for(series)}{also}."
    if noise:
        return f"The noise may not suit these data, so try {noise}."
    if model.replicates and not model.per_series:
        freeing = terms.choose("--per-series scale", 'per_series=["scale"]')
        return f"The series may differ, so try {freeing}, or another parameter."
    positive, flat = np.nanmin(series) >= 0, model.map.dimension == 1
    if flat and memory_misfits:
        delayed = terms.choose("--map delayed_gompertz", 'Model("delayed_gompertz", ...)')
        return f"The past may matter too, so try {delayed if positive else 'a term in x[-1]'}."
    if flat and positive:
        other = "ricker" if model.definition.spec == "gompertz" else "gompertz"
        return f"The map's shape may be wrong, so try {terms.choose(f'--map {other}', f'Model({other!r}, ...)')}."
    return f"The map may be wrong, so try another with {terms.choose('--map', 'Model(...)')}."
