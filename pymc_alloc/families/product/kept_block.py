"""A `Distribution` as a part of a product. Its density is a routine whose address it is given."""

import math
from typing import Any

from pymc_alloc.compiled.arrays import BLOCK, Floats, Ints
from pymc_alloc.compiled.blocks import Cells, Component, RowBlock
from pymc_alloc.compiled.indirect import call_routine
from pymc_alloc.compiled.jit import inline, kernel
from pymc_alloc.compiled.maths import copy, is_interval, rough_log1p
from pymc_alloc.compiled.pointer import by_pointer
from pymc_alloc.compiled.random import Rng
from pymc_alloc.compiled.stack import on_stack
from pymc_alloc.families.product import laplace
from pymc_alloc.families.product.kept_updates import perform
from pymc_alloc.families.product.laplace import (
    FIRST_CELLS,
    IN_ORDER,
    IS_FITTED,
    LOG_DENSITY,
    PEAK,
    SEEN,
    TAILS,
    Block,
    theta_in,
)

#: In steering, a row that is impossible counts as this many nats below the peak.
_FARTHEST = 1e8
_HALVINGS = 60


@inline
def _add_densities(
    code: Any, prior: Floats, theta: Floats, cells: Floats, size: int, out: Floats
) -> None:
    """`cells` is a block's, by column and row."""
    given = theta, theta, prior, cells, 1, cells.shape[1], IN_ORDER, size, out
    call_routine(code, laplace.BY_ROW, given)


@kernel
def _log_density(code: Any, prior: Floats, theta: Floats, x: Floats) -> float:
    out = on_stack(1, 1)[0]
    out[0] = 0.0
    call_routine(code, laplace.BY_ROW, (theta, theta, prior, x, 1, 1, IN_ORDER, 1, out))
    return out[0]


@inline
def _as_predicted(stats: Floats, term: float, rows: int) -> float:
    """Give a log density the tails of a t while it steers, since few rows leave a fit in doubt."""
    fall, tails = min(rows * stats[PEAK] - term, _FARTHEST), stats[TAILS]
    heavy = rows * stats[PEAK] - tails * rough_log1p(fall / tails)
    return heavy if tails > 0.0 and fall > 0.0 else term


@inline
def _count(stats: Floats, first_cell: float, sign: int) -> None:
    is_exact = first_cell == first_cell
    stats[SEEN] += sign * is_exact
    stats[FIRST_CELLS] += sign * first_cell if is_exact else 0.0


@inline
def _draw_between(code: Any, prior: Floats, theta: Floats, x: Floats, ends: Any, rng: Rng) -> float:
    """Invert the probability of the interval whose ends lie at these places in a row."""
    low, upper = x[ends[0]], x[ends[1]]
    level, high = _log_density(code, prior, theta, x) + math.log(rng.uniform()), upper
    reach = max(abs(low if low > -math.inf else high), 1e-3)
    for _ in range(4 * _HALVINGS):
        if high - low < math.inf:
            reach, middle = 0.0, 0.5 * (low + high)
        else:
            middle = low + reach if low > -math.inf else high - reach
        if not low < middle < high or high - low < 1e-12 * abs(middle):
            break
        x[ends[1]], reach = middle, 2.0 * reach
        low, high = (middle, high) if _log_density(code, prior, theta, x) < level else (low, middle)
    x[ends[1]] = upper
    return high if high < math.inf else low


class KeptBlock:
    """It is its own family. `theta` holds the parameters, and then the rows' standard mean.

    A row holds its cells, their conditions, and if any are intervals, all lower and upper ends.
    `prior` holds what the components share, whether rows have those ends, and the number of cells.
    """

    def clear(self, family: Any, prior: Floats, stats: Floats) -> None:
        for index in range(laplace.CLEARED):
            stats[index] = 0.0

    def shift(
        self, family: Any, prior: Floats, stats: Floats, count: int, x: Floats, sign: int
    ) -> bool:
        term = _as_predicted(stats, _log_density(self, prior, theta_in(stats), x), 1)
        stats[LOG_DENSITY] += sign * term
        stats[IS_FITTED] = 0.0
        _count(stats, x[0], sign)
        return abs(term) < _FARTHEST

    def add_rows(
        self, family: Any, prior: Floats, stats: Floats, data: Floats, rows: Ints, columns: Any
    ) -> None:
        block = by_pointer(Block(self, prior, stats, data, columns, rows))
        total = laplace.log_likelihood(block, theta_in(stats))
        stats[LOG_DENSITY] += _as_predicted(stats, total, rows.size)
        for row in rows:
            _count(stats, data[row][columns[0]], 1)
        stats[IS_FITTED] = 0.0

    def log_marginal(self, family: Any, prior: Floats, stats: Floats, count: int) -> float:
        return stats[LOG_DENSITY]

    def log_predictive(
        self, family: Any, component: Component, x: Floats, own: int, spare: Floats
    ) -> float:
        prior, stats, _, _ = component
        return _as_predicted(stats, _log_density(self, prior, theta_in(stats), x), 1)

    def predict(
        self, family: Any, component: Component, block: RowBlock, size: int, out: Floats
    ) -> None:
        stats, terms = component.stats, on_stack(1, BLOCK)[0]
        for index in range(size):
            terms[index] = 0.0
        _add_densities(self, component.prior, theta_in(stats), block.values, size, terms)
        for index in range(size):
            out[index] += _as_predicted(stats, terms[index], 1)

    def draw(self, family: Any, prior: Floats, stats: Floats, rng: Rng, theta: Floats) -> None:
        copy(theta_in(stats), theta, theta.size - 1)
        mean = stats[FIRST_CELLS] / stats[SEEN] / stats[laplace.SPREAD]
        theta[-1] = mean if stats[SEEN] > 0.0 else _FARTHEST

    def log_density(self, family: Any, prior: Floats, theta: Floats, x: Floats) -> float:
        return _log_density(self, prior, theta, x)

    def densities(
        self, family: Any, prior: Floats, theta: Floats, block: RowBlock, size: int, out: Floats
    ) -> None:
        _add_densities(self, prior, theta, block.values, size, out)

    def log_probability(self, family: Any, prior: Floats, theta: Floats, cells: Cells) -> float:
        return _log_density(self, prior, theta, cells.lower)

    def draw_within(
        self, family: Any, prior: Floats, theta: Floats, cells: Cells, rng: Rng, x: Floats
    ) -> None:
        """The density of an interval goes by its ends, whatever value is drawn here."""
        columns = int(prior[-1])
        for column in range(columns if prior[-2] else 0):
            ends = x.size - 2 * columns + column, x.size - columns + column
            if is_interval(x[ends[0]], x[ends[1]]):
                x[column] = _draw_between(self, prior, theta, x, ends, rng)

    def update_kept(
        self,
        prior: Floats,
        stats: Floats,
        data: Floats,
        rows: Ints,
        columns: Any,
        rng: Rng,
        task: int,
    ) -> float:
        return perform(by_pointer(Block(self, prior, stats, data, columns, rows)), rng, task)

    def standard_location(self, prior: Floats, theta: Floats) -> float:
        return theta[-1]

    def prepare(self, prior: Floats, theta: Floats) -> None:
        pass

    def draw_working_values(self, prior: Floats, theta: Floats, rng: Rng, x: Floats) -> float:
        return 0.0

    def block_working_values(
        self, prior: Floats, theta: Floats, rng: Rng, block: RowBlock, size: int, draws: bool
    ) -> float:
        return 0.0
