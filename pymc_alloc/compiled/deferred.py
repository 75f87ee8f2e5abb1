"""Compiles an inner kernel only as far as LLVM IR.

Numba optimises every function and makes machine code for it, with all its callees,
and does so again at each level of calls. Leaving that to the entry that finally links
them all halves the time of a first call.
"""

from typing import Any

from llvmlite.binding import Linkage
from numba.core import types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.registry import CPUDispatcher


class _UnoptimisedLibrary(JITCodeLibrary):
    def add_llvm_module(self, ll_module: Any) -> None:
        ll_module.data_layout = self._codegen._data_layout
        self._final_module.link_in(ll_module)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _IrCompiler(Compiler):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.state.flags.no_compile = True
        self.state.library = _UnoptimisedLibrary(self.state.targetctx.codegen(), "kernel")


class _SealedLibrary(JITCodeLibrary):
    """Keeps an entry's copies of its callees to itself.

    They would be weak symbols, and the first loaded under a name would serve every entry.
    """

    def _optimize_final_module(self) -> None:
        super()._optimize_final_module()
        for function in self._final_module.functions:
            if function.linkage == Linkage.linkonce_odr and function.name.startswith("_ZN"):
                function.linkage = Linkage.internal


class EntryCompiler(Compiler):
    """Links and optimises a kernel that Python calls."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.state.library = _SealedLibrary(self.state.targetctx.codegen(), "entry")
        self.state.library.enable_object_caching()


class InnerKernel(CPUDispatcher):
    """A function that only compiled code can call."""

    def __init__(self, function: Any, options: dict[str, Any]) -> None:
        super().__init__(function, locals={}, targetoptions=options, pipeline_class=_IrCompiler)

    def get_call_template(self, args: Any, kws: Any) -> Any:
        # Numba would compile once more for each constant and each width of integer.
        plain = [types.int64 if isinstance(a, types.Integer) else types.unliteral(a) for a in args]
        return super().get_call_template(tuple(plain), kws)

    def add_overload(self, cres: Any) -> None:
        # Callers look the code up by its entry point; with no machine code, any key will do.
        key = object()
        self.targetctx.insert_user_function(key, cres.fndesc, [cres.library])
        self.overloads[tuple(cres.signature.args)] = cres._replace(entry_point=key)

    def _compile_for_args(self, *args: Any, **kws: Any) -> None:
        raise TypeError(f"{self.py_func.__name__} can only be called from compiled code.")
