"""Latent classes of yes/no answers."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import pymc as pm

from pymc_alloc.compiled.arrays import Floats
from pymc_alloc.compiled.jit import inline
from pymc_alloc.compiled.maths import TINY, multiply_into
from pymc_alloc.compiled.random import Rng
from pymc_alloc.families.base import Family, Sizes, Tensors, Values
from pymc_alloc.families.base.shortcuts import add_in_proportion

NEARLY_ONE = 1.0 - 2.0**-53


@inline
def _log_matches(prior: Floats, stats: Floats, count: int, x: Floats, own: float) -> float:
    """Sum over columns the log posterior count of the row's answer, less `own`."""
    total, product = 0.0, 1.0
    for column in range(x.size):
        yes = prior[column] + (stats[column] - own)
        no = prior[x.size + column] + (count - stats[column] - own)
        total, product = multiply_into(total, product, yes if x[column] else no)
    return total + math.log(product)


class Bernoulli(Family):
    """Components of independent yes/no columns: p ~ Beta(a, b) in each.

    The data are 0 and 1, booleans, or two labels such as 1 and 2, of which the later in sorted
    order counts as 1; `summary` names it. The posterior holds ``<name>_p``, by component and
    column.

    Parameters
    ----------
    a, b
        A number, one number per column, or a PyMC variable. By default, 1.

    Examples
    --------
    >>> pma.Bernoulli(a=0.5, b=0.5)
    Bernoulli(a=0.5, b=0.5)
    """

    hyperparameters = {"a": "positive", "b": "positive"}
    parameters = ("p",)
    dims = {"a": ("column",), "b": ("column",), "p": ("column",)}
    support = "binary"
    multivariate = pools_columns = True
    shown_mean = "p"

    def __init__(self, a: Any = None, b: Any = None):
        super().__init__(a=a, b=b)

    def defaults(self, data: Floats, given: Values) -> Mapping[str, Any]:
        return {"a": 1.0, "b": 1.0}

    def margin(self, hyper: Values, dropped: int) -> Values:
        return hyper

    def working_sizes(self, sizes: Sizes) -> tuple[int, int]:
        # The number of ones by column; behind p, the logs of p and of 1 - p.
        return sizes["column"], 2 * sizes["column"]

    def row_cost(self, sizes: Sizes) -> float:
        return 1.0 + 0.5 * sizes["column"]

    def state_factors(self, factors: Any, prior: Floats, columns: Sequence[int]) -> None:
        for column, no_and_yes in zip(columns, prior[:-1].reshape(2, -1)[::-1].T, strict=True):
            factors.categories(column, no_and_yes)

    add_copies = add_in_proportion

    def add(self, prior: Floats, stats: Floats, count: int, x: Floats) -> None:
        for column in range(x.size):
            stats[column] += x[column]

    def remove(self, prior: Floats, stats: Floats, count: int, x: Floats) -> bool:
        for column in range(x.size):
            stats[column] -= x[column]
        return True

    def log_constant(self, prior: Floats, count: int) -> float:
        total = 0.0
        for column in range(int(prior[-1])):
            total -= math.lgamma(prior[column] + prior[int(prior[-1]) + column] + count)
        return total

    def log_marginal(self, prior: Floats, stats: Floats, count: int) -> float:
        total = 0.0
        for column in range(stats.size):
            total += math.lgamma(prior[column] + stats[column])
            total += math.lgamma(prior[stats.size + column] + (count - stats[column]))
        return total

    def log_marginal_with(
        self, prior: Floats, stats: Floats, count: int, x: Floats, now: float, spare: Floats
    ) -> float:
        return now + _log_matches(prior, stats, count, x, 0.0)

    def log_marginal_without(
        self, prior: Floats, stats: Floats, count: int, x: Floats, now: float
    ) -> float:
        return now - _log_matches(prior, stats, count, x, 1.0)

    def draw(self, prior: Floats, stats: Floats, count: int, rng: Rng, theta: Floats) -> None:
        for column in range(stats.size):
            yes = prior[column] + stats[column]
            no = prior[stats.size + column] + (count - stats[column])
            theta[column] = min(max(rng.beta(yes, no), TINY), NEARLY_ONE)
        self.prepare(prior, theta)

    def prepare(self, prior: Floats, theta: Floats) -> None:
        columns = int(prior[-1])
        for column in range(columns):
            theta[columns + column] = math.log(theta[column])
            theta[2 * columns + column] = math.log1p(-theta[column])

    def log_density(self, prior: Floats, theta: Floats, x: Floats) -> float:
        total = 0.0
        for column in range(x.size):
            total += theta[(1 if x[column] else 2) * x.size + column]
        return total

    def block_log_density(
        self, prior: Floats, theta: Floats, block: Floats, size: int, out: Floats, work: Floats
    ) -> None:
        columns = block.shape[0]
        for index in range(size):
            out[index] = 0.0
        for column in range(columns):
            yes, no, values = theta[columns + column], theta[2 * columns + column], block[column]
            for index in range(size):
                out[index] += yes if values[index] else no

    def fill_concentrations(self, prior: Floats, out: Floats) -> None:
        columns = int(prior[-1])
        for column in range(columns):
            out[column, 0], out[column, 1] = prior[columns + column], prior[column]

    def location(self, prior: Floats, theta: Floats) -> float:
        total = 0.0
        for column in range(int(prior[-1])):
            total += theta[column]
        return total

    def prior_dist(self, name: str, hyper: Tensors, theta: Tensors) -> Any:
        return pm.Beta.dist(hyper["a"], hyper["b"])

    def row_dist(self, hyper: Tensors, theta: Tensors) -> Any:
        return pm.Bernoulli.dist(theta["p"])
