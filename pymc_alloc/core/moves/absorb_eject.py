"""Absorption and ejection (Nobile and Fearnside 2007, section 3.2 and appendix A.3)."""

import math

from pymc_alloc.compiled.jit import inline, kernel
from pymc_alloc.core.move import move
from pymc_alloc.core.operations.components import (
    adopt_pair,
    adopt_spare,
    duplicate,
    open_spare,
    pour,
    score,
    share_by_coin,
    slot_at,
    swap_labels,
)
from pymc_alloc.core.state import State
from pymc_alloc.core.target import Target

#: The paper's p₀: the chance that an ejection takes no member or all of them.
ALL_OR_NONE = 0.2


@kernel
def _log_sharing_probability(shape: float, kept: int, ejected: int) -> float:
    """Return the log probability of one sharing by a Beta(shape, shape) coin."""
    return (
        math.lgamma(2.0 * shape)
        - 2.0 * math.lgamma(shape)
        + math.lgamma(shape + kept)
        + math.lgamma(shape + ejected)
        - math.lgamma(2.0 * shape + kept + ejected)
    )


@kernel
def eject_shape(state: State, count: int) -> float:
    """Solve the paper's (25) for a. Below four members it has no root, and a is 1."""
    if count < 4:
        return 1.0
    if state.eject_shapes[count] == 0.0:
        low, high = 1e-3, 1e3
        for _ in range(40):
            middle = math.sqrt(low * high)
            if _log_sharing_probability(middle, count, 0) > math.log(ALL_OR_NONE / 2):
                low = middle
            else:
                high = middle
        state.eject_shapes[count] = low
    return state.eject_shapes[count]


@inline
def _eject_chance(target: Target, k: int) -> float:
    return 0.0 if k == target.k_max else 1.0 if k == 1 else 0.5


@kernel
def _log_eject_ratio(
    target: Target, state: State, k: int, whole: int, kept: int, ejected: int
) -> float:
    """Return log R of (12) for going from k components to k + 1, given the three slots."""
    counts = state.counts
    shape = eject_shape(state, counts[whole])
    return (
        target.log_k[k + 1]
        - target.log_k[k]
        + score(target, state, kept)
        + score(target, state, ejected)
        - score(target, state, whole)
        # The reverse move starts from k + 1; the paper's (15) prints k.
        + math.log((1.0 - _eject_chance(target, k + 1)) / _eject_chance(target, k))
        - _log_sharing_probability(shape, counts[kept], counts[ejected])
    )


@inline
def _eject(target: Target, state: State, k: int) -> bool:
    label = state.rng.below(k)
    whole = slot_at(state, label)
    kept, ejected = open_spare(target, state, 0, label), open_spare(target, state, 1, k)
    shape = eject_shape(state, state.counts[whole])
    share_by_coin(target, state, (whole,), state.rng.beta(shape, shape), ejected, kept)
    if not state.rng.accepts(_log_eject_ratio(target, state, k, whole, kept, ejected)):
        return False
    adopt_pair(target, state, (label, k))
    if target.symmetric:
        swap_labels(state, k, state.rng.below(k + 1))
    state.k[0] = k + 1
    return True


@inline
def _absorb(target: Target, state: State, k: int) -> bool:
    absorbed = state.rng.below(k) if target.symmetric else k - 1
    label = state.rng.other_than(absorbed, k)
    kept, ejected = slot_at(state, label), slot_at(state, absorbed)
    whole = duplicate(target, state, kept, 0)
    pour(target, state, ejected, 0, state.counts[ejected], whole)
    if not state.rng.accepts(-_log_eject_ratio(target, state, k - 1, whole, kept, ejected)):
        return False
    adopt_spare(target, state, 0, label)
    swap_labels(state, absorbed, k - 1)
    state.k[0] = k - 1
    return True


@move(steps_k=True, reallocates=False)
def absorb_eject(target: Target, state: State) -> float:
    """Let a component eject a new one by a Beta-drawn coin, or absorb another."""
    k = state.k[0]
    if state.rng.uniform() < _eject_chance(target, k):
        return _eject(target, state, k)
    return k > 1 and _absorb(target, state, k)
