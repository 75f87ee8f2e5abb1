"""Discrete data as their distinct rows, with tables in which one meets all components at once."""

from typing import NamedTuple

import numpy as np

from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.compiled.lanes import LANES, aligned_zeros
from pymc_alloc.core.packed import PackedMixture

#: The code of a component's weight, which every row has, and that of a missing cell.
WEIGHT, MISSING, FIRST_CELL = range(3)


class Tallies(NamedTuple):
    """The working memory of `moves.tallied_gibbs`. A code stands for a column and a category."""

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
    #: By label: one row's running sums of odds, and how many of its copies each has taken.
    sums: Floats
    taken: Floats
    #: By category.
    shares: Floats


def distinct_rows(data: Floats) -> tuple[Ints, Ints]:
    """Return the rows with equal ones together, and where each run of them ends."""
    cells = np.where(np.isnan(data), -np.pi, data)
    # Equal rows get equal keys. Unequal ones that do too are only less well gathered.
    keys = (cells * np.random.default_rng(0).uniform(1, 2, data.shape[1])).sum(axis=1)
    rows = np.argsort(keys, kind="stable")
    cells = np.where(np.isnan(data), np.inf, data)[rows]
    is_last = np.append((cells[1:] != cells[:-1]).any(axis=1), True)
    return rows, np.flatnonzero(is_last[: rows.size]) + 1


def new_tallies(packed: PackedMixture, slots: int) -> Tallies:
    """Code the data, if they can be tallied."""
    categories, width = packed.setting.categories, slots + -slots % LANES
    data = packed.data if categories else np.zeros((0, 0))
    (rows, ends), columns = distinct_rows(data), data.shape[1]
    cells = FIRST_CELL + categories * np.arange(columns) + data[rows[ends - 1]]
    padded = np.pad(np.nan_to_num(cells, nan=MISSING), [(0, 0), (1, 0)], constant_values=WEIGHT)
    size = FIRST_CELL + columns * categories
    probabilities = aligned_zeros(size, width)
    probabilities[MISSING] = 1.0
    return Tallies(
        codes=np.ascontiguousarray(padded, np.uint32),
        ends=ends,
        rows=rows,
        concentrations=np.zeros((columns, categories)),
        counts=np.zeros((slots, size)),
        probabilities=probabilities,
        taken=np.zeros(width),
        sums=np.zeros(width),
        shares=np.zeros(categories),
    )
