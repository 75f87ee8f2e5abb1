"""Rows of counts that share a total."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from pymc_alloc.compiled.arrays import Floats
from pymc_alloc.compiled.blocks import Component, RowBlock
from pymc_alloc.compiled.jit import inline, kernel
from pymc_alloc.compiled.maths import TINY
from pymc_alloc.compiled.random import Rng
from pymc_alloc.families.base import Family, Sizes, Tensors, Values
from pymc_alloc.families.base.shortcuts import add_in_proportion
from pymc_alloc.families.categorical import Categorical
from pymc_alloc.families.poisson import log_factorial

#: Behind the counts by column: their total with the prior's, and the rows' log coefficients.
_TOTAL, _LOG_WAYS = -2, -1


@inline
def _shift(stats: Floats, x: Floats, sign: float) -> None:
    ways = log_factorial(x[-1])
    for column in range(x.size - 1):
        stats[column] += sign * x[column]
        ways -= log_factorial(x[column])
    stats[_TOTAL] += sign * x[-1]
    stats[_LOG_WAYS] += sign * ways


@kernel
def _log_predictive(prior: Floats, stats: Floats, x: Floats, own: float) -> float:
    """Return a row's log density given the others; `own` is 1 if it is among those counted."""
    before = stats[_TOTAL] - own * x[-1]
    total = log_factorial(x[-1]) + math.lgamma(before) - math.lgamma(before + x[-1])
    for column in range(x.size - 1):
        if x[column] > 0.0:
            seen = prior[column] + (stats[column] - own * x[column])
            total += math.lgamma(seen + x[column]) - math.lgamma(seen) - log_factorial(x[column])
    return total


@inline
def _log_rest(theta: Floats, columns: int) -> float:
    """Return the log probability of the columns that a margin leaves out."""
    rest = 1.0
    for column in range(columns):
        rest -= theta[column]
    return math.log(max(rest, TINY))


class Multinomial(Family):
    """Rows of counts that share a total, such as words or species: p ~ Dirichlet(concentration).

    Each row's total is taken as given, so groups differ in their shares and not in their size.
    The posterior holds ``<name>_p``, by component and column. A row may be missing as a whole,
    and is then imputed with the median total.

    Parameters
    ----------
    concentration
        A number, one number per column, or a PyMC variable. By default, one count for each
        column: half of them shared equally, and half as the columns' totals are.

    Examples
    --------
    >>> pma.Multinomial(concentration=0.5)
    Multinomial(concentration=0.5)
    """

    hyperparameters = {"concentration": "positive"}
    parameters = ("p",)
    dims = {"concentration": ("column",), "p": ("column",)}
    support = "count"
    condition = "trials"
    multivariate = sums_to_condition = True
    shown_mean = "p"

    def __init__(self, concentration: Any = None):
        super().__init__(concentration=concentration)

    def defaults(self, data: Floats, given: Values) -> Mapping[str, Any]:
        totals = data[:, :-1].sum(axis=0)
        return {"concentration": 0.5 + 0.5 * (totals + 1) / (totals + 1).mean()}

    def validate(self, data: Floats, hyper: Values) -> None:
        if data.shape[1] < 2:
            raise ValueError("Multinomial needs two columns or more. For one, use Poisson.")

    def margin(self, hyper: Values, dropped: int) -> Values:
        return hyper

    def working_sizes(self, sizes: Sizes) -> tuple[int, int]:
        # Behind p: its logs.
        return sizes["column"] + 2, sizes["column"]

    def row_cost(self, sizes: Sizes) -> float:
        return 4.0 + sizes["column"]

    def state_factors(self, factors: Any, prior: Floats, columns: Sequence[int]) -> None:
        factors.shares(columns[0], [{column: 1.0} for column in columns[:-1]], prior[:-1])

    add_copies = add_in_proportion

    def clear(self, prior: Floats, stats: Floats) -> None:
        stats[_TOTAL] = stats[_LOG_WAYS] = 0.0
        for column in range(stats.size - 2):
            stats[column] = 0.0
            stats[_TOTAL] += prior[column]

    def add(self, prior: Floats, stats: Floats, count: int, x: Floats) -> None:
        _shift(stats, x, 1.0)

    def remove(self, prior: Floats, stats: Floats, count: int, x: Floats) -> bool:
        _shift(stats, x, -1.0)
        return bool(x[-1] <= 1e4 * stats[_TOTAL])

    def log_marginal(self, prior: Floats, stats: Floats, count: int) -> float:
        total = stats[_LOG_WAYS] - math.lgamma(stats[_TOTAL])
        for column in range(stats.size - 2):
            total += math.lgamma(prior[column] + stats[column])
        return total

    def log_marginal_with(
        self, prior: Floats, stats: Floats, count: int, x: Floats, now: float, spare: Floats
    ) -> float:
        return now + _log_predictive(prior, stats, x, 0.0)

    def log_marginal_without(
        self, prior: Floats, stats: Floats, count: int, x: Floats, now: float
    ) -> float:
        is_exact = x[-1] <= 1e4 * (stats[_TOTAL] - x[-1])
        return now - _log_predictive(prior, stats, x, 1.0) if is_exact else math.nan

    def predict_block(self, component: Component, block: RowBlock, size: int, out: Floats) -> None:
        # The posterior mean steers nearly as well, and both sides of a split share the rest.
        prior, stats = component.prior, component.stats
        for index in range(size):
            out[index] = 0.0
        for column in range(stats.size - 2):
            log_p = math.log((prior[column] + stats[column]) / stats[_TOTAL])
            values = block.values[column]
            for index in range(size):
                out[index] += values[index] * log_p

    def draw(self, prior: Floats, stats: Floats, count: int, rng: Rng, theta: Floats) -> None:
        rng.dirichlet(prior[:-1], stats, theta)
        self.prepare(prior, theta)

    def prepare(self, prior: Floats, theta: Floats) -> None:
        columns = int(prior[-1])
        for column in range(columns):
            theta[columns + column] = math.log(max(theta[column], TINY))

    def log_density(self, prior: Floats, theta: Floats, x: Floats) -> float:
        columns, rest, total = x.size - 1, x[-1], log_factorial(x[-1])
        for column in range(columns):
            total += x[column] * theta[columns + column] - log_factorial(x[column])
            rest -= x[column]
        if rest <= 0.0:
            return total if rest == 0.0 else -math.inf
        return total + rest * _log_rest(theta, columns) - log_factorial(rest)

    def location(self, prior: Floats, theta: Floats) -> float:
        total = 0.0
        for column in range(int(prior[-1])):
            total += column * theta[column]
        return total

    def prior_dist(self, name: str, hyper: Tensors, theta: Tensors) -> Any:
        return Categorical().prior_dist(name, hyper, theta)

    def prior_logp(self, name: str, value: Any, hyper: Tensors, theta: Tensors) -> Any:
        return Categorical().prior_logp(name, value, hyper, theta)

    def initial_values(self, hyper: Tensors, rows: Any) -> Tensors:
        return {"p": hyper["concentration"] / hyper["concentration"].sum(axis=-1, keepdims=True)}

    def row_dist(self, hyper: Tensors, theta: Tensors) -> Any:
        return pm.Multinomial.dist(hyper["conditions"][..., 0].astype("int64"), theta["p"])

    def row_logp(self, rows: Any, hyper: Tensors, theta: Tensors) -> Any:
        ways = pt.gammaln(rows.sum(axis=1) + 1.0) - pt.gammaln(rows + 1.0).sum(axis=1)
        return ways[:, None] + pt.dot(rows, pt.log(pt.maximum(theta["p"], np.float64(TINY))).T)
