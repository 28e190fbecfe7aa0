"""Find a family by its name, check that it suits some data, and recommend one that does."""

from collections.abc import Callable

import numpy as np

from mlattractor import terms
from mlattractor.arrays import Array
from mlattractor.errors import InputError, unknown
from mlattractor.measurements import Measurements
from mlattractor.models.observation_noise.continuous import Lognormal, Normal
from mlattractor.models.observation_noise.counts import Binomial, NegativeBinomial
from mlattractor.models.observation_noise.family import NOISES, Noise
from mlattractor.models.observation_noise.pooled import POOLED


def make_noise(name: object, limit: float | None = None) -> Noise:
    """The family with this name, or a refusal."""
    if not isinstance(name, str) or name not in NOISES:
        raise InputError(unknown("noise type", name, NOISES))
    family = NOISES[name](limit)
    family.check_limit()
    return family


def check_noise_support(family: Noise, series: Array, place: Callable[[int], str] | None = None) -> None:
    """Refuse data that this noise could never produce. The axes are (series, time, quantity), and `place` says where
    a time step is found."""
    wrong, need = family.unsupported(series)
    if wrong.any():
        first = tuple(np.argwhere(wrong)[0])
        where = place(first[1]) if place else f"value {first[1] + 1}"
        raise InputError(
            f"{family.name} noise needs {need}, but {where} is {series[first]:g}. {recommend_noise(series)}"
        )


def check_measurements(family: Noise, measurements: Measurements | None) -> None:
    """Refuse repeats, errors or trials that have no meaning under this noise, and binomial noise with no trials."""
    has_trials = measurements is not None and measurements.trials is not None
    if isinstance(family, Binomial) and not has_trials:
        raise InputError(
            f"binomial noise needs each row's number of trials. Name their column with "
            f"{terms.option('trials', 'COLUMN')}. A simulation also takes a number there."
        )
    if measurements is None:
        return
    if has_trials and not isinstance(family, Binomial):
        raise InputError(
            f"{terms.option('trials')} goes with {terms.option('noise', 'binomial')}. Add that, or leave it out."
        )
    given = terms.option("repeats" if measurements.errors is None else "errors")
    if family.limit is not None:
        raise InputError(f"{given} cannot go with a detection limit. Leave out one of them.")
    if measurements.errors is not None and type(family) not in (Normal, Lognormal):
        raise InputError(
            f"{given} needs normal or lognormal noise, and not {family.name!r}. "
            "If the standard errors are all the noise that there is, fix noise_sd at 0."
        )
    if type(family) not in POOLED:
        names = ", ".join(one.name for one in POOLED)
        raise InputError(f"{given} cannot go with the noise {family.name!r}. Choose from: {names}.")


def suitable_noise(series: Array) -> Noise:
    """The family to try first on these data."""
    values = series[~np.isnan(series)]
    if (values < 0).any() or not values.any():
        return Normal()
    if not (values % 1).any():
        return NegativeBinomial()
    if values.all():
        return Lognormal()
    return Lognormal(float(values[values > 0].min()))


def suitable_for(measurements: Measurements) -> Noise:
    """The family to try first on these measurements."""
    if measurements.trials is not None:
        return Binomial()
    family = suitable_noise(measurements.values)
    if measurements.errors is None and family.limit is None:
        return family
    return Normal() if (measurements.values <= 0).any() else Lognormal()


def kind_of_data(series: Array) -> str:
    """What `suitable_noise` takes them for."""
    family = suitable_noise(series)
    if family.limit is not None:
        return "densities with zeros"
    if family.whole:
        return "counts"
    return "positive values that are not counts" if family.logarithmic else "values of either sign"


def recommend_noise(series: Array) -> str:
    """A sentence that names the options for `suitable_noise`."""
    family = suitable_noise(series)
    options = terms.option("noise", family.name)
    if family.limit is not None:
        options += f" with {terms.option('detection_limit', family.limit)}"
    return f"For {kind_of_data(series)}, use {options}."
