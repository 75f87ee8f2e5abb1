"""The dispatchers behind `jit`, with Numba's compiler cut down to what our kernels need."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from numba.core import config, types
from numba.core.compiler import Compiler
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher
from numba.core.sigutils import normalize_signature
from numba.core.targetconfig import ConfigStack
from numba.core.typed_passes import NativeLowering
from numba.core.types.functions import BaseFunction
from numba.core.untyped_passes import InlineInlinables

from pymc_alloc.compiled.cache import KernelCache
from pymc_alloc.compiled.linking import EntryLibrary, KernelLibrary, Reference
from pymc_alloc.compiled.lowering import BriefLowering, PlainExtremes
from pymc_alloc.compiled.sources import is_ours, source_digest
from pymc_alloc.notices import log
from pymc_alloc.progress import making_room

_resolve_call = BaseFunction.get_call_type
_RESOLVED: dict[Any, Any] = {}
#: They serve closures, `with` blocks and literal unrolling, which no kernel has.
_UNUSED_PASSES = {
    "with_lifting",
    "inline_closure_likes",
    "make_function_op_code_to_jit_function",
    "find_literally",
    "literal_unroll",
    "LiteralPropagation",
}


def _resolve_call_once(function: Any, context: Any, args: Any, kws: Any) -> Any:
    """Numba tries dozens of templates for each operator, anew in every pass over a kernel."""
    flags = ConfigStack.top_or_none()
    if kws or flags is None or flags.nrt:
        return _resolve_call(function, context, args, kws)
    key = function, tuple(args), frozenset(flags.fastmath.flags)
    if key not in _RESOLVED:
        signature = _resolve_call(function, context, args, kws)
        _RESOLVED[key] = signature, signature and function._impl_keys[signature.args]
    signature, implementation = _RESOLVED[key]
    if signature:
        function._impl_keys[signature.args] = implementation
    return signature


@contextmanager
def _compiling() -> Iterator[None]:
    """Remember resolved calls, and pause the collector, which would walk millions of nodes."""
    with global_compiler_lock:
        collecting, before = gc.isenabled(), BaseFunction.get_call_type
        gc.disable()
        BaseFunction.get_call_type = _resolve_call_once
        try:
            yield
        finally:
            BaseFunction.get_call_type = before
            if collecting:
                gc.enable()


class _Compiler(Compiler):
    def define_pipelines(self) -> list[Any]:
        if is_ours(module := self.state.func_id.modname):
            # Part of the symbol, and otherwise a count of this process's functions.
            self.state.func_id.unique_id = int(source_digest([module])[:8], 16)
        (pipeline,) = super().define_pipelines()
        if not (self.state.flags.nrt or config.BOUNDSCHECK):
            pipeline.passes[:] = [
                (BriefLowering if step is NativeLowering else step, description)
                for step, description in pipeline.passes
                if step.name() not in _UNUSED_PASSES
            ]
            pipeline.add_pass_after(PlainExtremes, InlineInlinables)
            pipeline.finalize()
        return [pipeline]


class _KernelCompiler(_Compiler):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.state.flags.no_compile = True
        self.state.library = KernelLibrary(self.state.targetctx.codegen(), "kernel")


class _EntryCompiler(_Compiler):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.state.library = EntryLibrary(self.state.targetctx.codegen(), "entry")
        self.state.library.enable_object_caching()


@cache
def say_compiling() -> None:
    """Explain the wait, once in a process."""
    with making_room():
        log.info("Compiling for this kind of model. The code is kept, so later runs start sooner.")


class Entry(CPUDispatcher):
    """A function with machine code of its own, which is cached on disk."""

    def __init__(self, function: Any, options: dict[str, Any]) -> None:
        super().__init__(function, locals={}, targetoptions=options, pipeline_class=_EntryCompiler)
        self._cache = KernelCache(function)

    def compile(self, sig: Any) -> Any:
        if config.DISABLE_JIT:
            raise RuntimeError(
                "pymc_alloc cannot run with NUMBA_DISABLE_JIT set: its kernels use pointers and "
                "wrapping integers, which exist only in compiled code. Unset that variable."
            )
        with _compiling():
            if self.awaits_cache(sig):
                say_compiling()
            return super().compile(sig)

    def awaits_cache(self, sig: Any) -> bool:
        """Say whether its code for these types is yet to be made, and will then be kept on disk."""
        is_loaded = tuple(normalize_signature(sig)[0]) in self.overloads
        return not is_loaded and self._cache.lacks(sig, self.targetctx.codegen())


class _Callee(CPUDispatcher):
    """A function that only compiled code can call."""

    def get_call_template(self, args: Any, kws: Any) -> Any:
        # Numba would compile once more for each constant and each width of integer.
        plain = [types.int64 if isinstance(a, types.Integer) else types.unliteral(a) for a in args]
        return super().get_call_template(tuple(plain), kws)

    def _to_link(self, cres: Any) -> Any:
        return cres.library

    def add_overload(self, cres: Any) -> None:
        # Callers look the code up by its entry point; Python has none, so any key will do.
        key = object()
        self.targetctx.insert_user_function(key, cres.fndesc, [self._to_link(cres)])
        self.overloads[tuple(cres.signature.args)] = cres._replace(entry_point=key)

    def _compile_for_args(self, *args: Any, **kws: Any) -> None:
        raise TypeError(f"{self.py_func.__name__} can only be called from compiled code.")


class InnerKernel(_Callee):
    """Is compiled as far as LLVM IR, and copied into each entry that uses it."""

    def __init__(self, function: Any, options: dict[str, Any]) -> None:
        super().__init__(function, locals={}, targetoptions=options, pipeline_class=_KernelCompiler)


class SharedKernel(_Callee, Entry):
    """Has machine code of its own, which entries call by name."""

    def _to_link(self, cres: Any) -> Any:
        return Reference(self.py_func, tuple(cres.signature.args))
