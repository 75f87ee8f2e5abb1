"""A family's compiled methods for independent blocks of columns, each as a sum over its parts.

Statistics are kept for every part, but a block that does not differ between components has no
share in their marginals. `core.moves.select` accounts for it.
"""

from typing import Any

from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.compiled.blocks import Block, Cells, Component
from pymc_alloc.compiled.jit import inline, view
from pymc_alloc.compiled.maths import copy
from pymc_alloc.compiled.random import Rng
from pymc_alloc.engines.plan import PARTS_AT, SHARED_AT, Part, over_parts
from pymc_alloc.families.base.shortcuts import Shortcuts

#: Rows that each part goes through in turn; they stay in the cache for the next.
_CHUNK = 1024


@view
def _stats(part: Part, stats: Floats) -> Floats:
    return stats[part.stats : part.stats_end]


@view
def _theta(part: Part, theta: Floats) -> Floats:
    return theta[part.theta : part.theta_end]


@view
def _columns(part: Part, values: Floats) -> Floats:
    return values[part.column : part.column_end]


@over_parts
def _clear(kernels: Any, part: Part, prior: Floats, stats: Floats) -> float:
    kernels.clear(prior, _stats(part, stats))
    return 0.0


@over_parts
def _shift(
    kernels: Any, part: Part, prior: Floats, stats: Floats, count: int, x: Floats, sign: int
) -> float:
    return 0.0 if kernels.shift(prior, _stats(part, stats), count, _columns(part, x), sign) else 1.0


@over_parts
def _add_rows(
    kernels: Any, part: Part, prior: Floats, stats: Floats, count: int, data: Floats, rows: Ints
) -> float:
    kernels.add_rows(prior, _stats(part, stats), count, data, rows, part.column)
    return 0.0


@over_parts
def _log_marginal(kernels: Any, part: Part, prior: Floats, stats: Floats, count: int) -> float:
    return kernels.log_marginal(prior, _stats(part, stats), count) if part.differs else 0.0


@over_parts
def _add_marginal(
    kernels: Any, part: Part, prior: Floats, stats: Floats, count: int, sign: float, out: Floats
) -> float:
    out[part.block] += sign * kernels.log_marginal(prior, _stats(part, stats), count)
    return 0.0


@over_parts
def _log_predictive(
    kernels: Any, part: Part, prior: Floats, stats: Floats, count: int, x: Floats, own: int
) -> float:
    if not part.differs:
        return 0.0
    return kernels.log_predictive(prior, _stats(part, stats), count, _columns(part, x), own)


@over_parts
def _predict(
    kernels: Any,
    part: Part,
    prior: Floats,
    stats: Floats,
    count: int,
    block: Block,
    size: int,
    out: Floats,
) -> float:
    if part.differs:
        own = Block(_columns(part, block.values), block.work, block.spare)
        kernels.predict(prior, _stats(part, stats), count, own, size, out)
    return 0.0


@over_parts
def _draw(
    kernels: Any,
    part: Part,
    prior: Floats,
    stats: Floats,
    count: int,
    rng: Rng,
    theta: Floats,
    differs: int,
) -> float:
    if part.differs == differs:
        kernels.draw(prior, _stats(part, stats), count, rng, _theta(part, theta))
    return 0.0


@over_parts
def _prepare(kernels: Any, part: Part, prior: Floats, theta: Floats) -> float:
    kernels.prepare(prior, _theta(part, theta))
    return 0.0


@over_parts
def _log_density(kernels: Any, part: Part, prior: Floats, theta: Floats, x: Floats) -> float:
    return kernels.log_density(prior, _theta(part, theta), _columns(part, x))


@over_parts
def _densities(
    kernels: Any,
    part: Part,
    prior: Floats,
    theta: Floats,
    block: Floats,
    size: int,
    out: Floats,
    work: Floats,
) -> float:
    if part.differs:
        kernels.densities(prior, _theta(part, theta), _columns(part, block), size, out, work)
    return 0.0


@inline
def _cells(part: Part, cells: Cells) -> Cells:
    return Cells(_columns(part, cells.lower), _columns(part, cells.upper), cells.work)


