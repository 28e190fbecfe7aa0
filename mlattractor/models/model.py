"""A model: a map, a way of observing it, and optionally process noise."""

import uuid
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from mlattractor import terms
from mlattractor.arrays import Array, Values
from mlattractor.errors import InputError
from mlattractor.models.maps import describe, is_number, refuse_for_unknown
from mlattractor.models.noise import Noise, Size, make_noise, recommend_noise
from mlattractor.models.parameters import DEFAULTS, check_value, check_values, own_sizes, role
from mlattractor.models.process import make_process
from mlattractor.series import as_batch

if TYPE_CHECKING:
    from mlattractor.models.compiler import Rules
    from mlattractor.models.study import Replicate

FREE = "free"


class Model:
    """A map with its observation noise and process noise. It holds no parameter values.

    map: a built-in name, a formula, a mapping with `state` or `flow`, or a function f(x, a, b, ...).
        With "unknown", and no other argument, `fit` learns the map and its noises from the series.
    noise: "normal", "uniform", "lognormal", "poisson", "negbin" or "none".
    process_noise: None, "normal", "lognormal" or "sqrt".
    initial: the known state at the first observation, in the map's units, or "free" if it is unknown and need not
        be on the attractor. Otherwise it is drawn from the invariant measure.
    detection_limit: a value below this, zero included, says only that the observation was below it.
    observe, start: what is seen of the state, and a point in the basin of the attractor.
    covariates: names in the map that are read from the data. A row's value drives the step from it to the next row.
    dt: a flow's time between observations; by default the data's step.
    """

    def __init__(
        self,
        map: Any,
        noise: str = "normal",
        process_noise: str | None = None,
        initial: Any = None,
        *,
        observe: Any = None,
        start: Any = None,
        detection_limit: float | None = None,
        covariates: Iterable[str] = (),
        dt: float | None = None,
    ) -> None:
        given = {"observe": observe, "start": start, "dt": dt}
        extras = {key: value for key, value in given.items() if value is not None}
        self.spec = {**(map if isinstance(map, Mapping) else {"rule": map}), **extras} if extras else map
        self.map = describe(self.spec, covariates)
        if self.map.unknown:
            refuse_for_unknown(
                noise=noise != "normal",
                process_noise=process_noise is not None,
                initial=initial is not None,
                detection_limit=detection_limit is not None,
            )
        self.covariates = self.map.covariates
        if detection_limit is not None and not (is_number(detection_limit) and detection_limit > 0):
            raise InputError(f"{terms.option('detection_limit')} must be a number above zero, not {detection_limit!r}.")
        self.detection_limit = None if detection_limit is None else float(detection_limit)
        self.noise, self.family = noise, make_noise(noise, self.detection_limit)
        self.process = make_process(process_noise)
        self.process_noise = self.process.name if self.process else None
        if self.family.noiseless:
            self.check_exact_observations()
        self.free_start = isinstance(initial, str)
        if self.free_start and initial != FREE:
            raise InputError(
                f"initial is {FREE!r}, or a number for each of {', '.join(self.map.state)}; not {initial!r}."
            )
        self.known_start = None if initial is None or self.free_start else self.map.point(initial, "initial")
        self.initial = FREE if self.free_start else self.known_start
        self.noise_parameters: tuple[str, ...] = ()
        if self.family.sized:
            self.noise_parameters += ("noise_sd",)
        if self.process:
            self.noise_parameters += ("process_sd",)
        self.parameters = (*self.map.parameters, *self.noise_parameters, *DEFAULTS)
        self.own_sizes = own_sizes(self.map, self.parameters)
        # What data, or a plan for them, add to a copy of the model. See `study.py` and `starts.near`.
        self.dt = self.map.dt or self.map.usual_dt
        self.landmarks: Array | None = None
        self.drivers: Array | None = None  # (time, covariate), with one row if none of them changes
        self.replicates: tuple[Replicate, ...] = ()
        self.per_series: tuple[str, ...] = ()
        self.given = 0  # first steps of each series, whose observations the likelihood takes as given
        self._identity = uuid.uuid4().hex
        if self.map.function:
            frozen = self.map.function  # the original would be pickled by name
            key = "flow" if self.map.flow else "rule"
            self.spec = {**self.spec, key: frozen} if isinstance(self.spec, Mapping) else frozen
            _ = self.rules  # a function that cannot be compiled fails here, not in a worker

    def __repr__(self) -> str:
        options = f"process_noise={self.process_noise!r}, initial={self.initial!r}"
        if self.detection_limit is not None:
            options += f", detection_limit={self.detection_limit}"
        if self.covariates:
            options += f", covariates={list(self.covariates)}"
        return f"Model({self.spec!r}, {self.noise!r}, {options})"

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "rules"}  # addresses do not travel

    @cached_property
    def rules(self) -> "Rules":
        from mlattractor.models.compiler import compile_map

        return compile_map(self.map, self._identity)

    @property
    def observed(self) -> int:
        """How many numbers one observation holds."""
        return len(self.map.observe)

    @property
    def driven(self) -> bool:
        """Whether a covariate changes within a series."""
        if self.replicates:
            return any(replicate.model.driven for replicate in self.replicates)
        return self.drivers is not None and len(self.drivers) > 1

    def but(self, **changes: Any) -> "Model":
        """A copy with other attributes, which shares the compiled rules."""
        copy = Model.__new__(Model)
        vars(copy).update(vars(self), **changes)
        return copy

    def _size(self, name: str, values: Values) -> Size:
        """One number, or one for each variable if any has its own."""
        own = self.own_sizes.get(name, ())
        if values.keys().isdisjoint(own):
            return values.get(name, 0.0)
        sizes = [values[key] if key in values else values.get(name, 0.0) for key in own]
        return np.array(sizes) if len(set(sizes)) > 1 else sizes[0]

    def scale(self, values: Values) -> Size:
        return self._size("scale", values)

    def noise_sd(self, values: Values) -> Size:
        return self._size("noise_sd", values)

    def process_sds(self, values: Values) -> Array:
        """The size of each coordinate's process noise. Delayed copies have none."""
        sds = np.zeros(self.map.dimension)
        sds[: self.map.fresh] = self._size("process_sd", values)
        return sds

    def family_at(self, values: Values) -> Noise:
        """The noise family, or what a noise_sd of zero makes of it."""
        if values.get("noise_sd"):
            return self.family
        sizes = [value for name, value in values.items() if name.startswith("noise_sd") and role(name) == "noise_sd"]
        return self.family.without_size() if sizes and not any(sizes) else self.family

    def is_stochastic(self, values: Values) -> bool:
        if self.process is None:
            return False
        return bool(values.get("process_sd")) or any(values[name] for name in values if role(name) == "process_sd")

    def without_process_noise(self, values: Values) -> dict[str, float]:
        return {name: 0.0 if role(name) == "process_sd" else value for name, value in values.items()}

    def in_data_units(self, values: Values, seen: Array) -> Array:
        """Clean observations, from values of H. The last axis is the quantity."""
        return values["offset"] + self.scale(values) * seen

    def in_state_units(self, values: Values, observed: Array) -> Array:
        """The inverse of `in_data_units`."""
        scale = self.scale(values)
        if isinstance(scale, float) and scale == 1 and values["offset"] == 0:
            return observed
        return (observed - values["offset"]) / scale

    def inputs(self, values: Values) -> Array:
        """The map's parameters and covariates, with axes (time, input). There is one row if they never change."""
        if not self.covariates:
            return np.array([[values[name] for name in self.map.inputs]], dtype=float)
        if self.drivers is None:
            raise InputError(f"the covariate {self.covariates[0]} needs values. Give a table that has it as a column.")
        rows = np.empty((len(self.drivers), len(self.map.inputs)))
        for j, name in enumerate(self.map.inputs):
            rows[:, j] = self.drivers[:, self.covariates.index(name)] if name in self.covariates else values[name]
        return rows

    def schedule(self, values: Values) -> Array:
        """All that the compiled rules read, with a row for each row of `inputs`."""
        if not self.map.flow:
            return self.inputs(values)
        from mlattractor.models.flows import with_steps

        return with_steps(self, values)

    def vector(self, values: Values) -> Array:
        """The first row of `schedule`. Before a series begins, its covariates are held there."""
        return self.schedule(values)[0]

    def check_exact_observations(self) -> None:
        """Refuse to go without observation noise, unless the process noise gives the observations a density."""
        if self.process is None:
            raise InputError(
                "with no observation noise, the model needs process noise. "
                f"Add {terms.option('process_noise', 'lognormal')}, or another kind."
            )
        if None in self.map.seen or len(set(self.map.seen)) < self.observed:
            raise InputError(
                "with no observation noise, each observed quantity must be a state variable of its own, and not a "
                "formula. Change `observe`, or allow observation noise."
            )

    def check_value(self, name: str, value: Any) -> float:
        """One parameter's value as a float, or a refusal."""
        return check_value(self, name, value)

    def check_values(self, values: Any, optional: Iterable[str] = ()) -> dict[str, float]:
        """Checked values with the defaults filled in. Every parameter but the `optional` ones must be given."""
        return check_values(self, values, optional)

    def check_support(self, series: Array, place: Callable[[int], str] | None = None) -> None:
        """Refuse data that the noises could never produce. The axes are (series, time, quantity)."""
        self.family.check_support(series, place)
        if not (self.family.noiseless and self.process):
            return
        wrong, need = self.process.unsupported(series)
        if wrong.any():
            first = tuple(np.argwhere(wrong)[0])
            raise InputError(
                f"with no observation noise, {self.process.name} process noise needs {need}, but "
                f"{place(first[1]) if place else f'value {first[1] + 1}'} is {series[first]:g}. "
                f"{recommend_noise(series)}"
            )

    def check_series(self, series: Any) -> tuple[Array, bool]:
        """The data with axes (series, time, observed quantity), and whether it was a batch."""
        data, batch = as_batch(series, self.map.observed_names)
        self.check_support(data)
        return data, batch


def check_model(model: Any) -> None:
    """Refuse anything but a Model, such as a map's bare name, and a Model with no map to run."""
    if not isinstance(model, Model):
        raise InputError(f"expected a Model, not {type(model).__name__}. Make one as in Model('logistic').")
    if model.map.unknown:
        raise InputError(
            "an unknown map has no formula to run, so only `fit` can take it. Name a built-in map, or write a formula."
        )
