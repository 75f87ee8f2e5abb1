"""Expressions in single numbers. Equal ones are one object, and a truth value is 0 or 1."""

import math
import operator
from collections.abc import Callable, Iterable
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

#: The arrays that an expression can read. Only a "cell" differs from row to row.
SOURCES = "point", "other", "hyper", "cell"
#: These go by their names in C.
FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in ("exp", "expm1", "log", "log1p", "sqrt", "floor")},
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{f"a{name}": getattr(np, f"arc{name}") for name in ("sin", "cos", "tan", "tan2")},
    **{f"a{name}": getattr(np, f"arc{name}") for name in ("sinh", "cosh", "tanh")},
    "pow": np.power,
    "rint": np.rint,
}
_FOLDED: dict[Any, Any] = FUNCTIONS | {
    "add": np.add,
    "mul": np.multiply,
    "div": np.divide,
    "copy": float,
}
_FOLDED |= {"<": operator.lt, "<=": operator.le, "==": operator.eq}
_KNOWN: WeakValueDictionary[tuple[Any, ...], "Scalar"] = WeakValueDictionary()
#: A `Scalar`, or a float.
Term = Any


class Scalar:
    """An operation and its arguments, which for one of the `SOURCES` is a position."""

    __slots__ = "__weakref__", "args", "by_point", "by_row", "op"

    def __init__(self, op: Any, args: tuple[Term, ...]) -> None:
        self.op, self.args = op, args
        self.by_row: bool = op == "cell" or any(getattr(arg, "by_row", False) for arg in args)
        self.by_point: bool = op == "point" or any(getattr(arg, "by_point", False) for arg in args)

    def __add__(self, other: Term) -> Term:
        if isinstance(other, np.ndarray):
            return NotImplemented
        return self if other == 0 else apply("add", self, other)

    def __mul__(self, other: Term) -> Term:
        if isinstance(other, np.ndarray):
            return NotImplemented
        if not isinstance(other, Scalar) and other in (0, 1):
            return self if other else 0.0
        if other == -1 and self.op == "mul" and self.args[1] == -1:
            return self.args[0]
        return apply("mul", self, other)

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> Term:
        return self * -1.0

    def __sub__(self, other: Term) -> Term:
        return self + -1.0 * other

    def __rsub__(self, other: Term) -> Term:
        return -self + other


def apply(op: Any, *args: Term) -> Term:
    """Return the expression for an operation, or its value if the arguments are numbers."""
    args = tuple(arg if isinstance(arg, Scalar) else float(arg) for arg in args)
    if op in _FOLDED and not any(isinstance(arg, Scalar) for arg in args):
        with np.errstate(all="ignore"):
            return float(_FOLDED[op](*args))
    if op == "div" and args[0] == 1 and args[1].op == "div" and args[1].args[0] == 1:
        return args[1].args[1]
    if op == "log" and (plain := _log_of_factors(args[0])) is not None:
        return plain
    if op in ("<", "<=") and 0 in args and _log_of_factors(args[args[0] == 0]) is not None:
        return float(args[0] == 0)
    return _KNOWN.setdefault((op, *args), Scalar(op, args))


def _log_of_factors(term: Term) -> Term | None:
    """Return the log of a product of exponentials and positive numbers, which takes no function."""
    if not isinstance(term, Scalar):
        return math.log(term) if term > 0 else None
    if term.op not in ("mul", "div", "sqrt"):
        return term.args[0] if term.op == "exp" else None
    if None in (logs := list(map(_log_of_factors, term.args))):
        return None
    weights = {"mul": (1.0, 1.0), "div": (1.0, -1.0), "sqrt": (0.5,)}[term.op]
    return sum(map(operator.mul, weights, logs))


def read(source: str, shape: tuple[int, ...], begin: int = 0) -> np.ndarray:
    """Return an array of the entries of a source, from one position on."""
    entries = [apply(source, begin + place) for place in range(math.prod(shape))]
    return np.array(entries, object).reshape(shape)


def select(condition: Term, if_true: Term, if_false: Term) -> Term:
    """Return one of two terms. The other may be NaN."""
    if not isinstance(condition, Scalar):
        return if_true if condition else if_false
    return if_true if if_true == if_false else apply("select", condition, if_true, if_false)


def divide(top: Term, bottom: Term) -> Term:
    """Return a quotient. What the rows share is inverted only once."""
    if not isinstance(bottom, Scalar) or top == 0:
        return top if bottom == 1 or top == 0 else apply("div", top, bottom)
    return top * apply("div", 1.0, bottom)


def power(base: Term, exponent: Term) -> Term:
    """Return a power, by multiplication where that is possible."""
    if getattr(exponent, "by_point", False):  # It is never a whole number, and the log is at hand.
        return apply("exp", exponent * apply("log", base))
    if isinstance(exponent, Scalar) or 2 * exponent not in range(-8, 9):
        return apply("pow", base, exponent)
    if exponent < 0:
        return divide(1.0, power(base, -exponent))
    return math.prod([base] * int(exponent), start=apply("sqrt", base) if exponent % 1 else 1.0)


def is_finite(term: Term) -> Term:
    """Say whether a term is neither infinite nor NaN."""
    return select(apply("<", -math.inf, term), apply("<", term, math.inf), 0.0)


def all_of(conditions: Iterable[Term]) -> Term:
    """Say whether every condition holds."""
    result: Term = 1.0
    for condition in conditions:
        result = select(result, condition, 0.0)
    return result


def log1mexp(x: Term) -> Term:
    """Return log(1 - exp(x))."""
    far, near = apply("log1p", -apply("exp", x)), apply("log", -apply("expm1", x))
    return select(apply("<", x, -math.log(2)), far, near)


def in_order(terms: Iterable[Term], skipped: Any = ()) -> list[Scalar]:
    """List all that some terms are made of, each after its arguments, but for the `skipped`."""
    done: dict[Scalar, None] = {}
    waiting = [(term, False) for term in terms][::-1]
    while waiting:
        term, is_ready = waiting.pop()
        if is_ready:
            done[term] = None
        elif isinstance(term, Scalar) and term not in done and term not in skipped:
            waiting += [(term, True), *((arg, False) for arg in term.args[::-1])]
    return list(done)
