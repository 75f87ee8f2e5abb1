"""A disk cache for kernels that is keyed on the whole package's source.

Numba's own cache watches one file, so it would run old code after an edit to a
callee in another.
"""

import contextlib
import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from numba.core import config
from numba.core.caching import FunctionCache, IndexDataCacheFile, NullCache

#: Marks the name of a type that stands for code outside the package.
FOREIGN = "foreign:"


@cache
def _source_digest() -> str:
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()


class _PackageCache(FunctionCache):
    """Keeps one index per signature, so processes that compile at once cannot mix them up."""

    def _select(self, signature: Any) -> bool:
        description = f"{signature} {config.BOUNDSCHECK}"
        tag = hashlib.sha256(description.encode()).hexdigest()[:16]
        self._cache_file = IndexDataCacheFile(
            self._cache_path, f"{self._impl.filename_base}-{tag}", _source_digest()
        )
        # A user's family can change without the package changing.
        return FOREIGN not in description

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        return super().load_overload(sig, target_context) if self._select(sig) else None

    def save_overload(self, sig: Any, data: Any) -> None:
        if self._select(sig):
            with contextlib.suppress(OSError):  # A full disk only costs a recompilation.
                super().save_overload(sig, data)


def package_cache(function: Callable[..., Any]) -> Any:
    """Return the cache for a kernel, or none if no directory can be written."""
    try:
        return _PackageCache(function)
    except RuntimeError:
        return NullCache()
