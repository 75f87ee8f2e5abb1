"""A normal or t row of which some cells are missing, or known only to lie in intervals.

`condition` takes the exact cells out by a QR factorisation of the whitened free directions, and
leaves in `work` what the other functions read. Missing cells come first there and intervals last,
and each is conditioned on those after it. A normal has an infinite `df`.
"""

import math
from typing import NamedTuple

from scipy.stats import qmc

from pymc_alloc.compiled.arrays import Floats
from pymc_alloc.compiled.blocks import Cells
from pymc_alloc.compiled.jit import inline, kernel, shared
from pymc_alloc.compiled.maths import is_interval, log_add_exp, multiply_into
from pymc_alloc.compiled.random import Rng
from pymc_alloc.numerics.truncated import draw_between, log_mass

#: The nodes of the rule for several intervals in one row. Rounded values need only the first few.
NODES = qmc.Sobol(32, scramble=False).random_base2(6)
_FEW_NODES, _NARROW = 8, 1.5


class Conditioned(NamedTuple):
    """What the exact cells of a row amount to."""

    #: How many cells are not exact, and how many of those are intervals.
    free: int
    intervals: int
    #: The exact cells' squared Mahalanobis distance, and the log determinant of their covariance.
    distance: float
    log_determinant: float


@inline
def _free_cells(lower: Floats, upper: Floats, columns: Floats) -> tuple[int, int]:
    free = missing = 0
    for ranged in (False, True):
        missing = free
        for column in range(lower.size):
            low, high = lower[column], upper[column]
            if low < high and is_interval(low, high) == ranged:
                columns[free] = column
                free += 1
    return free, free - missing


@inline
def _solve(factor: Floats, order: int, first: int, vector: Floats) -> None:
    for j in range(first, order):
        lead = vector[j]
        for i in range(j + 1, order):
            vector[i] -= lead * factor[j * order + i]


@inline
def _product(first: Floats, second: Floats, weights: Floats, order: int) -> float:
    total = 0.0
    for index in range(order):
        total += first[index] * second[index] * weights[index]
    return total


@shared
def condition(mean: Floats, factor: Floats, cells: Cells) -> Conditioned:
    """Condition on a row's exact cells; `factor` is the covariance's, as in `cholesky`."""
    lower, upper, work = cells
    order = lower.size
    # By row of `work`: the free columns, 1 / D, the triangle R, and the whitened vectors.
    columns, weights, triangle, vectors = work[0], work[1], work[2:], work[2 + order :]
    free, intervals = _free_cells(lower, upper, columns)
    total, product, gap = 0.0, 1.0, vectors[free]
    for column in range(order):
        weights[column] = 1.0 / factor[column * order + column]
        total, product = multiply_into(total, product, factor[column * order + column])
        gap[column] = 0.0 if lower[column] < upper[column] else lower[column] - mean[column]
    _solve(factor, order, 0, gap)
    for index in range(free):
        vector, own = vectors[index], int(columns[index])
        for column in range(order):
            vector[column] = column == own
        _solve(factor, order, own, vector)
    for index in range(free):
        vector = vectors[index]
        square = _product(vector, vector, weights, order)
        total, product = multiply_into(total, product, square)
        root = triangle[index, index] = math.sqrt(square)
        for later in range(index + 1, free + 1):
            other = vectors[later]
            share = _product(vector, other, weights, order) / square
            triangle[index, later] = share * root
            for column in range(order):
                other[column] -= share * vector[column]
    distance = _product(gap, gap, weights, order)
    return Conditioned(free, intervals, distance, total + math.log(product))


@inline
def _given_later(mean: Floats, free: int, index: int, work: Floats) -> tuple[int, float, float]:
    """Return a free cell's column, mean and sd, given the later ones' steps from their means."""
    column, steps, row = int(work[0, index]), work[1], work[2 + index]
    total = row[free]
    for later in range(index + 1, free):
        total += row[later] * steps[later]
    return column, mean[column] - total / row[index], 1.0 / row[index]


@kernel
def _nodes_needed(found: Conditioned, lower: Floats, upper: Floats, work: Floats) -> int:
    first = found.free - found.intervals
    for index in range(first + 1, found.free):
        width = upper[int(work[0, index])] - lower[int(work[0, index])]
        for earlier in range(first, index + 1):
            if not abs(work[2 + earlier, index]) * width < _NARROW:
                return NODES.shape[0]
    return _FEW_NODES if found.intervals > 1 else 1


@inline
def _spread(df: float, seen: int, distance: float) -> float:
    """Return the factor on a t's scale, given so many cells at this squared distance."""
    return 1.0 if df == math.inf else math.sqrt((df + distance) / (df + seen))


@shared
def log_box(found: Conditioned, mean: Floats, df: float, cells: Cells) -> float:
    """Return the log probability of the intervals: exact for one, else by Genz's (1992) rule."""
    lower, upper, work = cells
    first, nodes = found.free - found.intervals, _nodes_needed(found, lower, upper, work)
    total = -math.inf
    for node in range(nodes):
        term, distance = 0.0, found.distance
        for index in range(found.free - 1, first - 1, -1):
            column, centre, sd = _given_later(mean, found.free, index, work)
            low, high, seen = lower[column], upper[column], lower.size - 1 - index
            scale = sd * _spread(df, seen, distance)
            term += log_mass((low - centre) / scale, (high - centre) / scale, df + seen)
            if index > first:
                share = NODES[node, (found.free - 1 - index) % NODES.shape[1]] + 0.5 / nodes
                value = draw_between(centre, scale, low, high, share, df + seen)
                work[1, index] = value - mean[column]
                distance += ((value - centre) / sd) ** 2
        total = log_add_exp(total, term)
    return total - math.log(nodes)


@shared
def draw_free(
    found: Conditioned, mean: Floats, df: float, cells: Cells, rng: Rng, x: Floats
) -> None:
    """Draw the free cells. Exact for at most one interval."""
    (lower, upper, work), distance = cells, found.distance
    for index in range(found.free - 1, -1, -1):
        column, centre, sd = _given_later(mean, found.free, index, work)
        seen = lower.size - 1 - index
        scale, freedom = sd * _spread(df, seen, distance), df + seen
        if index < found.free - found.intervals:
            scale *= 1.0 if df == math.inf else math.sqrt(0.5 * freedom / rng.gamma(0.5 * freedom))
            x[column] = centre + scale * rng.normal()
        else:
            low, high = lower[column], upper[column]
            x[column] = draw_between(centre, scale, low, high, rng.uniform(), freedom)
        work[1, index] = x[column] - mean[column]
        distance += ((x[column] - centre) / sd) ** 2
