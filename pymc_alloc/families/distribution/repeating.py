"""From the graphs of one row and one component to those of many, for a model."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.utils import local_check_parameter_to_ninf_switch
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.replace import vectorize_graph
from pytensor.graph.rewriting.basic import in2out
from pytensor.tensor.random.op import RandomVariable

from pymc_alloc.compatibility import ancestors, compile_draws, reseed
from pymc_alloc.families.distribution.parameters import (
    IN_PYTHON,
    is_random,
    new_input,
    sources_of,
    with_new_generators,
)
from pymc_alloc.families.distribution.row import Row, without_draws
from pymc_alloc.graphs.scalars import read
from pymc_alloc.graphs.unrolling import Unrolling


def for_each(term: Any, given: Mapping[Any, Any]) -> Any:
    """Return a density with tensors in place of its inputs; they may have more leading axes."""
    graph = FunctionGraph(outputs=[term], copy_inputs=False)
    in2out(local_check_parameter_to_ninf_switch).rewrite(graph)  # Or one failure would be all's.
    used = {own: tensor.astype(own.dtype) for own, tensor in given.items() if own in graph.inputs}
    return vectorize_graph(graph.outputs[0], used)


def _spread(given: Mapping[Any, Any]) -> tuple[Any, dict[Any, Any]]:
    """Return the leading shape that some tensors share, and each with all of it."""
    leading = (tuple(tensor.shape)[: tensor.ndim - own.ndim] for own, tensor in given.items())
    size = pt.extra_ops.broadcast_shape(*leading, arrays_are_shapes=True)
    return size, {
        own: pt.broadcast_to(tensor.astype(own.dtype), (*size, *own.type.shape))
        for own, tensor in given.items()
    }


class _OneByOne:
    """Draws a variable in a loop in Python, which is slow but serves any graph."""

    def __init__(self, variable: Any, inputs: Sequence[Any]) -> None:
        self._variable, self._inputs = variable, list(inputs)

    @cached_property
    def _function(self) -> Any:
        return compile_draws(self._inputs, self._variable, mode=IN_PYTHON, on_unused_input="ignore")

    def __call__(self, *values: Any, rng: np.random.Generator, size: Any) -> np.ndarray:
        reseed(self._function, rng)
        leading = values[0].shape[: values[0].ndim - self._inputs[0].ndim]
        draws = [self._function(*(own[place] for own in values)) for place in np.ndindex(leading)]
        return np.reshape(draws, (*leading, *np.shape(draws[0] if draws else ())))


def _one_by_one(variable: Any, shape: tuple[int, ...], given: Mapping[Any, Any]) -> Any:
    like = new_input("like", shape)
    given = _spread({**given, like: pt.zeros(shape)})[1]
    axes = [",".join(f"a{i}_{j}" for j in range(own.ndim)) for i, own in enumerate(given)]
    return pm.CustomDist.dist(
        *given.values(),
        random=_OneByOne(variable, list(given)),
        signature=f"({'),('.join(axes)})->({axes[-1]})",
        dtype=variable.dtype,
    )


def repeated(
    variable: Any,
    shape: tuple[int, ...],
    given: Mapping[Any, Any],
    at_once: Callable[[dict[Any, Any], Any], Any] | None = None,
) -> Any:
    """Return independent draws of a variable of this shape, along its inputs' leading axes.

    `at_once` builds them from the inputs and their leading shape, or returns None if it cannot.
    """
    (size, spread), inputs = _spread(given), set(ancestors([variable]))
    variable, draws = with_new_generators(variable, {}), sources_of(variable)[1]
    if is_random(variable) and inputs.isdisjoint(given):
        return pm.distributions.shape_utils.change_dist_size(variable, size, expand=True)
    if len(draws) == 1 and isinstance(op := variable.owner.op, RandomVariable):
        arguments = op.dist_params(variable.owner)
        own = vectorize_graph(arguments, {own: spread[own] for own in inputs.intersection(spread)})
        batch = shape[: len(shape) - op.ndim_supp]
        return op(*own, size=(*size, *batch))
    if at_once and (built := at_once(spread, size)) is not None:
        return built
    return _one_by_one(variable, shape, spread)


def broadcasts(row: Row) -> bool:
    """Say whether the user's function, called on two rows at once, gives each its own density."""
    inputs = {name: new_input(name, (2, *v.type.shape), v.dtype) for name, v in row.inputs.items()}
    known, cells = row.terms(cells=row.columns), read("cell", (row.columns,))
    cells, (value, terms) = cells.reshape([-1] * row.variable.ndim), row.log_density
    both = new_input("value", (2, *cells.shape), value.dtype)

    def beside_others(own: np.ndarray, begin: int) -> np.ndarray:
        return np.stack([read("other", own.shape, begin), own])

    pairs = [(both, cells), *((inputs[name], known[own]) for name, own in row.inputs.items())]
    step = max(math.prod(own.shape) for _, own in pairs)
    given = {key: beside_others(own, step * place) for place, (key, own) in enumerate(pairs)}
    try:
        variable = row.called(inputs, (2, *cells.shape[: cells.ndim * row.is_by_cell]))
        unrolling, twice = Unrolling(checks_count=False), pm.logp(variable, both, warn_rvs=False)
        (one,) = unrolling.values([terms], known | {value: cells})
        (two,) = unrolling.values([without_draws(twice)], given)
    except Exception:  # A function for one row may fail in any way on two.
        return False
    is_apart = is_random(variable) and variable.ndim == both.ndim
    return is_apart and two.shape == (2, *one.shape) and np.array_equal(two[1], one)
