"""Metropolis-Hastings updates of the hyperparameters (Fearnside 2007, section 3.2.4.6)."""

import math

from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.compiled.jit import entry, kernel
from pymc_alloc.core.operations.components import refresh, slot_at
from pymc_alloc.core.state import State
from pymc_alloc.core.target import Target


@kernel
def _log_likelihood(target: Target, state: State) -> float:
    """Rebuild the components under the prior as it stands, and return the log of (6)."""
    family, prior = target.family, target.priors[0]
    family.clear(prior, target.empty_stats[0])
    empty = target.empty_marginals[0] = family.log_marginal(prior, target.empty_stats[0], 0)
    refresh(target, state)
    total = -state.k[0] * (empty + family.log_constant(prior, 0))
    for label in range(state.k[0]):
        slot = slot_at(state, label)
        total += state.marginals[slot] + family.log_constant(prior, state.counts[slot])
    return total


@entry
def update_hyperparameters(
    target: Target, state: State, positions: Ints, hyperpriors: Floats
) -> None:
    """Take a random step in the log of each listed entry of the prior.

    Each row of `hyperpriors` holds low, high, power and shifted_power. The caller must
    tabulate the target afterwards.
    """
    prior, now = target.priors[0], _log_likelihood(target, state)
    for index in range(positions.size):
        old, hyperprior = prior[positions[index]], hyperpriors[index]
        # Step sizes from 0.1 to 5 suit both a sharp posterior and a far start.
        step = 0.1 * math.exp(4.0 * state.rng.uniform()) * state.rng.normal()
        new = old * math.exp(step)
        if not hyperprior[0] < new < hyperprior[1]:
            continue
        prior[positions[index]] = new
        proposed = _log_likelihood(target, state)
        log_prior = (hyperprior[2] + 1.0) * step + hyperprior[3] * math.log((1 + new) / (1 + old))
        if state.rng.accepts(proposed - now + log_prior):
            now = proposed
        else:
            prior[positions[index]] = old
    _log_likelihood(target, state)
