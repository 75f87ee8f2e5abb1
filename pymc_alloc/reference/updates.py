"""The parts of a sweep that depend on the family."""

from pymc_alloc.reference import normal_priors
from pymc_alloc.reference.split_combine import split_combine
from pymc_alloc.reference.state import JumpState


class ConjugateUpdates:
    """For any family, through its statistics and its posterior draw."""

    def update_components(self, state: JumpState) -> None:
        ends, rows, allocation, end = state.ranks, state.rows, state.allocation, 0
        for label in range(state.k[0]):
            ends[label] = end
            end += state.counts[label]
        for row in range(allocation.size):
            rows[ends[allocation[row]]] = row
            ends[allocation[row]] += 1
        for label in range(state.k[0]):
            count, end = state.counts[label], ends[label]
            state.family.clear(state.prior, state.stats)
            if count > 0:
                state.family.add_rows(
                    state.prior, state.stats, 0, state.data, rows[end - count : end]
                )
            state.family.draw(state.prior, state.stats, count, state.rng, state.theta[label])

    def draw_from_prior(self, state: JumpState, label: int) -> None:
        state.family.clear(state.prior, state.stats)
        state.family.draw(state.prior, state.stats, 0, state.rng, state.theta[label])

    def split_combine(self, state: JumpState) -> bool:
        """Never scheduled: the move is defined for univariate normals only."""
        return False


class NormalUpdates:
    """For univariate normals, under either prior."""

    def update_components(self, state: JumpState) -> None:
        normal_priors.update_components(state)

    def draw_from_prior(self, state: JumpState, label: int) -> None:
        normal_priors.draw_component(state, label, 0, 0.0, 0.0)

    def split_combine(self, state: JumpState) -> bool:
        return split_combine(state)
