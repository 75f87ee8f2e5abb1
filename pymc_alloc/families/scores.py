"""The compiled side of `rank=`: components of scores that come with more than their values.

A row's scores are followed by conditions: the squared distance of the rest of the row, and its
dimension; and then any `Scores.doubts`. Given the scores and any weight, none of those depends on
the component, so the marginals are the plain families'.
"""

import math

from pymc_alloc.compiled.arrays import Floats
from pymc_alloc.compiled.blocks import Cells, RowBlock
from pymc_alloc.compiled.jit import kernel, shared, view
from pymc_alloc.compiled.maths import LOG_TWO_PI, TINY, copy, dot, vector_log
from pymc_alloc.compiled.random import Rng
from pymc_alloc.families.base import Family
from pymc_alloc.families.mv_normal import MvNormal, distance_from_mean, log_normaliser
from pymc_alloc.families.student_t import (
    DF,
    LOG,
    ROOT,
    StudentT,
    draw_weights,
    log_excess,
    weights_entropy,
)
from pymc_alloc.numerics import cholesky
from pymc_alloc.numerics.running_scatter import order_of

#: Where the first conditions are, after the scores.
_SQUARE, _COUNT, _SEEN, _SHOWN = range(4)
#: Rows of a `Cells.work`.
_FACTOR, _PULL, _GAP, _STEP = range(4)


@view
def _blur(row: Floats, order: int) -> Floats:
    return row[2 * order + _SHOWN :]


@view
def _mixing(row: Floats, order: int, index: int) -> Floats:
    return row[(3 + index) * order + _SHOWN :]


@kernel
def _errors(row: Floats, order: int, scores: Floats, out: Floats) -> None:
    """Write a row's shown values, less what these scores would show."""
    for index in range(int(row[order + _SEEN])):
        out[index] = row[order + _SHOWN + index] - dot(_mixing(row, order, index), scores, order)


@shared
def _shown_distance(theta: Floats, order: int, row: Floats, work: Floats) -> float:
    """Return the shown values' squared distance, and leave the factor of their covariance.

    `work` also keeps their covariances with the scores.
    """
    seen, factor, pull, cov = int(row[order + _SEEN]), work[_FACTOR], work[_PULL], theta[order:]
    for i in range(seen):
        for j in range(order):
            pull[i * order + j] = dot(_mixing(row, order, i), cov[j * order :], order)
        for j in range(i, seen):
            factor[i * seen + j] = dot(pull[i * order :], _mixing(row, order, j), order)
        factor[i * seen + i] += _blur(row, order)[i]
    cholesky.factorise(factor, seen)
    _errors(row, order, theta, work[_GAP])
    return cholesky.distance(factor, seen, work[_GAP])


@shared
def _draw_scores(
    theta: Floats, order: int, row: Floats, work: Floats, spread: float, rng: Rng, x: Floats
) -> None:
    """After `_shown_distance`, draw scores from their component, and move them to fit the row."""
    seen, root, gap = int(row[order + _SEEN]), theta[order + order * order :], work[_GAP]
    copy(theta, x, order)
    for j in range(order):
        step = spread * rng.normal() * math.sqrt(root[j * order + j])
        x[j] += step
        for i in range(j + 1, order):
            x[i] += step * root[j * order + i]
    _errors(row, order, x, gap)
    for i in range(seen):
        gap[i] -= spread * rng.normal() * math.sqrt(_blur(row, order)[i])
    cholesky.solve_root(work[_FACTOR], seen, gap)
    cholesky.solve_transposed_root(work[_FACTOR], seen, gap)
    for i in range(seen):
        for j in range(order):
            x[j] += gap[i] * work[_PULL, i * order + j]


class NormalScores(MvNormal):
    """Its densities leave out the rest of the row. A row with gaps is one with doubts."""

    state_factors = Family.state_factors

    def log_probability(self, prior: Floats, theta: Floats, cells: Cells) -> float:
        order = order_of(prior)
        distance, seen = (
            _shown_distance(theta, order, cells.lower, cells.work),
            int(cells.lower[order + _SEEN]),
        )
        volume = cholesky.log_determinant(cells.work[_FACTOR], seen)
        return -0.5 * (seen * LOG_TWO_PI + volume + distance)

    def draw_within(self, prior: Floats, theta: Floats, cells: Cells, rng: Rng, x: Floats) -> None:
        _shown_distance(theta, order_of(prior), cells.lower, cells.work)
        _draw_scores(theta, order_of(prior), cells.lower, cells.work, 1.0, rng, x)


