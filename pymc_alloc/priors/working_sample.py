"""The rows that a prior is learnt from."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.families.base import Family
from pymc_alloc.families.columns import units_of
from pymc_alloc.inputs.cases import Cases
from pymc_alloc.priors.stand_ins import without_intervals

#: Learning sees at most this many rows, so its cost is bounded; wide tables need more.
MOST_ROWS, ROWS_PER_COLUMN = 2000, 80
_FEWEST_CELLS, _FEWEST_SUBJECTS = 20, 300
#: A series shows how long its states last only in stretches, and only over many changes.
_STRETCHES = 5
#: Always the same, so that the data alone decide.
SEED = 2007


def unround(column: Floats, generator: np.random.Generator) -> Floats:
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


def _evenly(size: int, most: int) -> Ints:
    return np.linspace(0, size - 1, min(most, size)).round().astype(np.int64)


def _chosen_cases(data: Cases, shown: np.ndarray) -> Ints:
    """Return evenly spaced cases, the first and last included, with some `shown` in each column."""
    rows, columns = data.values.shape
    size = max(max(MOST_ROWS, ROWS_PER_COLUMN * columns) * data.size // rows, _FEWEST_SUBJECTS)
    chosen = _evenly(data.size, size)
    if data.is_series and data.size > size:
        firsts = _evenly(data.size - size + 1, _STRETCHES)
        chosen = np.unique(firsts[:, None] + np.arange(size))
    for present in shown.T:
        present = np.bincount(data.case_of, present) > 0
        if present[chosen].sum() < min(_FEWEST_CELLS, int(present.sum())):
            own = np.flatnonzero(present)
            chosen = np.union1d(chosen, own[:: -(-own.size // _FEWEST_CELLS)])
    return chosen


def working_sample(family: Family, data: Cases, kept: Sequence[int] | None = None) -> Cases:
    """Return some cases of a series or of sorted data, which hold the family's `kept` columns."""
    generator = np.random.default_rng(SEED)
    if data.is_series:
        data = without_intervals(data.rows(data.time_order[0]), generator)
    kept = data.positions(None) if kept is None else kept
    heaps, is_real = np.full(len(kept), np.nan), np.zeros(len(kept), bool)
    for member, positions in units_of(family, max(kept) + 1):
        if (own := np.isin(kept, positions)).any():
            heaps[own], is_real[own] = member.heap(data.values[:, own]), member.support == "real"
    sample = data.cases(_chosen_cases(data, ~data.missing & (data.values != heaps)))
    values = sample.values.copy()
    for position in np.flatnonzero(is_real):
        column = values[:, position]
        if (spread := ~np.isnan(column) & (column != heaps[position])).any():
            column[spread] = unround(column[spread], generator)
    return replace(sample, values=values)
