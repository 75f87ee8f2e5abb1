"""Hamiltonian updates of a `Logit`'s parameters, given the labels.

A component's mass is the sum of its members' products of terms, which depends on the labels alone
and bounds the curvature. So one range of step sizes suits all data, and none is tuned.
"""

import math

from pymc_alloc.compiled.arrays import BLOCK
from pymc_alloc.compiled.blocks import log_total
from pymc_alloc.compiled.jit import inline, kernel
from pymc_alloc.compiled.maths import copy, dot
from pymc_alloc.core.labels.logit import Logit
from pymc_alloc.core.move import move
from pymc_alloc.core.operations.components import slot_at
from pymc_alloc.core.packed import Setting
from pymc_alloc.core.state import State
from pymc_alloc.core.target import Target
from pymc_alloc.numerics import cholesky

MOST_STEPS = 8
#: The parts of `Logit.room`.
_SLOPES, _MOMENTA, _SAVED = range(3)


@kernel
def _log_density(logit: Logit, state: State) -> float:
    """Return that of the parameters and the labels, and fill in its slopes."""
    k, total = state.k[0], 0.0
    for label in range(k):
        slot = slot_at(state, label)
        coef, slopes = logit.coef[slot], logit.room[_SLOPES, slot]
        alpha, weight = logit.alphas[state.prior_of[slot]], math.exp(coef[0])
        total += dot(coef, logit.sums[slot], coef.size) + alpha * coef[0] - weight
        total += logit.log_slopes_density(slot)
        slopes[0] = logit.sums[slot, 0] + alpha - weight
        for term in range(1, coef.size):
            slopes[term] = logit.sums[slot, term] - coef[term] / logit.sds[term - 1] ** 2
    for begin in range(0, logit.log_times.size, BLOCK):
        size = logit.weigh_block(state, begin)
        total -= log_total(state.block_odds, k, size)
        for label in range(k):
            slopes = logit.room[_SLOPES, slot_at(state, label)]
            logit.block_shares(state, label, size)
            for term in range(slopes.size):
                slopes[term] -= dot(state.leads, logit.design[term][begin:], size)
    return total


@inline
def _factor_mass(logit: Logit, state: State, slot: int) -> None:
    logit.tally(state, slot)
    terms, mass = logit.coef.shape[1], logit.scatters[slot]
    # The prior acts like alpha typical cases.
    cases = max(logit.alphas[state.prior_of[slot]], 1.0)
    for entry in range(mass.size):
        mass[entry] += cases * logit.products[entry]
    for term in range(1, terms):
        mass[term * (terms + 1)] += 1.0 / logit.sds[term - 1] ** 2
    cholesky.factorise(mass, terms)


@kernel
def _leap(logit: Logit, state: State, push: float, drift: float) -> float:
    """Push the momenta by the slopes, using those up, and drift; return the kinetic energy."""
    terms, energy = logit.coef.shape[1], 0.0
    for label in range(state.k[0]):
        slot = slot_at(state, label)
        change, momenta = logit.room[_SLOPES, slot], logit.room[_MOMENTA, slot]
        cholesky.solve_root(logit.scatters[slot], terms, change)
        for term in range(terms):
            change[term] = momenta[term] = momenta[term] + push * change[term]
        cholesky.solve_transposed_root(logit.scatters[slot], terms, change)
        for term in range(terms):
            logit.coef[slot, term] += drift * change[term]
        energy += 0.5 * dot(momenta, momenta, terms)
    return energy


def _cost(setting: Setting, k: float) -> float:
    terms = setting.label_columns + 1
    return 1000 * k + setting.rows * (terms**2 + (MOST_STEPS / 2 + 2) * k * (3 + terms / 2))


@move(cost=_cost, serves=(Logit,), takes_kept=True, reallocates=False)
def logit_weights(target: Target, state: State) -> float:
    """Redraw what the weights do not depend on, and follow one trajectory in all λ and b."""
    logit, k = target.label_prior, state.k[0]
    logit.redraw_common_parts(state)
    if k == 1:
        return 1.0
    terms, before = logit.coef.shape[1], 0.0
    for label in range(k):
        slot = slot_at(state, label)
        _factor_mass(logit, state, slot)
        copy(logit.coef[slot], logit.room[_SAVED, slot], terms)
        for term in range(terms):
            momentum = logit.room[_MOMENTA, slot, term] = state.rng.normal()
            before -= 0.5 * momentum * momentum
    # Short steps leave a far start, and long ones cross the flat posterior of a separation.
    time = 1.2 * (k * terms) ** -0.25 * math.exp(2.0 * state.rng.uniform() - 1.2)
    before, after = before + _log_density(logit, state), 0.0
    for step in range(1 + state.rng.below(MOST_STEPS)):
        _leap(logit, state, time if step else 0.5 * time, time)
        after = _log_density(logit, state)
    if state.rng.accepts(after - _leap(logit, state, 0.5 * time, 0.0) - before):
        return 1.0
    for label in range(k):
        slot = slot_at(state, label)
        copy(logit.room[_SAVED, slot], logit.coef[slot], terms)
    return 0.0
