"""Moving one row at a time between components."""

import math

from pymc_alloc.compiled.jit import inline, kernel
from pymc_alloc.compiled.maths import copy
from pymc_alloc.core.operations.components import prior_in, rebuild, slot_at
from pymc_alloc.core.state import State
from pymc_alloc.core.target import Target


@inline
def try_adding(target: Target, state: State, slot: int, row: int) -> tuple[float, float]:
    """Return the change in log density if `row` joined a slot, and the slot's new marginal."""
    count, now, prior = state.counts[slot], state.marginals[slot], state.prior_of[slot]
    marginal = target.family.log_marginal_with(
        target.priors[prior], state.stats[slot], count, target.data[row], now, state.block.spare
    )
    terms = target.count_terms[prior]
    return marginal - now + terms[count + 1] - terms[count], marginal


@inline
def join(target: Target, state: State, slot: int, row: int, marginal: float) -> None:
    """Add a row to a slot, given the marginal from `try_adding`."""
    count = state.counts[slot]
    target.family.add(prior_in(target, state, slot), state.stats[slot], count, target.data[row])
    state.members[slot, count] = row
    state.counts[slot] = count + 1
    state.marginals[slot] = marginal


@kernel
def _marginal_without_last(target: Target, state: State, slot: int) -> float:
    """Serve families that have no formula for this, or no way to remove this row."""
    family, prior, spare = target.family, prior_in(target, state, slot), state.block.spare
    count, members = state.counts[slot], state.members[slot]
    copy(state.stats[slot], spare, spare.size)
    if not family.remove(prior, spare, count, target.data[members[count - 1]]):
        family.clear(prior, spare)
        family.add_rows(prior, spare, 0, target.data, members[: count - 1])
    return family.log_marginal(prior, spare, count - 1)


@kernel
def weigh_labels(target: Target, state: State, row: int, home: int, size: int) -> None:
    """Fill `odds` with the log conditional of a row for the first `size` labels.

    `home` is the label whose last member the row is, or -1. `trial_marginals` gets
    each marginal with the row, and at `home` the marginal without it.
    """
    for label in range(size):
        slot = slot_at(state, label)
        if label != home:
            state.odds[label], state.trial_marginals[label] = try_adding(target, state, slot, row)
            continue
        count, now, prior = state.counts[slot], state.marginals[slot], state.prior_of[slot]
        without = target.empty_marginals[prior]
        if count > 1:
            without = target.family.log_marginal_without(
                target.priors[prior], state.stats[slot], count, target.data[row], now
            )
            if math.isnan(without):
                without = _marginal_without_last(target, state, slot)
        terms = target.count_terms[prior]
        state.odds[label] = now - without + terms[count] - terms[count - 1]
        state.trial_marginals[label] = without


@inline
def exponentiate(state: State, size: int) -> float:
    """Turn the first `size` log odds into odds, and return their sum."""
    odds, peak, total = state.odds, -math.inf, 0.0
    for label in range(size):
        peak = max(peak, odds[label])
    for label in range(size):
        odds[label] = math.exp(odds[label] - peak)
        total += odds[label]
    return total


@inline
def move_to_end(state: State, slot: int, position: int) -> int:
    """Make the member at `position` the last in its slot's list, and return it."""
    members, last = state.members[slot], state.counts[slot] - 1
    members[position], members[last] = members[last], members[position]
    return int(members[last])


@kernel
def transfer(target: Target, state: State, row: int, home: int, label: int) -> None:
    """Move a row, weighed by `weigh_labels`, from `home` (or nowhere) to `label`."""
    if home >= 0:
        slot = slot_at(state, home)
        count, prior = state.counts[slot], prior_in(target, state, slot)
        if count > 1 and target.family.remove(prior, state.stats[slot], count, target.data[row]):
            state.counts[slot] = count - 1
            state.marginals[slot] = state.trial_marginals[home]
        else:
            rebuild(target, state, slot, count - 1)
    join(target, state, slot_at(state, label), row, state.trial_marginals[label])