class HeavyScores(StudentT):
    """One weight scales a whole row, so its densities hold the rest's distance too."""

    def draw_working_values(self, prior: Floats, theta: Floats, rng: Rng, x: Floats) -> float:
        order = order_of(prior)
        square, count = x[order + _SQUARE], x[order + _COUNT]
        shape = 0.5 * (prior[DF] + order + count)
        rate = 0.5 * (prior[DF] + distance_from_mean(theta, x[:order]) + square)
        weight = max(rng.gamma(shape) / rate, TINY)
        x[ROOT], x[LOG] = math.sqrt(weight), math.log(weight)
        # The marginal lacks the rest's own terms in the weight.
        of_rest = 0.5 * (count * x[LOG] - square * weight)
        return of_rest + rate * weight - shape * math.log(rate * weight)

    def block_working_values(
        self, prior: Floats, theta: Floats, rng: Rng, block: RowBlock, size: int, draws: bool
    ) -> float:
        order, df, values, of_rest = order_of(prior), prior[DF], block.values, 0.0
        factor, shapes, rates = theta[order + order * order :], block.work[0], block.work[order]
        squares, counts = values[order + _SQUARE], values[order + _COUNT]
        cholesky.block_distances(factor, order, theta, values, size, rates, block.work)
        for index in range(size):
            shapes[index] = 0.5 * (df + order + counts[index])
            rates[index] = 0.5 * (df + rates[index] + squares[index])
        if draws:
            draw_weights(values, size, shapes, rates, rng)
        for index in range(size):
            of_rest += (
                counts[index] * values[LOG, index] - squares[index] * values[ROOT, index] ** 2
            )
        return 0.5 * of_rest + weights_entropy(values, size, shapes, rates)

    def log_density(self, prior: Floats, theta: Floats, x: Floats) -> float:
        order, df = order_of(prior), prior[DF]
        cells = order + int(x[order + _COUNT])
        distance = distance_from_mean(theta, x[:order]) + x[order + _SQUARE]
        peak = log_normaliser(order, theta) + log_excess(df, cells)
        return peak - 0.5 * (df + cells) * math.log1p(distance / df)

    def block_log_density(
        self, prior: Floats, theta: Floats, block: Floats, size: int, out: Floats, work: Floats
    ) -> None:
        order, df = order_of(prior), prior[DF]
        factor, squares, counts = (
            theta[order + order * order :],
            block[order],
            block[order + _COUNT],
        )
        cholesky.block_distances(factor, order, theta, block, size, out, work)
        normal, peak, last = log_normaliser(order, theta), 0.0, -1.0
        for index in range(size):
            if counts[index] != last:
                last = counts[index]
                peak = normal + log_excess(df, order + int(last))
            fall = vector_log(1.0 + (out[index] + squares[index]) / df)
            out[index] = peak - 0.5 * (df + order + last) * fall

    def log_probability(self, prior: Floats, theta: Floats, cells: Cells) -> float:
        order, df, row = order_of(prior), prior[DF], cells.lower
        distance = _shown_distance(theta, order, row, cells.work) + row[order + _SQUARE]
        seen = int(row[order + _SEEN])
        known = seen + int(row[order + _COUNT])
        volume = seen * LOG_TWO_PI + cholesky.log_determinant(cells.work[_FACTOR], seen)
        return log_excess(df, known) - 0.5 * (volume + (df + known) * math.log1p(distance / df))

    def draw_within(self, prior: Floats, theta: Floats, cells: Cells, rng: Rng, x: Floats) -> None:
        order, df, row, errors = order_of(prior), prior[DF], cells.lower, cells.work[_STEP]
        distance = _shown_distance(theta, order, row, cells.work) + row[order + _SQUARE]
        known = row[order + _SEEN] + row[order + _COUNT]
        spread = math.sqrt(0.5 * (df + distance) / rng.gamma(0.5 * (df + known)))
        _draw_scores(theta, order, row, cells.work, spread, rng, x)
        # Given these scores, the errors in what was shown belong to the rest of the row.
        _errors(row, order, x, errors)
        x[order + _SQUARE], x[order + _COUNT] = row[order + _SQUARE], known
        for index in range(int(row[order + _SEEN])):
            x[order + _SQUARE] += errors[index] ** 2 / _blur(row, order)[index]
