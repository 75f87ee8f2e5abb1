"""Changes k where components keep parameters: by the tries of `split_merge`, and by empty ones.

Each new component draws its parameters from a proposal that is fitted to its rows (after Jain and
Neal 2007). The empty components are not summed out, since that would need exact draws of any prior.
"""

from pymc_alloc.core.move import move
from pymc_alloc.core.moves.split_merge import split_merge, split_or_merge
from pymc_alloc.core.operations.empties import birth_or_death
from pymc_alloc.core.state import State
from pymc_alloc.core.target import Target


@move(cost=split_merge.cost, needs_kept=True, takes_kept=True, steps_k=True, reallocates=False)
def fitted_jump(target: Target, state: State) -> float:
    """Try a split or a merge, and a birth or a death; return whether the first was accepted."""
    change = split_or_merge(target, state, state.k[0])
    state.k[0] += change
    birth_or_death(target, state)
    return abs(change)
