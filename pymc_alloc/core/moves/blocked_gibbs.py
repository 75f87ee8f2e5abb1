"""Redraws the whole allocation through the weights and parameters (Diebolt and Robert 1994)."""

import math

from pymc_alloc.compiled.arrays import BLOCK
from pymc_alloc.compiled.jit import inline, kernel
from pymc_alloc.compiled.maths import exp_nonpositive
from pymc_alloc.core.components import prior_in, rebuild, slot_at
from pymc_alloc.core.parameters import draw_parameters
from pymc_alloc.core.state import State
from pymc_alloc.core.target import Target


@inline
def _draw_block_labels(target: Target, state: State, size: int) -> None:
    """Fill `block_labels` for the rows in `block`, in loops over rows that vectorise."""
    k, labels = state.k[0], state.block_labels
    # Whole vectors are faster than a remainder; the surplus holds stale rows.
    padded = (size + 15) & -16
    peaks, totals = state.block_odds[k], state.block_odds[k + 1]
    for index in range(padded):
        peaks[index], totals[index], labels[index] = -math.inf, 0.0, 0

    for label in range(k):
        odds, log_weight = state.block_odds[label], state.odds[label]
        prior = prior_in(target, state, slot_at(state, label))
        target.family.block_log_density(
            prior, state.theta[label], state.block, padded, odds, state.block_work
        )
        for index in range(padded):
            value = odds[index] = odds[index] + log_weight
            peaks[index] = value if value > peaks[index] else peaks[index]
    for label in range(k):
        odds = state.block_odds[label]
        for index in range(padded):
            total = totals[index] + exp_nonpositive(odds[index] - peaks[index])
            odds[index] = totals[index] = total

    for index in range(size):
        totals[index] *= state.rng.uniform()
    for label in range(k - 1):
        cumulative = state.block_odds[label]
        for index in range(padded):
            labels[index] += cumulative[index] < totals[index]


@kernel
def blocked_gibbs(target: Target, state: State) -> float:
    """Draw weights and parameters, draw every label given them, and forget them again."""
    k, data, cursors = state.k[0], target.data, state.cursors
    if k == 1:
        return 1.0
    draw_parameters(target, state)
    for label in range(k):
        cursors[slot_at(state, label)] = 0

    members, slots, labels = state.members, state.slots, state.block_labels
    for begin in range(0, data.shape[0], BLOCK):
        rows = data[begin : begin + BLOCK]
        for column in range(data.shape[1]):
            values = state.block[column]
            for index in range(rows.shape[0]):
                values[index] = rows[index, column]
        _draw_block_labels(target, state, rows.shape[0])
        for index in range(rows.shape[0]):
            slot = slots[labels[index]]
            members[slot, cursors[slot]] = begin + index
            cursors[slot] += 1

    for label in range(k):
        slot = slot_at(state, label)
        rebuild(target, state, slot, cursors[slot])
    return 1.0
