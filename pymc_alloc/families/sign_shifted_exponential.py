"""Exponential components that start anywhere and run either way (Fearnside 2007, 2.4.4)."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from pymc_alloc.compiled.arrays import Floats
from pymc_alloc.compiled.blocks import Component, RowBlock
from pymc_alloc.compiled.jit import inline, kernel
from pymc_alloc.compiled.maths import TINY, log_add_exp, rough_log1p
from pymc_alloc.compiled.random import Rng
from pymc_alloc.families.base import Family, Hyperprior, Sizes, Tensors, Values
from pymc_alloc.numerics.scales import heaps, rounding_variance, variances

KAPPA, BETA, GAMMA, RHO = range(4)
TOTAL, LEAST, GREATEST = range(3)
SIGN, SHIFT, RATE = range(3)


@inline
def _rate_given_shift(prior: Floats, count: int, total: float, shift: float) -> float:
    """Return the posterior gamma rate of a rising component's rate."""
    return prior[BETA] + max(total - count * shift, 0.0) + prior[GAMMA] * abs(shift)


@inline
def _positive_stretch(prior: Floats, count: int, total: float, least: float) -> tuple[float, float]:
    """Return the smallest gamma rate for shifts in (0, least), and its relative growth there."""
    smallest = _rate_given_shift(prior, count, total, least if count > prior[GAMMA] else 0.0)
    return smallest, abs(count - prior[GAMMA]) * least / smallest


@kernel
def _log_masses(prior: Floats, count: int, total: float, least: float) -> tuple[float, float]:
    """Return the bracket of (2.26) as two positive parts: shifts below zero, and above."""
    shape = prior[KAPPA] + count
    edge = _rate_given_shift(prior, count, total, min(least, 0.0))
    negative = -shape * math.log(edge) - math.log(count + prior[GAMMA])
    if least <= 0.0:
        return negative, -math.inf
    smallest, growth = _positive_stretch(prior, count, total, least)
    # Tends to `shape` as count nears gamma, which gives (2.27).
    slope = -math.expm1(-shape * math.log1p(growth)) / growth if growth > 0.0 else shape
    return negative, math.log(least / smallest * slope) - shape * math.log(smallest)


@kernel
def _log_by_sign(prior: Floats, stats: Floats, count: int) -> tuple[float, float]:
    """Return the two terms of (2.25)."""
    rising = _log_masses(prior, count, stats[TOTAL], stats[LEAST])
    falling = _log_masses(prior, count, -stats[TOTAL], -stats[GREATEST])
    return (
        math.log(prior[RHO]) + log_add_exp(rising[0], rising[1]),
        math.log1p(-prior[RHO]) + log_add_exp(falling[0], falling[1]),
    )


@kernel
def _draw_shift(prior: Floats, count: int, total: float, least: float, rng: Rng) -> float:
    """Draw a rising component's shift, with its rate integrated out, by inversion."""
    shape = prior[KAPPA] + count
    negative, positive = _log_masses(prior, count, total, least)
    if rng.accepts(negative - log_add_exp(negative, positive)):
        top = min(least, 0.0)
        growth = math.expm1(-math.log(rng.uniform()) / shape)
        return top - growth * _rate_given_shift(prior, count, total, top) / (count + prior[GAMMA])
    growth, share = _positive_stretch(prior, count, total, least)[1], rng.uniform()
    if growth > 0.0:
        mass = math.expm1(-shape * math.log1p(growth))
        share = min(math.expm1(-math.log1p(share * mass) / shape) / growth, 1.0)
    return least * (1.0 - share if count > prior[GAMMA] else share)


