"""The updates at fixed k: of the weights, the allocation and the parameters."""

import math

from pymc_alloc.compiled.arrays import BLOCK
from pymc_alloc.compiled.blocks import accumulate, draw_labels, load_block
from pymc_alloc.compiled.jit import kernel
from pymc_alloc.compiled.maths import TINY
from pymc_alloc.core.data.gaps import Drawn, redraw_gaps
from pymc_alloc.reference import normal_priors
from pymc_alloc.reference.split_combine import split_combine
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


@kernel
def _sort_rows(state: JumpState) -> None:
    """List the rows by label in `rows`, with the end of each label's in `ranks`."""
    ends, rows, allocation, end = state.ranks, state.rows, state.allocation, 0
    for label in range(state.k[0]):
        ends[label] = end
        end += state.counts[label]
    for row in range(allocation.size):
        rows[ends[allocation[row]]] = row
        ends[allocation[row]] += 1


@kernel
def _summarise(state: JumpState, end: int, count: int) -> None:
    """Fill `stats` for the `count` sorted rows before `end`."""
    state.family.clear(state.prior, state.stats)
    if count > 0:
        state.family.add_rows(
            state.prior, state.stats, 0, state.data, state.rows[end - count : end]
        )


@kernel
def _draw_components(state: JumpState) -> None:
    for label in range(state.k[0]):
        count = state.counts[label]
        _summarise(state, state.ranks[label], count)
        state.family.draw(state.prior, state.stats, count, state.rng, state.theta[label])


class ConjugateUpdates:
    """For any family, through its statistics and its posterior draw."""

    def update_components(self, state: JumpState) -> None:
        _sort_rows(state)
        _draw_components(state)

    def draw_from_prior(self, state: JumpState, label: int) -> None:
        state.family.clear(state.prior, state.stats)
        state.family.draw(state.prior, state.stats, 0, state.rng, state.theta[label])

    def split_combine(self, state: JumpState) -> bool:
        """Never scheduled: the move is defined for univariate normals only."""
        return False


class SelectingUpdates(ConjugateUpdates):
    """Draws which blocks of columns differ between components, together with the parameters."""

    def update_components(self, state: JumpState) -> None:
        family, prior, evidence, rows = (
            state.family,
            state.prior,
            state.sums[0],
            state.allocation.size,
        )
        _sort_rows(state)
        for block in range(state.selection.blocks):
            evidence[block] = 0.0
        for label in range(state.k[0]):
            _summarise(state, state.ranks[label], state.counts[label])
            family.add_block_marginals(prior, state.stats, state.counts[label], 1.0, evidence)
        _summarise(state, rows, rows)
        family.add_block_marginals(prior, state.stats, rows, -1.0, evidence)
        for block in range(state.selection.blocks):
            odds_against = math.exp(-evidence[block])
            prior[state.selection.begin + block] = state.rng.uniform() * (1.0 + odds_against) < 1.0
        family.draw_shared(prior, state.stats, rows, state.rng)
        _draw_components(state)


class NormalUpdates:
    """For univariate normals, under either prior."""

    def update_components(self, state: JumpState) -> None:
        normal_priors.update_components(state)

    def draw_from_prior(self, state: JumpState, label: int) -> None:
        normal_priors.draw_component(state, label, 0, 0.0, 0.0)

    def split_combine(self, state: JumpState) -> bool:
        return split_combine(state)


class CompleteRows:
    """Keeps the updates of gaps from being compiled."""

    def update_gaps(self, state: JumpState) -> None:
        pass


class IncompleteRows:
    """For rows with missing cells or intervals."""

    def update_gaps(self, state: JumpState) -> None:
        drawn = Drawn(state.k[0], state.keys, state.theta)  # `weigh_block` left the log weights.
        known = state.family, state.priors, state.gaps, drawn
        redraw_gaps(*known, state.rng, state.cells, state.sums[0], state.data, state.allocation)
