"""How well one column fits as a measurement, under each of several power transforms."""

import math
from typing import NamedTuple

import numpy as np

from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.families.learning.tails import expected_weights, log_kernel
from pymc_alloc.families.student_t import FIRST_DF
from pymc_alloc.numerics.power import Power
from pymc_alloc.thresholds import DECISIVE

#: An origin's distance from the nearest cell, in units of that cell's distance from the median.
_GAPS = 2.0 ** np.arange(-7, 3.1, 0.75)
#: The logarithm and the square root.
_POWERS = 0.0, 0.5
#: A group's variance is drawn toward the pooled one, as by this many rows.
_POOLED_ROWS = 10
#: In standard deviations. The ties in a wider cell would form a component, so no cell counts as
#: wider, and a heap counts as this wide.
WIDEST_CELL = 0.5


class Context(NamedTuple):
    """What the other columns say of each row."""

    labels: Ints
    #: Columns to regress on, complete; and weights that discount the outlying rows.
    others: Floats
    weights: Floats

    @classmethod
    def of(cls, labels: Ints) -> "Context":
        """Return that of groups alone."""
        return cls(labels, np.zeros((labels.size, 0)), np.ones(labels.size))

    def rows(self, chosen: np.ndarray) -> "Context":
        """Return it for some rows. A group too small for a variance joins the largest."""
        labels = self.labels[chosen]
        sizes = np.bincount(labels)
        labels = np.where(sizes[labels] < _POOLED_ROWS / 2, sizes.argmax(), labels)
        labels = np.unique(labels, return_inverse=True)[1]
        return Context(labels, self.others[chosen], self.weights[chosen])


def parameter_cost(rows: int) -> float:
    """Return what one parameter costs in log evidence (Schwarz 1978)."""
    return math.log(rows) / 2


class Transforms(NamedTuple):
    """Candidates for one column, along the axis of columns. The first changes nothing."""

    power: Power
    #: How many parameters each spends, and what it must gain besides.
    parameters: Floats
    margin: float

    @property
    def logarithm(self) -> int:
        """The place of the one that has its origin at 0; or 0, if there is none."""
        return int(np.argmax((self.parameters == 1) & (self.power.power == 0)))

    def costs(self, rows: int) -> Floats:
        """Return what each costs in log evidence."""
        return self.parameters * parameter_cost(rows) + self.margin * (self.parameters > 0)


def transforms_for(column: Floats, heap: float = math.nan) -> Transforms:
    """List logs and roots from origins below and above the cells, and from 0 if they allow it."""
    cells = column[~np.isnan(column) & (column != heap)]
    found = [(1.0, 0.0, 0)]
    for sign in (1, -1) if np.unique(cells).size > 2 else ():
        values = np.sort(sign * cells)
        # Close to the nearest cell, the Jacobian would gain without bound.
        ties = np.searchsorted(values, values[0], "right")
        least = (values[min(2 * ties, values.size - 1)] - values[0]) / 2
        gaps = (np.median(values) - values[0]) * _GAPS
        origins = [(sign * (values[0] - gap), 2) for gap in gaps[gaps >= least]]
        origins += [(0.0, 1)] * bool(values[0] > (least if ties > 1 else 0.0))
        found += [(power, origin, spent) for origin, spent in origins for power in _POWERS]
    power, origin, spent = np.transpose(found)
    # Skew can pass for groups, and groups for skew. So a transform must gain decisively; twice over
    # in a column of both signs, which shows no sign of having a bound.
    margin = DECISIVE * (1 + (cells.min() < 0 < cells.max()))
    return Transforms(Power.for_cells(power, origin, cells[:, None]), spent, margin)


def _log_likelihood(residuals: Floats, members: Floats, heaped: np.ndarray, df: float) -> Floats:
    """Fit each group's centre and scale, for each candidate. Heaped cells go in units of it."""
    weights = np.ones_like(residuals)
    for _ in range(1 if df == math.inf else 5):
        centres = members.T @ (weights * residuals) / (members.T @ weights)
        squares = (residuals - members @ centres) ** 2
        sums, totals = members.T @ (weights * squares), members.T @ weights
        pooled = sums.sum(axis=0) / totals.sum(axis=0) + 1e-12
        variances = (sums + _POOLED_ROWS * pooled) / (totals + _POOLED_ROWS)
        squares /= members @ variances
        weights = expected_weights(squares, min(df, 1e9), 1)
    heights = members[heaped].sum(axis=0) @ np.log(variances) / 2
    heights -= members.sum(axis=0) @ np.log(2 * np.pi * variances) / 2
    return np.asarray(heights + log_kernel(squares, df, 1).sum(axis=0))


def log_evidences(
    column: Floats,
    transforms: Transforms,
    context: Context,
    heap: float = math.nan,
    step: float | None = None,
) -> Floats:
    """Approximate that of each transform, Jacobian included, for cells `step` wide if given."""
    known = ~np.isnan(column)
    (labels, others, weights), cells = context.rows(known), column[known, None]
    values, members = transforms.power.forward(cells), np.eye(labels.max() + 1)[labels]
    scales = values.std(axis=0) + 1e-300
    values = (values - values.mean(axis=0)) / scales
    log_widths = transforms.power.log_slopes(cells) + np.log((step or 1) / scales)
    heaped = cells[:, 0] == heap
    if step:  # The ties at either end were spread inward alone, and so over half a cell.
        rest = cells[~heaped]
        is_at_end = np.minimum(cells - rest.min(), rest.max() - cells) < step / 2
        log_widths = np.minimum(log_widths - math.log(2) * is_at_end, math.log(WIDEST_CELL))
    log_widths[heaped] = math.log(WIDEST_CELL)

    # With few rows to a column, a regression would explain anything.
    others = others if 3 * others.shape[1] < len(cells) else others[:, :0]
    design, roots = np.hstack([members, others]), np.sqrt(weights)[:, None]
    residuals = values - design @ (np.linalg.pinv(roots * design) @ (roots * values))
    cost = parameter_cost(len(cells))
    # Heavy tails must not pass for skew, so every transform is tried with those too.
    normal, heavy = (_log_likelihood(residuals, members, heaped, df) for df in (math.inf, FIRST_DF))
    costs = transforms.costs(len(cells)) + cost * (2 * members.shape[1] + others.shape[1])
    return np.asarray(np.maximum(normal, heavy - cost) + log_widths.sum(axis=0) - costs)
