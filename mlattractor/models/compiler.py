"""Compile a described map into the C functions that kernels call.

A formula's source is written to the cache folder, because numba can cache only functions that live in a file. A
user's Python function is compiled once per process, since it may read globals that no cache would notice.
"""

import hashlib
import math
import os
import sys
import threading
from contextlib import suppress
from types import ModuleType
from typing import Any, NamedTuple

import numba
import numpy as np
from numba.core.errors import NumbaError

from mlattractor.errors import InputError
from mlattractor.kernels.jit import cache_folder, caching
from mlattractor.kernels.primitives import RULE_SIGNATURE
from mlattractor.models.maps import Map


class Rules(NamedTuple):
    """Addresses of the compiled map, of its observation function, and of the identity on its state."""

    step: int
    observe: int
    identity: int


_compiled: dict[tuple[str, str], Any] = {}  # also keeps the machine code alive
_LOCK = threading.Lock()


def compile_map(described: Map, identity: str) -> Rules:
    """`identity` tells one Python function from another, and is the same for copies sent to a worker."""
    state = tuple(f"x{j}" for j in range(described.dimension))
    with _LOCK:  # or two threads could compile one rule, and free machine code that is in use
        return Rules(
            *(_address(described, outputs, identity) for outputs in (described.step, described.observe, state))
        )


def _source(described: Map, outputs: tuple[str, ...]) -> str:
    copies_only = all(output[0] == "x" for output in outputs)
    lines = [
        "def rule(x, p, out, n, stride):",
        *(f"    p{j} = p[{j}]" for j in range(0 if copies_only else len(described.parameters))),
        "    for i in range(n):",
        *(f"        x{j} = x[{j} * stride + i]" for j in range(described.dimension)),
        *(f"        {line}" for line in (() if copies_only else described.preamble)),
        *(f"        out[{j} * stride + i] = {output}" for j, output in enumerate(outputs)),
    ]
    return "\n".join(lines) + "\n"


def _address(described: Map, outputs: tuple[str, ...], identity: str) -> int:
    source = _source(described, outputs)
    calls_function = "function(" in source
    key = (source, identity if calls_function else "")
    if key not in _compiled:
        name = f"mlattractor_rule_{hashlib.sha256(repr(key).encode()).hexdigest()[:24]}"
        module = sys.modules[name] = ModuleType(name)
        vars(module).update(math=math, np=np)
        if calls_function and described.function:
            vars(module)["function"] = numba.njit(error_model="numpy")(described.function)
        path = None if calls_function else _store(name, source)
        exec(compile(source, path or "<map>", "exec"), vars(module))
        try:
            _compiled[key] = _compile(module.rule, cached=bool(path))
        except NumbaError as error:
            reason = next((line for line in str(error).splitlines()[1:] if line.strip()), type(error).__name__)
            raise InputError(
                f"numba cannot compile the map ({reason}). Use only arithmetic, `math` and NumPy functions, and "
                "decorate any helper function with numba.njit."
            ) from None
    return int(_compiled[key].address)


def _compile(rule: Any, cached: bool) -> Any:
    if cached:
        with suppress(OSError), caching():  # a full disk costs only the cache
            return numba.cfunc(RULE_SIGNATURE, cache=True, error_model="numpy")(rule)
    return numba.cfunc(RULE_SIGNATURE, error_model="numpy")(rule)


def _store(name: str, source: str) -> str | None:
    if folder := cache_folder():
        path, draft = folder / f"{name}.py", folder / f"{name}.{os.getpid()}"
        with suppress(OSError):
            if not path.exists():
                draft.write_text(source)
                draft.replace(path)
            return str(path)
    return None
