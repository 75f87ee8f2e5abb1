"""Latent classes of categorical answers."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import NDArray

from pymc_alloc.compiled.arrays import Floats
from pymc_alloc.compiled.jit import inline
from pymc_alloc.compiled.maths import copy, multiply_into
from pymc_alloc.compiled.random import Rng
from pymc_alloc.families.base import Family, Sizes, Tensors, Values
from pymc_alloc.families.base.shortcuts import add_in_proportion
from pymc_alloc.families.learning.discrete import Strength


@inline
def _table_shape(prior: Floats) -> tuple[int, int]:
    """Return the columns and categories of the flat tables in `prior`, `stats` and `theta`."""
    columns = int(prior[-1])
    return columns, (prior.size - 1) // columns


@inline
def _log_matches(prior: Floats, stats: Floats, x: Floats, own: float) -> float:
    """Sum over columns the log posterior count of the row's category, less `own`."""
    total, product, categories = 0.0, 1.0, _table_shape(prior)[1]
    for column in range(x.size):
        cell = column * categories + int(x[column])
        total, product = multiply_into(total, product, prior[cell] + (stats[cell] - own))
    return total + math.log(product)


class Categorical(Family):
    """Components of independent categorical columns: p ~ Dirichlet(concentration) in each.

    The data are whole numbers, booleans, strings or pandas categoricals. The posterior holds
    ``<name>_p``, by component, column and category. That last axis serves all columns, and p
    is 0 for a level that a column does not have; `summary` lists each column's own.

    Parameters
    ----------
    concentration
        A number or scalar PyMC variable, which applies to the categories that each column holds
        or declares. Or an array by category, or by column and category, with 0 where a category
        is impossible. By default, each column's overall shares times a strength that is learnt.

    Examples
    --------
    >>> pma.Categorical(concentration=0.5)
    Categorical(concentration=0.5)
    """

    hyperparameters = {"concentration": "nonnegative"}
    parameters = ("p",)
    dims = {"concentration": ("column", "category"), "p": ("column", "category")}
    support = "category"
    multivariate = pools_columns = True
    shown_mean = "p"
    learn = "auto"
    learner = Strength

    def __init__(self, concentration: Any = None):
        super().__init__(concentration=concentration)

    def defaults(self, data: Floats, given: Values) -> Mapping[str, Any]:
        return {"concentration": 1.0}  # Its learner goes on from this.

    def expand(self, name: str, value: Any, data: Floats, sizes: Sizes) -> Any:
        if value.ndim > 0:
            return value
        occurs = np.zeros((sizes["column"], sizes["category"]))
        occurs[np.arange(sizes["column"]), data.astype(np.int64)] = 1.0
        return value * occurs

    def outside_support(self, data: Floats, hyper: Values) -> NDArray[np.bool_]:
        if "concentration" not in hyper:
            return super().outside_support(data, hyper)
        return np.asarray(
            hyper["concentration"][np.arange(data.shape[1]), data.astype(np.int64)] == 0
        )

    def margin(self, hyper: Values, dropped: int) -> Values:
        return hyper

    def working_sizes(self, sizes: Sizes) -> tuple[int, int]:
        # The counts; behind p, its logs.
        cells = sizes["column"] * sizes["category"]
        return cells, cells

    def row_cost(self, sizes: Sizes) -> float:
        return 1.0 + sizes["column"]

    def state_factors(self, factors: Any, prior: Floats, columns: Sequence[int]) -> None:
        for column, own in zip(columns, prior[:-1].reshape(len(columns), -1), strict=True):
            factors.categories(column, own)

    add_copies = add_in_proportion

    def add(self, prior: Floats, stats: Floats, count: int, x: Floats) -> None:
        categories = _table_shape(prior)[1]
        for column in range(x.size):
            stats[column * categories + int(x[column])] += 1.0

    def remove(self, prior: Floats, stats: Floats, count: int, x: Floats) -> bool:
        categories = _table_shape(prior)[1]
        for column in range(x.size):
            stats[column * categories + int(x[column])] -= 1.0
        return True

    def log_constant(self, prior: Floats, count: int) -> float:
        columns, categories = _table_shape(prior)
        total = 0.0
        for column in range(columns):
            concentration = 0.0
            for category in range(categories):
                concentration += prior[column * categories + category]
            total -= math.lgamma(concentration + count)
        return total

    def log_marginal(self, prior: Floats, stats: Floats, count: int) -> float:
        total = 0.0
        for cell in range(stats.size):
            if prior[cell] > 0.0:
                total += math.lgamma(prior[cell] + stats[cell])
            elif stats[cell] > 0.0:
                return -math.inf
        return total

    def log_marginal_with(
        self, prior: Floats, stats: Floats, count: int, x: Floats, now: float, spare: Floats
    ) -> float:
        return now + _log_matches(prior, stats, x, 0.0)

    def log_marginal_without(
        self, prior: Floats, stats: Floats, count: int, x: Floats, now: float
    ) -> float:
        return now - _log_matches(prior, stats, x, 1.0)

    def draw(self, prior: Floats, stats: Floats, count: int, rng: Rng, theta: Floats) -> None:
        columns, categories = _table_shape(prior)
        for begin in range(0, columns * categories, categories):
            rng.dirichlet(prior[begin : begin + categories], stats[begin:], theta[begin:])
        self.prepare(prior, theta)

    def prepare(self, prior: Floats, theta: Floats) -> None:
        cells = prior.size - 1
        for cell in range(cells):
            theta[cells + cell] = math.log(theta[cell])

    def log_density(self, prior: Floats, theta: Floats, x: Floats) -> float:
        total, logs, categories = 0.0, theta[prior.size - 1 :], _table_shape(prior)[1]
        for column in range(x.size):
            total += logs[column * categories + int(x[column])]
        return total

    def fill_concentrations(self, prior: Floats, out: Floats) -> None:
        columns, categories = _table_shape(prior)
        for column in range(columns):
            copy(prior[column * categories :], out[column], categories)

    def location(self, prior: Floats, theta: Floats) -> float:
        total, categories = 0.0, _table_shape(prior)[1]
        for cell in range(prior.size - 1):
            total += theta[cell] * (cell % categories)
        return total

    def prior_dist(self, name: str, hyper: Tensors, theta: Tensors) -> Any:
        possible = hyper["concentration"] > 0
        shapes = pt.switch(possible, hyper["concentration"], 1.0)
        # In logs, so that small concentrations do not underflow to 0 / 0.
        logs = pt.log(pm.Gamma.dist(shapes + 1, 1.0)) - pm.Exponential.dist(shapes)
        return pt.special.softmax(pt.switch(possible, logs, -np.inf), axis=-1)

    def prior_logp(self, name: str, value: Any, hyper: Tensors, theta: Tensors) -> Any:
        possible = hyper["concentration"] > 0
        shapes = pt.switch(possible, hyper["concentration"], 1.0)
        terms = (shapes - 1) * pt.log(pt.switch(possible, value, 1.0)) - pt.gammaln(shapes)
        return terms.sum(axis=-1) + pt.gammaln(hyper["concentration"].sum(axis=-1))

    def row_dist(self, hyper: Tensors, theta: Tensors) -> Any:
        # `pm.Categorical` draws cell by cell in Python, some thirty times more slowly.
        below = pt.cumsum(theta["p"], axis=-1)
        return (below <= pm.Uniform.dist(0, below[..., -1:])).sum(axis=-1)

    def cell_logp(self, rows: Any, hyper: Tensors, theta: Tensors) -> Any:
        chosen = theta["p"][:, pt.arange(rows.shape[1]), rows.astype("int64")]
        return pt.log(chosen).transpose(1, 0, 2)
