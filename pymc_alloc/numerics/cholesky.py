"""Square-root-free Cholesky factors, A = L D Lᵀ, in flat arrays.

A factor of order d takes d × d values. Row j holds Dⱼ on the diagonal and column j of
the unit triangle L to its right, so that loops run along memory.
"""

import math

from pymc_alloc.compiled.arrays import Floats
from pymc_alloc.compiled.jit import inline, kernel, shared, vectorised
from pymc_alloc.compiled.maths import multiply_into


@vectorised
def factorise(matrix: Floats, order: int) -> None:
    """Replace the upper triangle of a positive-definite matrix by its factor."""
    for j in range(order):
        pivot = matrix[j * order : (j + 1) * order]
        inverse = 1.0 / pivot[j]
        for i in range(j + 1, order):
            multiplier = pivot[i] * inverse
            row, source = matrix[i * order + i :], pivot[i:]
            for index in range(order - i):
                row[index] -= multiplier * source[index]
            pivot[i] = multiplier


@kernel
def update(factor: Floats, order: int, weight: float, vector: Floats) -> float:
    """Add weight × vector vectorᵀ to the factored matrix, using up `vector`.

    Returns the ratio of the new determinant to the old. This is the form of Gill,
    Golub, Murray and Saunders (1974) that stays stable when the update is large.
    """
    growth = 1.0
    for j in range(order):
        lead, old = vector[j], factor[j * order + j]
        new = factor[j * order + j] = old + weight * lead * lead
        inverse = 1.0 / new
        kept, pull = old * inverse, weight * lead * inverse
        weight *= kept
        growth *= kept
        column, rest = factor[j * order + j + 1 :], vector[j + 1 :]
        for index in range(order - j - 1):
            value = rest[index]
            rest[index] = value - lead * column[index]
            column[index] = kept * column[index] + pull * value
    return 1.0 / growth


@inline
def distance(factor: Floats, order: int, vector: Floats) -> float:
    """Return vectorᵀ A⁻¹ vector, using up `vector`."""
    total = 0.0
    # Four columns a pass, because loads and stores are the bottleneck.
    for j in range(0, order - 3, 4):
        p, rest = factor[j * order + j :], vector[j:]
        q, r, s = p[order:], p[2 * order :], p[3 * order :]
        a, b = rest[0], rest[1] - rest[0] * p[1]
        c = rest[2] - a * p[2] - b * q[2]
        d = rest[3] - a * p[3] - b * q[3] - c * r[3]
        total += a * a / p[0] + b * b / q[1] + c * c / r[2] + d * d / s[3]
        for i in range(4, order - j):
            rest[i] -= a * p[i] + b * q[i] + c * r[i] + d * s[i]
    for j in range(order & -4, order):
        lead = vector[j]
        total += lead * lead / factor[j * order + j]
        for i in range(j + 1, order):
            vector[i] -= lead * factor[j * order + i]
    return total


@kernel
def solve_root(factor: Floats, order: int, vector: Floats) -> None:
    """Divide a vector by the root L √D."""
    for j in range(order):
        for i in range(j + 1, order):
            vector[i] -= vector[j] * factor[j * order + i]
        vector[j] /= math.sqrt(factor[j * order + j])


@kernel
def solve_transposed_root(factor: Floats, order: int, vector: Floats) -> None:
    """Divide a vector by √D Lᵀ, which gives standard normals the precision A."""
    for j in range(order - 1, -1, -1):
        vector[j] /= math.sqrt(factor[j * order + j])
        for i in range(j + 1, order):
            vector[j] -= factor[j * order + i] * vector[i]


@kernel
def quadratic_form(factor: Floats, order: int, vector: Floats) -> float:
    """Return vectorᵀ A vector."""
    total = 0.0
    for j in range(order):
        lead = vector[j]
        for i in range(j + 1, order):
            lead += factor[j * order + i] * vector[i]
        total += factor[j * order + j] * lead * lead
    return total


@shared
def block_distances(
    factor: Floats, order: int, centre: Floats, block: Floats, size: int, out: Floats, work: Floats
) -> None:
    """Write the `distance` of each row in a block from `centre`."""
    for index in range(size):
        out[index] = 0.0
    for i in range(order):
        solved, values, middle = work[i], block[i], centre[i]
        for index in range(size):
            solved[index] = values[index] - middle
        # Four terms a pass, because loads and stores are the bottleneck.
        for j in range(0, i - 3, 4):
            first = j * order + i
            a, b = factor[first], factor[first + order]
            c, d = factor[first + 2 * order], factor[first + 3 * order]
            p, q, r, s = work[j], work[j + 1], work[j + 2], work[j + 3]
            for index in range(size):
                solved[index] -= a * p[index] + b * q[index] + c * r[index] + d * s[index]
        for j in range(i & -4, i):
            a, p = factor[j * order + i], work[j]
            for index in range(size):
                solved[index] -= a * p[index]
        inverse = 1.0 / factor[i * order + i]
        for index in range(size):
            out[index] += inverse * solved[index] * solved[index]


@kernel
def log_determinant(factor: Floats, order: int) -> float:
    """Return log |A|, with few logarithms."""
    total, product = 0.0, 1.0
    for j in range(order):
        total, product = multiply_into(total, product, factor[j * order + j])
    return total + math.log(product)


@vectorised
def multiply_out(factor: Floats, order: int, matrix: Floats) -> None:
    """Add the factored matrix to the upper triangle of `matrix`."""
    for j in range(order):
        pivot = factor[j * order + j]
        matrix[j * order + j] += pivot
        for i in range(j + 1, order):
            scaled = pivot * factor[j * order + i]
            matrix[j * order + i] += scaled
            row, source = matrix[i * order + i :], factor[j * order + i :]
            for index in range(order - i):
                row[index] += scaled * source[index]
