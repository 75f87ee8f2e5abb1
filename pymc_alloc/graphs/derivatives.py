"""Derivatives of scalar expressions by the "point". They only shape proposals, so may be rough."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from pymc_alloc.graphs.externals import Special
from pymc_alloc.graphs.scalars import SOURCES, Scalar, Term, apply, divide, in_order, power, select

#: The relative step of a central difference, which is wide enough to be taken twice.
_STEP = 1e-4
_FLAT = {*SOURCES, "floor", "rint", "<", "<=", "=="}
#: From a result and its arguments to its derivative by each.
_RULES: dict[Any, Callable[..., tuple[Term, ...]]] = {
    "add": lambda y, a, b: (1.0, 1.0),
    "mul": lambda y, a, b: (b, a),
    "div": lambda y, a, b: (divide(1.0, b), -y * divide(1.0, b)),
    "exp": lambda y, x: (y,),
    "expm1": lambda y, x: (apply("exp", x),),
    "log": lambda y, x: (divide(1.0, x),),
    "log1p": lambda y, x: (divide(1.0, x + 1.0),),
    "sqrt": lambda y, x: (divide(0.5, y),),
    "sin": lambda y, x: (apply("cos", x),),
    "cos": lambda y, x: (-apply("sin", x),),
    "pow": lambda y, a, b: (b * divide(y, a), y * apply("log", a)),
    Special("gammaln", 1): lambda y, x: (apply(Special("psi", 1), x),),
}


class _Slopes(NamedTuple):
    """A gradient as a factor and entries by coordinate, so that a chain scales only the factor."""

    factor: Term
    entries: dict[int, Term]

    def __call__(self, coordinate: int) -> Term:
        return self.factor * self.entries.get(coordinate, 0.0)


_NONE = _Slopes(0.0, {})


def _by_difference(node: Scalar, place: int) -> Term:
    x, before, after = node.args[place], node.args[:place], node.args[place + 1 :]
    step = _STEP * apply("sqrt", power(x, 2.0) + _STEP)
    up, down = (apply(node.op, *before, x + sign * step, *after) for sign in (1.0, -1.0))
    return divide(up - down, 2.0 * step)


def _summed(terms: Iterable[_Slopes]) -> _Slopes:
    alike: dict[int, _Slopes] = {}
    for factor, entries in terms:
        alike[id(entries)] = _Slopes(alike.get(id(entries), _NONE).factor + factor, entries)
    if len(alike) < 2:
        return next(iter(alike.values()), _NONE)
    coordinates = sorted({key for own in alike.values() for key in own.entries})
    return _Slopes(1.0, {key: sum(own(key) for own in alike.values()) for key in coordinates})


def _selected(condition: Term, first: _Slopes, second: _Slopes) -> _Slopes:
    """The branch that is not taken may be NaN, so it cannot just be multiplied by 0."""
    entries = first.entries or second.entries
    is_safe = all(getattr(entry, "op", "cell") in SOURCES for entry in entries.values())
    if first.entries is second.entries or (is_safe and not (first.entries and second.entries)):
        return _Slopes(select(condition, first.factor, second.factor), entries)
    coordinates = sorted(first.entries.keys() | second.entries.keys())
    return _Slopes(1.0, {key: select(condition, first(key), second(key)) for key in coordinates})


def _of_node(node: Scalar, known: dict[Scalar, _Slopes]) -> _Slopes:
    if node.op == "point":
        return _Slopes(1.0, {int(node.args[0]): 1.0})
    given = [known.get(arg, _NONE) for arg in node.args]
    if node.op in _FLAT or not any(own.entries for own in given):
        return _NONE
    if node.op == "select":
        return _selected(node.args[0], *given[1:])
    rule = _RULES.get(node.op)
    partials = rule(node, *node.args) if rule else None
    return _summed(
        _Slopes((partials[place] if partials else _by_difference(node, place)) * factor, entries)
        for place, (factor, entries) in enumerate(given)
        if entries
    )


def expansion(term: Term, size: int) -> list[Term]:
    """Return a term, its gradient, and the upper triangle of minus its Hessian, row by row."""
    known: dict[Scalar, _Slopes] = {}

    def slopes(own: Term) -> _Slopes:
        for node in in_order([own], known):
            known[node] = _of_node(node, known)
        return known.get(own, _NONE)

    first = slopes(term)
    gradient = [first(j) for j in range(size)]
    rows = map(slopes, gradient)
    entries = (-own(j) if j >= i else 0.0 for i, own in enumerate(rows) for j in range(size))
    return [term, *gradient, *entries]
