"""A `Poisson` column."""

import math
from typing import Any

from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.compiled.blocks import Block
from pymc_alloc.compiled.jit import kernel
from pymc_alloc.compiled.namespace import Namespace
from pymc_alloc.compiled.random import Rng
from pymc_alloc.engines.parts.independent import Independent
from pymc_alloc.families.poisson import LOG_FACTORIALS, RATE, SHAPE, TOTAL, Poisson, log_factorial

_POISSON: Any = Namespace(Poisson)
_SEEN = 2


@kernel
def _log_negative_binomial(shape: float, rate: float, value: float) -> float:
    ways = math.lgamma(shape + value) - math.lgamma(shape) - log_factorial(value)
    return ways - shape * math.log1p(1.0 / rate) - value * math.log1p(rate)


class PoissonPart(Independent):
    """Counts its own cells, behind `Poisson`'s statistics."""

    def sizes(self, columns: int, categories: int) -> tuple[int, int, int]:
        """Return the lengths of `prior`, `stats` and `theta`."""
        return 2, 3, 1

    def clear(self, prior: Floats, stats: Floats) -> None:
        stats[TOTAL] = stats[LOG_FACTORIALS] = stats[_SEEN] = 0.0

    def shift(self, prior: Floats, stats: Floats, count: int, x: Floats, sign: int) -> bool:
        if math.isnan(x[0]):
            return True
        stats[_SEEN] += sign
        if sign < 0:
            return _POISSON.remove(prior, stats, count, x)
        _POISSON.add(prior, stats, count, x)
        return True

    def add_rows(
        self, prior: Floats, stats: Floats, count: int, data: Floats, rows: Ints, column: int
    ) -> None:
        for row in rows:
            self.shift(prior, stats, count, data[row][column:], 1)

    def log_marginal(self, prior: Floats, stats: Floats, count: int) -> float:
        empty = math.lgamma(prior[SHAPE]) - prior[SHAPE] * math.log(prior[RATE])
        return _POISSON.log_marginal(prior, stats, int(stats[_SEEN])) - empty

    def log_predictive(
        self, prior: Floats, stats: Floats, count: int, x: Floats, own: int
    ) -> float:
        if math.isnan(x[0]):
            return 0.0
        shape, rate = prior[SHAPE] + (stats[TOTAL] - own * x[0]), prior[RATE] + (stats[_SEEN] - own)
        return _log_negative_binomial(shape, rate, x[0])

    def predict(
        self, prior: Floats, stats: Floats, count: int, block: Block, size: int, out: Floats
    ) -> None:
        # The density at the posterior mean steers nearly as well, and needs no gamma function.
        block.spare[0] = (prior[SHAPE] + stats[TOTAL]) / (prior[RATE] + stats[_SEEN])
        self.densities(prior, block.spare, block.values, size, out, block.work)

    def draw(self, prior: Floats, stats: Floats, count: int, rng: Rng, theta: Floats) -> None:
        _POISSON.draw(prior, stats, int(stats[_SEEN]), rng, theta)

    def log_density(self, prior: Floats, theta: Floats, x: Floats) -> float:
        return 0.0 if math.isnan(x[0]) else _POISSON.log_density(prior, theta, x)

    def densities(
        self, prior: Floats, theta: Floats, block: Floats, size: int, out: Floats, work: Floats
    ) -> None:
        rate, log_rate, values = theta[0], math.log(theta[0]), block[0]
        for index in range(size):
            if not math.isnan(values[index]):
                out[index] += values[index] * log_rate - rate - log_factorial(values[index])

    def location(self, prior: Floats, theta: Floats) -> float:
        return 2.0 * math.sqrt(theta[0])
