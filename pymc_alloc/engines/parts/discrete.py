"""A `Categorical` column, or a `Bernoulli` one as two categories."""

import math

import numpy as np

from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.compiled.blocks import Block
from pymc_alloc.compiled.jit import inline
from pymc_alloc.compiled.random import Rng
from pymc_alloc.engines.parts.single import SingleColumn
from pymc_alloc.families.categorical import draw_dirichlet

_TOTAL = -1


@inline
def _code(value: float, categories: int) -> int:
    """Return a cell's category; a missing cell has one of its own, after the others."""
    return np.uint32(value if value == value else categories)  # type: ignore[return-value]


@inline
def _add_by_code(table: Floats, categories: int, values: Floats, size: int, out: Floats) -> None:
    for index in range(size):
        out[index] += table[_code(values[index], categories)]


class DiscretePart(SingleColumn):
    """`stats` holds the counts by code and the prior's total; `theta`, p and its logs by code."""

    def sizes(self, columns: int, categories: int) -> tuple[int, int, int]:
        """Return the lengths of `prior`, `stats` and `theta`."""
        return categories, categories + 2, 2 * categories + 1

    def clear(self, prior: Floats, stats: Floats) -> None:
        stats[prior.size] = stats[_TOTAL] = 0.0
        for category in range(prior.size):
            stats[category] = 0.0
            stats[_TOTAL] += prior[category]

    def shift(self, prior: Floats, stats: Floats, count: int, x: Floats, sign: int) -> bool:
        stats[_code(x[0], prior.size)] += sign
        return True

    def add_rows(
        self, prior: Floats, stats: Floats, count: int, data: Floats, rows: Ints, column: int
    ) -> None:
        for row in rows:
            stats[_code(data[row, column], prior.size)] += 1.0

    def log_marginal(self, prior: Floats, stats: Floats, count: int) -> float:
        total = math.lgamma(stats[_TOTAL]) - math.lgamma(
            stats[_TOTAL] + (count - stats[prior.size])
        )
        for category in range(prior.size):
            if stats[category] > 0.0:
                total += math.lgamma(prior[category] + stats[category]) - math.lgamma(
                    prior[category]
                )
        return total

    def log_predictive(
        self, prior: Floats, stats: Floats, count: int, x: Floats, own: int
    ) -> float:
        if math.isnan(x[0]):
            return 0.0
        category, others = int(x[0]), count - own - stats[prior.size]
        return math.log((prior[category] + (stats[category] - own)) / (stats[_TOTAL] + others))

    def predict(
        self, prior: Floats, stats: Floats, count: int, block: Block, size: int, out: Floats
    ) -> None:
        table, total = block.spare, stats[_TOTAL] + (count - stats[prior.size])
        for category in range(prior.size):
            share = (prior[category] + stats[category]) / total
            table[category] = math.log(share) if share > 0.0 else 0.0
        table[prior.size] = 0.0
        _add_by_code(table, prior.size, block.values[0], size, out)

    def draw(self, prior: Floats, stats: Floats, count: int, rng: Rng, theta: Floats) -> None:
        draw_dirichlet(prior, stats, rng, theta)
        self.prepare(prior, theta)

    def prepare(self, prior: Floats, theta: Floats) -> None:
        for category in range(prior.size):
            theta[prior.size + category] = math.log(theta[category])
        theta[2 * prior.size] = 0.0

    def log_density(self, prior: Floats, theta: Floats, x: Floats) -> float:
        return theta[prior.size :][_code(x[0], prior.size)]

    def densities(
        self, prior: Floats, theta: Floats, block: Floats, size: int, out: Floats, work: Floats
    ) -> None:
        _add_by_code(theta[prior.size :], prior.size, block[0], size, out)

    def location(self, prior: Floats, theta: Floats) -> float:
        total = 0.0
        for category in range(prior.size):
            total += category * theta[category]
        return total
