"""Finds cells that are far more likely typing slips than values of their column.

A few misplaced decimal points lie close together, so no tail can hold them: they form groups. What
tells a rare group from them is that its rows are unusual in some other column too.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.stats import binom, norm

from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.inputs.cases import Cases
from pymc_alloc.priors.powers import heap_in
from pymc_alloc.thresholds import DECISIVE, RARE

#: This power of the ratio of the tails' lengths is the ratio of a log-normal's quantile gaps.
_SKEW_POWER = norm.isf(RARE) / (norm.isf(RARE) + norm.isf(0.25))
_NO_LIMIT = -np.inf, np.inf
#: Slips may be far out in only one of a few groups, and then share its traits this much more often.
_FEW_GROUPS = 3


def _limits(column: Floats) -> tuple[float, float]:
    """Return what would be ±5.6 sd if the column were normal, or log-normal on its long side."""
    cells = np.sort(column[~np.isnan(column) & (column != heap_in(column))])
    if cells.size * RARE < 1:
        return _NO_LIMIT
    low, high = cells[[outside := int(cells.size * RARE), -1 - outside]]
    first, median, third = np.quantile(cells, [0.25, 0.5, 0.75])
    if low == first or third == high:
        return _NO_LIMIT
    skew = ((high - third) / (first - low)) ** _SKEW_POWER
    below, above = (1 + ratio + ratio**2 for ratio in (max(1 / skew, 1), max(skew, 1)))
    # With several groups the median may lie near one end.
    down, up = np.maximum([median - low, high - median], (high - low) / 4)
    return median - below * down, median + above * up


class _Witnesses:
    """What the other columns say of the rows that are far out in one."""

    def __init__(self, cases: Cases, is_far: np.ndarray, position: int) -> None:
        others = [p for p in cases.positions(None) if p != position]
        self.values, self.is_far = cases.values[:, others], is_far[:, others]
        self.is_coded = list(map(cases.is_coded, others))

    def _traits(self, rows: Ints) -> Iterator[np.ndarray]:
        """Yield marks on all rows, for each trait that these might share."""
        for column, is_far, is_coded in zip(
            self.values.T, self.is_far.T, self.is_coded, strict=True
        ):
            if is_coded:
                yield from (column == code for code in np.unique(column[rows]))
                continue
            yield is_far
            for side in column, -column:
                # A tail that ends among ties is tried both with and without them.
                end = np.nanquantile(side, RARE, method="lower")
                yield from (side < end, side <= end)

    def confirm(self, rows: Ints) -> bool:
        """Say whether these rows are more alike, and more unusual, than slips would be."""
        if 2 * self.is_far[rows].any(axis=1).sum() > rows.size:
            return True
        counts, shares = np.transpose([(t[rows].sum(), t.mean()) for t in self._traits(rows)])
        chances = binom.sf(counts - 1, rows.size, np.minimum(_FEW_GROUPS * shares, 1))
        return bool(chances.min() * len(self.is_coded) < np.exp(-DECISIVE))


def _widened(column: Floats, limit: float, witnesses: _Witnesses) -> float:
    """Return an upper limit that keeps each run of far cells that other columns confirm."""
    if not (far := np.flatnonzero(column > limit)).size:
        return limit
    far, gap = far[column[far].argsort()], limit - np.nanmedian(column)
    runs = np.split(far, np.flatnonzero(np.diff(column[far]) > gap) + 1)
    confirmed = [run for run in runs if witnesses.confirm(run)]
    limit = column[confirmed[-1][-1]] + gap if confirmed else limit
    rest = far[column[far] > limit]  # A wide group may have fallen into many runs.
    return np.inf if rest.size and witnesses.confirm(rest) else limit


def find_limits(cases: Cases, numbers: Sequence[int]) -> dict[int, tuple[float, float]]:
    """Return the limits of those of the columns `numbers` that have slips, by position.

    A lone column of numbers gets none, since nothing tells its slips from a rare group.
    """
    if len(numbers) < 2:
        return {}
    limits = np.full((cases.values.shape[1], 2), _NO_LIMIT)
    limits[numbers] = [_limits(cases.values[:, position]) for position in numbers]
    is_far, found = (cases.values < limits[:, 0]) | (cases.values > limits[:, 1]), {}
    for position in np.flatnonzero(is_far.any(axis=0)).tolist():
        column, witnesses = cases.values[:, position], _Witnesses(cases, is_far, position)
        low = -_widened(-column, -limits[position, 0], witnesses)
        high = _widened(column, limits[position, 1], witnesses)
        if ((column < low) | (column > high)).any():
            found[position] = float(low), float(high)
    return found
