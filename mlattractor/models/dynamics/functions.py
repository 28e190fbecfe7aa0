"""A map given as a Python function, frozen as it stood when the model was made.

A function is pickled by name, and numba reads its globals when it compiles. So after a reload, or a new value for a
global, a worker would run another map than its parent. The frozen copy owns all that it reads, and travels by value.
"""

import inspect
import sys
import uuid
from collections.abc import Callable
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle
import numba
import numpy as np
from numba.extending import is_jitted

from mlattractor import limits, terms
from mlattractor.errors import InputError

_LIBRARIES = sys.stdlib_module_names | {"numba", "numpy", "scipy"}  # modules that nobody edits while running
# A state and a parameter value to try the function at. A function may well refuse some of them.
_TRIALS = [(0.5, 0.5), (0.3, 2.1), (1.7, 0.2), (23.0, 31.0), (-0.4, 1.3), (0.02, -0.6)]
_SAME = 1e-9  # relative; another machine's maths library may differ in the last bits


class PythonMap:
    """f(x, a, b, ...), where x is a number, or a tuple of `dimension` numbers."""

    def __init__(self, function: Callable[..., Any]) -> None:
        function = getattr(function, "py_func", function)
        arguments = list(inspect.signature(function).parameters.values()) if inspect.isfunction(function) else []
        if not arguments or any(argument.kind > argument.POSITIONAL_OR_KEYWORD for argument in arguments):
            raise InputError("a map function is a plain def f(x, a, b): the state, then each parameter by name.")
        self.__name__ = function.__name__
        self.identity = uuid.uuid4().hex  # tells one function from another, and travels with it to a worker
        self.parameters = [argument.name for argument in arguments[1:]]
        self.py_func = _Freezer().function(function)
        self.dimension = self._find_dimension()
        self._images = self._sample()
        if not np.array_equal(self._sample(), self._images, equal_nan=True):
            raise random_map_error()

    def __call__(self, *arguments: Any) -> Any:
        return self.py_func(*arguments)

    def __repr__(self) -> str:
        return f"<function {self.__name__}>"

    def __getstate__(self) -> bytes:
        return cloudpickle.dumps(vars(self))

    def __setstate__(self, state: bytes) -> None:
        vars(self).update(cloudpickle.loads(state))

    def check_unchanged(self) -> None:
        """Refuse a copy that computes something else, through a helper of a kind that cannot be frozen."""
        if not np.allclose(self._sample(), self._images, rtol=_SAME, atol=0, equal_nan=True):
            raise InputError(
                f"the map {self.__name__} no longer gives the values that it gave when the model was made, so "
                "something that it calls has changed. Restart Python, or decorate its helpers with numba.njit."
            )

    def _try(self, dimension: int | None, x: float, value: float) -> Any:
        state = np.float64(x) if dimension is None else tuple(x * (1 + 0.01 * np.arange(dimension)))
        values = value * (1 + 0.01 * np.arange(len(self.parameters)))
        with np.errstate(all="ignore"):
            return self.py_func(state, *values)

    def _find_dimension(self) -> int | None:
        """The length of tuple that the function maps to another as long, or None if it maps numbers."""
        failure: object = "its result is not shaped like its first argument"
        for dimension in (None, *range(1, limits.STATE_DIMENSION + 1)):
            for x, value in _TRIALS:
                try:
                    image = self._try(dimension, x, value)
                except Exception as error:  # the user's code may raise anything
                    if dimension is None:
                        failure = error
                    continue
                if image is not None and np.shape(image) == (() if dimension is None else (dimension,)):
                    return dimension
        if isinstance(failure, ValueError | ArithmeticError | AssertionError):
            return None  # it took a number, and objected only to the values
        raise InputError(f"the map function failed ({failure}). It must take a number or a tuple, and return the same.")

    def _sample(self) -> np.ndarray:
        """The images of the trial points, with NaN where the function raises."""
        images = np.full((len(_TRIALS), self.dimension or 1), np.nan)
        for row, (x, value) in enumerate(_TRIALS):
            try:
                images[row] = self._try(self.dimension, x, value)
            except Exception:
                continue
        return images


def random_map_error() -> InputError:
    """The refusal of a map that is not a function of its arguments alone."""
    return InputError(
        "the map draws random numbers, or keeps a state of its own, so no likelihood of it would be right. Write "
        f"only its deterministic part, and add the randomness with {terms.option('process_noise', 'lognormal')} "
        f"or {terms.option('process_noise', 'normal')}."
    )


def _names(code: CodeType) -> set[str]:
    """Every global and attribute that the code, or a function inside it, might read."""
    inner = (_names(constant) for constant in code.co_consts if isinstance(constant, CodeType))
    return set(code.co_names).union(*inner)


class _Freezer:
    """Copies a function with the constants, arrays, numba helpers and user's modules that it reads."""

    def __init__(self) -> None:
        self._helpers: dict[int, Any] = {}  # by the original's id, so that recursion ends

    def function(self, original: Any) -> FunctionType:
        copy = _empty_copy(original)
        self._fill(copy, original)
        return copy

    def _fill(self, copy: FunctionType, original: Any) -> None:
        names = _names(original.__code__)
        for name in names & original.__globals__.keys():
            copy.__globals__[name] = self._value(original.__globals__[name], names)
        for cell, source in zip(copy.__closure__ or (), original.__closure__ or (), strict=True):
            cell.cell_contents = self._value(source.cell_contents, names)

    def _value(self, value: Any, names: set[str], within: tuple[ModuleType, ...] = ()) -> Any:
        if is_jitted(value):
            return self._helper(value)
        if isinstance(value, np.ndarray):
            return value.copy()
        if type(value) is tuple:
            return tuple(self._value(item, names) for item in value)
        if isinstance(value, ModuleType) and value.__name__.split(".")[0] not in _LIBRARIES and value not in within:
            module = ModuleType(f"frozen {value.__name__}")
            for name in names & vars(value).keys():
                setattr(module, name, self._value(vars(value)[name], names, (*within, value)))
            return module
        return value

    def _helper(self, original: Any) -> Any:
        """A fresh dispatcher, since the original's machine code holds the globals of when it was first called."""
        if id(original) not in self._helpers:
            copy = _empty_copy(original.py_func)
            options = original.targetoptions | {"boundscheck": True}
            helper = self._helpers[id(original)] = numba.jit(locals=original.locals, **options)(copy)
            self._fill(copy, original.py_func)
            if _has_fixed_signatures(original):  # which may convert its arguments
                for signature in original.nopython_signatures:
                    helper.compile(signature)
                helper.disable_compile()
        return self._helpers[id(original)]


def _has_fixed_signatures(helper: Any) -> bool:
    """Whether the helper was declared with signatures. If so, it refuses to compile even one that it already has."""
    if not helper.nopython_signatures:
        return False
    try:
        helper.compile(helper.nopython_signatures[0])
    except RuntimeError:
        return True
    return False


def _empty_copy(original: Any) -> FunctionType:
    """The same code, with globals and a closure of its own that are still to be filled."""
    cells = tuple(CellType() for _ in original.__closure__ or ())
    return FunctionType(original.__code__, {"__name__": __name__}, original.__name__, original.__defaults__, cells)
