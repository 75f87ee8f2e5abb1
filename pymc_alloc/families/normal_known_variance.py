"""Univariate normal components that share one standard deviation."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from pymc_alloc.compiled.arrays import Floats
from pymc_alloc.compiled.blocks import Cells
from pymc_alloc.compiled.maths import LOG_TWO_PI
from pymc_alloc.compiled.random import Rng
from pymc_alloc.families.base import Hyperprior, Tensors, Values
from pymc_alloc.families.learning import HEADROOM, TAU_HYPERPRIORS, check_learn
from pymc_alloc.families.normal import (
    RunningMoments,
    normal_log_densities,
    normal_log_density,
    normal_log_probability,
)
from pymc_alloc.numerics.running_moments import (
    CENTRE,
    MU,
    PEAK,
    SPREAD,
    TAU,
    spread_gained,
)
from pymc_alloc.numerics.scales import rounding_variance, variances
from pymc_alloc.numerics.truncated import draw_between

SD = 2


class NormalKnownVariance(RunningMoments):
    """Normal components with a common sd: mean ~ N(mu, sd² / tau).

    Each hyperparameter is a number (fixed), omitted (chosen from the data) or a PyMC
    variable (sampled). The posterior holds ``<name>_mean``.

    Parameters
    ----------
    sd
        The standard deviation of every component.
    mu
        The centre of the components' means. By default, the sample mean.
    tau
        A component's variance divided by the variance of the means, as in `Normal`.
    learn
        How omitted values are chosen: "auto", or "paper" for the 2007 empirical Bayes method.

    Examples
    --------
    >>> pma.NormalKnownVariance(sd=1.5)
    NormalKnownVariance(sd=1.5)
    """

    hyperparameters = {"mu": "real", "tau": "positive", "sd": "positive"}
    parameters = ("mean",)

    def __init__(self, sd: Any = None, mu: Any = None, tau: Any = None, *, learn: str = "auto"):
        super().__init__(sd=sd, mu=mu, tau=tau)
        self.learn = check_learn(learn)

    def defaults(self, data: Floats, given: Values) -> Mapping[str, Any]:
        chosen = {"mu": data.mean(), "tau": TAU_HYPERPRIORS[self.learn]}
        if "sd" not in given:
            spread = math.sqrt(variances(data, "NormalKnownVariance", "sd")[0])
            # A common sd below the data's rounding would give each value a component.
            step = np.median(np.diff(np.unique(data))) if rounding_variance(data[:, 0]) else 0.0
            low = min(max(step, 1e-20 * spread), spread / 2)
            high = spread * math.sqrt(HEADROOM[self.learn])
            # Flat in the variance.
            chosen["sd"] = Hyperprior(low, 0.7 * spread, high, power=1.0, low_is_rounding=True)
        return chosen

    def clear(self, prior: Floats, stats: Floats) -> None:
        stats[CENTRE] = 0.0
        stats[SPREAD] = stats[PEAK] = prior[SD] ** 2

    def log_constant(self, prior: Floats, count: int) -> float:
        per_row = math.log(prior[SD]) + 0.5 * LOG_TWO_PI
        return -0.5 * math.log(prior[TAU] + count) - count * per_row

    def log_marginal(self, prior: Floats, stats: Floats, count: int) -> float:
        return -stats[SPREAD] / prior[SD] ** 2

    def log_marginal_with(
        self, prior: Floats, stats: Floats, count: int, x: Floats, now: float, spare: Floats
    ) -> float:
        return -(stats[SPREAD] + spread_gained(prior, stats, count, x[0])) / prior[SD] ** 2

    def draw(self, prior: Floats, stats: Floats, count: int, rng: Rng, theta: Floats) -> None:
        spread = prior[SD] / math.sqrt(prior[TAU] + count)
        theta[0] = prior[MU] + (stats[CENTRE] + spread * rng.normal())

    def log_density(self, prior: Floats, theta: Floats, x: Floats) -> float:
        return normal_log_density(theta[0], prior[SD], x[0])

    def block_log_density(
        self, prior: Floats, theta: Floats, block: Floats, size: int, out: Floats, work: Floats
    ) -> None:
        normal_log_densities(theta[0], prior[SD], block[0], size, out)

    def log_probability(self, prior: Floats, theta: Floats, cells: Cells) -> float:
        return normal_log_probability(theta[0], prior[SD], cells.lower[0], cells.upper[0])

    def draw_within(self, prior: Floats, theta: Floats, cells: Cells, rng: Rng, x: Floats) -> None:
        x[0] = draw_between(
            theta[0], prior[SD], cells.lower[0], cells.upper[0], rng.uniform(), math.inf
        )

    def prior_dist(self, name: str, hyper: Tensors, theta: Tensors) -> Any:
        return pm.Normal.dist(hyper["mu"], hyper["sd"] / pt.sqrt(hyper["tau"]))

    def row_dist(self, hyper: Tensors, theta: Tensors) -> Any:
        return pm.Normal.dist(theta["mean"], hyper["sd"])
