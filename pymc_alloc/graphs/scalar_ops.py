"""PyTensor's scalar operations, by the names of their classes."""

import math
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

from pymc_alloc.graphs.externals import Special
from pymc_alloc.graphs.scalars import FUNCTIONS, Term, apply, divide, log1mexp, power, select


def _is_negative(x: Term) -> Term:
    return apply("<", x, 0.0)


def _absolute(x: Term) -> Term:
    return select(_is_negative(x), -x, x)


def _not(x: Term) -> Term:
    return apply("==", x, 0.0)


def _truncated(x: Term) -> Term:
    return select(_is_negative(x), -apply("floor", -x), apply("floor", x))


def _sigmoid(x: Term) -> Term:
    small = apply("exp", -_absolute(x))
    return divide(select(_is_negative(x), small, 1.0), 1.0 + small)


def _softplus(x: Term) -> Term:
    return select(_is_negative(x), 0.0, x) + apply("log1p", apply("exp", -_absolute(x)))


def larger(a: Term, b: Term) -> Term:
    """Return the maximum."""
    return select(apply("<", a, b), b, a)


def _smaller(a: Term, b: Term) -> Term:
    return select(apply("<", b, a), b, a)


_OPERATIONS: dict[str, Callable[..., Term]] = {
    **{name.replace("a", "arc", name[0] == "a"): partial(apply, name) for name in FUNCTIONS},
    "add": lambda *terms: sum(terms),
    "mul": lambda *terms: math.prod(terms),
    "sub": lambda a, b: a - b,
    "neg": lambda x: -x,
    "truediv": divide,
    "intdiv": lambda a, b: apply("floor", apply("div", a, b)),
    "mod": lambda a, b: a - b * apply("floor", apply("div", a, b)),
    "reciprocal": partial(divide, 1.0),
    "pow": power,
    "sqr": lambda x: x * x,
    "log2": lambda x: apply("log", x) * (1 / math.log(2)),
    "log10": lambda x: apply("log", x) * (1 / math.log(10)),
    "abs": _absolute,
    "sign": lambda x: apply("<", 0.0, x) - _is_negative(x),
    "ceil": lambda x: -apply("floor", -x),
    "trunc": _truncated,
    "roundhalftoeven": partial(apply, "rint"),
    "sigmoid": _sigmoid,
    "softplus": _softplus,
    "log1mexp": log1mexp,
    "lt": partial(apply, "<"),
    "le": partial(apply, "<="),
    "gt": lambda a, b: apply("<", b, a),
    "ge": lambda a, b: apply("<=", b, a),
    "eq": partial(apply, "=="),
    "neq": lambda a, b: _not(apply("==", a, b)),
    "isnan": lambda x: _not(apply("==", x, x)),
    "isinf": lambda x: apply("==", _absolute(x), math.inf),
    "switch": select,
    "clip": lambda x, low, high: _smaller(larger(x, low), high),
    **dict.fromkeys(["maximum", "scalarmaximum"], lambda *terms: reduce(larger, terms)),
    **dict.fromkeys(["minimum", "scalarminimum"], lambda *terms: reduce(_smaller, terms)),
    "identity": lambda x: x,
    "second": lambda _, x: x,
}
_OF_TRUTHS: dict[str, Callable[..., Term]] = {
    "and": lambda a, b: select(a, b, 0.0),
    "or": lambda a, b: select(a, 1.0, b),
    "xor": _OPERATIONS["neq"],
    "invert": _not,
    "cast": lambda x: _not(_not(x)),
}


def scalar_function(op: Any, arguments: int, dtype: str) -> Callable[..., Term] | None:
    """Return what makes the expression for an operation whose result has this type, if we can."""
    if not type(op).__module__.startswith(("pytensor.", "pymc.")):
        return None
    name = type(op).__name__.lower()
    if name in _OF_TRUTHS and dtype == "bool":
        return _OF_TRUTHS[name]
    if name == "cast":
        return _OPERATIONS["identity" if dtype.startswith("float") else "trunc"]
    if name in _OPERATIONS:
        return _OPERATIONS[name]
    special = Special(name, arguments)
    return partial(apply, special) if special.address else None
