"""Sequentially allocated split and merge (Dahl 2003), in growing batches.

Under a symmetric prior k is summed out. Under an asymmetric one, a split creates the
last label and a merge removes it.
"""

import math

from pymc_alloc.compiled.arrays import BLOCK
from pymc_alloc.compiled.jit import inline, kernel
from pymc_alloc.core.components import (
    adopt_spare,
    duplicate,
    extend,
    open_spare,
    pour,
    score,
    slot_at,
    swap_labels,
)
from pymc_alloc.core.move import move
from pymc_alloc.core.sequential import (
    allocate_batch,
    allocate_singly,
    enlist,
    exchange,
    shuffle,
)
from pymc_alloc.core.state import State
from pymc_alloc.core.summed_k import drop_empty, redraw_k
from pymc_alloc.core.target import Target

#: Rows allocated one by one, while each still changes its component a great deal.
SINGLY = 8


@kernel
def _grow_from_anchors(
    target: Target, state: State, pair: tuple[int, int], total: int, replay: bool, floor: float
) -> float:
    """Seed two empty slots with the first two queued rows and allocate the rest.

    Returns the log probability of the allocation, or gives up once that is below `floor`.
    """
    for side in range(2):
        state.members[pair[side], 0] = state.queue[side]
        extend(target, state, pair[side], 1)
    done = min(total, SINGLY)
    shuffle(state, 2, done, total)
    log_probability = allocate_singly(target, state, pair, done, replay)
    while done < total and log_probability >= floor:
        size = min(total - done, done, BLOCK)
        if done + size < total:  # Order within a batch is of no account.
            shuffle(state, done, done + size, total)
        log_probability += allocate_batch(target, state, pair, size, replay)
        done += size
    return log_probability


@kernel
def _log_split_ratio(
    target: Target, state: State, groups: int, whole: int, first: int, second: int
) -> float:
    """Return the log acceptance ratio of a split, but for the allocation's probability."""
    counts, total = state.counts, state.counts[whole]
    log_prior = target.log_partition if target.symmetric else target.log_k
    anchors = total * (total - 1.0) / (counts[first] * counts[second])
    pairs = groups + 1.0 if target.symmetric else 1.0
    return (
        log_prior[groups + 1]
        - log_prior[groups]
        + score(target, state, first)
        + score(target, state, second)
        - score(target, state, whole)
        + math.log(anchors / pairs)
    )


@inline
def _split(target: Target, state: State, groups: int) -> bool:
    label = state.rng.below(groups)
    whole = slot_at(state, label)
    if groups == target.k_max or state.counts[whole] < 2:
        return False
    total = enlist(state, whole, 0, 0)
    shuffle(state, 0, 2, total)
    pair = open_spare(target, state, 0, label), open_spare(target, state, 1, groups)
    log_proposal = _grow_from_anchors(target, state, pair, total, False, -math.inf)
    log_ratio = _log_split_ratio(target, state, groups, whole, pair[0], pair[1])
    if not state.rng.accepts(log_ratio - log_proposal):
        return False
    adopt_spare(target, state, 0, label)
    adopt_spare(target, state, 1, groups)
    return True


@kernel
def _union(target: Target, state: State, first: int, second: int) -> int:
    """Return spare slot 2, holding both components under the prior of `first`."""
    if target.symmetric and state.counts[second] > state.counts[first]:
        first, second = second, first
    whole = duplicate(target, state, first, 2)
    pour(target, state, second, 0, state.counts[second], whole)
    return whole


@inline
def _merge(target: Target, state: State, groups: int) -> bool:
    absorbed = state.rng.below(groups) if target.symmetric else groups - 1
    label = state.rng.other_than(absorbed, groups)
    first, second = slot_at(state, label), slot_at(state, absorbed)
    in_first, in_second = state.counts[first], state.counts[second]
    if in_first == 0 or in_second == 0:
        return False

    # The merge is accepted if the reverse path's log probability, at most 0, is above this.
    whole = _union(target, state, first, second)
    floor = math.log(state.rng.uniform())
    floor += _log_split_ratio(target, state, groups - 1, whole, first, second)
    if not floor < 0.0:
        return False
    total = enlist(state, second, enlist(state, first, 0, 0), 1)
    exchange(state.queue, state.sides, 0, state.rng.below(in_first))
    exchange(state.queue, state.sides, 1, in_first + state.rng.below(in_second))
    pair = open_spare(target, state, 0, label), open_spare(target, state, 1, absorbed)
    if not _grow_from_anchors(target, state, pair, total, True, floor) >= floor:
        return False

    adopt_spare(target, state, 2, label)
    swap_labels(state, absorbed, groups - 1)
    return True


@move(cost=lambda rows, k: 1500 + 40 * (rows / k), steps_k=True, sums_out_k=True, reallocates=False)
def split_merge(target: Target, state: State) -> float:
    """Split a component around two of its members, or merge two components."""
    groups = drop_empty(state) if target.symmetric else state.k[0]
    if state.rng.uniform() < 0.5:
        change = int(_split(target, state, groups))
    else:
        change = -int(groups > 1 and _merge(target, state, groups))
    if target.symmetric:
        redraw_k(target, state, groups + change)
    else:
        state.k[0] = groups + change
    return abs(change)
