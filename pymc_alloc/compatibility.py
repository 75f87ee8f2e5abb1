"""Names that moved between the supported versions of PyMC and PyTensor."""

import inspect
from typing import Any

import numpy as np
import pytensor

try:
    from pymc.pytensorf import rvs_in_graph
except ImportError:
    from pymc.logprob.utils import rvs_in_graph  # type: ignore[no-redef]

try:
    from pytensor.graph.traversal import ancestors
except ImportError:
    from pytensor.graph.basic import ancestors  # type: ignore[no-redef]

try:
    from pymc.pytensorf import compile as compile_draws
except ImportError:
    from pymc.pytensorf import compile_pymc as compile_draws  # type: ignore[no-redef]

__all__ = ["ancestors", "compile_draws", "reseed", "rvs_in_graph", "scan"]


def reseed(function: Any, generator: np.random.Generator) -> None:
    """Seed the generators of a function from `compile_draws`."""
    for variable in function.get_shared():
        if not isinstance(variable.type, pytensor.tensor.TensorType):
            variable.set_value(np.random.default_rng(generator.integers(2**63)), borrow=True)


def scan(step: Any, sequences: list[Any], first: list[Any], others: list[Any]) -> Any:
    """Return the outputs of a ``pytensor.scan`` that has no updates."""
    if "return_updates" in inspect.signature(pytensor.scan).parameters:
        return pytensor.scan(step, sequences, first, others, return_updates=False)
    return pytensor.scan(step, sequences, first, others)[0]
