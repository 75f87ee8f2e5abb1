"""The statistics that the two univariate normal families share."""

from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.compiled.jit import inline, vectorised
from pymc_alloc.families.base import Family, Sizes

#: `prior` starts with mu and tau. `stats` holds the posterior mean less mu; half the
#: posterior sum of squares, on top of a positive start; and the largest that has been.
MU, TAU = range(2)
CENTRE, SPREAD, PEAK = range(3)

#: Removing a row may cancel this much of the spread before the statistics are rebuilt.
TRUSTED_SHARE = 1e-4


@inline
def spread_gained(prior: Floats, stats: Floats, count: int, value: float) -> float:
    """Return how much one more value would add to the spread."""
    weight, gap = prior[TAU] + count, value - prior[MU] - stats[CENTRE]
    return 0.5 * weight / (weight + 1.0) * gap * gap


@inline
def spread_without(prior: Floats, stats: Floats, count: int, value: float) -> float:
    """Return the spread after removing a value."""
    weight, gap = prior[TAU] + (count - 1), value - prior[MU] - stats[CENTRE]
    return stats[SPREAD] - 0.5 * (weight + 1.0) / weight * gap * gap


@vectorised
def _shifted_sums(data: Floats, rows: Ints, origin: float) -> tuple[float, float]:
    total = squares = 0.0
    for index in range(rows.size):
        gap = data[rows[index], 0] - origin
        total += gap
        squares += gap * gap
    return total, squares


class RunningMoments(Family):
    """Welford's updates, with the prior counted as tau rows at mu."""

    stats_size = 3

    def row_cost(self, sizes: Sizes) -> float:
        return 1.0

    def add(self, prior: Floats, stats: Floats, count: int, x: Floats) -> None:
        stats[SPREAD] += spread_gained(prior, stats, count, x[0])
        stats[CENTRE] += (x[0] - prior[MU] - stats[CENTRE]) / (prior[TAU] + count + 1.0)
        stats[PEAK] = max(stats[PEAK], stats[SPREAD])

    def remove(self, prior: Floats, stats: Floats, count: int, x: Floats) -> bool:
        stats[SPREAD] = spread_without(prior, stats, count, x[0])
        stats[CENTRE] -= (x[0] - prior[MU] - stats[CENTRE]) / (prior[TAU] + (count - 1))
        return bool(stats[SPREAD] > TRUSTED_SHARE * stats[PEAK])

    def add_rows(self, prior: Floats, stats: Floats, count: int, data: Floats, rows: Ints) -> None:
        origin = data[rows[0], 0]
        total, squares = _shifted_sums(data, rows, origin)
        offset, weight = total / rows.size, prior[TAU] + count
        gap, share = origin - prior[MU] + offset - stats[CENTRE], rows.size / (weight + rows.size)
        stats[SPREAD] += 0.5 * (max(squares - total * offset, 0.0) + weight * share * gap * gap)
        stats[CENTRE] += share * gap
        stats[PEAK] = max(stats[PEAK], stats[SPREAD])
