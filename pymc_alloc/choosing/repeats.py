"""Finds categories that only repeat another column: its code, a coarser form, or its bands.

Columns are independent within a component, so such a pair makes a group of each category. Whether
that is wanted only the user knows.
"""

import math
from collections.abc import Sequence
from itertools import compress

import numpy as np
from scipy.special import entr

from pymc_alloc.compiled.arrays import Floats
from pymc_alloc.inputs.cases import Cases
from pymc_alloc.notices import warn
from pymc_alloc.thresholds import DECISIVE

_FIRST_LOOK, _MOST_SHOWN = 300, 5


def _are_functions(columns: Floats, source: Floats) -> np.ndarray:
    """Say, for each column, whether rows that agree in the source agree in it."""
    order = source.argsort()
    is_tied = np.diff(source[order]) == 0
    return ~(np.abs(np.diff(columns[:, order])[:, is_tied]) > 0).any(axis=1)


def _follows(codes: Floats, source: Floats, is_ordered: bool, pairs: int) -> bool:
    """Say whether the source fixes each code: by its value, or if ordered, by its band.

    That must be beyond chance among so many `pairs` of columns.
    """
    known = ~np.isnan(codes + source)
    codes, source = codes[known], source[known]
    copies, values = np.unique(codes, return_counts=True)[1], np.unique(source).size
    if copies.size < 2 or not _are_functions(codes[None], source).item():
        return False
    choices = values * math.log(copies.size)
    if is_ordered:
        if np.count_nonzero(np.diff(codes[source.argsort()])) >= copies.size:
            return False
        choices = copies.size * math.log(values)
    return bool(codes.size * entr(copies / codes.size).sum() - choices > DECISIVE + math.log(pairs))


def warn_of_repeats(data: Cases, categories: list[int], columns: Sequence[int]) -> None:
    """Name the `categories` that follow from another of the `columns`."""
    cells, found = data.values[data.counts > 0].T, dict[int, int]()
    few = cells[:, :: 1 + cells.shape[1] // _FIRST_LOOK]
    pairs = len(categories) * len(columns)
    for source in columns:
        if source in found:
            continue
        for position in compress(categories, _are_functions(few[categories], few[source])):
            is_new = position != source and position not in found
            if is_new and _follows(cells[position], cells[source], source not in categories, pairs):
                found[position] = source
    if found:
        names = [data.label(position) for position in sorted(found)]
        shown = [f"{data.label(p)!r} follows from {data.label(found[p])!r}" for p in sorted(found)]
        warn(
            f"Column {'; '.join(shown[:_MOST_SHOWN])}{'; ...' * (len(shown) > _MOST_SHOWN)}. What "
            f"counts twice tends to become groups. Drop {names}, or keep them by listing in Auto."
        )
