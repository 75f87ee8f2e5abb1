"""Choosing a component to merge with: mostly one that would suit a member of the first."""

import math

from pymc_alloc.compiled.jit import inline, kernel
from pymc_alloc.core.operations.components import slot_at
from pymc_alloc.core.operations.rows import exponentiate, try_adding
from pymc_alloc.core.state import State
from pymc_alloc.core.target import Target

#: This share of the partners is picked evenly, so that groups far apart can still be split.
AT_RANDOM = 0.1
#: One row's odds are too sure a guide to its whole component, so they are taken to this power.
_SURENESS = 0.5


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
