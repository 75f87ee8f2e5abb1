"""Successes in known numbers of trials."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm

from pymc_alloc.compiled.arrays import Floats
from pymc_alloc.compiled.jit import inline
from pymc_alloc.compiled.maths import TINY
from pymc_alloc.compiled.random import Rng
from pymc_alloc.families.base import Family, Tensors, Values
from pymc_alloc.families.base.shortcuts import add_in_proportion
from pymc_alloc.families.bernoulli import NEARLY_ONE
from pymc_alloc.families.poisson import log_factorial

A, B = range(2)
SUCCESSES, FAILURES, LOG_WAYS = range(3)


@inline
def _log_ways(successes: float, trials: float) -> float:
    if successes > trials:
        return -math.inf
    return log_factorial(trials) - log_factorial(successes) - log_factorial(trials - successes)


@inline
def _shift(stats: Floats, x: Floats, sign: float) -> None:
    stats[SUCCESSES] += sign * x[0]
    stats[FAILURES] += sign * (x[1] - x[0])
    stats[LOG_WAYS] += sign * _log_ways(x[0], x[1])


def _typical_odds(events: Floats, trials: Floats) -> float:
    """Return the odds of an event in the row of a typical event, which is E p² / E p.

    Unlike the overall rate, that keeps a small group with a high rate within the prior's reach.
    """
    overall = (events.sum() + 1) / (trials.sum() + 2)
    repeats = (events * (events - 1) / np.maximum(trials - 1, 1)).sum() / (events.sum() + 1)
    rate = max(overall, repeats)
    return float(rate / (1 - rate))


class Binomial(Family):
    """Binomial components: p ~ Beta(a, b).

    The data are the successes, and ``trials=`` holds each row's number of trials. The posterior
    holds ``<name>_p``.

    Parameters
    ----------
    a, b
        A number or a PyMC variable. By default 1, but where successes are rare in every row `b`
        grows until the prior is on their scale; and `a` where failures are.

    Examples
    --------
    >>> pma.Binomial(a=1, b=9)
    Binomial(a=1, b=9)
    """

    hyperparameters = {"a": "positive", "b": "positive"}
    parameters = ("p",)
    support = "count"
    condition = "trials"
    stats_size = 3
    pools_columns = True
    shown_mean = "p"

    def __init__(self, a: Any = None, b: Any = None):
        super().__init__(a=a, b=b)

    def defaults(self, data: Floats, given: Values) -> Mapping[str, Any]:
        successes, trials = data[:, 0], data[:, 1]
        odds = _typical_odds(successes, trials), _typical_odds(trials - successes, trials)
        a, b = given.get("a", 1.0), given.get("b", 1.0)
        return {"a": max(1.0, float(b) / odds[1]), "b": max(1.0, float(a) / odds[0])}

    def state_factors(self, factors: Any, prior: Floats, columns: Sequence[int]) -> None:
        successes, trials = columns
        factors.shares(successes, [{successes: 1.0}, {trials: 1.0, successes: -1.0}], prior[:-1])

    add_copies = add_in_proportion

    def add(self, prior: Floats, stats: Floats, count: int, x: Floats) -> None:
        _shift(stats, x, 1.0)

    def remove(self, prior: Floats, stats: Floats, count: int, x: Floats) -> bool:
        _shift(stats, x, -1.0)
        return bool(x[1] <= 1e4 * (stats[SUCCESSES] + stats[FAILURES] + 1.0))

    def log_marginal(self, prior: Floats, stats: Floats, count: int) -> float:
        yes, no = prior[A] + stats[SUCCESSES], prior[B] + stats[FAILURES]
        return math.lgamma(yes) + math.lgamma(no) - math.lgamma(yes + no) + stats[LOG_WAYS]

    def draw(self, prior: Floats, stats: Floats, count: int, rng: Rng, theta: Floats) -> None:
        p = rng.beta(prior[A] + stats[SUCCESSES], prior[B] + stats[FAILURES])
        theta[0] = min(max(p, TINY), NEARLY_ONE)

    def log_density(self, prior: Floats, theta: Floats, x: Floats) -> float:
        logs = x[0] * math.log(theta[0]) + (x[1] - x[0]) * math.log1p(-theta[0])
        return logs + _log_ways(x[0], x[1])

    def block_log_density(
        self, prior: Floats, theta: Floats, block: Floats, size: int, out: Floats, work: Floats
    ) -> None:
        yes, no, successes, trials = math.log(theta[0]), math.log1p(-theta[0]), block[0], block[1]
        for index in range(size):
            logs = successes[index] * yes + (trials[index] - successes[index]) * no
            out[index] = logs + _log_ways(successes[index], trials[index])

    def prior_dist(self, name: str, hyper: Tensors, theta: Tensors) -> Any:
        return pm.Beta.dist(hyper["a"], hyper["b"])

    def row_dist(self, hyper: Tensors, theta: Tensors) -> Any:
        return pm.Binomial.dist(hyper["conditions"][..., 0].astype("int64"), theta["p"])
