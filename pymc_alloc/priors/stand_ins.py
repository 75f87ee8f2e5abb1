"""Plausible values for cells that are not exact. Chains start from them."""

from dataclasses import replace
from typing import Any

import numpy as np

from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.inputs.cases import Cases

_MOST_DONORS, _ROWS_AT_ONCE = 1000, 2000


def _inside_intervals(data: Cases, generator: np.random.Generator) -> Floats:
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


def _similar(takers: Floats, donors: Floats, generator: np.random.Generator) -> Ints:
    """Draw a donor near each taker, by the standard scores that both have."""
    has, offers = (~np.isnan(rows) * 1.0 for rows in (takers, donors))
    own, other = np.nan_to_num(takers), np.nan_to_num(donors)
    squares = own**2 @ offers.T + has @ (other**2).T - 2 * own @ other.T
    # A cell that the donor lacks counts as far as two unrelated rows would be.
    squares += 2 * has @ (1 - offers).T
    # The farther the nearest is, the less it is to be preferred to the next.
    squares = squares.clip(0) + 1e-9
    closeness = -squares / squares.min(axis=1, keepdims=True)
    return np.asarray((closeness + generator.gumbel(size=squares.shape)).argmax(axis=1))


def _scatter(scores: Floats, values: Floats, generator: np.random.Generator) -> float:
    """Estimate a column's spread among similar rows, from one half of them to the other."""
    half = len(values) // 2
    if half == 0:
        return 0.0
    gaps = values[:half] - values[half:][_similar(scores[:half], scores[half:], generator)]
    return float(np.median(np.abs(gaps)))  # For normal errors, nearly their standard deviation.


def without_intervals(data: Cases, generator: np.random.Generator) -> Cases:
    """Return the data with a value inside each interval. Missing cells stay missing."""
    if data.bounds is None:
        return data
    return replace(data, values=_inside_intervals(data, generator), bounds=None)


def filled_in(data: Cases, generator: np.random.Generator, skipped: Any = np.False_) -> Cases:
    """Return complete data to start a chain from, but for missing cells in `skipped` columns.

    A missing cell is taken from a similar row that has it, which keeps groups apart. Where many
    take from one, they are scattered, since a chain is slow to widen a heap of working values.
    """
    if data.is_complete:
        return data
    known = _inside_intervals(data, generator)
    values, scale = known.copy(), np.nanstd(known, axis=0)
    scores = (known - np.nanmean(known, axis=0)) / np.where(scale > 0, scale, 1.0)
    for position in np.flatnonzero(data.missing.any(axis=0) & ~skipped).tolist():
        takers, donors = (np.flatnonzero(data.missing[:, position] == v) for v in (True, False))
        donors, others = (
            generator.permutation(donors)[:_MOST_DONORS],
            np.delete(scores, position, 1),
        )
        parts = np.array_split(takers, 1 + takers.size // _ROWS_AT_ONCE)
        chosen = np.concatenate([_similar(others[own], others[donors], generator) for own in parts])
        values[takers, position] = known[donors[chosen], position]
        if data.supports[position] == "real":
            sd = _scatter(others[donors], known[donors, position], generator)
            values[takers, position] += generator.normal(
                0.0, sd * np.sqrt(1 - 1 / np.bincount(chosen)[chosen])
            )
    return replace(data, values=values, bounds=None)
