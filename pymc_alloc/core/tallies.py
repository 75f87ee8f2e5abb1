"""Discrete data as their distinct rows, with tables in which one meets all components at once."""

from typing import NamedTuple

import numpy as np

from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.compiled.lanes import LANES, aligned_zeros
from pymc_alloc.core.patterns import Patterns, new_patterns
from pymc_alloc.core.target import Posterior

#: The code of a component's weight, which every row has, and that of a missing cell.
WEIGHT, MISSING, FIRST_CELL = range(3)


class Tallies(NamedTuple):
    """The working memory of the tallied moves. A code stands for a column and a category."""

    #: By distinct row: `WEIGHT` and its cells' codes; and where its copies end in `rows`.
    codes: Ints
    ends: Ints
    rows: Ints
    #: By column and category.
    concentrations: Floats
    #: By label and code.
    counts: Floats
    #: By code and label.
    probabilities: Floats
    #: Likewise, for trajectories: the tables to go back to, expected counts and momenta.
    saved: Floats
    expected: Floats
    momenta: Floats
    #: By label: one row's running sums of odds, and how many of its copies each has taken.
    sums: Floats
    taken: Floats
    #: By code: the counts of a class that `moves.tallied_growth` might add.
    candidate: Floats
    #: By category.
    shares: Floats
    patterns: Patterns


def distinct_rows(data: Floats) -> tuple[Ints, Ints]:
    """Return the rows with equal ones together, and where each run of them ends."""
    keys = np.zeros(len(data), np.int64)
    for values in data.T:
        codes = np.nan_to_num(values + 1).astype(np.int64)
        if (int(keys.max()) + 1) * (size := int(codes.max()) + 1) >= 2**62:
            keys = np.unique(keys, return_inverse=True)[1]
        keys = keys * size + codes
    rows = np.argsort(keys, kind="stable")
    return rows, np.flatnonzero(np.diff(keys[rows], append=-1)) + 1


def new_tallies(posterior: Posterior, slots: int, walks: bool) -> Tallies:
    """Code the data, if they can be tallied."""
    categories, width = posterior.categories, slots + -slots % LANES
    data = posterior.data if categories else np.zeros((0, 0))
    (rows, ends), columns = distinct_rows(data), data.shape[1]
    cells = FIRST_CELL + categories * np.arange(columns) + data[rows[ends - 1]]
    padded = np.pad(np.nan_to_num(cells, nan=MISSING), [(0, 0), (1, 0)], constant_values=WEIGHT)
    size = FIRST_CELL + columns * categories
    codes, walked = np.ascontiguousarray(padded, np.uint32), slice(None if walks else 0)
    probabilities = aligned_zeros(size, width)
    probabilities[MISSING] = 1.0
    return Tallies(
        codes=codes,
        ends=ends,
        rows=rows,
        concentrations=np.zeros((columns, categories)),
        counts=np.zeros((slots, size)),
        probabilities=probabilities,
        saved=np.zeros((size, width)),
        expected=np.zeros((size, width)),
        momenta=np.zeros((size, width)),
        taken=np.zeros(width),
        sums=np.zeros(width),
        candidate=np.zeros(size),
        shares=np.zeros(categories),
        patterns=new_patterns(
            codes[walked], np.diff(ends, prepend=0)[walked], categories, MISSING, width
        ),
    )
