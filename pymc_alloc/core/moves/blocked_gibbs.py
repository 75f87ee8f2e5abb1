"""Redraws the whole allocation through the weights and parameters (Diebolt and Robert 1994)."""

from pymc_alloc.compiled.arrays import BLOCK
from pymc_alloc.compiled.blocks import accumulate, draw_labels, load_block
from pymc_alloc.compiled.jit import kernel
from pymc_alloc.core.components import prior_in, rebuild, slot_at
from pymc_alloc.core.parameters import draw_parameters
from pymc_alloc.core.state import State
from pymc_alloc.core.target import Target


@kernel
def blocked_gibbs(target: Target, state: State) -> float:
    """Draw weights and parameters, draw every label given them, and forget them again."""
    k, cursors, odds = state.k[0], state.cursors, state.block_odds
    if k == 1:
        return 1.0
    draw_parameters(target, state)
    for label in range(k):
        cursors[slot_at(state, label)] = 0

    members, slots, labels = state.members, state.slots, state.block_labels
    for begin in range(0, target.data.shape[0], BLOCK):
        size, padded = load_block(target.data, begin, state.block)
        for label in range(k):
            prior, theta = prior_in(target, state, slot_at(state, label)), state.theta[label]
            target.family.block_log_density(
                prior, theta, state.block, padded, odds[label], state.block_work
            )
        accumulate(odds, state.odds, k, padded)
        draw_labels(odds, k, size, state.rng, labels)
        for index in range(size):
            slot = slots[labels[index]]
            members[slot, cursors[slot]] = begin + index
            cursors[slot] += 1

    for label in range(k):
        slot = slot_at(state, label)
        rebuild(target, state, slot, cursors[slot])
    return 1.0
