"""Heavy-tailed components: normal, given a weight for each row that divides its covariance.

The weight is Gamma(df / 2, df / 2). Its root and its logarithm end a row, as working values.
The marginals are those of rows and log weights together; the densities integrate the weight out.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.compiled.blocks import Cells, Component, RowBlock
from pymc_alloc.compiled.jit import inline, kernel, vectorised
from pymc_alloc.compiled.maths import LOG_TWO_PI, TINY, rough_log1p, vector_log
from pymc_alloc.compiled.random import Rng
from pymc_alloc.families.base import Family, Hyperprior, Sizes, Tensors, Values
from pymc_alloc.families.mv_normal import (
    MvNormal,
    condition_on,
    distance_from_mean,
    distance_from_posterior,
    log_normaliser,
)
from pymc_alloc.families.transformed import read_power
from pymc_alloc.numerics import cholesky, partial_normal, running_scatter
from pymc_alloc.numerics.running_moments import TRUSTED_SHARE
from pymc_alloc.numerics.running_scatter import factor_in, order_of

#: Where `prior` holds df, and `stats` the sums of the weights and of their logarithms.
DF, _TOTAL, _LOGS = -2, -2, -3
#: Where a row holds the root of its weight, and the logarithm.
ROOT, LOG = -2, -1
#: The usual choice for a robust fit, from which learning starts.
FIRST_DF = 4.0
#: Below 2 a group has no variance, and above 100 it is as good as normal.
DF_BOUNDS = 2.0, 100.0
_DF_HYPERPRIOR = Hyperprior(low=DF_BOUNDS[0], start=FIRST_DF, high=DF_BOUNDS[1])


@inline
def _weight_terms(prior: Floats, total: float, logs: float) -> float:
    """Return the marginal's terms in the sums of the weights and of their logarithms."""
    order, df = order_of(prior), prior[DF]
    return 0.5 * ((order + df) * logs - df * total - order * math.log(prior[order] + total))


@kernel
def _marginal_after(
    prior: Floats, stats: Floats, count: int, x: Floats, now: float, sign: float
) -> float:
    """Return the marginal with a row added or, for a `sign` of -1, removed; NaN if inexact."""
    order, total, logs = order_of(prior), stats[_TOTAL], stats[_LOGS]
    weight, before, freedom = sign * x[ROOT] ** 2, prior[order] + total, prior[order + 1] + count
    distance = distance_from_posterior(prior, stats, x)
    growth = 1.0 + weight * before / (before + weight) * distance
    if not min(growth, 1.0 + weight / before) > TRUSTED_SHARE:
        return math.nan
    volume = (_weight_terms(prior, total, logs) - now) / freedom + 0.5 * math.log(growth)
    terms = _weight_terms(prior, total + weight, logs + sign * x[LOG])
    return terms - (freedom + sign) * volume


@kernel
def log_excess(df: float, order: int) -> float:
    """Return the log density at the centre, less the normal's."""
    return math.lgamma(0.5 * (df + order)) - math.lgamma(0.5 * df) - 0.5 * order * math.log(df / 2)


@kernel
def _log_peak(prior: Floats, theta: Floats) -> float:
    return log_normaliser(order_of(prior), theta) + log_excess(prior[DF], order_of(prior))


@kernel
def draw_weights(block: Floats, size: int, shapes: Floats, rates: Floats, rng: Rng) -> None:
    """Draw the weights of a block of rows, which are gamma."""
    roots, logs = block[ROOT], block[LOG]
    for index in range(size):
        roots[index] = rng.gamma(shapes[index])
    for index in range(size):
        weight = max(roots[index] / rates[index], TINY)
        roots[index], logs[index] = math.sqrt(weight), vector_log(weight)


@vectorised
def weights_entropy(block: Floats, size: int, shapes: Floats, rates: Floats) -> float:
    """Return the negative log density of their logarithms, but for terms in the shapes alone."""
    roots, logs, entropy = block[ROOT], block[LOG], 0.0
    for index in range(size):
        entropy += rates[index] * roots[index] ** 2
        entropy -= shapes[index] * (logs[index] + vector_log(rates[index]))
    return entropy


