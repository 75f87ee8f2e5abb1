"""The parts of a sweep that depend on the family."""

import math

from pymc_alloc.compiled.jit import kernel
from pymc_alloc.core.data.gaps import Drawn, redraw_gaps
from pymc_alloc.reference import normal_priors
from pymc_alloc.reference.split_combine import split_combine
from pymc_alloc.reference.state import JumpState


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
