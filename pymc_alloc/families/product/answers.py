"""`Categorical` columns, or `Bernoulli` ones as two categories."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.compiled.blocks import Cells, Component, RowBlock
from pymc_alloc.compiled.jit import inline
from pymc_alloc.compiled.maths import TINY, close_log, multiply_into
from pymc_alloc.compiled.random import Rng
from pymc_alloc.families.product.idle import Idle


@inline
def _code(value: float, categories: int) -> int:
    """Return a cell's category; a missing cell has one of its own, after the others."""
    return np.uint32(value if value == value else categories)  # type: ignore[return-value]


@inline
def _shape(prior: Floats, stats: Floats) -> tuple[int, int]:
    """Return the numbers of columns and of categories."""
    columns = (stats.size - prior.size) // 2
    return columns, prior.size // columns


@inline
def _log_rising(start: float, steps: float) -> float:
    return math.lgamma(start + steps) - math.lgamma(start) if steps > 0.0 else 0.0


@inline
def _add_by_code(table: Floats, categories: int, values: Floats, size: int, out: Floats) -> None:
    for index in range(size):
        out[index] += table[_code(values[index], categories)]


class Answers(Idle):
    """By column, `stats` holds the counts by code and the prior's total; `theta`, p and its logs.

    Neighbouring parts can be joined end to end into one, which needs fewer logarithms. It is
    its own family.
    """

    @staticmethod
    def state_factors(factors: Any, prior: Floats, columns: Sequence[int]) -> None:
        factors.categories(columns[0], prior)

    def clear(self, family: Any, prior: Floats, stats: Floats) -> None:
        columns, size = _shape(prior, stats)
        for column in range(columns):
            counts, total = stats[column * (size + 2) :], 0.0
            for category in range(size):
                counts[category] = 0.0
                total += prior[column * size + category]
            counts[size], counts[size + 1] = 0.0, total

    def shift(
        self, family: Any, prior: Floats, stats: Floats, count: int, x: Floats, sign: int
    ) -> bool:
        size = prior.size // x.size
        for column in range(x.size):
            stats[column * (size + 2) + _code(x[column], size)] += sign
        return True

    def add_rows(
        self, family: Any, prior: Floats, stats: Floats, data: Floats, rows: Ints, ends: Any
    ) -> None:
        columns, size = _shape(prior, stats)
        for row in rows:
            x = data[row][ends[0] :]
            for place in range(columns):
                stats[np.uint32(place * (size + 2) + _code(x[place], size))] += 1.0

    def log_marginal(self, family: Any, prior: Floats, stats: Floats, count: int) -> float:
        (columns, size), total = _shape(prior, stats), 0.0
        for column in range(columns):
            own, counts = prior[column * size :], stats[column * (size + 2) :]
            total -= _log_rising(counts[size + 1], count - counts[size])
            for category in range(size):
                total += _log_rising(own[category], counts[category])
        return total

    def log_predictive(
        self, family: Any, component: Component, x: Floats, own: int, spare: Floats
    ) -> float:
        prior, stats, count, _ = component
        size, total, product = prior.size // x.size, 0.0, 1.0
        for column in range(x.size):
            if not math.isnan(x[column]):
                category, first = np.uint32(x[column]), np.uint32(column * (size + 2))
                matches = prior[np.uint32(column * size + category)] + (
                    stats[first + category] - own
                )
                seen = stats[np.uint32(first + size + 1)] + (
                    count - own - stats[np.uint32(first + size)]
                )
                total, product = multiply_into(total, product, matches / seen)
        return total + math.log(product)

    def predict(
        self, family: Any, component: Component, block: RowBlock, size: int, out: Floats
    ) -> None:
        prior, stats, count, _ = component
        (columns, categories), table = _shape(prior, stats), block.spare
        for column in range(columns):
            counts = stats[column * (categories + 2) :]
            total = counts[categories + 1] + (count - counts[categories])
            for category in range(categories):
                share = (prior[column * categories + category] + counts[category]) / total
                table[category] = close_log(max(share, TINY))
            table[categories] = 0.0
            _add_by_code(table, categories, block.values[column], size, out)

    def draw(self, family: Any, prior: Floats, stats: Floats, rng: Rng, theta: Floats) -> None:
        columns, size = _shape(prior, stats)
        for column in range(columns):
            own = prior[column * size : (column + 1) * size]
            rng.dirichlet(own, stats[column * (size + 2) :], theta[column * (2 * size + 1) :])
        self.prepare(prior, theta)

    def prepare(self, prior: Floats, theta: Floats) -> None:
        columns = theta.size - 2 * prior.size
        size = prior.size // columns
        for column in range(columns):
            own = theta[column * (2 * size + 1) :]
            for category in range(size):
                own[size + category] = math.log(own[category])
            own[2 * size] = 0.0

    def log_density(self, family: Any, prior: Floats, theta: Floats, x: Floats) -> float:
        size, total = prior.size // x.size, 0.0
        for column in range(x.size):
            total += theta[column * (2 * size + 1) + size + _code(x[column], size)]
        return total

    def densities(
        self, family: Any, prior: Floats, theta: Floats, block: RowBlock, size: int, out: Floats
    ) -> None:
        categories = prior.size // block.values.shape[0]
        for column in range(block.values.shape[0]):
            logs = theta[column * (2 * categories + 1) + categories :]
            _add_by_code(logs, categories, block.values[column], size, out)

    def log_probability(self, family: Any, prior: Floats, theta: Floats, cells: Cells) -> float:
        x = cells.work[0][: cells.lower.size]
        for column in range(x.size):
            x[column] = (
                math.nan if cells.lower[column] < cells.upper[column] else cells.lower[column]
            )
        return self.log_density(family, prior, theta, x)

    def draw_within(
        self, family: Any, prior: Floats, theta: Floats, cells: Cells, rng: Rng, x: Floats
    ) -> None:
        """A missing cell is skipped, and so has no value to draw."""

    def standard_location(self, prior: Floats, theta: Floats) -> float:
        columns, total = theta.size - 2 * prior.size, 0.0
        size = prior.size // columns
        for column in range(columns):
            for category in range(size):
                total += category * theta[column * (2 * size + 1) + category]
        return total
