"""The list of parts that travels inside `prior`, so that one machine code serves every table.

`prior` holds each part's own prior; by block, 1 if it differs between components; any parameters
that all components share; a `Part` for each part; and last, where those shared parameters and
the parts begin. Neighbouring parts of one kind form a run, which takes one call.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numba.core import types

from pymc_alloc.compiled.ahead import compile_ahead
from pymc_alloc.compiled.arrays import Floats
from pymc_alloc.compiled.indirect import address_of, caller_of
from pymc_alloc.compiled.jit import inline, shared
from pymc_alloc.compiled.namespace import Namespace
from pymc_alloc.graphs import machine_code
from pymc_alloc.graphs.routines import Routine

SHARED_AT, PARTS_AT = -2, -1
VECTOR, MATRIX = types.float64[::1], types.float64[:, ::1]
#: Room for each kind's addresses, of which the last are those of any routines of its own.
_SLOTS, ROUTINES_AT = 32, 24


class Part(NamedTuple):
    """A part's kind and run, its block and that block's flag, and where its stretches lie."""

    kind: int
    #: Where in `prior` the next run's first part is.
    run_end: int
    block: int
    #: In the list, where the flag is; as visitors see it, the flag itself.
    differs: int
    column: int
    #: Its cells and their conditions end here, and any working values at `column_end`.
    cells_end: int
    column_end: int
    prior: int
    prior_end: int
    stats: int
    stats_end: int
    theta: int
    theta_end: int


FIELDS = len(Part._fields)


class Kind(NamedTuple):
    """The code of a part: its class of kernels, its family's, and any `graphs` routines."""

    kernels: type
    family: type
    routines: Sequence[Routine] = ()


class _Operation(NamedTuple):
    run: Any
    #: The types of its arguments after the two namespaces.
    arguments: tuple[Any, ...]
    #: "gaps" or "routines", if it is compiled only for a product that has those.
    needs: str


_OPERATIONS: list[_Operation] = []


@inline
def _part_at(prior: Floats, begin: int) -> Part:
    entry = prior[begin:]
    return Part(
        int(entry[0]),
        int(entry[1]),
        int(entry[2]),
        int(prior[int(entry[3])]),
        int(entry[4]),
        int(entry[5]),
        int(entry[6]),
        int(entry[7]),
        int(entry[8]),
        int(entry[9]),
        int(entry[10]),
        int(entry[11]),
        int(entry[12]),
    )


def over_parts(*rest_types: Any, needs: str = "") -> Callable[..., Callable[..., float]]:
    """Turn f(kernels, family, part, its prior, *rest) into a sum, of (product, prior, *rest)."""

    def decorate(function: Callable[..., float]) -> Callable[..., float]:
        visit, slot = inline(function), len(_OPERATIONS)

        def run(kernels: Any, family: Any, prior: Floats, begin: int, rest: Any) -> float:
            total, end = 0.0, int(prior[begin + 1])
            while begin < end:
                part = _part_at(prior, begin)
                total += visit(kernels, family, part, prior[part.prior : part.prior_end], *rest)
                begin += FIELDS
            return total

        # A kernel is cached and found again under its name.
        for name in ("__module__", "__name__", "__qualname__"):
            setattr(run, name, getattr(function, name))
        arguments = VECTOR, types.int64, types.Tuple(rest_types)
        _OPERATIONS.append(_Operation(shared(run), arguments, needs))
        call = caller_of(arguments, namespaces=2)

        def total(product: Any, prior: Floats, *rest: Any) -> float:
            result, begin = 0.0, int(prior[PARTS_AT])
            while begin < prior.size + SHARED_AT:
                result += call(product, int(prior[begin]) * _SLOTS, slot, (prior, begin, rest))
                begin = int(prior[begin + 1])
            return result

        total.__name__ = total.__qualname__ = f"{function.__name__}_over_parts"
        return inline(total)

    return decorate


def new_table(kinds: int) -> np.ndarray:
    """Return room for the address of each operation, by kind of part."""
    return np.zeros((kinds, _SLOTS), np.uintp)


def link(table: np.ndarray, kinds: Sequence[Kind], has_gaps: bool) -> None:
    """Compile some kinds of part, and write where their operations are in this process."""
    has = {"": True, "gaps": has_gaps, "routines": any(kind.routines for kind in kinds)}
    tasks = {
        (row, slot): (run, (*(Namespace(owner)._numba_type_ for owner in kind[:2]), *arguments))
        for row, kind in enumerate(kinds)
        for slot, (run, arguments, needs) in enumerate(_OPERATIONS)
        if has[needs]
    }
    compile_ahead((run, types.float64(*arguments)) for run, arguments in tasks.values())
    for place, task in tasks.items():
        table[place] = address_of(*task)
    for row, kind in enumerate(kinds):
        for slot, routine in enumerate(kind.routines, ROUTINES_AT):
            table[row, slot] = machine_code.address_of(routine)
