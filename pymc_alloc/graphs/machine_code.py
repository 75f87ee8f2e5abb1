"""Compiles a `Routine` with LLVM. All have the one signature that `compiled.indirect` calls."""

import ctypes
from collections.abc import Sequence
from functools import cache
from itertools import count
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target

from pymc_alloc.compiled.arrays import Floats
from pymc_alloc.compiled.indirect import ROUTINE
from pymc_alloc.graphs.externals import Output, Special
from pymc_alloc.graphs.routines import Loop, Routine, Step
from pymc_alloc.graphs.scalars import SOURCES

_DOUBLE, _WORD, _INT = ir.DoubleType(), ir.IntType(64), ir.IntType(32)
_INTRINSICS = "exp", "log", "sqrt", "floor", "rint", "sin", "cos", "pow"
_ZERO = Step("constant", value=(0.0).hex())
_NUMBERS, _FUSED = count(), ["reassoc", "contract"]
_FROM_PYTHON = ctypes.CFUNCTYPE(
    None, *(ctypes.c_int64 if kind == _WORD else ctypes.c_void_p for kind in ROUTINE.args)
)


class _Writer:
    """Writes the steps that the rows share once, before any loop."""

    def __init__(self, routine: Routine, function: ir.Function) -> None:
        self.routine, self.builder = routine, ir.IRBuilder(function.append_basic_block())
        *given, self.copies, self.has_copies, self.out = function.args
        *sources, self.row_step, self.cell_step, self.rows, self.count = given
        self.sources, self.data = dict(zip(SOURCES, sources, strict=True)), sources[-1]
        #: By the number of a step; and by function and arguments, where an `Opaque` left its own.
        self.values: dict[Any, Any] = {}

    def _at(self, array: Any, place: Any) -> Any:
        return self.builder.gep(array, [_WORD(place) if isinstance(place, int) else place])

    def _call(self, address: int, result: Any, args: Sequence[Any]) -> Any:
        kind = ir.FunctionType(result, [arg.type for arg in args])
        return self.builder.call(self.builder.inttoptr(_WORD(address), kind.as_pointer()), args)

    def _opaque(self, step: Step, args: Sequence[Any]) -> Any:
        function, builder = step.op.function, self.builder
        if (key := (function, step.args)) not in self.values:
            given = cgutils.alloca_once(builder, _DOUBLE, len(args))
            self.values[key] = cgutils.alloca_once(builder, _DOUBLE, function.size)
            for place, arg in enumerate(args):
                builder.store(arg, self._at(given, place))
            self._call(function.address, ir.VoidType(), [given, self.values[key]])
        return builder.load(self._at(self.values[key], step.op.place))

    def _holds(self, value: Any) -> Any:
        return self.builder.fcmp_unordered("!=", value, _DOUBLE(0.0))

    def _step(self, step: Step) -> Any:
        builder, op, args = self.builder, step.op, [self.values[arg] for arg in step.args]
        if op == "constant":
            return _DOUBLE(float.fromhex(step.value))
        if op in SOURCES:
            place = builder.mul(_WORD(int(step.value)), self.cell_step if step.by_row else _WORD(1))
            return builder.load(self._at(self.sources[op], place))
        if isinstance(op, Output):
            return self._opaque(step, args)
        if isinstance(op, Special):
            return self._call(op.address, _DOUBLE, [*args, _INT(0)])
        if op in ("add", "mul", "div"):
            return getattr(builder, f"f{op}")(*args)
        if op in ("<", "<=", "=="):
            return builder.uitofp(builder.fcmp_ordered(op, *args), _DOUBLE)
        if op in ("select", "copy"):
            return builder.select(self._holds(args[0]), *args[1:]) if args[1:] else args[0]
        name = f"llvm.{op}.f64" if op in _INTRINSICS else op
        kind = ir.FunctionType(_DOUBLE, [_DOUBLE] * len(args))
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), args)

    def _write(self, wanted: Sequence[int]) -> list[Any]:
        steps, needed = self.routine.steps, set(wanted)
        for number in reversed(range(len(steps))):
            needed.update(steps[number].args if number in needed else ())
        for number in sorted(needed.difference(self.values)):
            self.values[number] = self._step(steps[number])
        return [self.values[number] for number in wanted]

    def _add_to(self, pointer: Any, value: Any) -> None:
        builder = self.builder
        builder.store(builder.fadd(builder.load(pointer), value, flags=_FUSED), pointer)

    def _loop(self, loop: Loop, sums: dict[int, Any], *, has_copies: bool = False) -> None:
        builder, shared = self.builder, dict(self.values)
        with cgutils.for_range(builder, self.count) as turn:
            row = builder.zext(builder.load(self._at(self.rows, turn.index)), _WORD)
            self.sources["cell"] = self._at(self.data, builder.mul(row, self.row_step))
            copies = builder.load(self._at(self.copies, turn.index)) if has_copies else _DOUBLE(1)
            with builder.if_then(self._holds(*self._write([loop.condition]))):
                for place, value in enumerate(self._write(loop.terms)):
                    if place in sums:
                        self._add_to(sums[place], builder.fmul(copies, value, flags=_FUSED))
                    elif not self.routine.once:
                        self._add_to(self._at(self.out, turn.index), value)
        self.values = shared

    def write(self) -> None:
        (steps, once, loops), builder = self.routine, self.builder
        self._write([number for number, step in enumerate(steps) if not step.by_row])
        places = {p for _, terms in loops for p, term in enumerate(terms) if steps[term] != _ZERO}
        sums = {p: cgutils.alloca_once_value(builder, _DOUBLE(0.0)) for p in places if once}
        is_one_cell = all(step.value == "0" for step in steps if step.op == "cell")
        for loop in loops:
            if not (sums and is_one_cell):
                self._loop(loop, sums)
                continue
            with builder.if_else(cgutils.is_not_null(builder, self.has_copies)) as branches:
                for branch, has_copies in zip(branches, (True, False), strict=True):
                    with branch:
                        self._loop(loop, sums, has_copies=has_copies)
        for place, value in enumerate(self._write(once)):
            if place in sums:
                weighed = builder.fmul(
                    builder.load(self.sources["other"]), builder.load(sums[place])
                )
                value = builder.fadd(value, weighed)
            builder.store(value, self._at(self.out, place))
        builder.ret_void()