class StudentT(MvNormal):
    """Student t components, in one or more columns, for groups with heavy tails or outliers.

    The centre and the scale matrix have `MvNormal`'s prior, and the posterior holds them as
    ``<name>_mean`` and ``<name>_scale``. A component's covariance is scale × df / (df - 2).

    Parameters
    ----------
    df
        The degrees of freedom: a number, a PyMC variable, or omitted to be learnt. The
        smaller, the heavier the tails.
    mu
        The centre of the components' means. By default, the sample median.
    tau, nu, xi, power, origin, derived, rank, directions, background
        As in `MvNormal`.

    Examples
    --------
    >>> pma.StudentT(df=4)
    StudentT(df=4)
    """

    hyperparameters = MvNormal.hyperparameters | {"df": "positive"}
    parameters = ("mean", "scale")
    prior_order = ("scale", "mean")
    dims = {name.replace("cov", "scale"): axes for name, axes in MvNormal.dims.items()}
    first_working_values = (1.0, 0.0)
    state_factors = Family.state_factors

    def __init__(
        self,
        df: Any = None,
        mu: Any = None,
        tau: Any = None,
        nu: Any = None,
        xi: Any = None,
        *,
        power: Any = None,
        origin: Any = None,
        derived: Any = None,
        rank: int | str | None = None,
        directions: Any = None,
        background: Mapping[str, Any] | None = None,
    ):
        Family.__init__(self, df=df, mu=mu, tau=tau, nu=nu, xi=xi)
        self._power = read_power("StudentT", power, origin)
        self._state_columns(derived, rank, directions, background)

    def defaults(self, data: Floats, given: Values) -> Mapping[str, Any]:
        own = {"mu": np.nanmedian(data, axis=0), "df": _DF_HYPERPRIOR}
        return {**super().defaults(data, given), **own}

    def working_sizes(self, sizes: Sizes) -> tuple[int, int]:
        stats, theta = super().working_sizes(sizes)
        return stats + 2, theta

    def row_cost(self, sizes: Sizes) -> float:
        return 1.0 + super().row_cost(sizes)

    def rows_counted(self, prior: Floats, stats: Floats, count: int) -> tuple[float, float]:
        order = order_of(prior)
        return prior[order] + stats[_TOTAL], prior[order + 1] + count

    def clear(self, prior: Floats, stats: Floats) -> None:
        running_scatter.clear(prior, stats)
        stats[_TOTAL] = stats[_LOGS] = 0.0

    @kernel
    def shift(self, prior: Floats, stats: Floats, x: Floats, sign: float) -> bool:
        """Add a row or, for a `sign` of -1, remove it; say whether the result can be trusted."""
        order = order_of(prior)
        weight, before = sign * x[ROOT] ** 2, prior[order] + stats[_TOTAL]
        stats[_TOTAL] += weight
        stats[_LOGS] += sign * x[LOG]
        after = before + weight
        if not after > TRUSTED_SHARE * before:
            return False
        return running_scatter.shift(prior, stats, x[:order], weight, before, after)

    def add(self, prior: Floats, stats: Floats, count: int, x: Floats) -> None:
        self.shift(prior, stats, x, 1.0)

    def remove(self, prior: Floats, stats: Floats, count: int, x: Floats) -> bool:
        return self.shift(prior, stats, x, -1.0)

    @kernel
    def add_rows(self, prior: Floats, stats: Floats, count: int, data: Floats, rows: Ints) -> None:
        order, total, logs = order_of(prior), 0.0, 0.0
        for row in rows:
            total += data[row, ROOT] ** 2
            logs += data[row, LOG]
        if running_scatter.add_at_once(
            prior, stats, data, rows, True, total, prior[order] + stats[_TOTAL]
        ):
            stats[_TOTAL] += total
            stats[_LOGS] += logs
        else:
            for row in rows:
                self.shift(prior, stats, data[row], 1.0)

    def log_constant(self, prior: Floats, count: int) -> float:
        order, half = order_of(prior), 0.5 * prior[DF]
        total = count * (
            half * math.log(half) - math.lgamma(half) - 0.5 * order * math.log(math.pi)
        )
        for column in range(order):
            total += math.lgamma(0.5 * (prior[order + 1] + count - column))
        return total

    def log_constant_gained(self, prior: Floats, count: int) -> float:
        order, half = order_of(prior), 0.5 * prior[DF]
        freedom = prior[order + 1] + count + 1.0
        gain = math.lgamma(0.5 * freedom) - math.lgamma(0.5 * (freedom - order))
        return gain + half * math.log(half) - math.lgamma(half) - 0.5 * order * math.log(math.pi)

    def log_marginal(self, prior: Floats, stats: Floats, count: int) -> float:
        order, freedom = order_of(prior), self.rows_counted(prior, stats, count)[1]
        volume = 0.5 * cholesky.log_determinant(factor_in(stats, order), order)
        return _weight_terms(prior, stats[_TOTAL], stats[_LOGS]) - freedom * volume

    def log_marginal_with(
        self, prior: Floats, stats: Floats, count: int, x: Floats, now: float, spare: Floats
    ) -> float:
        return _marginal_after(prior, stats, count, x, now, 1.0)

    def log_marginal_without(
        self, prior: Floats, stats: Floats, count: int, x: Floats, now: float
    ) -> float:
        return _marginal_after(prior, stats, count, x, now, -1.0)

    def predict_block(self, component: Component, block: RowBlock, size: int, out: Floats) -> None:
        # Terms in a row's weight alone are left out, since both sides of a split share them.
        prior, stats, count, now = component
        order = order_of(prior)
        before, freedom = self.rows_counted(prior, stats, count)
        for column in range(order):
            block.spare[column] = prior[column] + stats[column]
        factor, roots = factor_in(stats, order), block.values[ROOT]
        cholesky.block_distances(factor, order, block.spare, block.values, size, out, block.work)
        peak = (now - _weight_terms(prior, stats[_TOTAL], stats[_LOGS])) / freedom
        for index in range(size):
            weight = roots[index] * roots[index]
            growth = rough_log1p(weight * before / (before + weight) * out[index])
            out[index] = peak - 0.5 * (
                (freedom + 1.0) * growth + order * rough_log1p(weight / before)
            )

    def draw_working_values(self, prior: Floats, theta: Floats, rng: Rng, x: Floats) -> float:
        order, df = order_of(prior), prior[DF]
        rate = 0.5 * (df + distance_from_mean(theta, x[:order]))
        weight = max(rng.gamma(0.5 * (df + order)) / rate, TINY)
        x[ROOT], x[LOG] = math.sqrt(weight), math.log(weight)
        return rate * weight - 0.5 * (df + order) * math.log(rate * weight)

    def block_working_values(
        self, prior: Floats, theta: Floats, rng: Rng, block: RowBlock, size: int, draws: bool
    ) -> float:
        order, df = order_of(prior), prior[DF]
        factor, shapes, rates = theta[order + order * order :], block.work[0], block.work[order]
        cholesky.block_distances(factor, order, theta, block.values, size, rates, block.work)
        for index in range(size):
            shapes[index], rates[index] = 0.5 * (df + order), 0.5 * (df + rates[index])
        if draws:
            draw_weights(block.values, size, shapes, rates, rng)
        return weights_entropy(block.values, size, shapes, rates)

    def log_density(self, prior: Floats, theta: Floats, x: Floats) -> float:
        order, df = order_of(prior), prior[DF]
        distance = distance_from_mean(theta, x[:order])
        return _log_peak(prior, theta) - 0.5 * (df + order) * math.log1p(distance / df)

    def block_log_density(
        self, prior: Floats, theta: Floats, block: Floats, size: int, out: Floats, work: Floats
    ) -> None:
        order, df, peak = order_of(prior), prior[DF], _log_peak(prior, theta)
        factor = theta[order + order * order :]
        cholesky.block_distances(factor, order, theta, block, size, out, work)
        inverse = 1.0 / df
        for index in range(size):
            out[index] = peak - 0.5 * (df + order) * vector_log(1.0 + out[index] * inverse)

    def log_probability(self, prior: Floats, theta: Floats, cells: Cells) -> float:
        found, df = condition_on(theta, cells), prior[DF]
        order = cells.lower.size - found.free
        peak = log_excess(df, order) - 0.5 * (order * LOG_TWO_PI + found.log_determinant)
        box = partial_normal.log_box(found, theta, df, cells) if found.intervals else 0.0
        return peak - 0.5 * (df + order) * math.log1p(found.distance / df) + box

    def draw_within(self, prior: Floats, theta: Floats, cells: Cells, rng: Rng, x: Floats) -> None:
        partial_normal.draw_free(condition_on(theta, cells), theta, prior[DF], cells, rng, x)

    def row_dist(self, hyper: Tensors, theta: Tensors) -> Any:
        weights = pm.Gamma.dist(hyper["df"] / 2, hyper["df"] / 2)
        normals = pm.MvNormal.dist(pt.zeros_like(theta["mean"]), theta["scale"])
        return theta["mean"] + normals / pt.sqrt(weights)[..., None]

    def log_height(self, squares: Any, cells: Any, hyper: Tensors) -> Any:
        df = hyper["df"]
        peak = pt.gammaln((df + cells) / 2) - pt.gammaln(df / 2) - cells / 2 * pt.log(df * math.pi)
        return peak - (df + cells) / 2 * pt.log1p(squares / df)
