"""Redraws missing cells and the values inside intervals, together with the labels."""

from pymc_alloc.core.move import move
from pymc_alloc.core.parameters import draw_parameters
from pymc_alloc.core.reallocation import reallocate_with_gaps
from pymc_alloc.core.state import State
from pymc_alloc.core.target import Target


@move(cost=lambda rows, k: rows * (60 + 25 * k), needs_gaps=True)
def redraw_cells(target: Target, state: State) -> float:
    """Make a blocked Gibbs sweep in which a row's label depends on its known cells alone."""
    draw_parameters(target, state)
    reallocate_with_gaps(target, state)
    return 1.0