@cache
def _compiled(routine: Routine) -> tuple[int, Any]:
    with global_compiler_lock:
        name = f"pymc_alloc_routine_{next(_NUMBERS)}"
        library = cpu_target.target_context.codegen().create_library(name)
        function = ir.Function(module := library.create_ir_module(name), ROUTINE, name)
        function.args[-1].add_attribute("noalias")
        _Writer(routine, function).write()
        library.add_ir_module(module)
        return int(library.get_pointer_to_function(name)), library


def address_of(routine: Routine) -> int:
    """Return where a routine's code is in this process."""
    return _compiled(routine)[0]


def run(
    routine: Routine, points: Floats, hyper: Floats, rows: Floats, other: Floats | None = None
) -> Floats:
    """Return a routine's output at each point. By default every entry of `other` is 1."""
    other = np.ones(points.shape[1] + 2) if other is None else other
    points, hyper, rows, other = (np.require(a, float, "C") for a in (points, hyper, rows, other))
    function = _FROM_PYTHON(address_of(routine))
    out = np.zeros((len(points), len(routine.once) or len(rows)))
    listed, once = np.arange(len(rows), dtype=np.uint32), np.ones(1)
    fixed = other.ctypes.data, hyper.ctypes.data, rows.ctypes.data, rows.shape[1], 1
    each = listed.ctypes.data, len(rows), once.ctypes.data, 0
    # Asking each row for its address would take longer than most calls do.
    places = (a.ctypes.data + np.arange(len(a)) * a.shape[1] * a.itemsize for a in (points, out))
    for point, own in zip(*map(np.ndarray.tolist, places), strict=True):
        function(point, *fixed, *each, own)
    return out
