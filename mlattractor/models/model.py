"""A model: a map or a flow, a way of observing it, and optionally process noise. It knows nothing of any data."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from typing import Any

import numpy as np

from mlattractor import terms
from mlattractor.arrays import Array
from mlattractor.errors import InputError
from mlattractor.models.dynamics.compiler import compile_map
from mlattractor.models.dynamics.first_state import FREE, FirstState, parse_first_state
from mlattractor.models.dynamics.maps import Map, check_covariates, describe, is_number, refuse_for_unknown
from mlattractor.models.dynamics.seasonal_term import PHASE, SeasonalTerm, add_season, check_harmonics, check_period
from mlattractor.models.observation_noise import Noise, check_noise_support, make_noises, recommend_noise
from mlattractor.models.parameter_array import Layout
from mlattractor.models.parameter_table import ParameterTable, Role
from mlattractor.models.process_noise import Process, make_process


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Model:
    """A map or a flow, with its observation noise and its process noise.

    A model holds no parameter values and no data, and it cannot be changed once it is made.

    Args:
        map: A built-in name, a formula, a mapping with `state` or `flow`, or a function `f(x, a, b, ...)`. With
            `"unknown"`, `fit` learns the map and its noises from the series, and only `covariates` may be given too.
        noise: The observation noise: `"normal"`, `"uniform"`, `"lognormal"`, `"combined"`, `"poisson"`,
            `"negbin"`, `"binomial"` or `"none"`; or a mapping of each observed quantity to one of those.
        process_noise: `None`, `"normal"`, `"lognormal"` or `"sqrt"`.
        initial: The first state, in the map's units. Each entry is a number, or a formula in parameters and
            covariates, whose names are searched or fixed like any others. With `"free"` it is unknown, and need not be
            on the attractor. By default it is drawn from the invariant measure.
        observe: The state variables, or formulas in them, that are seen, as a list or as a mapping from names for
            them. By default all the variables are.
        start: A point in the basin of the attractor.
        detection_limit: A value below this, zero included, says only that the observation was below it. A mapping
            gives some of the observed quantities a limit of their own.
        covariates: Names in the map that are read from the data. A row's value drives the step from it to the next row.
        dt: A flow's time between rows that have no times. With times at equal steps, it sets a unit of your own.
        t0: The time at which `initial` holds, in the time column's units or as a date. By default it is the time of
            the first row.
        diffusion: Whether a flow's process noise acts all the time, with `process_sd` per square root of unit time.
            Otherwise it acts once in each step. Uneven times imply it.
        correlated: Whether the process noises of any two variables have a correlation, which is `process_corr`.
        period: The length of a season, in a map's steps or in a flow's unit of time, which for dates is the day. It
            adds a smooth seasonal term, with the parameters `season_cos1`, `season_sin1` and so on. The start is then
            free unless it is given.
        harmonics: How many pairs of those there are. By default `fit` takes as many as the data support, and
            `simulate` as many as have values.
    """

    spec: Any
    map: Map
    family: Noise
    process: Process | None
    first_state: FirstState | None
    free_start: bool
    t0: float | str | None
    diffusion: bool
    correlated: bool
    season: SeasonalTerm | None
    harmonics: int | None

    def __init__(
        self,
        map: Any,
        noise: str | Mapping[str, str] = "normal",
        process_noise: str | None = None,
        initial: Any = None,
        *,
        observe: Any = None,
        start: Any = None,
        detection_limit: float | Mapping[str, float | None] | None = None,
        covariates: Sequence[str] = (),
        dt: float | None = None,
        t0: Any = None,
        diffusion: bool = False,
        correlated: bool = False,
        period: float | None = None,
        harmonics: int | None = None,
    ) -> None:
        spec = _with_options(map, observe=observe, start=start, dt=dt)
        described = describe(spec)
        if described.unknown:
            refuse_for_unknown(
                noise=noise != "normal",
                process_noise=process_noise is not None,
                initial=initial is not None,
                detection_limit=detection_limit is not None,
                t0=t0 is not None,
                diffusion=bool(diffusion),
                correlated=bool(correlated),
                harmonics=harmonics is not None,
            )
        period = check_period(period, flow=described.flow)
        harmonics = check_harmonics(harmonics, period, flow=described.flow)
        if described.unknown and period is not None:
            raise InputError("an unknown map learns its own seasonal term. Give `period` to `fit`, and not to Model.")
        if initial is None and (period is not None or described.listed_events):  # the state then has no one law
            initial = FREE
        free_start, first_state = isinstance(initial, str) and initial == FREE, None
        if initial is not None and not free_start:
            first_state = parse_first_state(described, initial)
            described = replace(described, inputs=first_state.inputs)
        described = replace(described, covariates=check_covariates(described, covariates))
        family = make_noises(noise, detection_limit, described.observed_names)
        process = make_process(process_noise)
        if family.noiseless:
            check_exact_observations(described, process)
        described = replace(described, on_attractor=initial is None and process is None)
        season = None
        if period is not None:
            keeps_sign = process.power < 1 if process else family.logarithmic
            described, season = add_season(described, period, harmonics or 1, multiplied=keeps_sign)
        vars(self).update(  # a frozen class cannot assign to its own attributes
            spec=_own_copy(spec, described),
            map=described,
            family=family,
            process=process,
            first_state=first_state,
            free_start=free_start,
            t0=_check_t0(t0, first_state),
            diffusion=_check_diffusion(diffusion, described, process),
            correlated=_check_correlated(correlated, described, process),
            season=season,
            harmonics=harmonics,
        )
        _ = self.table  # which may find a name that is used twice
        if described.function:
            compile_map(described)  # so that a function that cannot be compiled fails here, and not in a worker

    def __repr__(self) -> str:
        options = f"process_noise={self.process_noise!r}, initial={self.initial!r}"
        if self.detection_limit is not None:
            options += f", detection_limit={self.detection_limit}"
        if self.covariates:
            options += f", covariates={list(self.covariates)}"
        if self.t0 is not None:
            options += f", t0={self.t0!r}"
        if self.diffusion:
            options += ", diffusion=True"
        if self.correlated:
            options += ", correlated=True"
        if self.period is not None:
            options += f", period={self.period}, harmonics={self.harmonics}"
        return f"Model({self.spec!r}, {self.noise!r}, {options})"

    @property
    def noise(self) -> Any:
        """The name of the observation noise, or a mapping to that of each quantity if they differ."""
        return self._by_quantity([law.name for law in self.family.laws(self.observed)])

    def _by_quantity(self, each: list[Any]) -> Any:
        return each[0] if len(set(each)) == 1 else dict(zip(self.map.observed_names, each, strict=True))

    @property
    def process_noise(self) -> str | None:
        """The name of the process noise, or None if there is none."""
        return self.process.name if self.process else None

    @property
    def detection_limit(self) -> Any:
        """The least value that can be observed, if there is one, or a mapping to that of each quantity."""
        return self._by_quantity([law.limit for law in self.family.laws(self.observed)])

    @property
    def covariates(self) -> tuple[str, ...]:
        """The names in the map that are read from the data."""
        return tuple(name for name in self.map.covariates if name not in (PHASE, *self.map.flags))

    @property
    def period(self) -> float | None:
        """The season's length in a map's steps or a flow's unit of time, or None if there is no season."""
        return self.season.period if self.season else None

    @cached_property
    def table(self) -> ParameterTable:
        """What each parameter is for.

        :meta private:
        """
        seasonal = self.season.coefficients if self.season else {}
        roles = {name: Role.SEASON if name in seasonal else Role.MAP for name in self.map.parameters}
        offered = {
            "noise_sd": (Role.NOISE_SD, self.family.sized),
            "noise_cv": (Role.NOISE_CV, self.family.has_cv),
            "process_sd": (Role.PROCESS_SD, self.process is not None),
            "process_corr": (Role.CORRELATION, self.correlated),
            "scale": (Role.SCALE, True),
            "offset": (Role.OFFSET, True),
        }
        for name, (role, is_needed) in offered.items():
            if is_needed and name in self.map.inputs:
                raise InputError(f"{name} is a parameter of this model's noise, so a formula cannot use it. Rename it.")
            if is_needed:
                roles[name] = role
        quantities, laws = dict(enumerate(self.map.observed_names)), self.family.laws(self.observed)
        variables = {
            Role.NOISE_SD: {c: name for c, name in quantities.items() if laws[c].sized},
            Role.NOISE_CV: {c: name for c, name in quantities.items() if laws[c].has_cv},
            Role.PROCESS_SD: dict(enumerate(self.map.state[: self.map.undelayed])),
            Role.SCALE: quantities,
        }
        return ParameterTable.of_one_series(roles, variables)

    @cached_property
    def layout(self) -> Layout:
        """Where each parameter lies in an array of them.

        :meta private:
        """
        return Layout(self.map, self.table)

    @property
    def noise_parameters(self) -> tuple[str, ...]:
        """Those of `noise_sd`, `noise_cv` and `process_sd` that the model has."""
        return tuple(name for name in self.parameters if self.table[name].is_noise_size)

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names of the map's parameters, then the noises' sizes, then `scale` and `offset`."""
        return tuple(name for name, parameter in self.table.items() if parameter.variable is None)

    @property
    def observed(self) -> int:
        """How many numbers one observation holds."""
        return len(self.map.observe)

    @property
    def known_start(self) -> tuple[float | str, ...] | None:
        """The first state's numbers and formulas, if they were given."""
        return self.first_state.entries if self.first_state else None

    @property
    def initial(self) -> tuple[float | str, ...] | str | None:
        """Those, or `"free"`, or None if the first state is drawn from the invariant measure."""
        return FREE if self.free_start else self.known_start

    @property
    def dt(self) -> float:
        """A flow's time between observations, where no data give one."""
        return self.map.dt or self.map.usual_dt


