"""The move on labels (Nobile and Fearnside 2007, section 3.1.2)."""

from pymc_alloc.core.move import move
from pymc_alloc.core.operations.components import decide_pair, open_spare, pick_two, pour, slot_at
from pymc_alloc.core.state import State
from pymc_alloc.core.target import Target


@move(reallocates=False)
def label_swap(target: Target, state: State) -> float:
    """Exchange two components' members, so that each group meets the other's prior."""
    if state.k[0] < 2:
        return 0.0
    first, second = pick_two(state, state.k[0])
    for which, label, other in ((0, first, second), (1, second, first)):
        source = slot_at(state, other)
        spare = open_spare(target, state, which, label)
        pour(target, state, source, 0, state.counts[source], spare)
    return decide_pair(target, state, first, second, 0.0)
