"""Forced changes of the partition, and a measure of the mode that they lead to; see `search`."""

import math

from pymc_alloc.compiled.blocks import Cells
from pymc_alloc.compiled.jit import entry
from pymc_alloc.compiled.maths import TINY
from pymc_alloc.core.data.gaps import free_one_interval
from pymc_alloc.core.operations.components import adopt_spare, refresh, slot_at, swap_labels
from pymc_alloc.core.operations.empties import drop_empty, redraw_k
from pymc_alloc.core.operations.neighbours import pick_partner
from pymc_alloc.core.operations.reallocation import draw_parameters, list_labels
from pymc_alloc.core.operations.rows import exponentiate, move_to_end, weigh_labels
from pymc_alloc.core.operations.splitting import propose_split, union
from pymc_alloc.core.state import State
from pymc_alloc.core.target import Target

#: Exact moves shed a few rows well enough, so a cut is redrawn until its parts are more even.
_LEAST_SHARE, _REDRAWS = 1 / 6, 10


@entry
def cut(target: Target, state: State, label: int) -> None:
    """Split an occupied component, whatever the posterior says, unless k is at its bound."""
    groups = drop_empty(state)
    total = state.counts[slot_at(state, label)]
    if groups < target.k_max and total > 1:
        for _ in range(_REDRAWS):
            first, second, _ = propose_split(target, state, label, groups)
            if min(state.counts[first], state.counts[second]) >= _LEAST_SHARE * total:
                break
        adopt_spare(target, state, 0, label)
        adopt_spare(target, state, 1, groups)
        groups += 1
    redraw_k(target, state, groups)


@entry
def fuse(target: Target, state: State, label: int) -> int:
    """Merge one of several occupied components with a neighbour; return the label of the two."""
    groups = drop_empty(state)
    slot = slot_at(state, label)
    other = pick_partner(target, state, label, state.rng.below(state.counts[slot]), groups)
    union(target, state, slot, slot_at(state, other))
    adopt_spare(target, state, 2, label)
    swap_labels(state, other, groups - 1)
    redraw_k(target, state, groups - 1)
    return other if label == groups - 1 else label


@entry
def label_surprise(target: Target, state: State) -> float:
    """Return the sum of each label's negative log probability, given all the others."""
    k, surprise = state.k[0], 0.0
    for label in range(k):
        slot = slot_at(state, label)
        for position in range(state.counts[slot]):
            weigh_labels(target, state, move_to_end(state, slot, position), label, k)
            total = exponentiate(state, k)
            surprise -= math.log(max(state.odds[label] / total, TINY))
            move_to_end(state, slot, position)
    return surprise


@entry
def weight_surprise(target: Target, state: State) -> float:
    """Redraw the working values that follow each row, and return the like for them."""
    prior, surprise = target.priors[0], 0.0
    draw_parameters(target, state)
    list_labels(state)
    for row in range(state.labels.size):
        theta = state.theta[state.labels[row]]
        surprise += target.family.draw_working_values(prior, theta, state.rng, target.data[row])
    refresh(target, state)
    return surprise


@entry
def cell_surprise(target: Target, state: State) -> float:
    """Return the like for the values of missing cells and intervals, given drawn parameters."""
    gaps, prior, surprise = target.gaps, target.priors[0], 0.0
    cells = Cells(state.cells.lower, state.cells.upper, state.cells.work)
    draw_parameters(target, state)
    list_labels(state)
    for index in range(gaps.rows.size):
        row, source = gaps.rows[index], gaps.sources[index]
        x, theta = target.data[row], state.theta[state.labels[row]]
        free_one_interval(gaps.lower[source], gaps.upper[source], x, state.rng, cells)
        surprise += target.family.log_probability(prior, theta, cells)
        surprise -= target.family.log_density(prior, theta, x)
    return surprise
