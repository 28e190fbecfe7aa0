"""The decorators that compile kernels, and the one check that decides how.

On a numba that has been tested, they go through `numba_internals`, which is quicker. On any other they use only
numba's public interface, and give the same numbers to within rounding.

Compiling is most of a first run. A `lean` kernel compiles in half the time, so where it is easy, let Python make its
arrays. Inside a kernel, copy arrays with a loop: `a[:] = b` makes numba compile its error message's string formatting,
which takes seconds. A `lean` or `inline` kernel counts no references, so it must neither return an array, which would
be freed twice, nor call a kernel that does, whose array would never be freed.
"""

import re
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext, suppress
from functools import cache
from typing import Any, TypeVar

import numba

from mlattractor.kernels.runtime.cache import fingerprint

# The versions of numba on which `numba_internals` has been tested. Raise the newest only after running the tests on it.
OLDEST_TESTED = (0, 61)
NEWEST_TESTED = (0, 68)

# These flags let sums vectorise. Full fastmath would also remove every test for NaN and infinity.
_REORDER = {"reassoc", "nsz", "contract"}

Record = TypeVar("Record", bound=type)


@cache
def internals() -> Any:
    """The module `numba_internals` if it suits the installed numba, and otherwise None."""
    version = tuple(int(number) for number in re.findall(r"\d+", numba.__version__)[:2])
    if not OLDEST_TESTED <= version <= NEWEST_TESTED:
        return None
    try:
        import mlattractor.kernels.runtime.numba_internals as module
    except (ImportError, AttributeError, TypeError):
        return None
    if not module.all_present():
        return None
    module.survive_interrupts()
    return module


def _public_dispatcher(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    """`numba.jit` with numba's own cache. That cache would miss a change to a kernel in another file, but it files
    machine code under the function's name. So the name is given the fingerprint of all the sources."""
    function.__qualname__ += "_" + fingerprint(function, options)[:16]
    if function.__closure__ is None:
        with suppress(RuntimeError):  # numba has no folder to write to
            return numba.jit(cache=True, **options)(function)
    return numba.jit(**options)(function)


def _decorator(*, reorder: bool, allocates: bool, inlined: bool = False) -> Callable[[Callable[..., Any]], Any]:
    # fastmath is stated even when it is off, or a kernel would inherit its first caller's.
    options = {"nopython": True, "error_model": "numpy", "nogil": True, "fastmath": _REORDER if reorder else False}

    def decorate(function: Callable[..., Any]) -> Any:
        if internals() is None:
            return _public_dispatcher(function, options)
        return internals().dispatcher(function, options, allocates=allocates, inlined=inlined)

    return decorate


exact = _decorator(reorder=False, allocates=True)  # for orbits, where chaos amplifies any change of rounding
kernel = _decorator(reorder=True, allocates=True)
lean = _decorator(reorder=True, allocates=False)  # cannot allocate, and so pays nothing to count references to arrays
inline = _decorator(reorder=True, allocates=False, inlined=True)  # lean, and copied into its callers
exact_lean = _decorator(reorder=False, allocates=False)  # these two are the same, in the order written
exact_inline = _decorator(reorder=False, allocates=False, inlined=True)


def by_reference(record: Record) -> Record:
    """Mark a NamedTuple of several arrays, which kernels then pass as one pointer. A kernel that is given one may read
    its fields by name and pass it on, but may not unpack or return it."""
    record.passed_by_reference = True
    return record


def compile_c_function(
    function: Callable[..., Any], signature: Any, *, reorder: bool = False, cached: bool = True
) -> Any:
    """A C function, which kernels call by its `address` for as long as this object lives. It must never raise.

    reorder: let sums vectorise, as in `kernel`.
    cached: the cache notices changes to the function's file, its closure and the kernels that the file imports.
    """
    options = {"error_model": "numpy", "fastmath": _REORDER if reorder else False}
    if cached and internals() is not None:
        return internals().c_function(function, signature, options)
    return numba.cfunc(signature, **options)(function)


def on_compiling(callback: Callable[[Callable[..., Any]], None]) -> AbstractContextManager[Any]:
    """In this context, the callback is given each function that is not in the cache, as numba starts to compile it.
    On a numba that has not been tested it is never called."""
    if internals() is None:
        return nullcontext()
    context: AbstractContextManager[Any] = internals().listening(callback)
    return context
