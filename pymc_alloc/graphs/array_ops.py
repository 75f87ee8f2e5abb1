"""PyTensor's operations on arrays, for NumPy arrays of expressions.

Each takes a node and the values of its inputs, and returns its one output; or None if it cannot.
"""

import math
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np

from pymc_alloc.graphs.scalar_ops import larger, scalar_function
from pymc_alloc.graphs.scalars import Scalar, Term, apply, divide, is_finite, select


def each(function: Callable[..., Term], *arrays: Any) -> np.ndarray:
    """Apply a function of terms to arrays, which broadcast."""
    with np.errstate(all="ignore"):
        return np.asarray(np.frompyfunc(function, len(arrays), 1)(*map(of_terms, arrays)), object)


def of_terms(values: Any) -> np.ndarray:
    """Return an array in which any numbers are Python's floats."""
    values = np.asarray(values)
    return values if values.dtype == object else values.astype(float).astype(object)


def perform(node: Any, values: list[Any]) -> list[Any]:
    """Run a node's own Python code."""
    storage: list[list[Any]] = [[None] for _ in node.outputs]
    with np.errstate(all="ignore"):
        node.op.perform(node, values, storage)
    return [cell[0] for cell in storage]


def _reduced(function: Callable[..., Term], x: np.ndarray, axis: Any) -> np.ndarray:
    """Apply a function to the list of entries along some axes, which stay with length 1."""
    axes = list(range(x.ndim)) if axis is None else [a % x.ndim for a in np.ravel(axis).tolist()]
    shape = [1 if place in axes else size for place, size in enumerate(x.shape)]
    moved = np.moveaxis(x, axes, range(x.ndim - len(axes), x.ndim)).reshape(math.prod(shape), -1)
    return np.array([function(list(row)) for row in moved], object).reshape(shape)


def _squeezed(x: np.ndarray, axis: Any) -> np.ndarray:
    return x.squeeze(None if axis is None else tuple(np.ravel(axis).tolist()))


def _log_sum_exp(terms: list[Term]) -> Term:
    peak = reduce(larger, terms)
    total = sum(apply("exp", term - peak) for term in terms)
    return select(is_finite(peak), peak + apply("log", total), peak)


def _log_softmax(node: Any, x: np.ndarray) -> np.ndarray:
    return np.asarray(x - _reduced(_log_sum_exp, x, node.op.axis), object)


def _elementwise(node: Any, *values: Any) -> np.ndarray | None:
    op = getattr(node.op, "scalar_op", node.op)
    function = scalar_function(op, len(values), node.outputs[0].dtype)
    return each(function, *values) if function else None


def _folded(node: Any, x: np.ndarray) -> np.ndarray | None:
    if not (function := scalar_function(node.op.scalar_op, 2, node.outputs[0].dtype)):
        return None
    return _squeezed(_reduced(partial(reduce, function), x, node.op.axis), node.op.axis)


def _cumulative(node: Any, x: np.ndarray) -> np.ndarray:
    return (np.cumsum if node.op.mode == "add" else np.cumprod)(x, node.op.axis)


def _joined(node: Any, *values: Any) -> np.ndarray:
    axis, parts = (node.op.axis, values) if hasattr(node.op, "axis") else (values[0], values[1:])
    return np.concatenate(list(map(of_terms, parts)), int(axis))


