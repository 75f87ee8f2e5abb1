"""From a PyTensor graph to arrays of scalar expressions."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.compile.builders import OpFromGraph
from pytensor.graph.basic import Constant
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.rewriting.utils import rewrite_graph
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor.blockwise import Blockwise

from pymc_alloc.graphs.array_ops import ARRAY_OPS, each, of_terms, perform
from pymc_alloc.graphs.externals import Opaque, Output
from pymc_alloc.graphs.scalars import Scalar, Term, all_of, apply, select


def _is_known(value: Any) -> bool:
    return getattr(value, "dtype", None) != np.dtype(object)


def _settled(value: Any, variable: Any) -> Any:
    """Return an array of expressions as one of numbers if it is that, as an index must be."""
    if not hasattr(variable, "dtype"):
        return value
    value = np.asarray(value)
    is_numeric = _is_known(value) or not any(isinstance(term, Scalar) for term in value.flat)
    return value.astype(variable.dtype) if is_numeric else value


class Unrolling:
    """Gives graphs their values. A check that fails gives -inf, as in a model, if they `count`."""

    def __init__(self, *, checks_count: bool = True) -> None:
        self._checks_count = checks_count
        #: PyMC's message for each check of a parameter so far, and whether it passes.
        self.checks: list[tuple[str, Term]] = []

    def stable(self, output: Any, given: Mapping[Any, np.ndarray]) -> np.ndarray:
        """Return a tensor's terms, after the rewrites that keep a model from overflowing."""
        graph = FunctionGraph(outputs=[output], clone=True, copy_inputs=False)
        rewrite_graph(graph, include=("canonicalize", "stabilize"))
        return of_terms(self.values(graph.outputs, given)[0])

    def values(self, outputs: Sequence[Any], given: Mapping[Any, Any]) -> list[Any]:
        """Return those of some variables, given those of their inputs."""
        known, waiting = dict(given), list(outputs)
        while waiting:
            if (variable := waiting[-1]) in known:
                waiting.pop()
            elif isinstance(variable, Constant):
                known[variable] = variable.data
            elif lacking := [own for own in variable.owner.inputs if own not in known]:
                waiting += lacking
            else:
                node = variable.owner
                results = self._results(node, [known[own] for own in node.inputs])
                known |= zip(node.outputs, map(_settled, results, node.outputs), strict=True)
        return [known[output] for output in outputs]

    def _checked(self, node: Any, value: Any, *conditions: Any) -> Any:
        holds = all_of(term for condition in conditions for term in of_terms(condition).flat)
        if type(node.op).__name__ != "CheckParameterValue":  # It is of shapes, which are fixed.
            if holds == 0:
                raise ValueError(node.op.msg)
            return value
        self.checks.append((node.op.msg, holds))
        return each(select, holds, value, -math.inf) if self._checks_count else value

    def _blockwise(self, node: Any, values: list[Any]) -> list[Any]:
        depth = node.op.batch_ndim(node)
        batch = np.broadcast_shapes(*(value.shape[:depth] for value in values))
        spread = [np.broadcast_to(value, batch + value.shape[depth:]) for value in values]
        pairs = zip(node.inputs, values, strict=True)
        core = node.op.core_op.make_node(
            *(pt.tensor(dtype=own.dtype, shape=value.shape[depth:]) for own, value in pairs)
        )
        parts = [
            self._results(core, [value[*place, ...] for value in spread])
            for place in np.ndindex(batch)
        ]
        return [
            np.stack(list(map(of_terms, own))).reshape(batch + np.shape(own[0]))
            for own in zip(*parts, strict=True)
        ]

    def _results(self, node: Any, values: list[Any]) -> list[Any]:
        op, kinds = node.op, [kind.__name__ for kind in type(node.op).__mro__]
        if isinstance(op, CheckAndRaise):
            return [self._checked(node, *values)]
        if isinstance(op, Blockwise):
            return self._blockwise(node, values)
        name = next((kind for kind in kinds if kind in ARRAY_OPS), None)
        is_known = all(map(_is_known, values))
        if name and not is_known and (result := ARRAY_OPS[name](node, *values)) is not None:
            return [result]
        if isinstance(op, OpFromGraph):
            return self.values(op.inner_outputs, dict(zip(op.inner_inputs, values, strict=True)))
        if "Scan" in kinds and is_known:
            fixed = op.make_node(*map(pt.as_tensor, values)).outputs
            return list(pytensor.function([], fixed, "FAST_COMPILE")())
        if is_known or "Split" in kinds:
            return perform(node, values)
        return _opaque(node, values)


def _opaque(node: Any, values: list[Any]) -> list[np.ndarray]:
    arrays = list(map(np.asarray, values))
    pairs = zip(node.inputs, arrays, strict=True)
    function = Opaque(node, [np.zeros(()) if isinstance(v, Constant) else a for v, a in pairs])
    given = [term for value in values if not _is_known(value) for term in value.flat]
    terms = [apply(Output(function, place), *given) for place in range(function.size)]
    ends = np.cumsum([math.prod(shape) for shape in function.shapes])
    pieces = np.split(np.array(terms, object), ends[:-1])
    return [piece.reshape(shape) for piece, shape in zip(pieces, function.shapes, strict=True)]
