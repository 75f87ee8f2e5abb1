"""The range of scales that data can support, between their rounding and their spread.

Missing cells are NaN, and do not count.
"""

import numpy as np

from pymc_alloc.compiled.arrays import Floats, Ints

# m copies of a value, h away from the next, fit a spike better than a smooth
# density once δ falls below about m h² / 4πe.
_SPIKE = 4 * np.pi * np.e
_FEWEST_IN_A_HEAP = 5


def variances(data: Floats, family: str, name: str) -> Floats:
    """Return each column's variance, or refuse data from which no scale can be learnt."""
    constant = np.flatnonzero(np.nanmax(data, axis=0) == np.nanmin(data, axis=0))
    if constant.size:
        where = "the data" if data.shape[1] == 1 else f"column {constant[0]} (counting from 0)"
        cause = "there is only one row" if len(data) == 1 else f"all values in {where} are equal"
        drop = ", or drop the column" if data.shape[1] > 1 and len(data) > 1 else ""
        raise ValueError(
            f"Cannot choose {family}'s {name} from the data, because {cause}. "
            f"Give it, as in {family}({name}=...){drop}."
        )
    return np.asarray(np.nanvar(data, axis=0, ddof=1))


def rounding_variance(column: Floats) -> float:
    """Return the least δ at which rounding alone makes no spikes; 0 without ties."""
    values, copies = np.unique(column[~np.isnan(column)], return_counts=True)
    if copies.max() == 1 or values.size == 1:
        return 0.0
    return float(np.median(np.diff(values)) ** 2 * max(1.0, 2 * copies.max() / _SPIKE))


def scale_bounds(data: Floats, variance: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the lowest, first and highest typical variance of a component, by column."""
    floors = np.array([rounding_variance(column) for column in data.T])
    # Many rows outweigh a floor above the variance; a few would be swamped by it.
    low = np.clip(floors, 1e-40 * variance, variance * max(0.25, len(data) / 400))
    return low, np.maximum(low, variance / 2), np.maximum(low, variance)


def heaps(column: Floats) -> tuple[Floats, Ints, Floats]:
    """Return the values that many rows share, their counts, and the gaps to their neighbours."""
    values, copies = np.unique(column[~np.isnan(column)], return_counts=True)
    gaps = np.diff(values, prepend=-np.inf, append=np.inf)
    # A few ties far out in a tail are no heap.
    heaped = (copies >= max(_FEWEST_IN_A_HEAP, 0.01 * copies.sum())) & (values.size > 1)
    return values[heaped], copies[heaped], np.minimum(gaps[:-1], gaps[1:])[heaped]


def spike_in(column: Floats, delta: float) -> float | None:
    """Return the heap most likely to form a spike, given the prior's δ, if any is likely to."""
    values, copies, gaps = heaps(column)
    pull = copies * gaps**2 / _SPIKE
    return float(values[pull.argmax()]) if pull.max(initial=0) > delta else None


def standardise(values: Floats) -> tuple[Floats, Floats, Floats]:
    """Return standard scores, and each column's centre and scale; a constant's scale is 1."""
    centre, varies = np.nanmean(values, axis=0), np.nanmax(values, 0) > np.nanmin(values, 0)
    scale = np.where(varies, np.nanstd(values, axis=0), 1.0)
    return (values - centre) / scale, centre, scale
