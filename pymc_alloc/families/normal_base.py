"""What the two univariate normal families share."""

from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.families.base import Family, Sizes
from pymc_alloc.numerics.running_moments import (
    CENTRE,
    MU,
    PEAK,
    SPREAD,
    TAU,
    TRUSTED_SHARE,
    shifted_sums,
    spread_gained,
    spread_without,
)


class RunningMoments(Family):
    """Welford's updates, with the prior counted as tau rows at mu."""

    stats_size = 3
    learn = "auto"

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
        total, squares = shifted_sums(data, rows, origin)
        offset, weight = total / rows.size, prior[TAU] + count
        gap, share = origin - prior[MU] + offset - stats[CENTRE], rows.size / (weight + rows.size)
        stats[SPREAD] += 0.5 * (max(squares - total * offset, 0.0) + weight * share * gap * gap)
        stats[CENTRE] += share * gap
        stats[PEAK] = max(stats[PEAK], stats[SPREAD])
