"""Report a failed adequacy test: the kind of misfit, and the option that is most likely to help with these data."""

import numpy as np

from mlattractor import terms
from mlattractor.arrays import Array
from mlattractor.inference.checks.adequacy.kinds import Kind
from mlattractor.inference.checks.adequacy.monte_carlo import MISFIT, Adequacy
from mlattractor.inference.checks.base import FitToCheck
from mlattractor.inference.checks.first_count import long_first_span
from mlattractor.inference.preparation.transients import starts_off_attractor
from mlattractor.models.design.study import Study
from mlattractor.models.observation_noise import suitable_for, suitable_noise

_WIDE = 10.0  # positive data that span this factor want multiplied noise
_OF_THE_DATA = (Kind.SEASON, Kind.SHIFT, Kind.SPREAD_IN_TIME)  # kinds that no other choice of noise would mend


def check(fit: FitToCheck) -> list[str]:
    """At most one warning. A fit with no intervals has had no adequacy test."""
    study, series, adequacy = fit.study, fit.series, fit.adequacy
    if fit.intervals is None:
        return []
    if adequacy is None:
        return [
            "the adequacy check could not be made, because simulations from the fit escape or die out. "
            f"{suggest_remedy(study, series, Kind.SHAPE)}"
        ]
    if adequacy.p > MISFIT:
        return []
    kind, *others = adequacy.kinds
    also = f" There are signs too of {others[0].value}." if others else ""
    cause = f"It shows chiefly as {kind.value}. {suggest_remedy(study, series, kind)}{also}"
    if long_first_span(fit):  # that can show as any kind
        cause = f"The cause may be the long time from {terms.option('t0')} to the first count."
    return [
        f"misfit: the model does not reproduce the data (adequacy p = {adequacy.p:.3f}){_where(adequacy)}, "
        "and the estimates, intervals and Lyapunov exponent assume that it does. " + cause
    ]


def _where(adequacy: Adequacy) -> str:
    if adequacy.misfits:
        return f" in the series {', '.join(adequacy.misfits)}"
    if adequacy.by_series:
        count = sum(p <= MISFIT for p in adequacy.by_series.values())
        return f" across the series ({count} of {len(adequacy.by_series)} fail their own check)"
    return ""


def suggest_remedy(study: Study, series: Array, kind: Kind) -> str:
    """What to try. A fault in the model's start or its noises comes first, since that can show as any kind."""
    if not study.initial and not study.driven and starts_off_attractor(study, series):
        return f"The data begin far from where they end, so try {terms.option('initial', 'free')}."
    if kind is Kind.SYNCHRONY:
        return _for_synchrony(study, series)
    noise = _better_noise(study, series)
    if not study.process:
        also = f", and {noise}" if noise else ""
        first = f"Real systems are seldom deterministic, so try {process_noise_for(series)}{also}."
        return f"{first} {_REMEDIES[kind](study, series)}"
    if noise and kind not in _OF_THE_DATA:
        return f"The noise may not suit these data, so try {noise}."
    if study.is_labelled and not (study.per_series or study.random) and kind not in _OF_THE_DATA:
        freeing = terms.choose("--per-series scale", 'per_series=["scale"]')
        return f"{_REMEDIES[kind](study, series)} If the series differ, try {freeing}, or another parameter."
    return _REMEDIES[kind](study, series)


def process_noise_for(series: Array) -> str:
    """The option for the kind of process noise that suits these data."""
    return terms.option("process_noise", "normal" if np.nanmin(series) < 0 else "lognormal")


def _better_noise(study: Study, series: Array) -> str | None:
    family = study.family
    if not family.plain:
        return None
    suited = suitable_noise(series) if study.pooled is None else suitable_for(study.pooled.measurements)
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


def _map_option(name: str) -> str:
    return terms.choose(f"--map {name}", f'Model("{name}", ...)')


def _is_plain_map(study: Study) -> bool:
    return study.map.dimension == 1 and not study.map.flow


def _for_synchrony(study: Study, series: Array) -> str:
    if not study.process:
        return (
            f"A fault in the map would show in every series alike. {_for_shape(study, series)} If instead they share "
            f"their disturbances, add {process_noise_for(series)} and {terms.option('synchrony')}."
        )
    return (
        f"That makes the intervals too narrow. Add {terms.option('synchrony')}, or give what the series share with "
        f"{terms.option('covariates')} or {terms.option('period')}."
    )


def _for_season(study: Study, series: Array) -> str:
    if study.model.period:
        return f"The cycle may have another length than {terms.option('period')} says, or there may be a second one."
    return f"Try {terms.option('period', 'P')}, with the season's length in steps, or let `compare` look for it."


def _for_memory(study: Study, series: Array) -> str:
    if not _is_plain_map(study):
        driver = terms.option("covariates")
        return f"The model may lack a variable, a longer delay, or a driver that {driver} could supply."
    delayed = _map_option("delayed_gompertz") if np.nanmin(series) >= 0 else "a term in x[-1]"
    return f"The past may matter too, so try {delayed}."


def _for_shift(study: Study, series: Array) -> str:
    return f"Fit the parts separately, or use {terms.option('covariates')} with a column that steps from 0 to 1 there."


def _for_spread_in_time(study: Study, series: Array) -> str:
    errors = terms.option("errors", "COLUMN")
    return f"Fit the parts separately or, if the measurements' precision changed, give it with {errors}."


def _for_other_noise(study: Study, series: Array) -> str:
    process = terms.option("process_noise")
    return f"The noise may be of another kind or size, so try another {terms.option('noise')} or {process}."


def _for_shape(study: Study, series: Array) -> str:
    if _is_plain_map(study) and np.nanmin(series) >= 0:
        return f"Try another map, such as {_map_option('ricker' if study.model.spec == 'gompertz' else 'gompertz')}."
    return f"Try another formula in {terms.choose('--map', 'Model(...)')}."


def _for_outliers(study: Study, series: Array) -> str:
    return "Find them among the figure's residuals, and leave blank any value that is a mistake."


_REMEDIES = {
    Kind.SEASON: _for_season,
    Kind.MEMORY: _for_memory,
    Kind.SHIFT: _for_shift,
    Kind.SPREAD_IN_TIME: _for_spread_in_time,
    Kind.SPREAD_WITH_LEVEL: _for_other_noise,
    Kind.SHAPE: _for_shape,
    Kind.OUTLIERS: _for_outliers,
    Kind.ERRORS: _for_other_noise,
    Kind.VALUES: _for_shape,
}
