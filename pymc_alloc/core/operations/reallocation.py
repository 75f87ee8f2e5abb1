"""Drawing the weights and parameters given the labels, and every row's label given those."""

from pymc_alloc.compiled.arrays import BLOCK, Floats, Ints
from pymc_alloc.compiled.blocks import RowBlock, gather_block, load_block
from pymc_alloc.compiled.jit import inline, kernel
from pymc_alloc.core.data.gaps import Drawn, redraw_gaps
from pymc_alloc.core.operations.components import prior_in, prior_index, refresh, slot_at
from pymc_alloc.core.state import State
from pymc_alloc.core.target import Target


@kernel
def draw_parameters(target: Target, state: State) -> None:
    """Fill `theta` by (17), and `log_weights` by (16), not normalised."""
    target.label_prior.draw_parameters(state)
    for label in range(state.k[0]):
        slot = slot_at(state, label)
        count, prior = state.counts[slot], prior_in(target, state, slot)
        log_weight = target.label_prior.draw_log_weight(state.prior_of[slot], count, state.rng)
        state.log_weights[label] = log_weight
        target.family.draw(prior, state.stats[slot], count, state.rng, state.theta[label])


@kernel
def draw_allocation(target: Target, state: State) -> None:
    """Fill `labels`, given the state's weights and parameters."""
    odds, block = state.block_odds, state.block
    for begin in range(0, target.data.shape[0], BLOCK):
        size, padded = load_block(target.data, begin, block.values)
        for label in range(state.k[0]):
            prior = target.priors[prior_index(target, label)]
            target.family.block_log_density(
                prior, state.theta[label], block.values, padded, odds[label], block.work
            )
        target.label_prior.label_block(state, begin, size, padded)
    target.label_prior.finish_labels(state)


@inline
def list_labels(state: State) -> None:
    """Fill `labels` from the lists of members."""
    for label in range(state.k[0]):
        slot = slot_at(state, label)
        for row in state.members[slot][: state.counts[slot]]:
            state.labels[row] = label


@kernel
def _list_members(state: State, k: int, labels: Ints) -> None:
    members, slots, counts = state.members, state.slots, state.counts
    for label in range(k):
        counts[slot_at(state, label)] = 0
    for row in range(labels.size):
        slot = slots[labels[row]]
        members[slot, counts[slot]] = row
        counts[slot] += 1
    state.k[0] = k


@inline
def regroup(target: Target, state: State, k: int, labels: Ints) -> None:
    """Replace the state by k components with these labels."""
    _list_members(state, k, labels)
    refresh(target, state)


@kernel
def weigh_working_values(
    target: Target, state: State, slot: int, theta: Floats, rows: Floats, draws: bool
) -> float:
    """Return the negative log density of a slot's working values, redrawn first if it `draws`."""
    block, members, entropy = state.block, state.members[slot], 0.0
    own, prior = RowBlock(block.values, block.work, block.spare), prior_in(target, state, slot)
    for begin in range(0, state.counts[slot] if target.working else 0, BLOCK):
        size = min(BLOCK, state.counts[slot] - begin)
        gather_block(rows, members[begin:], size, own.values)
        entropy += target.family.block_working_values(prior, theta, state.rng, own, size, draws)
        for column in range(rows.shape[1] if draws else 0):
            values = own.values[column]
            for index in range(size):
                rows[members[begin + index], column] = values[index]
    return entropy


@kernel
def redraw_working_values(target: Target, state: State) -> float:
    """Do so for every component given `theta`, and rebuild them; return that density."""
    entropy = 0.0
    if target.is_pilot:
        list_labels(state)
        for row in range(state.labels.size if target.working else 0):
            theta, x = state.theta[state.labels[row]], target.data[row]
            entropy += target.family.draw_working_values(target.priors[0], theta, state.rng, x)
    else:
        for label in range(state.k[0]):
            slot, theta = slot_at(state, label), state.theta[label]
            entropy += weigh_working_values(target, state, slot, theta, target.data, True)
    refresh(target, state)
    return entropy


@inline
def _settle_rows(target: Target, state: State) -> None:
    _list_members(state, state.k[0], state.labels)
    redraw_working_values(target, state)


@inline
def reallocate(target: Target, state: State) -> None:
    """Draw every label, and then any working values, given the state's weights and parameters."""
    draw_allocation(target, state)
    _settle_rows(target, state)


@inline
def reallocate_with_gaps(target: Target, state: State) -> None:
    """Do as `reallocate`, with missing cells and intervals summed out and then redrawn."""
    drawn, labels = Drawn(state.k[0], state.log_weights, state.theta), state.labels
    if target.gaps.rows.size < labels.size:
        draw_allocation(target, state)
    known = target.family, target.priors, target.gaps, drawn
    redraw_gaps(*known, state.rng, state.cells, state.odds, target.data, labels)
    _settle_rows(target, state)
