"""The sufficient statistics of a multivariate normal component.

`prior` holds mu, tau, nu and xi. `stats` holds the posterior mean less mu, the factor of
the posterior xi, its determinant as a share of the largest it has been, and working space.

A row may have a weight, which divides its covariance. The posterior tau
then counts weights, not rows.
"""

from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.compiled.jit import inline, shared, vectorised, view
from pymc_alloc.compiled.lanes import PANEL, panel_dot
from pymc_alloc.compiled.maths import copy
from pymc_alloc.numerics import cholesky
from pymc_alloc.numerics.running_moments import TRUSTED_SHARE

#: Forming and factoring a matrix may lose this much of a pivot.
TRUSTED_PIVOT = 1e-6
_SHARE = -1


def stats_size(order: int) -> int:
    """Return the length of `stats`."""
    return (3 + PANEL) * order + 2 * order * order + 1


@inline
def order_of(prior: Floats) -> int:
    """Return the number of columns."""
    return int(prior[-1])


@view
def factor_in(stats: Floats, order: int) -> Floats:
    """Return the part of `stats` that starts with the factor."""
    return stats[order:]


@view
def gap_to(prior: Floats, stats: Floats, x: Floats) -> Floats:
    """Return a row less the posterior mean, in working space."""
    gap = stats[x.size + x.size * x.size :]
    for column in range(x.size):
        gap[column] = x[column] - prior[column] - stats[column]
    return gap


@shared
def clear(prior: Floats, stats: Floats) -> None:
    """Set the statistics to the prior's."""
    order = order_of(prior)
    for column in range(order):
        stats[column] = 0.0
    copy(prior[order + 2 :], factor_in(stats, order), order * order)
    cholesky.factorise(factor_in(stats, order), order)
    stats[_SHARE] = 1.0


@shared
def shift(
    prior: Floats, stats: Floats, x: Floats, weight: float, before: float, after: float
) -> bool:
    """Add a row, or remove it by a negative weight, as the posterior tau changes by that."""
    gap, step = gap_to(prior, stats, x), weight / after
    for column in range(x.size):
        stats[column] += step * gap[column]
    growth = cholesky.update(factor_in(stats, x.size), x.size, before * step, gap)
    stats[_SHARE] = min(stats[_SHARE] * growth, 1.0)
    return growth > 0.0 and stats[_SHARE] > TRUSTED_SHARE


@vectorised
def _sum_products(
    data: Floats,
    rows: Ints,
    weighted: bool,
    sums: Floats,
    matrix: Floats,
    panel: Floats,
) -> None:
    """Add up the rows, less the first, and the upper triangle of their outer products."""
    order, origin = sums.size, data[rows[0]]
    for begin in range(0, rows.size, PANEL):
        chunk = rows[begin : begin + PANEL]
        for i in range(order):
            values, total = panel[i * PANEL :], 0.0
            if not weighted:
                for index in range(chunk.size):
                    values[index] = data[chunk[index], i] - origin[i]
                    total += values[index]
            else:
                for index in range(chunk.size):
                    root = data[chunk[index], -2]
                    values[index] = root * (data[chunk[index], i] - origin[i])
                    total += root * values[index]
            for index in range(chunk.size, PANEL):
                values[index] = 0.0
            sums[i] += total
            for j in range(i + 1):
                matrix[j * order + i] += panel_dot(values, panel[j * PANEL :])


@shared
def add_at_once(
    prior: Floats,
    stats: Floats,
    data: Floats,
    rows: Ints,
    weighted: bool,
    total: float,
    before: float,
) -> bool:
    """Add rows of this total weight, unless one by one would be faster or more accurate.

    If they are `weighted`, the root of its weight is the last value but one of each.
    `before` is the posterior tau so far.
    """
    order = order_of(prior)
    if rows.size < 4 + order // 2:
        return False
    gap = gap_to(prior, stats, data[rows[0]][:order])
    sums = gap[order:]
    matrix = sums[order:]
    panel = matrix[order * order :]
    for index in range(order + order * order):
        sums[index] = 0.0
    _sum_products(data, rows, weighted, sums[:order], matrix, panel)
    cholesky.multiply_out(factor_in(stats, order), order, matrix)

    share, inverse = total / (before + total), 1.0 / total
    for i in range(order):
        gap[i] += sums[i] * inverse
        panel[i] = matrix[i * order + i] + before * share * gap[i] * gap[i]
        for j in range(i + 1):
            matrix[j * order + i] += before * share * gap[i] * gap[j] - sums[i] * sums[j] * inverse
    cholesky.factorise(matrix, order)
    for i in range(order):
        if not matrix[i * order + i] > TRUSTED_PIVOT * panel[i]:
            return False
    for i in range(order):
        stats[i] += share * gap[i]
    copy(matrix, factor_in(stats, order), order * order)
    return True
