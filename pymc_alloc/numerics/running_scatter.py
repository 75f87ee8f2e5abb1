"""The sufficient statistics of a multivariate normal component.

`prior` holds mu, tau, nu and xi. `stats` holds the posterior mean less mu, the factor of
the posterior xi, its determinant as a share of the largest it has been, and working space.
"""

from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.compiled.jit import inline, kernel, shared, vectorised, view
from pymc_alloc.compiled.maths import copy
from pymc_alloc.numerics import cholesky
from pymc_alloc.numerics.running_moments import TRUSTED_SHARE

#: Rows whose outer products are summed in one pass.
_PANEL = 32
#: Forming and factoring a matrix may lose this much of a pivot.
_TRUSTED_PIVOT = 1e-6
_SHARE = -1


def stats_size(order: int) -> int:
    """Return the length of `stats`."""
    return (3 + _PANEL) * order + 2 * order * order + 1


@inline
def order_of(prior: Floats) -> int:
    """Return the number of columns."""
    return int(prior[-1])


@inline
def rows_counted(prior: Floats, count: int) -> tuple[float, float]:
    """Return the posterior tau and nu."""
    order = order_of(prior)
    return prior[order] + count, prior[order + 1] + count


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
def _shift(prior: Floats, stats: Floats, x: Floats, before: float, after: float) -> bool:
    """Add or remove a row, as the posterior tau goes from `before` to `after`."""
    gap, step = gap_to(prior, stats, x), (1.0 if after > before else -1.0) / after
    for column in range(x.size):
        stats[column] += step * gap[column]
    growth = cholesky.update(factor_in(stats, x.size), x.size, before * step, gap)
    stats[_SHARE] = min(stats[_SHARE] * growth, 1.0)
    return growth > 0.0 and stats[_SHARE] > TRUSTED_SHARE


@inline
def add(prior: Floats, stats: Floats, count: int, x: Floats) -> None:
    """Add a row by a rank-one update."""
    _shift(prior, stats, x, prior[x.size] + count, prior[x.size] + (count + 1))


@inline
def remove(prior: Floats, stats: Floats, count: int, x: Floats) -> bool:
    """Remove a row by a rank-one downdate; return whether the result can be trusted."""
    return _shift(prior, stats, x, prior[x.size] + count, prior[x.size] + (count - 1))


@vectorised
def _sum_products(data: Floats, rows: Ints, sums: Floats, matrix: Floats, panel: Floats) -> None:
    """Add up the rows, less the first, and the upper triangle of their outer products."""
    order, origin = data.shape[1], data[rows[0]]
    for begin in range(0, rows.size, _PANEL):
        chunk = rows[begin : begin + _PANEL]
        for i in range(order):
            values, total = panel[i * _PANEL :], 0.0
            for index in range(chunk.size):
                values[index] = data[chunk[index], i] - origin[i]
                total += values[index]
            for index in range(chunk.size, _PANEL):
                values[index] = 0.0
            sums[i] += total
            for j in range(i + 1):
                others, total = panel[j * _PANEL :], 0.0
                for index in range(_PANEL):
                    total += values[index] * others[index]
                matrix[j * order + i] += total


@shared
def _add_at_once(prior: Floats, stats: Floats, count: int, data: Floats, rows: Ints) -> bool:
    """Add rows through their scatter matrix, or do nothing if that would lose precision."""
    order = data.shape[1]
    gap = gap_to(prior, stats, data[rows[0]])
    sums = gap[order:]
    matrix = sums[order:]
    panel = matrix[order * order :]
    for index in range(order + order * order):
        sums[index] = 0.0
    _sum_products(data, rows, sums, matrix, panel)
    cholesky.multiply_out(factor_in(stats, order), order, matrix)

    weight = prior[order] + count
    share, inverse = rows.size / (weight + rows.size), 1.0 / rows.size
    for i in range(order):
        gap[i] += sums[i] * inverse
        panel[i] = matrix[i * order + i] + weight * share * gap[i] * gap[i]
        for j in range(i + 1):
            matrix[j * order + i] += weight * share * gap[i] * gap[j] - sums[i] * sums[j] * inverse
    cholesky.factorise(matrix, order)
    for i in range(order):
        if not matrix[i * order + i] > _TRUSTED_PIVOT * panel[i]:
            return False
    for i in range(order):
        stats[i] += share * gap[i]
    copy(matrix, factor_in(stats, order), order * order)
    return True


@kernel
def add_rows(prior: Floats, stats: Floats, count: int, data: Floats, rows: Ints) -> None:
    """Add rows, by whichever way is faster and accurate."""
    if rows.size < 4 + data.shape[1] // 2 or not _add_at_once(prior, stats, count, data, rows):
        for index in range(rows.size):
            add(prior, stats, count + index, data[rows[index]])
