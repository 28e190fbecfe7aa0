"""One parameter's prior: read from text or given as a SciPy distribution, then cut to a range and normalised.

The text is matched against the form `name(number, ...)`, and is never run. SciPy's distributions are slow to import,
so they are imported only when a prior is read.
"""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mlattractor.arrays import Array
from mlattractor.errors import InputError, unknown

_FORM = re.compile(r"\s*([A-Za-z_]+)\s*\(([^()]*)\)\s*")
_LEAST_MASS = 1e-12  # a range with less of a prior's mass is surely a slip, and its quantiles could not be computed
_LONGEST_SHOWN = 60  # characters of a faulty text that its message repeats


class PriorFamily(NamedTuple):
    """A kind of prior, with its arguments as Stan has them."""

    arguments: tuple[str, ...]
    positive: tuple[str, ...]  # the arguments that must be above zero
    freeze: Callable[..., Any]  # (scipy.stats, the arguments) to a distribution


FAMILIES = {
    "normal": PriorFamily(("mean", "sd"), ("sd",), lambda stats, mean, sd: stats.norm(mean, sd)),
    "lognormal": PriorFamily(
        ("meanlog", "sdlog"), ("sdlog",), lambda stats, meanlog, sdlog: stats.lognorm(sdlog, scale=np.exp(meanlog))
    ),
    "halfnormal": PriorFamily(("sd",), ("sd",), lambda stats, sd: stats.halfnorm(scale=sd)),
    "uniform": PriorFamily(("low", "high"), (), lambda stats, low, high: stats.uniform(low, high - low)),
    "loguniform": PriorFamily(("low", "high"), ("low",), lambda stats, low, high: stats.loguniform(low, high)),
    "gamma": PriorFamily(
        ("shape", "rate"), ("shape", "rate"), lambda stats, shape, rate: stats.gamma(shape, scale=1 / rate)
    ),
    "beta": PriorFamily(("alpha", "beta"), ("alpha", "beta"), lambda stats, alpha, beta: stats.beta(alpha, beta)),
    "exponential": PriorFamily(("rate",), ("rate",), lambda stats, rate: stats.expon(scale=1 / rate)),
    "cauchy": PriorFamily(("location", "scale"), ("scale",), lambda stats, where, scale: stats.cauchy(where, scale)),
}


@dataclass(frozen=True)
class Prior:
    """A distribution, given that its value lies between `low` and `high`. Either end may be infinite."""

    text: str  # as it is reported
    law: Any  # a frozen distribution of scipy.stats, before any cut
    low: float
    high: float
    default: bool = False  # the user gave none

    @cached_property
    def _in_upper_half(self) -> bool:
        """There, probabilities are counted down from the top, so that a far tail keeps its precision."""
        return bool(self.low > self.law.median())

    @cached_property
    def _end_probabilities(self) -> Array:
        ends = [self.low, self.high]
        return self.law.sf(ends) if self._in_upper_half else self.law.cdf(ends)

    @property
    def mass(self) -> float:
        """The share of the uncut distribution that is left."""
        return float(np.ptp(self._end_probabilities))

    @property
    def description(self) -> str:
        """The text, with what was done to it."""
        if self.default:
            return f"{self.text}, by default"
        if (self.low, self.high) == tuple(self.law.support()):
            return self.text
        if math.isinf(self.high):
            return f"{self.text}, above {self.low:.6g}"
        return f"{self.text}, from {self.low:.6g} to {self.high:.6g}"

    def cut(self, low: float, high: float) -> "Prior":
        """The same prior, given that its value lies in this range too."""
        narrower = replace(self, low=max(self.low, low), high=min(self.high, high))
        if narrower.low >= narrower.high or narrower.mass < _LEAST_MASS:
            raise InputError(f"{self.text} has no mass between {low:g} and {high:g}.")
        return narrower

    def log_density(self, values: Array) -> Array:
        """Normalised over the range, as the evidence needs."""
        inside = (self.low <= values) & (values <= self.high)
        with np.errstate(all="ignore"):
            logs = self.law.logpdf(values) - math.log(self.mass)
        return np.where(inside & np.isfinite(logs), logs, -np.inf)

    def levels(self, values: Array) -> Array:
        """The share of the prior that lies below each value."""
        at_low, at_high = self._end_probabilities
        probabilities = self.law.sf(values) if self._in_upper_half else self.law.cdf(values)
        return (probabilities - at_low) / (at_high - at_low)

    def quantiles(self, levels: Any) -> Array:
        at_low, at_high = self._end_probabilities
        probabilities = at_low + (at_high - at_low) * np.asarray(levels)
        with np.errstate(all="ignore"):
            values = self.law.isf(probabilities) if self._in_upper_half else self.law.ppf(probabilities)
        return np.clip(values, self.low, self.high)


