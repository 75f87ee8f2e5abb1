"""Putting rows into a state, from known labels or by their conditionals."""

from collections.abc import Callable

import numpy as np

from pymc_alloc.compiled.arrays import Ints
from pymc_alloc.compiled.jit import entry, inline
from pymc_alloc.core.operations.components import prior_index, refresh
from pymc_alloc.core.operations.reallocation import reallocate, reallocate_with_gaps
from pymc_alloc.core.operations.rows import exponentiate, transfer, weigh_labels
from pymc_alloc.core.packed import PackedMixture
from pymc_alloc.core.state import State
from pymc_alloc.core.target import Target

#: The label of a row that has no component yet.
UNSEATED = -1


@entry
def count_in(target: Target, state: State, unseated: Ints) -> None:
    """Count in the listed members, then draw a label for each unseated row in turn."""
    k = state.k[0]
    refresh(target, state)
    for row in unseated:
        weigh_labels(target, state, row, UNSEATED, k)
        transfer(
            target, state, row, UNSEATED, state.rng.choice(state.odds, k, exponentiate(state, k))
        )


def list_members(state: State, k: int, labels: Ints) -> None:
    """List k components' members for `count_in`; the labels lie in `UNSEATED`..k - 1."""
    state.k[0] = k
    for label, slot in enumerate(state.slots[:k]):
        members = np.flatnonzero(labels == label)
        state.members[slot, : members.size] = members
        state.counts[slot] = members.size


@inline
def _prepare_stored(target: Target, state: State) -> None:
    for label in range(state.k[0]):
        target.family.prepare(target.priors[prior_index(target, label)], state.theta[label])


@entry
def reseat(target: Target, state: State) -> None:
    """Draw every label afresh, given the weights and parameters of the last stored draw."""
    _prepare_stored(target, state)
    reallocate(target, state)


@entry
def reseat_with_gaps(target: Target, state: State) -> None:
    """Do as `reseat`, and redraw missing cells and the values inside intervals."""
    _prepare_stored(target, state)
    reallocate_with_gaps(target, state)


def reseat_for(packed: PackedMixture) -> Callable[[Target, State], None]:
    """Return the kernel that draws every label and working value of a posterior afresh."""
    return reseat_with_gaps if packed.gaps.rows.size else reseat


def labels_of(state: State) -> Ints:
    """Return the allocation vector."""
    labels = np.empty(state.labels.size, np.int64)
    for label, slot in enumerate(state.slots[: state.k[0]]):
        labels[state.members[slot, : state.counts[slot]]] = label
    return labels