@over_parts
def _log_probability(kernels: Any, part: Part, prior: Floats, theta: Floats, cells: Cells) -> float:
    return kernels.log_probability(prior, _theta(part, theta), _cells(part, cells))


@over_parts
def _draw_within(
    kernels: Any, part: Part, prior: Floats, theta: Floats, cells: Cells, rng: Rng, x: Floats
) -> float:
    kernels.draw_within(prior, _theta(part, theta), _cells(part, cells), rng, _columns(part, x))
    return 0.0


@over_parts
def _location(kernels: Any, part: Part, prior: Floats, theta: Floats) -> float:
    return kernels.location(prior, _theta(part, theta))


@over_parts
def _concentrations(kernels: Any, part: Part, prior: Floats, out: Floats) -> float:
    size = prior.size // (part.column_end - part.column)
    for column in range(part.column_end - part.column):
        copy(prior[column * size :], out[part.column + column], size)
    return 0.0


class BlockKernels(Shortcuts):
    """The methods are `Family`'s, and two for `core.moves.select`."""

    def clear(self, prior: Floats, stats: Floats) -> None:
        _clear(prior, stats)

    def add(self, prior: Floats, stats: Floats, count: int, x: Floats) -> None:
        _shift(prior, stats, count, x, 1)

    def remove(self, prior: Floats, stats: Floats, count: int, x: Floats) -> bool:
        return _shift(prior, stats, count, x, -1) == 0.0

    def add_rows(self, prior: Floats, stats: Floats, count: int, data: Floats, rows: Ints) -> None:
        for begin in range(0, rows.size, _CHUNK):
            _add_rows(prior, stats, count + begin, data, rows[begin : begin + _CHUNK])

    def log_marginal(self, prior: Floats, stats: Floats, count: int) -> float:
        return _log_marginal(prior, stats, count)

    def log_marginal_with(
        self, prior: Floats, stats: Floats, count: int, x: Floats, now: float, spare: Floats
    ) -> float:
        return now + _log_predictive(prior, stats, count, x, 0)

    def log_marginal_without(
        self, prior: Floats, stats: Floats, count: int, x: Floats, now: float
    ) -> float:
        return now - _log_predictive(prior, stats, count, x, 1)

    def predict_block(self, component: Component, block: Block, size: int, out: Floats) -> None:
        for index in range(size):
            out[index] = 0.0
        _predict(component.prior, component.stats, component.count, block, size, out)

    def draw(self, prior: Floats, stats: Floats, count: int, rng: Rng, theta: Floats) -> None:
        begin = int(prior[SHARED_AT])
        copy(prior[begin:], theta, int(prior[PARTS_AT]) - begin)
        _draw(prior, stats, count, rng, theta, 1)

    def prepare(self, prior: Floats, theta: Floats) -> None:
        _prepare(prior, theta)

    def log_density(self, prior: Floats, theta: Floats, x: Floats) -> float:
        return _log_density(prior, theta, x)

    def block_log_density(
        self, prior: Floats, theta: Floats, block: Floats, size: int, out: Floats, work: Floats
    ) -> None:
        for index in range(size):
            out[index] = 0.0
        _densities(prior, theta, block, size, out, work)

    def log_probability(self, prior: Floats, theta: Floats, cells: Cells) -> float:
        return _log_probability(prior, theta, cells)

    def draw_within(self, prior: Floats, theta: Floats, cells: Cells, rng: Rng, x: Floats) -> None:
        _draw_within(prior, theta, cells, rng, x)

    def fill_concentrations(self, prior: Floats, out: Floats) -> None:
        _concentrations(prior, out)

    def location(self, prior: Floats, theta: Floats) -> float:
        return _location(prior, theta)

    def add_block_marginals(
        self, prior: Floats, stats: Floats, count: int, sign: float, out: Floats
    ) -> None:
        """Add `sign` × each block's marginal to `out`, whether or not it differs."""
        _add_marginal(prior, stats, count, sign, out)

    def draw_shared(self, prior: Floats, stats: Floats, count: int, rng: Rng) -> None:
        """Draw the parameters of the blocks that do not differ, given all rows."""
        _draw(prior, stats, count, rng, prior[int(prior[SHARED_AT]) :], 0)
