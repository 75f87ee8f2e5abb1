"""Changes the number of hidden states: by splits and merges of whole runs, and by empty states."""

import math

import numpy as np

from pymc_alloc.compiled.jit import inline, kernel
from pymc_alloc.core.labels.markov import Markov
from pymc_alloc.core.move import move
from pymc_alloc.core.operations.components import (
    adopt_pair,
    adopt_spare,
    decide_pair,
    open_spare,
    pick_two,
    pour,
    slot_at,
    swap_labels,
)
from pymc_alloc.core.operations.empties import birth_or_death
from pymc_alloc.core.operations.runs import share_runs
from pymc_alloc.core.operations.splitting import (
    LOWEST,
    log_sharing_term,
    log_split_ratio,
    pick_to_merge,
    union,
    weigh_partners,
)
from pymc_alloc.core.packed import Setting
from pymc_alloc.core.state import State
from pymc_alloc.core.target import Target

#: A merge of unlike states fails at once, so most tries are merges. That favours the acceptance of
#: each split by as much, and soon sheds a state that only copies another.
TRIES, SPLIT_SHARE = 12, 0.06
_LOG_MERGES_A_SPLIT = math.log(1.0 / SPLIT_SHARE - 1.0)


@kernel
def _log_prior_with(
    target: Target, state: State, k: int, slots: tuple[int, int], labels: tuple[int, int]
) -> float:
    """Return the log prior of k states if two slots' members had these labels."""
    trial = state.trial_labels
    for case in range(trial.size):
        trial[case] = state.labels[case]
    for which in range(2):
        for case in state.members[slots[which]][: state.counts[slots[which]]]:
            trial[case] = labels[which]
    target.label_prior.count_transitions(trial, k)
    return target.label_prior.log_probability(k)


@inline
def _member(state: State, slot: int, position: int) -> int:
    return np.int64(state.members[slot, position])  # type: ignore[return-value]


@inline
def _anchors(state: State, pair: tuple[int, int], position: int) -> tuple[int, int]:
    """Return the first component's member at this position, and a random one of the second."""
    other = state.rng.below(state.counts[pair[1]])
    return _member(state, pair[0], position), _member(state, pair[1], other)


@inline
def _split(target: Target, state: State, k: int, now: float) -> bool:
    label = state.rng.below(k)
    whole = slot_at(state, label)
    if k == target.k_max or state.counts[whole] < 2:
        return False
    one, other = pick_two(state, state.counts[whole])
    anchors = _member(state, whole, one), _member(state, whole, other)
    log_ratio = -share_runs(target, state, k + 1, (label, k), anchors, -math.inf)
    pair = slot_at(state, target.k_max + 1), slot_at(state, target.k_max + 2)
    log_ratio += log_split_ratio(target, state, k, whole, pair[0], pair[1])
    if target.symmetric and k > 1:
        weigh_partners(target, state, anchors[0], label, k + 1, (k, pair[1]))
        log_ratio += math.log(k * state.odds[k])
    log_ratio += _log_prior_with(target, state, k + 1, pair, (label, k)) - now
    if not state.rng.accepts(log_ratio + _LOG_MERGES_A_SPLIT):
        return False
    adopt_pair(target, state, (label, k))
    return True


@inline
def _merge(target: Target, state: State, k: int, now: float) -> bool:
    label, anchor, absorbed, preference = pick_to_merge(target, state, k)
    first, second = slot_at(state, label), slot_at(state, absorbed)
    if preference == 0.0:
        return False
    whole = union(target, state, first, second)
    floor = math.log(state.rng.uniform() * preference) + _LOG_MERGES_A_SPLIT
    floor += now - target.label_prior.log_probability_if_merged(k, label, absorbed)
    floor += log_split_ratio(target, state, k - 1, whole, first, second)
    if not floor < 0.0:
        return False
    anchors = _anchors(state, (first, second), anchor)
    if not share_runs(target, state, k, (label, absorbed), anchors, max(floor, LOWEST)) >= floor:
        target.label_prior.recount(state)
        return False
    adopt_spare(target, state, 2, label)
    swap_labels(state, absorbed, k - 1)
    return True


@inline
def _reshare(target: Target, state: State, k: int, now: float) -> None:
    label, anchor, other, preference = pick_to_merge(target, state, k)
    if preference == 0.0:
        return
    labels, old = (label, other), (slot_at(state, label), slot_at(state, other))
    anchors = _anchors(state, old, anchor)
    log_ratio = share_runs(target, state, k, labels, anchors, LOWEST)
    log_ratio -= log_sharing_term(target, state, old, labels, (anchors[0], k)) + now
    log_ratio -= share_runs(target, state, k, labels, anchors, -math.inf)
    new = slot_at(state, target.k_max + 1), slot_at(state, target.k_max + 2)
    log_ratio += log_sharing_term(target, state, new, labels, (anchors[0], k))
    if state.rng.accepts(log_ratio + _log_prior_with(target, state, k, new, labels)):
        adopt_pair(target, state, (label, other))


@inline
def _swap_priors(target: Target, state: State, now: float) -> None:
    """Do as `label_swap`."""
    first, second = pick_two(state, state.k[0])
    pair = open_spare(target, state, 0, first), open_spare(target, state, 1, second)
    for which, other in ((0, second), (1, first)):
        source = slot_at(state, other)
        pour(target, state, source, 0, state.counts[source], pair[which])
    after = _log_prior_with(target, state, state.k[0], pair, (first, second))
    decide_pair(target, state, first, second, after - now)


def _cost(setting: Setting, k: float) -> float:
    own = 5000 * setting.row_cost + setting.rows * (8 + (40 + 30 * setting.row_cost) / k)
    return own + setting.keeps * TRIES * (
        setting.fit_cost + 25 * setting.row_cost * setting.rows / k
    )


@move(cost=_cost, serves=(Markov,), takes_kept=True, steps_k=True, reallocates=False)
def markov_jump(target: Target, state: State) -> float:
    """Try a birth or a death, some splits and merges, and a reshare; return the share of the
    splits and merges that were accepted.
    """
    markov, accepted, before = target.label_prior, 0, state.k[0]
    markov.recount(state)
    birth_or_death(target, state)
    is_stale = state.k[0] != before
    now = markov.log_probability(before)
    for _ in range(TRIES):
        k, change = state.k[0], 0
        if is_stale:
            markov.recount(state)
            now = markov.log_probability(k)
        is_split = state.rng.uniform() < SPLIT_SHARE
        if is_split:
            change = int(_split(target, state, k, now))
        elif k > 1:
            change = -int(_merge(target, state, k, now))
        is_stale = is_split or change != 0
        state.k[0], accepted = k + change, accepted + abs(change)
    if state.k[0] > 1 and target.reshares > 0.0 and state.rng.uniform() < target.reshares:
        markov.recount(state)
        _reshare(target, state, state.k[0], markov.log_probability(state.k[0]))
    if not target.symmetric and state.k[0] > 1:
        markov.recount(state)
        _swap_priors(target, state, markov.log_probability(state.k[0]))
    return accepted / TRIES
