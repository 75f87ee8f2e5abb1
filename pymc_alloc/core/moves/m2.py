"""Move M2 (Nobile and Fearnside 2007, section 3.1.1)."""

import math

from pymc_alloc.core.move import move
from pymc_alloc.core.operations.components import (
    decide_pair,
    duplicate,
    open_spare,
    pick_two,
    pour,
    slot_at,
)
from pymc_alloc.core.state import State
from pymc_alloc.core.target import Target


@move()
def m2(target: Target, state: State) -> float:
    """Move a random number of one component's members, chosen at random, to another."""
    if state.k[0] < 2:
        return 0.0
    giver, taker = pick_two(state, state.k[0])
    source, destination = slot_at(state, giver), slot_at(state, taker)
    had, has = state.counts[source], state.counts[destination]
    if had == 0:
        return 0.0

    moved = 1 + state.rng.below(had)
    members = state.members[source]
    for position in range(moved):
        other = position + state.rng.below(had - position)
        members[position], members[other] = members[other], members[position]
    pour(target, state, source, moved, had, open_spare(target, state, 0, giver))
    pour(target, state, source, 0, moved, duplicate(target, state, destination, 1))

    log_hastings = (
        math.log(had / (has + moved))
        + math.lgamma(had + 1.0)
        + math.lgamma(has + 1.0)
        - math.lgamma(had - moved + 1.0)
        - math.lgamma(has + moved + 1.0)
    )
    return decide_pair(target, state, giver, taker, log_hastings)
