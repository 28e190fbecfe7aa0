"""Turn a formula into Python source, allowing arithmetic and nothing else.

None of the user's text reaches the source: names are replaced by the caller, numbers are written anew, and every
operator and function comes from the tables below.
"""

import ast
import keyword
import math
import re
import warnings
from collections.abc import Callable
from typing import NoReturn

from mlattractor import limits
from mlattractor.errors import InputError, unknown

_PLAIN = "exp expm1 log log1p log2 log10 sqrt sin cos tan asin acos atan sinh cosh tanh erf"
FUNCTIONS = {name: f"math.{name}({{}})" for name in _PLAIN.split()} | {
    "ln": "math.log({})",
    "arcsin": "math.asin({})",
    "arccos": "math.acos({})",
    "arctan": "math.atan({})",
    "atan2": "math.atan2({}, {})",
    "abs": "abs({})",
    "sign": "np.sign({})",
    "floor": "np.floor({})",
    "ceil": "np.ceil({})",
    "min": "np.minimum({}, {})",
    "max": "np.maximum({}, {})",
    "mod": "({} % {})",
    "pow": "math.pow({}, {})",
    "where": "({1} if {0} else {2})",
    "if": "({1} if {0} else {2})",
}
_OPERATORS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Mod: "%"}
_COMPARISONS = {ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!="}
# Python reserves words that make good names here, such as lambda. Each is masked by a name of the same length.
_RESERVED = [word for word in keyword.kwlist if word not in ("if", "else", "and", "or", "not")]
_MASKED = re.compile(rf"\b({'|'.join(_RESERVED)})\b|(?<![\w)\] ]) *\bif(?= *\()")

Resolver = Callable[[str, int], str]  # (name, steps into the past) to source; raises InputError


def translate(formula: str, resolve: Resolver) -> str:
    """Python source for a formula. `resolve` supplies the source for each variable or parameter."""
    limits.require("the formula's length", len(formula), limits.FORMULA_LENGTH, "Name its parts under `let`.")
    return _Translator(" ".join(formula.split()).replace("\N{MINUS SIGN}", "-"), resolve).source()


class _Translator:
    def __init__(self, text: str, resolve: Resolver) -> None:
        self.text, self.resolve = text, resolve
        masked = _MASKED.sub(lambda match: match[0][:-1] + "_", text)
        self.python = masked.replace("^", "**")
        # For each character of the Python text, its place in the formula.
        self.places = [i for i, character in enumerate(masked) for _ in range(1 + (character == "^"))] + [len(text)]

    def source(self) -> str:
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
        return self.emit(tree.body, 1)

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

    def emit(self, node: ast.expr, depth: int) -> str:
        if depth > limits.FORMULA_DEPTH:
            self.too_deep()
        here = self.place(node.col_offset)

        def part(child: ast.expr) -> str:
            return self.emit(child, depth + 1)

        match node:
            case ast.Constant(value=int() | float() as number):
                if abs(number) > 1e300:
                    self.fail(here, "this number is too large.")
                return repr(float(number))
            case ast.Name():
                return self.variable(node, 0)
            case ast.Subscript(value=ast.Name() as name, slice=ast.Constant(value=0)):
                return self.variable(name, 0)
            case ast.Subscript(value=ast.Name() as name, slice=ast.UnaryOp(ast.USub(), ast.Constant(int() as delay))):
                return self.variable(name, delay)
            case ast.Subscript():
                self.fail(here, "square brackets look into the past: write x[-1] for the previous value.")
            case ast.UnaryOp(op=ast.USub() | ast.UAdd()):
                return f"({'-' * isinstance(node.op, ast.USub)}{part(node.operand)})"
            case ast.UnaryOp(op=ast.Not()):
                return f"(1.0 * ({part(node.operand)} == 0.0))"
            case ast.BinOp(op=ast.Pow(), right=ast.Constant(value=2 | 3 | 4 as power)):
                return f"({part(node.left)} ** {round(power.real)})"
            case ast.BinOp(op=ast.Pow()):
                return f"math.pow({part(node.left)}, {part(node.right)})"
            case ast.BinOp() if type(node.op) in _OPERATORS:
                return f"({part(node.left)} {_OPERATORS[type(node.op)]} {part(node.right)})"
            case ast.Compare() if all(type(op) in _COMPARISONS for op in node.ops):
                links = [
                    f" {_COMPARISONS[type(op)]} {part(side)}"
                    for op, side in zip(node.ops, node.comparators, strict=True)
                ]
                return f"(1.0 * ({part(node.left)}{''.join(links)}))"
            case ast.BoolOp():
                joint = " & " if isinstance(node.op, ast.And) else " | "
                return f"(1.0 * ({joint.join(f'({part(value)} != 0.0)' for value in node.values)}))"
            case ast.IfExp():
                return f"({part(node.body)} if {part(node.test)} else {part(node.orelse)})"
            case ast.Call(func=ast.Name() as name, keywords=[]):
                return self.call(self.name(name), [part(argument) for argument in node.args], here)
            case ast.Call(keywords=[]) if not isinstance(node.func, ast.Attribute):
                self.fail(
                    self.text.find("(", self.place(node.func.end_col_offset)), "a * is missing before the bracket."
                )
        self.fail(here, "only arithmetic is allowed: numbers, names, + - * / ^, comparisons and listed functions.")

    def variable(self, node: ast.Name, delay: int) -> str:
        name, here = self.name(node), self.place(node.col_offset)
        if name == "pi" and not delay:
            return repr(math.pi)
        if name in FUNCTIONS:
            self.fail(here, f"{name} is a function: write {name}(...).")
        if name.startswith("_") or name in ("True", "False", "None"):
            self.fail(here, f"{name} cannot be a name. Choose another, starting with a letter.")
        try:
            return self.resolve(name, delay)
        except InputError as error:
            self.fail(here, str(error))

    def call(self, name: str, arguments: list[str], here: int) -> str:
        if name not in FUNCTIONS:
            self.fail(here, f"{unknown('function', name, FUNCTIONS)} To multiply, write {name[:60]}*(...).")
        wanted = FUNCTIONS[name].count("{")
        if len(arguments) != wanted:
            self.fail(here, f"{name} takes {wanted} argument{'s' * (wanted > 1)}, not {len(arguments)}.")
        return FUNCTIONS[name].format(*arguments)
