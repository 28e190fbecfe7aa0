"""Find a family by its name, check that it suits some data, and recommend one that does."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from typing import Any

import numpy as np

from mlattractor import terms
from mlattractor.arrays import Array
from mlattractor.errors import InputError, blame, unknown
from mlattractor.measurements import Measurements
from mlattractor.models.dynamics.maps import is_number
from mlattractor.models.observation_noise.continuous import Lognormal, Normal
from mlattractor.models.observation_noise.counts import Binomial, NegativeBinomial
from mlattractor.models.observation_noise.family import NOISES, Noise
from mlattractor.models.observation_noise.pooled import POOLED
from mlattractor.models.observation_noise.product import Product


def make_noise(name: object, limit: Any = None) -> Noise:
    """The family with this name and this detection limit, or a refusal."""
    if not isinstance(name, str) or name not in NOISES:
        raise InputError(unknown("noise type", name, NOISES))
    if limit is None:
        return NOISES[name]()
    if not (is_number(limit) and limit > 0):
        raise InputError(f"{terms.option('detection_limit')} must be a number above zero, not {limit!r}.")
    if not NOISES[name].censors:
        raise InputError(
            f"a detection limit cannot go with the noise {name!r}. Leave it out, or use "
            f"{terms.option('noise', 'lognormal')} for densities with zeros."
        )
    return NOISES[name](float(limit))


def make_noises(names: Any, limits: Any, quantities: Sequence[str]) -> Noise:
    """The same, where the name and the limit may each be a mapping from the observed quantities."""
    if not (isinstance(names, Mapping) or isinstance(limits, Mapping)):
        return make_noise(names, limits)
    for option, given in (("noise", names), ("detection_limit", limits)):
        for quantity in given if isinstance(given, Mapping) else ():
            if quantity not in quantities:
                raise InputError(f"{terms.option(option)}: {unknown('observed quantity', quantity, quantities)}")
    laws = []
    for quantity in quantities:
        if isinstance(names, Mapping) and quantity not in names:
            raise InputError(f"{terms.option('noise')} names no noise for {quantity}. Give one for each quantity.")
        with blame(quantity):
            laws.append(
                make_noise(*(own.get(quantity) if isinstance(own, Mapping) else own for own in (names, limits)))
            )
    if len({(law.name, law.limit) for law in laws}) == 1:
        return laws[0]
    if any(law.noiseless for law in laws):
        raise InputError("only all the quantities at once can have no noise. Give this one a small noise_sd instead.")
    return Product(laws)


def check_noise_support(
    family: Noise, series: Array, place: Callable[[int], str] | None = None, quantities: Sequence[str] = ()
) -> None:
    """Refuse data that this noise could never produce. The axes are (series, time, quantity), and `place` says where
    a time step is found."""
    if isinstance(family, Product):
        for c, law in enumerate(family.each):
            with blame(quantities[c]) if quantities else nullcontext():
                check_noise_support(law, series[..., c : c + 1], place)
        return
    wrong, need = family.unsupported(series)
    if wrong.any():
        first = tuple(np.argwhere(wrong)[0])
        where = place(first[1]) if place else f"value {first[1] + 1}"
        raise InputError(
            f"{family.name} noise needs {need}, but {where} is {series[first]:g}. {recommend_noise(series)}"
        )


def check_measurements(family: Noise, measurements: Measurements | None, quantities: Sequence[str] = ()) -> None:
    """Refuse repeats, errors, trials or censored cells that have no meaning under this noise, and binomial noise with
    no trials."""
    if not isinstance(family, Product) and (measurements is None or measurements.sides is None):
        _check_for_law(family, measurements)
        return
    for c, law in enumerate(family.laws(len(quantities) or 1)):
        with blame(quantities[c]) if len(quantities) > 1 else nullcontext():
            _check_for_law(law, measurements and measurements.of_quantities([c]))


def _check_for_law(family: Noise, measurements: Measurements | None) -> None:
    has_trials = measurements is not None and measurements.trials is not None
    if isinstance(family, Binomial) and measurements is not None and not all(measurements.trial_columns):
        has_trials = False
    if isinstance(family, Binomial) and not has_trials:
        raise InputError(
            f"binomial noise needs each row's number of trials. Name their column with "
            f"{terms.option('trials', 'COLUMN')}. A simulation also takes a number there."
        )
    if measurements is None:
        return
    if has_trials and not isinstance(family, Binomial):
        raise InputError(
            f"{terms.option('trials')} goes with {terms.option('noise', 'binomial')}. Add that, or give it for one "
            f"quantity alone, as in {terms.for_quantity('trials')}."
        )
    is_censored = measurements.sides is not None and bool(np.nan_to_num(measurements.sides).any())
    if is_censored and not family.censors:
        names = ", ".join(name for name, kind in NOISES.items() if kind.censors)
        raise InputError(f"a cell such as <20 cannot go with the noise {family.name!r}. Choose from: {names}.")
    if not measurements.options():
        return
    given = terms.option("repeats" if measurements.errors is None else "errors")
    if family.limit is not None or is_censored:
        raise InputError(f"{given} cannot go with a detection limit, or a cell such as <20. Leave out one of them.")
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
    if measurements.errors is None and measurements.sides is None and family.limit is None:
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