def _with_options(spec: Any, **options: Any) -> Any:
    """The map as a config would give it, with the options that were set as its keys."""
    given = {key: value for key, value in options.items() if value is not None}
    if not given:
        return spec
    if isinstance(spec, Mapping):
        return {**spec, **given}
    return {"rule": spec, **given}


def _own_copy(spec: Any, described: Map) -> Any:
    """A specification that the caller can no longer change. A Python function is replaced by its frozen copy."""
    if not isinstance(spec, Mapping):
        return described.function or spec
    own = dict(spec)
    if "events" in own:
        listed = [own["events"]] if isinstance(own["events"], Mapping) else own["events"]
        own["events"] = [
            {"at": event.plain_times, "set": dict(given["set"])}
            for event, given in zip(described.listed_events, listed, strict=True)
        ]
    if described.function:
        return own | {"flow" if described.flow else "rule": described.function}
    return deepcopy(own)


def _check_t0(t0: Any, first: FirstState | None) -> float | str | None:
    """A number, or a date as text."""
    if t0 is None:
        return None
    if first is None:
        raise InputError(
            f"{terms.option('t0')} is the time at which the first state holds, so it needs one. "
            f"Give {terms.option('initial')} a number or a formula for each variable."
        )
    if is_number(t0):
        return float(t0)
    if isinstance(t0, str | date | np.datetime64):
        with suppress(ValueError):
            if "-" in str(t0)[1:] and not np.isnat(np.datetime64(str(t0))):
                return str(t0)
    raise InputError(f"{terms.option('t0')} must be a finite number, or a date such as 2020-03-01; not {t0!r}.")


