"""Choosing a neighbour to merge with, and proposing or replaying a split around two members."""

import math

from pymc_alloc.compiled.arrays import BLOCK
from pymc_alloc.compiled.jit import inline, kernel
from pymc_alloc.core.operations.components import (
    duplicate,
    extend,
    open_spare,
    pour,
    score,
    slot_at,
)
from pymc_alloc.core.operations.rows import exponentiate, try_adding
from pymc_alloc.core.operations.sequential import (
    allocate_batch,
    allocate_singly,
    enlist,
    exchange,
    shuffle,
)
from pymc_alloc.core.state import State
from pymc_alloc.core.target import Target

#: This share of the partners is picked evenly, so that groups far apart can still be split.
AT_RANDOM = 0.1
#: One row's odds are too sure a guide to its whole component, so they are taken to this power.
_SURENESS = 0.5
#: Rows allocated one by one, while each still changes its component a great deal.
SINGLY = 8


@kernel
def weigh_partners(
    target: Target, state: State, row: int, home: int, groups: int, last: int
) -> None:
    """Fill `odds` with each label's chance of being the partner that a row of `home` picks.

    `last` is the slot that counts as the last label's.
    """
    odds = state.odds
    for label in range(groups):
        odds[label] = -math.inf
        if label != home:
            slot = last if label == groups - 1 else slot_at(state, label)
            odds[label] = max(_SURENESS * try_adding(target, state, slot, row)[0], -1e300)
    scale = (1.0 - AT_RANDOM) / exponentiate(state, groups)
    for label in range(groups):
        odds[label] = scale * odds[label] + AT_RANDOM / (groups - 1) * (label != home)


@inline
def pick_partner(target: Target, state: State, home: int, anchor: int, groups: int) -> int:
    """Let the member at position `anchor` pick another label, whose chance stays in `odds`."""
    row = int(state.members[slot_at(state, home), anchor])
    weigh_partners(target, state, row, home, groups, slot_at(state, groups - 1))
    label = state.rng.choice(state.odds, groups, 1.0)
    return label if label != home else state.rng.other_than(home, groups)  # Only by rounding.


@inline
def pick_to_merge(target: Target, state: State, groups: int) -> tuple[int, int, int, float]:
    """Return a label, a member's position in it, and the label that it is to absorb.

    Last comes that one's chance over an even one; or 0, if either is empty. Under an asymmetric
    prior it is always the last label.
    """
    label, absorbed = state.rng.below(groups - (not target.symmetric)), groups - 1
    count = state.counts[slot_at(state, label)]
    anchor, preference = state.rng.below(max(count, 1)), 1.0 * (count > 0)
    if target.symmetric and count > 0:
        absorbed = pick_partner(target, state, label, anchor, groups)
        preference = (groups - 1) * state.odds[absorbed]
    return label, anchor, absorbed, preference * (state.counts[slot_at(state, absorbed)] > 0)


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
def log_split_ratio(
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
def propose_split(target: Target, state: State, label: int, new: int) -> tuple[int, int, float]:
    """Share a component between spare slots 0 and 1; return them and the log probability."""
    total = enlist(state, slot_at(state, label), 0, 0)
    shuffle(state, 0, 2, total)
    pair = open_spare(target, state, 0, label), open_spare(target, state, 1, new)
    return pair[0], pair[1], _grow_from_anchors(target, state, pair, total, False, -math.inf)


@kernel
def union(target: Target, state: State, first: int, second: int) -> int:
    """Return spare slot 2, holding both components under the prior of `first`."""
    if target.symmetric and state.counts[second] > state.counts[first]:
        first, second = second, first
    whole = duplicate(target, state, first, 2)
    pour(target, state, second, 0, state.counts[second], whole)
    return whole


@inline
def split_is_likelier(
    target: Target, state: State, labels: tuple[int, int], anchor: int, floor: float
) -> bool:
    """Say whether proposing these two components has a log probability of at least `floor`.

    `anchor` is the position of a random member of the first.
    """
    label, other = labels
    if not floor < 0.0:
        return False
    first, second = slot_at(state, label), slot_at(state, other)
    in_first, in_second = state.counts[first], state.counts[second]
    total = enlist(state, second, enlist(state, first, 0, 0), 1)
    exchange(state.queue, state.sides, 0, anchor)
    exchange(state.queue, state.sides, 1, in_first + state.rng.below(in_second))
    pair = open_spare(target, state, 0, label), open_spare(target, state, 1, other)
    return _grow_from_anchors(target, state, pair, total, True, floor) >= floor
