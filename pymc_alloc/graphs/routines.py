"""Expressions as flat lists of steps, which can be compared, pickled and compiled."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from pymc_alloc.graphs.externals import Output, Special
from pymc_alloc.graphs.scalars import FUNCTIONS, SOURCES, Scalar, Term, in_order

#: The time of a step, in the units of `sweep_cost`.
_ARITHMETIC, _FUNCTION, _SPECIAL, _OPAQUE = 0.3, 7.0, 25.0, 400.0


class Step(NamedTuple):
    """An operation on earlier steps; or a "constant" or one of the `SOURCES`, with its `value`."""

    op: Any
    args: tuple[int, ...] = ()
    value: str = ""
    by_row: bool = False


class Loop(NamedTuple):
    """Terms to add up over the rows in which a condition holds."""

    condition: Term
    terms: Sequence[Term]


class Routine(NamedTuple):
    """Writes its `once`, plus `other[0]` times its loops' sums. Terms are numbers of steps.

    With no `once`, it adds each row's one term to that row's place in the output.
    """

    steps: tuple[Step, ...]
    once: tuple[int, ...]
    loops: tuple[Loop, ...]

    def cost(self, *, by_row: bool) -> float:
        """Estimate the time for each row, or that for each call."""
        own = [step for step in self.steps if step.by_row == by_row]
        calls = {(s.op.function, s.args) for s in own if isinstance(s.op, Output)}
        return _OPAQUE * len(calls) + sum(
            _SPECIAL if isinstance(op, Special) else _FUNCTION if op in FUNCTIONS else _ARITHMETIC
            for op, *_ in own
        )


def routine(once: Sequence[Term], loops: Sequence[Loop] = ()) -> Routine:
    """Number the steps that some terms need."""
    steps: list[Step] = []
    places: dict[Any, int] = {}

    def place(term: Term) -> int:
        if (key := term if isinstance(term, Scalar) else float(term).hex()) not in places:
            places[key] = len(steps)
            steps.append(Step("constant", value=str(key)))
        return places[key]

    looped = (term for condition, terms in loops for term in (condition, *terms))
    for node in in_order([*once, *looped]):
        if node.op in SOURCES:
            step = Step(node.op, (), str(int(node.args[0])), node.by_row)
        else:
            step = Step(node.op, tuple(map(place, node.args)), by_row=node.by_row)
        places[node] = len(steps)
        steps.append(step)
    own = tuple(Loop(place(condition), tuple(map(place, terms))) for condition, terms in loops)
    first = tuple(map(place, once))
    return Routine(tuple(steps), first, own)
