"""Compile a described map into the C functions that kernels call.

A formula's machine code is cached on disk. A user's Python function is compiled once per process, since it may read
globals that no cache would notice.
"""

import hashlib
import math
import re
import sys
import threading
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from types import ModuleType
from typing import Any

import numba
import numpy as np

from mlattractor.errors import InputError
from mlattractor.kernels.common import primitives
from mlattractor.kernels.runtime.jit import compile_c_function
from mlattractor.models.dynamics.equal_steps import equal_steps_source
from mlattractor.models.dynamics.expression import INPUT, STATE, Expression, coordinate, indices_read, write_source
from mlattractor.models.dynamics.functions import PythonMap, random_map_error
from mlattractor.models.dynamics.maps import Map

_compiled: dict[tuple[str, str], Any] = {}  # also keeps the machine code alive
_guarded: dict[str, Any] = {}  # Python functions, by their identities
_LOCK = threading.Lock()
_REMEMBERED = 256  # maps. To find one's addresses again, its source is written anew, but not compiled.
_PRIMITIVES = ("fast_sin", "fast_cos", "any_exp", "any_log", "call_rule")  # that the source may call
_VECTORISED = {"exp": "any_exp({})", "log": "any_log({})"}
_RANDOM_STATE = re.compile(r"numba_get_\w+_random_state")  # what every draw in compiled code calls


@dataclass(frozen=True)
class Rules:
    """The addresses of a map's C functions. Each is compiled when it is first wanted."""

    described: Map
    vectorised: bool = False

    @cached_property
    def step(self) -> int:
        if self.described.flow:
            return _address(self.described, equal_steps_source(self.described))
        return compile_rule(self.described, self.described.image, _VECTORISED if self.vectorised else None)

    @cached_property
    def jump(self) -> int:
        """The events of a flow, or 0 if it has none. Its step has them too, and so has a map's."""
        return compile_rule(self.described, self.described.jump) if self.described.flow and self.described.events else 0

    @cached_property
    def observe(self) -> int:
        return compile_rule(self.described, self.described.observe)

    @cached_property
    def identity(self) -> int:
        return compile_rule(self.described, [coordinate(j) for j in range(self.described.dimension)])


@lru_cache(maxsize=_REMEMBERED)
def compile_map(described: Map) -> Rules:
    rules = Rules(described)
    if described.function:  # now, since the function's globals may change, and since it may not compile at all
        _ = rules.step
    return rules


@lru_cache(maxsize=_REMEMBERED)
def vectorised_rules(described: Map) -> Rules:
    """The same, but the map's exponentials and logarithms vectorise, which makes it three times as quick on many
    points. It is good to ten digits. That is ample beside process noise, but would change a chaotic orbit."""
    return Rules(described, vectorised=True)


def compile_rule(
    described: Map,
    outputs: Sequence[Expression],
    replacing: Mapping[str, str] | None = None,
    *,
    own_inputs: bool = False,
) -> int:
    """The address of a rule that computes these formulas. `replacing` is as in `write_source`. With `own_inputs`, each
    point has its own, which are laid out as its coordinates are."""
    body, names = write_source(outputs, replacing=replacing)
    inputs = sorted(indices_read(outputs, INPUT))
    lines = [
        "def rule(x, p, out, n, stride):",
        *(f"    p{j} = p[{j}]" for j in inputs if not own_inputs),
        "    for i in range(n):",
        *(f"        p{j} = p[{j} * stride + i]" for j in inputs if own_inputs),
        *(f"        x{j} = x[{j} * stride + i]" for j in sorted(indices_read(outputs, STATE))),
        *(f"        {line}" for line in body),
        *(f"        out[{j} * stride + i] = {name}" for j, name in enumerate(names)),
    ]
    return _address(described, "\n".join(lines) + "\n")


def _address(described: Map, source: str) -> int:
    function = described.function if "function(" in source else None
    key = (source, function.identity if function else "")
    with _LOCK:  # or two threads could compile one rule, and free machine code that is in use
        if key not in _compiled:
            _compiled[key] = _compile(source, function, hashlib.sha256(repr(key).encode()).hexdigest())
    return int(_compiled[key].address)


def _compile(source: str, function: PythonMap | None, digest: str) -> Any:
    name = f"mlattractor_rule_{digest[:24]}"
    module = sys.modules[name] = ModuleType(name)
    vars(module).update({name: getattr(primitives, name) for name in _PRIMITIVES}, math=math, np=np, numba=numba)
    if function:
        vars(module)["function"] = _never_raising(function)
    exec(compile(source, "<map>", "exec"), vars(module))
    try:
        rule = compile_c_function(module.rule, primitives.RULE_SIGNATURE, cached=not function)
    except numba.NumbaError as error:
        raise InputError(
            f"numba cannot compile the map ({_reason(error)}). Use only arithmetic, `math` and NumPy functions, "
            "and decorate any helper function with numba.njit."
        ) from None
    if function and _RANDOM_STATE.search(rule.inspect_llvm()):
        raise random_map_error()
    return rule


def _never_raising(function: PythonMap) -> Any:
    """The function, giving NaN where it raises, which counts as an escape. A C function would print the exception
    and return, leaving old memory as its output. It is compiled once, for all the rules that call it."""
    if function.identity in _guarded:
        return _guarded[function.identity]
    function.check_unchanged()
    compiled = numba.njit(error_model="numpy", boundscheck=True)(function.py_func)
    if function.dimension is None:
        image, escaped = "float(image)", "math.nan"
    else:
        image = "".join(f"float(image[{j}]), " for j in range(function.dimension))
        escaped = "math.nan, " * function.dimension
    arguments = ", ".join(["x", *(f"p{j}" for j in range(len(function.parameters)))])
    lines = [
        f"def guarded({arguments}):",
        "    try:",
        f"        image = compiled({arguments})",
        f"        return {image}",
        "    except Exception:",
        f"        return {escaped}",
    ]
    namespace: dict[str, Any] = {"compiled": compiled, "math": math}
    exec("\n".join(lines), namespace)
    return _guarded.setdefault(function.identity, numba.njit(error_model="numpy")(namespace["guarded"]))


def _reason(error: Exception) -> str:
    """The first line of numba's message that says more than which of its steps failed."""
    lines = (line for line in str(error).splitlines() if line.strip() and "mode pipeline" not in line)
    return next(lines, type(error).__name__)
