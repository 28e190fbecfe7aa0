"""How kernels are compiled.

Compiling is most of a first run. Inside a kernel, copy arrays with a loop: `a[:] = b` makes numba compile its error
message's string formatting, which takes seconds. A `lean` or `inline` kernel counts no references, so it must
neither return an array, which would be freed twice, nor call a kernel that does, whose array would never be freed.
"""

from collections.abc import Callable
from typing import Any

import numba
from numba.core.ccallback import CFunc

from mlattractor.kernels.runtime.cache import KernelCache

# These flags let sums vectorise. Full fastmath would also remove every test for NaN and infinity.
_REORDER = {"reassoc", "nsz", "contract"}
# The newest numba whose internals `linking` has been tested on. A later one compiles in its own way, twice as slowly.
LINKED_UP_TO = (0, 68)


def _dispatcher(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    if numba.version_info.short > LINKED_UP_TO:
        return numba.jit(**options)(function)
    from mlattractor.kernels.runtime.linking import Kernel

    return Kernel(function, {}, options)


def _decorator(**choices: Any) -> Callable[[Callable[..., Any]], Any]:
    options = {"nopython": True, "error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True, **choices}

    def decorate(function: Callable[..., Any]) -> Any:
        dispatcher = _dispatcher(function, options)
        dispatcher._cache = KernelCache(function, options)
        return dispatcher

    return decorate


# Each states every choice, or it would inherit its first caller's.
exact = _decorator(fastmath=False, _nrt=True)  # for orbits, where chaos amplifies any change of rounding
kernel = _decorator(fastmath=_REORDER, _nrt=True)
lean = _decorator(fastmath=_REORDER, _nrt=False)  # cannot allocate, and so pays nothing to count references to arrays
inline = _decorator(fastmath=_REORDER, _nrt=False, forceinline=True)  # lean, and copied into its callers


def compile_c_function(
    function: Callable[..., Any], signature: Any, *, reorder: bool = False, cached: bool = True
) -> Any:
    """A C function, which kernels call by its `address` for as long as this object lives. It must never raise.

    reorder: let sums vectorise, as in `kernel`.
    cached: the cache notices changes to the function's file, its closure and the kernels that the file imports.
    """
    options = {"error_model": "numpy", "fastmath": _REORDER if reorder else False}
    compiled: Any = CFunc(function, (signature.args, signature.return_type), locals={}, options=options)
    if cached:
        compiled._cache = KernelCache(function, options)
    compiled.compile()
    return compiled
