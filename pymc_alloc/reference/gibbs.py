"""The updates of the weights and the allocation (Diebolt and Robert 1994)."""

import math

from pymc_alloc.compiled.arrays import BLOCK
from pymc_alloc.compiled.blocks import accumulate, draw_labels, load_block
from pymc_alloc.compiled.jit import kernel
from pymc_alloc.compiled.maths import TINY
from pymc_alloc.reference.state import JumpState


@kernel
def update_weights(state: JumpState) -> None:
    """Draw the weights from their Dirichlet conditional."""
    total = 0.0
    for label in range(state.k[0]):
        state.weights[label] = state.rng.gamma(state.alpha + state.counts[label])
        total += state.weights[label]
    for label in range(state.k[0]):
        state.weights[label] = max(state.weights[label] / total, TINY)


@kernel
def weigh_block(state: JumpState, begin: int, k: int) -> int:
    """Sum weight × density over the first k components for a block of rows; return its size."""
    size, padded = load_block(state.data, begin, state.block)
    for label in range(k):
        state.keys[label] = math.log(state.weights[label])
        out = state.block_odds[label]
        state.family.block_log_density(
            state.prior, state.theta[label], state.block, padded, out, state.block_work
        )
    accumulate(state.block_odds, state.keys, k, padded)
    return size


@kernel
def update_allocation(state: JumpState) -> None:
    """Draw every label, and then any working values, given the weights and parameters."""
    k, allocation, counts = state.k[0], state.allocation, state.counts
    for begin in range(0, allocation.size, BLOCK):
        size = weigh_block(state, begin, k)
        draw_labels(state.block_odds, k, size, state.rng, allocation[begin:])
    state.row_updates.update_gaps(state)
    for label in range(k):
        counts[label] = 0
    for row in range(allocation.size):
        counts[allocation[row]] += 1
        theta = state.theta[allocation[row]]
        state.family.draw_working_values(state.prior, theta, state.rng, state.data[row])
