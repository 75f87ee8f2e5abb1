"""The columns of one `MvNormal`."""

import math
from typing import Any

from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.compiled.blocks import Block, Cells, Component
from pymc_alloc.compiled.jit import kernel
from pymc_alloc.compiled.namespace import Namespace
from pymc_alloc.compiled.random import Rng
from pymc_alloc.families.mv_normal import MvNormal
from pymc_alloc.numerics.running_scatter import order_of, stats_size

_MV_NORMAL: Any = Namespace(MvNormal)
#: Before `MvNormal`'s statistics: its marginal of no rows.
_EMPTY = 0


@kernel
def _log_constant_gained(prior: Floats, count: int) -> float:
    order = order_of(prior)
    weight, freedom = prior[order] + count, prior[order + 1] + count + 1.0
    gain = math.lgamma(0.5 * freedom) - math.lgamma(0.5 * (freedom - order))
    return gain - 0.5 * order * math.log(math.pi * (weight + 1.0) / weight)


class MvNormalPart:
    """Its missing cells hold working values."""

    def sizes(self, columns: int, categories: int) -> tuple[int, int, int]:
        """Return the lengths of `prior`, `stats` and `theta`."""
        return columns * (columns + 1) + 3, 1 + stats_size(columns), 2 * columns * (columns + 1)

    def clear(self, prior: Floats, stats: Floats) -> None:
        _MV_NORMAL.clear(prior, stats[1:])
        stats[_EMPTY] = _MV_NORMAL.log_marginal(prior, stats[1:], 0)

    def shift(self, prior: Floats, stats: Floats, count: int, x: Floats, sign: int) -> bool:
        if sign < 0:
            return _MV_NORMAL.remove(prior, stats[1:], count, x)
        _MV_NORMAL.add(prior, stats[1:], count, x)
        return True

    def add_rows(
        self, prior: Floats, stats: Floats, count: int, data: Floats, rows: Ints, column: int
    ) -> None:
        _MV_NORMAL.add_columns(prior, stats[1:], count, data, rows, column)

    def log_marginal(self, prior: Floats, stats: Floats, count: int) -> float:
        constant = _MV_NORMAL.log_constant(prior, count) - _MV_NORMAL.log_constant(prior, 0)
        return _MV_NORMAL.log_marginal(prior, stats[1:], count) - stats[_EMPTY] + constant

    def log_predictive(
        self, prior: Floats, stats: Floats, count: int, x: Floats, own: int
    ) -> float:
        now = _MV_NORMAL.log_marginal(prior, stats[1:], count)
        if own:
            gain = now - _MV_NORMAL.log_marginal_without(prior, stats[1:], count, x, now)
        else:
            gain = _MV_NORMAL.log_marginal_with(prior, stats[1:], count, x, now, stats) - now
        return gain + _log_constant_gained(prior, count - own)

    def predict(
        self, prior: Floats, stats: Floats, count: int, block: Block, size: int, out: Floats
    ) -> None:
        now, terms = _MV_NORMAL.log_marginal(prior, stats[1:], count), block.work[-1]
        _MV_NORMAL.predict_block(Component(prior, stats[1:], count, now), block, size, terms)
        constant = _log_constant_gained(prior, count)
        for index in range(size):
            out[index] += terms[index] + constant

    def draw(self, prior: Floats, stats: Floats, count: int, rng: Rng, theta: Floats) -> None:
        _MV_NORMAL.draw(prior, stats[1:], count, rng, theta)

    def prepare(self, prior: Floats, theta: Floats) -> None:
        _MV_NORMAL.prepare(prior, theta)

    def log_density(self, prior: Floats, theta: Floats, x: Floats) -> float:
        return _MV_NORMAL.log_density(prior, theta, x)

    def densities(
        self, prior: Floats, theta: Floats, block: Floats, size: int, out: Floats, work: Floats
    ) -> None:
        terms = work[-1]
        _MV_NORMAL.block_log_density(prior, theta, block, size, terms, work)
        for index in range(size):
            out[index] += terms[index]

    def log_probability(self, prior: Floats, theta: Floats, cells: Cells) -> float:
        return _MV_NORMAL.log_probability(prior, theta, cells)

    def draw_within(self, prior: Floats, theta: Floats, cells: Cells, rng: Rng, x: Floats) -> None:
        _MV_NORMAL.draw_within(prior, theta, cells, rng, x)

    def location(self, prior: Floats, theta: Floats) -> float:
        order = order_of(prior)
        return (theta[0] - prior[0]) * math.sqrt(prior[order + 1] / prior[order + 2])
