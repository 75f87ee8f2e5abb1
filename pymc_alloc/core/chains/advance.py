"""The compiled loop: sweeps, then a stored draw, again and again."""

import math

from pymc_alloc.compiled.arrays import Ints
from pymc_alloc.compiled.jit import entry, inline
from pymc_alloc.compiled.pointer import by_pointer
from pymc_alloc.core.chains.schedule import Schedule, sweep
from pymc_alloc.core.operations.components import prior_in, refresh, slot_at
from pymc_alloc.core.operations.reallocation import draw_parameters, list_labels
from pymc_alloc.core.state import State
from pymc_alloc.core.target import Target, log_count_term
from pymc_alloc.core.trace import (
    CURRENT_K,
    DRAWS_DONE,
    STOP,
    Trace,
    rank_by,
    store_components,
    store_probe,
)

#: Statistics are rebuilt this often, and before each draw, so rounding cannot build up.
SWEEPS_PER_REFRESH = 256


@inline
def _record_components(target: Target, state: State, trace: Trace, draw: int) -> None:
    """Store weights, parameters and allocation, in order of location if labels mean nothing."""
    k, keys, ranks = state.k[0], state.sort_keys, state.ranks
    draw_parameters(target, state)
    for label in range(k):
        prior = prior_in(target, state, slot_at(state, label))
        keys[label] = target.family.location(prior, state.theta[label]) if target.symmetric else 0.0
    rank_by(keys, k, ranks)
    store_components(
        state.log_weights, state.theta, ranks, k, trace.weights[draw], trace.parameters[draw]
    )
    target.label_prior.store(state, ranks, trace.weights[draw], trace.labelling[draw])
    if trace.allocation.shape[0] > 0:
        allocation = trace.allocation[draw]
        for row in range(allocation.size):
            allocation[row] = ranks[state.labels[row]]


@inline
def _record(target: Target, state: State, trace: Trace, draw: int) -> None:
    k = state.k[0]
    occupied, log_density = 0, target.log_k[k]
    for label in range(k):
        slot, state.ranks[label] = slot_at(state, label), label
        occupied += state.counts[slot] > 0
        prior = state.prior_of[slot]
        log_density += state.marginals[slot] - target.empty_marginals[prior]
        for count, sign in ((state.counts[slot], 1.0), (0, -1.0)):
            log_density += sign * log_count_term(target, prior, count)
    log_density += target.label_prior.log_beyond_counts(state)
    for block in range(target.selection.blocks):
        differs = trace.hyperparameters[draw, block] = target.priors[
            0, target.selection.begin + block
        ]
        log_density += math.log(0.5) + (0.0 if differs else state.pooled_marginals[block])
    trace.k[draw], trace.occupied[draw], trace.log_density[draw] = k, occupied, log_density
    if not target.is_counted:
        list_labels(state)
    if trace.weights.shape[0] > 0:
        _record_components(target, state, trace, draw)
    store_probe(state.labels, state.ranks, trace.probe[draw])


@entry
def advance(
    target: Target,
    state: State,
    the_schedule: Schedule,
    the_trace: Trace,
    sweeps: float,
    control: Ints,
) -> int:
    """Fill a trace, unless told to stop; return the number of draws written.

    A fraction of a sweep is the chance of making one more.
    """
    schedule, trace = by_pointer(the_schedule), by_pointer(the_trace)
    for draw in range(trace.k.size):
        attempts, accepted = trace.attempts[draw], trace.accepted[draw]
        for move in range(attempts.size):
            attempts[move] = accepted[move] = 0.0
        due, has_drifted = int(sweeps), False
        due += due < sweeps and state.rng.uniform() < sweeps - due
        while due > 0:
            if control[STOP]:
                return draw
            move, acceptance = sweep(target, state, schedule)
            attempts[move] += 1.0
            accepted[move] += acceptance
            due -= 1
            has_drifted |= acceptance > 0.0 and not target.is_counted
            if has_drifted and due % SWEEPS_PER_REFRESH == 0:
                refresh(target, state)
                has_drifted = False
        _record(target, state, trace, draw)
        control[DRAWS_DONE] += 1
        control[CURRENT_K] = state.k[0]
    return trace.k.size
