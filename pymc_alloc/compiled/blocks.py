"""Blocks of rows, and categorical draws for a whole block in loops over rows that vectorise."""

import math
from typing import NamedTuple

import numpy as np

from pymc_alloc.compiled.arrays import BLOCK, Floats, Ints
from pymc_alloc.compiled.jit import inline, kernel, vectorised
from pymc_alloc.compiled.maths import exp_nonpositive
from pymc_alloc.compiled.random import Rng


class RowBlock(NamedTuple):
    """Up to `BLOCK` rows, with room for a family to work in."""

    #: By column and row.
    values: Floats
    #: Like `values`, with one more column.
    work: Floats
    #: As long as a component's statistics.
    spare: Floats


class Component(NamedTuple):
    """A component as its family sees it."""

    prior: Floats
    stats: Floats
    count: int  # type: ignore[assignment]
    log_marginal: float


class Cells(NamedTuple):
    """A row by the ends of its cells: equal for an exact one, and infinite for a missing one."""

    lower: Floats
    upper: Floats
    #: Room for a family to work in.
    work: Floats


def new_cells(columns: int) -> Cells:
    """Allocate room for one row."""
    return Cells(np.zeros(columns), np.zeros(columns), np.zeros((2 * columns + 3, columns + 1)))


@inline
def load_block(data: Floats, begin: int, block: Floats) -> tuple[int, int]:
    """Copy the next rows into `block`, column by column.

    Returns their number, and that rounded up to whole vectors, which are faster than a
    remainder. The surplus holds stale rows.
    """
    rows = data[begin : begin + BLOCK]
    for column in range(data.shape[1]):
        values = block[column]
        for index in range(rows.shape[0]):
            values[index] = rows[index, column]
    return rows.shape[0], (rows.shape[0] + 15) & -16


@inline
def gather_block(data: Floats, rows: Ints, size: int, block: Floats) -> None:
    """Copy the first `size` of some listed rows into `block`, column by column."""
    for column in range(data.shape[1]):
        values = block[column]
        for index in range(size):
            values[index] = data[rows[index], column]


@kernel
def accumulate(odds: Floats, log_weights: Floats, k: int, size: int) -> None:
    """Turn k rows of log densities into running sums of weight × density.

    Each column is scaled by its largest term, whose log is left in row k; row k + 1
    gets the totals.
    """
    peaks, totals = odds[k], odds[k + 1]
    for index in range(size):
        peaks[index], totals[index] = -math.inf, 0.0
    for label in range(k):
        terms, log_weight = odds[label], log_weights[label]
        for index in range(size):
            value = terms[index] = terms[index] + log_weight
            peaks[index] = value if value > peaks[index] else peaks[index]
    for label in range(k):
        terms = odds[label]
        for index in range(size):
            total = totals[index] + exp_nonpositive(terms[index] - peaks[index])
            terms[index] = totals[index] = total


@vectorised
def log_total(odds: Floats, k: int, size: int) -> float:
    """Return the sum of the logs of the mixture densities from `accumulate`."""
    total = 0.0
    # Each scaled density lies between 1 and k, so this many can share one log.
    for begin in range(0, size, 64):
        peaks, totals, product = odds[k, begin:], odds[k + 1, begin:], 1.0
        for index in range(min(64, size - begin)):
            total += peaks[index]
            product *= totals[index]
        total += math.log(product)
    return total


@kernel
def draw_labels(odds: Floats, k: int, size: int, rng: Rng, labels: Ints) -> None:
    """Draw a label for each column of the sums from `accumulate`."""
    thresholds, totals = odds[k], odds[k + 1]
    rng.fill(thresholds, size)
    for index in range(size):
        thresholds[index] *= totals[index]
        labels[index] = 0
    for label in range(k - 1):
        sums = odds[label]
        for index in range(size):
            labels[index] += sums[index] < thresholds[index]
