"""Univariate normal components with unknown mean and variance."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import pymc as pm
import pytensor.tensor as pt

from pymc_alloc.compiled.arrays import Floats, Ints
from pymc_alloc.compiled.blocks import Cells, Component, RowBlock
from pymc_alloc.compiled.jit import inline
from pymc_alloc.compiled.maths import LOG_TWO_PI, TINY, rough_log1p
from pymc_alloc.compiled.random import Rng
from pymc_alloc.families.base import Family, Hyperprior, Sizes, Tensors, Values
from pymc_alloc.families.learning import HEADROOM, TAU_HYPERPRIORS, check_learn
from pymc_alloc.families.learning.lines import Levels
from pymc_alloc.families.transformed import read_power
from pymc_alloc.numerics.running_moments import (
    CENTRE,
    MU,
    PEAK,
    SPREAD,
    TAU,
    TRUSTED_SHARE,
    add_sums,
    shifted_sums,
    spread_gained,
    spread_without,
)
from pymc_alloc.numerics.scales import scale_bounds, variances
from pymc_alloc.numerics.truncated import draw_between, log_mass

GAMMA, DELTA = 2, 3


class RunningMoments(Family):
    """Welford's updates, with the prior counted as tau rows at mu."""

    stats_size = 3
    learn = "auto"
    learner = Levels
    takes_intervals = pools_columns = True
    shown_mean = "mean"

    def row_cost(self, sizes: Sizes) -> float:
        return 1.0

    def add(self, prior: Floats, stats: Floats, count: int, x: Floats) -> None:
        stats[SPREAD] += spread_gained(prior, stats, count, x[0])
        stats[CENTRE] += (x[0] - prior[MU] - stats[CENTRE]) / (prior[TAU] + count + 1.0)
        stats[PEAK] = max(stats[PEAK], stats[SPREAD])

    def remove(self, prior: Floats, stats: Floats, count: int, x: Floats) -> bool:
        stats[SPREAD] = spread_without(prior, stats, count, x[0])
        stats[CENTRE] -= (x[0] - prior[MU] - stats[CENTRE]) / (prior[TAU] + (count - 1))
        return bool(stats[SPREAD] > TRUSTED_SHARE * stats[PEAK])

    def add_copies(self, prior: Floats, stats: Floats, count: int, x: Floats, copies: int) -> None:
        add_sums(prior, stats, count, copies, (0.0, 0.0), x[0])

    def add_rows(self, prior: Floats, stats: Floats, count: int, data: Floats, rows: Ints) -> None:
        origin = data[rows[0], 0]
        add_sums(prior, stats, count, rows.size, shifted_sums(data, rows, origin), origin)


@inline
def normal_log_densities(mean: float, sd: float, values: Floats, size: int, out: Floats) -> None:
    """Write the normal log density of the first `size` values."""
    peak, inverse = -math.log(sd) - 0.5 * LOG_TWO_PI, 1.0 / sd
    for index in range(size):
        z = (values[index] - mean) * inverse
        out[index] = peak - 0.5 * z * z


@inline
def normal_log_density(mean: float, sd: float, value: float) -> float:
    """Return the normal log density of one value."""
    z = (value - mean) / sd
    return -math.log(sd) - 0.5 * (LOG_TWO_PI + z * z)


@inline
def normal_log_probability(mean: float, sd: float, lower: float, upper: float) -> float:
    """Return the log probability of an interval, or the log density of an exact value."""
    if lower == upper:
        return normal_log_density(mean, sd, lower)
    return log_mass((lower - mean) / sd, (upper - mean) / sd, math.inf)


