"""Redraws missing cells and the values inside intervals, together with the labels."""

from pymc_alloc.core.move import move
from pymc_alloc.core.moves.blocked_gibbs import blocked_gibbs
from pymc_alloc.core.operations.keeping import update_kept
from pymc_alloc.core.operations.reallocation import draw_parameters, reallocate_with_gaps
from pymc_alloc.core.packed import Setting
from pymc_alloc.core.state import State
from pymc_alloc.core.target import Target


def _cost(setting: Setting, k: float) -> float:
    return blocked_gibbs.cost(setting._replace(rows=setting.rows + 6 * setting.rows_with_gaps), k)


@move(cost=_cost, needs_gaps=True, takes_kept=True, sweeps_rows=True)
def redraw_cells(target: Target, state: State) -> float:
    """Make a blocked Gibbs sweep in which a row's label depends on its known cells alone."""
    update_kept(target, state)
    draw_parameters(target, state)
    reallocate_with_gaps(target, state)
    return 1.0
