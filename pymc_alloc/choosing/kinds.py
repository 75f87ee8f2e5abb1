"""Which kind of model a column of numbers calls for.

Candidates are compared by their approximate evidence for the same cells, within the groups that the
other columns show. As a measurement, a column also gains by its regression on the others, which
every other kind gives up.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy.special import gammaln, xlogy

from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.families.learning.discrete import log_evidence_by_strength, strengths_for
from pymc_alloc.inputs.cases import Cases
from pymc_alloc.priors.column_fit import (
    WIDEST_CELL,
    Context,
    Transforms,
    log_evidences,
    parameter_cost,
    transforms_for,
)
from pymc_alloc.priors.powers import ColumnSample
from pymc_alloc.review.coarse_columns import has_few_values
from pymc_alloc.thresholds import RARE

MEASUREMENT, CATEGORIES, COUNTS, HEAP = "measurements", "categories", "counts", "a heap and a rest"
#: With more values than this, the order that categories ignore is worth too much.
_MOST_CATEGORIES = 30
#: Only near zero does a count differ from a transformed measurement, so some cells must lie there.
_SMALL_COUNT = 3
#: From nearly all zeros to as good as Poisson.
_DISPERSIONS = np.geomspace(0.05, 1e4, 30)[:, None]


def plain_reason(column: Floats) -> str | None:
    """Say why a column can be no measurement, if that needs no comparison."""
    count = np.unique(column[~np.isnan(column)]).size
    if count <= 2:
        return "constant" if count == 1 else "two values"
    return "a few values" if has_few_values(column) else None


def plain_kind(column: Floats) -> str:
    """Tell small counts from coded answers, in a column that has a `plain_reason`.

    Counts start at 0 and thin out towards their largest value, where a scale just ends.
    """
    values, copies = np.unique(cells := column[~np.isnan(column)], return_counts=True)
    thins_out = values.size > 2 and values[0] == 0 and copies[-1] <= RARE * cells.size
    if not (thins_out and _holds_counts(cells)):
        return CATEGORIES
    one_group = np.zeros(cells.size, np.int64)
    return COUNTS if _as_counts(cells, one_group) > _as_categories(cells, one_group) else CATEGORIES


def _step(column: Floats) -> float | None:
    """Return the spacing of the values, if they repeat and are evenly spaced but for gaps."""
    values = np.unique(cells := column[~np.isnan(column)])
    steps = np.diff(values) / (step := np.diff(values).min())
    is_even = np.allclose(steps, steps.round(), rtol=0, atol=1e-3)
    return float(step) if is_even and values.size < cells.size else None


def _holds_counts(column: Floats) -> bool:
    cells = column[~np.isnan(column)]
    is_whole = (cells == np.abs(cells.round())).all() and _step(cells) == 1
    return bool(is_whole and (cells <= _SMALL_COUNT).mean() >= RARE)


def _has_tail_of_counts(column: Floats) -> bool:
    """Say whether counts from 0 trail off, so that a new row may well have more than any so far.

    Categories would rule that row out, and on many rows they outscore any one curve.
    """
    cells = column[~np.isnan(column)]
    is_thin = np.mean(cells > cells.max() / 2) <= RARE
    return bool(cells.min() == 0 and is_thin and _holds_counts(cells))


def _as_categories(cells: Floats, labels: Ints) -> float:
    _, codes, copies = np.unique(cells, return_inverse=True, return_counts=True)
    shares, strengths = copies / cells.size, strengths_for(copies.size)
    evidence = log_evidence_by_strength(codes.astype(float), labels, shares, strengths)
    return float(evidence.max() - (copies.size - 1) * parameter_cost(cells.size))


def _as_counts(cells: Floats, labels: Ints) -> float:
    """The groups may share one mean, as they may all but share their categories' probabilities."""
    evidences = []
    for groups in labels, 0 * labels:
        n, means = _DISPERSIONS, (np.bincount(groups, cells) / np.bincount(groups))[groups]
        logs = gammaln(n + cells) - gammaln(n) - gammaln(cells + 1)
        logs += xlogy(cells, means / (n + means)) - n * np.log1p(means / n)
        evidences.append(logs.sum(axis=1).max() - (groups.max() + 2) * parameter_cost(cells.size))
    return float(max(evidences))


def _as_measurements(logs: Floats, transforms: Transforms, cells: Floats) -> float:
    """Return the best of the evidences by transform, unless that transform would stretch counts.

    Straightening small counts pulls the least values so far apart that each becomes a group.
    """
    best, cells = logs.argmax(), cells[~np.isnan(cells)]
    if best > 0 and _holds_counts(cells):
        straight = transforms.power.forward(cells[:, None])[:, best]
        if np.diff(np.unique(straight))[0] > WIDEST_CELL * straight.std():
            return -math.inf
    return float(logs[best])


def _candidates(
    sample: ColumnSample, place: int, context: Context, is_alone: bool
) -> Iterator[tuple[str, float]]:
    every, heap, spread = sample.every[:, place], sample.heaps[place], sample.spread[:, place]
    known, step = ~np.isnan(spread), _step(every)
    cells, labels = sample.cells[known, place], context.rows(known).labels
    values = np.unique(every[~np.isnan(every)])
    rivals = {}
    # Most values of a category repeat.
    is_coarse = values.size <= min(_MOST_CATEGORIES, np.count_nonzero(~np.isnan(every)) / 2)
    if step and is_coarse and not (is_alone or _has_tail_of_counts(every)):
        rivals[CATEGORIES] = _as_categories(cells, labels)
    if step and _holds_counts(every):
        rivals[COUNTS] = _as_counts(cells, labels)
    alone = Context.of(context.labels)
    if not math.isnan(heap):
        rest, transforms = np.where(spread == heap, np.nan, spread), transforms_for(every, heap)
        logs = log_evidences(rest, transforms, alone, step=step)
        rivals[HEAP] = _as_categories(1.0 * (cells == heap), labels)
        rivals[HEAP] += _as_measurements(logs, transforms, every[every != heap])
    if rivals:
        transforms = transforms_for(every)
        logs = np.maximum(
            *(log_evidences(spread, transforms, own, heap, step) for own in (context, alone))
        )
        yield MEASUREMENT, _as_measurements(logs, transforms, every)
    yield from rivals.items()


def is_in_doubt(sample: ColumnSample, place: int) -> bool:
    """Say whether a column might be anything but a measurement."""
    column = sample.every[:, place]
    is_coarse = np.unique(column).size <= _MOST_CATEGORIES or _holds_counts(column)
    return bool(_step(column) and is_coarse) or not math.isnan(sample.heaps[place])


def kind_of_column(sample: ColumnSample, place: int, context: Context, is_alone: bool) -> str:
    """Return the kind with the highest evidence. Categories show no groups in a lone column."""
    scores = dict(_candidates(sample, place, context, is_alone))
    return max(scores, key=scores.__getitem__, default=MEASUREMENT)


def are_counts(data: Cases, position: int) -> bool:
    """Say whether a column holds whole numbers that start at 0, and not that alone."""
    cells = data.values[~np.isnan(data.values[:, position]), position]
    is_number = data.supports[position] == "real" and cells.size > 0
    return bool(is_number and cells.min() == 0 < cells.max() and not (cells % 1).any())
