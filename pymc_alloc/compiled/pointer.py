"""Passes a named tuple of arrays between kernels as one pointer.

By value, each array travels as seven or more scalars, which slows both compilation
and calls.
"""

from typing import Any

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


# From Python, such a value is a `pinning.Pinned`.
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
