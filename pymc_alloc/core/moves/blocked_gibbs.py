"""Redraws the whole allocation through the weights and parameters (Diebolt and Robert 1994)."""

from pymc_alloc.compiled.jit import kernel
from pymc_alloc.core.parameters import draw_parameters
from pymc_alloc.core.reallocation import draw_allocation, regroup
from pymc_alloc.core.state import State
from pymc_alloc.core.target import Target


@kernel
def blocked_gibbs(target: Target, state: State) -> float:
    """Draw weights and parameters, draw every label given them, and forget them again."""
    k = state.k[0]
    if k > 1:
        draw_parameters(target, state)
        draw_allocation(target, state, k, state.odds, state.theta, state.tags)
        regroup(target, state, k, state.tags)
    return 1.0
