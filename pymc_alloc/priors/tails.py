"""Learns `StudentT`'s degrees of freedom from the rows' distances to their components."""

import math

import numpy as np

from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.priors.clear_groups import ClearGroups

#: A component with fewer rows than this, and than this share of the largest, may be outliers.
_FEW_ROWS, _SMALL_SHARE = 8, 0.2
_STEPS = 24


def log_kernel(squares: Floats, df: float, columns: int) -> Floats:
    """Return the t's log density at squared distances, less the normal's at 0."""
    if df == math.inf:
        return -squares / 2
    peak = math.lgamma((df + columns) / 2) - math.lgamma(df / 2) - columns / 2 * math.log(df / 2)
    return np.asarray(peak - (df + columns) / 2 * np.log1p(squares / df))


def expected_weights(squares: Floats, df: float, columns: int) -> Floats:
    """Return the mean weight of rows at these squared distances."""
    return (df + columns) / (df + squares)


def profile(squares: Floats, df: float, columns: int) -> float:
    """Return the log likelihood at the best common rescaling, since df and scale trade off."""
    factor = 1.0
    for _ in range(4):
        weights = expected_weights(squares / factor, min(df, 1e9), columns)
        factor = max(float(weights @ squares / (columns * weights.sum())), 1e-12)
    return float(log_kernel(squares / factor, df, columns).mean() - columns / 2 * math.log(factor))


def best_df(squares: Floats, columns: int, bounds: tuple[float, float]) -> float:
    """Return the likeliest df for rows at these squared distances from their components."""
    grid = np.unique(np.geomspace(*bounds, _STEPS)).tolist()
    return max(grid, key=lambda df: profile(squares, df, columns))


def absorb_outliers(
    components: ClearGroups, rows: Floats, labels: Ints, weights: Floats, df: float
) -> tuple[Ints, Floats]:
    """Return labels and weights that put the rows of tiny components in the others' tails.

    A prior that was fitted to outliers in components of their own would keep them there.
    """
    counts = components.counts
    tiny = counts < min(_FEW_ROWS, _SMALL_SHARE * counts.max())
    squares = np.where(tiny[:, None], np.inf, components.squares(rows))
    as_tails = expected_weights(squares.min(axis=0), df, rows.shape[1])
    moved = tiny[labels]
    return np.where(moved, squares.argmin(axis=0), labels), np.where(moved, as_tails, weights)
