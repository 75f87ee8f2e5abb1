"""A disk cache whose file names follow from everything that shapes the machine code.

Numba's own cache watches one source file, so it would run old code after an edit to a
callee in another. It also finds its files through an index, which a failed write or a
second kind of CPU can leave pointing at the wrong one. This cache has no index, and no name
depends on where the package lies, so any number of installations can share a folder.
"""

import contextlib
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
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.serialize import dumps
from numba.core.sigutils import normalize_signature
from numba.misc.appdirs import user_cache_dir

from pymc_alloc.compiled.sources import (
    DIGEST_LENGTH,
    PACKAGE,
    SOURCES,
    digest,
    is_ours,
    modules_named_in,
    source_digest,
)

#: Marks the name of a type that stands for code outside the package.
FOREIGN = "foreign:"
#: Beyond this size, a folder loses the files that have gone unused the longest.
MOST_BYTES = 500_000_000

_SETTINGS = (
    "BOUNDSCHECK",
    "DEBUGINFO_DEFAULT",
    "ENABLE_AVX",
    "LOOP_VECTORIZE",
    "OPT",
    "SLP_VECTORIZE",
    "USING_SVML",
)


def describe_class(owner: type) -> str:
    """Return a class's full name, marked if its code can change without the package changing."""
    name = f"{owner.__module__}.{owner.__qualname__}"
    # A class redefined in a notebook must not reuse its predecessor's code.
    return name if is_ours(owner.__module__) else f"{FOREIGN}{name}@{id(owner)}"


def describe_type(kind: Any) -> str:
    """Spell out a Numba type; its own name omits a named tuple's module and fields."""
    if not isinstance(kind, types.BaseTuple):
        return str(kind)
    items = [describe_type(item) for item in kind]
    if not isinstance(kind, types.BaseNamedTuple):
        return f"({', '.join(items)})"
    fields = (f"{name}: {item}" for name, item in zip(kind.fields, items, strict=True))
    return f"{describe_class(kind.instance_class)}({', '.join(fields)})"


def _toolchain(codegen: Any) -> str:
    # NumPy and SciPy compute tables that are frozen into kernels.
    versions = [library.__version__ for library in (numba, llvmlite, numpy, scipy)]
    settings = [getattr(config, name, None) for name in _SETTINGS]
    return repr([sys.version, versions, settings, codegen.magic_tuple()])


def _folders() -> list[Path]:
    """List where files are looked for. They are written to the first that allows it."""
    if config.CACHE_DIR:
        return [Path(config.CACHE_DIR, PACKAGE)]
    return [Path(__file__).parent / "__pycache__", Path(user_cache_dir(PACKAGE, False))]


def _read(path: Path) -> bytes | None:
    """Return a file's payload if it is there and whole."""
    try:
        content = path.read_bytes()
    except OSError:
        return None
    with contextlib.suppress(OSError):
        os.utime(path)
    checksum, payload = content[:DIGEST_LENGTH], content[DIGEST_LENGTH:]
    return payload if checksum == digest(payload).encode() else None


def _write(path: Path, payload: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    # No longer than the final name: Windows allows 259 characters in a path.
    partial = path.with_name(f"{uuid.uuid4().hex[:DIGEST_LENGTH]}.tmp")
    try:
        partial.write_bytes(digest(payload).encode() + payload)
        os.replace(partial, path)
    finally:
        partial.unlink(missing_ok=True)


def _drop_least_used(folder: Path) -> None:
    files = {path: path.stat() for path in folder.glob("*.nbc")}
    kept = 0
    for path in sorted(files, key=lambda path: files[path].st_mtime, reverse=True):
        kept += files[path].st_size
        if kept > MOST_BYTES:
            path.unlink()


class KernelCache(NullCache):
    """Keeps one file for each function, signature, source, toolchain and CPU."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def _file_name(self, signature: Any, codegen: Any) -> str | None:
        """Return nothing where an edit could go unseen."""
        function = self._function
        kinds, result = normalize_signature(signature)
        arguments = ", ".join(map(describe_type, kinds))
        if function.__module__ not in SOURCES or FOREIGN in arguments:
            return None
        which = f"{function.__module__}.{function.__qualname__}:{function.__code__.co_firstlineno}"
        source = source_digest({function.__module__} | modules_named_in(arguments))
        return digest(repr([which, arguments, str(result), source, _toolchain(codegen)])) + ".nbc"

    def lacks(self, signature: Any, codegen: Any) -> bool:
        """Say whether there could be a file, and is none."""
        name = self._file_name(signature, codegen)
        return name is not None and not any(os.path.exists(own / name) for own in _folders())

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        target_context.refresh()
        if (name := self._file_name(sig, target_context.codegen())) is None:
            return None
        for folder in _folders():
            if payload := _read(folder / name):
                references, reduced = pickle.loads(payload)
                for reference in references:
                    reference.load()
                return CompileResult._rebuild(target_context, *reduced)
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        name = self._file_name(sig, cres.codegen)
        if name is None or cres.library.has_dynamic_globals:  # Those are addresses in this process.
            return
        payload = dumps((cres.library.references, cres._reduce()))
        for folder in _folders():
            try:
                _write(folder / name, payload)
            except OSError:  # A full or read-only disk only costs a recompilation.
                continue
            with contextlib.suppress(OSError):  # Another process may be doing the same.
                _drop_least_used(folder)
            return
