"""Choosing a neighbour to merge with, and proposing or replaying a split around two members."""

import math

from pymc_alloc.compiled.arrays import BLOCK
from pymc_alloc.compiled.jit import inline, kernel
from pymc_alloc.core.operations.components import (
    duplicate,
    find_marginal,
    open_spare,
    pour,
    score,
    slot_at,
)
from pymc_alloc.core.operations.keeping import log_kept_weight, propose_kept, steer_kept
from pymc_alloc.core.operations.rows import exponentiate, join, try_adding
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
#: A log probability that is as good as -inf, and yet finite.
LOWEST = -1e300


@kernel
def weigh_partners(
    target: Target, state: State, row: int, home: int, groups: int, proposed: tuple[int, int]
) -> None:
    """Fill `odds` with each label's chance of being the partner that a row of `home` picks.

    `proposed` is a label, and the slot that counts as its own.
    """
    odds = state.odds
    for label in range(groups):
        odds[label] = -math.inf
        if label != home:
            slot = proposed[1] if label == proposed[0] else slot_at(state, label)
            odds[label] = max(_SURENESS * try_adding(target, state, slot, row)[0], LOWEST)
    scale = (1.0 - AT_RANDOM) / exponentiate(state, groups)
    for label in range(groups):
        odds[label] = scale * odds[label] + AT_RANDOM / (groups - 1) * (label != home)


@inline
def pick_partner(target: Target, state: State, home: int, anchor: int, groups: int) -> int:
    """Let the member at position `anchor` pick another label, whose chance stays in `odds`."""
    row = int(state.members[slot_at(state, home), anchor])
    weigh_partners(target, state, row, home, groups, (home, home))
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


@inline
def _whole_score(target: Target, state: State, slot: int) -> float:
    return score(target, state, slot) + log_kept_weight(target, state, slot)


@kernel
def log_split_ratio(
    target: Target, state: State, groups: int, whole: int, first: int, second: int
) -> float:
    """Return the log acceptance ratio of a split, but for the allocation's probability."""
    counts, total, log_prior = state.counts, state.counts[whole], target.log_groups
    anchors = total * (total - 1.0) / (counts[first] * counts[second])
    pairs = groups + 1.0 if target.symmetric else 1.0
    return (
        log_prior[groups + 1]
        - log_prior[groups]
        + _whole_score(target, state, first)
        + _whole_score(target, state, second)
        - _whole_score(target, state, whole)
        + math.log(anchors / pairs)
    )


@kernel
def log_sharing_term(
    target: Target,
    state: State,
    pair: tuple[int, int],
    labels: tuple[int, int],
    choice: tuple[int, int],
) -> float:
    """Return a pair's terms in the log density, and its log chance of being picked to be reshared.

    `choice` holds the row that anchors the first, and the number of labels to choose from.
    """
    term = _whole_score(target, state, pair[0]) + _whole_score(target, state, pair[1])
    if target.symmetric:
        weigh_partners(target, state, choice[0], labels[0], choice[1], (labels[1], pair[1]))
        term += math.log(state.odds[labels[1]])
    return term - math.log(1.0 * state.counts[pair[0]] * state.counts[pair[1]])


@kernel
def share_queue(
    target: Target, state: State, labels: tuple[int, int], total: int, floor: float
) -> tuple[int, int, float]:
    """Share the queued rows between spare slots 0 and 1; return them and the log probability.

    The first two rows are the anchors. With a `floor` above -inf it follows the rows' sides, and
    gives up below that.
    """
    pair = open_spare(target, state, 0, labels[0]), open_spare(target, state, 1, labels[1])
    for side in range(2):
        row = int(state.queue[side])
        join(target, state, pair[side], row, try_adding(target, state, pair[side], row)[1])
        steer_kept(target, state, pair[side], 0)
    done, replay = min(total, SINGLY), floor > -math.inf
    shuffle(state, 2, done, total)
    log_probability = allocate_singly(target, state, pair, done, replay)
    while done < total and log_probability >= floor:
        size = min(total - done, done, BLOCK)
        if done + size < total:  # Order within a batch is of no account.
            shuffle(state, done, done + size, total)
        log_probability += allocate_batch(target, state, pair, size, replay)
        done += size
    for side in range(2 * (total > SINGLY and not replay)):
        find_marginal(target, state, pair[side])
    for side in range(2 * (not replay)):
        propose_kept(target, state, pair[side])
    return pair[0], pair[1], log_probability


@inline
def propose_split(target: Target, state: State, label: int, new: int) -> tuple[int, int, float]:
    """Share a component between spare slots 0 and 1; return them and the log probability."""
    total = enlist(state, slot_at(state, label), 0, 0)
    shuffle(state, 0, 2, total)
    return share_queue(target, state, (label, new), total, -math.inf)


@kernel
def union(target: Target, state: State, first: int, second: int) -> int:
    """Return spare slot 2, holding both components under the prior of `first`."""
    if target.symmetric and state.counts[second] > state.counts[first]:
        first, second = second, first
    whole = duplicate(target, state, first, 2)
    pour(target, state, second, 0, state.counts[second], whole)
    propose_kept(target, state, whole)
    return whole


@inline
def queue_pair(state: State, pair: tuple[int, int], anchors: tuple[int, int]) -> int:
    """Queue two slots' members, led by those at these positions; return how many there are."""
    total = enlist(state, pair[1], enlist(state, pair[0], 0, 0), 1)
    exchange(state.queue, state.sides, 0, anchors[0])
    exchange(state.queue, state.sides, 1, state.counts[pair[0]] + anchors[1])
    return total


@kernel
def replay_split(
    target: Target, state: State, labels: tuple[int, int], anchor: int, floor: float
) -> float:
    """Return the log probability of proposing these two components, or any value below `floor`.

    `anchor` is the position of a random member of the first. The rows stay in the queue.
    """
    pair = slot_at(state, labels[0]), slot_at(state, labels[1])
    total = queue_pair(state, pair, (anchor, state.rng.below(state.counts[pair[1]])))
    return share_queue(target, state, labels, total, max(floor, LOWEST))[2]


@inline
def split_is_likelier(
    target: Target, state: State, labels: tuple[int, int], anchor: int, floor: float
) -> bool:
    """Say whether `replay_split` gives at least `floor`."""
    return floor < 0.0 and replay_split(target, state, labels, anchor, floor) >= floor
