"""Explicit SIMD, for loops too short for LLVM to vectorise."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.compiled.jit import inline

LANES = 8
#: Rows whose outer products are summed in one pass.
PANEL = 4 * LANES
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


def aligned_zeros(rows: int, width: int) -> Floats:
    """Return a table in which no vector of `LANES` straddles two cache lines."""
    room = np.zeros(rows * width + LANES)
    return room[-room.ctypes.data // 8 % LANES :][: rows * width].reshape(rows, width)


def _lanes_at(builder: Any, array: Any, offset: Any) -> Any:
    return builder.bitcast(builder.gep(array.data, [offset]), _VECTOR.as_pointer())


def _row_at(builder: Any, table: Any, rows: Any, index: Any, begin: Any) -> Any:
    width = builder.extract_value(table.shape, 1)
    row = builder.zext(builder.load(builder.gep(rows.data, [index])), width.type)
    return _lanes_at(builder, table, builder.add(builder.mul(row, width), begin))


def _shuffle(builder: Any, vector: Any, lanes: list[int]) -> Any:
    """Pick lanes of a vector; lane `LANES` is 0."""
    order = ir.VectorType(ir.IntType(32), LANES)(lanes)
    return builder.shuffle_vector(vector, _VECTOR([0.0] * LANES), order)


def _repeated(builder: Any, value: Any) -> Any:
    return _shuffle(
        builder, builder.insert_element(_VECTOR(None), value, ir.IntType(32)(0)), [0] * LANES
    )


@intrinsic
def sum_products(
    typing_context: Any, table: Any, rows: Any, begin: Any, start: Any, out: Any
) -> Any:
    """Multiply some rows of a table, in `LANES` columns from `begin`, and add those up.

    `out` gets the running sums from `start`, and the last is returned.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        source, chosen, target = (
            context.make_array(signature.args[i])(context, builder, values[i]) for i in (0, 1, 4)
        )
        product = cgutils.alloca_once_value(builder, _VECTOR([1.0] * LANES))
        with cgutils.for_range(builder, chosen.nitems) as loop:
            factors = _row_at(builder, source, chosen, loop.index, values[2])
            builder.store(
                builder.fmul(builder.load(product), builder.load(factors, align=8)), product
            )
        sums = builder.load(product)
        for step in (1, 2, 4):
            sums = builder.fadd(
                sums, _shuffle(builder, sums, [LANES] * step + [*range(LANES - step)])
            )
        sums = builder.fadd(sums, _repeated(builder, values[3]))
        builder.store(sums, _lanes_at(builder, target, values[2]), align=8)
        return builder.extract_element(sums, ir.IntType(32)(LANES - 1))

    return types.float64(table, rows, types.intp, types.float64, out), generate


@inline
def running_sums(table: Floats, rows: Ints, size: int, sums: Floats) -> float:
    """Do `sum_products` from the first column, over at least `size` of them."""
    total, begin = 0.0, 0
    while begin < size:
        total, begin = sum_products(table, rows, begin, total, sums), begin + LANES
    return total


@intrinsic
def panel_dot(typing_context: Any, first: Any, second: Any) -> Any:
    """Return the dot product of the first `PANEL` values of two arrays."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        arrays = [
            context.make_array(signature.args[i])(context, builder, values[i]) for i in (0, 1)
        ]
        sums = _VECTOR([-0.0] * LANES)
        for begin in map(ir.IntType(64), range(0, PANEL, LANES)):
            factors = (builder.load(_lanes_at(builder, array, begin), align=8) for array in arrays)
            sums = builder.fadd(
                sums, builder.fmul(*factors, flags=["contract"]), flags=["contract"]
            )
        for step in (4, 2, 1):
            sums = builder.fadd(
                sums, _shuffle(builder, sums, [*range(step, LANES), *[LANES] * step])
            )
        return builder.extract_element(sums, ir.IntType(32)(0))

    return types.float64(first, second), generate


@intrinsic
def count_below(typing_context: Any, values: Any, begin: Any, threshold: Any) -> Any:
    """Count how many of `LANES` values, from `begin`, are below a threshold."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array = context.make_array(signature.args[0])(context, builder, arguments[0])
        vector = builder.load(_lanes_at(builder, array, arguments[1]), align=8)
        below = builder.fcmp_ordered("<", vector, _repeated(builder, arguments[2]))
        return builder.ctpop(
            builder.zext(builder.bitcast(below, ir.IntType(LANES)), ir.IntType(64))
        )

    return types.int64(values, types.intp, types.float64), generate
