"""Building, scoring and replacing whole components."""

import numpy as np

from pymc_alloc.compiled.arrays import Floats
from pymc_alloc.compiled.jit import inline, kernel, view
from pymc_alloc.compiled.maths import copy
from pymc_alloc.core.state import State
from pymc_alloc.core.target import Target


@inline
def slot_at(state: State, label: int) -> int:
    """Return the slot of the component with this label."""
    return np.int64(state.slots[label])  # type: ignore[return-value]


@inline
def prior_index(target: Target, label: int) -> int:
    """Return the row of `priors` that serves a label."""
    return min(label, target.priors.shape[0] - 1)


@view
def prior_in(target: Target, state: State, slot: int) -> Floats:
    """Return a slot's packed hyperparameters."""
    return target.priors[state.prior_of[slot]]


@inline
def score(target: Target, state: State, slot: int) -> float:
    """Return a component's term in the log density: the log of its factors in (5) and (6)."""
    return target.count_terms[state.prior_of[slot], state.counts[slot]] + state.marginals[slot]


@inline
def swap_labels(state: State, first: int, second: int) -> None:
    """Exchange the slots behind two labels."""
    slots = state.slots
    slots[first], slots[second] = slots[second], slots[first]


@kernel
def clear(target: Target, state: State, slot: int, label: int) -> None:
    """Empty a slot and give it the prior of `label`. Its list of members is left as it is."""
    prior = prior_index(target, label)
    state.prior_of[slot] = prior
    state.counts[slot] = 0
    state.marginals[slot] = target.empty_marginals[prior]
    empty, stats, stays = target.empty_stats[prior], state.stats[slot], target.stays
    for index in range(stays.size):
        stats[index] = stats[index] if stays[index] else empty[index]
    copy(empty[stays.size :], stats[stays.size :], stats.size - stays.size)


@inline
def open_spare(target: Target, state: State, which: int, label: int) -> int:
    """Return a spare slot, emptied, to build a candidate for `label` in."""
    slot = slot_at(state, target.k_max + 1 + which)
    clear(target, state, slot, label)
    return slot


@inline
def adopt_spare(target: Target, state: State, which: int, label: int) -> None:
    """Make the candidate in a spare slot the component with this label."""
    swap_labels(state, target.k_max + 1 + which, label)


@inline
def adopt_pair(target: Target, state: State, labels: tuple[int, int]) -> None:
    """Do so for spare slots 0 and 1, in which the two parts of a split are built."""
    adopt_spare(target, state, 0, labels[0])
    adopt_spare(target, state, 1, labels[1])


@kernel
def extend_roughly(target: Target, state: State, slot: int, total: int) -> None:
    """Do as `extend`, but leave the marginal stale unless `predict_block` reads it."""
    count = state.counts[slot]
    if total > count:
        prior, stats = prior_in(target, state, slot), state.stats[slot]
        target.family.add_rows(prior, stats, count, target.data, state.members[slot][count:total])
        state.counts[slot] = total
        if target.family.steers_by_marginal():
            find_marginal(target, state, slot)


@kernel
def find_marginal(target: Target, state: State, slot: int) -> None:
    """Compute a slot's marginal from its statistics."""
    prior, count = prior_in(target, state, slot), state.counts[slot]
    state.marginals[slot] = target.family.log_marginal(prior, state.stats[slot], count)


@kernel
def extend(target: Target, state: State, slot: int, total: int) -> None:
    """Count in the rows written behind a slot's members, to make `total` of them."""
    extend_roughly(target, state, slot, total)
    if not target.family.steers_by_marginal():
        find_marginal(target, state, slot)


@inline
def rebuild(target: Target, state: State, slot: int, total: int) -> None:
    """Compute a slot's statistics afresh from the first `total` rows in its list."""
    clear(target, state, slot, state.prior_of[slot])
    extend(target, state, slot, total)


@kernel
def refresh(target: Target, state: State) -> None:
    """Rebuild every component from its list of members, under its label's prior.

    That discards rounding error and stale hyperparameters.
    """
    for label in range(state.k[0]):
        slot = slot_at(state, label)
        total = state.counts[slot]
        clear(target, state, slot, label)
        extend(target, state, slot, total)


@kernel
def pour(target: Target, state: State, source: int, begin: int, end: int, slot: int) -> None:
    """Add a range of one slot's members to another slot; the source keeps them too."""
    count = state.counts[slot]
    copy(state.members[source][begin:], state.members[slot][count:], end - begin)
    extend(target, state, slot, count + end - begin)


@kernel
def duplicate(target: Target, state: State, source: int, which: int) -> int:
    """Return a spare slot, holding a copy of a component."""
    slot = slot_at(state, target.k_max + 1 + which)
    state.prior_of[slot] = state.prior_of[source]
    state.counts[slot] = state.counts[source]
    state.marginals[slot] = state.marginals[source]
    copy(state.stats[source], state.stats[slot], state.stats.shape[1])
    copy(state.members[source], state.members[slot], state.counts[source])
    return slot


@kernel
def share_by_coin(
    target: Target, state: State, sources: tuple[int, ...], chance: float, first: int, second: int
) -> None:
    """Send each member of `sources` to the empty slot `first` with this chance, else `second`."""
    to_first, to_second = state.members[first], state.members[second]
    in_first = in_second = 0
    for source in sources:
        for row in state.members[source][: state.counts[source]]:
            heads = state.rng.uniform() < chance
            to_first[in_first] = to_second[in_second] = row
            in_first += heads
            in_second += not heads
    extend(target, state, first, in_first)
    extend(target, state, second, in_second)


@inline
def pick_two(state: State, bound: int) -> tuple[int, int]:
    """Draw an ordered pair of distinct labels below `bound`."""
    first = state.rng.below(bound)
    return first, state.rng.other_than(first, bound)


@kernel
def decide_pair(target: Target, state: State, first: int, second: int, log_hastings: float) -> bool:
    """Accept or reject the two spare slots as replacements for two labels."""
    log_ratio = log_hastings
    for which, label in ((0, first), (1, second)):
        log_ratio += score(target, state, slot_at(state, target.k_max + 1 + which))
        log_ratio -= score(target, state, slot_at(state, label))
    if not state.rng.accepts(log_ratio):
        return False
    adopt_spare(target, state, 0, first)
    adopt_spare(target, state, 1, second)
    return True
