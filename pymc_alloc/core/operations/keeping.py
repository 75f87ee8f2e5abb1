"""What the moves do about any parameters that a component keeps; see `core.kept`."""

from pymc_alloc.compiled.arrays import BLOCK
from pymc_alloc.compiled.jit import entry, inline, kernel
from pymc_alloc.core import kept
from pymc_alloc.core.operations.components import find_marginal, prior_in, slot_at
from pymc_alloc.core.state import State
from pymc_alloc.core.target import Target


@kernel
def _ask(target: Target, state: State, slot: int, begin: int, task: int) -> float:
    prior, rows = prior_in(target, state, slot), state.members[slot][begin : state.counts[slot]]
    result = target.family.update_kept(prior, state.stats[slot], target.data, rows, state.rng, task)
    if task != kept.WEIGH:
        find_marginal(target, state, slot)
    return result


@inline
def propose_kept(target: Target, state: State, slot: int) -> None:
    """Give a new component its own."""
    if target.keeps:
        _ask(target, state, slot, 0, kept.PROPOSE)


@inline
def log_kept_weight(target: Target, state: State, slot: int) -> float:
    """Return what they add to a component's score, where it is made or unmade."""
    return _ask(target, state, slot, 0, kept.WEIGH) if target.keeps else 0.0


@inline
def steer_kept(target: Target, state: State, slot: int, before: int) -> None:
    """Let a part of a split learn from the rows that have joined it, since it had so many."""
    if target.keeps and state.counts[slot] > before:
        is_large = before > BLOCK  # Going over all rows again would take quadratic time.
        task = kept.STEER_ON if is_large else kept.STEER_AGAIN if before else kept.STEER_AFRESH
        _ask(target, state, slot, before * is_large, task)


@inline
def update_kept(target: Target, state: State) -> None:
    """Redraw every component's, given its rows."""
    for label in range(state.k[0] * target.keeps):
        _ask(target, state, slot_at(state, label), 0, kept.UPDATE)


@entry
def start_kept(target: Target, state: State) -> float:
    """Set every component's to suit its rows, whatever they were."""
    for label in range(state.k[0]):
        _ask(target, state, slot_at(state, label), 0, kept.START)
    return 0.0


@entry
def kept_weights(target: Target, state: State) -> float:
    """Return the sum of the occupied components' `log_kept_weight`."""
    total = 0.0
    for label in range(state.k[0]):
        if state.counts[slot_at(state, label)] > 0:
            total += log_kept_weight(target, state, slot_at(state, label))
    return total
