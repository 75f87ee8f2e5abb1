"""Adding or removing a component that has no members.

A newcomer is drawn given some imagined rows. With none it comes from the prior, and is a birth. If
they are like a parent's, the parent gives way so that the two keep its means, and it is a split.
"""

import math

from pymc_alloc.compiled.arrays import Floats
from pymc_alloc.compiled.jit import inline, kernel, shared
from pymc_alloc.compiled.random import Rng
from pymc_alloc.core.labels.dirichlet import Dirichlet
from pymc_alloc.core.summed import geometry
from pymc_alloc.core.summed.passes import weigh
from pymc_alloc.core.summed.trajectory import restore, save
from pymc_alloc.core.summed.walk import Walk

#: The share of jumps that are births or deaths.
BIRTHS = 0.25
#: A jump whose ratio lies further from 1 than this, before the rows are asked, is not worth a pass.
_HOPELESS = 40.0


@shared
def draw_newcomer(walk: Walk, label: int, rng: Rng) -> None:
    """Draw a position, given rows whose features sum to `walk.candidate`."""
    sums = walk.spare[0]
    for feature in range(sums.size):
        sums[feature] = walk.prior_sums[feature] + walk.candidate[feature]
    geometry.draw(walk, sums, rng, walk.positions[label])


@shared
def log_newcomer_ratio(walk: Walk, label_prior: Dirichlet, log_k: Floats, k: int) -> float:
    """Return the prior ratio for adding component k to those before it, over `draw_newcomer`'s."""
    sums, spare = walk.spare[0], walk.spare[1]
    ratio = log_k[k + 1] - log_k[k] + label_prior.log_weight_density(walk.weights[k])
    geometry.find_coefficients(walk, walk.positions[k], spare)
    for feature in range(sums.size):
        sums[feature] = walk.prior_sums[feature] + walk.candidate[feature]
        ratio -= spare[feature] * walk.candidate[feature]
    ratio += geometry.log_normaliser(walk, sums, spare)
    return ratio - geometry.log_normaliser(walk, walk.prior_sums, spare)


@kernel
def move_last(walk: Walk, label: int, k: int) -> None:
    """Exchange a component with the last of k."""
    weights, own, last = walk.weights, walk.positions[label], walk.positions[k - 1]
    weights[label], weights[k - 1] = weights[k - 1], weights[label]
    for index in range(own.size):
        own[index], last[index] = last[index], own[index]


@kernel
def _imagine(walk: Walk, parent: int, rows: float) -> None:
    geometry.to_means(walk, walk.positions[parent], walk.candidate)
    for feature in range(walk.candidate.size):
        walk.candidate[feature] *= rows


@kernel
def _blend(walk: Walk, parent: int, child: int, share: float) -> float:
    """Move a parent's means this share of the way to a child's; return the log prior ratio."""
    position, means, other = walk.positions[parent], walk.spare[0], walk.spare[1]
    ratio = -geometry.log_prior(walk, position) - geometry.to_means(walk, position, means)
    geometry.to_means(walk, walk.positions[child], other)
    for feature in range(means.size):
        means[feature] += share * (other[feature] - means[feature])
    geometry.from_means(walk, means, position)
    ratio += geometry.log_prior(walk, position) + geometry.to_means(walk, position, means)
    return ratio + (means.size - walk.factors.shape[0]) * math.log1p(-share)


@inline
def _log_weights_ratio(label_prior: Dirichlet, whole: float, taken: float, offset: float) -> float:
    """Return a split's terms in the parent's weight, and in the proposal of the child's."""
    ratio = label_prior.log_weight_density(whole - taken) - label_prior.log_weight_density(whole)
    return ratio + math.log(2.0 * (taken + offset) * math.log1p(0.5 * whole / offset))


@shared
def jump(
    walk: Walk, label_prior: Dirichlet, log_k: Floats, k: int, now: float, rng: Rng
) -> tuple[int, float]:
    """Try one jump from a log likelihood of `now`; return the new k and log likelihood.

    The child is the lighter of a pair. Its weight is of any order, but the more it is like the
    parent, the more it can take unnoticed.
    """
    weights, new_k = walk.weights, k + 2 * rng.below(2) - 1
    if log_k[new_k] == -math.inf:
        return k, now
    rows = 0.0 if rng.uniform() < BIRTHS else walk.cases ** (0.4 * rng.uniform())
    child, parent, ratio = min(k, new_k), rng.below(k), 0.0
    save(walk, k)
    if new_k < k:
        other = rng.other_than(parent, k)
        parent, other = (parent, other) if weights[other] < weights[parent] else (other, parent)
        move_last(walk, other, k)
        parent = other if parent == child else parent
        weights[parent] += weights[child]
        ratio = _blend(walk, parent, child, weights[child] / weights[parent]) if rows else 0.0

    whole = weights[parent]
    offset = 1.0 + 0.5 * rows * math.sqrt(whole)
    _imagine(walk, parent, rows)
    if new_k > k:
        weights[child] = offset * math.expm1(rng.uniform() * math.log1p(0.5 * whole / offset))
        draw_newcomer(walk, child, rng)
    split = log_newcomer_ratio(walk, label_prior, log_k, child)
    split += _log_weights_ratio(label_prior, whole, weights[child], offset)
    if new_k > k:
        weights[parent] -= weights[child]
        ratio = _blend(walk, parent, child, -weights[child] / weights[parent]) if rows else 0.0

    ratio += (new_k - k) * split
    if abs(ratio) < _HOPELESS:
        proposed = weigh(walk, walk.approximate, new_k)[0]
        if rng.accepts(ratio + proposed - now):
            return new_k, proposed
    restore(walk, k)
    return k, now
