"""A few weighted points that stand in for many rows of one column."""

import numpy as np

from pymc_alloc.compiled.arrays import Floats, Ints


def _bin_starts(values: Floats, bins: int) -> Ints:
    """Cut sorted, distinct values into bins of about equal count × width."""
    lengths = np.sqrt(np.diff(values, prepend=values[0]))
    for _ in range(8):  # The gap to an outlier is worth one cut, however wide it is.
        lengths = np.minimum(lengths, lengths.sum() / bins)
    passed = np.cumsum(lengths)
    return np.unique(np.searchsorted(passed, np.arange(bins) * passed[-1] / bins))


def summarise(values: Floats, copies: Ints, bins: int) -> tuple[Floats, Floats]:
    """Return two points per bin and their masses, which keep its first three moments.

    That is Gauss's rule, so a sum of a smooth function over the rows is nearly kept too.
    """
    values, places = np.unique(values, return_inverse=True)
    copies = np.bincount(places, copies).astype(np.int64)
    starts = _bin_starts(values, bins)
    sizes, counts = np.diff(starts, append=values.size), np.add.reduceat(copies, starts)

    def average(terms: Floats) -> Floats:
        return np.add.reduceat(copies * terms, starts) / counts

    # In units of each bin's width, so that no cube overflows.
    lows = values[starts]
    widths = np.where(sizes > 1, values[starts + sizes - 1] - lows, 1.0)
    scaled = (values - lows.repeat(sizes)) / widths.repeat(sizes)
    means = average(scaled)
    gaps = scaled - means.repeat(sizes)
    variances = np.maximum(average(gaps**2), 1e-100)
    lean = average(gaps**3) / (2 * variances)
    reach = np.sqrt(variances + lean**2) * np.array([[-1.0], [1.0]])
    points = lows + widths * (means + lean + reach)
    return points.ravel(), (counts * (1 - lean / reach) / 2).ravel()
