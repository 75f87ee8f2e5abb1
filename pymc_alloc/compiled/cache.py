"""A disk cache whose file names follow from everything that shapes the machine code.

Numba's own cache watches one source file, so it would run old code after an edit to a
callee in another. It also finds its files through an index, which a failed write or a
second kind of CPU can leave pointing at the wrong one. This cache has no index.
"""

import contextlib
import hashlib
import os
import pickle
import sys
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy
import scipy
from numba.core import config, types
from numba.core.caching import FunctionCache, NullCache
from numba.core.serialize import dumps
from numba.core.sigutils import normalize_signature

#: Marks the name of a type that stands for code outside the package.
FOREIGN = "foreign:"

_SETTINGS = (
    "BOUNDSCHECK",
    "DEBUGINFO_DEFAULT",
    "ENABLE_AVX",
    "LOOP_VECTORIZE",
    "OPT",
    "SLP_VECTORIZE",
    "USING_SVML",
)
_DIGEST_LENGTH = 24


def digest(content: str | bytes) -> str:
    """Return a short name that follows from the content alone."""
    data = content.encode() if isinstance(content, str) else content
    return hashlib.sha256(data).hexdigest()[:_DIGEST_LENGTH]


def describe_type(kind: Any) -> str:
    """Spell out a Numba type; its own name omits a named tuple's module and fields."""
    if not isinstance(kind, types.BaseNamedTuple):
        return str(kind)
    owner = kind.instance_class
    fields = (f"{name}: {describe_type(t)}" for name, t in zip(kind.fields, kind, strict=True))
    return f"{owner.__module__}.{owner.__qualname__}({', '.join(fields)})"


_FILES = sorted(Path(__file__).parents[1].rglob("*.py"))
#: Read on import: the files may be upgraded under a process that still runs the old code.
SOURCE = digest("".join(digest(path.read_bytes()) for path in _FILES))


def _toolchain(codegen: Any) -> str:
    # NumPy and SciPy compute tables that are frozen into kernels.
    versions = [library.__version__ for library in (numba, llvmlite, numpy, scipy)]
    settings = [getattr(config, name, None) for name in _SETTINGS]
    return repr([sys.version, versions, settings, codegen.magic_tuple()])


class _PackageCache(FunctionCache):
    """Keeps one file for each source, signature, toolchain and CPU."""

    def _path(self, signature: Any, codegen: Any) -> Path | None:
        arguments = ", ".join(map(describe_type, normalize_signature(signature)[0]))
        if FOREIGN in arguments:  # A user's family can change without the package changing.
            return None
        build = digest(arguments + _toolchain(codegen))
        return Path(self._cache_path, f"{self._impl.filename_base}.{SOURCE}.{build}.nbc")

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        target_context.refresh()
        if (path := self._path(sig, target_context.codegen())) is None:
            return None
        try:
            content = path.read_bytes()
        except OSError:
            return None
        checksum, payload = content[:_DIGEST_LENGTH], content[_DIGEST_LENGTH:]
        if checksum != digest(payload).encode():
            return None
        references, reduced = pickle.loads(payload)
        for reference in references:
            reference.load()
        return self._impl.rebuild(target_context, reduced)

    def save_overload(self, sig: Any, data: Any) -> None:
        path = self._path(sig, data.codegen)
        if path is None or not self._impl.check_cachable(data):
            return
        payload = dumps((data.library.references, self._impl.reduce(data)))
        partial = path.with_suffix(f".{uuid.uuid4().hex}.partial")
        with contextlib.suppress(OSError):  # A full disk only costs a recompilation.
            self._impl.locator.ensure_cache_path()
            try:
                partial.write_bytes(digest(payload).encode() + payload)
                os.replace(partial, path)
            finally:
                partial.unlink(missing_ok=True)
            self._drop_other_sources()

    def _drop_other_sources(self) -> None:
        for path in Path(self._cache_path).glob(f"{self._impl.filename_base}.*.nbc"):
            if SOURCE not in path.name:
                path.unlink()


def package_cache(function: Callable[..., Any]) -> Any:
    """Return the cache for a kernel, or none if no directory can be written."""
    if Path(__file__) not in _FILES:  # In a zip, or with bytecode alone, no edit would be seen.
        return NullCache()
    try:
        return _PackageCache(function)
    except RuntimeError:
        return NullCache()
