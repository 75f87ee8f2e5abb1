"""What the two univariate normal families share."""

from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.families.base import Family, Sizes
from pymc_alloc.families.learning.lines import Levels
from pymc_alloc.numerics.running_moments import (
    CENTRE,
    MU,
    PEAK,
    SPREAD,
    TAU,
    TRUSTED_SHARE,
    add_sums,
    shifted_sums,
    spread_gained,
    spread_without,
)


class RunningMoments(Family):
    """Welford's updates, with the prior counted as tau rows at mu."""

    stats_size = 3
    learn = "auto"
    learner = Levels
    takes_intervals = pools_columns = True
    shown_mean = "mean"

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

    def add_copies(self, prior: Floats, stats: Floats, count: int, x: Floats, copies: int) -> None:
        add_sums(prior, stats, count, copies, (0.0, 0.0), x[0])

    def add_rows(self, prior: Floats, stats: Floats, count: int, data: Floats, rows: Ints) -> None:
        origin = data[rows[0], 0]
        add_sums(prior, stats, count, rows.size, shifted_sums(data, rows, origin), origin)
