"""Plausible values for cells that are not exact. Chains start and priors learn on them."""

from dataclasses import replace
from typing import Any

import numpy as np

from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.inputs.cases import Cases

_MOST_DONORS, _ROWS_AT_ONCE = 1000, 2000


def _inside_intervals(data: Cases, generator: np.random.Generator) -> Floats:
    """Spread values over finite intervals, and a little way into open ones."""
    values = data.values.copy()
    for position in range(values.shape[1]) if data.bounds is not None else ():
        (lower, upper), rough = data.ends[..., position], data.rough[:, position]
        rows = np.flatnonzero(np.isnan(values[:, position]) & ~data.missing[:, position])
        lower, upper = lower[rows], upper[rows]
        spread = rough.std() or np.abs(rough).max() or 1.0
        # A very wide interval says no more than an open one would, and is filled near the rest.
        near = np.clip(np.median(rough), lower, upper)
        reach = 2 * spread * np.abs(generator.normal(size=rows.size)) + spread
        lower, upper = np.maximum(lower, near - reach), np.minimum(upper, near + reach)
        values[rows, position] = generator.uniform(lower, upper)
    return values


def _nearest(takers: Floats, donors: Floats, generator: np.random.Generator) -> Ints:
    """Return each taker's nearest donor, by the standard scores that both have."""
    has, offers = (~np.isnan(rows) * 1.0 for rows in (takers, donors))
    own, other = np.nan_to_num(takers), np.nan_to_num(donors)
    squares = own**2 @ offers.T + has @ (other**2).T - 2 * own @ other.T
    # A cell that the donor lacks counts as far as two unrelated rows would be.
    squares += 2 * has @ (1 - offers).T
    return np.asarray((squares + 1e-6 * generator.random(squares.shape)).argmin(axis=1))


def filled_in(data: Cases, generator: np.random.Generator, skipped: Any = np.False_) -> Cases:
    """Return complete data, but for missing cells in `skipped` columns.

    A missing cell is copied from the most similar row that has it, which keeps groups apart.
    """
    if data.is_complete:
        return data
    known = _inside_intervals(data, generator)
    values, scale = known.copy(), np.nanstd(known, axis=0)
    scores = (known - np.nanmean(known, axis=0)) / np.where(scale > 0, scale, 1.0)
    for position in np.flatnonzero(data.missing.any(axis=0) & ~skipped).tolist():
        takers, donors = (np.flatnonzero(data.missing[:, position] == v) for v in (True, False))
        donors = generator.permutation(donors)[:_MOST_DONORS]
        for rows in np.array_split(takers, 1 + takers.size // _ROWS_AT_ONCE):
            values[rows, position] = known[
                donors[_nearest(scores[rows], scores[donors], generator)], position
            ]
    return replace(data, values=values, bounds=None)
