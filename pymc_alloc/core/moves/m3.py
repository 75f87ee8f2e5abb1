"""Move M3 (Nobile and Fearnside 2007, section 3.1.1 and appendix A.2)."""

from pymc_alloc.core.move import by_rows, move
from pymc_alloc.core.operations.components import decide_pair, open_spare, pick_two, slot_at
from pymc_alloc.core.operations.sequential import allocate_singly, enlist, shuffle
from pymc_alloc.core.state import State
from pymc_alloc.core.target import Target


@move(cost=by_rows(lambda rows, k: 400 * (rows / k)))
def m3(target: Target, state: State) -> float:
    """Reallocate two components' members in random order, each given those before it."""
    if state.k[0] < 2:
        return 0.0
    first, second = pick_two(state, state.k[0])
    total = enlist(state, slot_at(state, first), 0, 0)
    total = enlist(state, slot_at(state, second), total, 1)
    shuffle(state, 0, total, total)

    log_hastings = 0.0
    for replay in (True, False):
        pair = open_spare(target, state, 0, first), open_spare(target, state, 1, second)
        log_probability = allocate_singly(target, state, pair, total, replay)
        log_hastings += log_probability if replay else -log_probability
    return decide_pair(target, state, first, second, log_hastings)
