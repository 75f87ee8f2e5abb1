"""The rows that a prior is learnt from, and plausible values for the cells that are not exact."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.families.base import Family
from pymc_alloc.families.columns import units_of
from pymc_alloc.inputs.cases import Cases
from pymc_alloc.numerics.random_effects import summing
from pymc_alloc.thresholds import FEWEST_ROWS

_MOST_DONORS, _ROWS_AT_ONCE = 1000, 2000
#: Learning sees at most this many rows, so its cost is bounded; wide tables need more.
MOST_ROWS, ROWS_PER_COLUMN = 2000, 80
#: Long subjects would leave too few to show their groups.
_FEWEST_SUBJECTS = 300
#: A series shows how long its states last only in stretches, and only over many changes.
_STRETCHES = 5
#: Always the same, so that the data alone decide.
SEED = 2007


def _inside_intervals(data: Cases, generator: np.random.Generator) -> Floats:
    values = data.values.copy()
    for position in range(values.shape[1]) if data.bounds is not None else ():
        (lower, upper), completed = data.ends[..., position], data.completed[:, position]
        rows = np.flatnonzero(np.isnan(values[:, position]) & ~data.missing[:, position])
        lower, upper = lower[rows], upper[rows]
        spread = completed.std() or np.abs(completed).max() or 1.0
        # A very wide interval says no more than an open one would, and is filled near the rest.
        near = np.clip(np.median(completed), lower, upper)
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


def _unround(column: Floats, generator: np.random.Generator) -> Floats:
    """Spread tied values over their rounding interval, so that no scale can collapse on them."""
    values, positions, copies = np.unique(column, return_inverse=True, return_counts=True)
    if values.size == 1:
        return column
    gaps = np.diff(values, prepend=-np.inf, append=np.inf)
    widths = np.minimum(gaps[:-1], gaps[1:]) * (copies > 1)
    shifts = widths[positions] * generator.uniform(-0.5, 0.5, column.size)
    # The extremes may be the edge of the support.
    shifts[positions == 0] = np.abs(shifts[positions == 0])
    shifts[positions == values.size - 1] = -np.abs(shifts[positions == values.size - 1])
    return np.asarray(column + shifts)


def without_ties(values: Floats, heaps: Floats, generator: np.random.Generator) -> Floats:
    """Return the columns unrounded, but for their missing cells and any heap."""
    values = values.copy()
    for column, heap in zip(values.T, heaps, strict=True):
        if (spread := ~np.isnan(column) & (column != heap)).any():
            column[spread] = _unround(column[spread], generator)
    return values


def in_order(data: Cases) -> Cases:
    """Return the cases, sorted so that not even rounding depends on their order.

    Intervals get a value; missing cells stay NaN. Their labels get the usual prior.
    """
    keys = data.values if data.bounds is None else np.hstack(list(data.bounds))
    order = np.lexsort(data.followed(keys).T[::-1])
    cases = data.with_plain_labels().with_inputs(frequencies=None)
    cases = cases.rows(order.repeat(data.sample_counts[order]))
    cases = cases.cases(np.argsort(cases.first_rows)) if cases.subjects else cases
    return without_intervals(cases, np.random.default_rng(SEED))


def evenly(size: int, most: int) -> Ints:
    """Return at most so many evenly spaced places, the first and last included."""
    return np.linspace(0, size - 1, min(most, size)).round().astype(np.int64)


def with_some_of_each(chosen: Ints, shown: np.ndarray) -> Ints:
    """Add to some places enough of those that each column of `shown` marks."""
    for present in shown.T:
        if present[chosen].sum() < min(FEWEST_ROWS, int(present.sum())):
            own = np.flatnonzero(present)
            chosen = np.union1d(chosen, own[:: -(-own.size // FEWEST_ROWS)])
    return chosen


def _chosen_cases(data: Cases, shown: np.ndarray) -> Ints:
    """Return evenly spaced cases, with some `shown` in each column."""
    rows, columns = data.values.shape
    size = max(max(MOST_ROWS, ROWS_PER_COLUMN * columns) * data.size // rows, _FEWEST_SUBJECTS)
    chosen = evenly(data.size, size)
    if data.is_series and data.size > size:
        firsts = evenly(data.size - size + 1, _STRETCHES)
        chosen = np.unique(firsts[:, None] + np.arange(size))
    return with_some_of_each(chosen, summing(data.case_of) @ shown > 0)


def working_sample(family: Family, data: Cases, kept: Sequence[int] | None = None) -> Cases:
    """Return some cases of a series or of sorted data, which hold the family's `kept` columns."""
    generator = np.random.default_rng(SEED)
    if data.is_series:
        data = without_intervals(data.rows(data.time_order[0]), generator)
    kept = data.positions(None) if kept is None else kept
    heaps, is_real = np.full(len(kept), np.nan), np.zeros(len(kept), bool)
    for member, positions in units_of(family, max(kept) + 1):
        if (own := np.isin(kept, positions)).any():
            heaps[own] = member.heap(data.values[:, own])
            # A `Distribution` learns no scale, and its ties may be masses of their own.
            is_real[own] = member.support == "real" and not member._keeps
    sample = data.cases(_chosen_cases(data, ~data.missing & (data.values != heaps)))
    values = sample.values.copy()
    values[:, is_real] = without_ties(values[:, is_real], heaps[is_real], generator)
    return replace(sample, values=values)
