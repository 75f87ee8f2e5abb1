"""Lets one entry call another by its address, so that each is compiled and cached apart."""

from typing import Any

from numba import typeof
from numba.core import types
from numba.extending import intrinsic

from pymc_alloc.compiled.pointer import PointerType


def address_of(function: Any, *tuples: Any) -> int:
    """Compile an entry from pointers to such named tuples to a float; return its address.

    It is valid in this process only.
    """
    arguments = tuple(PointerType(typeof(value)) for value in tuples)
    function.compile(types.float64(*arguments))
    compiled = function.overloads[arguments]
    return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))


@intrinsic
def call_at(typing_context: Any, address: Any, first: Any, second: Any) -> Any:
    """Call what `address_of` returned for two such pointers, and pass on any exception."""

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
