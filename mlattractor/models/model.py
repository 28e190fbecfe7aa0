"""A model: a map, a way of observing it, and optionally process noise."""

import uuid
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from mlattractor import limits, terms
from mlattractor.arrays import Array, Values
from mlattractor.errors import InputError, unknown
from mlattractor.models.maps import describe, is_number
from mlattractor.models.noise import Noise, make_noise
from mlattractor.models.process import make_process

if TYPE_CHECKING:
    from mlattractor.models.compiler import Rules

FREE = "free"
DEFAULTS = {"scale": 1.0, "offset": 0.0}


class Model:
    """A map with its observation noise and process noise. It holds no parameter values.

    map: a built-in name, a formula, a mapping with `state`, or a function f(x, a, b, ...).
    noise: "normal", "uniform", "lognormal", "poisson", "negbin" or "none".
    process_noise: None, "normal", "lognormal" or "sqrt".
    initial: the known state at the first observation, in the map's units, or "free" if it is unknown and need not
        be on the attractor. Otherwise it is drawn from the invariant measure.
    detection_limit: a value below this, zero included, says only that the observation was below it.
    observe, start: what is seen of the state, and a point in the basin of the attractor.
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
    ) -> None:
        extras = {key: value for key, value in (("observe", observe), ("start", start)) if value is not None}
        self.spec = {**(map if isinstance(map, Mapping) else {"rule": map}), **extras} if extras else map
        self.map = describe(self.spec)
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
        self.landmarks: Array | None = None  # see `starts.near`
        self.parameters = (*self.map.parameters, *self.noise_parameters, *DEFAULTS)
        self._identity = uuid.uuid4().hex
        if self.map.function:
            frozen = self.map.function  # the original would be pickled by name
            self.spec = {**self.spec, "rule": frozen} if isinstance(self.spec, Mapping) else frozen
            _ = self.rules  # a function that cannot be compiled fails here, not in a worker

    def __repr__(self) -> str:
        options = f"process_noise={self.process_noise!r}, initial={self.initial!r}"
        if self.detection_limit is not None:
            options += f", detection_limit={self.detection_limit}"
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

    def family_at(self, values: Values) -> Noise:
        """The noise family, or what a noise_sd of zero makes of it."""
        return self.family.without_size() if values.get("noise_sd") == 0 else self.family

    def noise_sd(self, values: Values) -> float:
        return values.get("noise_sd", 0.0)

    def process_sds(self, values: Values) -> Array:
        """The size of each coordinate's process noise. Delayed copies have none."""
        sds = np.zeros(self.map.dimension)
        sds[: self.map.fresh] = values.get("process_sd", 0.0)
        return sds

    def is_stochastic(self, values: Values) -> bool:
        return bool(values.get("process_sd"))

    def without_process_noise(self, values: Values) -> dict[str, float]:
        return {**values, "process_sd": 0.0} if self.process else dict(values)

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

    def vector(self, values: Values) -> Array:
        """The map's own parameters, in the order that its compiled rules read them."""
        return np.array([values[name] for name in self.map.parameters], dtype=float)

    def check_value(self, name: str, value: Any) -> float:
        """One parameter's value as a float, or a refusal."""
        if name == "process_sd" and not self.process_noise:
            raise InputError(
                f"process_sd needs process noise. Add {terms.option('process_noise', 'lognormal')}, or another kind."
            )
        if name == "noise_sd" and not self.family.sized:
            raise InputError(f"{self.noise} noise has no noise_sd. Leave it out, or choose another noise.")
        if name not in self.parameters:
            raise InputError(unknown("parameter", name, self.parameters))
        if not is_number(value):
            raise InputError(f"{name} must be a finite number, not {value!r}.")
        if (name in self.noise_parameters and value < 0) or (name == "scale" and value == 0):
            raise InputError(f"{name} cannot be {value:g}. Give a value above zero.")
        return float(value)

    def check_values(self, values: Any, optional: Iterable[str] = ()) -> dict[str, float]:
        """Checked values with the defaults filled in. Every parameter but the `optional` ones must be given."""
        if not isinstance(values, Mapping):
            raise InputError("parameters must map names to numbers, as in {'a': 1.85, 'noise_sd': 0.1}.")
        checked = DEFAULTS | {name: self.check_value(name, value) for name, value in values.items()}
        if missing := [name for name in self.parameters if name not in checked and name not in optional]:
            hint = " For a power of Euler's number, write exp(...)." if "e" in missing else ""
            raise InputError(f"no value for {', '.join(missing)}. Give one, or check the map for a typo.{hint}")
        return checked

    def check_series(self, series: Any) -> tuple[Array, bool]:
        """The data with axes (series, time, observed quantity), and whether it was a batch."""
        try:
            if np.iscomplexobj(series):
                raise TypeError
            data = np.ma.filled(series.astype(float), np.nan) if np.ma.isMaskedArray(series) else series
            data = np.require(np.asarray(data, dtype=float), requirements=["C", "W"])
        except (TypeError, ValueError):
            raise InputError("the series must be an array of real numbers, with NaN where one is missing.") from None
        shape = data.shape
        if self.observed == 1 and not (data.ndim > 1 and shape[-1] == 1):
            data = data[..., None]
        if data.ndim not in (2, 3) or data.shape[-1] != self.observed or not data.size:
            one = "N," if self.observed == 1 else f"N, {self.observed}"
            raise InputError(
                f"the model observes {', '.join(self.map.observed_names)}, so a series has shape ({one}) and a "
                f"batch (R, {one.rstrip(',')}), not {shape}. Use `observe` if only part of the state is seen."
            )
        batch = data.ndim == 3
        data = data if batch else data[None]
        limits.require("the series' length", data.shape[1], limits.SERIES_LENGTH, "Use a part of it.")
        if np.isinf(data).any():
            raise InputError("the series holds an infinite value. Use NaN for a missing one.")
        self.family.check_support(data)
        return data, batch


def check_model(model: Any) -> None:
    """Refuse anything but a Model, such as a map's bare name."""
    if not isinstance(model, Model):
        raise InputError(f"expected a Model, not {type(model).__name__}. Make one as in Model('logistic').")
