"""Short LLVM code for indexing, slicing and counting loops, which are most of any kernel.

Numba's general forms take five times the instructions, and every later stage of compiling
pays by the instruction. The meaning is Numba's, negative indices included.
"""

import operator
from typing import Any

from numba.core import cgutils, ir, types
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.lowering import Lower
from numba.core.typed_passes import NativeLowering
from numba.extending import intrinsic


class _Array:
    """Reads the fields of a C-contiguous array from its value, with no copy to the stack."""

    def __init__(self, lower: Lower, variable: ir.Var) -> None:
        self.context, self.builder = lower.context, lower.builder
        self.kind, self.value = lower.typeof(variable.name), lower.loadvar(variable.name)
        self.length = self._get("shape", 0)

    def _path(self, kind: types.Array, field: str, *axis: int) -> list[int]:
        return [self.context.data_model_manager[kind].get_field_position(field), *axis]

    def _get(self, field: str, *axis: int) -> Any:
        return self.builder.extract_value(self.value, self._path(self.kind, field, *axis))

    def wrap(self, index: Any) -> Any:
        """Count a negative index from the end."""
        negative = self.builder.icmp_signed("<", index, index.type(0))
        return self.builder.select(negative, self.builder.add(index, self.length), index)

    def clip(self, index: Any, low: Any) -> Any:
        """Bring a slice's bound between `low` and the length."""
        builder, index = self.builder, self.wrap(index)
        index = builder.select(builder.icmp_signed("<", index, low), low, index)
        return builder.select(builder.icmp_signed(">", index, self.length), self.length, index)

    def _row_size(self) -> Any:
        size = self.length.type(1)
        for axis in range(1, self.kind.ndim):
            size = self.builder.mul(size, self._get("shape", axis))
        return size

    def address(self, index: Any) -> Any:
        """Return where an element, or a row, begins."""
        offset = index if self.kind.ndim == 1 else self.builder.mul(index, self._row_size())
        return self.builder.gep(self._get("data"), [offset], inbounds=True)

    def row(self, kind: types.Array, index: Any) -> Any:
        """Return the array at an index of the first axis."""
        fields: Any = {("data",): self.address(index), ("nitems",): self._row_size()}
        fields["itemsize",] = self._get("itemsize")
        for axis in range(kind.ndim):
            fields |= {(name, axis): self._get(name, axis + 1) for name in ("shape", "strides")}
        return self._set(kind, self.context.get_value_type(kind)(None), fields)

    def part(self, begin: Any, end: Any) -> Any:
        """Return a range of the first axis."""
        length = self.builder.sub(end, begin)
        fields: Any = {("data",): self.address(begin), ("shape", 0): length}
        fields["nitems",] = self.builder.mul(length, self._row_size())
        return self._set(self.kind, self.value, fields)

    def _set(self, kind: types.Array, value: Any, fields: dict[Any, Any]) -> Any:
        for path, part in fields.items():
            value = self.builder.insert_value(value, part, self._path(kind, *path))
        return value


