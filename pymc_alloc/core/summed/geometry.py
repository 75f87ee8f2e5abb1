"""Operations on one component, each made on every factor in turn and summed.

A component is a position. Its steps keep a measure, to which densities refer unless they are said
to be of means. `sums` are those of the features, with the prior's `prior_sums`.
"""

import math
from collections.abc import Callable
from typing import Any

from pymc_alloc.compiled.arrays import Floats
from pymc_alloc.compiled.jit import inline, kernel, shared, view
from pymc_alloc.compiled.namespace import Namespace
from pymc_alloc.compiled.random import Rng
from pymc_alloc.core.summed.count_factors import RateFactor, SharesFactor
from pymc_alloc.core.summed.factors import NORMAL, SHARES, Factor
from pymc_alloc.core.summed.normal_factor import NormalFactor
from pymc_alloc.core.summed.walk import Walk

_NORMAL, _SHARES, _RATE = map(Namespace, (NormalFactor, SharesFactor, RateFactor))


def _over_factors(function: Callable[..., float]) -> Callable[..., float]:
    """Turn f(kind, factor, *rest) into a kernel of (walk, *rest)."""
    visit = inline(function)

    def total(walk: Walk, *rest: Any) -> float:
        result = 0.0
        for index in range(walk.factors.shape[0]):
            kind, begin, end, per_row, from_prior, order, surplus = walk.factors[index]
            factor = Factor(
                int(kind), int(begin), int(end), per_row, from_prior, int(order), surplus
            )
            if kind == NORMAL:
                result += visit(_NORMAL, factor, *rest)
            elif kind == SHARES:
                result += visit(_SHARES, factor, *rest)
            else:
                result += visit(_RATE, factor, *rest)
        return result

    total.__name__ = total.__qualname__ = f"{function.__name__}_over_factors"
    return kernel(total)


@view
def _own(factor: Factor, vector: Floats) -> Floats:
    return vector[factor.begin : factor.end]


@inline
def _speed(factor: Factor, weight: float) -> float:
    """Known labels would give this much information at most, so nothing needs tuning."""
    return 1.0 / math.sqrt(weight * factor.per_row + factor.from_prior)


@_over_factors
def draw(kind: Any, factor: Factor, sums: Floats, rng: Rng, position: Floats) -> float:
    """Draw a position given its sums."""
    kind.draw(factor, _own(factor, sums), rng, _own(factor, position))
    return 0.0


@_over_factors
def find_coefficients(kind: Any, factor: Factor, position: Floats, out: Floats) -> float:
    """Write the features' coefficients; return the rest of the log prior, up to a constant."""
    return kind.coefficients(factor, _own(factor, position), _own(factor, out))


@_over_factors
def push(
    kind: Any,
    factor: Factor,
    position: Floats,
    sums: Floats,
    weight: float,
    time: float,
    momentum: Floats,
) -> float:
    """Add the log density's slope to a momentum."""
    time *= _speed(factor, weight)
    kind.push(factor, _own(factor, position), _own(factor, sums), time, _own(factor, momentum))
    return 0.0


@_over_factors
def drift(
    kind: Any, factor: Factor, momentum: Floats, weight: float, time: float, position: Floats
) -> float:
    """Move a position, in a way that the reverse momentum undoes."""
    time *= _speed(factor, weight)
    kind.drift(factor, _own(factor, momentum), time, _own(factor, position))
    return 0.0


@_over_factors
def to_means(kind: Any, factor: Factor, position: Floats, means: Floats) -> float:
    """Write the features' means; return what makes a log density one of those."""
    return kind.to_means(factor, _own(factor, position), _own(factor, means))


@_over_factors
def from_means(kind: Any, factor: Factor, means: Floats, position: Floats) -> float:
    """Undo `to_means`, for any multiple of the means. Impossible ones give no coefficients."""
    kind.from_means(factor, _own(factor, means), _own(factor, position))
    return 0.0


@_over_factors
def log_normaliser(kind: Any, factor: Factor, sums: Floats, spare: Floats) -> float:
    """Return that of the density given these sums, up to a constant."""
    return kind.log_normaliser(factor, _own(factor, sums), _own(factor, spare))


@shared
def log_prior(walk: Walk, position: Floats) -> float:
    """Return a position's prior density up to a constant, and leave its `walk.coefficients`."""
    total = find_coefficients(walk, position, walk.coefficients)
    for feature in range(position.size):
        total += walk.coefficients[feature] * walk.prior_sums[feature]
    return total
