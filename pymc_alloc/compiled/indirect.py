"""Lets one entry call another by its address, so that each is compiled and cached apart."""

from collections.abc import Iterable
from typing import Any

from numba import typeof
from numba.core import types
from numba.extending import intrinsic

from pymc_alloc.compiled.pointer import PointerType


def addresses_of(functions: Iterable[Any], *tuples: Any) -> list[int]:
    """Compile entries from pointers to such named tuples to a float; return their addresses.

    They are valid in this process only.
    """
    arguments, addresses = tuple(PointerType(typeof(value)) for value in tuples), []
    for function in functions:
        function.compile(types.float64(*arguments))
        compiled = function.overloads[arguments]
        addresses.append(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))
    return addresses


@intrinsic
def call_at(typing_context: Any, address: Any, first: Any, second: Any) -> Any:
    """Call one of `addresses_of` for two such pointers, and pass on any exception."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        convention, kinds = context.call_conv, (first, second)
        shape = convention.get_function_type(types.float64, kinds)
        function = builder.inttoptr(values[0], shape.as_pointer())
        status, result = convention.call_function(
            builder, function, types.float64, kinds, values[1:]
        )
        with builder.if_then(status.is_error, likely=False):
            convention.return_status_propagate(builder, status)
        return result

    return types.float64(address, first, second), generate
