"""The statistics that the two univariate normal families share."""

from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.compiled.jit import inline, vectorised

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
def shifted_sums(data: Floats, rows: Ints, origin: float) -> tuple[float, float]:
    """Return the sum of the rows' gaps from `origin`, and of their squares."""
    total = squares = 0.0
    for index in range(rows.size):
        gap = data[rows[index], 0] - origin
        total += gap
        squares += gap * gap
    return total, squares


@inline
def add_sums(
    prior: Floats, stats: Floats, count: int, added: int, sums: tuple[float, float], origin: float
) -> None:
    """Count in `added` values, given their `shifted_sums` from `origin`."""
    total, squares = sums
    offset, weight = total / added, prior[TAU] + count
    gap, share = origin - prior[MU] + offset - stats[CENTRE], added / (weight + added)
    stats[SPREAD] += 0.5 * (max(squares - total * offset, 0.0) + weight * share * gap * gap)
    stats[CENTRE] += share * gap
    stats[PEAK] = max(stats[PEAK], stats[SPREAD])
