"""Poisson components."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
from scipy.special import gammaln

from pymc_alloc.compiled.arrays import Floats
from pymc_alloc.compiled.blocks import Component, RowBlock
from pymc_alloc.compiled.jit import inline
from pymc_alloc.compiled.maths import TINY
from pymc_alloc.compiled.random import Rng
from pymc_alloc.families.base import Family, Tensors, Values
from pymc_alloc.families.base.shortcuts import add_in_proportion

SHAPE, RATE = range(2)
TOTAL, LOG_FACTORIALS, EXPOSURE = range(3)
_LOG_FACTORIALS = gammaln(np.arange(1.0, 1025.0))


@inline
def log_factorial(value: float) -> float:
    """Return log(value!), from a table if it is small."""
    if value < _LOG_FACTORIALS.size:
        return _LOG_FACTORIALS[int(value)]
    return math.lgamma(value + 1.0)


def rate_at_events(counts: Floats, exposures: Floats, dispersion: Any = 1.0) -> Any:
    """Estimate the rate in the row of a typical event, which is at least the mean rate.

    A prior that is centred on the mean has no room for a rare group far above it. Within one
    group, counts have `dispersion` times the pairs of events that Poisson's would.
    """
    events = max(counts.sum(), 1.0)  # All zeros count as one event.
    pairs = (counts * (counts - 1) / np.where(counts > 0, exposures, 1.0)).sum()
    return np.maximum(events / exposures.sum(), pairs / dispersion / events)


class Poisson(Family):
    """Poisson components: rate ~ Gamma(shape, rate).

    Each hyperparameter is a number (fixed), omitted or a PyMC variable (sampled). The
    posterior holds ``<name>_rate``. With ``exposure=``, a row's mean is its exposure × the rate.

    Parameters
    ----------
    shape
        By default, 1; or, if only `rate` is given, what gives the default prior mean.
    rate
        By default, what puts the prior mean at the rate in the row of a typical event. That is the
        sample mean if the counts are Poisson's, and higher if they vary more.

    Examples
    --------
    >>> pma.Poisson(shape=1.5, rate=0.25)
    Poisson(shape=1.5, rate=0.25)
    """

    hyperparameters = {"shape": "positive", "rate": "positive"}
    parameters = ("rate",)
    support = "count"
    condition = "exposure"
    stats_size = 2
    pools_columns = True
    shown_mean = "rate"

    def __init__(self, shape: Any = None, rate: Any = None):
        super().__init__(shape=shape, rate=rate)

    @classmethod
    def takes(cls, name: str) -> bool:
        return name == "exposure" and cls is Poisson  # A subclass has no methods for it.

    def compiled(self, is_conditioned: bool) -> Family:
        return ExposedPoisson() if is_conditioned else self

    def defaults(self, data: Floats, given: Values) -> Mapping[str, Any]:
        mean = rate_at_events(data[:, 0], data[:, 1] if data.shape[1] > 1 else np.ones(len(data)))
        shape = given["rate"] * mean if "rate" in given else given.get("shape", 1.0)
        return {"shape": shape, "rate": shape / mean}

    def state_factors(self, factors: Any, prior: Floats, columns: Sequence[int]) -> None:
        factors.rate(columns[0], columns[1] if columns[1:] else None, prior[SHAPE], prior[RATE])

    add_copies = add_in_proportion

    def add(self, prior: Floats, stats: Floats, count: int, x: Floats) -> None:
        stats[TOTAL] += x[0]
        stats[LOG_FACTORIALS] += log_factorial(x[0])

    def remove(self, prior: Floats, stats: Floats, count: int, x: Floats) -> bool:
        stats[TOTAL] -= x[0]
        stats[LOG_FACTORIALS] -= log_factorial(x[0])
        return bool(x[0] <= 1e4 * (stats[TOTAL] + 1.0))

    def log_marginal(self, prior: Floats, stats: Floats, count: int) -> float:
        shape, rate = prior[SHAPE] + stats[TOTAL], prior[RATE] + self.total_exposure(stats, count)
        return math.lgamma(shape) - shape * math.log(rate) - stats[LOG_FACTORIALS]

    def draw(self, prior: Floats, stats: Floats, count: int, rng: Rng, theta: Floats) -> None:
        rate = prior[RATE] + self.total_exposure(stats, count)
        theta[0] = max(rng.gamma(prior[SHAPE] + stats[TOTAL]) / rate, TINY)

    def log_density(self, prior: Floats, theta: Floats, x: Floats) -> float:
        return x[0] * math.log(theta[0]) - theta[0] - log_factorial(x[0])

    def block_log_density(
        self, prior: Floats, theta: Floats, block: Floats, size: int, out: Floats, work: Floats
    ) -> None:
        rate, log_rate, values = theta[0], math.log(theta[0]), block[0]
        for index in range(size):
            out[index] = values[index] * log_rate - rate - log_factorial(values[index])

    def total_exposure(self, stats: Floats, count: int) -> float:
        """Return the exposure of the rows that `stats` holds."""
        return count

    def steer_block(self, component: Component, block: RowBlock, size: int, out: Floats) -> None:
        # The density at the posterior mean steers nearly as well, and needs no gamma function.
        prior, stats, count, _ = component
        exposure = prior[RATE] + self.total_exposure(stats, count)
        block.spare[0] = (prior[SHAPE] + stats[TOTAL]) / exposure
        self.block_log_density(prior, block.spare, block.values, size, out, block.work)

    def standard_location(self, prior: Floats, theta: Floats) -> float:
        return 2.0 * math.sqrt(theta[0])

    def prior_dist(self, name: str, hyper: Tensors, theta: Tensors) -> Any:
        return pm.Gamma.dist(hyper["shape"], hyper["rate"])

    def row_dist(self, hyper: Tensors, theta: Tensors) -> Any:
        return pm.Poisson.dist(
            theta["rate"] * hyper["conditions"][..., 0] if "conditions" in hyper else theta["rate"]
        )


@inline
def _log_exposed(count: float, exposure: float) -> float:
    """Return the terms of a row's log density that are free of the rate."""
    return (count * math.log(exposure) if count > 0.0 else 0.0) - log_factorial(count)


class ExposedPoisson(Poisson):
    """`Poisson`'s compiled methods for rows that are followed by their exposure."""

    stats_size = 3

    def add(self, prior: Floats, stats: Floats, count: int, x: Floats) -> None:
        stats[TOTAL] += x[0]
        stats[LOG_FACTORIALS] -= _log_exposed(x[0], x[1])
        stats[EXPOSURE] += x[1]

    def remove(self, prior: Floats, stats: Floats, count: int, x: Floats) -> bool:
        stats[TOTAL] -= x[0]
        stats[LOG_FACTORIALS] += _log_exposed(x[0], x[1])
        stats[EXPOSURE] -= x[1]
        return bool(x[0] <= 1e4 * (stats[TOTAL] + 1.0) and x[1] <= 1e4 * stats[EXPOSURE])

    def total_exposure(self, stats: Floats, count: int) -> float:
        return stats[EXPOSURE]

    def log_density(self, prior: Floats, theta: Floats, x: Floats) -> float:
        return x[0] * math.log(theta[0]) - theta[0] * x[1] + _log_exposed(x[0], x[1])

    def block_log_density(
        self, prior: Floats, theta: Floats, block: Floats, size: int, out: Floats, work: Floats
    ) -> None:
        rate, log_rate, counts, exposures = theta[0], math.log(theta[0]), block[0], block[1]
        for index in range(size):
            count, exposure = counts[index], exposures[index]
            out[index] = count * log_rate - rate * exposure + _log_exposed(count, exposure)