def _check_diffusion(diffusion: Any, described: Map, process: Process | None) -> bool:
    if not isinstance(diffusion, bool | np.bool_):
        raise InputError(f"{terms.option('diffusion')} is True or False, not {diffusion!r}.")
    if diffusion and not described.flow:
        raise InputError(
            f"{terms.option('diffusion')} needs a flow, since a map has no time between its steps. Leave it out."
        )
    if diffusion and process is None:
        raise InputError(
            f"{terms.option('diffusion')} says how process noise acts, so it needs some. "
            f"Add {terms.option('process_noise', 'normal')}, or another kind."
        )
    return bool(diffusion)


def _check_correlated(correlated: Any, described: Map, process: Process | None) -> bool:
    if not isinstance(correlated, bool | np.bool_):
        raise InputError(f"{terms.option('correlated')} is True or False, not {correlated!r}.")
    if correlated and process is None:
        raise InputError(
            f"{terms.option('correlated')} says how process noise acts, so it needs some. "
            f"Add {terms.option('process_noise', 'normal')}, or another kind."
        )
    if correlated and described.undelayed < 2:
        raise InputError(
            f"{terms.option('correlated')} relates the variables of one state, and this model has only one. "
            f"To relate several series, use {terms.option('synchrony')}."
        )
    return bool(correlated)