class SignShiftedExponential(Family):
    """Components x = shift + sign × Exponential(rate).

    The prior is rate ~ Gamma(kappa, beta), shift ~ Laplace(0, 1 / (gamma × rate)) and
    P(sign = 1) = rho. Each hyperparameter is a number (fixed), omitted (chosen from the
    data) or a PyMC variable (sampled). The posterior holds ``<name>_sign``,
    ``<name>_shift`` and ``<name>_rate``.

    Parameters
    ----------
    kappa, beta
        The shape (by default, 1) and rate of the rate's prior.
    gamma
        How closely the shifts keep to zero.
    rho
        The probability that a component runs upward.

    Examples
    --------
    >>> pma.SignShiftedExponential(kappa=1, beta=0.004, gamma=10, rho=0.5)
    SignShiftedExponential(kappa=1, beta=0.004, gamma=10, rho=0.5)
    """

    hyperparameters = {
        "kappa": "positive",
        "beta": "positive",
        "gamma": "positive",
        "rho": "probability",
    }
    parameters = ("sign", "shift", "rate")
    prior_order = ("sign", "rate", "shift")
    stats_size = 3

    def __init__(self, kappa: Any = None, beta: Any = None, gamma: Any = None, rho: Any = None):
        super().__init__(kappa=kappa, beta=beta, gamma=gamma, rho=rho)

    def defaults(self, data: Floats, given: Values) -> Mapping[str, Any]:
        # The thesis's bounds of e^±50 let a chain drift where the likelihood is flat.
        chosen = {
            "kappa": 1.0,
            "gamma": Hyperprior(1e-12, 1.0, 1e2, power=-1.0),
            "rho": Hyperprior(1e-6, 0.5, 1 - 1e-6),
        }
        if "beta" not in given:
            scale = math.sqrt(variances(data, "SignShiftedExponential", "beta")[0])
            # A heap of m copies, h from its neighbours, forms a spike once beta is below m h / e.
            _, copies, gaps = heaps(data[:, 0])
            floor = max(
                rounding_variance(data[:, 0]) ** 0.5, (copies * gaps).max(initial=0) / math.e
            )
            floor = min(max(floor, 1e-20 * scale), scale / 2)
            chosen["beta"] = Hyperprior(floor, scale, 1e6 * scale, power=-1.0, low_is_rounding=True)
        return chosen

    def typical_variances(self, hyper: Values) -> Floats:
        return hyper["beta"].reshape(1) ** 2

    def row_cost(self, sizes: Sizes) -> float:
        return 2.0

    def clear(self, prior: Floats, stats: Floats) -> None:
        stats[TOTAL], stats[LEAST], stats[GREATEST] = 0.0, math.inf, -math.inf

    def add(self, prior: Floats, stats: Floats, count: int, x: Floats) -> None:
        stats[TOTAL] += x[0]
        stats[LEAST], stats[GREATEST] = min(stats[LEAST], x[0]), max(stats[GREATEST], x[0])

    def remove(self, prior: Floats, stats: Floats, count: int, x: Floats) -> bool:
        stats[TOTAL] -= x[0]
        return bool(stats[LEAST] < x[0] < stats[GREATEST])

    def log_constant(self, prior: Floats, count: int) -> float:
        return math.lgamma(prior[KAPPA] + count)

    def log_marginal(self, prior: Floats, stats: Floats, count: int) -> float:
        if count == 0:
            return math.log(2.0 / prior[GAMMA]) - prior[KAPPA] * math.log(prior[BETA])
        rising, falling = _log_by_sign(prior, stats, count)
        return log_add_exp(rising, falling)

    def predict_block(self, component: Component, block: RowBlock, size: int, out: Floats) -> None:
        prior, stats, count, now = component
        # The likelier sign's predictive: a power law from the extreme member, steeper outside it.
        by_sign = _log_by_sign(prior, stats, count)
        values, steepness = block.values[0], count + prior[GAMMA]
        for index in range(size):
            out[index] = -math.inf
        for side, sign, edge in ((0, 1.0, stats[LEAST]), (1, -1.0, stats[GREATEST])):
            scale = _rate_given_shift(prior, count, sign * stats[TOTAL], sign * edge)
            peak = by_sign[side] - now - math.log(scale * (1.0 + 1.0 / steepness))
            power, inverse = prior[KAPPA] + count + 1.0, sign / scale
            for index in range(size):
                inside = (values[index] - edge) * inverse
                gain = peak - power * rough_log1p(max(inside, -steepness * inside))
                out[index] = max(out[index], gain)

    @kernel
    def draw(self, prior: Floats, stats: Floats, count: int, rng: Rng, theta: Floats) -> None:
        if count == 0:
            theta[SIGN] = 1.0 if rng.uniform() < prior[RHO] else -1.0
            theta[RATE] = max(rng.gamma(prior[KAPPA]) / prior[BETA], math.sqrt(TINY))
            theta[SHIFT] = math.log(rng.uniform() / rng.uniform()) / (prior[GAMMA] * theta[RATE])
            return
        rising, falling = _log_by_sign(prior, stats, count)
        sign = 1.0 if rng.accepts(rising - log_add_exp(rising, falling)) else -1.0
        # A falling component is a rising one for the mirrored data.
        total, least = sign * stats[TOTAL], stats[LEAST] if sign > 0 else -stats[GREATEST]
        shift = _draw_shift(prior, count, total, least, rng)
        rate = rng.gamma(prior[KAPPA] + count + 1.0) / _rate_given_shift(prior, count, total, shift)
        theta[SIGN], theta[SHIFT], theta[RATE] = sign, sign * shift, rate

    def log_density(self, prior: Floats, theta: Floats, x: Floats) -> float:
        beyond = theta[SIGN] * (x[0] - theta[SHIFT])
        return math.log(theta[RATE]) - theta[RATE] * beyond if beyond >= 0.0 else -math.inf

    def block_log_density(
        self, prior: Floats, theta: Floats, block: Floats, size: int, out: Floats, work: Floats
    ) -> None:
        sign, shift, rate, values = theta[SIGN], theta[SHIFT], theta[RATE], block[0]
        peak = math.log(rate)
        for index in range(size):
            beyond = sign * (values[index] - shift)
            out[index] = peak - rate * beyond if beyond >= 0.0 else -math.inf

    def location(self, prior: Floats, theta: Floats) -> float:
        return theta[SHIFT] + theta[SIGN] / theta[RATE]

    def prior_dist(self, name: str, hyper: Tensors, theta: Tensors) -> Any:
        if name == "sign":
            return 2.0 * pm.Bernoulli.dist(hyper["rho"]) - 1.0
        if name == "rate":
            return pm.Gamma.dist(hyper["kappa"], hyper["beta"])
        return pm.Laplace.dist(0.0, 1 / (hyper["gamma"] * theta["rate"]))

    def prior_logp(self, name: str, value: Any, hyper: Tensors, theta: Tensors) -> Any:
        if name != "sign":
            return super().prior_logp(name, value, hyper, theta)
        log_chance = pm.logp(pm.Bernoulli.dist(hyper["rho"]), value > 0)
        return pt.switch(pt.eq(abs(value), 1), log_chance, -np.inf)

    def initial_values(self, hyper: Tensors, rows: Any) -> Tensors:
        return {"sign": 1.0, "shift": rows.min()}

    def row_dist(self, hyper: Tensors, theta: Tensors) -> Any:
        return theta["shift"] + theta["sign"] * pm.Exponential.dist(theta["rate"])

    def row_logp(self, rows: Any, hyper: Tensors, theta: Tensors) -> Any:
        beyond = theta["sign"] * (rows[:, None] - theta["shift"])
        return pm.logp(pm.Exponential.dist(theta["rate"]), beyond)
