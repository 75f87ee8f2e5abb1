"""Multivariate normal components with unknown mean and covariance."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.compiled.blocks import Cells, Component, RowBlock
from pymc_alloc.compiled.jit import inline, kernel
from pymc_alloc.compiled.maths import LOG_TWO_PI, copy, rough_log1p
from pymc_alloc.compiled.random import Rng
from pymc_alloc.families.base import REGISTRY, Family, Hyperprior, Sizes, Tensors, Values
from pymc_alloc.families.base.domains import as_matrix
from pymc_alloc.families.learning import TAU_HYPERPRIORS, check_learn
from pymc_alloc.families.learning.covariance import SharedCovariance
from pymc_alloc.families.transformed import read_power
from pymc_alloc.numerics import cholesky, inverse_wishart, partial_normal, running_scatter
from pymc_alloc.numerics.running_moments import TRUSTED_SHARE
from pymc_alloc.numerics.running_scatter import factor_in, gap_to, order_of
from pymc_alloc.numerics.scales import scale_bounds, variances


@kernel
def log_normaliser(order: int, theta: Floats) -> float:
    """Return the normal log density at the mean."""
    factor = theta[order + order * order :]
    return -0.5 * (order * LOG_TWO_PI + cholesky.log_determinant(factor, order))


@inline
def distance_from_mean(theta: Floats, x: Floats) -> float:
    """Return a row's squared Mahalanobis distance."""
    order = x.size
    factor, gap = theta[order + order * order :], theta[order + 2 * order * order :]
    for column in range(order):
        gap[column] = x[column] - theta[column]
    return cholesky.distance(factor, order, gap)


@inline
def distance_from_posterior(prior: Floats, stats: Floats, x: Floats) -> float:
    """Return the same from the posterior mean, under the posterior xi."""
    order = order_of(prior)
    return cholesky.distance(factor_in(stats, order), order, gap_to(prior, stats, x[:order]))


@inline
def condition_on(theta: Floats, cells: Cells) -> partial_normal.Conditioned:
    """Condition a component on a row's exact cells."""
    order = cells.lower.size
    return partial_normal.condition(theta, theta[order + order * order :], cells)


def symbolic_distances(rows: Any, means: Any, matrices: Any) -> tuple[Any, Any]:
    """Return squared distances by row and component, and each component's log determinant."""
    # One solve per component; pm.logp would make one per row and component.
    root = pt.linalg.cholesky(matrices)
    gaps = rows.T[None] - means[:, :, None]
    whitened = pt.linalg.solve_triangular(root, gaps, lower=True, b_ndim=2)
    return (whitened**2).sum(axis=1).T, inverse_wishart.log_determinant(root)


