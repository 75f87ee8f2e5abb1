"""Empty components: summed out where the priors allow it, and otherwise born and removed.

A move with k summed out calls `drop_empty`, changes the partition, and calls `redraw_k`
(Miller and Harrison 2018). That needs a symmetric prior.
"""

import math

from pymc_alloc.compiled.jit import inline, kernel
from pymc_alloc.core.operations.components import clear, slot_at, swap_labels
from pymc_alloc.core.operations.keeping import log_kept_weight, propose_kept
from pymc_alloc.core.state import State
from pymc_alloc.core.target import Target


@kernel
def drop_empty(state: State) -> int:
    """Give the occupied components the first labels, and return how many there are."""
    occupied = 0
    for label in range(state.k[0]):
        if state.counts[slot_at(state, label)] > 0:
            swap_labels(state, label, occupied)
            occupied += 1
    return occupied


@kernel
def redraw_k(target: Target, state: State, occupied: int) -> None:
    """Draw k given the number of occupied components, and open the empty ones."""
    remaining = state.rng.uniform()
    k = occupied
    while k < target.k_max:
        labellings = target.log_factorials[k] - target.log_factorials[k - occupied]
        remaining -= math.exp(target.log_k[k] + labellings - target.log_partition[occupied])
        if remaining < 0.0:
            break
        clear(target, state, slot_at(state, k), k)
        k += 1
    state.k[0] = k


@inline
def _kept_agree(target: Target, state: State, slot: int, is_birth: bool) -> bool:
    """Decide by the kept parameters' weight, which is near 1 and dear, after all else."""
    if is_birth:
        propose_kept(target, state, slot)
    log_weight = log_kept_weight(target, state, slot)
    if is_birth:  # The marginal is -inf if the proposal was out of bounds.
        return state.rng.accepts(log_weight + state.marginals[slot] - target.empty_marginals[0])
    return state.rng.accepts(-log_weight)


@kernel
def birth_or_death(target: Target, state: State) -> None:
    """Add an empty component or remove one: any, under a symmetric prior, and else the last."""
    k, empties, chosen = state.k[0], 0, -1
    for label in range(0 if target.symmetric else k - 1, k):
        if state.counts[slot_at(state, label)] == 0:
            empties += 1
            chosen = label if state.rng.below(empties) == 0 else chosen
    is_birth = state.rng.uniform() < 0.5
    larger = k + 1 if is_birth else k
    log_ratio = target.log_k[larger] - target.log_k[larger - 1]
    if not (is_birth or empties) or math.isinf(log_ratio):
        return
    if target.symmetric:
        log_ratio += math.log(larger / (empties + is_birth))
    if is_birth:
        chosen = k
        clear(target, state, slot_at(state, k), k)
    log_ratio += target.label_prior.log_empty_term(state, chosen, is_birth)
    if state.rng.accepts(log_ratio if is_birth else -log_ratio) and (
        not target.keeps or _kept_agree(target, state, slot_at(state, chosen), is_birth)
    ):
        swap_labels(state, chosen, larger - 1)
        state.k[0] = larger if is_birth else larger - 1
