"""A Hamiltonian trajectory of the weights and positions.

Where components overlap, blocked sweeps creep along a valley by a random walk. With momentum, the
same distance takes about the root of as many passes. A weight is softplus(t)², so its coordinate t
is its root if it is large, and half its logarithm if it is small.
"""

import math

from pymc_alloc.compiled.jit import inline, kernel, shared
from pymc_alloc.compiled.maths import copy
from pymc_alloc.compiled.random import Rng
from pymc_alloc.core.labels.dirichlet import Dirichlet
from pymc_alloc.core.summed import geometry
from pymc_alloc.core.summed.effort import FEWEST_STEPS
from pymc_alloc.core.summed.passes import expect, weigh
from pymc_alloc.core.summed.walk import Walk


@kernel
def save(walk: Walk, k: int) -> None:
    """Keep the first k components for `restore`."""
    copy(walk.weights, walk.saved_weights, k)
    for label in range(k):
        copy(walk.positions[label], walk.saved_positions[label], walk.prior_sums.size)


@kernel
def restore(walk: Walk, k: int) -> None:
    """Go back to the components of the last `save`."""
    copy(walk.saved_weights, walk.weights, k)
    for label in range(k):
        copy(walk.saved_positions[label], walk.positions[label], walk.prior_sums.size)


@kernel
def _log_density(walk: Walk, label_prior: Dirichlet, k: int, least: float) -> float:
    """Return that of the moving components' coordinates and momenta, without the rows."""
    total = 0.0
    for label in range(k):
        if walk.saved_weights[label] < least:
            continue
        weight = walk.weights[label]
        if weight < least:  # It would not move on the way back.
            return -math.inf
        root = math.sqrt(weight)
        total += label_prior.log_weight_density(weight) + math.log(-root * math.expm1(-root))
        total += geometry.log_prior(walk, walk.positions[label])
        for momentum in walk.momenta[label]:
            total -= 0.5 * momentum * momentum
    return total


@inline
def _push(walk: Walk, label_prior: Dirichlet, label: int, time: float) -> None:
    weight, momentum = walk.weights[label], walk.momenta[label]
    root, slope = math.sqrt(weight), label_prior.weight_slope(weight)
    slope = 2.0 * root * slope + (2.0 * walk.product_sums[label, 0] + 1.0) / root - 1.0
    momentum[0] += 0.5 * time * (1.0 - math.expm1(-root) * slope)
    geometry.push(walk, walk.positions[label], walk.sums[label], weight, time, momentum[1:])


@inline
def _weight_at(t: float) -> float:
    return (max(t, 0.0) + math.log1p(math.exp(-abs(t)))) ** 2


@inline
def _drift(walk: Walk, label: int, time: float) -> None:
    root, momentum = math.sqrt(walk.weights[label]), walk.momenta[label]
    start, half = root + math.log(-math.expm1(-root)), 0.25 * time * momentum[0]
    geometry.drift(walk, momentum[1:], _weight_at(start + half), time, walk.positions[label])
    walk.weights[label] = _weight_at(start + 2.0 * half)


@shared
def follow_trajectory(walk: Walk, label_prior: Dirichlet, k: int, now: float, rng: Rng) -> float:
    """Try one trajectory from a log likelihood of `now`, and return the new one.

    Small normal components are too steep, and stay.
    """
    save(walk, k)
    least, moving = walk.least_weight * math.exp(2.0 * rng.uniform()), 0
    for label in range(k):
        moving += walk.weights[label] >= least
        for index in range(walk.momenta.shape[1]):
            walk.momenta[label, index] = rng.normal()
    if moving == 0:
        return now
    before = now + _log_density(walk, label_prior, k, least)
    time = (1.1 + 1.0 * rng.uniform()) / (moving * walk.prior_sums.size) ** 0.25
    steps = FEWEST_STEPS + rng.below(walk.effort.steps)
    for step in range(steps + 1):
        if not expect(walk, k):
            restore(walk, k)
            return now
        for label in range(k):
            if walk.saved_weights[label] >= least:
                _push(walk, label_prior, label, time if 0 < step < steps else 0.5 * time)
                if step < steps:
                    _drift(walk, label, time)
    proposed = weigh(walk, walk.approximate, k)[0]
    if rng.accepts(proposed + _log_density(walk, label_prior, k, least) - before):
        return proposed
    restore(walk, k)
    return now
