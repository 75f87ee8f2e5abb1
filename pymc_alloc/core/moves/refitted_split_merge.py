"""The tries of `split_merge`, with the rows' working values redrawn to suit the result.

A row's weight and its missing cells fit the component that it is in, and so speak against any
other by a fraction of a nat each. This move proposes new ones from the new components' central
parameters. That is nearly their conditional, so its ratio is nearly the one with them summed out.

Refitting costs twice what a split does. So a try goes on only with a chance that falls with its
ratio under the old values, and the reverse try's chance enters the decision.
"""

import math

from pymc_alloc.compiled.arrays import Floats
from pymc_alloc.compiled.blocks import Cells
from pymc_alloc.compiled.jit import inline, kernel
from pymc_alloc.compiled.maths import copy, is_interval
from pymc_alloc.core.move import by_rows, move
from pymc_alloc.core.operations.components import (
    adopt_pair,
    adopt_spare,
    find_marginal,
    prior_in,
    rebuild,
    slot_at,
    swap_labels,
)
from pymc_alloc.core.operations.empties import drop_empty, redraw_k
from pymc_alloc.core.operations.reallocation import weigh_working_values
from pymc_alloc.core.operations.splitting import (
    LOWEST,
    log_sharing_term,
    log_split_ratio,
    pick_to_merge,
    propose_split,
    queue_pair,
    replay_split,
    share_queue,
    union,
    weigh_partners,
)
from pymc_alloc.core.state import State
from pymc_alloc.core.target import Target

#: The nats by which old values may wrong a try: in all, and for each row of the smaller part.
_WRONG, _WRONG_A_ROW = 4.0, 0.3
#: Resharing is never given up early, so it is tried this many times as often as in `split_merge`.
_RESHARES = 0.5


@inline
def _has_closed_form(cells: Cells) -> bool:
    intervals = 0
    for column in range(cells.lower.size):
        intervals += is_interval(cells.lower[column], cells.upper[column])
    return intervals < 2


@kernel
def _surprise(target: Target, state: State, slot: int, rows: Floats, draws: bool) -> float:
    """Return the negative log density of proposing a slot's working values in `rows`."""
    family, gaps, total = target.family, target.gaps, 0.0
    prior, theta, count = prior_in(target, state, slot), state.theta[0], state.counts[slot]
    family.draw(prior, state.stats[slot], count, state.centres, theta)
    for index in range(count if gaps.rows.size else 0):
        row = state.members[slot, index]
        gap = state.gap_of[row]
        if gap >= 0:
            cells = Cells(gaps.lower[gap], gaps.upper[gap], state.cells.work)
            if _has_closed_form(cells):
                if draws:
                    family.draw_within(prior, theta, cells, state.rng, rows[row])
                total += family.log_probability(prior, theta, cells)
                total -= family.log_density(prior, theta, rows[row])
    return total + weigh_working_values(target, state, slot, theta, rows, draws)


@kernel
def _copy_members(state: State, slot: int, source: Floats, rows: Floats) -> None:
    for row in state.members[slot][: state.counts[slot]]:
        copy(source[row], rows[row], rows.shape[1])


@kernel
def _refit(target: Target, state: State, slot: int) -> float:
    """Save a slot's rows, redraw their working values and rebuild it; return the `_surprise`."""
    _copy_members(state, slot, target.data, state.saved_rows)
    surprise = _surprise(target, state, slot, target.data, True)
    rebuild(target, state, slot, state.counts[slot])
    return surprise


@inline
def _log_hope(state: State, pair: tuple[int, int], log_ratio: float) -> float:
    """Return the log chance that a try with this ratio is refitted."""
    allowance = _WRONG + _WRONG_A_ROW * min(state.counts[pair[0]], state.counts[pair[1]])
    return min(0.5 * (log_ratio + allowance), 0.0)


