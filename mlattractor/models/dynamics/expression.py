"""A formula as a tree, and the operations from which one is built.

Formulas stay in this form until they are compiled, so that what they depend on, their derivatives and the times at
which they switch can all be read from them. A part that is used twice, such as a name under `let`, is one node.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np

NUMBER, STATE, INPUT = "number", "state", "input"  # the leaves
CALL, ITEM = "call", "item"  # a user's Python function, and one entry of the tuple that it returns


@dataclass(frozen=True, eq=False, repr=False)
class Expression:
    """One node. It is plain data, so it can travel to a worker."""

    operation: str  # a leaf, a CALL, an ITEM, or a key of OPERATIONS
    operands: tuple["Expression", ...] = ()
    value: float = 0.0  # of a NUMBER
    index: int = 0  # of a STATE, an INPUT or an ITEM. Of a CALL, how many first operands make up a tuple.

    def __add__(self, other: "Operand") -> "Expression":
        return apply("+", self, other)

    def __sub__(self, other: "Operand") -> "Expression":
        return apply("-", self, other)

    def __mul__(self, other: "Operand") -> "Expression":
        return apply("*", self, other)

    def __truediv__(self, other: "Operand") -> "Expression":
        return apply("/", self, other)

    def __neg__(self) -> "Expression":
        return apply("negative", self)


Operand = Expression | float


def number(value: float) -> Expression:
    return Expression(NUMBER, value=float(value))


def coordinate(index: int) -> Expression:
    return Expression(STATE, index=index)


def model_input(index: int) -> Expression:
    """A parameter or a covariate."""
    return Expression(INPUT, index=index)


def apply(operation: str, *operands: Operand) -> Expression:
    return Expression(operation, tuple(one if isinstance(one, Expression) else number(one) for one in operands))


ONE = number(1)


class Operation(NamedTuple):
    source: str  # Python, with a field for each operand
    partials: Callable[..., tuple[Expression | None, ...]] | None = None  # from the node and its operands; None is 0
    kinked: bool = False  # whether it may have a corner or a jump

    @property
    def arity(self) -> int:
        return self.source.count("{")


def _smooth(name: str, slope: Callable[[Expression, Expression], Expression]) -> Operation:
    """A function y(a) of the module `math`, given dy/da."""
    return Operation(f"math.{name}({{}})", lambda y, a: (slope(y, a),))


def _whole_power(power: int) -> Operation:
    return Operation(f"{{}} ** {power}", lambda y, a: (apply("pow", a, power - 1) * power,))


def _choice(condition: Expression) -> tuple[Expression, Expression]:
    """The partials of the two things between which a condition chooses."""
    return apply("!=", condition, 0), apply("==", condition, 0)


COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
OPERATIONS: dict[str, Operation] = {
    "+": Operation("{} + {}", lambda y, a, b: (ONE, ONE)),
    "-": Operation("{} - {}", lambda y, a, b: (ONE, number(-1))),
    "*": Operation("{} * {}", lambda y, a, b: (b, a)),
    "/": Operation("{} / {}", lambda y, a, b: (ONE / b, -y / b)),
    "negative": Operation("-{}", lambda y, a: (number(-1),)),
    "pow": Operation("math.pow({}, {})", lambda y, a, b: (b * apply("pow", a, b - 1), y * apply("log", a))),
    **{f"^{power}": _whole_power(power) for power in (2, 3, 4)},
    "exp": _smooth("exp", lambda y, a: y),
    "expm1": _smooth("expm1", lambda y, a: y + 1),
    "log": _smooth("log", lambda y, a: ONE / a),
    "log1p": _smooth("log1p", lambda y, a: ONE / (a + 1)),
    "log2": _smooth("log2", lambda y, a: ONE / (a * math.log(2))),
    "log10": _smooth("log10", lambda y, a: ONE / (a * math.log(10))),
    "sqrt": _smooth("sqrt", lambda y, a: ONE / (y * 2)),
    "sin": _smooth("sin", lambda y, a: apply("cos", a)),
    "cos": _smooth("cos", lambda y, a: -apply("sin", a)),
    "tan": _smooth("tan", lambda y, a: y * y + 1),
    "asin": _smooth("asin", lambda y, a: ONE / apply("cos", y)),
    "acos": _smooth("acos", lambda y, a: -ONE / apply("sin", y)),
    "atan": _smooth("atan", lambda y, a: ONE / (a * a + 1)),
    "sinh": _smooth("sinh", lambda y, a: apply("cosh", a)),
    "cosh": _smooth("cosh", lambda y, a: apply("sinh", a)),
    "tanh": _smooth("tanh", lambda y, a: ONE - y * y),
    "erf": _smooth("erf", lambda y, a: apply("exp", -a * a) * (2 / math.sqrt(math.pi))),
    "atan2": Operation("math.atan2({}, {})", lambda y, a, b: (b / (a * a + b * b), -a / (a * a + b * b)), kinked=True),
    "abs": Operation("abs({})", lambda y, a: (apply("sign", a),), kinked=True),
    "min": Operation("np.minimum({}, {})", lambda y, a, b: _choice(apply("<", a, b)), kinked=True),
    "max": Operation("np.maximum({}, {})", lambda y, a, b: _choice(apply(">", a, b)), kinked=True),
    "mod": Operation("{} % {}", lambda y, a, b: (ONE, -apply("//", a, b)), kinked=True),
    "where": Operation("{1} if {0} else {2}", lambda y, condition, a, b: (None, *_choice(condition)), kinked=True),
    # The rest are constant between their jumps.
    "//": Operation("{} // {}", kinked=True),
    "sign": Operation("np.sign({})", kinked=True),
    "floor": Operation("np.floor({})", kinked=True),
    "ceil": Operation("np.ceil({})", kinked=True),
    "and": Operation("1.0 * (({} != 0.0) & ({} != 0.0))", kinked=True),
    "or": Operation("1.0 * (({} != 0.0) | ({} != 0.0))", kinked=True),
    **{sign: Operation(f"1.0 * ({{}} {sign} {{}})", kinked=True) for sign in COMPARISONS},
}


def walk(roots: Iterable[Expression]) -> Iterator[Expression]:
    """Every node once, each after its operands. It does not recurse, since a chain of `let`s can be very deep."""
    done: set[Expression] = set()
    waiting = list(roots)[::-1]
    while waiting:
        node = waiting[-1]
        undone = [operand for operand in node.operands if operand not in done]
        if undone:
            waiting += undone[::-1]
        elif waiting.pop() not in done:
            done.add(node)
            yield node


def indices_read(roots: Iterable[Expression], leaf: str) -> set[int]:
    """The coordinates (for STATE) or the inputs (for INPUT) on which these formulas depend."""
    return {node.index for node in walk(roots) if node.operation == leaf}


def depending_on(roots: Iterable[Expression], is_source: Callable[[Expression], bool]) -> set[Expression]:
    """The nodes that are such a source, or have one among their descendants."""
    found: set[Expression] = set()
    for node in walk(roots):
        if is_source(node) or not found.isdisjoint(node.operands):
            found.add(node)
    return found


def rewritten(roots: Iterable[Expression], rewrite: Callable[[Expression], Expression]) -> dict[Expression, Expression]:
    """What each node becomes when `rewrite` is applied to it, after its operands."""
    new: dict[Expression, Expression] = {}
    for node in walk(roots):
        operands = tuple(new[operand] for operand in node.operands)
        same = operands == node.operands
        new[node] = rewrite(node if same else Expression(node.operation, operands, index=node.index))
    return new


def write_source(
    roots: Iterable[Expression], *, prefix: str = "v", replacing: Mapping[str, str] | None = None
) -> tuple[list[str], list[str]]:
    """Lines of Python over x0, x1, ... and p0, p1, ..., and the name that then holds each root.

    None of the user's text reaches them. `replacing` gives other source for some operations.
    """
    roots, replacing = list(roots), replacing or {}
    names: dict[Expression, str] = {}
    computed: dict[str, str] = {}  # the name of each line's result, by its source
    for node in walk(roots):
        operands = [names[operand] for operand in node.operands]
        if node.operation == NUMBER:
            names[node] = f"({node.value!r})"
            continue
        if node.operation in (STATE, INPUT):
            names[node] = f"{'x' if node.operation == STATE else 'p'}{node.index}"
            continue
        if node.operation == CALL:
            packed = [f"({', '.join(operands[: node.index])},)"] if node.index else []
            source = f"function({', '.join(packed + operands[node.index :])})"
        elif node.operation == ITEM:
            source = f"{operands[0]}[{node.index}]"
        else:
            source = replacing.get(node.operation, OPERATIONS[node.operation].source).format(*operands)
        names[node] = computed.setdefault(source, f"{prefix}{len(computed)}")
    return [f"{name} = {source}" for source, name in computed.items()], [names[root] for root in roots]


@cache
def _python_function(operation: str) -> Any:
    arguments = "abc"[: OPERATIONS[operation].arity]
    source = f"lambda {', '.join(arguments)}: {OPERATIONS[operation].source.format(*arguments)}"
    return eval(source, {"math": math, "np": np})


def evaluate(nodes: Iterable[Expression], inputs: list[float]) -> dict[Expression, float]:
    """The value of each node, in the order of `walk`, where none reads the state. What is undefined is NaN."""
    values: dict[Expression, float] = {}
    for node in nodes:
        if not node.operands:
            values[node] = node.value if node.operation == NUMBER else inputs[node.index]
            continue
        try:
            values[node] = float(_python_function(node.operation)(*[values[operand] for operand in node.operands]))
        except (ArithmeticError, ValueError):
            values[node] = math.nan
    return values
