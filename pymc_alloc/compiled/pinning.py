"""Lays out a named tuple of arrays in memory from Python, for entries that take a pointer to it.

Numba would unpack every array on each call, by code that takes a second to compile for each entry.
"""

import struct
from typing import Any

import numpy as np
from numba import typeof

from pymc_alloc.compiled.pointer import PointerType

#: In `struct`'s notation, this pads to a whole word, as LLVM does around a nested structure.
_ALIGN = "0q"
#: As Numba types them. NumPy 1 on Windows would give an `int` 32 bits.
_SCALARS: dict[type, Any] = {bool: np.bool_, int: np.int64, float: np.float64}
_TYPES: dict[tuple[Any, ...], PointerType] = {}


def _lay_out(value: Any, codes: list[str], fields: list[Any], key: list[Any]) -> None:
    """Append a value's format and fields, and all that decides its Numba type."""
    if isinstance(value, np.ndarray):
        # Without the runtime, an array has no owner and no parent.
        codes.append(f"PPqqP{2 * value.ndim}q")
        fields += 0, 0, value.size, value.itemsize, value.ctypes.data, *value.shape, *value.strides
        flags = value.flags
        key += value.dtype, value.ndim, flags.c_contiguous, flags.fnc, flags.behaved
    elif isinstance(value, tuple):
        codes.append(_ALIGN)
        key.append(type(value))
        for item in value:
            _lay_out(item, codes, fields, key)
        codes.append(_ALIGN)
    elif isinstance(value, int | float | np.generic):
        scalar = value if isinstance(value, np.generic) else _SCALARS[type(value)](value)
        codes.append(scalar.dtype.char)
        fields.append(scalar.item())
        key.append(scalar.dtype)
    else:  # A `Namespace`.
        codes.append("P")
        fields.append(value.address)
        key.append(value._numba_type_)


class Pinned:
    """Reaches compiled code as `by_pointer(value)` would, and keeps the value's arrays alive."""

    def __init__(self, value: Any) -> None:
        codes: list[str] = []
        fields: list[Any] = []
        key: list[Any] = []
        _lay_out(value, codes, fields, key)
        self._words = np.frombuffer(struct.pack("".join(codes), *fields), np.int64).copy()
        if (kind := _TYPES.get(tuple(key))) is None:
            kind = _TYPES[tuple(key)] = PointerType(typeof(value))
        self.value, self.address, self._numba_type_ = value, self._words.ctypes.data, kind

    def __reduce__(self) -> tuple[Any, ...]:
        return Pinned, (self.value,)  # A copy has other addresses.

    def renewed(self, value: Any) -> "Pinned":
        """Return this if it holds that very value, or else a pin for the value."""
        return self if value is self.value else Pinned(value)
