"""The decorators that compile this package's kernels.

Kernels run without Numba's runtime: they keep no reference counts, and one that
tried to allocate would not compile.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import typeof

from pymc_alloc.compiled.pipeline import Entry, InnerKernel, SharedKernel

Function = TypeVar("Function", bound=Callable[..., Any])

# Neither set assumes finite values, so -inf keeps its meaning.
_FUSED = {"contract"}
_REORDERED = {"contract", "reassoc", "nsz"}

_OPTIONS = {
    "nopython": True,
    "_nrt": False,
    "error_model": "numpy",
    "fastmath": _FUSED,
    "forceinline": False,
    "no_cfunc_wrapper": True,
    "no_rewrites": True,
}


def _compile(function: Function, **options: Any) -> Function:
    return cast(Function, InnerKernel(function, _OPTIONS | {"no_cpython_wrapper": True} | options))


def kernel(function: Function) -> Function:
    """Compile a function that only other compiled code calls."""
    return _compile(function)


def inline(function: Function) -> Function:
    """Compile a small kernel into each of its callers."""
    return _compile(function, forceinline=True)


def view(function: Function) -> Function:
    """Paste a function into its callers; without the runtime no kernel can return an array."""
    return _compile(function, inline="always")


def vectorised(function: Function) -> Function:
    """Compile a kernel whose sums may be reordered, so that its loops use SIMD."""
    return _compile(function, fastmath=_REORDERED)


def shared(function: Function) -> Function:
    """Compile a large, module-level kernel once for all entries; it is never inlined."""
    return cast(Function, SharedKernel(function, _OPTIONS | {"no_cpython_wrapper": True}))


def foreign(function: Function) -> Function:
    """Compile a user's function, which is free to allocate."""
    return _compile(function, _nrt=True, no_rewrites=False)


def entry(function: Function) -> Function:
    """Compile a kernel that Python calls: cached on disk and run without the GIL."""
    return cast(Function, Entry(function, _OPTIONS | {"nogil": True}))


def specialise(function: Function, *arguments: Any) -> Function:
    """Return an entry's machine code for arguments of exactly these types.

    Calling it skips Numba's type inspection, which costs more than a sweep.
    """
    dispatcher: Any = function
    return cast(Function, dispatcher.compile(tuple(typeof(value) for value in arguments)))
