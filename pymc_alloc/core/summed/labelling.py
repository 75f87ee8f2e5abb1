"""Between a chain's labels and a walk's components."""

import math

import numpy as np

from pymc_alloc.compiled.arrays import BLOCK, Floats, Ints
from pymc_alloc.compiled.blocks import draw_labels
from pymc_alloc.compiled.jit import inline, kernel, shared
from pymc_alloc.compiled.maths import TINY, copy
from pymc_alloc.compiled.random import Rng
from pymc_alloc.core.labels.dirichlet import Dirichlet
from pymc_alloc.core.operations.components import clear, slot_at
from pymc_alloc.core.operations.reallocation import list_labels, regroup
from pymc_alloc.core.state import State
from pymc_alloc.core.summed import geometry
from pymc_alloc.core.summed.passes import (
    add_shares,
    block_size,
    collect_sums,
    expand,
    prepare,
    read_points,
    score_block,
    weigh_block,
)
from pymc_alloc.core.summed.walk import Walk
from pymc_alloc.core.target import Target


@inline
def _rows_at(walk: Walk, point: int) -> tuple[int, int]:
    return walk.ends[point - 1] if point else 0, walk.ends[point]


@inline
def _count_block(walk: Walk, k: int, labels: Ints, first: int, size: int) -> None:
    """Write how many copies of each point in a block have each label."""
    shares, present = walk.in_double.shares, min(size, walk.exact.size - first)
    for label in range(k):
        own = shares[label]
        for index in range(size):
            own[index] = 0.0
        if walk.copies.size:
            copy(walk.copies[label, first:], own, present)
    for index in range(0 if walk.copies.size else present):
        for place in range(*_rows_at(walk, first + index)):
            shares[labels[np.uint32(walk.rows[place])], index] += 1.0


@shared
def _draw_components(walk: Walk, label_prior: Dirichlet, k: int, labels: Ints, rng: Rng) -> None:
    for block in range(walk.exact.blocks.shape[0]):
        size = block_size(walk.exact, block)
        _count_block(walk, k, labels, block * BLOCK, size)
        expand(walk.pairs, walk.exact.blocks[block], size, walk.in_double.products)
        add_shares(walk, walk.in_double, k, block, size)
    collect_sums(walk, k)
    for label in range(k):
        count = int(walk.product_sums[label, 0])
        walk.weights[label] = max(math.exp(label_prior.draw_log_weight(0, count, rng)), TINY)
        geometry.draw(walk, walk.sums[label], rng, walk.positions[label])


@inline
def set_out(target: Target, state: State) -> None:
    """Draw the walk's components given the labels."""
    read_points(state.walk, target.data)
    if not target.is_counted:
        list_labels(state)
    _draw_components(state.walk, target.label_prior, state.k[0], state.labels, state.rng)


@inline
def _share_copies(sums: Floats, k: int, copies: int, rng: Rng, out: Floats) -> None:
    for label in range(k - 1, 0, -1):
        chance = max(1.0 - sums[label - 1] / sums[label], 0.0) if copies else 0.0
        out[label] = rng.binomial(copies, chance)
        copies -= int(out[label])
    out[0] = copies


@inline
def _label_block(walk: Walk, k: int, first: int, size: int, rng: Rng, labels: Ints) -> None:
    sums = walk.in_double.shares
    if walk.copies.size:
        for index in range(size):
            copies = int(walk.exact.blocks[first // BLOCK, -1, index])
            _share_copies(sums[:, index], k, copies, rng, walk.copies[:, first + index])
    elif walk.ends.size == labels.size:
        draw_labels(sums, k, size, rng, labels[first:])
    else:
        for index in range(size):
            for place in range(*_rows_at(walk, first + index)):
                threshold, label = rng.uniform() * sums[k - 1, index], 0
                for earlier in range(k - 1):
                    label += sums[earlier, index] < threshold
                labels[walk.rows[place]] = label


@shared
def weigh_and_label(walk: Walk, k: int, rng: Rng, labels: Ints) -> tuple[float, float]:
    """Do as `passes.weigh` on the exact points, and draw their `labels` or their `walk.copies`."""
    prepare(walk, k)
    points, log_likelihood, doubt = walk.exact, 0.0, 0.0
    for block in range(points.blocks.shape[0]):
        size, first = weigh_block(walk, points, k, block), block * BLOCK
        own = score_block(walk.in_double.shares, k, points.blocks[block, -1], size)
        log_likelihood, doubt = log_likelihood + own[0], doubt + own[1]
        _label_block(walk, k, first, min(size, points.size - first), rng, labels)
    return log_likelihood, doubt / walk.cases


@kernel
def count_copies(target: Target, state: State) -> None:
    """Build every component from `walk.copies`, and give each row the label of a random copy."""
    k, copies, prior = state.k[0], state.walk.copies, target.priors[0]
    for label in range(k):
        slot = slot_at(state, label)
        clear(target, state, slot, label)
        stats, count = state.stats[slot], 0
        for row in range(state.labels.size):
            if copies[label, row] > 0.0:
                target.family.add_copies(
                    prior, stats, count, target.data[row], int(copies[label, row])
                )
                count += int(copies[label, row])
        state.counts[slot] = count
        state.marginals[slot] = target.family.log_marginal(prior, stats, count)
    for row in range(state.labels.size):
        total = state.walk.exact.blocks[row // BLOCK, -1, row % BLOCK]
        state.labels[row] = state.rng.choice(copies[:, row], k, total)


@inline
def come_back(target: Target, state: State, k: int) -> None:
    """Replace the state by k components, with the labels from `weigh_and_label`."""
    if target.is_counted:
        state.k[0] = k
        count_copies(target, state)
    else:
        regroup(target, state, k, state.labels)
