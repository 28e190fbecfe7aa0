"""Read a formula into a tree, allowing arithmetic and nothing else."""

import ast
import keyword
import math
import re
import warnings
from collections.abc import Callable
from functools import reduce
from typing import NoReturn

from mlattractor import limits
from mlattractor.errors import InputError, unknown
from mlattractor.models.dynamics.expression import OPERATIONS, Expression, apply, number

_PLAIN = "exp expm1 log log1p log2 log10 sqrt sin cos tan asin acos atan sinh cosh tanh erf"
_OTHERS = "atan2 abs sign floor ceil min max mod pow where"
_ALIASES = {"ln": "log", "arcsin": "asin", "arccos": "acos", "arctan": "atan", "if": "where"}
FUNCTIONS = {name: name for name in f"{_PLAIN} {_OTHERS}".split()} | _ALIASES  # each one's operation
_OPERATORS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Mod: "mod", ast.Pow: "pow"}
_COMPARISONS = {ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!="}
# Python reserves words that make good names here, such as lambda. Each is masked by a name of the same length.
_RESERVED = [word for word in keyword.kwlist if word not in ("if", "else", "and", "or", "not")]
_MASKED = re.compile(rf"\b({'|'.join(_RESERVED)})\b|(?<![\w)\] ]) *\bif(?= *\()")

Resolver = Callable[[str, int], Expression]  # from a name and the steps into its past; raises InputError


def parse(formula: str, resolve: Resolver) -> Expression:
    """`resolve` supplies what each variable or parameter stands for."""
    limits.require("the formula's length", len(formula), limits.FORMULA_LENGTH, "Name its parts under `let`.")
    return _Parser(" ".join(formula.split()).replace("\N{MINUS SIGN}", "-"), resolve).tree()


class _Parser:
    def __init__(self, text: str, resolve: Resolver) -> None:
        self.text, self.resolve = text, resolve
        masked = _MASKED.sub(lambda match: match[0][:-1] + "_", text)
        self.python = masked.replace("^", "**")
        # For each character of the Python text, its place in the formula.
        self.places = [i for i, character in enumerate(masked) for _ in range(1 + (character == "^"))] + [len(text)]

    def tree(self) -> Expression:
        if not self.text:
            raise InputError("the formula is empty. Write one such as r*x*(1-x).")
        if stray := re.search(r"[^\w .,+\-*/^%()\[\]<>=!]", self.text):
            self.fail(stray.start(), f"{stray[0]!r} is not part of a formula. Use numbers, names and + - * / ^.")
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                tree = ast.parse(self.python, mode="eval")
        except SyntaxError as error:
            if "nested" in error.msg:
                self.too_deep()
            place = self.places[min(error.offset - 1, len(self.python))] if error.offset else len(self.text)
            if touching := re.search(
                r"(?<![\w.])[\d.]+(?![\d.]|[eE][-+]?\d) ?(?=[^\W\d])(?!if|else|and|or)", self.text
            ):
                place = touching.end()
            bracket = any(word in error.msg for word in ("closed", "unmatched", "does not match"))
            cure = (
                "Give only the right-hand side."
                if re.search("(?<![<>=!])=(?!=)", self.text)
                else "Is an operator or a value missing?"
            )
            self.fail(place, "this bracket has no partner." if bracket else f"cannot read this. {cure}")
        except (RecursionError, MemoryError):
            self.too_deep()
        return self.build(tree.body, 1)

    def too_deep(self) -> NoReturn:
        raise InputError(
            f"the formula's depth is past the limit of {limits.FORMULA_DEPTH}. Name its parts under `let`."
        )

    def fail(self, place: int, reason: str) -> NoReturn:
        start = max(0, place - 60)
        shown = "".join(c if c.isprintable() else "?" for c in self.text[start : place + 40])
        raise InputError(f"in the formula, {reason}\n    {shown}\n    {' ' * (place - start)}^")

    def place(self, offset: int | None) -> int:
        return self.places[len(self.python.encode()[:offset].decode())]

    def name(self, node: ast.Name) -> str:
        return self.text[self.place(node.col_offset) : self.place(node.end_col_offset)]

    def build(self, node: ast.expr, depth: int) -> Expression:
        if depth > limits.FORMULA_DEPTH:
            self.too_deep()
        here = self.place(node.col_offset)

        def part(child: ast.expr) -> Expression:
            return self.build(child, depth + 1)

        match node:
            case ast.Constant(value=int() | float() as value):
                if abs(value) > 1e300:
                    self.fail(here, "this number is too large.")
                return number(value)
            case ast.Name():
                return self.variable(node, 0)
            case ast.Subscript(value=ast.Name() as name, slice=ast.Constant(value=0)):
                return self.variable(name, 0)
            case ast.Subscript(value=ast.Name() as name, slice=ast.UnaryOp(ast.USub(), ast.Constant(int() as delay))):
                return self.variable(name, delay)
            case ast.Subscript():
                self.fail(here, "square brackets look into the past: write x[-1] for the previous value.")
            case ast.UnaryOp(op=ast.UAdd()):
                return part(node.operand)
            case ast.UnaryOp(op=ast.USub()):
                return -part(node.operand)
            case ast.UnaryOp(op=ast.Not()):
                return apply("==", part(node.operand), 0)
            case ast.BinOp(op=ast.Pow(), right=ast.Constant(value=2 | 3 | 4 as power)):
                return apply(f"^{round(power.real)}", part(node.left))
            case ast.BinOp() if type(node.op) in _OPERATORS:
                return apply(_OPERATORS[type(node.op)], part(node.left), part(node.right))
            case ast.Compare() if all(type(op) in _COMPARISONS for op in node.ops):
                sides = [part(side) for side in (node.left, *node.comparators)]
                links = [apply(_COMPARISONS[type(op)], *sides[k : k + 2]) for k, op in enumerate(node.ops)]
                return _joined("and", links)
            case ast.BoolOp():
                return _joined("and" if isinstance(node.op, ast.And) else "or", [part(value) for value in node.values])
            case ast.IfExp():
                chosen, condition, otherwise = part(node.body), part(node.test), part(node.orelse)
                return apply("where", condition, chosen, otherwise)
            case ast.Call(func=ast.Name() as name, keywords=[]):
                return self.call(self.name(name), [part(argument) for argument in node.args], here)
            case ast.Call(keywords=[]) if not isinstance(node.func, ast.Attribute):
                self.fail(
                    self.text.find("(", self.place(node.func.end_col_offset)), "a * is missing before the bracket."
                )
        self.fail(here, "only arithmetic is allowed: numbers, names, + - * / ^, comparisons and listed functions.")

    def variable(self, node: ast.Name, delay: int) -> Expression:
        name, here = self.name(node), self.place(node.col_offset)
        if name == "pi" and not delay:
            return number(math.pi)
        if name in FUNCTIONS:
            self.fail(here, f"{name} is a function: write {name}(...).")
        if name.startswith("_") or name in ("True", "False", "None"):
            self.fail(here, f"{name} cannot be a name. Choose another, starting with a letter.")
        try:
            return self.resolve(name, delay)
        except InputError as error:
            self.fail(here, str(error))

    def call(self, name: str, arguments: list[Expression], here: int) -> Expression:
        if name not in FUNCTIONS:
            self.fail(here, f"{unknown('function', name, FUNCTIONS)} To multiply, write {name[:60]}*(...).")
        wanted = OPERATIONS[FUNCTIONS[name]].arity
        if len(arguments) != wanted:
            self.fail(here, f"{name} takes {wanted} argument{'s' * (wanted > 1)}, not {len(arguments)}.")
        return apply(FUNCTIONS[name], *arguments)


def _joined(operation: str, conditions: list[Expression]) -> Expression:
    return reduce(lambda left, right: apply(operation, left, right), conditions)
