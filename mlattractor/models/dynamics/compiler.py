"""Compile a described map into the C functions that kernels call.

A formula's machine code is cached on disk. A user's Python function is compiled once per process, since it may read
globals that no cache would notice.
"""

import hashlib
import math
import re
import sys
import threading
from types import ModuleType
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numba
import numpy as np

from mlattractor.errors import InputError
from mlattractor.kernels.common.primitives import RULE_SIGNATURE, any_exp, any_log, fast_cos, fast_sin
from mlattractor.kernels.runtime.jit import compile_c_function
from mlattractor.kernels.trajectory.dormand_prince import STAGE_TIMES, WEIGHTS
from mlattractor.models.dynamics.functions import PythonMap, random_map_error
from mlattractor.models.dynamics.maps import Map


class Rules(NamedTuple):
    """Addresses of the compiled map, of its observation function, and of the identity on its state."""

    step: int
    observe: int
    identity: int
    rates: int = 0  # of a flow


_compiled: dict[tuple[str, str], Any] = {}  # also keeps the machine code alive
_rules: WeakKeyDictionary[Map, Rules] = WeakKeyDictionary()
_vectorised: WeakKeyDictionary[Map, Rules] = WeakKeyDictionary()
_LOCK = threading.Lock()
_SINE_OR_COSINE = re.compile(r"\bmath\.(sin|cos)\(")
_EXP_OR_LOG = re.compile(r"\bmath\.(exp|log)\(")
_RANDOM_STATE = re.compile(r"numba_get_\w+_random_state")  # what every draw in compiled code calls


def compile_map(described: Map) -> Rules:
    """Compile on the first call for this map, and look the addresses up on later ones."""
    rules = _rules.get(described)
    if rules is not None:
        return rules
    state = tuple(f"x{j}" for j in range(described.dimension))
    sources = [_source(described, outputs) for outputs in (described.step, described.observe, state)]
    if described.flow:
        sources = [_flow_source(described), *sources[1:], sources[0]]
    with _LOCK:  # or two threads could compile one rule, and free machine code that is in use
        rules = _rules[described] = Rules(*(_address(described, source) for source in sources))
    return rules


def vectorised_rules(described: Map) -> Rules:
    """The same, but the map's exponentials and logarithms vectorise, which makes it three times as quick on many
    points. It is good to ten digits. That is ample beside process noise, but would change a chaotic orbit."""
    rules = _vectorised.get(described)
    if rules is not None:
        return rules
    rules = compile_map(described)
    with _LOCK:
        if not described.flow:
            rules = rules._replace(
                step=_address(described, _EXP_OR_LOG.sub(r"any_\1(", _source(described, described.step)))
            )
        _vectorised[described] = rules
    return rules


def _source(described: Map, outputs: tuple[str, ...]) -> str:
    copies_only = all(output[0] == "x" for output in outputs)
    lines = [
        "def rule(x, p, out, n, stride):",
        *(f"    p{j} = p[{j}]" for j in range(0 if copies_only else len(described.inputs))),
        "    for i in range(n):",
        *(f"        x{j} = x[{j} * stride + i]" for j in range(described.dimension)),
        *(f"        {line}" for line in (() if copies_only else described.preamble)),
        *(f"        out[{j} * stride + i] = {output}" for j, output in enumerate(outputs)),
    ]
    return "\n".join(lines) + "\n"


def _flow_source(described: Map) -> str:
    """Equal steps of Dormand and Prince's method. `flows.with_steps` says what follows the inputs in p.

    The points are the inner loop, so that it vectorises. The C library's sine and cosine would prevent that.
    """
    coordinates, count = range(described.dimension), len(described.inputs)
    covariates = [described.inputs.index(name) for name in described.covariates]
    stages = []
    for s, weights in enumerate(WEIGHTS.tolist()):
        for j in coordinates:
            slope = " + ".join(f"{weight!r} * k{r}_{j}" for r, weight in enumerate(weights) if weight)
            stages.append(f"x{j} = y{j} + h * ({slope})" if slope else f"x{j} = y{j} = out[{j} * stride + i]")
        if s < len(WEIGHTS) - 1:
            stages += [f"p{j} = held{j} + slope{j} * h * (step + {float(STAGE_TIMES[s])!r})" for j in covariates]
            stages += [*described.preamble, *(f"k{s}_{j} = {rate}" for j, rate in enumerate(described.step))]
    lines = [
        "def rule(x, p, out, n, stride):",
        *(f"    p{j} = p[{j}]" for j in range(count)),
        f"    h, steps, resetting = p[{count}], p[{count + 1}], p[{count + 2}]",
        *(f"    held{j}, slope{j} = p[{j}], p[{count + 3 + k}]" for k, j in enumerate(covariates)),
        "    for i in range(n):",
        *(f"        out[{j} * stride + i] = x[{j} * stride + i]" for j in coordinates),
        *(f"        if resetting: out[{j} * stride + i] = 0.0" for j in described.reset),
        "    for step in range(int(steps)):",
        "        for i in range(n):",
        *(f"            {line}" for line in stages),
        *(f"            out[{j} * stride + i] = x{j}" for j in coordinates),
    ]
    return _SINE_OR_COSINE.sub(r"fast_\1(", "\n".join(lines)) + "\n"


def _address(described: Map, source: str) -> int:
    function = described.function if "function(" in source else None
    key = (source, function.identity if function else "")
    if key not in _compiled:
        name = f"mlattractor_rule_{hashlib.sha256(repr(key).encode()).hexdigest()[:24]}"
        module = sys.modules[name] = ModuleType(name)
        vars(module).update(math=math, np=np, fast_sin=fast_sin, fast_cos=fast_cos, any_exp=any_exp, any_log=any_log)
        if function:
            function.check_unchanged()
            vars(module)["function"] = _never_raising(function)
        exec(compile(source, "<map>", "exec"), vars(module))
        try:
            rule = compile_c_function(module.rule, RULE_SIGNATURE, cached=not function)
        except numba.NumbaError as error:
            raise InputError(
                f"numba cannot compile the map ({_reason(error)}). Use only arithmetic, `math` and NumPy functions, "
                "and decorate any helper function with numba.njit."
            ) from None
        if function and _RANDOM_STATE.search(rule.inspect_llvm()):
            raise random_map_error()
        _compiled[key] = rule
    return int(_compiled[key].address)


def _never_raising(function: PythonMap) -> Any:
    """The function, giving NaN where it raises, which counts as an escape. A C function would print the exception
    and return, leaving old memory as its output."""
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
    namespace = {"compiled": compiled, "math": math}
    exec("\n".join(lines), namespace)
    return numba.njit(error_model="numpy")(namespace["guarded"])


def _reason(error: Exception) -> str:
    """The first line of numba's message that says more than which of its steps failed."""
    lines = (line for line in str(error).splitlines() if line.strip() and "mode pipeline" not in line)
    return next(lines, type(error).__name__)
