"""Names that moved between the supported versions of PyMC and PyTensor."""

import inspect
from typing import Any

import pytensor

try:
    from pymc.pytensorf import rvs_in_graph
except ImportError:
    from pymc.logprob.utils import rvs_in_graph  # type: ignore[no-redef]

try:
    from pytensor.graph.traversal import ancestors
except ImportError:
    from pytensor.graph.basic import ancestors  # type: ignore[no-redef]

__all__ = ["ancestors", "rvs_in_graph", "scan"]


def scan(step: Any, sequences: list[Any], first: list[Any], others: list[Any]) -> Any:
    """Return the outputs of a ``pytensor.scan`` that has no updates."""
    if "return_updates" in inspect.signature(pytensor.scan).parameters:
        return pytensor.scan(step, sequences, first, others, return_updates=False)
    return pytensor.scan(step, sequences, first, others)[0]
