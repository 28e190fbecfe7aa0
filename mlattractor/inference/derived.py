"""Derived quantities: formulas in the parameters, such as R0 = beta/gamma."""

import math
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from mlattractor import terms
from mlattractor.arrays import Array, Values
from mlattractor.errors import InputError, blame, unknown
from mlattractor.inference.box import latin_hypercube
from mlattractor.inference.problem import Problem
from mlattractor.models.dynamics.expression import Expression, evaluate, model_input, walk
from mlattractor.models.dynamics.formula import parse

_TRIED = 200  # points of the ranges, at which a formula must be defined
_NAME = re.compile(r"(?<![\w.])[^\W\d][\w.]*")  # with any parts, as in process_sd.L
_HIDDEN_DOT = "\N{LATIN LETTER SINOLOGICAL DOT}"


class Derived(NamedTuple):
    name: str
    formula: str
    nodes: list[Expression]  # the last is the whole formula
    inputs: list[str]  # the parameters that it reads

    def of(self, values: Values) -> float:
        """NaN where it is undefined."""
        value = evaluate(self.nodes, [values[name] for name in self.inputs])[self.nodes[-1]]
        return value if math.isfinite(value) else math.nan

    def of_each(self, problem: Problem, estimates: Array) -> Array:
        """`estimates` has axes (draw, parameter)."""
        return np.array([self.of(problem.values(estimate)) for estimate in estimates])

    def coordinates(self, problem: Problem) -> list[int]:
        """Those of the searched parameters that it reads."""
        return [j for j, name in enumerate(problem.ranges) if name in self.inputs]


def plan_derived(problem: Problem, formulas: Any) -> list[Derived]:
    """One quantity for each formula, or one for each series if it reads a per-series parameter."""
    if formulas is None:
        return []
    if not isinstance(formulas, Mapping) or not all(isinstance(text, str) for text in (*formulas, *formulas.values())):
        raise InputError('`derived` must map names to formulas, as in {"R0": "beta/gamma"}.')
    study, quantities = problem.study, []
    parameters = [*study.per_series, *problem.ranges, *problem.fixed]
    for name, formula in formulas.items():
        with blame(f"{terms.option('derived')} {name[:60]}"):
            if not name.isidentifier() or name in parameters:
                raise InputError("choose another name. It must be one word, and not that of a parameter.")
            quantity = _parsed(name, formula, parameters)
            each = [quantity]
            if set(quantity.inputs) & set(study.per_series):
                each = [_of_series(quantity, problem, label) for label in study.labels]
            _check(each, problem)
        quantities += each
    return quantities


def _parsed(name: str, formula: str, parameters: list[str]) -> Derived:
    """The parser's names have no dots, so a letter that looks like one stands in for each."""
    inputs: list[str] = []

    def resolve(word: str, delay: int) -> Expression:
        word = word.replace(_HIDDEN_DOT, ".")
        if word not in parameters:
            raise InputError(unknown("parameter", word, parameters))
        if delay:
            raise InputError("a parameter has no past. Leave out the square brackets.")
        inputs.append(word)
        return model_input(len(inputs) - 1)

    try:
        tree = parse(_NAME.sub(lambda match: match[0].replace(".", _HIDDEN_DOT), formula), resolve)
    except InputError as error:
        raise InputError(str(error).replace(_HIDDEN_DOT, ".")) from None
    return Derived(name, formula, list(walk([tree])), inputs)


def _of_series(quantity: Derived, problem: Problem, label: str) -> Derived:
    inputs = [f"{name}.{label}" if name in problem.study.per_series else name for name in quantity.inputs]
    return quantity._replace(name=f"{quantity.name}.{label}", inputs=inputs)


def _check(quantities: list[Derived], problem: Problem) -> None:
    if not any(quantity.coordinates(problem) for quantity in quantities):
        searched = terms.listed(list(problem.ranges)) if problem.ranges else "none"
        raise InputError(f"the formula names no parameter that is searched. This fit searches {searched}.")
    estimates = problem.range_box.from_unit(latin_hypercube(_TRIED, len(problem.ranges)))
    for quantity in quantities:
        for values in map(problem.values, estimates):
            if math.isnan(quantity.of(values)):
                names = list(dict.fromkeys(quantity.inputs))
                where = terms.listed([f"{name} = {values[name]:.3g}" for name in names])
                searched = next((name for name in names if name in problem.ranges), names[0])
                raise InputError(
                    f"the formula is undefined at {where}, which is within the ranges searched. "
                    f"Change it, or narrow a range, as with {terms.search_range(searched)}."
                )


def missing_ends(intervals: Mapping[str, tuple[float, float]]) -> list[str]:
    """Warnings about the derived quantities whose intervals are not two numbers."""
    warnings = []
    if undefined := [name for name, ends in intervals.items() if np.isnan(ends).any()]:
        warnings.append(
            f"the formula of {terms.listed(undefined)} is undefined for some plausible parameters, so it has no "
            "interval. Change it, or keep the parameters where it is defined."
        )
    if unbounded := [name for name, ends in intervals.items() if np.isinf(ends).any()]:
        warnings.append(
            f"the data do not bound {terms.listed(unbounded)}, as when a divisor may be zero. Derive the reciprocal."
        )
    return warnings
