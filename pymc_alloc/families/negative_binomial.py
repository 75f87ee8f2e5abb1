"""Counts that vary more than Poisson's."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm

from pymc_alloc.compiled.arrays import BLOCK, Floats, Ints
from pymc_alloc.compiled.blocks import Component, RowBlock
from pymc_alloc.compiled.jit import inline
from pymc_alloc.compiled.maths import TINY
from pymc_alloc.compiled.random import Rng
from pymc_alloc.compiled.stack import on_stack
from pymc_alloc.families.base import Family, Hyperprior, Tensors, Values
from pymc_alloc.families.base.shortcuts import add_in_proportion
from pymc_alloc.families.bernoulli import NEARLY_ONE
from pymc_alloc.families.learning.discrete import Dispersion
from pymc_alloc.families.poisson import log_factorial, rate_at_events

N, A, B = range(3)
TOTAL, LOG_WAYS = range(2)
#: Below this nearly every count is 0.
_LEAST_N = 0.02
#: With n this many times the mean, the variance is Poisson's to within a percent.
_POISSON_LIKE = 100.0


@inline
def _log_ways(n: float, value: float) -> float:
    return math.lgamma(n + value) - math.lgamma(n) - log_factorial(value) if value > 0.0 else 0.0


@inline
def _tabulated_ways(n: float, value: float, ways: Floats, known: int) -> tuple[float, int]:
    """Return `_log_ways`, and how far the table is filled. Small counts repeat, so it is kept."""
    if value == 0.0 or value >= ways.size:
        return _log_ways(n, value), known
    while known < value:
        ways[known + 1] = (ways[known] if known else 0.0) + math.log((n + known) / (known + 1))
        known += 1
    return ways[int(value)], known


class NegativeBinomial(Family):
    """Counts as SciPy's ``nbinom(n, p)``, with one n for all components: p ~ Beta(a, b).

    Each hyperparameter is a number (fixed), omitted or a PyMC variable (sampled). The posterior
    holds ``<name>_p``, and ``<name>_mean``, which is n (1 - p) / p.

    Parameters
    ----------
    n
        A component's variance is mean + mean² / n. By default it is learnt.
    a, b
        By default 1 + n / m and 1 + m / n, where m is the mean in the row of a typical event. That
        is about one row's worth, with its peak at m.

    Examples
    --------
    >>> pma.NegativeBinomial(n=2)
    NegativeBinomial(n=2)
    """

    hyperparameters = {"n": "positive", "a": "positive", "b": "positive"}
    parameters = ("p", "mean")
    support = "count"
    stats_size = 2
    pools_columns = True
    shown_mean = "mean"
    learn = "auto"
    learner = Dispersion

    def __init__(self, n: Any = None, a: Any = None, b: Any = None):
        super().__init__(n=n, a=a, b=b)

    def defaults(self, data: Floats, given: Values) -> Mapping[str, Any]:
        mean = max(data.sum(), 1.0) / len(data)  # All zeros count as one event.
        most = _POISSON_LIKE * max(mean, 1.0)
        excess = max(data.var() - mean, 2 * mean**2 / most)
        start = float(np.clip(mean**2 / excess, 2 * _LEAST_N, most / 2))
        n = given.get("n", start)
        mean = rate_at_events(data[:, 0], np.ones(len(data)), 1 + 1 / n)
        # Flat in 1 / n, the excess variance. A large n would rule out the simpler fit.
        hyperprior = Hyperprior(_LEAST_N, start, most, power=-2.0)
        return {"n": hyperprior, "a": 1 + n / mean, "b": 1 + mean / n}

    def state_factors(self, factors: Any, prior: Floats, columns: Sequence[int]) -> None:
        factors.shares(columns[0], [{None: prior[N]}, {columns[0]: 1.0}], prior[[A, B]])

    add_copies = add_in_proportion

    def add(self, prior: Floats, stats: Floats, count: int, x: Floats) -> None:
        stats[TOTAL] += x[0]
        stats[LOG_WAYS] += _log_ways(prior[N], x[0])

    def remove(self, prior: Floats, stats: Floats, count: int, x: Floats) -> bool:
        stats[TOTAL] -= x[0]
        stats[LOG_WAYS] -= _log_ways(prior[N], x[0])
        return bool(x[0] <= 1e4 * (stats[TOTAL] + 1.0))

    def add_rows(self, prior: Floats, stats: Floats, count: int, data: Floats, rows: Ints) -> None:
        ways, known = on_stack(1, min(rows.size, BLOCK))[0], 0
        for row in rows:
            own, known = _tabulated_ways(prior[N], data[row, 0], ways, known)
            stats[TOTAL] += data[row, 0]
            stats[LOG_WAYS] += own

    def log_constant(self, prior: Floats, count: int) -> float:
        return math.lgamma(prior[A] + prior[N] * count)

    def log_marginal(self, prior: Floats, stats: Floats, count: int) -> float:
        successes, failures = prior[A] + prior[N] * count, prior[B] + stats[TOTAL]
        return math.lgamma(failures) - math.lgamma(successes + failures) + stats[LOG_WAYS]

    def predict_block(self, component: Component, block: RowBlock, size: int, out: Floats) -> None:
        # The posterior mean steers nearly as well, and both sides of a split share the rest.
        prior, stats, count, _ = component
        successes, failures = prior[A] + prior[N] * count, prior[B] + stats[TOTAL]
        peak = -prior[N] * math.log1p(failures / successes) - self.log_constant_gained(prior, count)
        slope, values = -math.log1p(successes / failures), block.values[0]
        for index in range(size):
            out[index] = peak + slope * values[index]

    def draw(self, prior: Floats, stats: Floats, count: int, rng: Rng, theta: Floats) -> None:
        p = rng.beta(prior[A] + prior[N] * count, prior[B] + stats[TOTAL])
        theta[0] = min(max(p, TINY), NEARLY_ONE)
        theta[1] = prior[N] * (1.0 - theta[0]) / theta[0]

    def log_density(self, prior: Floats, theta: Floats, x: Floats) -> float:
        logs = prior[N] * math.log(theta[0]) + x[0] * math.log1p(-theta[0])
        return logs + _log_ways(prior[N], x[0])

    def block_log_density(
        self, prior: Floats, theta: Floats, block: Floats, size: int, out: Floats, work: Floats
    ) -> None:
        peak, slope, values = prior[N] * math.log(theta[0]), math.log1p(-theta[0]), block[0]
        ways, known = work[0], 0
        for index in range(size):
            own, known = _tabulated_ways(prior[N], values[index], ways, known)
            out[index] = peak + values[index] * slope + own

    def location(self, prior: Floats, theta: Floats) -> float:
        return theta[1]

    def standard_location(self, prior: Floats, theta: Floats) -> float:
        return 2.0 * math.sqrt(prior[N]) * math.asinh(math.sqrt(theta[1] / prior[N]))

    def prior_dist(self, name: str, hyper: Tensors, theta: Tensors) -> Any:
        if name == "p":
            return pm.Beta.dist(hyper["a"], hyper["b"])
        mean = hyper["n"] * (1 - theta["p"]) / theta["p"]
        return pm.Uniform.dist(mean, mean)  # It follows from p, but a model holds it as a variable.

    def prior_logp(self, name: str, value: Any, hyper: Tensors, theta: Tensors) -> Any:
        return super().prior_logp(name, value, hyper, theta) if name == "p" else 0.0 * value

    def row_dist(self, hyper: Tensors, theta: Tensors) -> Any:
        return pm.NegativeBinomial.dist(n=hyper["n"], p=theta["p"])
