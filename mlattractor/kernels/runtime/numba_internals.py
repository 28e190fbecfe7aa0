"""Every use of numba's internals. Only `jit.internals` imports this file, and only for a numba that it was tested on.

None changes a result. Four buy time, and the last prevents a crash.

- Linking. numba optimises each function and makes machine code of it, and then does both again inside each of its
  callers, and theirs. It also compiles a function anew for each constant that is passed to it. Here a kernel that
  another calls is only translated for LLVM, once, and the kernel that Python calls does the rest for all of them.
  That halves the time to compile.
- Machine code is kept in the files of `cache`, and loaded without importing numba's whole compiler.
- A kernel that allocates nothing does not count references to its arrays.
- A listener hears when a kernel has to be compiled, so that another process can start on the rest.
- Ctrl-C during a kernel that returns a NamedTuple does not end the process.
"""

import functools
import hashlib
import pickle
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

from numba import types
from numba.core import config, event, serialize
from numba.core.ccallback import CFunc
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler, CompileResult
from numba.core.registry import CPUDispatcher
from numba.core.runtime import rtsys

from mlattractor.kernels.runtime import cache

# The methods that this file calls or overrides
_METHODS: list[tuple[Any, list[str]]] = [
    (JITCodeLibrary, ["_optimize_final_module", "_finalize_final_module"]),
    (Compiler, ["define_pipelines"]),
    (CompileResult, ["_rebuild", "_reduce", "_replace"]),
    (CPUDispatcher, ["get_call_template", "add_overload", "_numba_type_"]),
    (rtsys, ["initialize"]),
    (serialize, ["dumps", "_numba_unpickle"]),
    (event, ["install_listener"]),
]


def all_present() -> bool:
    """Whether this numba has every method that is relied on here."""
    return all(hasattr(owner, name) for owner, names in _METHODS for name in names)


def survive_interrupts() -> None:
    """Call once, before any kernel runs. numba looks up the class of a kernel's result with a Python function, and
    dereferences a null pointer if a waiting signal makes that raise. A cached look-up runs no Python, and so cannot."""
    serialize._numba_unpickle = functools.cache(serialize._numba_unpickle)


def dispatcher(function: Callable[..., Any], options: dict[str, Any], *, allocates: bool, inlined: bool) -> Any:
    """What `numba.jit(**options)` would return, but linked and cached in our own way."""
    options = options | {"no_cfunc_wrapper": True, "_nrt": allocates, "forceinline": inlined}
    linked = _Kernel(function, {}, options)
    linked._cache = _DiskCache(function, options)
    return linked


def c_function(function: Callable[..., Any], signature: Any, options: dict[str, Any]) -> Any:
    """What `numba.cfunc(signature, **options)` would return, but cached in our own way."""
    compiled: Any = CFunc(function, (signature.args, signature.return_type), locals={}, options=options)
    compiled._cache = _DiskCache(function, options)
    compiled.compile()
    return compiled


def listening(callback: Callable[[Callable[..., Any]], None]) -> AbstractContextManager[Any]:
    """In this context, the callback is given each Python function that numba starts to compile."""
    listener: AbstractContextManager[Any] = event.install_listener("numba:compile", _Listener(callback))
    return listener


class _Listener(event.Listener):
    def __init__(self, callback: Callable[[Callable[..., Any]], None]) -> None:
        self._callback = callback

    def on_start(self, compiling: Any) -> None:
        self._callback(compiling.data["dispatcher"].py_func)

    def on_end(self, compiling: Any) -> None:
        """Nothing to do."""


class _DiskCache:
    """What a numba dispatcher or C function asks of its cache."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        self._function = function
        self._fingerprint = cache.fingerprint(function, options)

    @property
    def cache_path(self) -> str:
        return str(cache.cache_folder())

    def _entry_name(self, signature: Any, codegen: Any) -> str:
        closure = serialize.dumps([cell.cell_contents for cell in self._function.__closure__ or ()])
        settings = (getattr(config, "BOUNDSCHECK", None), getattr(config, "OPT", None))
        variant = (self._fingerprint, closure, str(signature), codegen.magic_tuple(), settings)
        digest = hashlib.sha256(repr(variant).encode()).hexdigest()
        return f"{self._function.__name__.strip('<>')}-{digest[:32]}.nbc"

    def load_overload(self, signature: Any, context: Any) -> Any:
        """The compiled function, or None if it must be compiled."""
        payload = cache.read_entry(self._entry_name(signature, context.codegen()))
        if payload is None:
            return None
        rtsys.initialize(context)  # all that loaded code needs; numba would import its whole compiler here
        return CompileResult._rebuild(context, *pickle.loads(payload))

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if not compiled.library.has_dynamic_globals:  # such code holds this process's addresses
            cache.write_entry(self._entry_name(signature, compiled.codegen), serialize.dumps(compiled._reduce()))


class _Translation(JITCodeLibrary):
    """LLVM code that is linked into its callers, and never run as it stands."""

    def _optimize_final_module(self) -> None:
        """Left to the caller."""

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _Translator(Compiler):
    def define_pipelines(self) -> Any:
        self.state.library = _Translation(self.state.targetctx.codegen(), self.state.func_id.func_qualname)
        self.state.flags.no_compile = True
        return super().define_pipelines()


class _Callee(CPUDispatcher):
    """A kernel as other kernels see it."""

    def get_call_template(self, args: Any, kws: Any) -> Any:
        named = {name: types.unliteral(kind) for name, kind in dict(kws).items()}
        return super().get_call_template([types.unliteral(kind) for kind in args], named)

    def add_overload(self, compiled: Any) -> None:
        returned = self.targetctx.data_model_manager[compiled.signature.return_type]
        if returned.contains_nrt_meminfo() and not self.targetoptions["_nrt"]:
            raise TypeError(f"{self.py_func.__name__} returns an array, so it cannot be `lean` or `inline`")
        key = compiled.fndesc  # numba files a function under its Python wrapper, which this one lacks
        self.targetctx.insert_user_function(key, compiled.fndesc, [compiled.library])
        self.overloads[tuple(compiled.signature.args)] = compiled._replace(entry_point=key)


class _Kernel(CPUDispatcher):
    """A kernel as Python sees it. `targetoptions` are those of `numba.jit`."""

    def __init__(self, py_func: Callable[..., Any], locals: dict[str, Any], targetoptions: dict[str, Any]) -> None:
        super().__init__(py_func, locals, targetoptions)
        inner = targetoptions | {"no_cpython_wrapper": True}
        self._callee = _Callee(py_func, locals, inner, pipeline_class=_Translator)

    @property
    def _numba_type_(self) -> Any:
        return self._callee._numba_type_