def check_exact_observations(described: Map, process: Process | None) -> None:
    """Refuse to go without observation noise, unless the process noise gives the observations a density."""
    if process is None:
        raise InputError(
            "with no observation noise, the model needs process noise. "
            f"Add {terms.option('process_noise', 'lognormal')}, or another kind."
        )
    if None in described.seen or len(set(described.seen)) < len(described.seen):
        raise InputError(
            "with no observation noise, each observed quantity must be a state variable of its own, and not a "
            "formula. Change `observe`, or allow observation noise."
        )


def check_support(model: Model, series: Array, place: Callable[[int], str] | None = None) -> None:
    """Refuse data that the noises could never produce. The axes are (series, time, quantity), and `place` says where
    the user can find a time step."""
    check_noise_support(model.family, series, place, model.map.observed_names)
    if not (model.family.noiseless and model.process):
        return
    wrong, need = model.process.unsupported(series)
    if wrong.any():
        first = tuple(np.argwhere(wrong)[0])
        where = place(first[1]) if place else f"value {first[1] + 1}"
        raise InputError(
            f"with no observation noise, {model.process.name} process noise needs {need}, but "
            f"{where} is {series[first]:g}. {recommend_noise(series)}"
        )


def check_model(model: Any) -> None:
    """Refuse anything but a Model, such as a map's bare name, and a Model with no map to run."""
    if not isinstance(model, Model):
        raise InputError(f"expected a Model, not {type(model).__name__}. Make one as in Model('logistic').")
    if model.map.unknown:
        raise InputError(
            "an unknown map has no formula to run, so only `fit` can take it. Name a built-in map, or write a formula."
        )


# Each of these arguments is also an attribute. The others become part of the map's specification.
KEPT_ARGUMENTS = [name for name in inspect.signature(Model).parameters if name not in ("map", "observe", "start", "dt")]


def model_arguments(model: Model) -> dict[str, Any]:
    """Those that would make the same model, as a result file holds them."""
    return {"map": model.spec, **{name: getattr(model, name) for name in KEPT_ARGUMENTS}}


def _made_again(model: Model, **changes: Any) -> Model:
    """From the model's own arguments, with these changed."""
    return Model(**model_arguments(model) | changes)


def with_free_start(model: Model) -> Model:
    """The same model, but with `initial="free"`."""
    return _made_again(model, initial=FREE, t0=None)


def with_season(model: Model, period: float | None, harmonics: int | None) -> Model:
    """The same model, but with this season."""
    if (period, harmonics) == (model.period, model.harmonics):
        return model
    return _made_again(model, period=period, harmonics=harmonics)