class _BriefLower(Lower):
    def _is_plain(self, variable: ir.Var) -> bool:
        kind = self.typeof(variable.name)
        return type(kind) is types.Array and kind.layout == "C" and kind.aligned and kind.ndim > 0

    def _index(self, array: _Array, variable: ir.Var) -> Any:
        kind = self.typeof(variable.name)
        index = self.context.cast(self.builder, self.loadvar(variable.name), kind, types.intp)
        return array.wrap(index) if kind.signed else index

    def lower_inst(self, inst: Any) -> None:
        if not isinstance(inst, ir.Del):  # Without the runtime there is nothing to release.
            super().lower_inst(inst)

    def lower_getitem(self, resty: Any, expr: Any, value: Any, index: Any, signature: Any) -> Any:
        kind, result = self.typeof(index.name), signature.return_type
        is_index = isinstance(kind, types.Integer)
        is_range = isinstance(kind, types.SliceType) and not kind.has_step
        if not (self._is_plain(value) and (is_index or is_range)):
            return super().lower_getitem(resty, expr, value, index, signature)
        array = _Array(self, value)
        if is_range:
            start, stop = (self.builder.extract_value(self.loadvar(index.name), i) for i in (0, 1))
            begin = array.clip(start, start.type(0))
            item = array.part(begin, array.clip(stop, begin))
        elif array.kind.ndim > 1:
            item = array.row(result, self._index(array, index))
        else:
            address = array.address(self._index(array, index))
            item = self.context.unpack_value(self.builder, result, address)
        return self.context.cast(self.builder, item, result, resty)

    def lower_setitem(self, target: Any, index: Any, value: Any, signature: Any) -> Any:
        is_index = isinstance(self.typeof(index.name), types.Integer)
        if not (self._is_plain(target) and is_index and signature.args[0].ndim == 1):
            return super().lower_setitem(target, index, value, signature)
        array, dtype = _Array(self, target), signature.args[0].dtype
        item = self.context.cast(
            self.builder, self.loadvar(value.name), self.typeof(value.name), dtype
        )
        address = array.address(self._index(array, index))
        return self.context.pack_value(self.builder, dtype, item, address)

    def _counts_by_one(self, variable: ir.Var) -> bool:
        definitions = self.func_ir._definitions[variable.name]
        call = definitions[0] if len(definitions) == 1 else None
        if not (isinstance(call, ir.Expr) and call.op == "call" and not call.vararg):
            return False
        is_range = getattr(self.typeof(call.func.name), "typing_key", None) is range
        return is_range and len(call.args) < 3 and self.typeof(variable.name).dtype == types.int64

    def lower_expr(self, resty: Any, expr: Any) -> Any:
        if expr.op != "getiter" or not self._counts_by_one(expr.value):
            return super().lower_expr(resty, expr)
        builder = self.builder
        start, stop = (builder.extract_value(self.loadvar(expr.value.name), i) for i in (0, 1))
        iterator = self.context.make_helper(builder, resty)
        iterator.iter = cgutils.alloca_once_value(builder, start)
        iterator.stop, iterator.step = stop, start.type(1)
        # The loop ends when this is no longer positive.
        iterator.count = cgutils.alloca_once_value(builder, builder.sub(stop, start))
        return iterator._getvalue()


@register_pass(mutates_CFG=True, analysis_only=False)
class BriefLowering(NativeLowering):
    """For kernels that neither count references nor check bounds."""

    _name = "pymc_alloc_brief_lowering"
    lowering_class = _BriefLower


def _extreme(beats: Any) -> Any:
    """Return `min` or `max` of some numbers; as in Python, the first stays unless it is beaten."""

    @intrinsic
    def extreme(typing_context: Any, *kinds: Any) -> Any:
        kind = typing_context.unify_types(*map(types.unliteral, kinds))

        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            given = zip(cgutils.unpack_tuple(builder, values[0]), kinds, strict=True)
            best, *others = (context.cast(builder, value, own, kind) for value, own in given)
            compare = context.get_function(beats, types.boolean(kind, kind))
            for other in others:
                best = builder.select(compare(builder, (other, best)), other, best)
            return best

        return kind(types.StarArgTuple.from_types(kinds)), generate

    return extreme


_EXTREMES = {"min": _extreme(operator.lt), "max": _extreme(operator.gt)}


@register_pass(mutates_CFG=False, analysis_only=False)
class PlainExtremes(FunctionPass):
    """Numba would compile a function for `min` and for `max` of each list of types."""

    _name = "pymc_alloc_plain_extremes"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        blocks = state.func_ir.blocks.values()
        calls = (call for block in blocks for call in block.find_exprs("call"))
        on_several = {call.func.name for call in calls if len(call.args) > 1}
        for assignment in (found for block in blocks for found in block.find_insts(ir.Assign)):
            found = assignment.value
            is_plain = isinstance(found, ir.Global) and assignment.target.name in on_several
            if is_plain and (found.value is min or found.value is max):
                found.value, found.name = _EXTREMES[found.name], f"plain_{found.name}"
        return True
