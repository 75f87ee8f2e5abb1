"""Births from the prior, and deaths.

`birth_death` adds or removes an empty component (Richardson and Green 1997).
`prior_birth_death` sums the allocation out, so any component may die; the allocation must
be drawn again after it.
"""

import math

from pymc_alloc.compiled.arrays import BLOCK
from pymc_alloc.compiled.jit import kernel
from pymc_alloc.compiled.maths import multiply_into
from pymc_alloc.reference.gibbs import weigh_block
from pymc_alloc.reference.state import JumpState, delete, grow_chance


@kernel
def log_growth_prior(state: JumpState, k: int) -> float:
    """Return the factors common to every jump from k to k + 1.

    They are the prior on k, the Dirichlet's normaliser, the chances of the two
    directions, and the k + 1 places that the new component could have.
    """
    alpha = state.alpha
    return (
        state.k_prior[k + 1]
        - state.k_prior[k]
        + math.lgamma((k + 1) * alpha)
        - math.lgamma(k * alpha)
        - math.lgamma(alpha)
        + math.log((k + 1) * (1.0 - grow_chance(state, k + 1)) / grow_chance(state, k))
    )


@kernel
def _log_birth_ratio(state: JumpState, k: int, odds: float, candidates: int) -> float:
    """Return the ratio for a birth that no row's density gains from.

    The new weight is odds / (1 + odds), and `candidates` components could then die. Its
    Beta(1, k) density and the Jacobian (1 - weight)^(k - 1) leave a factor of 1 / k.
    """
    log_rest = -math.log1p(odds)
    return (
        log_growth_prior(state, k)
        + (state.alpha - 1.0) * (math.log(odds) + (k + 1) * log_rest)
        + state.allocation.size * log_rest
        - math.log(k * candidates)
    )


@kernel
def _propose_birth(state: JumpState, k: int) -> float:
    """Draw a component into label k, and return its weight relative to all the others."""
    state.updates.draw_from_prior(state, k)
    state.weights[k], state.counts[k] = math.expm1(-math.log(state.rng.uniform()) / k), 0
    return state.weights[k]


@kernel
def _total_weight(state: JumpState, without: int) -> float:
    total = 0.0
    for label in range(state.k[0]):
        total += 0.0 if label == without else state.weights[label]
    return total


@kernel
def _decide(state: JumpState, dying: int, log_ratio: float) -> bool:
    """Accept or reject a death, or for -1 the proposed birth, and rescale the weights."""
    log_weight = state.updates.log_birth_weight(state, state.k[0] if dying < 0 else dying)
    if not state.rng.accepts(log_ratio + (log_weight if dying < 0 else -log_weight)):
        return False
    if dying < 0:
        state.k[0] += 1
    else:
        delete(state, dying)
    total = _total_weight(state, -1)
    for label in range(state.k[0]):
        state.weights[label] /= total
    return True


@kernel
def birth_death(state: JumpState) -> bool:
    """Add an empty component, or remove one."""
    k, empty, dying = state.k[0], 0, -1
    for label in range(k):
        state.ranks[empty] = label
        empty += state.counts[label] == 0
    if state.rng.uniform() < grow_chance(state, k):
        log_ratio = _log_birth_ratio(state, k, _propose_birth(state, k), empty + 1)
    elif empty > 0 and k > 1:
        dying = state.ranks[state.rng.below(empty)]
        odds = state.weights[dying] / _total_weight(state, dying)
        log_ratio = -_log_birth_ratio(state, k - 1, odds, empty)
    else:
        return False
    return _decide(state, dying, log_ratio)


@kernel
def _log_gain_from_last(state: JumpState, k: int) -> float:
    """Return the log likelihood with k + 1 components less that with the first k, as weighted."""
    total, product = 0.0, 1.0
    for begin in range(0, state.allocation.size, BLOCK):
        for index in range(weigh_block(state, begin, k + 1)):
            gain = state.block_odds[k, index] / state.block_odds[k - 1, index]
            total, product = multiply_into(total, product, gain)
    return total + math.log(product)


@kernel
def prior_birth_death(state: JumpState) -> bool:
    """Add a component drawn from the prior, or remove any, with the allocation summed out."""
    k, dying, weights, theta = state.k[0], -1, state.weights, state.theta
    if state.rng.uniform() < grow_chance(state, k):
        log_ratio = _log_birth_ratio(state, k, _propose_birth(state, k), k + 1)
        log_ratio += _log_gain_from_last(state, k)
    elif k > 1:
        chosen, dying = state.rng.below(k), k - 1
        weights[chosen], weights[dying] = weights[dying], weights[chosen]
        for index in range(theta.shape[1]):
            theta[chosen, index], theta[dying, index] = theta[dying, index], theta[chosen, index]
        log_ratio = -_log_birth_ratio(state, k - 1, weights[dying] / _total_weight(state, dying), k)
        log_ratio -= _log_gain_from_last(state, k - 1)
    else:
        return False
    return _decide(state, dying, log_ratio)
