"""`Family`'s compiled methods for a product, each as a sum over its parts.

Statistics are kept for every part, but a block that does not differ between components has no
share in their marginals. `core.moves.select` accounts for it.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numba import typeof
from numba.core.types import float64, int64, uint32

from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.compiled.blocks import Cells, Component, RowBlock
from pymc_alloc.compiled.jit import inline, view
from pymc_alloc.compiled.maths import copy
from pymc_alloc.compiled.namespace import Namespace
from pymc_alloc.compiled.pointer import PointerType
from pymc_alloc.compiled.random import Rng, new_rng
from pymc_alloc.families.base.shortcuts import Shortcuts
from pymc_alloc.families.product.plan import (
    MATRIX,
    PARTS_AT,
    SHARED_AT,
    VECTOR,
    Kind,
    Part,
    link,
    new_table,
    over_parts,
)

#: Rows that each part goes through in turn; they stay in the cache for the next.
_CHUNK = 1024
_RNG = PointerType(typeof(new_rng(np.random.default_rng(0))))
_BLOCK = typeof(RowBlock(np.zeros((2, 2)), np.zeros((2, 2)), np.zeros(2)))
_CELLS = typeof(Cells(np.zeros(2), np.zeros(2), np.zeros((2, 2))))


@view
def _stats(part: Part, stats: Floats) -> Floats:
    return stats[part.stats : part.stats_end]


@view
def _theta(part: Part, theta: Floats) -> Floats:
    return theta[part.theta : part.theta_end]


@view
def _columns(part: Part, values: Floats) -> Floats:
    return values[part.column : part.column_end]


@inline
def _cells(part: Part, cells: Cells) -> Cells:
    own = slice(part.column, part.cells_end)
    return Cells(cells.lower[own], cells.upper[own], cells.work)


@over_parts(VECTOR)
def _clear(kernels: Any, family: Any, part: Part, prior: Floats, stats: Floats) -> float:
    kernels.clear(family, prior, _stats(part, stats))
    return 0.0


@over_parts(VECTOR, int64, VECTOR, int64)
def _shift(
    kernels: Any,
    family: Any,
    part: Part,
    prior: Floats,
    stats: Floats,
    count: int,
    x: Floats,
    sign: int,
) -> float:
    trusted = kernels.shift(family, prior, _stats(part, stats), count, _columns(part, x), sign)
    return 0.0 if trusted else 1.0


@over_parts(VECTOR, MATRIX, uint32[::1])
def _add_rows(
    kernels: Any, family: Any, part: Part, prior: Floats, stats: Floats, data: Floats, rows: Ints
) -> float:
    kernels.add_rows(family, prior, _stats(part, stats), data, rows, (part.column, part.column_end))
    return 0.0


@over_parts(VECTOR, int64, float64, VECTOR)
def _log_marginal(
    kernels: Any,
    family: Any,
    part: Part,
    prior: Floats,
    stats: Floats,
    count: int,
    sign: float,
    by_block: Floats,
) -> float:
    """Return the marginal if the block differs. Or if `sign` is not 0, add it to `by_block`."""
    if not (part.differs or sign):
        return 0.0
    marginal = kernels.log_marginal(family, prior, _stats(part, stats), count)
    if sign:
        by_block[part.block] += sign * marginal
    return marginal


@over_parts(VECTOR, int64, VECTOR, int64, VECTOR)
def _log_predictive(
    kernels: Any,
    family: Any,
    part: Part,
    prior: Floats,
    stats: Floats,
    count: int,
    x: Floats,
    own: int,
    spare: Floats,
) -> float:
    if not part.differs:
        return 0.0
    component = Component(prior, _stats(part, stats), count, 0.0)
    return kernels.log_predictive(family, component, _columns(part, x), own, _stats(part, spare))


@over_parts(VECTOR, int64, _BLOCK, int64, VECTOR)
def _predict(
    kernels: Any,
    family: Any,
    part: Part,
    prior: Floats,
    stats: Floats,
    count: int,
    block: RowBlock,
    size: int,
    out: Floats,
) -> float:
    if part.differs:
        own = RowBlock(_columns(part, block.values), block.work, _stats(part, block.spare))
        kernels.predict(family, Component(prior, _stats(part, stats), count, 0.0), own, size, out)
    return 0.0


@over_parts(VECTOR, _RNG, VECTOR, int64)
def _draw(
    kernels: Any,
    family: Any,
    part: Part,
    prior: Floats,
    stats: Floats,
    rng: Rng,
    theta: Floats,
    differs: int,
) -> float:
    if part.differs == differs:
        kernels.draw(family, prior, _stats(part, stats), rng, _theta(part, theta))
    return 0.0


@over_parts(VECTOR)
def _prepare(kernels: Any, family: Any, part: Part, prior: Floats, theta: Floats) -> float:
    family.prepare(prior, _theta(part, theta))
    return 0.0


@over_parts(VECTOR, VECTOR)
def _log_density(
    kernels: Any, family: Any, part: Part, prior: Floats, theta: Floats, x: Floats
) -> float:
    return kernels.log_density(family, prior, _theta(part, theta), _columns(part, x))


@over_parts(VECTOR, _BLOCK, int64, VECTOR)
def _densities(
    kernels: Any,
    family: Any,
    part: Part,
    prior: Floats,
    theta: Floats,
    block: RowBlock,
    size: int,
    out: Floats,
) -> float:
    if part.differs:
        own = RowBlock(_columns(part, block.values), block.work, block.spare)
        kernels.densities(family, prior, _theta(part, theta), own, size, out)
    return 0.0


@over_parts(VECTOR, _CELLS, needs="gaps")
def _log_probability(
    kernels: Any, family: Any, part: Part, prior: Floats, theta: Floats, cells: Cells
) -> float:
    return kernels.log_probability(family, prior, _theta(part, theta), _cells(part, cells))


@over_parts(VECTOR, _CELLS, _RNG, VECTOR, needs="gaps")
def _draw_within(
    kernels: Any,
    family: Any,
    part: Part,
    prior: Floats,
    theta: Floats,
    cells: Cells,
    rng: Rng,
    x: Floats,
) -> float:
    own = _theta(part, theta)
    kernels.draw_within(
        family, prior, own, _cells(part, cells), rng, x[part.column : part.cells_end]
    )
    return 0.0


@over_parts(VECTOR, _RNG, VECTOR)
def _draw_working_values(
    kernels: Any, family: Any, part: Part, prior: Floats, theta: Floats, rng: Rng, x: Floats
) -> float:
    return family.draw_working_values(prior, _theta(part, theta), rng, _columns(part, x))


@over_parts(VECTOR, _RNG, _BLOCK, int64, int64)
def _block_working_values(
    kernels: Any,
    family: Any,
    part: Part,
    prior: Floats,
    theta: Floats,
    rng: Rng,
    block: RowBlock,
    size: int,
    draws: int,
) -> float:
    own = RowBlock(_columns(part, block.values), block.work, block.spare)
    return family.block_working_values(prior, _theta(part, theta), rng, own, size, draws > 0)


@over_parts(VECTOR, MATRIX, uint32[::1], _RNG, int64, needs="routines")
def _update_kept(
    kernels: Any,
    family: Any,
    part: Part,
    prior: Floats,
    stats: Floats,
    data: Floats,
    rows: Ints,
    rng: Rng,
    task: int,
) -> float:
    columns = part.column, part.column_end
    return kernels.update_kept(prior, _stats(part, stats), data, rows, columns, rng, task)


@over_parts(VECTOR)
def _location(kernels: Any, family: Any, part: Part, prior: Floats, theta: Floats) -> float:
    return family.standard_location(prior, _theta(part, theta))


@over_parts(MATRIX)
def _concentrations(kernels: Any, family: Any, part: Part, prior: Floats, out: Floats) -> float:
    size = prior.size // (part.column_end - part.column)
    for column in range(part.column_end - part.column):
        copy(prior[column * size :], out[part.column + column], size)
    return 0.0


class Product(Shortcuts):
    """The methods are `Family`'s, and two for `core.moves.select`."""

    def clear(self, prior: Floats, stats: Floats) -> None:
        _clear(self, prior, stats)

    def add(self, prior: Floats, stats: Floats, count: int, x: Floats) -> None:
        _shift(self, prior, stats, count, x, 1)

    def add_copies(self, prior: Floats, stats: Floats, count: int, x: Floats, copies: int) -> None:
        _shift(self, prior, stats, count, x, copies)

    def remove(self, prior: Floats, stats: Floats, count: int, x: Floats) -> bool:
        return _shift(self, prior, stats, count, x, -1) == 0.0

    def add_rows(self, prior: Floats, stats: Floats, count: int, data: Floats, rows: Ints) -> None:
        for begin in range(0, rows.size, _CHUNK):
            _add_rows(self, prior, stats, data, rows[begin : begin + _CHUNK])

    def log_marginal(self, prior: Floats, stats: Floats, count: int) -> float:
        return _log_marginal(self, prior, stats, count, 0.0, stats)

    def log_marginal_with(
        self, prior: Floats, stats: Floats, count: int, x: Floats, now: float, spare: Floats
    ) -> float:
        return now + _log_predictive(self, prior, stats, count, x, 0, spare)

    def log_marginal_without(
        self, prior: Floats, stats: Floats, count: int, x: Floats, now: float
    ) -> float:
        return now - _log_predictive(self, prior, stats, count, x, 1, stats)

    def steers_by_marginal(self) -> bool:
        return False

    def predict_block(self, component: Component, block: RowBlock, size: int, out: Floats) -> None:
        for index in range(size):
            out[index] = 0.0
        own = RowBlock(block.values, block.work, block.spare)
        _predict(self, component.prior, component.stats, component.count, own, size, out)

    def draw(self, prior: Floats, stats: Floats, count: int, rng: Rng, theta: Floats) -> None:
        begin = int(prior[SHARED_AT])
        copy(prior[begin:], theta, int(prior[PARTS_AT]) - begin)
        _draw(self, prior, stats, rng, theta, 1)

    def prepare(self, prior: Floats, theta: Floats) -> None:
        _prepare(self, prior, theta)

    def log_density(self, prior: Floats, theta: Floats, x: Floats) -> float:
        return _log_density(self, prior, theta, x)

    def block_log_density(
        self, prior: Floats, theta: Floats, block: Floats, size: int, out: Floats, work: Floats
    ) -> None:
        for index in range(size):
            out[index] = 0.0
        _densities(self, prior, theta, RowBlock(block, work, out), size, out)

    def log_probability(self, prior: Floats, theta: Floats, cells: Cells) -> float:
        return _log_probability(self, prior, theta, Cells(cells.lower, cells.upper, cells.work))

    def draw_within(self, prior: Floats, theta: Floats, cells: Cells, rng: Rng, x: Floats) -> None:
        _draw_within(self, prior, theta, Cells(cells.lower, cells.upper, cells.work), rng, x)

    def draw_working_values(self, prior: Floats, theta: Floats, rng: Rng, x: Floats) -> float:
        return _draw_working_values(self, prior, theta, rng, x)

    def block_working_values(
        self, prior: Floats, theta: Floats, rng: Rng, block: RowBlock, size: int, draws: bool
    ) -> float:
        own = RowBlock(block.values, block.work, block.spare)
        return _block_working_values(self, prior, theta, rng, own, size, int(draws))

    def update_kept(
        self, prior: Floats, stats: Floats, data: Floats, rows: Ints, rng: Rng, task: int
    ) -> float:
        return _update_kept(self, prior, stats, data, rows, rng, task)

    def fill_concentrations(self, prior: Floats, out: Floats) -> None:
        _concentrations(self, prior, out)

    def location(self, prior: Floats, theta: Floats) -> float:
        return _location(self, prior, theta)

    def add_block_marginals(
        self, prior: Floats, stats: Floats, count: int, sign: float, out: Floats
    ) -> None:
        """Add `sign` × each block's marginal to `out`, whether or not it differs."""
        _log_marginal(self, prior, stats, count, sign, out)

    def draw_shared(self, prior: Floats, stats: Floats, count: int, rng: Rng) -> None:
        """Draw the parameters of the blocks that do not differ, given all rows."""
        _draw(self, prior, stats, rng, prior[int(prior[SHARED_AT]) :], 0)


class LinkedProduct(Namespace):
    """`Product` with the addresses of some kinds of part."""

    def __init__(self, kinds: Sequence[Kind], has_gaps: bool) -> None:
        super().__init__(Product)
        self._kinds, self._table = (kinds, has_gaps), new_table(len(kinds))

    @cached_property
    def address(self) -> int:  # type: ignore[override]
        """Link at first use, so that the moves can be compiled meanwhile."""
        link(self._table, *self._kinds)  # In place, since two threads may both do so.
        return int(self._table.ctypes.data)

    def __reduce__(self) -> tuple[Any, ...]:
        return LinkedProduct, self._kinds  # Another process has other addresses.
