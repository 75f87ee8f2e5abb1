"""Reads the fixed values in a model's graph."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pytensor
from pymc.pytensorf import inputvars
from pytensor.compile.mode import Mode
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.basic import Constant
from pytensor.scalar import Cast
from pytensor.tensor.type import TensorType

from pymc_alloc.compatibility import ancestors

Point = Mapping[str, np.ndarray]


def is_data(variable: Any) -> bool:
    """Say whether a variable is ``pm.Data``, frozen or not."""
    return isinstance(variable, SharedVariable | Constant)


def value_of(variable: Any) -> np.ndarray:
    """Return the values of data, before any cast that would hide a fraction."""
    while variable.owner and isinstance(getattr(variable.owner.op, "scalar_op", None), Cast):
        variable = variable.owner.inputs[0]
    if isinstance(variable, SharedVariable):
        value = variable.get_value(borrow=True)
        return value.filled(np.nan) if np.ma.is_masked(value) else np.asarray(value)
    if isinstance(variable, Constant):
        return np.asarray(variable.data)
    return np.asarray(pytensor.function([], variable, mode=Mode("py", None))())


def compile_at_point(model: Any, tensors: list[Any]) -> Callable[[Point], list[np.ndarray]]:
    """Return a function from a point of the model to the values of some tensors."""
    outputs = model.replace_rvs_by_values(tensors)
    inputs = inputvars(outputs)
    return partial(
        _evaluate,
        model.compile_fn(outputs, inputs=inputs, point_fn=False),
        [v.name for v in inputs],
    )


def _evaluate(function: Any, names: list[str], point: Point) -> list[np.ndarray]:
    return list(function(*(point[name] for name in names)))


def may_change(tensor: Any) -> bool:
    """Say whether ``pm.set_data`` can change a tensor."""
    shared = (v for v in ancestors([tensor]) if isinstance(v, SharedVariable))
    return any(isinstance(variable.type, TensorType) for variable in shared)
