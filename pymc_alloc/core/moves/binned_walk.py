"""A long walk in k, the weights and the parameters, on binned data and then checked.

Given many rows' labels, overlapping components can barely move. This move sums the
labels out, and takes many Metropolis-Hastings steps on a few hundred points that stand
in for the rows. One decision on the real rows then corrects for the binning exactly,
because every step is reversible. It needs a symmetric prior.
"""

import math

from pymc_alloc.compiled.jit import inline, kernel
from pymc_alloc.compiled.maths import copy, exp_nonpositive, log_add_exp
from pymc_alloc.core.components import pick_two
from pymc_alloc.core.move import move
from pymc_alloc.core.parameters import draw_parameters
from pymc_alloc.core.reallocation import draw_allocation, regroup
from pymc_alloc.core.state import State
from pymc_alloc.core.target import Target
from pymc_alloc.core.walk import Walk, binned_log_likelihood, walk_size


@kernel
def _tabulate(target: Target, state: State, row: int) -> None:
    walk = state.walk
    out = walk.densities[row]
    target.family.block_log_density(
        target.priors[0], walk.theta[row], walk.points, out.size, out, state.block.work
    )
    for index in range(out.size):
        out[index] = exp_nonpositive(min(out[index], 600.0))


@inline
def _nudge(target: Target, state: State, k: int) -> float:
    walk, prior, label = state.walk, target.priors[0], state.rng.below(k)
    members = state.labels.size * math.exp(walk.log_weights[label])
    count = 2 + int(members * math.exp(-1.0 - 3.0 * state.rng.uniform()))
    walk.trial[k], walk.trial[label] = walk.trial[label], -math.inf
    return walk.proposals.nudge(
        prior, walk.theta[label], count, state.rng, state.block.spare, walk.theta[k]
    )


@inline
def _trade_weight(target: Target, state: State, k: int) -> float:
    """Take a random step in the log ratio of two weights, keeping their sum."""
    trial, (first, second) = state.walk.trial, pick_two(state, k)
    before, both = trial[first] + trial[second], log_add_exp(trial[first], trial[second])
    scale = math.exp(1.5 + 1.5 * state.rng.uniform())
    lead = trial[first] - trial[second]
    lead += state.rng.normal() * scale / math.sqrt(1.0 + state.labels.size * math.exp(both))
    trial[first], trial[second] = both - log_add_exp(0.0, -lead), both - log_add_exp(0.0, lead)
    return target.alphas[0] * (trial[first] + trial[second] - before)


@kernel
def _log_split_ratio(
    target: Target, state: State, k: int, whole: int, first: int, second: int
) -> float:
    """Return the log acceptance ratio of a split from k components, but for the likelihood."""
    walk, alpha, rows = state.walk, target.alphas[0], state.labels.size
    log_weights, theta = walk.trial, walk.theta
    ratio = target.log_k[k + 1] + math.lgamma((k + 1) * alpha + rows)
    ratio -= target.log_k[k] + math.lgamma(k * alpha + rows) + math.lgamma(alpha)
    ratio += (alpha - 1.0) * (log_weights[first] + log_weights[second] - log_weights[whole])
    share = math.exp(log_weights[second] - log_weights[whole])
    ratio += walk.proposals.log_split_ratio(
        target.priors[0], theta[whole], theta[first], theta[second], share
    )
    return ratio + log_weights[whole]


@inline
def _split(target: Target, state: State, k: int) -> float:
    walk, label, share = state.walk, state.rng.below(k), state.rng.uniform()
    trial, theta = walk.trial, walk.theta
    walk.proposals.split(theta[label], share, state.rng, theta[k], theta[k + 1])
    trial[k], trial[k + 1] = trial[label] + math.log1p(-share), trial[label] + math.log(share)
    ratio = _log_split_ratio(target, state, k, label, k, k + 1)
    trial[label] = -math.inf
    return ratio


@inline
def _merge(target: Target, state: State, k: int) -> float:
    walk, (first, second) = state.walk, pick_two(state, k)
    trial, theta = walk.trial, walk.theta
    trial[k] = log_add_exp(trial[first], trial[second])
    walk.proposals.merge(theta[first], theta[second], math.exp(trial[second] - trial[k]), theta[k])
    ratio = -_log_split_ratio(target, state, k - 1, k, first, second)
    trial[first] = trial[second] = -math.inf
    return ratio


@inline
def _propose(target: Target, state: State, k: int) -> tuple[int, float]:
    """Fill `trial`; return how many components are new, and the log ratio so far."""
    copy(state.walk.log_weights, state.walk.trial, k)
    kind = state.rng.uniform()
    if kind < 0.4:
        return 1, _nudge(target, state, k)
    if kind < 0.55:
        return 2, _split(target, state, k) if k < target.k_max else -math.inf
    if k == 1:
        return 0, -math.inf
    if kind < 0.7:
        return 1, _merge(target, state, k)
    return 0, _trade_weight(target, state, k)


@inline
def _adopt(walk: Walk, size: int) -> int:
    """Make the trial current, filling each dropped row from the end; return the new k."""
    for row in range(size - 1, -1, -1):
        if walk.trial[row] == -math.inf:
            size -= 1
            walk.trial[row] = walk.trial[size]
            copy(walk.theta[size], walk.theta[row], walk.theta.shape[1])
            copy(walk.densities[size], walk.densities[row], walk.totals.size)
    copy(walk.trial, walk.log_weights, size)
    return size


@inline
def _walk(target: Target, state: State, k: int) -> tuple[int, float]:
    """Walk from the drawn parameters; return the last k, and the gain in binned likelihood."""
    walk = state.walk
    for label in range(k):
        walk.trial[label] = walk.log_weights[label] = state.log_weights[label]
        copy(state.theta[label], walk.theta[label], walk.theta.shape[1])
        _tabulate(target, state, label)
    start = now = binned_log_likelihood(walk, k)
    for _ in range(walk.steps):
        new, log_ratio = _propose(target, state, k)
        if not log_ratio > -math.inf:
            continue
        for row in range(k, k + new):
            _tabulate(target, state, row)
        proposed = binned_log_likelihood(walk, k + new)
        if state.rng.accepts(log_ratio + proposed - now):
            k, now = _adopt(walk, k + new), proposed
    return k, now - start


def _cost(rows: int, k: float) -> float:
    bins, steps = walk_size(rows)
    return rows * (25 + 9 * k) + steps * (400 + 10 * bins)


@move(cost=_cost, needs_symmetry=True, needs_proposals=True, steps_k=True)
def binned_walk(target: Target, state: State) -> float:
    """Walk, and draw every label from where the walk ends, or if rejected where it began."""
    k, walk, total = state.k[0], state.walk, -math.inf
    draw_parameters(target, state)
    for label in range(k):
        total = log_add_exp(total, state.log_weights[label])
    for label in range(k):
        state.log_weights[label] -= total

    new_k, binned_gain = _walk(target, state, k)
    gain = draw_allocation(
        target, state, new_k, walk.log_weights, walk.theta, state.trial_labels, True
    )
    gain -= draw_allocation(target, state, k, state.log_weights, state.theta, state.labels, True)
    accepted = state.rng.accepts(gain - binned_gain)
    regroup(
        target, state, new_k if accepted else k, state.trial_labels if accepted else state.labels
    )
    return 1.0 * accepted
