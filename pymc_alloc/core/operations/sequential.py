"""Sharing rows between two components one after another, each given those before it.

The rows wait in `state.queue`, and `state.sides` says which side each is on now. A
proposal draws the sides; a replay follows them, to find the probability of
proposing what is already there.
"""

import math

import numpy as np

from pymc_alloc.compiled.arrays import BLOCK, Floats, Ints
from pymc_alloc.compiled.blocks import Component, gather_block
from pymc_alloc.compiled.jit import inline, kernel, vectorised
from pymc_alloc.compiled.maths import exp_nonpositive, multiply_into
from pymc_alloc.core.operations.components import extend_roughly, prior_in
from pymc_alloc.core.operations.keeping import steer_kept
from pymc_alloc.core.operations.rows import join, try_adding
from pymc_alloc.core.state import State
from pymc_alloc.core.target import Target


@kernel
def enlist(state: State, slot: int, begin: int, side: int) -> int:
    """Queue a component's members from position `begin`, and return the queue's length."""
    members, rows, sides = state.members[slot], state.queue[begin:], state.sides[begin:]
    for index in range(state.counts[slot]):
        rows[index] = members[index]
        sides[index] = side
    return begin + state.counts[slot]


@inline
def exchange(rows: Ints, sides: Ints, first: int, second: int) -> None:
    """Exchange two places in the queue."""
    here, there = np.uint32(first), np.uint32(second)  # Unsigned, so not tested for a sign.
    rows[here], rows[there] = rows[there], rows[here]
    sides[here], sides[there] = sides[there], sides[here]


@kernel
def shuffle(state: State, begin: int, end: int, total: int) -> None:
    """Fill a range of the queue with random ones of the rows from `begin` to `total`."""
    uniforms, rows, sides = state.uniforms, state.queue, state.sides
    for first in range(begin, end, BLOCK):
        size = min(BLOCK, end - first)
        state.rng.fill(uniforms, size)
        for index in range(size):
            here = first + index
            exchange(rows, sides, here, here + int(uniforms[index] * (total - here)))


@kernel
def allocate_singly(
    target: Target, state: State, pair: tuple[int, int], end: int, replay: bool
) -> float:
    """Allocate rows by their exact conditionals until the pair of slots holds `end`.

    Returns the log probability of the choices.
    """
    first, second = pair
    log_loss, normaliser = 0.0, 1.0
    for position in range(state.counts[first] + state.counts[second], end):
        row = int(state.queue[position])
        first_gain, first_marginal = try_adding(target, state, first, row)
        second_gain, second_marginal = try_adding(target, state, second, row)
        lead = second_gain - first_gain
        odds_against = math.exp(-abs(lead))
        likelier = lead > 0.0
        if replay:
            side = state.sides[position] == 1
        else:
            side = likelier == (state.rng.uniform() * (1.0 + odds_against) < 1.0)
        log_loss += 0.0 if side == likelier else abs(lead)
        log_loss, normaliser = multiply_into(log_loss, normaliser, 1.0 + odds_against)
        marginal = second_marginal if side else first_marginal
        slot = second if side else first
        join(target, state, slot, row, marginal)
        steer_kept(target, state, slot, state.counts[slot] - 1)
    return -log_loss - math.log(normaliser)


@kernel
def predict(target: Target, state: State, slot: int, size: int, out: Floats) -> float:
    """Write each row's gain from joining a slot, less the returned term that all share."""
    count, terms = state.counts[slot], target.count_terms[state.prior_of[slot]]
    prior = prior_in(target, state, slot)
    component = Component(prior, state.stats[slot], count, state.marginals[slot])
    target.family.predict_block(component, state.block, size, out)
    return terms[count + 1] - terms[count]


@inline
def extend_to_steer(target: Target, state: State, slot: int, total: int) -> None:
    """Count in the rows written behind a slot's members, as far as `predict` needs."""
    before = state.counts[slot]
    extend_roughly(target, state, slot, total)
    steer_kept(target, state, slot, before)


@vectorised
def _log_probability(leads: Floats, against: Floats, sides: Ints, size: int) -> float:
    """Score sides, given each row's log odds for side 1 and its odds against the likelier."""
    log_loss, normaliser = 0.0, 1.0
    for index in range(size):
        log_loss += 0.0 if (sides[index] == 1) == (leads[index] > 0.0) else abs(leads[index])
        normaliser *= 1.0 + against[index]  # At most 2 ** BLOCK.
    return -log_loss - math.log(normaliser)


@kernel
def allocate_batch(
    target: Target, state: State, pair: tuple[int, int], size: int, replay: bool
) -> float:
    """Allocate the next `size` rows, at most a block, from the statistics as they stand.

    Returns the log probability of the choices. The slots' marginals may be left stale.
    """
    first, second = pair
    in_first, in_second = state.counts[first], state.counts[second]
    begin = in_first + in_second
    rows, sides = state.queue[begin:], state.sides[begin:]
    gather_block(target.data, rows, size, state.block.values)

    # Whole vectors are faster than a remainder; the surplus holds stale rows.
    padded = min(BLOCK, (size + 3) & -4)
    leads, against, uniforms = state.leads, state.odds_against, state.uniforms
    shared_lead = predict(target, state, second, padded, leads)
    shared_lead -= predict(target, state, first, padded, against)
    for index in range(padded):
        leads[index] += shared_lead - against[index]
        against[index] = exp_nonpositive(-abs(leads[index]))

    to_first, to_second = state.members[first], state.members[second]
    if not replay:
        state.rng.fill(uniforms, padded)
        for index in range(size):
            sides[index] = (leads[index] > 0.0) == (uniforms[index] * (1.0 + against[index]) < 1.0)
    for index in range(size):
        row, side = rows[index], sides[index]
        to_first[in_first] = to_second[in_second] = row
        in_first += 1 - side
        in_second += side
    extend_to_steer(target, state, first, in_first)
    extend_to_steer(target, state, second, in_second)
    return _log_probability(leads, against, sides, size)