def _indexed(node: Any, x: Any, *indices: Any) -> np.ndarray | None:
    """An index that is an expression selects among all the entries that it could pick."""
    x, unknown = of_terms(x), [np.asarray(index).dtype == object for index in indices]
    places = np.arange(x.size).reshape(x.shape)
    trial = [
        np.zeros(index.shape, np.int64) if is_unknown else index
        for index, is_unknown in zip(indices, unknown, strict=True)
    ]

    def picked() -> np.ndarray:
        return np.asarray(perform(node, [places, *trial])[0])

    entries = []
    for which in np.flatnonzero(unknown):
        if node.inputs[1 + which].dtype == "bool":
            return None
        for place, index in np.ndenumerate(indices[which]):
            if isinstance(index, Scalar):
                entries.append((trial[which], place, index))
            else:
                trial[which][place] = index
    first = picked()
    result, is_taken = np.array(x.ravel()[first], object), np.zeros(first.shape, bool)
    for holder, place, index in entries:
        options = [first]
        for holder[place] in range(1, max(x.shape)):
            try:
                options.append(picked())
            except IndexError:
                break
        holder[place], own = 0, options[-1] != first if options[-1].shape == first.shape else None
        if own is None or (own & is_taken).any():
            return None
        chosen: Any = np.nan
        for value, option in enumerate(options):
            chosen = each(select, apply("==", index, value), x.ravel()[option[own]], chosen)
        result[own], is_taken = chosen, is_taken | own
    return result


def _incremented(node: Any, x: Any, y: Any, *indices: Any) -> np.ndarray | None:
    if any(np.asarray(index).dtype == object for index in indices):
        return None
    return np.asarray(perform(node, [of_terms(x).copy(), of_terms(y), *indices])[0], object)


def _cholesky(node: Any, matrix: np.ndarray) -> np.ndarray:
    matrix, root = matrix if node.op.lower else matrix.T, of_terms(np.zeros(matrix.shape))
    for i, j in zip(*np.tril_indices(len(matrix)), strict=True):
        rest = matrix[i, j] - sum(root[i, :j] * root[j, :j])
        root[i, j] = apply("sqrt", rest) if i == j else divide(rest, root[j, j])
    return root if node.op.lower else root.T


def _solved(node: Any, matrix: Any, right: Any) -> np.ndarray | None:
    if getattr(node.op, "trans", 0) or node.op.unit_diagonal:
        return None
    order = slice(None, None, 1 if node.op.lower else -1)
    matrix, x = (
        of_terms(matrix)[order, order],
        of_terms(right)[order].reshape(len(right), -1).copy(),
    )
    for i in range(len(x)):
        x[i] = each(divide, x[i] - sum(matrix[i, j] * x[j] for j in range(i)), matrix[i, i])
    return x.reshape(right.shape)[order]


def _with_diagonal(node: Any, x: np.ndarray) -> np.ndarray | None:
    return np.diag(x, node.op.offset) if x.ndim == 1 else None


def _moved(node: Any, *values: Any) -> Any:
    """Its own code only moves entries, or reads a shape."""
    return perform(node, list(values))[0] if len(node.outputs) == 1 else None


#: By the name of an Op's class, or of one that it derives from.
ARRAY_OPS: dict[str, Callable[..., Any]] = {
    **dict.fromkeys(["Elemwise", "ScalarOp"], _elementwise),
    **dict.fromkeys(["DimShuffle", "Reshape", "Shape", "Shape_i", "ExtractDiag"], _moved),
    **dict.fromkeys(["Subtensor", "AdvancedSubtensor", "AdvancedSubtensor1"], _indexed),
    **dict.fromkeys(["IncSubtensor", "AdvancedIncSubtensor"], _incremented),
    **dict.fromkeys(
        ["SpecifyShape", "Unbroadcast", "ViewOp", "TensorFromScalar", "ScalarFromTensor"],
        lambda node, x, *_: x,
    ),
    "CAReduce": _folded,
    "CumOp": _cumulative,
    "Join": _joined,
    "MakeVector": lambda node, *values: np.stack(list(map(of_terms, values))),
    "Alloc": lambda node, x, *shape: np.broadcast_to(x, tuple(map(int, shape))),
    "AllocDiag": _with_diagonal,
    "Dot": lambda node, a, b: np.dot(of_terms(a), of_terms(b)),
    "LogSumExp": lambda node, x: _squeezed(_reduced(_log_sum_exp, x, node.op.axis), node.op.axis),
    "LogSoftmax": _log_softmax,
    "Softmax": lambda node, x: each(partial(apply, "exp"), _log_softmax(node, x)),
    "Cholesky": _cholesky,
    "SolveTriangular": _solved,
}
