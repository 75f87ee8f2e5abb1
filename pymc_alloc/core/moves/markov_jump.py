"""Changes the number of hidden states: by splits and merges of whole runs, and by empty states."""

import math

import numpy as np

from pymc_alloc.compiled.jit import inline, kernel
from pymc_alloc.core.components import (
    adopt_spare,
    decide_pair,
    open_spare,
    pick_two,
    pour,
    slot_at,
    swap_labels,
)
from pymc_alloc.core.empties import birth_or_death
from pymc_alloc.core.labels.markov import Markov
from pymc_alloc.core.move import move
from pymc_alloc.core.neighbours import pick_to_merge, weigh_partners
from pymc_alloc.core.runs import share_runs
from pymc_alloc.core.splitting import log_split_ratio, union
from pymc_alloc.core.state import State
from pymc_alloc.core.target import Setting, Target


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
        weigh_partners(target, state, anchors[0], label, k + 1, pair[1])
        log_ratio += math.log(k * state.odds[k])
    log_ratio += _log_prior_with(target, state, k + 1, pair, (label, k)) - now
    if not state.rng.accepts(log_ratio):
        return False
    adopt_spare(target, state, 0, label)
    adopt_spare(target, state, 1, k)
    return True


@inline
def _merge(target: Target, state: State, k: int, now: float) -> bool:
    label, anchor, absorbed, preference = pick_to_merge(target, state, k)
    first, second = slot_at(state, label), slot_at(state, absorbed)
    if preference == 0.0:
        return False
    whole = union(target, state, first, second)
    # The last label takes the place of the absorbed one.
    joined = absorbed if label == k - 1 else label
    slots, labels = (slot_at(state, k - 1), whole), (absorbed, joined)
    floor = (
        math.log(state.rng.uniform() * preference)
        + now
        - _log_prior_with(target, state, k - 1, slots, labels)
    )
    floor += log_split_ratio(target, state, k - 1, whole, first, second)
    if not floor < 0.0:
        return False
    anchors = (
        _member(state, first, anchor),
        _member(state, second, state.rng.below(state.counts[second])),
    )
    if not share_runs(target, state, k, (label, absorbed), anchors, max(floor, -1e300)) >= floor:
        return False
    adopt_spare(target, state, 2, label)
    swap_labels(state, absorbed, k - 1)
    return True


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
    return 4000 * setting.row_cost + setting.rows * (8 + (30 + 20 * setting.row_cost) / k)


@move(cost=_cost, serves=(Markov,), steps_k=True, reallocates=False)
def markov_jump(target: Target, state: State) -> float:
    """Try a birth or a death, and then a split or a merge; return the latter's acceptance."""
    markov, before = target.label_prior, state.k[0]
    markov.recount(state)
    birth_or_death(target, state)
    k = state.k[0]
    if k != before:
        markov.recount(state)
    now, change = markov.log_probability(k), 0
    if not target.symmetric and state.rng.uniform() < 0.2:
        if k > 1:
            _swap_priors(target, state, now)
    elif state.rng.uniform() < 0.5:
        change = int(_split(target, state, k, now))
    else:
        change = -int(k > 1 and _merge(target, state, k, now))
    state.k[0] = k + change
    return abs(change)
