"""Move M1 (Nobile and Fearnside 2007, section 3.1.1 and appendix A.1)."""

from pymc_alloc.core.move import move
from pymc_alloc.core.operations.components import (
    decide_pair,
    open_spare,
    pick_two,
    share_by_coin,
    slot_at,
)
from pymc_alloc.core.state import State
from pymc_alloc.core.target import Target


@move()
def m1(target: Target, state: State) -> float:
    """Share two components' members out again by one Beta-drawn coin."""
    if state.k[0] < 2:
        return 0.0
    first, second = pick_two(state, state.k[0])
    old = slot_at(state, first), slot_at(state, second)
    new = open_spare(target, state, 0, first), open_spare(target, state, 1, second)
    label_prior, priors = target.label_prior, (state.prior_of[old[0]], state.prior_of[old[1]])
    share = label_prior.draw_share(priors[0], priors[1], state.rng)
    share_by_coin(target, state, old, share, new[0], new[1])

    # The proposal is the allocation's prior, so the two cancel.
    log_hastings = 0.0
    for side in range(2):
        log_hastings += label_prior.log_count_term(priors[side], state.counts[old[side]])
        log_hastings -= label_prior.log_count_term(priors[side], state.counts[new[side]])
    return decide_pair(target, state, first, second, log_hastings)
