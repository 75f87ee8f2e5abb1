"""Any family as a part of a product. It skips a row whose first cell is NaN."""

import math
from typing import Any

import numpy as np

from pymc_alloc.compiled.arrays import BLOCK, Floats, Ints
from pymc_alloc.compiled.blocks import Cells, Component, RowBlock
from pymc_alloc.compiled.jit import inline, kernel, vectorised
from pymc_alloc.compiled.maths import copy
from pymc_alloc.compiled.random import Rng
from pymc_alloc.compiled.stack import STACK_SIZE, on_stack
from pymc_alloc.families.product.idle import Idle

#: Before the family's statistics: the rows seen, and the marginal of none. Then, NaN until they
#: are needed: its `log_marginal`, and its `log_constant_gained` by the last row and by the next.
_SEEN, _EMPTY, _NOW, _LAST_GAIN, _NEXT_GAIN, HEADER = range(6)
_IN_ORDER = np.arange(1024, dtype=np.uint32)


@inline
def _now(family: Any, prior: Floats, stats: Floats) -> float:
    if math.isnan(stats[_NOW]):
        stats[_NOW] = family.log_marginal(prior, stats[HEADER:], int(stats[_SEEN]))
    return stats[_NOW]


@inline
def _constant_gained(family: Any, prior: Floats, stats: Floats, own: int) -> float:
    if math.isnan(stats[_NEXT_GAIN - own]):
        stats[_NEXT_GAIN - own] = family.log_constant_gained(prior, int(stats[_SEEN]) - own)
    return stats[_NEXT_GAIN - own]


@inline
def _set_seen(stats: Floats, seen: float) -> None:
    stats[_SEEN] = seen
    stats[_NOW] = stats[_LAST_GAIN] = stats[_NEXT_GAIN] = math.nan


@kernel
def _after_removing(family: Any, prior: Floats, stats: Floats, count: int, x: Floats) -> float:
    """Go by `remove` for this part alone, which spares the core doing so for every part."""
    if stats.size > STACK_SIZE:
        return math.nan
    spare = on_stack(1, stats.size)[0]
    copy(stats, spare, stats.size)
    trusted = family.remove(prior, spare, count, x)
    return family.log_marginal(prior, spare, count - 1) if trusted else math.nan


@vectorised
def _count_missing(cells: Floats, size: int) -> int:
    missing = 0
    for index in range(size):
        missing += cells[index] != cells[index]
    return missing


@kernel
def _hide_missing(values: Floats, size: int, first: Floats) -> None:
    """Copy the first column to `first`, and put another row's values in each missing row.

    A family may index by a value, so it must meet no NaN.
    """
    copy(values[0], first, size)
    donor = 0
    while math.isnan(first[donor]):
        donor += 1
    for column in range(values.shape[0]):
        cells, stand_in = values[column], values[column, donor]
        for index in range(size):
            cells[index] = cells[index] if first[index] == first[index] else stand_in


@kernel
def _add_known(
    cells: Floats, size: int, missing: int, room: Floats, gain: float, out: Floats
) -> None:
    """Add `gain` and the terms of the rows that are there; mark the others as missing again."""
    first, terms = room[0], room[1]
    if not missing:
        for index in range(size):
            out[index] += terms[index] + gain
        return
    for index in range(size):
        out[index] += terms[index] + gain if first[index] == first[index] else 0.0
        cells[index] = first[index]


@kernel
def _gather(data: Floats, rows: Ints, begin: int, out: Floats) -> int:
    """Copy the cells from column `begin` of the rows that are there, and count those rows."""
    held, width = 0, out.shape[1]
    if width == 1:
        for index in range(rows.size):
            value = out[np.uint32(held), 0] = data[rows[index], np.uint32(begin)]
            held += value == value
        return held
    for index in range(rows.size):
        x = data[rows[index]][begin:]
        copy(x, out[held], width)
        held += x[0] == x[0]
    return held


@inline
def _unknown_cells(cells: Cells) -> tuple[int, int]:
    """Count the cells that are not exact, and those of them that are missing."""
    unknown, missing = 0, 0
    for column in range(cells.lower.size):
        unknown += cells.lower[column] < cells.upper[column]
        missing += cells.lower[column] == -math.inf and cells.upper[column] == math.inf
    return unknown, missing


