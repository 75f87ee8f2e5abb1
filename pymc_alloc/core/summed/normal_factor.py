"""The factor of normal columns. `geometry` says what each method is for.

A position is the lower triangle T that takes a row (1, x) to (1, z), with z standard normal. These
form a group. A step multiplies T from the left, so it is measured in the component's own standard
deviations and keeps the group's left Haar measure. Every vector is a triangle, packed by row.
"""

import math

from pymc_alloc.compiled.arrays import Floats
from pymc_alloc.compiled.jit import inline, kernel
from pymc_alloc.compiled.maths import copy
from pymc_alloc.compiled.random import Rng
from pymc_alloc.core.summed.count_factors import usable_log
from pymc_alloc.core.summed.factors import Factor

#: A log scale has twice the information of the other entries.
_DIAGONAL_SPEED = math.sqrt(0.5)


@inline
def _at(row: int, column: int) -> int:
    return row * (row + 1) // 2 + column


@inline
def _power(factor: Factor, count: float, row: int) -> float:
    """Return the power of a diagonal entry in the density, given a count that includes tau."""
    return count + factor.surplus - factor.order + 2 * row


@kernel
def _invert(triangle: Floats, order: int) -> None:
    for row in range(order + 1):
        own = triangle[_at(row, 0) :]
        for column in range(row):
            total = 0.0
            for inner in range(column, row):
                total += own[inner] * triangle[_at(inner, column)]
            own[column] = -total / own[row]
        own[row] = 1.0 / own[row]


@kernel
def _inverse_root(matrix: Floats, scale: float, order: int, out: Floats) -> None:
    """Write the inverse Cholesky factor of a multiple of a symmetric matrix; NaN if it has none."""
    for row in range(order + 1):
        for column in range(row + 1):
            total = scale * matrix[_at(row, column)]
            for inner in range(column):
                total -= out[_at(row, inner)] * out[_at(column, inner)]
            is_diagonal = row == column
            out[_at(row, column)] = (
                math.sqrt(total) if is_diagonal else total / out[_at(column, column)]
            )
    _invert(out, order)


@inline
def _add_earlier_row(position: Floats, row: int, earlier: int, weight: float) -> None:
    for column in range(earlier + 1):
        position[_at(row, column)] += weight * position[_at(earlier, column)]


@inline
def _scale_row(position: Floats, row: int, scale: float) -> None:
    for column in range(row + 1):
        position[_at(row, column)] *= scale


class NormalFactor:
    """The features are the products of a row's cells, with a 1 before them."""

    def draw(self, factor: Factor, sums: Floats, rng: Rng, position: Floats) -> None:
        # Bartlett's decomposition.
        _inverse_root(sums, 1.0, factor.order, position)
        for row in range(factor.order, 0, -1):
            freedom = _power(factor, sums[0], row) - row
            _scale_row(position, row, math.sqrt(2.0 * rng.gamma(0.5 * freedom)))
            for earlier in range(row):
                _add_earlier_row(position, row, earlier, rng.normal())
        position[0] = 1.0

    def coefficients(self, factor: Factor, position: Floats, out: Floats) -> float:
        log_base = 0.0
        for row in range(factor.order + 1):
            for column in range(row + 1):
                total = 0.0
                for inner in range(max(row, 1), factor.order + 1):
                    total += position[_at(inner, row)] * position[_at(inner, column)]
                out[_at(row, column)] = -total * (0.5 if row == column else 1.0)
            log_scale = usable_log(position[_at(row, row)])
            out[0] += log_scale
            log_base += _power(factor, 0.0, row) * log_scale
        return log_base

    def push(
        self, factor: Factor, position: Floats, sums: Floats, time: float, momentum: Floats
    ) -> None:
        for row in range(1, factor.order + 1):
            own = momentum[_at(row, 0) :]
            own[row] += time * _DIAGONAL_SPEED * _power(factor, sums[0], row)
            for inner in range(row + 1):
                applied = 0.0
                for j in range(row + 1):
                    applied += position[_at(row, j)] * sums[_at(max(j, inner), min(j, inner))]
                for column in range(inner, row):
                    own[column] -= time * applied * position[_at(column, inner)]
                own[row] -= time * _DIAGONAL_SPEED * applied * position[_at(row, inner)]

    def drift(self, factor: Factor, momentum: Floats, time: float, position: Floats) -> None:
        # Multiply by (1 + V / 2) and divide by (1 - V / 2), which the reverse momentum undoes.
        for row in range(factor.order, 0, -1):
            _scale_row(position, row, 1.0 + 0.5 * time * _DIAGONAL_SPEED * momentum[_at(row, row)])
            for earlier in range(row):
                _add_earlier_row(position, row, earlier, 0.5 * time * momentum[_at(row, earlier)])
        for row in range(1, factor.order + 1):
            for earlier in range(row):
                _add_earlier_row(position, row, earlier, 0.5 * time * momentum[_at(row, earlier)])
            half = 0.5 * time * _DIAGONAL_SPEED * momentum[_at(row, row)]
            _scale_row(position, row, 1.0 / (1.0 - half) if abs(half) < 1.0 else math.nan)

    def to_means(self, factor: Factor, position: Floats, means: Floats) -> float:
        copy(position, means, position.size)
        _invert(means, factor.order)
        log_volume = 0.0
        for row in range(factor.order, 0, -1):
            log_volume += 2 * (factor.order + 1 - row) * math.log(position[_at(row, row)])
            for column in range(row, -1, -1):
                total = 0.0
                for inner in range(column + 1):
                    total += means[_at(row, inner)] * means[_at(column, inner)]
                means[_at(row, column)] = total
        return log_volume

    def from_means(self, factor: Factor, means: Floats, position: Floats) -> None:
        _inverse_root(means, 1.0 / means[0], factor.order, position)

    def log_normaliser(self, factor: Factor, sums: Floats, spare: Floats) -> float:
        _inverse_root(sums, 1.0, factor.order, spare)
        result, log_volume = 0.0, math.log(spare[0])
        for row in range(1, factor.order + 1):
            half, log_scale = (
                0.5 * (_power(factor, sums[0], row) - row),
                math.log(spare[_at(row, row)]),
            )
            result += math.lgamma(half) + half * (math.log(2.0) + 2.0 * log_scale) + log_volume
            log_volume += log_scale
        return result
