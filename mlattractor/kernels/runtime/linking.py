"""Compile a kernel and all that it calls as one piece of machine code.

numba optimises each function and makes machine code of it, and then does both again inside each of its callers, and
theirs. It also compiles a function anew for each constant that is passed to it. Here a kernel that another calls is
only translated for LLVM, once, and the kernel that Python calls does the rest for all of them.
"""

from collections.abc import Callable
from typing import Any

from numba import types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.registry import CPUDispatcher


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


class Kernel(CPUDispatcher):
    """A kernel as Python sees it. `targetoptions` are those of `numba.jit`."""

    def __init__(self, py_func: Callable[..., Any], locals: dict[str, Any], targetoptions: dict[str, Any]) -> None:
        super().__init__(py_func, locals, targetoptions)
        inner = targetoptions | {"no_cpython_wrapper": True}
        self._callee = _Callee(py_func, locals, inner, pipeline_class=_Translator)

    @property
    def _numba_type_(self) -> Any:
        return self._callee._numba_type_
