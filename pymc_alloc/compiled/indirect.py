"""Lets one entry call another by its address, so that each is compiled and cached apart."""

from collections.abc import Iterable, Sequence
from functools import cache
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from pymc_alloc.compiled.pointer import Pinned

_DOUBLES, _ROWS, _WORD = ir.DoubleType().as_pointer(), ir.IntType(32).as_pointer(), ir.IntType(64)
#: The arguments of code from `graphs`: a point, other values, hyperparameters and data; the steps
#: between rows and between cells; the numbers of some rows, and how many; each one's copies, and
#: whether those count, which they can where a row is one cell; and the output.
ROUTINE = ir.FunctionType(
    ir.VoidType(), [*[_DOUBLES] * 4, _WORD, _WORD, _ROWS, _WORD, _DOUBLES, _WORD, _DOUBLES]
)


@cache
def address_of(function: Any, arguments: tuple[Any, ...]) -> int:
    """Compile an entry from these types to a float. The address is valid in this process only."""
    function.compile(types.float64(*arguments))
    compiled = function.overloads[arguments]
    return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))


def addresses_of(functions: Iterable[Any], *pins: Pinned) -> list[int]:
    """Return `address_of` for entries that take these pointers."""
    arguments = tuple(pin._numba_type_ for pin in pins)
    return [address_of(function, arguments) for function in functions]


def _call(context: Any, builder: Any, address: Any, kinds: Sequence[Any], values: Any) -> Any:
    convention = context.call_conv
    shape = convention.get_function_type(types.float64, kinds)
    function = builder.inttoptr(address, shape.as_pointer())
    status, result = convention.call_function(builder, function, types.float64, kinds, values)
    with builder.if_then(status.is_error, likely=False):
        convention.return_status_propagate(builder, status)
    return result


@intrinsic
def call_at(typing_context: Any, address: Any, first: Any, second: Any) -> Any:
    """Call one of `addresses_of` for two such pointers, and pass on any exception."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _call(context, builder, values[0], (first, second), values[1:])

    return types.float64(address, first, second), generate


@intrinsic
def call_routine(typing_context: Any, table: Any, slot: Any, arguments: Any) -> Any:
    """Call the `ROUTINE` whose address is in a slot of a namespace's table."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        entries = builder.bitcast(values[0], ROUTINE.as_pointer().as_pointer())
        own = [
            context.make_array(kind)(context, builder, value).data
            if isinstance(kind, types.Array)
            else value
            for kind, value in zip(arguments, cgutils.unpack_tuple(builder, values[2]), strict=True)
        ]
        builder.call(builder.load(builder.gep(entries, [values[1]])), own)
        return context.get_dummy_value()

    return types.none(table, types.intp, arguments), generate


def caller_of(kinds: tuple[Any, ...], namespaces: int) -> Any:
    """Return call(table, begin, slot, arguments), for entries that take namespaces and then these.

    `table` is a namespace whose `address` is that of an array of theirs. The slot counts from
    `begin`, and the namespaces get the address of that place.
    """

    @intrinsic
    def call(typing_context: Any, table: Any, begin: Any, slot: Any, arguments: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            entries = builder.gep(builder.bitcast(values[0], _WORD.as_pointer()), [values[1]])
            address = builder.load(builder.gep(entries, [values[2]]))
            with builder.if_then(cgutils.is_null(builder, address), likely=False):
                context.call_conv.return_user_exc(builder, RuntimeError, ("Not linked.",))
            own = [builder.bitcast(entries, values[0].type)] * namespaces
            own += cgutils.unpack_tuple(builder, values[3])
            return _call(context, builder, address, [table] * namespaces + list(kinds), own)

        return types.float64(table, types.intp, types.intp, types.Tuple(kinds)), generate

    return call
