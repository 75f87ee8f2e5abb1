"""Keeps inner kernels as LLVM IR, and links, optimises and emits them once for each entry.

Numba would do all three for every function, and again at each level of calls.
"""

from importlib import import_module
from typing import Any

from llvmlite.binding import Linkage
from numba.core.codegen import JITCodeLibrary


class _PlainLibrary(JITCodeLibrary):
    _linking_libraries: list[Any]

    def _optimize_functions(self, ll_module: Any) -> None:
        ll_module.data_layout = self._codegen._data_layout


class KernelLibrary(_PlainLibrary):
    """Holds one function, and only lists its callees."""

    def finalize(self) -> None:
        self._finalized = True


class Reference:
    """Stands for a shared kernel, whose machine code must be loaded before its callers'."""

    def __init__(self, function: Any, arguments: tuple[Any, ...]) -> None:
        self.module, self.name, self.arguments = function.__module__, function.__name__, arguments

    def _ensure_finalized(self) -> None:
        """Let Numba list this among a function's libraries."""

    def load(self) -> None:
        """Load the kernel from the cache, or compile it."""
        getattr(import_module(self.module), self.name).compile(self.arguments)


class EntryLibrary(_PlainLibrary):
    """Holds a function with private copies of all that it calls, but for `references`."""

    def finalize(self) -> None:
        # A callee is dropped unless its caller is there before it.
        needed = _callers_first(self._linking_libraries)
        self.references = [item for item in needed if isinstance(item, Reference)]
        self._linking_libraries = [item for item in needed if not isinstance(item, Reference)]
        super().finalize()

    def _optimize_final_module(self) -> None:
        super()._optimize_final_module()
        # As weak symbols, the first callee loaded under a name would serve every entry.
        for function in self._final_module.functions:
            if function.linkage == Linkage.linkonce_odr and function.name.startswith("_ZN"):
                function.linkage = Linkage.internal


def _callers_first(libraries: list[Any]) -> list[Any]:
    """Return these libraries and all that they call."""
    finished: dict[Any, None] = {}

    def visit(library: Any) -> None:
        if library not in finished:
            for callee in library._linking_libraries if isinstance(library, KernelLibrary) else ():
                visit(callee)
            finished[library] = None

    for library in libraries:
        visit(library)
    return list(finished)[::-1]
