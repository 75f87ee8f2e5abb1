"""The likelihood of distinct discrete rows, and the counts that it expects.

A row is read as a few patterns, each for several columns. Patterns are far fewer than rows, so
their products are formed once a pass.
"""

import math
from typing import NamedTuple

import numpy as np

from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.compiled.jit import kernel
from pymc_alloc.compiled.lanes import LANES, add_terms, aligned_zeros, running_sums
from pymc_alloc.compiled.maths import TINY

#: Below this, products of probabilities start to lose their digits.
LEAST_TOTAL = 1e-250
_ROWS_PER_PATTERN = 16


class Patterns(NamedTuple):
    """Codes are those of `tallies.Tallies`."""

    #: By pattern: its codes.
    codes: Ints
    #: By distinct row: its patterns, and its copies.
    rows: Ints
    copies: Floats
    #: By pattern and label.
    probabilities: Floats
    expected: Floats
    #: By label.
    sums: Floats


def new_patterns(codes: Ints, copies: Ints, categories: int, filler: int, width: int) -> Patterns:
    """Cut distinct rows of codes into patterns; `filler` is a code whose probability is 1."""
    rows, columns = codes.shape
    longest = max(1, int(math.log(1 + rows / _ROWS_PER_PATTERN, max(categories, 2))))
    count = -(-columns // longest)
    length = -(-columns // count)
    pieces = np.pad(codes, [(0, 0), (0, count * length - columns)], constant_values=filler)
    pieces = pieces.reshape(-1, length)
    keys = np.zeros(len(pieces), np.int64)
    for column in pieces.T:
        keys = np.unique(keys * (int(column.max(initial=0)) + 1) + column, return_inverse=True)[1]
    distinct = pieces[np.unique(keys, return_index=True)[1]]
    return Patterns(
        codes=distinct,
        rows=keys.reshape(rows, count).astype(np.uint32),
        copies=copies.astype(float),
        probabilities=aligned_zeros(len(distinct), width),
        expected=aligned_zeros(len(distinct), width),
        sums=np.zeros(width),
    )


@kernel
def _multiply_out(patterns: Patterns, table: Floats, k: int) -> None:
    for index in range(patterns.codes.shape[0]):
        codes, products = patterns.codes[index], patterns.probabilities[index]
        for label in range(k):
            product = 1.0
            for code in codes:
                product *= table[code, label]
            products[label] = product
        for label in range(k, k + -k % LANES):
            products[label] = 0.0


@kernel
def log_likelihood(patterns: Patterns, table: Floats, k: int) -> float:
    """Return that of a table by code and label, or NaN if digits would be lost."""
    _multiply_out(patterns, table, k)
    rows, copies, products, sums = (
        patterns.rows,
        patterns.copies,
        patterns.probabilities,
        patterns.sums,
    )
    result = 0.0
    for index in range(copies.size):
        total = running_sums(products, rows[index], k, sums)
        result += copies[index] * math.log(total) if total > LEAST_TOTAL else math.nan
    return result


@kernel
def expect(patterns: Patterns, table: Floats, k: int, counts: Floats) -> None:
    """Write the counts, by code and label, that a table expects given the rows."""
    _multiply_out(patterns, table, k)
    rows, copies, products, sums = (
        patterns.rows,
        patterns.copies,
        patterns.probabilities,
        patterns.sums,
    )
    codes, expected = patterns.codes, patterns.expected
    for index in range(copies.size):
        scale, begin = copies[index] / (running_sums(products, rows[index], k, sums) + TINY), 0
        while begin < k:
            add_terms(sums, begin, sums[begin - 1] if begin else 0.0, scale, expected, rows[index])
            begin += LANES
    for code in range(counts.shape[0]):
        for label in range(k):
            counts[code, label] = 0.0
    for index in range(codes.shape[0]):
        own = expected[index]
        for code in codes[index]:
            for label in range(k):
                counts[code, label] += own[label]
        for label in range(k + -k % LANES):
            own[label] = 0.0
