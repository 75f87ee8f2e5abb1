"""Redraws missing cells and the values inside intervals, together with the labels."""

from pymc_alloc.core.move import move
from pymc_alloc.core.moves.blocked_gibbs import blocked_gibbs
from pymc_alloc.core.parameters import draw_parameters
from pymc_alloc.core.reallocation import reallocate_with_gaps
from pymc_alloc.core.state import State
from pymc_alloc.core.target import Target


def _rows_visited(target: Target, state: State) -> int:
    return state.labels.size + 6 * target.gaps.rows.size


@move(cost=blocked_gibbs.cost, rows_visited=_rows_visited, needs_gaps=True)
def redraw_cells(target: Target, state: State) -> float:
    """Make a blocked Gibbs sweep in which a row's label depends on its known cells alone."""
    draw_parameters(target, state)
    reallocate_with_gaps(target, state)
    return 1.0
