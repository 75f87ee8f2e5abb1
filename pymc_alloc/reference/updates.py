"""The parts of a sweep that depend on the family."""

import math

from pymc_alloc.compiled.arrays import Ints
from pymc_alloc.compiled.jit import kernel
from pymc_alloc.core import kept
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


class _Updates:
    def log_birth_weight(self, state: JumpState, label: int) -> float:
        """Return the log of a component's prior over the density that a birth draws it from."""
        return 0.0


class ConjugateUpdates(_Updates):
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


@kernel
def _ask_of_kept(state: JumpState, label: int, rows: Ints, task: int) -> float:
    """Put a component's kept parameters and some rows in `stats`, and do a task there."""
    places, family, prior, stats = state.kept, state.family, state.prior, state.stats
    for index in range(places.in_stats.size):
        stats[places.in_stats[index]] = state.theta[label, places.in_theta[index]]
    family.clear(prior, stats)
    if rows.size:
        family.add_rows(prior, stats, 0, state.data, rows)
    return family.update_kept(prior, stats, state.data, rows, state.rng, task)


class SlicingUpdates(ConjugateUpdates):
    """For parameters that cannot be integrated out. Only a birth uses a fit, and of the prior."""

    def update_components(self, state: JumpState) -> None:
        _sort_rows(state)
        for label in range(state.k[0]):
            count, end = state.counts[label], state.ranks[label]
            _ask_of_kept(state, label, state.rows[end - count : end], kept.UPDATE_BY_AXIS)
            state.family.draw(state.prior, state.stats, count, state.rng, state.theta[label])

    def draw_from_prior(self, state: JumpState, label: int) -> None:
        """A draw that is out of bounds is marked with NaN."""
        for place in state.kept.in_theta:
            state.theta[label, place] = math.nan
        _ask_of_kept(state, label, state.rows[:0], kept.PROPOSE)
        state.family.draw(state.prior, state.stats, 0, state.rng, state.theta[label])

    def log_birth_weight(self, state: JumpState, label: int) -> float:
        return _ask_of_kept(state, label, state.rows[:0], kept.WEIGH)


class NormalUpdates(_Updates):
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
