"""Multivariate normal components as points that can glide.

A position is the lower triangle T that takes a row (1, x) to (1, z), with z standard normal. These
form a group. A step multiplies T from the left, so it is measured in the component's own standard
deviations and keeps the group's left Haar measure, to which the densities here refer.
Positions, velocities and the products of a row's cells are all triangles, packed by row.
"""

import math

from pymc_alloc.compiled.arrays import BLOCK, Floats, Singles
from pymc_alloc.compiled.jit import inline, kernel
from pymc_alloc.numerics.running_scatter import order_of

#: A log scale has twice the information of the other entries.
_DIAGONAL_SPEED = math.sqrt(0.5)


@inline
def _at(row: int, column: int) -> int:
    return row * (row + 1) // 2 + column


@inline
def _applied(moments: Floats, position: Floats, row: int, column: int) -> float:
    """Return an entry of the position times a symmetric matrix."""
    total = 0.0
    for inner in range(row + 1):
        total += position[_at(row, inner)] * moments[_at(max(inner, column), min(inner, column))]
    return total


@inline
def _power(prior: Floats, row: int) -> float:
    """Return the power of a diagonal entry in the prior's density."""
    order = order_of(prior)
    return prior[order + 1] - order + 2 * row


class NormalGeometry:
    """Compiled methods for `core.moves.glide`. Rows are measured from `origin`, in `units`."""

    @staticmethod
    def size(columns: int) -> int:
        """Return the length of a position."""
        return (columns + 1) * (columns + 2) // 2

    @kernel
    def expand(self, values: Singles, features: Singles) -> None:
        """Write the products of a block's cells, in which log densities are linear."""
        for row in range(values.shape[0]):
            for column in range(row + 1):
                out, first, second = features[_at(row, column)], values[row], values[column]
                for index in range(BLOCK):
                    out[index] = first[index] * second[index]

    @kernel
    def imagine(self, prior: Floats, origin: Floats, units: Floats, moments: Floats) -> float:
        """Write the sums of features that the prior stands for; return its worth in rows."""
        order = order_of(prior)
        tau = moments[0] = prior[order]
        for i in range(order):
            pull = moments[_at(i + 1, 0)] = tau * (prior[i] - origin[i]) / units[i]
            for j in range(i + 1):
                xi = prior[order + 2 + i * order + j] / units[i]
                moments[_at(i + 1, j + 1)] = (xi + pull * (prior[j] - origin[j])) / units[j]
        return prior[order + 1]

    @kernel
    def place(self, theta: Floats, origin: Floats, units: Floats, position: Floats) -> None:
        """Turn parameters into a position."""
        order = origin.size
        factor, position[0] = theta[order + order * order :], 1.0
        for i in range(order):
            own = position[_at(i + 1, 0) :]
            own[0], own[i + 1] = origin[i] - theta[i], units[i]
            for j in range(i):
                own[j + 1] = 0.0
                for column in range(j + 2):
                    own[column] -= factor[j * order + i] * position[_at(j + 1, column)]
        for i in range(order):
            for column in range(i + 2):
                position[_at(i + 1, column)] /= math.sqrt(factor[i * order + i])

    @kernel
    def recover(self, position: Floats, origin: Floats, units: Floats, theta: Floats) -> None:
        """Undo `place`, as far as a density needs: the mean, and the covariance's factor."""
        order = origin.size
        factor = theta[order + order * order :]
        for j in range(order):
            theta[j] = origin[j]
        for j in range(order):
            solved = factor[j * order :]
            for i in range(j, order):
                total = 1.0 * (i == j)
                for inner in range(j, i):
                    total -= position[_at(i + 1, inner + 1)] / units[inner] * solved[inner]
                solved[i] = total * units[i] / position[_at(i + 1, i + 1)]
                theta[i] -= solved[i] * position[_at(j + 1, 0)]
            for i in range(j + 1, order):
                solved[i] /= solved[j]
            solved[j] *= solved[j]

    @kernel
    def coefficients(self, prior: Floats, position: Floats, out: Floats) -> None:
        """Write the log density's coefficient on each feature, up to a constant."""
        order = order_of(prior)
        for row in range(order + 1):
            for column in range(row + 1):
                total = 0.0
                for i in range(max(row, 1), order + 1):
                    total += position[_at(i, row)] * position[_at(i, column)]
                out[_at(row, column)] = -total * (0.5 if row == column else 1.0)
            out[0] += math.log(position[_at(row, row)])

    @kernel
    def log_prior(self, prior: Floats, position: Floats, imagined: Floats) -> float:
        """Return the log prior density, up to a constant."""
        total = 0.0
        for row in range(1, order_of(prior) + 1):
            total += _power(prior, row) * math.log(position[_at(row, row)])
            for column in range(row + 1):
                total -= (
                    0.5 * position[_at(row, column)] * _applied(imagined, position, row, column)
                )
        return total

    @kernel
    def push(
        self,
        prior: Floats,
        position: Floats,
        moments: Floats,
        count: float,
        time: float,
        momentum: Floats,
    ) -> None:
        """Add the log density's slope to a momentum; `moments` include the imagined ones."""
        for row in range(1, order_of(prior) + 1):
            own = momentum[_at(row, 0) :]
            own[row] += time * _DIAGONAL_SPEED * (count + _power(prior, row))
            for inner in range(row + 1):
                applied = time * _applied(moments, position, row, inner)
                for column in range(inner, row):
                    own[column] -= applied * position[_at(column, inner)]
                own[row] -= _DIAGONAL_SPEED * applied * position[_at(row, inner)]

    @kernel
    def drift(self, prior: Floats, momentum: Floats, time: float, position: Floats) -> None:
        """Multiply by (1 + V / 2) and divide by (1 - V / 2), which the reverse momentum undoes."""
        order = order_of(prior)
        for row in range(order, 0, -1):
            own = position[_at(row, 0) :]
            for column in range(row + 1):
                own[column] *= 1.0 + 0.5 * time * _DIAGONAL_SPEED * momentum[_at(row, row)]
                for inner in range(column, row):
                    own[column] += (
                        0.5 * time * momentum[_at(row, inner)] * position[_at(inner, column)]
                    )
        for row in range(1, order + 1):
            own, half = (
                position[_at(row, 0) :],
                0.5 * time * _DIAGONAL_SPEED * momentum[_at(row, row)],
            )
            for column in range(row + 1):
                for inner in range(column, row):
                    own[column] += (
                        0.5 * time * momentum[_at(row, inner)] * position[_at(inner, column)]
                    )
                own[column] /= 1.0 - half if abs(half) < 1.0 else math.nan
