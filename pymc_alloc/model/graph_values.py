"""Reads and writes the fixed values in a model's graph."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor
from pytensor.compile.mode import Mode
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.basic import Constant
from pytensor.scalar import Cast

from pymc_alloc.results.layout import Names

#: PyMC 5 predicts from the prior of any variable whose ``pm.Data`` have changed since the fit.
_FORGETS_DRAWS = pm.__version__.startswith("5.")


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


def stand_in(data: Any, names: Names) -> Any:
    """Return what the graph reads for a learnt hyperparameter, which a refit may change.

    PyMC 5 takes a shared variable for unchanged if it bears the name of an unchanged dimension.
    """
    if not _FORGETS_DRAWS:
        return data
    value = data.get_value()
    return pytensor.shared(value, name=names.dims("possible_k")[0], shape=data.type.shape)
