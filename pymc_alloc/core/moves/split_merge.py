"""Sequentially allocated split and merge (Dahl 2003), in growing batches.

Under a symmetric prior k is summed out, and a merge is mostly with a neighbour. Under an
asymmetric one, a split creates the last label and a merge removes it. Some tries do both in one
step, and so cross between ways of sharing two components' rows whose union is unlikely.
"""

import math

from pymc_alloc.compiled.jit import inline
from pymc_alloc.core.move import by_rows, move
from pymc_alloc.core.operations.components import adopt_pair, adopt_spare, slot_at, swap_labels
from pymc_alloc.core.operations.empties import drop_empty, redraw_k
from pymc_alloc.core.operations.splitting import (
    LOWEST,
    log_sharing_term,
    log_split_ratio,
    pick_to_merge,
    propose_split,
    replay_split,
    share_queue,
    split_is_likelier,
    union,
    weigh_partners,
)
from pymc_alloc.core.state import State
from pymc_alloc.core.target import Target


@inline
def _split(target: Target, state: State, groups: int) -> bool:
    label = state.rng.below(groups)
    whole = slot_at(state, label)
    if groups == target.k_max or state.counts[whole] < 2:
        return False
    first, second, log_proposal = propose_split(target, state, label, groups)
    log_ratio = log_split_ratio(target, state, groups, whole, first, second)
    log_ratio += target.label_prior.log_split_term(state, (whole, first, second), True)
    # The chance that a merge picks this partner, over an even one, must make up the shortfall.
    shortfall = math.log(state.rng.uniform()) + log_proposal - log_ratio
    if target.symmetric and groups > 1 and shortfall < math.log(groups):
        weigh_partners(target, state, int(state.queue[0]), label, groups + 1, (groups, second))
        shortfall -= math.log(groups * state.odds[groups])
    if not shortfall < 0.0:
        return False
    adopt_pair(target, state, (label, groups))
    return True


@inline
def _merge(target: Target, state: State, groups: int) -> bool:
    label, anchor, absorbed, preference = pick_to_merge(target, state, groups)
    first, second = slot_at(state, label), slot_at(state, absorbed)
    if preference == 0.0:
        return False
    # The merge is accepted if the reverse path's log probability, at most 0, is above this.
    whole = union(target, state, first, second)
    floor = math.log(state.rng.uniform() * preference)
    floor += log_split_ratio(target, state, groups - 1, whole, first, second)
    floor += target.label_prior.log_split_term(state, (whole, first, second), False)
    if not split_is_likelier(target, state, (label, absorbed), anchor, floor):
        return False
    adopt_spare(target, state, 2, label)
    swap_labels(state, absorbed, groups - 1)
    return True


@inline
def _reshare(target: Target, state: State, groups: int) -> None:
    label, anchor, other, preference = pick_to_merge(target, state, groups)
    if preference == 0.0:
        return
    labels, old = (label, other), (slot_at(state, label), slot_at(state, other))
    choice, whole = (int(state.members[old[0], anchor]), groups), slot_at(state, target.k_max + 3)
    log_ratio = replay_split(target, state, labels, anchor, LOWEST)
    log_ratio -= log_sharing_term(target, state, old, labels, choice)
    log_ratio -= target.label_prior.log_split_term(state, (whole, old[0], old[1]), False)
    total = state.counts[old[0]] + state.counts[old[1]]
    first, second, log_proposal = share_queue(target, state, labels, total, -math.inf)
    log_ratio += log_sharing_term(target, state, (first, second), labels, choice) - log_proposal
    log_ratio += target.label_prior.log_split_term(state, (whole, first, second), True)
    if state.rng.accepts(log_ratio):
        adopt_pair(target, state, (label, other))


@inline
def split_or_merge(target: Target, state: State, groups: int) -> int:
    """Try one, the other or both among the first so many labels; return the change in number."""
    if target.reshares > 0.0 and state.rng.uniform() < target.reshares:
        if groups > 1:
            _reshare(target, state, groups)
        return 0
    if state.rng.uniform() < 0.5:
        return int(_split(target, state, groups))
    return -int(groups > 1 and _merge(target, state, groups))


@move(
    cost=by_rows(lambda rows, k: 1500 + 40 * (rows / k), fits=6),
    steps_k=True,
    sums_out_k=True,
    reallocates=False,
)
def split_merge(target: Target, state: State) -> float:
    """Split a component, merge two or reshare two; return whether that changed their number."""
    groups = drop_empty(state) if target.symmetric else state.k[0]
    change = split_or_merge(target, state, groups)
    if target.symmetric:
        redraw_k(target, state, groups + change)
    else:
        state.k[0] = groups + change
    return abs(change)