def read_prior(given: Any) -> Prior:
    """The prior that a text such as "normal(1, 0.5)" or a frozen SciPy distribution describes, or a refusal."""
    text, law = _from_text(given) if isinstance(given, str) else _from_scipy(given)
    with np.errstate(all="ignore"):
        lower, upper = law.ppf([0.25, 0.75])
    if not -math.inf < lower < upper < math.inf:
        raise InputError(f"{text} has impossible or extreme arguments. Check them, and the parameter's units.")
    low, high = law.support()
    return Prior(text, law, float(low), float(high))


def default_prior(low: float, high: float, *, logarithmic: bool) -> Prior:
    """Flat over a range, in the value or in its logarithm."""
    family = "loguniform" if logarithmic else "uniform"
    exact = read_prior(f"{family}({float(low)!r}, {float(high)!r})")
    return replace(exact, text=f"{family}({low:.6g}, {high:.6g})", default=True)


def _from_text(text: str) -> tuple[str, Any]:
    from scipy import stats

    matched = _FORM.fullmatch(text)
    if not matched:
        raise InputError(
            f"cannot read {text[:_LONGEST_SHOWN]!r}. Write a distribution's name and plain numbers, "
            "as in normal(1, 0.5)."
        )
    name = matched[1].lower()
    if name not in FAMILIES:
        raise InputError(unknown("distribution", matched[1], FAMILIES))
    family = FAMILIES[name]
    form = f"{name}({', '.join(family.arguments)})"
    numbers = [_number(part, form) for part in matched[2].split(",")] if matched[2].strip() else []
    if name == "halfnormal" and len(numbers) == 2 and numbers[0] == 0:  # as Stan's users write it
        numbers = numbers[1:]
    if len(numbers) != len(family.arguments):
        raise InputError(f"{name} has the wrong number of arguments. Write it as {form}.")
    arguments = dict(zip(family.arguments, numbers, strict=True))
    for argument in family.positive:
        if arguments[argument] <= 0:
            raise InputError(f"in {form}, {argument} must be above zero, not {arguments[argument]:g}.")
    if "low" in arguments and arguments["low"] >= arguments["high"]:
        raise InputError(f"in {form}, low must be below high. Give the low end first.")
    with np.errstate(all="ignore"):
        law = family.freeze(stats, *numbers)
    return f"{name}({', '.join(f'{number:.12g}' for number in numbers)})", law


def _number(text: str, form: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"{text.strip()[:_LONGEST_SHOWN]!r} is not a finite number. Write {form} with plain numbers.")
    return value


def _from_scipy(law: Any) -> tuple[str, Any]:
    from scipy import stats

    if not isinstance(getattr(law, "dist", None), stats.rv_continuous):
        raise InputError(
            'it must be a text such as "normal(1, 0.5)", or a frozen continuous distribution such as '
            f"scipy.stats.norm(1, 0.5), not {type(law).__name__}."
        )
    if any(np.ndim(value) for value in [*law.args, *law.kwds.values()]):
        raise InputError("its arguments must be single numbers. Give each parameter a prior of its own.")
    arguments = [f"{value:.12g}" for value in law.args] + [f"{key}={value:.12g}" for key, value in law.kwds.items()]
    return f"scipy.stats.{law.dist.name}({', '.join(arguments)})", law
