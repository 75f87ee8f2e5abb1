"""Components that each have their own line."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.basic import Variable

from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.compiled.blocks import Cells, Component, RowBlock
from pymc_alloc.compiled.jit import inline, kernel
from pymc_alloc.compiled.maths import TINY, rough_log1p
from pymc_alloc.compiled.random import Rng
from pymc_alloc.families.base import Family, Hyperprior, Sizes, Tensors, Values
from pymc_alloc.families.base.domains import as_matrix, axis_labels, check_domain
from pymc_alloc.families.learning import HEADROOM, TAU_HYPERPRIORS
from pymc_alloc.families.learning.lines import Lines, RandomLines
from pymc_alloc.families.normal import (
    Normal,
    normal_log_densities,
    normal_log_density,
    normal_log_probability,
)
from pymc_alloc.numerics import cholesky, running_regression
from pymc_alloc.numerics.inverse_wishart import log_determinant
from pymc_alloc.numerics.running_moments import TRUSTED_SHARE
from pymc_alloc.numerics.running_regression import GAMMA, misfit_in, width_of
from pymc_alloc.numerics.scales import scale_bounds
from pymc_alloc.numerics.truncated import draw_between


@kernel
def _marginal_gained(prior: Floats, stats: Floats, count: int, x: Floats, sign: float) -> float:
    """Return the change when a row is added or, for a `sign` of -1, removed; NaN if inexact."""
    leverage, error = running_regression.leverage_and_error(prior, stats, x)
    misfit, volume = misfit_in(stats, x.size - 1), 1.0 + sign * leverage
    growth = 1.0 + sign * error * error / (volume * misfit)
    if not min(volume, growth) > TRUSTED_SHARE:
        return math.nan
    shape = prior[GAMMA] + 0.5 * (count + sign)
    return -0.5 * math.log(volume * misfit if sign > 0 else volume / misfit) - shape * math.log(
        growth
    )


@inline
def _height(theta: Floats, x: Floats) -> float:
    """Return a line's height at the covariates that follow a row."""
    mean = 0.0
    for j in range(x.size - 1):
        mean += theta[j] * x[j + 1]
    return mean


def _read_random(random: Any, cov: Any) -> tuple[tuple[Any, ...], Any]:
    """Return the names, and the covariance in their order."""
    names = tuple(random) if isinstance(random, list | tuple | pd.Index) else (random,)
    if not names or not all(isinstance(name, str | int) and name is not True for name in names):
        raise TypeError(
            f'random must name coefficients, as in ["intercept", "time"], but is {random!r}.'
        )
    if cov is None or isinstance(cov, Variable):
        return names, cov
    value = check_domain("Regression's random_cov", cov, "real")
    for axis, labels in enumerate(axis_labels(cov)):
        if len(labels) == len(names) and set(labels) == set(names):
            value = value.take(list(map(labels.index, names)), axis)
    return names, check_domain("Regression's random_cov", value, "covariance")


