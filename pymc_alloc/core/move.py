"""What a move declares about itself."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from pymc_alloc.compiled.jit import entry
from pymc_alloc.core.state import State
from pymc_alloc.core.target import Target


def two_components(rows: int, k: float) -> float:
    """Return the cost of rebuilding a pair of components."""
    return 500 + 20 * rows / k


@dataclass(frozen=True)
class Move:
    """A kernel that leaves the collapsed posterior invariant, and returns its acceptance."""

    kernel: Callable[[Target, State], float]
    #: From the rows and k to its time for `Normal`, in nanoseconds on a 2 GHz core.
    cost: Callable[[int, float], float] = two_components
    #: The rows to put into `cost`.
    rows_visited: Callable[[Target, State], int] = lambda target, state: state.labels.size
    needs_symmetry: bool = False
    #: Whether it needs `Posterior.proposals`.
    needs_proposals: bool = False
    needs_geometry: bool = False
    needs_tallies: bool = False
    needs_gaps: bool = False
    needs_selection: bool = False
    #: Whether it adds and removes components one at a time.
    steps_k: bool = False
    #: Whether, under a symmetric prior, it changes the partition with k summed out.
    sums_out_k: bool = False
    #: Whether it can reach every partition at one k.
    reallocates: bool = True


def move(**declarations: Any) -> Callable[[Callable[[Target, State], float]], Move]:
    """Turn a function into a `Move` with these fields. It compiles once for each family."""
    return lambda function: Move(entry(function), **declarations)
