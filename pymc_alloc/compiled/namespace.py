"""Lets compiled code call the methods of a Python class that is fixed at compile time.

A `Namespace` carries one address at most. Its Numba type names a class, so `family.add(...)` is a
direct call that LLVM can inline and the disk cache can hold.
"""

import inspect
from functools import cache
from typing import Any

from numba.core import types
from numba.core.imputils import lower_constant
from numba.core.registry import CPUDispatcher
from numba.core.typing.templates import AbstractTemplate, AttributeTemplate, infer_getattr
from numba.extending import NativeValue, lower_getattr_generic, models, register_model, unbox

from pymc_alloc.compiled.cache import describe_class
from pymc_alloc.compiled.jit import foreign, inline
from pymc_alloc.compiled.sources import is_ours

_CLASSES: dict[str, type] = {}


class NamespaceType(types.Dummy):
    """Holds a name only, so a cached signature never needs the class's module."""


class Namespace:
    """The value to pass to a kernel in place of a class."""

    #: What its methods get as `self`: where any table of its own is.
    address = 0

    def __init__(self, owner: type) -> None:
        self.owner, name = owner, describe_class(owner)
        _CLASSES[name] = owner
        self._numba_type_ = NamespaceType(name)

    def __reduce__(self) -> tuple[Any, ...]:
        return Namespace, (self.owner,)  # Another process must register the class too.


class MethodType(types.BoundFunction):
    """A compiled function whose first argument is already bound."""

    def get_impl_key(self, sig: Any) -> Any:
        return self.typing_key.get_impl_key(sig)


@cache
def bind(method: Any, receiver: types.Type) -> MethodType:
    """Return the Numba type of `receiver.method`."""
    function = types.Dispatcher(_compiled(method))

    class Call(AbstractTemplate):
        key = function

        def generic(self, args: Any, kws: Any) -> Any:
            return function.get_call_type(self.context, (receiver, *args), kws).as_method()

    return MethodType(Call, receiver)


@cache
def _compiled(method: Any) -> Any:
    if isinstance(method, CPUDispatcher):
        return method
    return inline(method) if is_ours(method.__module__) else foreign(method)


@infer_getattr
class _Attributes(AttributeTemplate):
    key = NamespaceType

    def generic_resolve(self, namespace: NamespaceType, name: str) -> Any:
        member = inspect.getattr_static(_CLASSES[namespace.name], name, None)
        if isinstance(member, staticmethod):
            return types.Dispatcher(_compiled(member.__func__))
        return bind(member, namespace) if callable(member) else None


register_model(NamespaceType)(models.OpaqueModel)
register_model(MethodType)(models.OpaqueModel)


@lower_getattr_generic(NamespaceType)
def _get_static_method(context: Any, builder: Any, owner: Any, value: Any, name: str) -> Any:
    return context.get_dummy_value()


@lower_constant(NamespaceType)
def _global_namespace(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    return context.get_dummy_value()


@unbox(NamespaceType)
def unbox_address(kind: Any, value: Any, unboxer: Any) -> NativeValue:
    """Pass a Python object to compiled code as the pointer in its `address`."""
    address = unboxer.pyapi.object_getattr_string(value, "address")
    pointer = unboxer.pyapi.long_as_voidptr(address)
    unboxer.pyapi.decref(address)
    return NativeValue(pointer)
