"""Names that moved between the supported versions of PyMC and PyTensor."""

try:
    from pymc.pytensorf import rvs_in_graph
except ImportError:
    from pymc.logprob.utils import rvs_in_graph  # type: ignore[no-redef]

try:
    from pytensor.graph.traversal import ancestors
except ImportError:
    from pytensor.graph.basic import ancestors  # type: ignore[no-redef]

__all__ = ["ancestors", "rvs_in_graph"]