class Regression(Family):
    """Linear regressions: 1 / sd² ~ Gamma(gamma, delta), coef ~ N(mu, sd² × inverse of tau).

    The data are the response, and ``covariates=`` holds the rest. Stated values refer to the
    covariates as given. Each is a number or array (fixed), omitted (chosen from the data) or a
    PyMC variable (sampled). The posterior holds ``<name>_coef``, intercept first, and
    ``<name>_sd``.

    Parameters
    ----------
    mu
        The centre of the coefficients. By default, the least-squares line through all rows.
    tau
        A number, a diagonal or a matrix. By default, a diagonal for the standardised covariates.
    gamma, delta
        As in `Normal`.
    intercept
        Whether each line has one.
    random
        With ``subjects=``: the coefficients, such as "intercept" or a covariate's name, to which
        each subject adds its own N(0, sd² × `random_cov`). They are integrated out.
    random_cov
        A number, a diagonal or a matrix, in the order of `random`; common to all components.

    Examples
    --------
    >>> pma.Regression(mu=0, tau=0.01, intercept=False)
    Regression(mu=0, tau=0.01, intercept=False)
    """

    hyperparameters = {"mu": "real", "tau": "covariance", "gamma": "positive", "delta": "positive"}
    parameters = ("coef", "sd")
    prior_order = ("sd", "coef")
    dims = {
        "mu": ("coefficient",),
        "tau": ("coefficient", "other_coefficient"),
        "coef": ("coefficient",),
    }
    condition = "covariates"
    learn = "auto"
    learner = Lines
    intercept = takes_intervals = True
    shown_mean = "coef"

    def __new__(cls, *args: Any, **kwargs: Any) -> Any:
        is_random = cls is Regression and kwargs.get("random") is not None
        return super().__new__(RandomRegression if is_random else cls)

    def __init__(
        self,
        mu: Any = None,
        tau: Any = None,
        gamma: Any = None,
        delta: Any = None,
        *,
        intercept: bool = True,
        random: Any = None,
        random_cov: Any = None,
    ):
        given = {"mu": mu, "tau": tau, "gamma": gamma, "delta": delta}
        if "random_cov" in self.hyperparameters:
            self.random, given["random_cov"] = _read_random(random, random_cov)
        elif random is not None or random_cov is not None:
            raise TypeError('random_cov needs random= too, as in Regression(random="intercept").')
        super().__init__(**given)
        if not isinstance(intercept, bool | np.bool_):
            raise TypeError(f"intercept must be True or False, not {intercept!r}.")
        self.intercept = bool(intercept)

    def _options(self) -> dict[str, Any]:
        random = {"random": list(self.random)} if self.random else {}
        return ({} if self.intercept else {"intercept": False}) | random

    def defaults(self, data: Floats, given: Values) -> Mapping[str, Any]:
        # Its learner has standardised the covariates.
        response, design, tau = data[:, 0], data[:, 1:], TAU_HYPERPRIORS["auto"]
        line, eye = np.linalg.lstsq(design, response, rcond=None)[0], np.eye(design.shape[1])
        low, start, high = (np.multiply(bound, eye) for bound in (tau.low, tau.start, tau.high))
        chosen: dict[str, Any] = {
            "mu": line,
            "tau": Hyperprior(low, start, high, shifted_power=tau.shifted_power),
            "gamma": 2.0,
        }
        if "delta" not in given:
            variance = ((response - design @ line) ** 2).sum() / max(len(data) - line.size, 1)
            if not variance > 1e-26 * (response**2).mean():
                raise ValueError(
                    "Cannot choose Regression's delta from the data, because one line fits them "
                    "exactly. Give it, as in Regression(delta=...), or use fewer covariates."
                )
            factor = max(float(given.get("gamma", 2.0)) - 1.0, 0.5)
            low, start, high = (
                factor * b[0] for b in scale_bounds(data[:, :1], np.array([variance]))
            )
            chosen["delta"] = Hyperprior(low, start, high * HEADROOM["auto"], low_is_rounding=True)
        return chosen

    def typical_variances(self, hyper: Values) -> Floats:
        return hyper["delta"].reshape(1)

    def expand(self, name: str, value: Any, data: Floats, sizes: Sizes) -> Any:
        return as_matrix(value, sizes["coefficient"]) if name == "tau" else value

    def working_sizes(self, sizes: Sizes) -> tuple[int, int]:
        return running_regression.stats_size(sizes["coefficient"]), 0

    def row_cost(self, sizes: Sizes) -> float:
        return 1.0 + 0.3 * sizes["coefficient"] + 0.02 * sizes["coefficient"] ** 2

    def clear(self, prior: Floats, stats: Floats) -> None:
        running_regression.clear(prior, stats)

    def add(self, prior: Floats, stats: Floats, count: int, x: Floats) -> None:
        running_regression.shift(prior, stats, x, 1.0)

    def remove(self, prior: Floats, stats: Floats, count: int, x: Floats) -> bool:
        return running_regression.shift(prior, stats, x, -1.0)

    def add_rows(self, prior: Floats, stats: Floats, count: int, data: Floats, rows: Ints) -> None:
        running_regression.add_rows(prior, stats, data, rows)

    def log_constant(self, prior: Floats, count: int) -> float:
        return math.lgamma(prior[GAMMA] + 0.5 * count) - 0.5 * count * math.log(math.pi)

    def log_marginal(self, prior: Floats, stats: Floats, count: int) -> float:
        width = width_of(prior)
        power = prior[GAMMA] + 0.5 * (count - 1)
        return -0.5 * cholesky.log_determinant(stats, width + 1) - power * math.log(
            misfit_in(stats, width)
        )

    def log_marginal_with(
        self, prior: Floats, stats: Floats, count: int, x: Floats, now: float, spare: Floats
    ) -> float:
        return now + _marginal_gained(prior, stats, count, x, 1.0)

    def log_marginal_without(
        self, prior: Floats, stats: Floats, count: int, x: Floats, now: float
    ) -> float:
        return now + _marginal_gained(prior, stats, count, x, -1.0)

    def predict_block(self, component: Component, block: RowBlock, size: int, out: Floats) -> None:
        prior, stats, count, _ = component
        width = width_of(prior)
        running_regression.block_leverages(prior, stats, block.values, size, out, block.work)
        errors, misfit, shape = (
            block.work[width],
            misfit_in(stats, width),
            prior[GAMMA] + 0.5 * (count + 1),
        )
        peak, inverse = -0.5 * math.log(misfit), 1.0 / misfit
        for index in range(size):
            growth = errors[index] * errors[index] * inverse / (1.0 + out[index])
            out[index] = peak - 0.5 * rough_log1p(out[index]) - shape * rough_log1p(growth)

    @kernel
    def draw(self, prior: Floats, stats: Floats, count: int, rng: Rng, theta: Floats) -> None:
        width = width_of(prior)
        variance = 0.5 * misfit_in(stats, width) / rng.gamma(prior[GAMMA] + 0.5 * count)
        sd = theta[width] = math.sqrt(min(variance, 1.0 / TINY))
        for j in range(width - 1, -1, -1):
            row = stats[j * (width + 1) :]
            theta[j] = row[width] + sd * rng.normal() / math.sqrt(row[j])
            for i in range(j + 1, width):
                theta[j] -= row[i] * theta[i]
        for j in range(width):
            theta[j] += prior[j]

    def log_density(self, prior: Floats, theta: Floats, x: Floats) -> float:
        return normal_log_density(_height(theta, x), theta[x.size - 1], x[0])

    def log_probability(self, prior: Floats, theta: Floats, cells: Cells) -> float:
        mean, sd = _height(theta, cells.lower), theta[cells.lower.size - 1]
        return normal_log_probability(mean, sd, cells.lower[0], cells.upper[0])

    def draw_within(self, prior: Floats, theta: Floats, cells: Cells, rng: Rng, x: Floats) -> None:
        mean, sd = _height(theta, cells.lower), theta[cells.lower.size - 1]
        x[0] = draw_between(mean, sd, cells.lower[0], cells.upper[0], rng.uniform(), math.inf)

    def block_log_density(
        self, prior: Floats, theta: Floats, block: Floats, size: int, out: Floats, work: Floats
    ) -> None:
        running_regression.block_residuals(theta, block, size, work[0])
        normal_log_densities(0.0, theta[block.shape[0] - 1], work[0], size, out)

    def location(self, prior: Floats, theta: Floats) -> float:
        # Under the default tau, this is the height of the line at the covariates' means.
        width, total = width_of(prior), 0.0
        for j in range(width):
            total += prior[width + j] * theta[j]
        return total

    def prior_dist(self, name: str, hyper: Tensors, theta: Tensors) -> Any:
        if name == "sd":
            return Normal().prior_dist(name, hyper, theta)
        root = pt.linalg.cholesky(hyper["tau"]).mT
        normals = pm.Normal.dist(size=hyper["mu"].shape)
        steps = pt.linalg.solve_triangular(root, normals, lower=False, b_ndim=1)
        return hyper["mu"] + theta["sd"][:, None] * steps

    def prior_logp(self, name: str, value: Any, hyper: Tensors, theta: Tensors) -> Any:
        if name == "sd":
            return Normal().prior_logp(name, value, hyper, theta)
        root, sd = pt.linalg.cholesky(hyper["tau"]), theta["sd"][:, None]
        whitened = (root * (value - hyper["mu"])[..., None]).sum(axis=1)
        return pm.logp(pm.Normal.dist(0.0, sd), whitened).sum(axis=1) + log_determinant(root) / 2

    def row_moments(self, hyper: Tensors, theta: Tensors) -> tuple[Any, Any]:
        return (hyper["conditions"] * theta["coef"]).sum(axis=-1), theta["sd"]

    def row_dist(self, hyper: Tensors, theta: Tensors) -> Any:
        return pm.Normal.dist(*self.row_moments(hyper, theta))


class RandomRegression(Regression):
    """What ``Regression(random=...)`` returns. Whitened, its rows are those of a plain one.

    Once it is bound to data, `random_cov` has zeros for the coefficients that are not random.
    """

    hyperparameters = Regression.hyperparameters | {"random_cov": "real"}
    dims = Regression.dims | {"random_cov": ("coefficient", "other_coefficient")}
    takes_intervals = False
    learner = RandomLines
    random: tuple[Any, ...] = ("any",)

    @classmethod
    def key(cls) -> str:
        return "RandomRegression"

    def compiled(self, is_conditioned: bool) -> Family:
        return Regression.bare()


# Users know one class, and see its name in messages and variables.
RandomRegression.__name__ = "Regression"
Regression.__new__.__wrapped__ = Regression.__init__  # type: ignore[attr-defined]
