"""Redraws the whole allocation through the weights and parameters (Diebolt and Robert 1994)."""

from pymc_alloc.core.move import by_rows, move
from pymc_alloc.core.operations.keeping import update_kept
from pymc_alloc.core.operations.reallocation import draw_parameters, reallocate
from pymc_alloc.core.state import State
from pymc_alloc.core.target import Target


@move(
    cost=by_rows(lambda rows, k: rows * (20 + 5 * k), fits=5),
    serves=(),
    takes_kept=True,
    sweeps_rows=True,
)
def blocked_gibbs(target: Target, state: State) -> float:
    """Draw weights and parameters, draw every label given them, and forget them again."""
    update_kept(target, state)
    if state.k[0] > 1 or target.working:
        draw_parameters(target, state)
        reallocate(target, state)
    return 1.0