class Normal(RunningMoments):
    """Normal components: precision ~ Gamma(gamma, delta), mean ~ N(mu, 1 / (tau × precision)).

    Each hyperparameter is a number (fixed), omitted (chosen from the data) or a PyMC
    variable (sampled). The posterior holds ``<name>_mean`` and ``<name>_sd``.

    Parameters
    ----------
    mu
        The centre of the components' means. By default, the sample mean.
    tau
        A component's variance divided by the variance of the means.
    gamma
        The shape of the precision's prior. By default, 2.
    delta
        The rate of the precision's prior. A typical component has variance ``delta / gamma``.
    power, origin
        Fit (x - origin)^power / power, or log(x - origin) at power 0. "auto" learns both; else
        the origin is 0 by default. The other values and the parameters are on that scale.
    learn
        How omitted values are chosen: "auto", or "paper" for the 2007 empirical Bayes method.

    Examples
    --------
    >>> pma.Normal(mu=20, tau=0.04, gamma=2, delta=2)
    Normal(mu=20, tau=0.04, gamma=2, delta=2)
    """

    hyperparameters = {"mu": "real", "tau": "positive", "gamma": "positive", "delta": "positive"}
    parameters = ("mean", "sd")
    prior_order = ("sd", "mean")
    is_plain_normal = True

    def __init__(
        self,
        mu: Any = None,
        tau: Any = None,
        gamma: Any = None,
        delta: Any = None,
        *,
        power: Any = None,
        origin: Any = None,
        learn: str = "auto",
    ):
        super().__init__(mu=mu, tau=tau, gamma=gamma, delta=delta)
        self.learn, self._power = check_learn(learn), read_power("Normal", power, origin)

    def defaults(self, data: Floats, given: Values) -> Mapping[str, Any]:
        chosen = {"mu": data.mean(), "tau": TAU_HYPERPRIORS[self.learn], "gamma": 2.0}
        if "delta" not in given:
            # The mean variance is delta / (gamma - 1), where that exists.
            factor = max(float(given.get("gamma", 2.0)) - 1.0, 0.5)
            bounds = scale_bounds(data, variances(data, "Normal", "delta"))
            low, start, high = (factor * bound[0] for bound in bounds)
            high *= HEADROOM[self.learn]
            chosen["delta"] = Hyperprior(low, start, high, low_is_rounding=True)
        return chosen

    def typical_variances(self, hyper: Values) -> Floats:
        return hyper["delta"].reshape(1)

    def state_factors(self, factors: Any, prior: Floats, columns: Sequence[int]) -> None:
        factors.normal(columns, prior[MU], prior[TAU], 2 * prior[GAMMA], 2 * prior[DELTA])

    def clear(self, prior: Floats, stats: Floats) -> None:
        stats[CENTRE] = 0.0
        stats[SPREAD] = stats[PEAK] = prior[DELTA]

    def log_constant(self, prior: Floats, count: int) -> float:
        shape = prior[GAMMA] + 0.5 * count
        return math.lgamma(shape) - 0.5 * (math.log(prior[TAU] + count) + count * LOG_TWO_PI)

    def log_marginal(self, prior: Floats, stats: Floats, count: int) -> float:
        return -(prior[GAMMA] + 0.5 * count) * math.log(stats[SPREAD])

    def log_marginal_with(
        self, prior: Floats, stats: Floats, count: int, x: Floats, now: float, spare: Floats
    ) -> float:
        spread = stats[SPREAD] + spread_gained(prior, stats, count, x[0])
        return -(prior[GAMMA] + 0.5 * (count + 1)) * math.log(spread)

    def log_marginal_without(
        self, prior: Floats, stats: Floats, count: int, x: Floats, now: float
    ) -> float:
        spread = spread_without(prior, stats, count, x[0])
        if not spread > TRUSTED_SHARE * stats[PEAK]:
            return math.nan
        return -(prior[GAMMA] + 0.5 * (count - 1)) * math.log(spread)

    def predict_block(self, component: Component, block: RowBlock, size: int, out: Floats) -> None:
        prior, stats, count, now = component
        weight, shape = prior[TAU] + count, prior[GAMMA] + 0.5 * count
        centre, scale = prior[MU] + stats[CENTRE], 0.5 * weight / ((weight + 1.0) * stats[SPREAD])
        peak, values = 0.5 * now / shape, block.values[0]
        for index in range(size):
            gap = values[index] - centre
            out[index] = peak - (shape + 0.5) * rough_log1p(scale * gap * gap)

    def draw(self, prior: Floats, stats: Floats, count: int, rng: Rng, theta: Floats) -> None:
        variance = min(stats[SPREAD] / rng.gamma(prior[GAMMA] + 0.5 * count), 1.0 / TINY)
        theta[1] = math.sqrt(variance)
        spread = theta[1] / math.sqrt(prior[TAU] + count)
        theta[0] = prior[MU] + (stats[CENTRE] + spread * rng.normal())

    def log_density(self, prior: Floats, theta: Floats, x: Floats) -> float:
        return normal_log_density(theta[0], theta[1], x[0])

    def block_log_density(
        self, prior: Floats, theta: Floats, block: Floats, size: int, out: Floats, work: Floats
    ) -> None:
        normal_log_densities(theta[0], theta[1], block[0], size, out)

    def log_probability(self, prior: Floats, theta: Floats, cells: Cells) -> float:
        return normal_log_probability(theta[0], theta[1], cells.lower[0], cells.upper[0])

    def draw_within(self, prior: Floats, theta: Floats, cells: Cells, rng: Rng, x: Floats) -> None:
        x[0] = draw_between(
            theta[0], theta[1], cells.lower[0], cells.upper[0], rng.uniform(), math.inf
        )

    def standard_location(self, prior: Floats, theta: Floats) -> float:
        return (theta[0] - prior[MU]) * math.sqrt(prior[GAMMA] / prior[DELTA])

    def prior_dist(self, name: str, hyper: Tensors, theta: Tensors) -> Any:
        if name == "sd":
            return pt.sqrt(pm.InverseGamma.dist(hyper["gamma"], hyper["delta"]))
        return pm.Normal.dist(hyper["mu"], theta["sd"] / pt.sqrt(hyper["tau"]))

    def prior_logp(self, name: str, value: Any, hyper: Tensors, theta: Tensors) -> Any:
        if name == "mean":
            return super().prior_logp(name, value, hyper, theta)
        variance = pm.InverseGamma.dist(hyper["gamma"], hyper["delta"])
        return pm.logp(variance, value**2) + pt.log(2 * value)

    def row_dist(self, hyper: Tensors, theta: Tensors) -> Any:
        return pm.Normal.dist(theta["mean"], theta["sd"])
