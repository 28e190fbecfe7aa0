"""Every use of numba's internals, with `numba_references`. Only `jit.internals` imports this file, and only for a
numba that it was tested on.

None changes a result. Five buy time, and the last prevents a crash.

- Linking. numba optimises each function and makes machine code of it, and then does both again inside each of its
  callers, and theirs. It also compiles a function anew for each constant that is passed to it. Here each kernel is only
  translated for LLVM, once. Python calls it through an *entry*, which makes the machine code for all that it needs.
- A large record passes between kernels as one pointer.
- Machine code is kept in the files of `cache`, and loaded without importing numba's whole compiler.
- A kernel that allocates nothing does not count references to its arrays.
- A listener hears when a kernel has to be compiled, so that another process can start on the rest.
- Ctrl-C during a kernel that returns a NamedTuple does not end the process.
"""

import functools
import gc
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
from mlattractor.kernels.runtime.numba_references import Reference

# The methods that this file calls or overrides
_METHODS: list[tuple[Any, list[str]]] = [
    (JITCodeLibrary, ["finalize", "_get_module_for_linking"]),
    (Compiler, ["define_pipelines", "compile_extra"]),
    (CompileResult, ["_rebuild", "_reduce", "_replace"]),
    (CPUDispatcher, ["get_call_template", "add_overload", "compile", "_numba_type_"]),
    (rtsys, ["initialize"]),
    (serialize, ["dumps", "_numba_unpickle"]),
    (event, ["install_listener"]),
]

# Slow passes of the compiler, which serve array expressions and comprehensions. A kernel that cannot allocate has none.
_FOR_NEW_ARRAYS = ("NopythonRewrites", "InlineClosureLikes")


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
    return _Kernel(function, {}, options)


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

    def file_name(self, signature: Any, codegen: Any) -> str:
        closure = serialize.dumps([cell.cell_contents for cell in self._function.__closure__ or ()])
        settings = (getattr(config, "BOUNDSCHECK", None), getattr(config, "OPT", None))
        variant = (self._fingerprint, closure, str(signature), codegen.magic_tuple(), settings)
        digest = hashlib.sha256(repr(variant).encode()).hexdigest()
        return f"{self._function.__name__.strip('<>')}-{digest[:32]}.nbc"

    def load_overload(self, signature: Any, context: Any) -> Any:
        """The compiled function, or None if it must be compiled."""
        payload = cache.read_entry(self.file_name(signature, context.codegen()))
        if payload is None:
            return None
        rtsys.initialize(context)  # all that loaded code needs; numba would import its whole compiler here
        return CompileResult._rebuild(context, *pickle.loads(payload))

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if not compiled.library.has_dynamic_globals:  # such code holds this process's addresses
            cache.write_entry(self.file_name(signature, compiled.codegen), serialize.dumps(compiled._reduce()))


class _Translation(JITCodeLibrary):
    """LLVM code that is linked into its callers, and never run as it stands."""

    def finalize(self) -> None:
        """Leave the linking, the optimising and the machine code to the entry."""
        self._finalized = True

    def _with_callees(self) -> list[Any]:
        """This library and all below it, each once, and each after every one that calls it."""
        found = [self]
        for library in self._linking_libraries:
            found += library._with_callees() if isinstance(library, _Translation) else [library]
        return list(dict.fromkeys(reversed(found)))[::-1]

    def _get_module_for_linking(self) -> Any:
        own, *callees = (JITCodeLibrary._get_module_for_linking(library) for library in self._with_callees())
        module = own.clone()
        for callee in callees:
            module.link_in(callee, preserve=True)
        return module


class _Translator(Compiler):
    def define_pipelines(self) -> Any:
        self.state.library = _Translation(self.state.targetctx.codegen(), self.state.func_id.func_qualname)
        self.state.flags.no_compile = True
        pipelines = super().define_pipelines()
        if not self.state.flags.nrt:
            for pipeline in pipelines:
                pipeline.passes = [step for step in pipeline.passes if step[0].__name__ not in _FOR_NEW_ARRAYS]
                pipeline.finalize()
        return pipelines


def _as_passed(kind: Any) -> Any:
    """The type in which a kernel takes an argument of this type from another."""
    if isinstance(kind, types.BaseNamedTuple) and hasattr(kind.instance_class, "passed_by_reference"):
        return Reference(kind)
    return types.unliteral(kind)


class _Callee(CPUDispatcher):
    """A kernel as other kernels see it."""

    def get_call_template(self, args: Any, kws: Any) -> Any:
        named = {name: _as_passed(kind) for name, kind in dict(kws).items()}
        return super().get_call_template([_as_passed(kind) for kind in args], named)

    def add_overload(self, compiled: Any) -> None:
        returned = self.targetctx.data_model_manager[compiled.signature.return_type]
        if returned.contains_nrt_meminfo() and not self.targetoptions["_nrt"]:
            raise TypeError(f"{self.py_func.__name__} returns an array, so it cannot be `lean` or `inline`")
        if any(isinstance(kind, Reference) for kind in (compiled.signature.return_type, *returned.traverse_types())):
            raise TypeError(f"{self.py_func.__name__} may not return a record that it was given by reference")
        key = compiled.fndesc  # numba files a function under its Python wrapper, which this one lacks
        self.targetctx.insert_user_function(key, compiled.fndesc, [compiled.library])
        self.overloads[tuple(compiled.signature.args)] = compiled._replace(entry_point=key)


def _entry_compiler(callee: _Callee) -> type[Compiler]:
    """In place of a kernel, it compiles a function that passes its arguments on to the kernel's translation."""

    class EntryCompiler(Compiler):
        def compile_extra(self, function: Callable[..., Any]) -> Any:
            arguments = ", ".join(f"argument{k}" for k in range(len(self.state.args)))
            entry = eval(
                f"lambda {arguments}: callee({arguments})", {"callee": callee, "__name__": function.__module__}
            )
            entry.__qualname__ = f"{function.__qualname__}_entry"
            was_collecting = gc.isenabled()
            gc.disable()  # the compiler makes millions of objects, and most of them live until it ends
            try:
                return super().compile_extra(entry)
            finally:
                if was_collecting:
                    gc.enable()

    return EntryCompiler


class _Kernel(CPUDispatcher):
    """A kernel as Python sees it. `targetoptions` are those of `numba.jit`."""

    def __init__(self, py_func: Callable[..., Any], locals: dict[str, Any], targetoptions: dict[str, Any]) -> None:
        inner = targetoptions | {"no_cpython_wrapper": True}
        self._callee = _Callee(py_func, locals, inner, pipeline_class=_Translator)
        super().__init__(py_func, locals, targetoptions, pipeline_class=_entry_compiler(self._callee))
        self._cache: Any = _DiskCache(py_func, targetoptions)

    def compile(self, signature: Any) -> Any:
        with cache.turn_to_write(self._cache.file_name(signature, self.targetctx.codegen())):
            return super().compile(signature)

    @property
    def _numba_type_(self) -> Any:
        return self._callee._numba_type_
