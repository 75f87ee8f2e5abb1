"""Passes a named tuple of arrays as one pointer, between kernels or from Python."""

import struct
from typing import Any

import numpy as np
from numba import typeof
from numba.core import cgutils, types
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import (
    intrinsic,
    lower_getattr_generic,
    models,
    register_model,
    unbox,
)

from pymc_alloc.compiled.cache import describe_type
from pymc_alloc.compiled.namespace import bind, unbox_address
from pymc_alloc.compiled.sources import digest


class PointerType(types.Type):
    """Points to a named tuple, and offers its fields and methods."""

    def __init__(self, target: types.BaseNamedTuple) -> None:
        self.target = target
        super().__init__(f"pointer({describe_type(target)})")

    @property
    def mangling_args(self) -> tuple[str, tuple[str]]:
        # Symbols reach the disk cache, so they must mean the same in every process.
        return self.target.instance_class.__name__, (digest(self.name),)


@register_model(PointerType)
class _Model(models.OpaqueModel):
    pass


# From Python, such a value is a `Pinned`.
unbox(PointerType)(unbox_address)


@intrinsic
def by_pointer(typing_context: Any, value: Any) -> Any:
    """Copy a named tuple to the stack. The pointer is valid until the caller returns."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(cgutils.alloca_once_value(builder, arguments[0]), cgutils.voidptr_t)

    return PointerType(value)(value), generate


@infer_getattr
class _Attributes(AttributeTemplate):
    key = PointerType

    def generic_resolve(self, pointer: PointerType, name: str) -> Any:
        target = pointer.target
        if name not in target.fields:
            method = getattr(target.instance_class, name, None)
            return bind(method, pointer) if callable(method) else None
        field = target[target.fields.index(name)]
        return PointerType(field) if isinstance(field, types.BaseNamedTuple) else field


@lower_getattr_generic(PointerType)
def _get_field(context: Any, builder: Any, pointer: PointerType, value: Any, name: str) -> Any:
    target = pointer.target
    position = target.fields.index(name)
    fields = builder.bitcast(value, context.get_value_type(target).as_pointer())
    address = cgutils.gep_inbounds(builder, fields, 0, position)
    if isinstance(target[position], types.BaseNamedTuple):
        return builder.bitcast(address, cgutils.voidptr_t)
    return builder.load(address)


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
