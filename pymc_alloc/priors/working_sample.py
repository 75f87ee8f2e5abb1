"""The rows that a prior is learnt from."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pymc_alloc.compiled.arrays import Floats
from pymc_alloc.families.base import Family
from pymc_alloc.inputs.cases import Cases
from pymc_alloc.priors.stand_ins import without_intervals

#: Learning sees at most this many rows, so its cost is bounded; wide tables need more.
MOST_ROWS, ROWS_PER_COLUMN = 2000, 80
_FEWEST_CELLS, _FEWEST_SUBJECTS = 20, 300
#: Always the same, so that the data alone decide.
SEED = 2007


class Effort(NamedTuple):
    """How a prior is learnt: on what machine code, as in `SettledMixture`, and for how long."""

    as_block: bool = False
    share: float = 1.0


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


def working_sample(family: Family, data: Cases, generator: np.random.Generator) -> Cases:
    """Take evenly spaced cases of sorted data, the first and last included."""
    rows, columns = data.values.shape
    size = max(max(MOST_ROWS, ROWS_PER_COLUMN * columns) * data.size // rows, _FEWEST_SUBJECTS)
    chosen = np.linspace(0, data.size - 1, min(size, data.size)).round().astype(np.int64)
    for present in ~data.missing.T:  # A column that few rows have keeps some of them.
        present = np.bincount(data.case_of, present) > 0
        if present[chosen].sum() < min(_FEWEST_CELLS, int(present.sum())):
            own = np.flatnonzero(present)
            chosen = np.union1d(chosen, own[:: -(-own.size // _FEWEST_CELLS)])
    sample = data.cases(chosen)
    if family.support != "real":
        return sample
    values = sample.values.copy()
    for column, present in zip(values.T, ~sample.missing.T, strict=True):
        column[present] = unround(column[present], generator)
    return replace(sample, values=values)


def standardise(values: Floats) -> tuple[Floats, Floats, Floats]:
    """Return standard scores, and each column's centre and scale; a constant's scale is 1."""
    centre, varies = np.nanmean(values, axis=0), np.nanmax(values, 0) > np.nanmin(values, 0)
    scale = np.where(varies, np.nanstd(values, axis=0), 1.0)
    return (values - centre) / scale, centre, scale
