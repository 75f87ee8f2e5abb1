"""Chooses the blocks of columns that differ between components (White, Wyse and Murphy 2016).

A block that does not has one set of parameters for all components. Each differs with prior
probability one half. Useless blocks that happen to be chosen would veto every split, so the move
first tries a split or merge with the choice summed out.
"""

import math

from pymc_alloc.compiled.arrays import Floats
from pymc_alloc.compiled.jit import inline, kernel
from pymc_alloc.compiled.maths import copy, log_add_exp
from pymc_alloc.core.move import by_rows, move
from pymc_alloc.core.operations.components import (
    adopt_pair,
    adopt_spare,
    pick_two,
    slot_at,
    swap_labels,
)
from pymc_alloc.core.operations.empties import drop_empty, redraw_k
from pymc_alloc.core.operations.splitting import (
    log_split_ratio,
    propose_split,
    split_is_likelier,
    union,
)
from pymc_alloc.core.state import State
from pymc_alloc.core.target import Target


@kernel
def _add_marginals(target: Target, state: State, slot: int, sign: float, out: Floats) -> None:
    stats, count = state.stats[slot], state.counts[slot]
    target.family.add_block_marginals(target.priors[0], stats, count, sign, out)


@inline
def _weigh_blocks(target: Target, state: State, groups: int) -> None:
    """Find each block's marginal with all rows pooled, and its log Bayes factor against that."""
    family, prior, rows = target.family, target.priors[0], state.trial_labels
    for row in range(rows.size):
        rows[row] = row
    family.clear(prior, state.pooled_stats)
    family.add_rows(prior, state.pooled_stats, 0, target.data, rows)
    for block in range(target.selection.blocks):
        state.pooled_marginals[block] = 0.0
    family.add_block_marginals(prior, state.pooled_stats, rows.size, 1.0, state.pooled_marginals)
    for block in range(target.selection.blocks):
        state.evidence[block] = -state.pooled_marginals[block]
    for label in range(groups):
        _add_marginals(target, state, slot_at(state, label), 1.0, state.evidence)


@inline
def _choose_guides(target: Target, state: State) -> None:
    """Let one random block steer the proposal, and at times a random share of the others."""
    flags, blocks = target.priors[0][target.selection.begin :], target.selection.blocks
    chance = max(2.0 * state.rng.uniform() - 1.0, 0.0)
    for block in range(blocks):
        flags[block] = state.rng.uniform() < chance
    flags[state.rng.below(blocks)] = 1.0


@kernel
def _log_ratio(
    target: Target, state: State, groups: int, slots: tuple[int, int, int], sign: float
) -> float:
    """Fill `trial_evidence` for a split, or with `sign` -1 a merge; return the split's ratio."""
    whole, first, second = slots
    evidence, trial, gain = state.evidence, state.trial_evidence, 0.0
    copy(evidence, trial, target.selection.blocks)
    for slot, direction in ((whole, -sign), (first, sign), (second, sign)):
        _add_marginals(target, state, slot, direction, trial)
        state.marginals[slot] = 0.0
    for block in range(target.selection.blocks):
        gain += log_add_exp(0.0, trial[block]) - log_add_exp(0.0, evidence[block])
    return sign * gain + log_split_ratio(target, state, groups, whole, first, second)


@inline
def _split(target: Target, state: State, groups: int) -> bool:
    label = state.rng.below(groups)
    whole = slot_at(state, label)
    if groups == target.k_max or state.counts[whole] < 2:
        return False
    first, second, log_proposal = propose_split(target, state, label, groups)
    log_ratio = _log_ratio(target, state, groups, (whole, first, second), 1.0)
    if not state.rng.accepts(log_ratio - log_proposal):
        return False
    adopt_pair(target, state, (label, groups))
    return True


@inline
def _merge(target: Target, state: State, groups: int) -> bool:
    absorbed, label = pick_two(state, groups)
    first, second = slot_at(state, label), slot_at(state, absorbed)
    slots = union(target, state, first, second), first, second
    floor = math.log(state.rng.uniform()) + _log_ratio(target, state, groups - 1, slots, -1.0)
    anchor = state.rng.below(state.counts[first])
    if not split_is_likelier(target, state, (label, absorbed), anchor, floor):
        return False
    adopt_spare(target, state, 2, label)
    swap_labels(state, absorbed, groups - 1)
    return True


@inline
def _draw_choice(target: Target, state: State, groups: int) -> None:
    """Draw the choice given the partition, and the parameters that all components share."""
    prior = target.priors[0]
    for block in range(target.selection.blocks):
        differs = state.rng.accepts(-log_add_exp(0.0, -state.evidence[block]))
        prior[target.selection.begin + block] = differs
    target.family.draw_shared(prior, state.pooled_stats, state.labels.size, state.rng)
    for label in range(groups):
        slot = slot_at(state, label)
        stats, count = state.stats[slot], state.counts[slot]
        state.marginals[slot] = target.family.log_marginal(prior, stats, count)


@move(
    cost=by_rows(lambda rows, k: 2000 + 5 * rows + 40 * (rows / k)),
    serves=(),
    needs_symmetry=True,
    needs_selection=True,
    reallocates=False,
)
def select(target: Target, state: State) -> float:
    """Try to split or merge, then redraw which blocks differ; return the first's acceptance."""
    groups = drop_empty(state) if target.sums_out_k else state.k[0]
    _weigh_blocks(target, state, groups)
    if not target.sums_out_k:  # Another move changes k.
        _draw_choice(target, state, groups)
        return 0.0
    _choose_guides(target, state)
    if state.rng.uniform() < 0.5:
        change = int(_split(target, state, groups))
    else:
        change = -int(groups > 1 and _merge(target, state, groups))
    if change:
        copy(state.trial_evidence, state.evidence, target.selection.blocks)
    _draw_choice(target, state, groups + change)
    redraw_k(target, state, groups + change)
    return abs(change)