class MvNormal(Family):
    """Multivariate normal components: cov ~ InverseWishart(nu, xi), mean ~ N(mu, cov / tau).

    Each hyperparameter is a number (fixed), omitted (chosen from the data) or a PyMC
    variable (sampled). The posterior holds ``<name>_mean`` and ``<name>_cov``.

    Parameters
    ----------
    mu
        The centre of the components' means. By default, the sample mean.
    tau
        A component's covariance divided by the covariance of the means.
    nu
        Degrees of freedom, above the number of columns less 1. The larger, the more alike the
        components' covariances. It is learnt if `xi` is omitted too, and else columns + 3.
    xi
        A matrix or its diagonal. A typical component has covariance ``xi / nu``.
    power, origin
        As in `Normal`: for all columns, one for each, or a dict by name.
    derived
        The names or positions of columns that are linear in the others, such as a total.
        They take no part in finding groups. If `xi` is omitted they are found from the data,
        with a warning; ``[]`` fits every column.
    learn
        How omitted values are chosen: "auto", or "paper" for the 2007 empirical Bayes method.
    rank
        For wide tables: components differ in only so many learnt directions, or "auto", and the
        rest of a row is common to all. The hyperparameters and the posterior then describe the
        standard scores along those directions.
    directions, background
        What `rank` would learn, to hold it fixed: a table by column and direction; and a dict of
        the "centre", "noise" and "factors" of one normal for all rows. `fitted_prior` has both.

    Examples
    --------
    >>> pma.MvNormal(nu=7, xi=[0.55, 0.4, 0.35, 0.1])
    MvNormal(nu=7, xi=[0.55, 0.4, 0.35, 0.1])
    """

    hyperparameters = {"mu": "real", "tau": "positive", "nu": "positive", "xi": "covariance"}
    parameters = ("mean", "cov")
    prior_order = ("cov", "mean")
    dims = {
        "mu": ("column",),
        "xi": ("column", "other_column"),
        "mean": ("column",),
        "cov": ("column", "other_column"),
    }
    multivariate = correlated = takes_intervals = True
    shown_mean = "mean"
    learn = "auto"
    learner = SharedCovariance
    derived: list[Any] | None = None

    def __new__(cls, *_: Any, **options: Any) -> Any:
        if all(options.get(name) is None for name in ("rank", "directions", "background")):
            return super().__new__(cls)
        if not cls.is_built_in():
            raise TypeError(f"rank= is for MvNormal and StudentT, not for {cls.__name__}.")
        return super().__new__(REGISTRY[f"LowRank{cls.__name__}"])  # type: ignore[type-var]

    def __init__(
        self,
        mu: Any = None,
        tau: Any = None,
        nu: Any = None,
        xi: Any = None,
        *,
        power: Any = None,
        origin: Any = None,
        derived: Any = None,
        learn: str = "auto",
        rank: int | str | None = None,
        directions: Any = None,
        background: Mapping[str, Any] | None = None,
    ):
        super().__init__(mu=mu, tau=tau, nu=nu, xi=xi)
        self.learn, self._power = check_learn(learn), read_power("MvNormal", power, origin)
        self._state_columns(derived, rank, directions, background)

    def _state_columns(self, derived: Any, rank: Any, directions: Any, background: Any) -> None:
        """The last three are None here; with any of them, the class is one of `low_rank`."""
        if derived is not None:
            self.derived = [derived] if np.ndim(derived) == 0 else list(derived)

    def set_aside(self) -> list[Any] | None:
        return self.derived

    def _options(self) -> dict[str, Any]:
        return super()._options() | ({} if self.derived is None else {"derived": self.derived})

    def defaults(self, data: Floats, given: Values) -> Mapping[str, Any]:
        columns = data.shape[1]
        chosen = {
            "mu": np.nanmean(data, axis=0),
            "tau": TAU_HYPERPRIORS[self.learn],
            "nu": columns + 3.0,
        }
        if "xi" not in given:
            factor = max(float(given.get("nu", chosen["nu"])) - 2.0, 1.0)
            low, start, high = scale_bounds(data, variances(data, type(self).__name__, "xi"))
            # Collinear columns would pull the scale to nothing.
            collinear = _is_collinear(data)
            low = np.maximum(2 * low, 1e-8 * high * collinear)
            bounds = np.diag(low), np.diag(factor * start), np.diag(factor * high)
            chosen["xi"] = Hyperprior(*bounds, low_is_rounding=not collinear)
        # A stated nu or xi was meant beside the other's usual size.
        if self.learn == "auto" and not self.given.keys() & {"nu", "xi"}:
            # Unless nu grows with the columns, the prior expects ever flatter components.
            least = 2.0 * columns + 2.0
            chosen["nu"] = Hyperprior(least, least, math.inf, power=-2.0)
        return chosen

    def validate(self, data: Floats, hyper: Values) -> None:
        columns = data.shape[1]
        if hyper.get("nu", math.inf) <= columns - 1:
            raise ValueError(
                f"{type(self).__name__}'s nu must be above {columns - 1} for {columns} columns, "
                f"but is {hyper['nu']:g}. A usual choice is {columns + 3}."
            )

    def typical_variances(self, hyper: Values) -> Floats:
        return np.diag(hyper["xi"]) / 2

    def expand(self, name: str, value: Any, data: Floats, sizes: Sizes) -> Any:
        return as_matrix(value, sizes["column"]) if name == "xi" else value

    def margin(self, hyper: Values, dropped: int) -> Values:
        return {**hyper, "nu": hyper["nu"] - dropped}

    def working_sizes(self, sizes: Sizes) -> tuple[int, int]:
        # Behind the parameters: the covariance's factor, and a vector to work in.
        order = sizes["column"]
        return running_scatter.stats_size(order), order * order + order

    def row_cost(self, sizes: Sizes) -> float:
        return 1.0 + 0.3 * sizes["column"] + 0.02 * sizes["column"] ** 2

    def state_factors(self, factors: Any, prior: Floats, columns: Sequence[int]) -> None:
        order = len(columns)
        xi = prior[order + 2 : -1].reshape(order, order)
        factors.normal(columns, prior[:order], prior[order], prior[order + 1], xi)

    def clear(self, prior: Floats, stats: Floats) -> None:
        running_scatter.clear(prior, stats)

    def rows_counted(self, prior: Floats, stats: Floats, count: int) -> tuple[float, float]:
        """Return the posterior tau and nu."""
        order = order_of(prior)
        return prior[order] + count, prior[order + 1] + count

    def add(self, prior: Floats, stats: Floats, count: int, x: Floats) -> None:
        order = order_of(prior)
        tau = prior[order]
        running_scatter.shift(prior, stats, x[:order], 1.0, tau + count, tau + (count + 1))

    def add_copies(self, prior: Floats, stats: Floats, count: int, x: Floats, copies: int) -> None:
        tau = prior[order_of(prior)] + count
        running_scatter.shift(prior, stats, x[: order_of(prior)], 1.0 * copies, tau, tau + copies)

    def remove(self, prior: Floats, stats: Floats, count: int, x: Floats) -> bool:
        order = order_of(prior)
        tau = prior[order]
        return running_scatter.shift(prior, stats, x[:order], -1.0, tau + count, tau + (count - 1))

    @kernel
    def add_rows(self, prior: Floats, stats: Floats, count: int, data: Floats, rows: Ints) -> None:
        before = self.rows_counted(prior, stats, count)[0]
        if not running_scatter.add_at_once(
            prior, stats, data, rows, False, 1.0 * rows.size, before
        ):
            for index in range(rows.size):
                self.add(prior, stats, count + index, data[rows[index]])

    def log_constant(self, prior: Floats, count: int) -> float:
        order = order_of(prior)
        total = -0.5 * order * (math.log(prior[order] + count) + count * math.log(math.pi))
        for column in range(order):
            total += math.lgamma(0.5 * (prior[order + 1] + count - column))
        return total

    def log_constant_gained(self, prior: Floats, count: int) -> float:
        order = order_of(prior)
        weight, freedom = prior[order] + count, prior[order + 1] + count + 1.0
        gain = math.lgamma(0.5 * freedom) - math.lgamma(0.5 * (freedom - order))
        return gain - 0.5 * order * math.log(math.pi * (weight + 1.0) / weight)

    def log_marginal(self, prior: Floats, stats: Floats, count: int) -> float:
        order, freedom = order_of(prior), self.rows_counted(prior, stats, count)[1]
        return -0.5 * freedom * cholesky.log_determinant(factor_in(stats, order), order)

    def log_marginal_with(
        self, prior: Floats, stats: Floats, count: int, x: Floats, now: float, spare: Floats
    ) -> float:
        weight, freedom = self.rows_counted(prior, stats, count)
        distance = distance_from_posterior(prior, stats, x)
        growth = 1.0 + weight / (weight + 1.0) * distance
        return (freedom + 1.0) * (now / freedom - 0.5 * math.log(growth))

    def log_marginal_without(
        self, prior: Floats, stats: Floats, count: int, x: Floats, now: float
    ) -> float:
        weight, freedom = self.rows_counted(prior, stats, count - 1)
        distance = distance_from_posterior(prior, stats, x)
        shrinkage = 1.0 - (weight + 1.0) / weight * distance
        if not shrinkage > TRUSTED_SHARE:
            return math.nan
        return freedom * (now / (freedom + 1.0) - 0.5 * math.log(shrinkage))

    def predict_block(self, component: Component, block: RowBlock, size: int, out: Floats) -> None:
        prior, stats, count, now = component
        order = order_of(prior)
        weight, freedom = self.rows_counted(prior, stats, count)
        for column in range(order):
            block.spare[column] = prior[column] + stats[column]
        factor = factor_in(stats, order)
        cholesky.block_distances(factor, order, block.spare, block.values, size, out, block.work)
        peak, scale = now / freedom, weight / (weight + 1.0)
        for index in range(size):
            out[index] = peak - 0.5 * (freedom + 1.0) * rough_log1p(scale * out[index])

    @kernel
    def draw(self, prior: Floats, stats: Floats, count: int, rng: Rng, theta: Floats) -> None:
        order = order_of(prior)
        weight, freedom = self.rows_counted(prior, stats, count)
        cov, factor = theta[order:], theta[order + order * order :]
        inverse_wishart.draw(factor_in(stats, order), order, freedom, rng, factor, cov)
        copy(stats, theta, order)
        for j in range(order):
            step = rng.normal() * math.sqrt(factor[j * order + j] / weight)
            theta[j] += step
            for i in range(j + 1, order):
                theta[i] += step * factor[j * order + i]
            theta[j] += prior[j]

    def prepare(self, prior: Floats, theta: Floats) -> None:
        order = order_of(prior)
        factor = theta[order + order * order :]
        copy(theta[order:], factor, order * order)
        cholesky.factorise(factor, order)

    def log_density(self, prior: Floats, theta: Floats, x: Floats) -> float:
        order = order_of(prior)
        return log_normaliser(order, theta) - 0.5 * distance_from_mean(theta, x[:order])

    def block_log_density(
        self, prior: Floats, theta: Floats, block: Floats, size: int, out: Floats, work: Floats
    ) -> None:
        order = order_of(prior)
        factor = theta[order + order * order :]
        cholesky.block_distances(factor, order, theta, block, size, out, work)
        peak = log_normaliser(order, theta)
        for index in range(size):
            out[index] = peak - 0.5 * out[index]

    def log_probability(self, prior: Floats, theta: Floats, cells: Cells) -> float:
        found = condition_on(theta, cells)
        log_density = (cells.lower.size - found.free) * LOG_TWO_PI + found.log_determinant
        log_density = -0.5 * (log_density + found.distance)
        if found.intervals:
            log_density += partial_normal.log_box(found, theta, math.inf, cells)
        return log_density

    def draw_within(self, prior: Floats, theta: Floats, cells: Cells, rng: Rng, x: Floats) -> None:
        partial_normal.draw_free(condition_on(theta, cells), theta, math.inf, cells, rng, x)

    def standard_location(self, prior: Floats, theta: Floats) -> float:
        order = order_of(prior)
        return (theta[0] - prior[0]) * math.sqrt(prior[order + 1] / prior[order + 2])

    def prior_dist(self, name: str, hyper: Tensors, theta: Tensors) -> Any:
        if name != "mean":
            return inverse_wishart.dist(hyper["nu"], hyper["xi"])
        matrices = theta[self.parameters[1]]
        return pm.MvNormal.dist(hyper["mu"], matrices / hyper["tau"][:, None, None])

    def prior_logp(self, name: str, value: Any, hyper: Tensors, theta: Tensors) -> Any:
        if name != "mean":
            return inverse_wishart.logp(value, hyper["nu"], hyper["xi"])
        return super().prior_logp(name, value, hyper, theta)

    def row_dist(self, hyper: Tensors, theta: Tensors) -> Any:
        return pm.MvNormal.dist(theta["mean"], theta["cov"])

    def row_logp(self, rows: Any, hyper: Tensors, theta: Tensors) -> Any:
        squares, log_determinants = symbolic_distances(rows, *map(theta.get, self.parameters))
        return self.log_height(squares, rows.shape[1], hyper) - 0.5 * log_determinants

    def log_height(self, squares: Any, cells: Any, hyper: Tensors) -> Any:
        """Private. Return the log density of so many cells at these distances, in unit scale."""
        return -0.5 * (cells * LOG_TWO_PI + squares)


def _is_collinear(data: Floats) -> bool:
    """Say whether some column is, to rounding error, a combination of the others."""
    complete = data[~np.isnan(data).any(axis=1)]
    if len(complete) < len(data) and len(complete) <= data.shape[1]:
        return False
    standard = (complete - complete.mean(axis=0)) / np.nanstd(data, axis=0)
    return bool(np.linalg.eigvalsh(standard.T @ standard / len(complete))[0] < 1e-10)