@inline
def _split(target: Target, state: State, groups: int) -> bool:
    label = state.rng.below(groups)
    whole = slot_at(state, label)
    if groups == target.k_max or state.counts[whole] < 2:
        return False
    first, second, log_proposal = propose_split(target, state, label, groups)
    pinned = log_split_ratio(target, state, groups, whole, first, second) - log_proposal
    hope = _log_hope(state, (first, second), pinned)
    if not state.rng.accepts(hope):
        return False
    log_ratio = _refit(target, state, first) + _refit(target, state, second) - log_proposal - hope
    log_ratio += log_split_ratio(target, state, groups, whole, first, second)
    back = union(target, state, first, second)
    pinned = -log_split_ratio(target, state, groups, back, first, second)
    log_ratio += _log_hope(state, (first, second), pinned)
    log_ratio -= _surprise(target, state, back, state.saved_rows, False)
    if groups > 1:
        weigh_partners(target, state, int(state.queue[0]), label, groups + 1, (groups, second))
        log_ratio += math.log(groups * state.odds[groups])
    if not state.rng.accepts(log_ratio):
        _copy_members(state, whole, state.saved_rows, target.data)
        return False
    adopt_pair(target, state, (label, groups))
    return True


@inline
def _merge(target: Target, state: State, groups: int) -> bool:
    label, anchor, absorbed, preference = pick_to_merge(target, state, groups)
    first, second = slot_at(state, label), slot_at(state, absorbed)
    whole = union(target, state, first, second)
    pinned = -log_split_ratio(target, state, groups - 1, whole, first, second)
    hope = _log_hope(state, (first, second), pinned)
    if not state.rng.accepts(hope):
        return False
    log_ratio = _refit(target, state, whole) - math.log(preference) - hope
    log_ratio -= log_split_ratio(target, state, groups - 1, whole, first, second)
    log_proposal = replay_split(target, state, (label, absorbed), anchor, LOWEST)
    back = slot_at(state, target.k_max + 1), slot_at(state, target.k_max + 2)
    for part in back:
        find_marginal(target, state, part)
        log_ratio -= _surprise(target, state, part, state.saved_rows, False)
    pinned = log_split_ratio(target, state, groups - 1, whole, back[0], back[1]) - log_proposal
    if not state.rng.accepts(log_ratio + log_proposal + _log_hope(state, back, pinned)):
        _copy_members(state, whole, state.saved_rows, target.data)
        return False
    adopt_spare(target, state, 2, label)
    swap_labels(state, absorbed, groups - 1)
    return True


@inline
def _reshare(target: Target, state: State, groups: int) -> None:
    label, anchor, other, _ = pick_to_merge(target, state, groups)
    labels, old = (label, other), (slot_at(state, label), slot_at(state, other))
    anchors = anchor, state.rng.below(state.counts[old[1]])
    choice = int(state.members[old[0], anchor]), groups
    log_ratio = -log_sharing_term(target, state, old, labels, choice)
    total = queue_pair(state, old, anchors)
    first, second, log_proposal = share_queue(target, state, labels, total, -math.inf)
    log_ratio += _refit(target, state, first) + _refit(target, state, second) - log_proposal
    log_ratio += log_sharing_term(target, state, (first, second), labels, choice)
    # The way back needs the spare slots, and builds the old pair again in them.
    queue_pair(state, old, anchors)
    adopt_pair(target, state, labels)
    log_ratio += share_queue(target, state, labels, total, LOWEST)[2]
    for part in old:
        log_ratio -= _surprise(target, state, part, state.saved_rows, False)
    if not state.rng.accepts(log_ratio):
        for part in old:
            _copy_members(state, part, state.saved_rows, target.data)
            rebuild(target, state, part, state.counts[part])
        adopt_pair(target, state, labels)


@move(
    cost=by_rows(lambda rows, k: 1700 + 45 * (rows / k)),
    needs_symmetry=True,
    needs_refits=True,
    steps_k=True,
    sums_out_k=True,
    reallocates=False,
)
def refitted_split_merge(target: Target, state: State) -> float:
    """Split a component, merge two or reshare two; return whether that changed their number."""
    groups, change = drop_empty(state), 0
    if state.rng.uniform() < _RESHARES * target.reshares:
        if groups > 1:
            _reshare(target, state, groups)
    elif state.rng.uniform() < 0.5:
        change = int(_split(target, state, groups))
    else:
        change = -int(groups > 1 and _merge(target, state, groups))
    redraw_k(target, state, groups + change)
    return abs(change)
