"""Add a smooth seasonal term to any map or flow.

    s(t) = sum_k [season_cos{k} cos(2 pi k t / P) + season_sin{k} sin(2 pi k t / P)],    k = 1 ... harmonics

    multiplied:  x' = f(x) exp(s(t))    or, in a flow,  dx/dt = f(x) + x s(t)
    added:       x' = f(x) + s(t)       or, in a flow,  dx/dt = f(x) + s(t)

P and t are in the model's unit of time, which for a map is its step, and t is counted from the data's first row. The
angle 2 pi t / P reaches the map as one more covariate, `PHASE`, so every filter and simulation that can follow a
covariate can follow a season.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import reduce
from operator import add
from typing import Any

from mlattractor import terms
from mlattractor.errors import InputError
from mlattractor.models.dynamics.expression import Expression, apply, coordinate, model_input
from mlattractor.models.dynamics.maps import Map, is_number

PHASE = "season's phase"  # no formula can hold this name
NO_SEASON = "none"
_COEFFICIENT = re.compile(r"season_(?:cos|sin)([1-9]\d*)")
_MOST_HARMONICS = 12  # more could not all be searched


@dataclass(frozen=True)
class SeasonalTerm:
    period: float
    harmonics: int
    multiplied: bool
    coefficients: dict[str, int]  # each one's name, and the coordinate on which it acts


def check_period(period: Any, *, flow: bool = False) -> float | None:
    """A map's number of steps or a flow's time, None for no season, or a refusal."""
    if period is None or (isinstance(period, str) and period.strip().lower() == NO_SEASON):
        return None
    if flow and not (is_number(period) and period > 0):
        raise InputError(
            f"{terms.option('period')} is a season's length in the flow's unit of time, such as 365.25 for a year of "
            f"dates. It must be a number above zero, or {NO_SEASON}; not {period!r}."
        )
    if not flow and not (is_number(period) and period >= 2):
        raise InputError(
            f"{terms.option('period')} is a season's length in steps, such as 12 for a year of monthly values. "
            f"It must be a number that is at least 2, or {NO_SEASON}; not {period!r}."
        )
    return float(period)


def check_harmonics(harmonics: Any, period: float | None, *, flow: bool = False) -> int | None:
    """`period` is in steps, unless it is a flow's, whose steps are not known without the data."""
    if harmonics is None:
        return None
    if period is None:
        raise InputError(f"{terms.option('harmonics')} needs a season. Add {terms.option('period', 'LENGTH')}.")
    # At whole steps, a higher harmonic looks like a lower one.
    most = _MOST_HARMONICS if flow else min(int(period / 2), _MOST_HARMONICS)
    if not (is_number(harmonics) and harmonics in range(1, most + 1)):
        season = "a season" if flow else f"a season of {period:g} steps"
        raise InputError(f"{season} can have from 1 to {most} harmonics, not {harmonics!r}.")
    return int(harmonics)


def highest_harmonic(names: Iterable[Any]) -> int:
    """Among these parameters' names. It is 0 if none is a seasonal coefficient."""
    matches = [_COEFFICIENT.match(str(name)) for name in names]
    return max((int(match[1]) for match in matches if match), default=0)


def add_season(described: Map, period: float, harmonics: int, *, multiplied: bool) -> tuple[Map, SeasonalTerm]:
    """The map with a term of its own for each variable that is observed, or for its first if none is."""
    forced = [j for j in range(described.undelayed) if j in described.seen and j not in described.reset] or [0]
    inputs, step = [*described.inputs, PHASE], list(described.step)
    waves = _waves(model_input(len(described.inputs)), harmonics)
    if 2 * harmonics == period and not described.flow:  # the last sine is zero at every step
        waves.popitem()
    coefficients = {}
    for j in forced:
        products = []
        for wave in waves:
            name = f"season_{wave}" if len(forced) == 1 else f"season_{wave}_{described.state[j]}"
            if name in inputs:
                raise InputError(f"{name} is a coefficient of the season, so the map cannot use that name. Rename it.")
            products.append(model_input(len(inputs)) * waves[wave])
            inputs.append(name)
            coefficients[name] = j
        term = reduce(add, products)
        if not multiplied:
            step[j] = step[j] + term
        elif described.flow:
            step[j] = step[j] + coordinate(j) * term
        else:
            step[j] = step[j] * apply("exp", term)
    seasonal = replace(
        described,
        inputs=tuple(inputs),
        step=tuple(step),
        covariates=(*described.covariates, PHASE),
    )
    return seasonal, SeasonalTerm(period, harmonics, multiplied, coefficients)


def _waves(angle: Expression, harmonics: int) -> dict[str, Expression]:
    """cos1, sin1, cos2 and so on. The angle-sum identities save all but two calls."""
    cosine, sine = apply("cos", angle), apply("sin", angle)
    waves = {"cos1": cosine, "sin1": sine}
    for k in range(1, harmonics):
        waves[f"cos{k + 1}"] = waves[f"cos{k}"] * cosine - waves[f"sin{k}"] * sine
        waves[f"sin{k + 1}"] = waves[f"sin{k}"] * cosine + waves[f"cos{k}"] * sine
    return waves
