"""Finds cells that are far more likely typing slips than values of their column.

A few misplaced decimal points lie close together, so no tail can hold them: they form groups.
"""

import numpy as np

from pymc_alloc.compiled.arrays import Floats
from pymc_alloc.priors.powers import heap_in

#: At most this share of a column can be slips, on each side.
_MOST = 0.03
#: This power of the ratio of the tails' lengths is the ratio of a log-normal's quantile gaps.
_SKEW_POWER = 0.737
_NO_LIMIT = -np.inf, np.inf


def _limits(column: Floats) -> tuple[float, float]:
    """Return what would be ±5.6 sd if the column were normal, or log-normal on its long side."""
    cells = np.sort(column[~np.isnan(column) & (column != heap_in(column))])
    if cells.size * _MOST < 1:
        return _NO_LIMIT
    low, high = cells[[outside := int(cells.size * _MOST), -1 - outside]]
    first, median, third = np.quantile(cells, [0.25, 0.5, 0.75])
    if low == first or third == high:
        return _NO_LIMIT
    skew = ((high - third) / (first - low)) ** _SKEW_POWER
    below, above = (1 + ratio + ratio**2 for ratio in (max(1 / skew, 1), max(skew, 1)))
    # With several groups the median may lie near one end.
    down, up = np.maximum([median - low, high - median], (high - low) / 4)
    return median - below * down, median + above * up


def find_limits(values: Floats) -> dict[int, tuple[float, float]]:
    """Return the limits of the columns that have slips, by place.

    Rows that are far out in several columns at once may be a rare group, so their columns get none.
    Nor does a lone column, where nothing tells the two apart.
    """
    if values.shape[1] < 2:
        return {}
    limits = np.array([_limits(column) for column in values.T])
    is_far = (values < limits[:, 0]) | (values > limits[:, 1])
    alone = is_far[is_far.sum(axis=1) == 1].sum(axis=0)
    places = np.flatnonzero(2 * alone > is_far.sum(axis=0)).tolist()
    return {place: (float(limits[place, 0]), float(limits[place, 1])) for place in places}
