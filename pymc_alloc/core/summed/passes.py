"""Passes over the points: their likelihood, and the sums of the features that it expects."""

import math
from typing import Any

from pymc_alloc.compiled.arrays import BLOCK, Floats, Ints
from pymc_alloc.compiled.blocks import accumulate
from pymc_alloc.compiled.jit import inline, kernel, shared, vectorised
from pymc_alloc.compiled.maths import copy, single_exp, vector_log
from pymc_alloc.core.summed.count_factors import usable_log
from pymc_alloc.core.summed.factors import CONSTANT, PRESENT, VALUE
from pymc_alloc.core.summed.geometry import find_coefficients
from pymc_alloc.core.summed.walk import Points, Room, Walk

#: With larger coefficients a log density would lose its digits, so no walk goes there.
_LARGEST = 1e9


@inline
def block_size(points: Points, block: int) -> int:
    """Return the points in a block, rounded up to whole vectors."""
    return min(BLOCK, (points.size - block * BLOCK + 31) & -32)


@kernel
def _read(readings: Floats, data: Floats, rows: Ints, ends: Ints, points: Points) -> None:
    for point in range(points.size):
        x, block = (
            data[rows[ends[point] - 1] if ends.size else point],
            points.blocks[point // BLOCK],
        )
        for index in range(readings.shape[0]):
            column, category, origin, unit = readings[index]
            cell = x[int(column)]
            value = (cell - origin) / unit if category == VALUE else 1.0 * (cell == category)
            is_one = category == CONSTANT or (category == PRESENT and cell == cell)
            block[index, point % BLOCK] = 1.0 if is_one else value if cell == cell else 0.0


@shared
def read_points(walk: Walk, data: Floats) -> None:
    """Make the points' readings, unless they are up to date."""
    if not walk.is_stale[0]:
        return
    walk.is_stale[0] = walk.rows_change
    _read(walk.readings, data, walk.rows, walk.ends, walk.exact)
    if walk.bins.size:
        _read(walk.readings, walk.bins, walk.rows, walk.ends[:0], walk.approximate)
    for block in range(walk.approximate.blocks.shape[0]):
        for index in range(walk.readings.shape[0]):
            copy(walk.approximate.blocks[block, index], walk.single.blocks[block, index], BLOCK)


@kernel
def expand(pairs: Ints, readings: Any, size: int, products: Any) -> None:
    """Write the products of a block's readings."""
    for product in range(pairs.shape[0]):
        out, first, second = (
            products[product],
            readings[pairs[product, 0]],
            readings[pairs[product, 1]],
        )
        for index in range(size):
            out[index] = first[index] * second[index]


@inline
def _combine(products: Any, coefficients: Any, size: int, out: Any) -> None:
    """Write a weighted sum of the products; several a pass, since stores are the bottleneck."""
    count, constant = coefficients.size, coefficients[0]
    for index in range(size):
        out[index] = constant
    for j in range(1, count - 2, 3):
        a, b, c = coefficients[j], coefficients[j + 1], coefficients[j + 2]
        p, q, r = products[j], products[j + 1], products[j + 2]
        for index in range(size):
            out[index] += a * p[index] + b * q[index] + c * r[index]
    for j in range(count - (count - 1) % 3, count):
        a, p = coefficients[j], products[j]
        for index in range(size):
            out[index] += a * p[index]


@vectorised
def _add_products(products: Any, shares: Any, size: int, sums: Floats) -> None:
    count, zero = sums.size, shares.dtype.type(0)
    for j in range(0, count - 3, 4):
        p, q, r, s = products[j], products[j + 1], products[j + 2], products[j + 3]
        a = b = c = d = zero
        for index in range(size):
            share = shares[index]
            a, b = a + share * p[index], b + share * q[index]
            c, d = c + share * r[index], d + share * s[index]
        for offset, total in enumerate((a, b, c, d)):
            sums[j + offset] += total
    for j in range(count - count % 4, count):
        p, a = products[j], zero
        for index in range(size):
            a += shares[index] * p[index]
        sums[j] += a


@inline
def add_shares(walk: Walk, room: Room, k: int, block: int, size: int) -> None:
    """Count a block's products into `product_sums`, by their shares. The first starts afresh."""
    for label in range(k):
        for product in range(walk.pairs.shape[0] if block == 0 else 0):
            walk.product_sums[label, product] = 0.0
        _add_products(room.products, room.shares[label], size, walk.product_sums[label])


@kernel
def collect_sums(walk: Walk, k: int) -> None:
    """Fill `sums` from `product_sums` and the prior's."""
    for label in range(k):
        sums, known = walk.sums[label], walk.product_sums[label]
        copy(walk.prior_sums, sums, sums.size)
        for term in range(walk.term_weights.size):
            sums[walk.terms[term, 0]] += walk.term_weights[term] * known[walk.terms[term, 1]]


@shared
def prepare(walk: Walk, k: int) -> bool:
    """Fill the rooms' coefficients for the present components; say whether they can be used."""
    size = 0.0
    for label in range(k):
        own, by_feature = walk.in_double.coefficients[label], walk.coefficients
        find_coefficients(walk, walk.positions[label], by_feature)
        for product in range(own.size):
            own[product] = 0.0
        for term in range(walk.term_weights.size):
            own[walk.terms[term, 1]] += walk.term_weights[term] * by_feature[walk.terms[term, 0]]
        own[0] += usable_log(walk.weights[label])
        copy(own, walk.in_single.coefficients[label], own.size)
        for value in by_feature:
            size += abs(value)
        size += abs(own[0])
    return size < _LARGEST


@shared
def weigh_block(walk: Walk, points: Points, k: int, block: int) -> int:
    """Leave a block's running sums as `accumulate` does, after `prepare`; return its size."""
    room, size = walk.in_double, block_size(points, block)
    expand(walk.pairs, points.blocks[block], size, room.products)
    for label in range(k):
        _combine(room.products, room.coefficients[label], size, room.shares[label])
    accumulate(room.shares, walk.zeros, k, size)  # The coefficients hold the weights.
    return size


@vectorised
def score_block(sums: Floats, k: int, masses: Floats, size: int) -> tuple[float, float]:
    """Return a weighed block's log likelihood, and the cases expected outside their best label."""
    peaks, totals = sums[k], sums[k + 1]
    log_likelihood = doubt = 0.0
    for index in range(size):
        log_likelihood += masses[index] * (peaks[index] + vector_log(totals[index]))
        doubt += masses[index] * (1.0 - 1.0 / totals[index])
    return log_likelihood, doubt


@shared
def weigh(walk: Walk, points: Points, k: int) -> tuple[float, float]:
    """Return the log likelihood, and the share of cases expected outside their best component.

    A NaN forbids every step to and from these components.
    """
    if not prepare(walk, k):
        return math.nan, math.nan
    shares, log_likelihood, doubt = walk.in_double.shares, 0.0, 0.0
    for block in range(points.blocks.shape[0]):
        size = weigh_block(walk, points, k, block)
        own = score_block(shares, k, points.blocks[block, -1], size)
        log_likelihood, doubt = log_likelihood + own[0], doubt + own[1]
    return log_likelihood, doubt / walk.cases


@kernel
def _share_block(room: Room, masses: Any, k: int, size: int) -> None:
    """Write each point's mass by component."""
    peaks, totals = room.shares[k], room.shares[k + 1]
    for index in range(size):
        peaks[index], totals[index] = -math.inf, 0.0
    for label in range(k):
        shares = room.shares[label]
        _combine(room.products, room.coefficients[label], size, shares)
        for index in range(size):
            peaks[index] = shares[index] if shares[index] > peaks[index] else peaks[index]
    for label in range(k):
        shares = room.shares[label]
        for index in range(size):
            share = shares[index] = single_exp(shares[index] - peaks[index])
            totals[index] += share
    for index in range(size):
        totals[index] = masses[index] / totals[index]
    for label in range(k):
        shares = room.shares[label]
        for index in range(size):
            shares[index] *= totals[index]


@shared
def expect(walk: Walk, k: int) -> bool:
    """Fill `sums` with those that the components expect, roughly; say whether that could be."""
    if not prepare(walk, k):
        return False
    points, room = walk.single, walk.in_single
    for block in range(points.blocks.shape[0]):
        size = block_size(points, block)
        expand(walk.pairs, points.blocks[block], size, room.products)
        _share_block(room, points.blocks[block, -1], k, size)
        add_shares(walk, room, k, block, size)
    collect_sums(walk, k)
    return True
