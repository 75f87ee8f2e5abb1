"""Learns `StudentT`'s degrees of freedom from the rows' distances to their components."""

import math
from typing import Any

import numpy as np
from scipy.special import gammaln

from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.families.learning.clear_groups import ClearGroups
from pymc_alloc.families.learning.learner import grid

#: A component with fewer rows than this, and than this share of the largest, may be outliers.
_FEW_ROWS, _SMALL_SHARE = 8, 0.2


def log_kernel(squares: Floats, df: Any, columns: int) -> Floats:
    """Return the t's log density at squared distances, less the normal's at 0."""
    if np.ndim(df) == 0 and df == math.inf:
        return -squares / 2
    peak = gammaln((df + columns) / 2) - gammaln(df / 2) - columns / 2 * np.log(df / 2)
    return np.asarray(peak - (df + columns) / 2 * np.log1p(squares / df))


def expected_weights(squares: Floats, df: Any, columns: int) -> Floats:
    """Return the mean weight of rows at these squared distances."""
    return (df + columns) / (df + squares)


def profile(squares: Floats, df: Floats, columns: int) -> Floats:
    """Return the log likelihood by df, at the best rescaling, since df and scale trade off."""
    df, factor = df[:, None], np.ones((df.size, 1))
    for _ in range(4):
        weights = expected_weights(squares / factor, df, columns)
        factor = np.maximum(weights @ squares / (columns * weights.sum(axis=1)), 1e-12)[:, None]
    terms = log_kernel(squares / factor, df, columns) - columns / 2 * np.log(factor)
    return np.asarray(terms.sum(axis=1))


def best_df(squares: Floats, columns: int, bounds: tuple[float, float]) -> float:
    """Return the likeliest df for rows at these squared distances from their components."""
    trials = grid(*bounds)
    return float(trials[profile(squares, trials, columns).argmax()])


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
