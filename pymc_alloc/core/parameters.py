"""Exact draws of the weights and parameters given k and the allocation."""

from pymc_alloc.compiled.jit import kernel
from pymc_alloc.core.components import prior_in, slot_at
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
