"""What a move declares about itself."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from pymc_alloc.compiled.jit import entry
from pymc_alloc.core.labels.dirichlet import Dirichlet
from pymc_alloc.core.packed import Setting
from pymc_alloc.core.state import State
from pymc_alloc.core.target import Target

#: From a setting and k to a move's time, in nanoseconds on a 2 GHz core.
Cost = Callable[[Setting, float], float]


def by_rows(for_normal: Callable[[int, float], float], fits: float = 0.0) -> Cost:
    """Return the cost of a move that scores rows, given `Normal`'s from the rows and k.

    It makes so many `fits` of any parameters that the components keep.
    """
    return lambda setting, k: (
        setting.row_cost * for_normal(setting.rows, k) + fits * setting.fit_cost
    )


@dataclass(frozen=True)
class Move:
    """A kernel that leaves the collapsed posterior invariant, and returns its acceptance."""

    kernel: Callable[[Target, State], float]
    #: By default, that of rebuilding a pair of components.
    cost: Cost = field(default=by_rows(lambda rows, k: 500 + 20 * rows / k))
    #: The priors on labels that it knows; all, if empty.
    serves: tuple[type, ...] = (Dirichlet,)
    needs_symmetry: bool = False
    #: Such a move sums the labels out, and so needs no list of members.
    needs_factors: bool = False
    needs_tallies: bool = False
    needs_gaps: bool = False
    needs_selection: bool = False
    needs_refits: bool = False
    #: Whether it serves only components that keep parameters, and whether it serves them at all.
    needs_kept: bool = False
    takes_kept: bool = False
    #: Whether it adds and removes components one at a time.
    steps_k: bool = False
    #: Whether, under a symmetric prior, it changes the partition with k summed out.
    sums_out_k: bool = False
    #: Whether it can reach every partition at one k.
    reallocates: bool = True
    #: Whether it gives every row a fresh label.
    sweeps_rows: bool = False


def move(**declarations: Any) -> Callable[[Callable[[Target, State], float]], Move]:
    """Turn a function into a `Move` with these fields. It compiles once for each family."""
    return lambda function: Move(entry(function), **declarations)
