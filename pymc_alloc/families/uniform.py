"""Uniform components (Fearnside 2007, section 2.4.3)."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
from numpy.typing import NDArray

from pymc_alloc.compiled.arrays import Floats
from pymc_alloc.compiled.jit import kernel
from pymc_alloc.compiled.random import Rng
from pymc_alloc.families.base import Family, Hyperprior, Tensors, Values

LEAST, GREATEST = range(2)


@kernel
def _log_integral(count: int, width: float, left: float, right: float) -> float:
    """Integrate (width + s + t)^-count over 0 < s < left and 0 < t < right; return the log.

    This is (2.19) rearranged as a sum of positive terms, which cannot cancel.
    """
    whole = width + left + right
    if count == 1:
        return math.log(left * math.log1p(right / left) + right * math.log1p(left / right))
    cross = math.log1p(left / width * (right / whole))
    if count == 2:
        return math.log(cross)
    power = count - 2.0
    total = math.expm1(-power * math.log1p(left / width))
    total *= math.expm1(-power * math.log1p(right / width))
    total -= math.exp(power * math.log(width / whole)) * math.expm1(-power * cross)
    return math.log(total / (power * (power + 1.0))) - power * math.log(width)


@kernel
def _draw_power_law(power: int, offset: float, room: float, rng: Rng) -> float:
    """Draw s in (0, room) with density ∝ (offset + s)^-power."""
    span = math.log1p(room / offset)
    if power == 1:
        return offset * math.expm1(rng.uniform() * span)
    mass = math.expm1((1.0 - power) * span)
    return offset * math.expm1(math.log1p(rng.uniform() * mass) / (1.0 - power))


@kernel
def _draw_margins(
    count: int, width: float, less: float, more: float, rng: Rng
) -> tuple[float, float]:
    """Draw how far the bounds lie beyond the data, on the sides with less and more room.

    Both rejection loops accept at least half the time.
    """
    if count == 1:
        span = math.log1p(more / less)
        while True:
            position = rng.uniform() * (1.0 + span)
            length = less * (position if position < 1.0 else math.exp(position - 1.0))
            low, high = max(0.0, length - more), min(less, length)
            if rng.uniform() * high <= high - low:
                near = low + rng.uniform() * (high - low)
                return near, length - near
    best = math.expm1((1.0 - count) * math.log1p(more / width))
    while True:
        near = _draw_power_law(count - 1, width, less, rng)
        if rng.uniform() * best >= math.expm1((1.0 - count) * math.log1p(more / (width + near))):
            return near, _draw_power_law(count, width + near, more, rng)


class Uniform(Family):
    """Uniform components, whose bounds are flat on -phi < lower < upper < phi.

    The data must have no ties. The posterior holds ``<name>_lower`` and ``<name>_upper``;
    such mixtures are not identifiable, so use them for the density only.

    Parameters
    ----------
    phi
        A bound above every absolute value in the data: a number (fixed), omitted
        (chosen from the data) or a PyMC variable (sampled).

    Examples
    --------
    >>> pma.Uniform(phi=40)
    Uniform(phi=40)
    """

    hyperparameters = {"phi": "positive"}
    parameters = ("lower", "upper")
    stats_size = 2

    def __init__(self, phi: Any = None):
        super().__init__(phi=phi)

    def defaults(self, data: Floats, given: Values) -> Mapping[str, Any]:
        reach = np.abs(data).max() or 1.0
        return {"phi": Hyperprior(reach * (1 + 1e-9), 1.5 * reach, 1e6 * reach, power=-2.0)}

    def outside_support(self, data: Floats, hyper: Values) -> NDArray[np.bool_]:
        return np.asarray(np.abs(data) >= hyper.get("phi", math.inf))

    def validate(self, data: Floats, hyper: Values) -> None:
        values, copies = np.unique(data, return_counts=True)
        if copies.max() > 1:
            tied = values[copies.argmax()]
            raise ValueError(
                f"Uniform cannot take tied values, and {tied:g} occurs {copies.max()} times "
                f"(rows {np.flatnonzero(data == tied)[:5].tolist()}, counting from 0). A component "
                "holding only ties has infinite marginal likelihood. Use the unrounded data, "
                "jitter them within their rounding, or use another family."
            )

    def clear(self, prior: Floats, stats: Floats) -> None:
        stats[LEAST], stats[GREATEST] = math.inf, -math.inf

    def add(self, prior: Floats, stats: Floats, count: int, x: Floats) -> None:
        stats[LEAST], stats[GREATEST] = min(stats[LEAST], x[0]), max(stats[GREATEST], x[0])

    def remove(self, prior: Floats, stats: Floats, count: int, x: Floats) -> bool:
        return bool(stats[LEAST] < x[0] < stats[GREATEST])

    def log_marginal(self, prior: Floats, stats: Floats, count: int) -> float:
        phi, least, greatest = prior[0], stats[LEAST], stats[GREATEST]
        if count == 0:
            return math.log(2.0 * phi * phi)
        if max(-least, greatest) >= phi:
            return -math.inf
        return _log_integral(count, greatest - least, phi + least, phi - greatest)

    @kernel
    def draw(self, prior: Floats, stats: Floats, count: int, rng: Rng, theta: Floats) -> None:
        phi, least, greatest = prior[0], stats[LEAST], stats[GREATEST]
        if count == 0:
            ends = phi * (2.0 * rng.uniform() - 1.0), phi * (2.0 * rng.uniform() - 1.0)
            theta[0], theta[1] = min(ends), max(ends)
            return
        left, right = phi + least, phi - greatest
        near, far = _draw_margins(count, greatest - least, min(left, right), max(left, right), rng)
        theta[0] = max(least - (near if left < right else far), -phi)
        theta[1] = min(greatest + (far if left < right else near), phi)

    def log_density(self, prior: Floats, theta: Floats, x: Floats) -> float:
        return -math.log(theta[1] - theta[0]) if theta[0] <= x[0] <= theta[1] else -math.inf

    def block_log_density(
        self, prior: Floats, theta: Floats, block: Floats, size: int, out: Floats, work: Floats
    ) -> None:
        lower, upper, values = theta[0], theta[1], block[0]
        height = -math.log(upper - lower)
        for index in range(size):
            out[index] = (
                height if (lower <= values[index]) & (values[index] <= upper) else -math.inf
            )

    def location(self, prior: Floats, theta: Floats) -> float:
        return theta[0] + theta[1]

    def prior_dist(self, name: str, hyper: Tensors, theta: Tensors) -> Any:
        phi = hyper["phi"]
        if name == "lower":
            return pm.Triangular.dist(lower=-phi, upper=phi, c=-phi)
        return pm.Uniform.dist(theta["lower"], phi)

    def prior_logp(self, name: str, value: Any, hyper: Tensors, theta: Tensors) -> Any:
        if name == "upper":
            return super().prior_logp(name, value, hyper, theta)
        # PyMC's triangular density has no gradient when its peak is at a bound.
        phi = hyper["phi"]
        return pm.logp(pm.Uniform.dist(-phi, phi), value) + pm.math.log(abs(1 - value / phi))

    def initial_values(self, hyper: Tensors, rows: Any) -> Tensors:
        margin = (hyper["phi"] - abs(rows).max()) / 2
        return {"lower": rows.min() - margin, "upper": rows.max() + margin}

    def row_dist(self, hyper: Tensors, theta: Tensors) -> Any:
        return pm.Uniform.dist(theta["lower"], theta["upper"])
