"""The sufficient statistics of a regression component.

A row is the response and then the covariates, and `prior` holds mu, tau, gamma and delta. `stats`
starts with the factor of the cross-products of the covariates and, last, the residual from mu, on
top of tau and 2 delta. Its last pivot is the misfit, twice the posterior delta, and its last column
gives the posterior mean. Working space follows, and then the determinant as a share of the largest
that it has been.
"""

import math

from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.compiled.jit import inline, shared, vectorised
from pymc_alloc.compiled.lanes import PANEL, panel_dot
from pymc_alloc.compiled.maths import copy
from pymc_alloc.numerics import cholesky
from pymc_alloc.numerics.running_moments import TRUSTED_SHARE
from pymc_alloc.numerics.running_scatter import TRUSTED_PIVOT

GAMMA, DELTA = -3, -2
_SHARE = -1


def stats_size(width: int) -> int:
    """Return the length of `stats`."""
    return (width + 1) * (2 * (width + 1) + PANEL) + 1


@inline
def width_of(prior: Floats) -> int:
    """Return the number of coefficients."""
    return int(math.sqrt(prior.size - 3))


@inline
def misfit_in(stats: Floats, width: int) -> float:
    """Return twice the posterior delta."""
    return stats[width * (width + 2)]


@inline
def _load(prior: Floats, x: Floats, vector: Floats) -> None:
    residual = x[0]
    for j in range(x.size - 1):
        vector[j] = x[j + 1]
        residual -= prior[j] * x[j + 1]
    vector[x.size - 1] = residual


@shared
def clear(prior: Floats, stats: Floats) -> None:
    """Set the statistics to the prior's."""
    width = width_of(prior)
    for j in range(width):
        copy(prior[width * (j + 1) :], stats[j * (width + 1) :], width)
        stats[j * (width + 1) + width] = 0.0
    stats[width * (width + 2)], stats[_SHARE] = 2.0 * prior[DELTA], 1.0
    cholesky.factorise(stats, width + 1)


@shared
def shift(prior: Floats, stats: Floats, x: Floats, sign: float) -> bool:
    """Add a row or, for a `sign` of -1, remove it; say whether the result can be trusted."""
    vector = stats[x.size * x.size :]
    _load(prior, x, vector)
    growth = cholesky.update(stats, x.size, sign, vector)
    stats[_SHARE] = min(stats[_SHARE] * growth, 1.0)
    return growth > 0.0 and stats[_SHARE] > TRUSTED_SHARE and misfit_in(stats, x.size - 1) > 0.0


@inline
def leverage_and_error(prior: Floats, stats: Floats, x: Floats) -> tuple[float, float]:
    """Return a row's leverage, and its residual from the posterior mean."""
    order, vector, leverage = x.size, stats[x.size * x.size :], 0.0
    _load(prior, x, vector)
    for j in range(order - 1):
        lead = vector[j]
        leverage += lead * lead / stats[j * order + j]
        for i in range(j + 1, order):
            vector[i] -= lead * stats[j * order + i]
    return leverage, vector[order - 1]


@inline
def block_residuals(coef: Floats, block: Floats, size: int, out: Floats) -> None:
    """Write the residuals of a block of rows from a line."""
    copy(block[0], out, size)
    for j in range(block.shape[0] - 1):
        slope, values = coef[j], block[j + 1]
        for index in range(size):
            out[index] -= slope * values[index]


@shared
def block_leverages(
    prior: Floats, stats: Floats, block: Floats, size: int, out: Floats, work: Floats
) -> None:
    """Do `leverage_and_error` for a block; the errors follow the covariates' rows of `work`."""
    order = block.shape[0]
    block_residuals(prior, block, size, work[order - 1])
    for index in range(size):
        out[index] = 0.0
    for j in range(order - 1):
        copy(block[j + 1], work[j], size)
    for j in range(order - 1):
        lead, inverse = work[j], 1.0 / stats[j * order + j]
        for index in range(size):
            out[index] += inverse * lead[index] * lead[index]
        for i in range(j + 1, order):
            factor, later = stats[j * order + i], work[i]
            for index in range(size):
                later[index] -= factor * lead[index]


@vectorised
def _add_products(prior: Floats, data: Floats, rows: Ints, matrix: Floats, panel: Floats) -> None:
    order = data.shape[1]
    residuals = panel[(order - 1) * PANEL :]
    for begin in range(0, rows.size, PANEL):
        chunk = rows[begin : begin + PANEL]
        for index in range(PANEL):
            residuals[index] = data[chunk[index], 0] if index < chunk.size else 0.0
        for j in range(order - 1):
            values = panel[j * PANEL :]
            for index in range(PANEL):
                values[index] = data[chunk[index], j + 1] if index < chunk.size else 0.0
                residuals[index] -= prior[j] * values[index]
        for i in range(order):
            for j in range(i + 1):
                matrix[j * order + i] += panel_dot(panel[i * PANEL :], panel[j * PANEL :])


@shared
def add_rows(prior: Floats, stats: Floats, data: Floats, rows: Ints) -> None:
    """Add rows at once, unless one by one would be faster or more accurate."""
    order = data.shape[1]
    matrix, panel = stats[order * order :], stats[2 * order * order :]
    trusted = rows.size >= 4 + order
    if trusted:
        for index in range(order * order):
            matrix[index] = 0.0
        _add_products(prior, data, rows, matrix, panel)
        cholesky.multiply_out(stats, order, matrix)
        for j in range(order):
            panel[j] = matrix[j * order + j]
        cholesky.factorise(matrix, order)
        for j in range(order):
            trusted &= matrix[j * order + j] > TRUSTED_PIVOT * panel[j]
    if trusted:
        copy(matrix, stats, order * order)
    else:
        for row in rows:
            shift(prior, stats, data[row], 1.0)