class AnyFamily(Idle):
    """Counts its own rows, and adds the constants that the core tabulates for a lone family."""

    def clear(self, family: Any, prior: Floats, stats: Floats) -> None:
        family.clear(prior, stats[HEADER:])
        _set_seen(stats, 0.0)
        stats[_EMPTY] = _now(family, prior, stats) + family.log_constant(prior, 0)

    def shift(
        self, family: Any, prior: Floats, stats: Floats, count: int, x: Floats, sign: int
    ) -> bool:
        if math.isnan(x[0]):
            return True
        seen, last, following = int(stats[_SEEN]), stats[_LAST_GAIN], stats[_NEXT_GAIN]
        _set_seen(stats, seen + sign)
        if sign < 0:
            stats[_NEXT_GAIN] = last
            return family.remove(prior, stats[HEADER:], seen, x)
        if sign > 1:
            family.add_copies(prior, stats[HEADER:], seen, x, sign)
            return True
        stats[_LAST_GAIN] = following
        family.add(prior, stats[HEADER:], seen, x)
        return True

    def add_rows(
        self, family: Any, prior: Floats, stats: Floats, data: Floats, rows: Ints, columns: Any
    ) -> None:
        width = columns[1] - columns[0]
        most = min(STACK_SIZE // width, _IN_ORDER.size)
        gathered, begin = on_stack(most, width), 0
        while begin < rows.size:
            held = _gather(data, rows[begin : begin + most], columns[0], gathered)
            if held > 0:
                family.add_rows(
                    prior, stats[HEADER:], int(stats[_SEEN]), gathered, _IN_ORDER[:held]
                )
                _set_seen(stats, stats[_SEEN] + held)
            begin += most

    def log_marginal(self, family: Any, prior: Floats, stats: Floats, count: int) -> float:
        constant = family.log_constant(prior, int(stats[_SEEN]))
        return _now(family, prior, stats) + constant - stats[_EMPTY]

    def log_predictive(
        self, family: Any, component: Component, x: Floats, own: int, spare: Floats
    ) -> float:
        if math.isnan(x[0]):
            return 0.0
        prior, stats = component.prior, component.stats
        seen, now = int(stats[_SEEN]), _now(family, prior, stats)
        if own:
            before = family.log_marginal_without(prior, stats[HEADER:], seen, x, now)
            if math.isnan(before):
                before = _after_removing(family, prior, stats[HEADER:], seen, x)
            gain = now - before
        else:
            after = family.log_marginal_with(prior, stats[HEADER:], seen, x, now, spare[HEADER:])
            gain = after - now if after != -math.inf else after
        return gain + _constant_gained(family, prior, stats, own)

    def predict(
        self, family: Any, component: Component, block: RowBlock, size: int, out: Floats
    ) -> None:
        prior, stats, room = component.prior, component.stats, on_stack(2, BLOCK)
        missing = _count_missing(block.values[0], size)
        if missing == size:
            return
        if missing:
            _hide_missing(block.values, size, room[0])
        own = Component(prior, stats[HEADER:], int(stats[_SEEN]), _now(family, prior, stats))
        family.steer_block(
            own, RowBlock(block.values, block.work, block.spare[HEADER:]), size, room[1]
        )
        gain = _constant_gained(family, prior, stats, 0)
        _add_known(block.values[0], size, missing, room, gain, out)

    def draw(self, family: Any, prior: Floats, stats: Floats, rng: Rng, theta: Floats) -> None:
        family.draw(prior, stats[HEADER:], int(stats[_SEEN]), rng, theta)

    def log_density(self, family: Any, prior: Floats, theta: Floats, x: Floats) -> float:
        return 0.0 if math.isnan(x[0]) else family.log_density(prior, theta, x)

    def densities(
        self, family: Any, prior: Floats, theta: Floats, block: RowBlock, size: int, out: Floats
    ) -> None:
        room = on_stack(2, BLOCK)
        missing = _count_missing(block.values[0], size)
        if missing == size:
            return
        if missing:
            _hide_missing(block.values, size, room[0])
        family.block_log_density(prior, theta, block.values, size, room[1], block.work)
        _add_known(block.values[0], size, missing, room, 0.0, out)

    def log_probability(self, family: Any, prior: Floats, theta: Floats, cells: Cells) -> float:
        unknown, missing = _unknown_cells(cells)
        if unknown == 0:
            return family.log_density(prior, theta, cells.lower)
        return 0.0 if missing == prior[-1] else family.log_probability(prior, theta, cells)

    def draw_within(
        self, family: Any, prior: Floats, theta: Floats, cells: Cells, rng: Rng, x: Floats
    ) -> None:
        if _unknown_cells(cells)[0] > 0 and not math.isnan(x[0]):
            family.draw_within(prior, theta, cells, rng, x)
