"""A `Distribution` as a part of a product. Its density is a routine whose address it is given."""

import math
from typing import Any

import numpy as np

from pymc_alloc.compiled.arrays import BLOCK, Floats, Ints
from pymc_alloc.compiled.blocks import Cells, Component, RowBlock
from pymc_alloc.compiled.indirect import call_routine
from pymc_alloc.compiled.jit import inline, kernel
from pymc_alloc.compiled.maths import copy, is_interval, rough_log1p
from pymc_alloc.compiled.pointer import by_pointer
from pymc_alloc.compiled.random import Rng
from pymc_alloc.compiled.stack import on_stack
from pymc_alloc.families.product import laplace
from pymc_alloc.families.product.idle import Idle
from pymc_alloc.families.product.kept_updates import perform
from pymc_alloc.families.product.laplace import (
    FIRST_CELLS,
    IN_ORDER,
    IS_FITTED,
    LOG_DENSITY,
    ONCE,
    PEAK,
    SEEN,
    TAILS,
    Block,
    theta_in,
)

#: In steering, a row that is impossible counts as this many nats below the peak.
_FARTHEST = 1e8
_HALVINGS = 60
#: Where a row is one of these values and no more, each is evaluated once for all its copies.
_BY_PLACE = np.append(np.nan, np.arange(BLOCK - 1.0))
_LEAST_TO_TALLY = 4


@inline
def _place_of(cell: float) -> int:
    """Return a cell's place in `_BY_PLACE`, or `BLOCK` if it has none."""
    if 0.0 <= cell < BLOCK - 1:
        return int(cell) + 1 if int(cell) == cell else BLOCK
    return BLOCK if cell == cell else 0


@inline
def _add_densities(
    code: Any, prior: Floats, theta: Floats, cells: Floats, size: int, out: Floats
) -> None:
    """`cells` is a block's, by column and row."""
    top = BLOCK if cells.shape[0] > 1 or size < _LEAST_TO_TALLY else 0
    for index in range(size):
        if 2 * top >= size:
            break
        top = max(top, _place_of(cells[0, index]))
    if 2 * top >= size:
        given = theta, theta, prior, cells, 1, cells.shape[1], IN_ORDER, size, ONCE, 0, out
        call_routine(code, laplace.BY_ROW, given)
        return
    table = on_stack(1, top + 1)[0]
    for place in range(top + 1):
        table[place] = 0.0
    call_routine(
        code,
        laplace.BY_ROW,
        (theta, theta, prior, _BY_PLACE, 1, 1, IN_ORDER, top + 1, ONCE, 0, table),
    )
    for index in range(size):
        out[index] += table[_place_of(cells[0, index])]


@inline
def _tally(data: Floats, rows: Ints, column: int, values: Floats, copies: Floats) -> int:
    """List the distinct cells and their copies; return how many, or `BLOCK` if that fails."""
    filled, distinct = 0, 0
    for row in rows:
        place = _place_of(data[row, column])
        if place == BLOCK:
            return BLOCK
        while filled <= place:
            copies[filled], filled = 0.0, filled + 1
        copies[place] += 1.0
    for place in range(filled):
        values[distinct, 0], copies[distinct] = _BY_PLACE[place], copies[place]
        distinct += copies[place] > 0.0
    return distinct


@kernel
def _log_density(code: Any, prior: Floats, theta: Floats, x: Floats) -> float:
    out = on_stack(1, 1)[0]
    out[0] = 0.0
    call_routine(code, laplace.BY_ROW, (theta, theta, prior, x, 1, 1, IN_ORDER, 1, ONCE, 0, out))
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


class KeptBlock(Idle):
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
        block = by_pointer(Block(self, prior, stats, data, columns, rows, rows.size, ONCE))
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
        values, room, size, distinct = on_stack(BLOCK, 1), on_stack(1, BLOCK)[0], rows.size, BLOCK
        if columns[1] - columns[0] == 1 and size >= _LEAST_TO_TALLY:
            distinct = _tally(data, rows, columns[0], values, room)
        is_tallied = distinct < min(size, BLOCK)
        block = Block(
            self,
            prior,
            stats,
            values if is_tallied else data,
            (0, 1) if is_tallied else columns,
            IN_ORDER[:distinct] if is_tallied else rows,
            size,
            room if is_tallied else ONCE,
        )
        return perform(by_pointer(block), rng, task)

    def standard_location(self, prior: Floats, theta: Floats) -> float:
        return theta[-1]

    def prepare(self, prior: Floats, theta: Floats) -> None:
        pass
